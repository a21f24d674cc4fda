"""The lift of scalar states, compiled, with each function read from a table."""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import inner, kernel
from gkfa.filters.lift import POINTS, WEIGHTS, Lifted, Lifter
from gkfa.model.dictionary import Expansion
from gkfa.model.model import Model

CELLS = 1024  # a power of two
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
    nodes, slots, shapes = weights.shape
    mean, drive, rest = np.empty((nodes, 1)), np.empty((nodes, 1)), np.empty((nodes, 1))
    diagonal, across = np.empty((nodes, 1, 1)), np.zeros((nodes, slots, 1, 1))
    features = np.empty((nodes, 1, slots * shapes))
    variance, lifted = np.empty(nodes), np.empty((nodes, shapes, 3))
    gap, blur = np.empty(slots), np.empty(slots)
    for j in range(nodes):
        variance[j] = max(variances[j], 0.0) + 1e-9
        for b in range(0 if relative else shapes):  # links of x_j share one lifting
            found = _moments(link, b, x[j, 0], spread * np.sqrt(variance[j]))
            lifted[j, b, 0], lifted[j, b, 1], lifted[j, b, 2] = found
    for i in range(nodes):
        alone, slope, left = _moments(own, i, x[i, 0], spread * np.sqrt(variance[i]))
        total = 0.0
        if relative:  # short loops with no branches, which the compiler can vectorise
            for slot in range(slots):
                source = np.uint64(sources[i, slot])
                gap[slot], blur[slot] = x[source, 0], variance[source]
            for slot in range(slots):
                gap[slot] = link_input(gap[slot], x[i, 0], circular)
                blur[slot] = spread * np.sqrt(variance[i] + blur[slot])
            for b in range(shapes):
                for slot in range(slots):
                    features[i, 0, np.uint64(slot * shapes + b)] = rough_mean(link, b, gap[slot], blur[slot])
        for slot in range(slots):
            for b in range(shapes):
                j, weight = sources[i, slot], weights[i, slot, b]
                if relative and weight == 0:
                    continue
                if relative:
                    std = np.sqrt(max(variance[i] + variance[j] - 2 * shared[i, slot], 1e-9))
                    value, gradient, over = _moments(link, b, gap[slot], spread * std)
                    slope -= weight * gradient
                else:
                    value, gradient, over = lifted[j, b, 0], lifted[j, b, 1], lifted[j, b, 2]
                features[i, 0, slot * shapes + b] = value
                across[i, slot, 0, 0] += weight * gradient
                total += weight * value
                left += weight * weight * over
        mean[i, 0], drive[i, 0], diagonal[i, 0, 0], rest[i, 0] = alone + total, total, slope, left
    return mean, drive, diagonal, across, rest, features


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
