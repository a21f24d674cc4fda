"""The paper's assumptions, checked on the data."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.koopman.graph import admm

MOST_STATES = 400  # the eigenvalue checks are cubic; beyond this they are left out
HORIZON = 20  # steps of the observability Gramian; about as far back as a filter remembers
POWER = 0.84  # standard errors: an edge of the detectable weight is found four times in five
# The solvers' curves only illustrate convergence, so they are traced on a sample of one size at any scale.
ITERATIONS, TRACED_TARGETS, TRACED_COLUMNS = 200, 8, 64


def dynamics(jacobian: Array, sensors: Array, truncation: Array | None) -> xr.Dataset:
    """Stability and observability of the mean dynamics. All is NaN beyond `MOST_STATES`.

    Parameters
    ----------
    jacobian : (state, state) array
    sensors : (node, component, component) array
        The mean of H'H.
    truncation : (node, component) array or None
        The mean squared error of each node's own function.
    """
    names = "stability", "spectral_radius", "observability", "spectral_bound"
    if len(jacobian) > MOST_STATES or not jacobian.any():
        return xr.Dataset(dict.fromkeys(names, np.nan))
    values, vectors = np.linalg.eig(jacobian)
    nodes, width, _ = sensors.shape
    seen = np.einsum("ij,icd->icjd", np.eye(nodes), sensors).reshape(jacobian.shape)
    gramian = seen
    for _ in range(HORIZON - 1):
        gramian = seen + jacobian.T @ gramian @ jacobian
    # Bauer and Fike: no eigenvalue moves by more than the eigenvectors' condition number times the error.
    error = np.nan if truncation is None else np.sqrt(truncation.max())
    moved = min(np.linalg.cond(vectors), 1e16) * error
    found = np.linalg.norm(jacobian, 2), abs(values).max(), max(np.linalg.eigvalsh(gramian)[0], 0), moved
    return xr.Dataset(dict(zip(names, map(float, found), strict=True)))


def identifiability(
    problem: admm.Problem, probability: Array, sources: Array, log_odds: Array, mean: Array, variance: Array
) -> xr.Dataset:
    """Whether each target's statistics can tell its sources apart, and how weak an edge they would show.

    Parameters
    ----------
    problem : admm.Problem
    probability, sources : (target, candidate) arrays
    log_odds, mean, variance : arrays
        As `Prior.on` gives them.
    """
    nodes, slots = probability.shape
    excitation, irrepresentability = np.full((2, nodes), np.nan)
    information, width = np.zeros((nodes, slots)), (mean**2 + variance).mean(-1)
    for target, gram in enumerate(problem.gram):
        allowed, chance, spread = np.repeat(
            [log_odds[target] > -np.inf, probability[target], width[target]], problem.length, 1
        )
        excitation[target], irrepresentability[target], columns = of_one_target(
            gram * np.outer(allowed, allowed), problem.moment[target], chance, spread
        )
        information[target] = columns.reshape(slots, -1).max(1)
    smallest = least_weight(information, width, log_odds, problem.length)
    detectable = np.full((nodes, nodes), np.nan)
    np.put_along_axis(detectable, sources, smallest, 1)
    checks = {
        "excitation": ("target", excitation),
        "irrepresentability": ("target", irrepresentability),
        "detectable_weight": (("source", "target"), detectable.T),
    }
    return xr.Dataset(checks).merge(convergence(problem, probability))


def of_one_target(gram: Array, moment: Array, probability: Array, width: Array) -> tuple[float, float, Array]:
    """Excitation, irrepresentability, and each column's information given its chance and prior size."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 0))
    live, information = scale > 1e-9, np.zeros(len(scale))
    if not live.any():
        return np.nan, np.nan, information
    on = probability[live] > 0.5
    unit = gram[live][:, live] / np.outer(scale[live], scale[live])
    inverse = np.linalg.inv(unit[on][:, on] + 1e-9 * np.eye(on.sum()))
    signs = np.sign(inverse @ (moment[live] / scale[live])[on])
    # What a column tells of its own weight, when each other source may stand in as far as it is likely.
    ridge = np.clip(1 / (np.maximum(probability * width, 1e-12)[live] * scale[live] ** 2), 1e-9, 1e6)
    information[live] = (1 / np.linalg.inv(unit + np.diag(ridge)).diagonal() - ridge) * scale[live] ** 2
    worst = abs(unit[~on][:, on] @ inverse @ signs).max(initial=0)
    return max(np.linalg.eigvalsh(unit)[0], 0), worst, np.maximum(information, 0)


def least_weight(information: Array, width: Array, log_odds: Array, length: int) -> Array:
    """The weight at which an edge of `length` columns would probably pass a probability of one half."""
    hurdle = length * np.log1p(width * information) - 2 * np.clip(log_odds, -50, 0)
    return (np.sqrt(hurdle) + POWER) / np.sqrt(np.where(information > 1e-12, information, np.nan))


def without_admm() -> xr.Dataset:
    """`convergence`'s variables, empty, for an answer that ADMM had no part in."""
    curve = "iteration", np.full(ITERATIONS, np.nan)
    return xr.Dataset(
        {"admm_gap": curve, "subgradient_gap": curve, "admm_rate": np.nan},
        {"iteration": np.arange(1, ITERATIONS + 1)},
    )


def convergence(problem: admm.Problem, probability: Array) -> xr.Dataset:
    """Both solvers' distances to the optimum, from a cold start, on a few targets' likeliest sources.

    Parameters
    ----------
    problem : admm.Problem
    probability : (target, candidate) array
    """
    targets = np.unique(np.linspace(0, len(probability) - 1, TRACED_TARGETS).astype(int))
    likeliest = np.argsort(-probability[targets], 1, kind="stable")[
        :, : max(TRACED_COLUMNS // problem.length, 2)
    ]
    smaller, _ = problem.among(likeliest, targets)
    path = admm.admm(smaller, iterations=2 * ITERATIONS, trace=True).path
    slow = admm.subgradient(smaller, iterations=ITERATIONS, trace=True).path
    assert path is not None and slow is not None
    size = np.linalg.norm(path[-1]) or np.nan
    gaps = [np.linalg.norm(each[:ITERATIONS] - path[-1], axis=(1, 2)) / size for each in (path, slow)]
    falling = np.flatnonzero(gaps[0] > 1e-10)  # below this, rounding takes over
    rate = np.exp(np.polyfit(falling, np.log(gaps[0][falling]), 1)[0]) if len(falling) > 2 else np.nan
    curves = {"admm_gap": ("iteration", gaps[0]), "subgradient_gap": ("iteration", gaps[1])}
    return xr.Dataset(curves | {"admm_rate": rate}, {"iteration": np.arange(1, ITERATIONS + 1)})
