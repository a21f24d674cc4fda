"""One result as the explorer shows it."""

import math
from typing import Any

import xarray as xr

import gkfa
from gkfa.arrays import Array
from gkfa_flows.report.details import VALUES, details_of
from gkfa_flows.report.network import MOST_EDGES, network_of
from gkfa_flows.report.page import View

FEWEST_EDGES = 300  # that a view keeps, however many share its page


def fitted_model(run: xr.Dataset) -> gkfa.Model | None:
    """The result's model, if it has a posterior. Those of the first release and of `pretrain` have none."""
    model = gkfa.Model.load(run) if "model" in run else None
    return model if model is not None and model.posterior is not None else None


def turn_of(run: xr.Dataset, model: gkfa.Model | None = None) -> float:
    """A whole turn in the states' units, if they are phases; else 0."""
    if model is None or model.posterior is None:
        return 2 * math.pi * (run.attrs.get("kind") == "oscillators" or bool(run.attrs.get("circular")))
    return 2 * math.pi * model.circular * float(model.posterior.sensors.unit[~model.posterior.inputs][0])


def view_of(
    run: xr.Dataset, model: gkfa.Model | None, share: float = 1.0, places: dict[str, Array] | None = None
) -> View:
    """It takes this `share` of a page's room and time. With a `model`, it has evidence and predictions."""
    network, values = network_of(run, places, max(int(share * MOST_EDGES), FEWEST_EDGES)), int(share * VALUES)
    details: dict[str, Any] = details_of(run, network, values, turn_of(run, model))
    if model is not None:
        from gkfa_flows.report.predictions import add_predictions  # loads numba

        add_predictions(details, run, network, model, values, share)
    return View(network, details)
