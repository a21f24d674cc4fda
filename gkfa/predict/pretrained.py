"""Paths of a model in its one-step form, as pre-training gives it."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.errors import InputError
from gkfa.model.model import Model


def graphs_of(model: Model, tracked: xr.Dataset | None, count: int, rng: np.random.Generator) -> Array:
    """Draws of the edges' weights (draw, target, source, shape), from the estimator or the model."""
    edges = model.edges
    if tracked is not None and len(model.link.coefficients) == 1:
        chance, weight = tracked.edge_probability.values.T, tracked.adjacency.values.T[..., None]
        # A weight is detectable at about four standard errors.
        spread = np.nan_to_num(tracked.detectable_weight.values.T[..., None]) / 4
        spread = spread if edges is None else np.minimum(spread, np.sqrt(edges.variance))
    elif edges is not None:
        chance, weight, spread = edges.probability, edges.mean, np.sqrt(edges.variance)
    else:
        raise InputError(
            "This model knows no graph. Give it one with `with_graph`, or use the model of a fit."
        )
    present = (rng.random((count, *chance.shape)) < chance) & ~np.eye(len(chance), dtype=bool)
    return present[..., None] * (weight + spread * rng.normal(size=(count, *weight.shape)))


def onward(
    model: Model, graphs: Array, x: Array, held: Array, production: Array, rng: np.random.Generator | None
) -> Array:
    """States (path, step, node, component) in working units, from `x` (path, node, component).

    `held` and `production` are (step, variable), in the user's units, with the known inputs last.
    Production is all that does not depend on the node itself. Without `rng` there is no noise.
    """
    count, size = len(x), x[0].size
    path, target, source = np.nonzero(graphs.any(-1))
    weights, out = graphs[path, target, source][..., None], np.empty((count, len(held), *x.shape[1:]))
    zero = model.to_working(np.zeros(x.shape[1:]))
    basal = model.own.each(zero[:, None])[:, 0] - zero
    variance = model.process_variance + (0 if model.own_truncation is None else model.own_truncation)
    for step in range(len(held)):
        made = np.zeros_like(x)
        np.add.at(
            made,
            (path, target),
            (model.link.every(x[path, source] - model.relative * x[path, target]) * weights).sum(1),
        )
        if model.input_gain is not None:
            made += (model.input_gain @ held[step, size:])[:, None]
        factor = production[step, :size].reshape(zero.shape)
        level = model.to_working(held[step, :size].reshape(zero.shape))
        x = model.own.each(x.swapaxes(0, 1)).swapaxes(0, 1) + factor * made + (factor - 1) * basal
        x = x if rng is None else x + np.sqrt(variance) * rng.normal(size=x.shape)
        out[:, step] = x = np.where(np.isnan(level), x.clip(-1e6, 1e6), level)
    return out


def in_units(model: Model, states: Array, rng: np.random.Generator) -> Array:
    """States and samples (2, path, step, variable), in the user's units; NaN if sensors see others."""
    samples = (
        states + np.sqrt(model.noise_variance) * rng.normal(size=states.shape)
        if model.measure is None
        else np.nan * states
    )
    both = np.array([states, samples])
    return model.from_working(both, np.zeros(both.shape))[0].reshape(*both.shape[:3], -1)
