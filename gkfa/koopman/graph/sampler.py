"""Edge probabilities under a spike-and-slab prior: Gibbs sampling with the weights integrated out."""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel

# One target's problem: gram, prior precision, moment + precision x prior mean, and the prior's constant.
Problem = tuple[Array, Array, Array, Array]
# The edges that are in: Cholesky factor L of their posterior precision, L^-1 moment, and their columns.
Factor = tuple[Array, Array, Array]
UNKNOWN = -1.0  # marks a chance that has to be computed again
NEGLIGIBLE_CHANCE, NEGLIGIBLE_LOG_ODDS = 1e-6, 20.0  # so rare a move would not happen in any run of sweeps


@kernel
def sample(
    gram: Array,
    moment: Array,
    log_odds: Array,
    mean: Array,
    variance: Array,
    active: Array,
    sweeps: int,
    draws: int,
    seed: int,
) -> tuple[Array, Array, Array]:
    """Run each target's chain over its sets of edges.

    Parameters
    ----------
    gram, moment : arrays
        As in `Regression`.
    log_odds : (target, candidate) array
        Of the prior; infinite for a required or a forbidden edge.
    mean, variance : (target, column) arrays
        Of the slab.
    active : (target, candidate) array of bool
        The chain starts from it, and leaves its last state there.
    sweeps, draws, seed : int
        A ninth as many sweeps again go before, as burn-in.

    Returns
    -------
    probability : (target, candidate) array
    mean : (target, column) array
    draws : (target, draw, column) array
    """
    nodes, slots = log_odds.shape
    columns = moment.shape[1]
    shapes = columns // slots
    probability, average = np.zeros((nodes, slots)), np.zeros((nodes, columns))
    drawn = np.zeros((nodes, draws, columns))
    factor = np.empty((columns, columns)), np.empty(columns), np.empty(columns, np.int64)
    precision, shifted, constant = np.empty(columns), np.empty(columns), np.empty(slots)
    logit, volume, weights = np.empty(slots), np.empty(slots), np.empty(columns)
    slab = log_slab = np.nan  # the latest variance and its logarithm: most often all are the same
    # Most sweeps change nothing, so each edge's chances to be in, and to move, stand until one does.
    chance, moves = np.empty(slots), np.empty(slots)
    np.random.seed(seed)
    for i in range(nodes):
        on, odds = active[i], log_odds[i]
        for g in range(slots):
            constant[g] = 0.0
            on[g] = odds[g] == np.inf or (on[g] and odds[g] > -np.inf)
            for k in range(g * shapes, (g + 1) * shapes):
                precision[k] = 1 / variance[i, k]
                shifted[k] = moment[i, k] + mean[i, k] * precision[k]
                if variance[i, k] != slab:
                    slab, log_slab = variance[i, k], np.log(variance[i, k])
                constant[g] -= 0.5 * (log_slab + mean[i, k] ** 2 * precision[k])
        problem = gram[i], precision, shifted, constant
        size = _changed(problem, factor, on, shapes, chance, moves)
        for sweep in range(-(sweeps // 9), sweeps):
            for g in range(slots):
                if chance[g] == UNKNOWN:
                    chance[g] = _chance(problem, factor, on, size, g, shapes, odds[g])
                now = chance[g]
                probability[i, g] += now * (sweep >= 0) / sweeps
                if (1 - now if on[g] else now) > NEGLIGIBLE_CHANCE and (np.random.random() < now) != on[g]:
                    on[g] = not on[g]
                    size = _changed(problem, factor, on, shapes, chance, moves)

            # A swap move: give one edge to any other source, so that the chain passes between look-alikes.
            removed = factor[2][int(np.random.random() * size)] // shapes if size and sweep % 2 else -1
            uniform = np.random.random()
            if (
                removed >= 0
                and np.isfinite(odds[removed])
                and (moves[removed] == UNKNOWN or uniform < moves[removed])
            ):
                on[removed] = False
                size = _refactor(problem, factor, on, shapes)
                for g in range(slots):
                    gain, volume[g] = (-np.inf, 0.0) if on[g] else _append(problem, factor, size, g, shapes)
                    logit[g] = -np.inf if on[g] else gain + odds[g]
                added, moves[removed] = _choose(logit, volume, removed, uniform)
                on[added] = True
                if added == removed:
                    size = _refactor(problem, factor, on, shapes)
                else:
                    size = _changed(problem, factor, on, shapes, chance, moves)

            if sweep >= 0:
                _solve(factor, size, 0.0, weights)
                for a in range(size):
                    average[i, factor[2][a]] += weights[a] / sweeps
                draw = sweep * draws // sweeps
                if draw != (sweep + 1) * draws // sweeps:
                    _solve(factor, size, 1.0, weights)
                    for a in range(size):
                        drawn[i, draw, factor[2][a]] = weights[a]
        for g in range(slots):
            probability[i, g] = 1.0 if odds[g] == np.inf else min(probability[i, g], 1.0)
    return probability, average, drawn


@inner
def _changed(problem: Problem, factor: Factor, on: Array, shapes: int, chance: Array, moves: Array) -> int:
    for g in range(len(on)):
        chance[g] = moves[g] = UNKNOWN
    return _refactor(problem, factor, on, shapes)


@inner
def _chance(
    problem: Problem, factor: Factor, on: Array, size: int, group: int, shapes: int, log_odds: float
) -> float:
    """That the group is in, given the others. The factor still holds the same edges afterwards."""
    if not np.isfinite(log_odds):
        return 1.0 * on[group]
    if on[group]:
        on[group] = False
        size = _refactor(problem, factor, on, shapes)
        on[group] = True
    gain, volume = _append(problem, factor, size, group, shapes)
    return volume / (volume + np.exp(-max(gain + log_odds, -700.0)))


@inner
def _append(problem: Problem, factor: Factor, size: int, group: int, shapes: int) -> tuple[float, float]:
    """Write the group's rows below the first `size`. Its Bayes factor is volume x exp(gain): return both."""
    gram, precision, shifted, constant = problem
    root, solved, columns = factor
    gain, volume = constant[group], 1.0
    for row in range(size, size + shapes):
        k = columns[row] = group * shapes + row - size
        pivot, left = gram[k, k] + precision[k], shifted[k]
        for a in range(row):
            value = gram[columns[a], k]
            for b in range(a):
                value -= root[a, b] * root[row, b]
            root[row, a] = value = value * root[a, a]
            pivot -= value * value
            left -= value * solved[a]
        root[row, row] = inverse = 1 / np.sqrt(max(pivot, precision[k]))  # the diagonal is kept inverted
        solved[row] = left * inverse
        gain += 0.5 * solved[row] ** 2
        volume *= inverse
    return gain, max(volume, 1e-300)


@inner
def _refactor(problem: Problem, factor: Factor, on: Array, shapes: int) -> int:
    size = 0
    for group in range(len(on)):
        if on[group]:
            _append(problem, factor, size, group, shapes)
            size += shapes
    return size


@inner
def _choose(logit: Array, volume: Array, removed: int, uniform: float) -> tuple[int, float]:
    """The group at the quantile `uniform`, with `removed` put last, and the chance that it is another."""
    top, scale, largest, total = -np.inf, 1.0, 0.0, 0.0
    for g in range(len(logit)):
        largest = max(largest, volume[g])
        if logit[g] > top:
            top, scale = logit[g], volume[g]
    negligible = top - NEGLIGIBLE_LOG_ODDS - np.log(largest / scale)
    for g in range(len(logit)):
        logit[g] = volume[g] * np.exp(logit[g] - top) if logit[g] > negligible else 0.0
        total += logit[g]
    others, left = 1 - logit[removed] / total, uniform * total
    for g in range(len(logit)):
        left -= logit[g] * (g != removed)
        if left < 0:
            return g, others
    return removed, others


@inner
def _solve(factor: Factor, size: int, noise: float, weights: Array) -> None:
    """The posterior mean of the weights that are in or, with noise 1, a draw."""
    root, solved, _ = factor
    for a in range(size - 1, -1, -1):
        value = solved[a] + (np.random.standard_normal() if noise else 0.0)
        for b in range(a + 1, size):
            value -= root[b, a] * weights[b]
        weights[a] = value * root[a, a]
