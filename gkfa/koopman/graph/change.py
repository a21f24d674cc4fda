"""Did a target's weights change at some mark? A Bayesian test that needs only the statistics."""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel

NETWORK_ODDS = 0.02  # that the network changed at any of the marks; low, as a false alarm costs data
SHARE_CHANGED = 0.3  # of targets, when it did; a minority, so that each still needs its own evidence
MOST_COLUMNS = 16  # in the fit that a change is measured from; more than a sparse target has edges
WORTH_FITTING = 4.0  # a column's squared z-score: two standard errors


def probability(evidence: Array, breaks: Array) -> Array:
    """The probability (target, mark) of a change at each mark.

    Edges tend to move together, so one target's clear change makes another's faint one credible.

    Parameters
    ----------
    evidence : (target, mark) array
        Log Bayes factors, from `test`.
    breaks : (mark,) array of bool
        Where some target is known to have changed.
    """
    pooled = np.logaddexp(np.log1p(-SHARE_CHANGED), np.log(SHARE_CHANGED) + evidence).sum(0)
    network = np.where(breaks, 1, _against_none(pooled + np.log(NETWORK_ODDS / len(breaks))))
    prior = network * SHARE_CHANGED / (1 - SHARE_CHANGED) + NETWORK_ODDS / evidence.size
    return _against_none(evidence + np.log(prior))


def _against_none(log_odds: Array) -> Array:
    return np.exp(log_odds - np.logaddexp(0, np.logaddexp.reduce(log_odds, -1, keepdims=True)))


@kernel
def test(sums: Array, marks: Array, used: Array, variance: float) -> tuple[Array, Array]:
    """Weigh a jump in one or two of a target's weights, at each mark, against none.

    Parameters
    ----------
    sums, marks : arrays
        Those of `Statistics`.
    used : (mark,) array of int
        The marks in use, oldest first.
    variance : float
        Of a jump, under the prior.

    Returns
    -------
    evidence : (target, mark) array
        Log Bayes factors.
    dispersion : (target,) array
        How much more the weights vary between stretches than noise explains; at least 1.
    """
    nodes, columns, count = len(sums), sums.shape[1] - 1, len(used)
    evidence, dispersion = np.zeros((nodes, count)), np.ones(nodes)
    support, fitted = np.empty(MOST_COLUMNS, np.int64), np.empty(MOST_COLUMNS)
    whole, later = np.empty((MOST_COLUMNS, columns)), np.empty((MOST_COLUMNS, columns))
    factor = np.empty((MOST_COLUMNS, MOST_COLUMNS))
    # Of the data from each mark on; the first row is all the data, and the last none.
    score, information = np.zeros((count + 2, columns)), np.zeros((count + 2, columns))
    precision, cross = np.empty((count + 1, columns)), np.empty((count + 1, MOST_COLUMNS, columns))
    for i in range(nodes):
        size = _fit(sums[i], 1 / variance, support, fitted, whole, factor)
        for b in range(count + 1):
            mark, past = used[max(b - 1, 0)], 1.0 * (b > 0)
            for k in range(columns):
                score[b, k] = sums[i, columns, k] - past * marks[mark, i, columns, k]
                information[b, k] = precision[b, k] = sums[i, k, k] - past * marks[mark, i, k, k]
            for a in range(size):  # take out what the pooled fit explains
                for k in range(columns):
                    later[a, k] = cross[b, a, k] = (
                        sums[i, support[a], k] - past * marks[mark, i, support[a], k]
                    )
                for earlier in range(a):
                    _subtract(later, a, later, earlier, factor[a, earlier])
                for k in range(columns):
                    later[a, k] /= factor[a, a]
                    score[b, k] -= later[a, k] * fitted[a]
                    precision[b, k] -= later[a, k] ** 2
            shared = cross[b]
            for a in range(size):
                for other in range(size):
                    _subtract(shared, a, later, other, later[other, support[a]])
        dispersion[i] = _dispersion(score, information)
        for b in range(count):
            evidence[i, b] = _jump(
                score[b + 1], precision[b + 1], cross[b + 1], support[:size], variance, dispersion[i]
            )
    return evidence, dispersion


@inner
def _subtract(left: Array, row: int, right: Array, other: int, times: float) -> None:
    for k in range(left.shape[1]):
        left[row, k] -= times * right[other, k]


@kernel
def _fit(sums: Array, ridge: float, support: Array, fitted: Array, whole: Array, factor: Array) -> int:
    """Forward selection. Leaves the support's Cholesky factor L, L^-1 moment and L^-1 gram."""
    columns = len(sums) - 1
    score, precision = np.empty(columns), np.empty(columns)
    for k in range(columns):
        score[k], precision[k] = sums[columns, k], sums[k, k] + ridge
    for size in range(MOST_COLUMNS):
        best, gain = -1, WORTH_FITTING
        for k in range(columns):
            if score[k] ** 2 > gain * precision[k] and precision[k] > 0:
                best, gain = k, score[k] ** 2 / precision[k]
        if best < 0:
            return size
        support[size], factor[size, size] = best, np.sqrt(precision[best])
        fitted[size] = score[best] / factor[size, size]
        for k in range(columns):
            whole[size, k] = sums[best, k]
        for a in range(size):
            factor[size, a] = whole[a, best]
            _subtract(whole, size, whole, a, whole[a, best])
        for k in range(columns):
            whole[size, k] /= factor[size, size]
            score[k] -= whole[size, k] * fitted[size]
            precision[k] -= whole[size, k] ** 2
        precision[best] = -1.0
    return MOST_COLUMNS


@inner
def _dispersion(score: Array, information: Array) -> float:
    """How far neighbouring stretches disagree, over what noise explains. The worst pair may be a change."""
    pairs, total, worst = len(score) - 2, 0.0, 0.0
    for b in range(pairs):
        disagreement, count = 0.0, 1e-9
        for k in range(score.shape[1]):
            first = information[b, k] - information[b + 1, k]
            second = information[b + 1, k] - information[b + 2, k]
            if min(first, second) > 1e-6 * information[0, k]:
                # The squared gap between the stretches' estimates, over its variance, with one division.
                gap = (score[b, k] - score[b + 1, k]) * second - (score[b + 1, k] - score[b + 2, k]) * first
                disagreement += gap * gap / (first * second * (first + second))
                count += 1
        total += disagreement / count
        worst = max(worst, disagreement / count)
    return max((total - worst) / max(pairs - 1, 1), 1.0)


@inner
def _jump(
    score: Array, precision: Array, cross: Array, support: Array, variance: float, dispersion: float
) -> float:
    """Half the prior goes to any one weight, and half to a fitted weight with any other: a moved edge."""
    columns, prior = len(score), dispersion / variance
    total, top = 1e-300, 0.0  # the Bayes factor is total x exp(top)
    for a in range(-1, len(support)):
        share = 0.5 / columns / (1 if a < 0 else len(support))
        first = prior if a < 0 else max(precision[support[a]], 0.0) + prior
        lead = 0.0 if a < 0 else score[support[a]]
        inverse = 1 / first
        needed = 4 * dispersion - lead * lead * inverse  # for a fit above 2; the others add next to nothing
        for k in range(columns):
            link = 0.0 if a < 0 else cross[a, k]
            second = max(precision[k] + prior - link * link * inverse, prior)
            rest = (score[k] - link * lead * inverse) ** 2
            if a < 0 or (rest > needed * second and k != support[a]):
                fit = 0.5 * (lead * lead * inverse + rest / second) / dispersion
                if fit > top:
                    total, top = total * np.exp(top - fit), fit
                total += share * np.exp(fit - top) * prior / np.sqrt(first * second)
    return np.log(total) + top
