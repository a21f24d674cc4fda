"""Which kind of network a recording shows."""

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap

KINDS = ("genes", "traffic", "oscillators", "generic")


def choose_kind(recording: xr.Dataset, among: Array) -> str:
    """The recording's own `kind`, or else what the values of the nodes `among` look like."""
    if recording.attrs.get("kind") in KINDS:
        return str(recording.attrs["kind"])
    values = recording.observation.values[..., among]
    if _wraps(values):
        return "oscillators"
    return "genes" if np.nanmin(values) >= 0 else "generic"


def _wraps(values: Array) -> bool:
    """Angles fill one turn and no more, and their long steps are short ones across the cut."""
    if not 0.95 * 2 * np.pi < np.nanmax(values) - np.nanmin(values) < 2 * np.pi + 0.02:
        return False
    steps = np.diff(values, axis=1)
    across = steps[abs(steps) > np.pi]
    return bool(len(across) >= 2 and np.mean(abs(wrap(across)) < np.pi / 2) > 0.6)
