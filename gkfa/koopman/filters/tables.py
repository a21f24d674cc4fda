"""The lift of scalar states, compiled, with each function read from a table."""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.lift import POINTS, WEIGHTS, Lifted, Lifter
from gkfa.model.dictionary import Expansion
from gkfa.model.model import Model

CELLS = 1024  # a power of two, for the mask; interpolating a sine between so many errs by 5e-6
TURN = 2 * np.pi
Table = tuple[Array, Array, float, float, bool]  # values, linear terms, low, cells per unit, periodic


class TableLifter(Lifter):
    def __init__(self, model: Model, spread: float = 1.0) -> None:
        super().__init__(model, spread)
        self.own, self.link = tabulate(model.own), tabulate(model.link)
        self.form = bool(model.relative), bool(model.circular)

    def lift(self, mean: Array, covariance: Array, sources: Array, weights: Array) -> Lifted:
        shared = np.take_along_axis(covariance, sources, 1)
        return self.lift_along(mean, covariance.diagonal().copy(), shared, sources, weights)

    def lift_along(
        self, mean: Array, variance: Array, shared: Array, sources: Array, weights: Array
    ) -> Lifted:
        """`lift`, from the variances (node,) and the covariances (target, candidate) alone."""
        tables = self.own, self.link, *self.form, self.spread
        return Lifted(*lift(*tables, mean, variance, shared, sources, weights))

    def advance(self, points: Array, sources: Array, weights: Array) -> Array:
        return _advance(self.own, self.link, *self.form, np.ascontiguousarray(points), sources, weights)


def tabulate(expansion: Expansion) -> Table:
    """Each member of an expansion, on a grid over its dictionary's range.

    Parameters
    ----------
    expansion : Expansion
        Of a scalar state, with one output.
    """
    dictionary, coefficients = expansion.dictionary, expansion.coefficients[:, 0]
    low, high = float(dictionary.low[0]), float(dictionary.high[0])
    grid = np.linspace(low, high, CELLS + 1)
    values = coefficients[:, 1:] @ dictionary(grid[:, None])[:, 1:].T
    return values, coefficients[:, 0].copy(), low, CELLS / (high - low), bool(dictionary.periodic)


@inner
def _read(table: Table, member: int, x: float) -> float:
    values, linear, low, density, periodic = table
    at = (x - low) * density
    if not periodic:
        at = min(at, CELLS - 1e-9) if at > 0 else 0.0
    whole = np.floor(at)
    # Unsigned indices spare a test for negative ones, and the mask keeps even a NaN inside the table.
    row, cell = np.uint64(member), np.uint64(np.int64(whole) & (CELLS - 1))
    left = values[row, cell]
    return left + (at - whole) * (values[row, cell + np.uint64(1)] - left) + linear[row] * x


@inner
def _moments(table: Table, member: int, mean: float, std: float) -> tuple[float, float, float]:
    first = second = projected = 0.0
    for point in range(5):
        value = _read(table, member, mean + std * POINTS[point])
        first += WEIGHTS[point] * value
        second += WEIGHTS[point] * value * value
        projected += WEIGHTS[point] * POINTS[point] * value
    return first, projected / std, max(second - first * first - projected * projected, 0.0)


@inner
def rough_mean(table: Table, member: int, mean: float, std: float) -> float:
    """The mean by two points, exact for a cubic: enough for a link that carries no weight yet."""
    return (_read(table, member, mean - std) + _read(table, member, mean + std)) / 2


@inner
def link_input(source: float, target: float, circular: bool) -> float:
    u = source - target
    return u - TURN * np.floor(u / TURN + 0.5) if circular else u


@kernel
def lift(
    own: Table,
    link: Table,
    relative: bool,
    circular: bool,
    spread: float,
    x: Array,
    variances: Array,
    shared: Array,
    sources: Array,
    weights: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The fields of `Lifted`, for scalar states.

    Parameters
    ----------
    own, link : Table
    relative, circular : bool
        The model's.
    spread : float
        As in `Lifter`.
    x, variances : (node, 1) and (node,) arrays
        The belief.
    shared : (target, candidate) array
        Each target's covariance with each candidate.
    sources, weights : arrays
        As in `Lifter.lift`.
    """
    nodes, slots, shapes = weights.shape
    mean, drive, rest = np.empty((nodes, 1)), np.empty((nodes, 1)), np.empty((nodes, 1))
    diagonal, across = np.empty((nodes, 1, 1)), np.zeros((nodes, slots, 1, 1))
    features = np.empty((nodes, 1, slots * shapes))
    variance, lifted = np.empty(nodes), np.empty((nodes, shapes, 3))
    for j in range(nodes):
        variance[j] = max(variances[j], 0.0) + 1e-9
        for b in range(0 if relative else shapes):  # links of x_j share one lifting
            found = _moments(link, b, x[j, 0], spread * np.sqrt(variance[j]))
            lifted[j, b, 0], lifted[j, b, 1], lifted[j, b, 2] = found
    if relative:
        _rough_means(link, circular, spread, x, variance, sources, features.reshape(nodes * slots, shapes))
    for i in range(nodes):
        alone, slope, left = _moments(own, i, x[i, 0], spread * np.sqrt(variance[i]))
        total = 0.0
        for b in range(shapes):
            for slot in range(slots):
                weight = weights[i, slot, b]
                if relative and weight == 0:
                    continue
                source = np.uint64(sources[i, slot])
                if relative:
                    std = np.sqrt(max(variance[i] + variance[source] - 2 * shared[i, slot], 1e-9))
                    value, gradient, over = _moments(
                        link, b, link_input(x[source, 0], x[i, 0], circular), spread * std
                    )
                    slope -= weight * gradient
                else:
                    value, gradient, over = lifted[source, b, 0], lifted[source, b, 1], lifted[source, b, 2]
                features[i, 0, np.uint64(slot * shapes + b)] = value
                across[i, slot, 0, 0] += weight * gradient
                total += weight * value
                left += weight * weight * over
        mean[i, 0], drive[i, 0], diagonal[i, 0, 0], rest[i, 0] = alone + total, total, slope, left
    return mean, drive, diagonal, across, rest, features


@kernel
def _rough_means(
    link: Table, circular: bool, spread: float, x: Array, variance: Array, sources: Array, means: Array
) -> None:
    """`rough_mean` of x_j - x_i for every candidate, into `means` (pair, shape).

    The arithmetic stands apart from the look-ups, in long loops, so that the compiler can vectorise it.
    Single precision places a point to a thousandth of a cell, which is finer than the table.
    """
    values, linear, low, density, periodic = link
    nodes, slots = sources.shape
    pairs, single = nodes * slots, np.float32
    room = np.empty((3, pairs), np.float32)
    gap, below, above = room[0], room[1], room[2]
    for i in range(nodes):
        level, own = x[i, 0], variance[i]
        for slot in range(slots):
            place, j = np.uint64(i * slots + slot), np.uint64(sources[i, slot])
            gap[place], above[place] = link_input(x[j, 0], level, circular), variance[j] + own
    lowest, highest = single(-np.inf if periodic else 0.0), single(np.inf if periodic else CELLS - 1e-4)
    for pair in range(pairs):
        centre = (gap[pair] - single(low)) * single(density)
        std = single(spread * density) * np.sqrt(above[pair])
        below[pair] = min(max(centre - std, lowest), highest)
        above[pair] = min(max(centre + std, lowest), highest)
    cells = np.empty((2, pairs), np.uint16)
    for side in range(2):
        at = room[1 + side]
        for pair in range(pairs):
            whole = np.floor(at[pair])
            cells[side, pair] = np.int32(whole) & (CELLS - 1)
            at[pair] -= whole
    for b in range(len(linear)):
        left, right, slope = values[b], values[b, 1:], linear[b]
        for pair in range(pairs):
            one, other = cells[0, pair], cells[1, pair]
            first = left[one] + below[pair] * (right[one] - left[one])
            second = left[other] + above[pair] * (right[other] - left[other])
            means[pair, b] = (first + second) / 2 + slope * gap[pair]


@kernel
def _advance(
    own: Table, link: Table, relative: bool, circular: bool, points: Array, sources: Array, weights: Array
) -> Array:
    after = np.empty(points.shape)
    for i in range(len(points)):
        for p in range(points.shape[1]):
            after[i, p, 0] = _read(own, i, points[i, p, 0])
        for slot in range(weights.shape[1]):
            for b in range(weights.shape[2]):
                for p in range(points.shape[1] if weights[i, slot, b] != 0 else 0):
                    u = link_input(points[sources[i, slot], p, 0], relative * points[i, p, 0], circular)
                    after[i, p, 0] += weights[i, slot, b] * _read(link, b, u)
    return after
