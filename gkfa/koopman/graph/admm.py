"""Penalised least squares for many targets at once, by ADMM or by subgradients. It knows no filter."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array

RELAXATION = 1.6  # within the usual range of over-relaxation, 1.5 to 1.8
TOLERANCE = 1e-6  # in standard errors of the weights, and so far below their noise
FLATTEST = 0.05  # the smallest curvature that the step is tuned for; a column's own is 1
KKT_TOLERANCE = 0.01  # standard errors by which a group outside the working set may violate optimality


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise a.gram.a/2 - moment.a + sum over groups g of the penalty

        l1[g] |a_g|_1 + group[g] |a_g|_2 + ridge[g] |a_g|_2^2 / 2,

    subject to constraint . a = total, if there is a constraint.
    """

    gram: Array  # (target, column, column)
    moment: Array  # (target, column)
    l1: Array  # (target, group); a group is a run of columns, and all are of one length
    group: Array  # infinite to keep the group out
    ridge: Array
    constraint: Array | None = None  # (target, column)
    total: float = 1.0

    @property
    def length(self) -> int:
        return self.moment.shape[1] // self.group.shape[1]

    def per_column(self, values: Array) -> Array:
        return np.repeat(values, self.length, 1)

    def blocks(self, weights: Array) -> Array:
        return weights.reshape(*self.group.shape, self.length)

    def descent(self, weights: Array) -> Array:
        """Minus the gradient of the smooth part."""
        return self.moment - (self.gram @ weights[..., None])[..., 0] - self.per_column(self.ridge) * weights

    def scale(self) -> Array:
        """(target, group): the root of the curvature, by which both solvers are preconditioned."""
        curvature = self.blocks(np.einsum("ikk->ik", self.gram)).mean(-1) + self.ridge
        return np.sqrt(np.where(curvature > 1e-12, curvature, 1.0))

    def steepest(self) -> Array:
        """(target, 1): the largest preconditioned curvature, by power iteration."""
        unit = self.per_column(self.scale())
        probe = np.ones_like(unit)
        for _ in range(6):
            probe = (self.moment - self.descent(probe / unit)) / unit
            largest = np.maximum(np.linalg.norm(probe, axis=1, keepdims=True), 1)
            probe /= largest
        return largest

    def shrink(self, values: Array, step: Array) -> Array:
        """The proximal map, with a step for each group: soft thresholds on entries, then on blocks."""
        blocks = self.blocks(values)
        blocks = np.sign(blocks) * np.maximum(np.abs(blocks) - (step * self.l1)[..., None], 0)
        norm = np.maximum(np.sqrt((blocks**2).sum(-1)), 1e-150)
        return (blocks * np.maximum(1 - step * self.group / norm, 0)[..., None]).reshape(values.shape)

    def among(self, groups: Array, targets: Array | None = None) -> tuple["Problem", Array]:
        """The problem on some groups (target, chosen) only, and their columns."""
        target = (np.arange(len(groups)) if targets is None else targets)[:, None]
        columns = (groups[..., None] * self.length + np.arange(self.length)).reshape(len(groups), -1)
        gram = self.gram[target[..., None], columns[..., None], columns[:, None]]
        penalties = (each[target, groups] for each in (self.l1, self.group, self.ridge))
        l1, group, ridge = penalties
        constraint = None if self.constraint is None else self.constraint[target, columns]
        return Problem(gram, self.moment[target, columns], l1, group, ridge, constraint, self.total), columns


@dataclass(frozen=True, eq=False)
class Solution:
    weights: Array  # (target, column)
    converged: bool
    path: Array | None = None  # (iteration, target, column)


def admm(
    problem: Problem, start: Array | None = None, iterations: int = 500, trace: bool = False
) -> Solution:
    """Over-relaxed ADMM. Each target's step is the geometric mean of its extreme curvatures.

    Parameters
    ----------
    problem : Problem
    start : (target, column) array, optional
        By default zero.
    iterations : int
        At most.
    trace : bool
        Run them all, and keep each iterate in `Solution.path`.
    """
    scale = problem.scale()
    unit = problem.per_column(scale)
    eye = np.eye(unit.shape[1])
    rho = np.sqrt(FLATTEST * problem.steepest())
    stiffness, step = rho * unit**2, 1 / (rho * scale**2)
    inverse = np.linalg.inv(problem.gram + (problem.per_column(problem.ridge) + stiffness)[..., None] * eye)
    z = np.zeros_like(problem.moment) if start is None else start
    u = np.zeros_like(z) if start is None else problem.descent(z) / stiffness
    if problem.constraint is not None:
        along = (inverse @ problem.constraint[..., None])[..., 0]
        along /= np.maximum((along * problem.constraint).sum(1, keepdims=True), 1e-300)
    path, converged = [], False
    for _ in range(iterations):
        x = (inverse @ (problem.moment + stiffness * (z - u))[..., None])[..., 0]
        if problem.constraint is not None:
            x += along * (problem.total - (problem.constraint * x).sum(1, keepdims=True))
        u += RELAXATION * x + (1 - RELAXATION) * z
        before, z = z, problem.shrink(u, step)
        u -= z
        converged = bool(
            (unit * (abs(x - z) + abs(z - before))).max() <= TOLERANCE * (1 + abs(unit * z).max())
        )
        if trace:
            path.append(z)
        elif converged:
            break
    return Solution(z, converged, np.array(path) if trace else None)


def working_set_admm(problem: Problem, start: Array, iterations: int = 500) -> Solution:
    """ADMM on the groups that are in or violate optimality, so that the cost follows the edges.

    Parameters
    ----------
    problem : Problem
    start : (target, column) array
        Its groups that are not zero make the first working set.
    iterations : int
        At most, for each working set.
    """
    groups = problem.group.shape[1]
    if problem.constraint is not None:
        return admm(problem, start, iterations)
    weights, size, converged = start, 0, False
    step = problem.scale() ** -2
    while True:
        inside = problem.blocks(weights).any(-1)
        move = problem.shrink(problem.per_column(step) * problem.descent(weights), step)
        violation = np.sqrt((problem.blocks(move) ** 2).sum(-1) / step) * ~inside
        if size == groups or (size and violation.max() < KKT_TOLERANCE):
            return Solution(weights, converged)
        size = min(groups, max(size + 2, int(1.25 * inside.sum(1).max()) + 2))
        chosen = np.argsort(-np.where(inside, np.inf, violation), 1, kind="stable")[:, :size]
        smaller, columns = problem.among(chosen)
        solution = admm(smaller, np.take_along_axis(weights, columns, 1), iterations)
        weights, converged = np.zeros_like(start), solution.converged
        np.put_along_axis(weights, columns, solution.weights, 1)


def subgradient(
    problem: Problem, start: Array | None = None, iterations: int = 50, trace: bool = False
) -> Solution:
    """Projected subgradient descent, with steps that shrink as one over the root of the iteration.

    Parameters
    ----------
    problem, start, iterations, trace
        As for `admm`. Every iteration is run.
    """
    unit = problem.per_column(problem.scale())
    allowed = problem.per_column(np.isfinite(problem.group))
    steepest = problem.steepest()
    l1, group = problem.per_column(problem.l1), np.where(np.isfinite(problem.group), problem.group, 0)
    weights, path = np.zeros_like(unit) if start is None else start * allowed, []
    last, last_descent = weights, np.zeros_like(weights)  # no move yet, so this descent counts for nothing
    for iteration in range(iterations):
        descent, move = problem.descent(weights), weights - last
        # Power iteration can miss the steepest direction, and steps would then diverge. A move reveals it.
        bend = (move * (last_descent - descent)).sum(1, keepdims=True)
        length = ((move * unit) ** 2).sum(1, keepdims=True)
        steepest = np.maximum(steepest, bend / np.maximum(length, 1e-12))
        step, last, last_descent = allowed / (steepest * unit**2), weights, descent
        norm = np.maximum(np.linalg.norm(problem.blocks(weights), axis=-1), 1e-150)
        slope = descent - l1 * np.sign(weights) - problem.per_column(group / norm) * weights
        weights = weights + step * slope / np.sqrt(1 + iteration / 10)
        if problem.constraint is not None:
            along = step * problem.constraint
            gap = problem.total - (problem.constraint * weights).sum(1, keepdims=True)
            weights += along * gap / np.maximum((along * problem.constraint).sum(1, keepdims=True), 1e-300)
        if trace:
            path.append(weights)
    return Solution(weights, False, np.array(path) if trace else None)


def refit(problem: Problem, support: Array, mean: Array, precision: Array) -> Array:
    """Weights (target, column) under a Gaussian prior, free of the penalty.

    Parameters
    ----------
    problem : Problem
    support : (target, group) array of bool
        The other groups stay at zero.
    mean, precision : (target, column) arrays
        Of the prior.
    """
    chosen = np.argsort(~support, 1, kind="stable")[:, : max(support.sum(1).max(), 1)]
    smaller, columns = problem.among(chosen)
    on = smaller.per_column(np.take_along_axis(support, chosen, 1))
    mean, precision = (np.take_along_axis(each, columns, 1) for each in (mean, precision))
    gram = smaller.gram * on[..., None] * on[:, None] + precision[..., None] * np.eye(on.shape[1])
    found = np.linalg.solve(gram, (on * (smaller.moment + precision * mean))[..., None])[..., 0]
    if smaller.constraint is not None:
        along = np.linalg.solve(gram, (on * smaller.constraint)[..., None])[..., 0]
        gap = problem.total - (smaller.constraint * found).sum(1, keepdims=True)
        found += along * gap / np.maximum((along * smaller.constraint).sum(1, keepdims=True), 1e-300)
    weights = np.zeros_like(problem.moment)
    np.put_along_axis(weights, columns, found, 1)
    return weights
