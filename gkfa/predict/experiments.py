"""`suggest`: the interventions that would settle the most doubt about the edges.

An experiment moves some sources, by as much as the posterior's draws say. If an edge from one of them exists,
its target moves too; that move, against the target's noise, sets how much of the edge's entropy goes.
Experiments are chosen one at a time, each for what it adds to the earlier ones (Krause and Guestrin 2005).
"""

import os
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import entr

from gkfa.arrays import Array
from gkfa.computing import computing
from gkfa.data import interventions
from gkfa.data.recording import intervention_column
from gkfa.errors import InputError
from gkfa.model.model import Model
from gkfa.model.posterior import Posterior
from gkfa.model.sensors.angles import Angle
from gkfa.model.sensors.discrete import Switch
from gkfa.predict import simulation

SIMULATED = 6  # draws, under which each candidate is tried
MOST_SIMULATED = 300  # nodes; in a larger network only the nodes that an experiment touches count as moved
USUAL_SLOPE = 0.5  # of an edge, in standard deviations, where the fit found none to go by
LISTED = 8  # edges that are named for each experiment


@computing()
def suggest(
    model: "Model | str | os.PathLike[str] | xr.Dataset",
    count: int = 3,
    candidates: Iterable[str] | None = None,
) -> xr.Dataset:
    """Choose the experiments that would settle the most doubt, as a set that asks no question twice.

    Parameters
    ----------
    model : Model, path or result
        That of a fit.
    count : int
        How many to choose.
    candidates : texts, optional
        The interventions that are possible, such as "G1*0"; a node's bare name stands for its default one.
        By default each node that may drive others is knocked out, or, if its levels are not all positive,
        held far from its mean.

    Returns
    -------
    xarray.Dataset
        Over `rank`, best first: `intervention`; `information`, the bits of doubt that it should remove after
        those before it; and `settles`, the edges that it should settle, as text. `edge_information`
        (rank, source, target) splits the bits among the edges.
    """
    posterior = Model.load(model).posterior
    if posterior is None:
        raise InputError(
            "`suggest` needs the doubt that a fit keeps. Give the result of `fit` from this release."
        )
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"`count` must be a whole number, at least 1; it is {count!r}.")
    actions = _candidates(posterior, candidates)
    texts = list(actions)
    held, production = interventions.as_arrays(list(actions.values()), len(posterior.names))
    held, production = posterior.working(held), posterior.sensors.factor(production)
    moves = _moves(posterior, held, production)[:, posterior.sources]
    free = np.isnan(held) & (production != 0)

    chance, sharpness = posterior.probability, _sharpness(posterior)
    doubt = (entr(chance) + entr(1 - chance)) / np.log(2)  # (target, source)

    def gain(candidate: int) -> tuple[Array, Array]:
        """The sources that it moves, and the bits (target, those) that it removes."""
        moved = np.flatnonzero(moves[candidate] > 1e-3 * moves[candidate].max())
        # Sources that move together are confused, so each gets its share of the credit.
        told = np.outer(sharpness * free[candidate], moves[candidate, moved] ** 2 / moves[candidate].sum())
        # 1 - the Bhattacharyya coefficient of two normals.
        return moved, doubt[:, moved] * -np.expm1(-told / 8)

    chosen: list[int] = []
    bits = np.zeros((min(count, len(texts)), *doubt.shape), np.float32)
    for found in bits:
        chosen.append(
            max(
                (each for each in range(len(texts)) if each not in chosen),
                key=lambda each: gain(each)[1].sum(),
            )
        )
        moved, removed = gain(chosen[-1])
        found[:, moved] = removed
        doubt = np.maximum(doubt - found, 0)
    names = np.array(posterior.names, object)
    sources = names[posterior.sources]

    def settles(found: Array) -> str:
        best = np.unravel_index(np.argsort(-found, None)[:LISTED], found.shape)
        return ", ".join(
            f"{sources[s]} -> {names[t]}"
            for t, s in zip(*best, strict=True)
            if found[t, s] > 0.1 * found.max()
        )

    return xr.Dataset(
        {
            "intervention": ("rank", np.array([texts[each] for each in chosen], object)),
            "information": ("rank", bits.sum((1, 2), dtype=float), {"units": "bits"}),
            "settles": ("rank", np.array([settles(found) for found in bits], object)),
            "edge_information": (("rank", "source", "target"), bits.swapaxes(1, 2)),
        },
        {"rank": np.arange(1, len(chosen) + 1), "source": sources, "target": names},
    )


def default_intervention(posterior: Posterior, node: int) -> str:
    """A knockout, or a level two standard deviations from the mean; for a switch, its rarer value."""
    name, values, law = posterior.names[node], posterior.levels.values[:, node], posterior.sensors.laws[node]
    level = posterior.centre[node] + 2 * posterior.scale[node] * (-1 if posterior.relative else 1)
    if isinstance(law, Switch):
        return f"{name}={law.high if 2 * posterior.centre[node] < law.low + law.high else law.low:g}"
    produced = not posterior.relative and not posterior.inputs[node] and posterior.width == 1
    if produced and not isinstance(law, Angle) and (law.low >= 0 or np.fmin.reduce(values) >= 0):
        return f"{name}*0"
    return f"{name}={law.reading(level):.4g}"


def _candidates(posterior: Posterior, given: Any) -> dict[str, interventions.Intervention]:
    if given is None:
        given = [posterior.names[node] for node in posterior.sources if posterior.learned[node]]
    if isinstance(given, pd.DataFrame):
        given = given[intervention_column(given) or given.columns[0]]
    texts = [interventions.as_text(text) for text in ([given] if isinstance(given, str) else given)]
    if not any(texts):
        raise InputError('`candidates` is empty. List interventions, such as "G1*0".')
    places, actions = {name: index for index, name in enumerate(posterior.names)}, {}
    for row, text in ((row, text) for row, text in enumerate(texts, 1) if text):
        text = default_intervention(posterior, places[text]) if text in places else text
        action = actions[text] = interventions.parse(text, places, f"Row {row} of the candidates")
        if action.unknown or (posterior.relative and action.production):
            raise InputError(
                f"Row {row} of the candidates: nothing can be predicted of {text!r} here. "
                "Hold a node, with NODE=LEVEL."
            )
    return actions


def _moves(posterior: Posterior, held: Array, production: Array) -> Array:
    """(candidate, node): the mean square of each node's move, in its standard deviations."""
    direct = np.where(np.isnan(held), (production - 1) * posterior.draws.zero, held) ** 2
    if posterior.relative or len(posterior.names) > MOST_SIMULATED:
        return direct + 1e-30
    among = np.linspace(0, len(posterior.draws.rate) - 1, SIMULATED).astype(int)
    rest = simulation.at_rest(posterior, np.nan * held[0], np.ones(held.shape[1]), among)[0]
    levels = [
        simulation.at_rest(posterior, *each, among, rest)[0] for each in zip(held, production, strict=True)
    ]
    return np.minimum((np.array(levels) - rest) ** 2, 25).mean(1) + 1e-30  # responses saturate


def _sharpness(posterior: Posterior) -> Array:
    """(target,): the squared score of a usual edge, when its source moves by one standard deviation."""
    draws, sure = posterior.draws, posterior.probability > 0.5
    rate = draws.rate.mean(0)
    lasting = np.maximum(-np.expm1(-rate), 0.05)  # a node that never rests is watched for twenty steps
    slope = np.median(abs(posterior.step_weight / lasting[:, None])[sure]) if sure.any() else USUAL_SLOPE
    return slope**2 / (draws.sensor.mean(0) + draws.process.mean(0) / (2 * lasting))
