"""A fit's `Model`: its posterior, and beside it the one-step Koopman form that the other filters run on.

That form has neither delays nor perturbations, so each target's decay, process noise and overall gain are
fitted again without them. Its few link shapes are the principal components of the learned responses.
"""

from dataclasses import replace
from math import comb

import numpy as np

from gkfa.api.edges import MOST_SQUARE
from gkfa.arrays import Array, wrap
from gkfa.infer.learning import Learned
from gkfa.koopman.edmd import least_squares
from gkfa.model import scalar
from gkfa.model.dictionary import Dictionary, Expansion
from gkfa.model.model import EdgePrior, Model

MOST_SHAPES = 3
EXPLAINED = 0.97  # share of the responses' energy that the shapes must hold
POINTS = 48  # at which responses are compared
MOVES = 30  # of the search for a target's decay and noise
SURE = 1e-4  # nearer to 0 or 1, later samples could hardly overturn an edge


def to_model(learned: Learned) -> Model:
    posterior = learned.posterior
    inputs = posterior.inputs[:: posterior.width]
    return replace(
        _of_scalars(learned) if posterior.width == 1 else _of_vectors(learned),
        nodes=np.array(posterior.nodes)[~inputs].tolist(),
        inputs=np.array(posterior.nodes)[inputs].tolist(),
        interval=posterior.interval,
        posterior=posterior,
        sensors=posterior.sensors.among(np.argsort(inputs, kind="stable")) if posterior.width == 1 else None,
    )


def _of_scalars(learned: Learned) -> Model:
    posterior, summary, chain = learned.posterior, learned.summary, learned.chain
    series, inputs = chain.series, posterior.inputs
    targets, sources = chain.scene.targets, chain.scene.sources
    nodes, linked, circular = np.flatnonzero(~inputs), ~inputs[sources], posterior.circular
    chance, before = learned.summary.chance[:, linked], chain.states()[0][:, series.earlier(1)]
    link, weights = _shapes(learned, linked)
    lifted = link.every(before[sources[linked]].T[..., None])[..., 0]
    slopes = np.zeros((len(inputs), len(inputs))[:1] + (int(inputs.sum()),))
    slopes[np.ix_(targets, np.searchsorted(np.flatnonzero(inputs), sources[~linked]))] = (
        learned.summary.chance * summary.slope
    )[:, ~linked]
    noise = np.tile(np.exp(np.median(summary.noise[:, 1:3], 0)), (len(inputs), 1))
    own, variance = np.zeros((len(inputs), 1, 2)), np.full(weights.shape, np.inf)
    own[:, 0, 0] = 1.0 if posterior.relative else np.exp(-chain.rate)
    noise[targets, 1] = np.exp(summary.noise[:, 2])
    rng, spread = np.random.default_rng(0), lifted.var(0)
    for place, node in enumerate(targets.tolist()):
        near = np.flatnonzero(chance[place] > 0.01)
        shapes = (
            link.every((before[sources[linked][near]] - before[node]).T[..., None])[..., 0]
            if posterior.relative
            else lifted[:, near]
        )
        drive = (
            np.tensordot(shapes, weights[place, near] * chance[place, near, None])
            + slopes[node] @ before[inputs]
        )
        keep, gain, constant, process, information = _refit(learned, place, drive, rng)
        # An estimator takes residuals for white, and would read their streaks as edges.
        memory = 1.5 * chain.recent["memory"][place] - 0.5
        weights[place] = weights[place] * gain
        slopes[node] = slopes[node] * gain
        noise[node, 0] = process * memory
        own[node, 0] = keep, constant - slopes[node] @ series.zero[inputs]
        if posterior.relative:
            variance[place, near] = memory / (information * shapes.var(0) + 1e-12)
        else:
            variance[place] = memory / (information * spread + 1e-12)
    return Model(
        own=Expansion(
            Dictionary.build("polynomial", 2, posterior.extent.reshape(-1, 1), circular), own[nodes]
        ),
        link=link,
        process_variance=noise[nodes, :1],
        noise_variance=noise[nodes, 1:],
        start_mean=posterior.start[0, nodes, None],
        start_variance=posterior.start[1, nodes, None],
        relative=posterior.relative,
        circular=circular,
        edges=_edge_prior(learned, linked, weights, variance) if len(nodes) <= MOST_SQUARE else None,
        input_gain=slopes[nodes] / series.scale[inputs] if inputs.any() else None,
        centre=None if circular else series.centre[nodes],
        scale=None if circular else series.scale[nodes],
    )


def _edge_prior(learned: Learned, linked: Array, weights: Array, variance: Array) -> EdgePrior:
    posterior, scene, chance = learned.posterior, learned.chain.scene, learned.summary.chance[:, linked]
    usual = np.einsum("ts,tsb->b", chance, weights**2) / max(chance.sum(), 1e-12) + 1e-12
    shape, fitted = (len(posterior.names),) * 2, np.ix_(scene.targets, scene.sources[linked])
    probability, mean, spread = np.zeros(shape), np.zeros((*shape, len(usual))), np.tile(usual, (*shape, 1))
    probability[:, posterior.sources] = posterior.probability
    probability[fitted], mean[fitted], sure = chance, weights, chance[..., None] ** 2
    # A doubtful edge keeps the usual spread.
    spread[fitted] = sure / (1 / variance + 1 / usual) + (1 - sure) * usual
    free = learned.known.allowed & ~learned.known.required
    among = np.ix_(~posterior.inputs, ~posterior.inputs)
    return EdgePrior(
        np.where(free, probability.clip(SURE, 1 - SURE), probability)[among], mean[among], spread[among]
    )


def _shapes(learned: Learned, linked: Array) -> tuple[Expansion, Array]:
    """Link shapes, and each edge's weights on them (target, linked source, shape)."""
    summary, circular = learned.summary, learned.posterior.circular
    if learned.posterior.relative:
        points = np.linspace(summary.grid.min(), summary.grid.max(), POINTS)
    else:
        points = np.quantile(summary.smoothed[0], (np.arange(POINTS) + 0.5) / POINTS)
    cells = np.arange(summary.grid.shape[1])
    # (source, point of its grid, common point): straight lines between the points of each grid
    between = np.maximum(
        1
        - abs(np.array([np.interp(points, grid, cells) for grid in summary.grid])[:, None] - cells[:, None]),
        0,
    )
    plain = np.sin(points) if circular else points
    energy = 1e-12 * np.outer(plain, plain)  # a faint plain shape stands in where no edge showed
    for source in np.flatnonzero(linked):
        weighted = summary.response[:, source] * learned.summary.chance[:, source, None]
        energy += between[source].T @ (weighted.T @ weighted) @ between[source]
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
    onto = (between @ np.linalg.pinv(shapes)).astype(np.float32)
    return link, (summary.response.swapaxes(0, 1) @ onto)[linked].swapaxes(0, 1).astype(float)


def _refit(learned: Learned, place: int, drive: Array, rng: np.random.Generator) -> tuple[float, ...]:
    """For `x' = keep x + gain drive + constant + w`: those three, the variance of w, and the information
    that the recording holds on the weight of a drive with unit variance."""
    chain, relative = learned.chain, learned.posterior.relative
    data, noise = chain.data[place], np.r_[learned.summary.noise[place, :3], 0]
    columns = np.stack([drive, np.ones_like(drive)], 1).astype(np.float32)
    precision = np.array([25.0, 1e8 if relative and not learned.posterior.circular else 0.1])
    prior = np.array([noise, [1, 2, 1, 1], noise - 4, [max(noise[0], 1.6), noise[1] + 8, noise[2] + 1, 1]])
    moves = (
        rng.normal(size=(MOVES, 4)) * np.geomspace(1, 0.1, MOVES)[:, None] * [0.5 * (not relative), 1, 0, 0]
    )
    plan, weights = np.empty((6, len(drive))), np.zeros(2)
    scalar.sample_noise(
        data,
        float(relative),
        columns,
        np.array([1.0, 0.0]),
        precision,
        prior,
        moves,
        np.zeros(MOVES),
        noise,
        plan,
        weights,
    )
    keep = 1.0 if relative else float(np.exp(-np.exp(noise[0])))
    step = 1.0 if relative else 1 - keep
    return keep, step * weights[0], step * weights[1], np.exp(noise[1]), (plan[scalar.WEIGHT] ** 2).sum()


def _of_vectors(learned: Learned) -> Model:
    """Each node's own cubic map, from its smoothed states, and links as springs of unknown weight."""
    posterior, series = learned.posterior, learned.chain.series
    width, nodes = posterior.width, ~posterior.inputs

    def by_node(values: Array) -> Array:
        return values[nodes].reshape(-1, width, *values.shape[1:])

    states = by_node(learned.chain.states()[1] * series.scale[:, None] + series.centre[:, None]).swapaxes(
        1, 2
    )
    rows, every = np.flatnonzero(series.gap > 0), states.reshape(-1, width)
    dictionary = Dictionary.build("polynomial", comb(width + 3, 3) if width < 4 else width + 1, every)
    own = Expansion(dictionary, least_squares(dictionary(states[:, rows - 1]), states[:, rows]))
    spring = Expansion(
        Dictionary.build("polynomial", width + 1, np.r_[every, -every]), np.eye(width, width + 1)[None]
    )
    return Model(
        own=own,
        link=spring,
        process_variance=by_node(posterior.draws.process.mean(0) * series.scale**2),
        noise_variance=by_node(posterior.draws.sensor.mean(0) * series.scale**2),
        start_mean=by_node(posterior.start[0] * series.scale + series.centre),
        start_variance=by_node(posterior.start[1] * series.scale**2),
        relative=True,
    )
