"""`steady_state`: the levels at which the network comes to rest."""

import os
from typing import Any

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa.checks.gaps import explained
from gkfa.computing import computing
from gkfa.data.history import variable_names
from gkfa.errors import InputError
from gkfa.model.model import Model
from gkfa.model.posterior import Posterior
from gkfa.model.sensors.sensors import Sensors
from gkfa.predict import pretrained, simulation
from gkfa.predict.plans import Plan
from gkfa.predict.ranges import is_outside, with_range
from gkfa.words import listing

MOVING = 0.1  # standard deviations: a node that still moves by more has not settled
GRAPHS = 64  # draws of a pre-trained model's graph


@computing()
def steady_state(model: "Model | str | os.PathLike[str] | xr.Dataset", do: Any = None) -> xr.Dataset:
    """The levels at which the network rests, left alone or under an intervention.

    Parameters
    ----------
    model : Model, path or result
    do : str or mapping, optional
        An intervention, such as "G1*0; G7=2.5", or a level for each node that is held.

    Returns
    -------
    xarray.Dataset
        Over node, in the recording's units: `level`, its standard deviation over the posterior `level_std`,
        that of a new sample `sample_std`, and `outside_range`. `settled` is the chance that the network comes
        to rest. Where it does not, `level` is a mean over time, and the attribute `advice` says so.
    """
    model = Model.load(model)
    posterior, (count, width) = model.posterior, model.shape
    nodes = posterior.nodes if posterior else model.nodes or [str(index) for index in range(count)]
    components = posterior.components if posterior else [str(index) for index in range(width)] * (width > 1)
    names = variable_names(nodes, components) + ([] if posterior else model.inputs)
    sensors = posterior.sensors if posterior else model.sensors or Sensors.plain(names, model.circular)
    plan = Plan.of(do, names, 1, 1)
    plan.check(model.relative and width == 1)
    held, production = sensors.level(plan.held[0, 0]), sensors.factor(plan.production[0, 0])
    level, variance, noise, restless = (
        _of_posterior(posterior, held, production) if posterior else _of_one_step(model, held, production)
    )
    own = np.arange(len(level))
    sensors, outside = sensors.among(own), is_outside(posterior, level)
    variance, noise = np.array([variance, noise]) * sensors.size(level) ** 2
    level = sensors.shown(sensors.resting(level, ~np.isnan(held[own])))
    axes, shape = ("node", "component")[: 1 + (width > 1)], (len(nodes), width)[: 1 + (width > 1)]
    variables = {"level": level, "level_std": np.sqrt(variance), "sample_std": np.sqrt(variance + noise)}
    result = xr.Dataset(
        {name: (axes, each.reshape(shape)) for name, each in variables.items()},
        {"node": np.array(nodes, object)},
    )
    result = result.assign(settled=1 - restless.any(1).mean()).assign_coords(
        {"component": components} if components else {}
    )
    if result.settled < 0.5:
        moving = np.array(nodes)[
            (restless.mean(0) >= min(0.5, restless.mean(0).max())).reshape(len(nodes), -1).any(1)
        ]
        result.attrs["advice"] = (
            f"The network does not settle, with probability {1 - float(result.settled):.2f}: "
            "there is no rest for "
            f"{listing(moving)}. `level` is a mean over time; use `forecast` to see the course."
        )
    return explained(with_range(result, "level", outside))


def _of_posterior(posterior: Posterior, held: Array, production: Array) -> tuple[Array, ...]:
    """The mean level, its variance and a sample's noise, each (node,), and what keeps moving (draw, node)."""
    draws, scale = posterior.draws, posterior.scale
    levels, moving = simulation.at_rest(
        posterior, (held - posterior.centre) / scale, production, np.arange(len(draws.rate))
    )
    # A node that nothing pulls back wanders, at most as far as it did in the recording.
    wander = np.minimum(draws.process / -np.expm1(-2 * draws.rate), 1) * np.isnan(held)
    noise = (draws.sensor + wander) * posterior.level_factors(levels) + moving**2 / 8  # as of a sine
    noise[:, posterior.sensors.discrete & np.isnan(held)] = 1  # these scatter as they did in the recording
    return (
        levels.mean(0) * scale + posterior.centre,
        levels.var(0, ddof=1) * scale**2,
        noise.mean(0) * scale**2,
        moving > MOVING,
    )


def _of_one_step(model: Model, held: Array, production: Array) -> tuple[Array, ...]:
    if np.isnan(held[model.start_mean.size :]).any():
        raise InputError(f"Give each known input a level in `do`: {', '.join(model.inputs)}.")
    rng, steps = np.random.default_rng(0), simulation.BLOCK * simulation.MOST_BLOCKS // 2
    graphs, start = pretrained.graphs_of(model, None, GRAPHS, rng), np.tile(model.start_mean, (GRAPHS, 1, 1))
    plan = np.tile(held, (steps, 1)), np.tile(production, (steps, 1))
    calm, noisy = (
        pretrained.onward(model, graphs, start, *plan, each)[:, steps // 2 :] for each in (None, rng)
    )
    restless = (np.ptp(calm, axis=1) > MOVING * np.sqrt(model.start_variance)).reshape(GRAPHS, -1)
    levels = pretrained.in_units(model, calm, rng)[0].mean(1)
    return levels.mean(0), levels.var(0), pretrained.in_units(model, noisy, rng)[1].var(1).mean(0), restless
