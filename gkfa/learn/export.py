"""A posterior as a `Model`, for estimators that go one step at a time.

A `Model` has neither hidden stages nor perturbations, so each target's decay, process noise and overall gain
are fitted again without them. Its few link shapes are the principal components of the learned responses.
"""

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.learn import kernels
from gkfa.learn.constraints import Constraints
from gkfa.learn.posterior import Posterior
from gkfa.learn.series import Series
from gkfa.model.dictionary import Dictionary, Expansion
from gkfa.model.edmd import least_squares
from gkfa.model.model import EdgePrior, Model

MOST_SHAPES = 3
EXPLAINED = 0.97  # share of the responses' energy that the shapes must hold
POINTS = 48
MOVES = 60
SURE = 1e-4  # nearer to 0 or 1, later samples could hardly overturn an edge


def to_model(
    posterior: Posterior, series: Series, names: list[str], known: Constraints, circular: bool
) -> Model:
    inputs = known.inputs
    nodes = np.flatnonzero(~inputs)
    among = np.ix_(nodes, nodes)
    probability = posterior.probability[among]
    before = series.previous(posterior.filtered[0])
    link, weights = _shapes(posterior, nodes, circular)
    lifted = link.every(before[nodes].T[..., None])[..., 0]
    slopes = (posterior.probability * posterior.slope)[np.ix_(nodes, inputs)]
    rng = np.random.default_rng(0)
    own, noise = np.zeros((len(nodes), 1, 2)), np.exp(posterior.noise[nodes])
    variance = np.empty_like(weights)
    for place, node in enumerate(nodes.tolist()):
        if posterior.relative:
            near = np.flatnonzero(probability[place] > 0.01)
            shapes = link.every((before[nodes[near]] - before[node]).T[..., None])[..., 0]
        else:
            near, shapes = np.arange(len(nodes)), lifted
        drive = shapes.reshape(len(shapes), -1) @ (weights[place] * probability[place, :, None])[near].ravel()
        drive += slopes[place] @ before[inputs]
        keep, gain, constant, noise[place, 1], information = _refit(
            posterior, series, node, drive, circular, rng
        )
        # An estimator takes residuals for white, and would read their streaks as edges.
        noise[place, 1] *= posterior.memory[node]
        information /= posterior.memory[node]
        weights[place] *= gain
        slopes[place] *= gain
        own[place, 0] = keep, constant - slopes[place] @ (series.centre / series.scale)[inputs]
        variance[place] = np.inf
        variance[place, near] = 1 / (information * shapes.var(0) + 1e-12)
    usual = np.einsum("ts,tsb->b", probability, weights**2) / max(probability.sum(), 1e-12) + 1e-12
    # An edge that is not established keeps the spread of edges in general.
    sure = probability[..., None] ** 2
    variance = sure / (1 / variance + 1 / usual) + (1 - sure) * usual
    start = posterior.smoothed[:, nodes][..., series.gap == 0]
    every = posterior.smoothed[0, nodes]
    first, spread = start[0].mean(1), start[0].var(1) + start[1].mean(1) + every.var(1) / start.shape[-1]
    if circular:
        first, spread = np.zeros(len(nodes)), np.full(len(nodes), np.pi**2 / 3)
    open_to_doubt = (known.allowed & ~known.required)[among]
    return Model(
        own=Expansion(Dictionary.build("polynomial", 2, every.reshape(-1, 1), circular), own),
        link=link,
        process_variance=noise[:, 1:2],
        noise_variance=noise[:, 2:],
        start_mean=first[:, None],
        start_variance=spread[:, None],
        relative=posterior.relative,
        circular=circular,
        edges=EdgePrior(
            np.where(open_to_doubt, np.clip(probability, SURE, 1 - SURE), probability), weights, variance
        ),
        input_gain=slopes / series.scale[inputs] if inputs.any() else None,
        centre=None if circular else series.centre[nodes],
        scale=None if circular else series.scale[nodes],
        nodes=[names[node] for node in nodes],
        inputs=[names[node] for node in np.flatnonzero(inputs)],
        interval=series.interval,
    )


def _shapes(posterior: Posterior, nodes: Array, circular: bool) -> tuple[Expansion, Array]:
    """Link shapes, and each edge's weights on them (target, source, shape)."""
    if posterior.relative:
        points = np.linspace(posterior.grid.min(), posterior.grid.max(), POINTS)
    else:
        points = np.quantile(posterior.smoothed[0, nodes], (np.arange(POINTS) + 0.5) / POINTS)

    def curves(source: int) -> Array:
        grid = posterior.grid[source]
        return posterior.response[nodes, source] @ [np.interp(points, grid, row) for row in np.eye(len(grid))]

    # A faint plain shape stands in where the recording showed no edge at all.
    plain = np.sin(points) if circular else points
    energy = 1e-12 * np.outer(plain, plain)
    for source in nodes:
        weighted = curves(source) * posterior.probability[nodes, source, None]
        energy += weighted.T @ weighted
    values, vectors = np.linalg.eigh(energy)
    count = 1 + np.searchsorted(np.cumsum(values[::-1]), EXPLAINED * values.sum())
    shapes = vectors[:, ::-1][:, : min(count, MOST_SHAPES)].T
    shapes = shapes * np.where(shapes @ plain < 0, -1, 1)[:, None] * max(np.linalg.norm(plain), 1e-6)
    dictionary = Dictionary.build(
        "fourier" if circular else "rbf", 6 if circular else 9, points[:, None], circular
    )
    lifted = dictionary(wrap(points[:, None]) if circular else points[:, None])
    lifted[:, 0] *= not circular
    link = Expansion(dictionary, least_squares(lifted[None], shapes.T[None]).transpose(1, 0, 2))
    inverse = np.linalg.pinv(shapes)
    return link, np.stack([curves(source) @ inverse for source in nodes], 1)


def _refit(
    posterior: Posterior, series: Series, node: int, drive: Array, circular: bool, rng: np.random.Generator
) -> tuple[float, float, float, float, float]:
    """For `x' = keep x + gain drive + constant + w`: those three, the variance of w, and the information
    that the recording holds on the weight of a drive with unit variance."""
    y, relative = series.values[node], posterior.relative
    noise, reach = posterior.noise[node].copy(), float(relative)
    columns = np.stack([drive, np.ones_like(drive)], 1).astype(np.float32)
    precision = np.array([25.0, 1e8 if relative and not circular else 0.1])
    prior = np.array([noise, [1, 2, 1], noise - 4, [max(noise[0], 1.6), noise[1] + 8, noise[2] + 1]])
    moves = rng.normal(size=(MOVES, 3)) * np.geomspace(1, 0.1, MOVES)[:, None] * [0.5 * (not relative), 1, 0]
    plan, weights = np.empty((5, len(y))), np.zeros(2)
    kernels.sample_noise(
        y, series.gap, np.ones(len(y)), reach, columns, np.array([1.0, 0.0]), precision, prior, moves,
        np.zeros(MOVES), noise, plan, weights,
    )  # fmt: skip
    keep = 1.0 if relative else float(np.exp(-np.exp(noise[0])))
    step = 1.0 if relative else 1 - keep
    information = float((plan[kernels.WEIGHT] ** 2).sum())
    return keep, step * weights[0], step * weights[1], float(np.exp(noise[1])), information
