"""The linear model that a plain Kalman filter works with."""

from dataclasses import replace

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.koopman.edmd import least_squares
from gkfa.model.dictionary import Dictionary, Expansion
from gkfa.model.model import Model

PROBES = 2000  # states at which a function is probed: its mean square is then known to about 3%


def typical_states(model: Model, count: int = PROBES) -> Array:
    """States (node, sample, component) like those at the start of an episode.

    Parameters
    ----------
    model : Model
    count : int
        Samples of each node.
    """
    nodes, width = model.shape
    noise = np.random.default_rng(0).standard_normal((nodes, count, width))
    states = model.start_mean[:, None] + np.sqrt(model.start_variance)[:, None] * noise
    return wrap(states) if model.circular else states


def typical_link_inputs(model: Model) -> Array:
    """What a link gets (sample, component) between random pairs of typical states."""
    states = typical_states(model, 2 + PROBES // model.shape[0]).reshape(-1, model.shape[1])
    inputs = states - model.relative * np.random.default_rng(1).permutation(states)
    return wrap(inputs) if model.circular else inputs


def linearised(model: Model) -> Model:
    """Each function as its best straight line over typical states. What that misses counts as truncation."""
    states = typical_states(model)
    line = Dictionary.build("polynomial", model.shape[1] + 1, states[0])

    def straighten(expansion: Expansion, x: Array, truncation: Array | None) -> tuple[Expansion, Array]:
        y = expansion.each(x)
        straight = Expansion(line, least_squares(line(x), y))
        return straight, ((straight.each(x) - y) ** 2).mean(1) + (0 if truncation is None else truncation)

    inputs = np.tile(typical_link_inputs(model), (len(model.link.coefficients), 1, 1))
    own, own_truncation = straighten(model.own, states, model.own_truncation)
    link, link_truncation = straighten(model.link, inputs, model.link_truncation)
    model = replace(model, own=own, own_truncation=own_truncation, link=link, link_truncation=link_truncation)
    if model.measure is None:
        return model
    measure, measure_truncation = straighten(model.measure, states, model.measure_truncation)
    return replace(model, measure=measure, measure_truncation=measure_truncation)


def mean_slopes(model: Model) -> Array:
    """(shape,): the slope of each link's best straight line, summed over the components."""
    inputs = typical_link_inputs(model)
    line = Dictionary.build("polynomial", model.shape[1] + 1, inputs)
    lines = least_squares(line(inputs)[None], model.link.every(inputs).swapaxes(0, 1))
    return lines[..., :-1].sum((1, 2))
