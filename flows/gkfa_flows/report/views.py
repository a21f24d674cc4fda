"""One result as the explorer shows it."""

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


def is_circular(run: xr.Dataset) -> bool:
    return run.attrs.get("kind") == "oscillators" or bool(run.attrs.get("circular"))


def view_of(
    run: xr.Dataset, model: gkfa.Model | None, share: float = 1.0, places: dict[str, Array] | None = None
) -> View:
    """It takes this `share` of a page's room and time. With a `model`, it has evidence and predictions."""
    network, values = network_of(run, places, max(int(share * MOST_EDGES), FEWEST_EDGES)), int(share * VALUES)
    details: dict[str, Any] = details_of(run, network, values, model.circular if model else is_circular(run))
    if model is not None:
        from gkfa_flows.report.predictions import add_predictions  # loads numba

        add_predictions(details, run, network, model, values, share)
    return View(network, details)
