"""A posterior as a labelled dataset, in the user's units."""

import json

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa.checks import with_advice
from gkfa.data.recording import AXES
from gkfa.learn.constraints import select
from gkfa.learn.posterior import Posterior
from gkfa.learn.series import Series
from gkfa.model.model import Model

PAIR = ("source", "target")
NOISELESS = 0.01  # measurement over process variance


def to_dataset(
    recording: xr.Dataset,
    series: Series,
    posterior: Posterior,
    model: Model,
    checks: xr.Dataset,
    kind: str,
    fdr: float | None,
) -> xr.Dataset:
    sampled = ~np.isnan(recording.sample_time.values)
    centre, scale = series.centre[:, None], series.scale[:, None]

    def unfolded(values: Array) -> tuple[tuple[str, ...], Array]:
        out = np.full(recording.observation.shape, np.nan)
        out[sampled] = values.T
        return AXES[:3], out

    result = recording.merge(checks, combine_attrs="override")
    for name, (mean, variance) in {"state": posterior.filtered, "smoothed_state": posterior.smoothed}.items():
        mean = mean * scale + centre
        if model.circular:  # angles go back on the turn that the user's lie on
            angles = np.isin(recording.node.values.astype(str), model.nodes)
            middle = np.pi * bool(recording.observation[..., angles].min() >= 0)
            mean[angles] = wrap(mean[angles] - middle) + middle
        result[name] = unfolded(mean)
        result[f"{name}_std"] = unfolded(np.sqrt(variance) * scale)

    probability = posterior.probability.T
    per_time = 1 / series.interval if posterior.relative else 1.0
    unit = (
        "per unit of time"
        if posterior.relative
        else "standard deviations of the target for one of the source"
    )
    result["edge_probability"] = PAIR, probability
    result["edge_selected"] = PAIR, select(probability, fdr)
    result["adjacency"] = PAIR, probability * posterior.slope.T * per_time, {"units": unit}
    response = (posterior.response * (scale * per_time).astype(np.float32)[..., None]).transpose(1, 0, 2)
    meaning = "rate of change of the target" if posterior.relative else "shift of the target's resting level"
    result["response"] = (*PAIR, "response_point"), response, {"long_name": f"{meaning}, given the edge"}
    result["response_input"] = (
        ("source", "response_point"),
        posterior.grid * scale + (0 if posterior.relative else centre),
        {"long_name": "source minus target" if posterior.relative else "level of the source"},
    )
    result["process_std"] = "node", np.exp(posterior.noise[:, 1] / 2) * series.scale
    result["noise_std"] = "node", np.exp(posterior.noise[:, 2] / 2) * series.scale
    result["model"] = model.to_variable()
    names = recording.node.values
    names = names.astype(object) if names.dtype.kind in "US" else names
    result = result.assign_coords(node=names, source=names, target=names)
    result.attrs |= {"kind": kind, "method": "gkfa", "settings": json.dumps(posterior.settings)}
    result.attrs.pop("perturbed_until", None)
    if posterior.settings["perturbed_until"] is not None:
        result.attrs["perturbed_until"] = posterior.settings["perturbed_until"]
    if fdr is not None:
        result.attrs["fdr"] = float(fdr)
    return with_caveat(with_advice(result), model)


def with_caveat(result: xr.Dataset, model: Model) -> xr.Dataset:
    """Smoothing before the fit hides the sensors' error, and leaves a bound that looks too good."""
    if np.median(model.noise_variance) > NOISELESS * np.median(model.process_variance):
        return result
    caveat = (
        " The samples show almost no noise, as if already smoothed. The states just repeat them, and the "
        "bound leaves out any error that smoothing has hidden."
    )
    return result.assign_attrs(advice=result.attrs["advice"] + caveat)
