"""The kinds of network, what each expects of its graph, and which one a recording shows."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap
from gkfa.learn.links import Following, Links, Phases, Responses, nearest_difference


@dataclass(frozen=True)
class Kind:
    links: type[Links]
    temper: float = 1.0  # the power of the likelihood: below 1 where the model is known to be rough
    variety: float = 0.5  # an edge weight's standard deviation, over its mean
    hubs: float = 0.3  # the prior chance that sources differ much in how many targets they drive
    undriven: float = 1.0  # factor on the odds of a node that nothing drives
    silent: float = 0.0  # the share of a flat source's edges that the recording cannot show
    switches: bool = False  # the switch model gives a second opinion
    queue: bool = False  # a node seldom has two sources, or two targets, and never drives its own source


KINDS = {
    "genes": Kind(Responses, temper=0.9, variety=0.8, hubs=0.9, undriven=0.4, silent=0.7, switches=True),
    "traffic": Kind(Following, undriven=0.4, queue=True),
    "oscillators": Kind(Phases),
    "generic": Kind(Responses),
}
FEWEST_TRAFFIC_STEPS = 100


def likely_kinds(recording: xr.Dataset, among: Array) -> list[str]:
    """The recording's own `kind`, or else those that the values of the nodes `among` look like."""
    if recording.attrs.get("kind") in KINDS:
        return [str(recording.attrs["kind"])]
    values = recording.observation.values[..., among]
    if _wraps(values):
        return ["oscillators"]
    if np.nanmean(values) > 0 and _follows(values):
        return ["traffic"]
    return ["genes" if np.nanmin(values) >= 0 else "generic"] + ["traffic"] * _comparable(values)


def _comparable(values: Array) -> bool:
    """Nodes have about the same mean and spread, so that their differences may mean something."""
    rows = values.reshape(-1, values.shape[-1]).T
    rows = rows[(~np.isnan(rows)).sum(1) > 1]
    spread = np.nanstd(rows, 1)
    return bool(len(rows) > 1 and np.nanmean(rows, 1).std() < 0.5 * spread.mean() < 1.5 * spread.min())


def _wraps(values: Array) -> bool:
    """Angles fill one turn and no more, and their long steps are short ones across the cut."""
    if not 0.95 * 2 * np.pi < np.nanmax(values) - np.nanmin(values) < 2 * np.pi + 0.02:
        return False
    steps = np.diff(values, axis=1)
    across = steps[abs(steps) > np.pi]
    return bool(len(across) >= 2 and np.mean(abs(wrap(across)) < np.pi / 2) > 0.6)


def _follows(values: Array) -> bool:
    """Speeds are long series, well above zero, and each stays close to another in the same units."""
    rows = values.reshape(-1, values.shape[-1]).T
    rows = rows[(~np.isnan(rows)).sum(1) >= FEWEST_TRAFFIC_STEPS]
    if values.shape[1] < FEWEST_TRAFFIC_STEPS or len(rows) < 2 or np.nanmean(rows) < np.nanstd(rows):
        return False
    own = np.nanvar(rows, 1)
    alike = np.nanmean(rows, 1).var() < own.mean()
    return bool(alike and np.median(nearest_difference(rows) / own) < 0.7)
