"""Edge probabilities under a spike-and-slab prior: Gibbs sampling with the weights integrated out."""

import numpy as np

from gkfa.arrays import Array, inner, kernel

# One target's problem: gram, prior precision, moment + precision x prior mean, and the prior's constant.
Problem = tuple[Array, Array, Array, Array]
# The edges that are in: Cholesky factor L of their posterior precision, L^-1 moment, and their columns.
Factor = tuple[Array, Array, Array]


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
    """Probabilities (target, candidate), mean weights (target, column) and draws (target, draw, column).

    `log_odds` is infinite for a required or a forbidden edge. `mean` and `variance` (target, column) are
    the slab's. The chain starts from `active` (target, candidate), and leaves its last state there.
    """
    nodes, slots = log_odds.shape
    columns = moment.shape[1]
    shapes = columns // slots
    probability, average = np.zeros((nodes, slots)), np.zeros((nodes, columns))
    drawn = np.zeros((nodes, draws, columns))
    factor = np.empty((columns, columns)), np.empty(columns), np.empty(columns, np.int64)
    precision, shifted, constant = np.empty(columns), np.empty(columns), np.empty(slots)
    logit, weights = np.empty(slots), np.empty(columns)
    np.random.seed(seed)
    for i in range(nodes):
        on = active[i]
        for g in range(slots):
            constant[g] = 0.0
            on[g] = log_odds[i, g] == np.inf or (on[g] and log_odds[i, g] > -np.inf)
            for k in range(g * shapes, (g + 1) * shapes):
                precision[k] = 1 / variance[i, k]
                shifted[k] = moment[i, k] + mean[i, k] * precision[k]
                constant[g] -= 0.5 * (np.log(variance[i, k]) + mean[i, k] ** 2 * precision[k])
        problem = gram[i], precision, shifted, constant
        size = _refactor(problem, factor, on, shapes)
        for sweep in range(-1 - sweeps // 8, sweeps):
            for g in range(slots):
                chance = 1.0 * on[g]
                if np.isfinite(log_odds[i, g]):
                    if on[g]:
                        on[g] = False
                        size = _refactor(problem, factor, on, shapes)
                    gain = _append(problem, factor, size, g, shapes) + log_odds[i, g]
                    chance = 1 / (1 + np.exp(-max(gain, -700.0)))
                    if chance > 1e-6 and np.random.random() < chance:
                        on[g], size = True, size + shapes
                probability[i, g] += chance * (sweep >= 0) / sweeps

            # Hand one edge to any other source, so that the chain passes between look-alikes.
            leaver = factor[2][int(np.random.random() * size)] // shapes if size else -1
            if leaver >= 0 and np.isfinite(log_odds[i, leaver]):
                on[leaver] = False
                size = _refactor(problem, factor, on, shapes)
                for g in range(slots):
                    logit[g] = (
                        -np.inf if on[g] else _append(problem, factor, size, g, shapes) + log_odds[i, g]
                    )
                on[_choose(logit)] = True
                size = _refactor(problem, factor, on, shapes)

            if sweep >= 0:
                _solve(factor, size, 0.0, weights)
                for a in range(size):
                    average[i, factor[2][a]] += weights[a] / sweeps
                _solve(factor, size, 1.0, weights)
                draw = sweep * draws // sweeps
                if draw != (sweep + 1) * draws // sweeps:
                    for a in range(size):
                        drawn[i, draw, factor[2][a]] = weights[a]
    return probability, average, drawn


@inner
def _append(problem: Problem, factor: Factor, size: int, group: int, shapes: int) -> float:
    """Write the group's rows below the first `size`, and return the gain in log evidence."""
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
    return gain + np.log(volume)


@inner
def _refactor(problem: Problem, factor: Factor, on: Array, shapes: int) -> int:
    size = 0
    for group in range(len(on)):
        if on[group]:
            _append(problem, factor, size, group, shapes)
            size += shapes
    return size


@inner
def _choose(logit: Array) -> int:
    top, total, chosen = -np.inf, 0.0, 0
    for value in logit:
        top = max(top, value)
    for g in range(len(logit)):
        if logit[g] > top - 20:
            weight = np.exp(logit[g] - top)
            total += weight
            if np.random.random() * total <= weight:
                chosen = g
    return chosen


@inner
def _solve(factor: Factor, size: int, noise: float, weights: Array) -> None:
    """The posterior mean of the weights that are in or, with noise 1, a draw."""
    root, solved, _ = factor
    for a in range(size - 1, -1, -1):
        value = solved[a] + (np.random.standard_normal() if noise else 0.0)
        for b in range(a + 1, size):
            value -= root[b, a] * weights[b]
        weights[a] = value * root[a, a]
