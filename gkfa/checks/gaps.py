"""No NaN leaves the package unexplained."""

import numpy as np
import xarray as xr

from gkfa.errors import NumericalError
from gkfa.words import listing

# Without these there is no answer.
ESSENTIAL = (
    "state",
    "state_std",
    "smoothed_state",
    "smoothed_state_std",
    "edge_probability",
    "adjacency",
    "forecast",
    "forecast_std",
    "level",
    "level_std",
)
_PADDING = "The episode has no sample at this place."
_NOT_CHECKED = "The network has too many states for this check, or no dynamics were learned."
_NO_SOURCE = "The target was not fitted, or none of its sources moved."
_NO_ADMM = "ADMM had no part in this answer, or nothing to converge to."
REASONS = {
    "observation": "Nothing was recorded here.",
    "position": "Nothing was recorded here.",
    "edge_lag": "The pair was not fitted, so it has no delay.",
    "detectable_weight": "The pair was not among its target's likeliest, or the recording cannot show it.",
    "time_constant": "The node was not fitted, or does not relax to a level of its own.",
    "surprise": "No sample of the node was predicted.",
    "period": "The mode is gone before it swings back.",
    "excitation": _NO_SOURCE,
    "irrepresentability": _NO_SOURCE,
    "spectral_bound": f"{_NOT_CHECKED} Or the model does not know its own error.",
    **dict.fromkeys(("stability", "spectral_radius", "observability"), _NOT_CHECKED),
    **dict.fromkeys(("sample_std", "sample_quantile"), "The sensors do not measure the states themselves."),
    **dict.fromkeys(("admm_gap", "subgradient_gap", "admm_rate"), _NO_ADMM),
}


def explained(result: xr.Dataset) -> xr.Dataset:
    """Give each variable that holds NaN the attribute `nan_means`.

    A NaN with no reason is a fault of ours. In an essential variable it is raised. In any other the rest of
    the answer is still of use, so the advice names it.
    """
    result, broken = result.copy(), []
    padding = result.sample_time.isnull() if "sample_time" in result.coords else None
    for name, variable in result.data_vars.items():
        if variable.dtype.kind != "f" or np.isfinite(variable.values).all():
            continue
        lost = variable.isnull() | (abs(variable) == np.inf) & (name in ESSENTIAL)
        if not lost.any():
            continue
        if name in REASONS:
            reason = REASONS[str(name)]
        elif padding is not None and set(padding.dims) <= set(lost.dims) and not (lost & ~padding).any():
            reason = _PADDING
        elif name in ESSENTIAL:
            raise NumericalError(f"`{name}` is not finite")
        elif "nan_means" in variable.attrs:  # an earlier call has named it
            continue
        else:
            reason = "The computation broke down."
            broken.append(f"`{name}`")
        result[name] = variable.assign_attrs(nan_means=reason)
    if broken:
        fault = f"The computation of {listing(broken)} broke down. Please report this fault in gkfa."
        result.attrs["advice"] = f"{result.attrs.get('advice', '')} {fault}".strip()
    return result
