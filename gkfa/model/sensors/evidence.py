"""How well a law lets a node's readings be predicted from their own past.

Each law's levels are scored by an autoregression with Student's t errors. With the Jacobian, that is a
likelihood of the same readings under every law (Box and Cox 1964).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array
from gkfa.model.sensors.law import Law

FREEDOM = 4.0  # of the errors, as Lange, Little and Taylor (1989) advise against outliers
LOG_PEAK = np.log(3 / 8)  # the density of that t at 0
REWEIGHTINGS = 12
FEWEST = 12  # predicted samples; fewer bear out no law


class Candidate(NamedTuple):
    law: Law
    evidence: float  # the log likelihood ratio against a plain level


@dataclass(frozen=True, eq=False)
class Column:
    """One node's time series, without the rows where it is missing."""

    readings: Array  # (sample,)
    gap: Array  # (sample,): steps since its last reading; 0 at the first of an episode
    time: Array  # (sample,)

    @classmethod
    def of(cls, readings: Array, gap: Array, time: Array) -> "Column":
        seen = ~np.isnan(readings)
        going_on = np.diff(np.cumsum(gap == 0)[seen], prepend=-1) == 0
        return cls(readings[seen], np.diff(np.cumsum(gap)[seen], prepend=0) * going_on, time[seen])

    @cached_property
    def reach(self) -> float:
        """The longest gap, in steps, that is no skipped reading: half way from one usual gap to two."""
        return 1.5 * float(np.median(self.gap[self.gap > 0])) if self.gap.any() else 1.5

    @cached_property
    def follows(self) -> Array:
        """(sample,): true where the reading before is there, in the same episode."""
        return (self.gap > 0) & (self.gap <= self.reach)

    def predicted(self, order: int) -> Array:
        """The places of the samples that have `order` others right before them."""
        places = np.arange(len(self.gap))
        return places[places - np.maximum.accumulate(places * ~self.follows) >= order]

    @cached_property
    def plain(self) -> Array:
        """The log density of the samples `predicted(2)`, were they a plain level."""
        return log_density(*autoregression(self.readings, self.predicted(2), 2))


def autoregression(levels: Array, rows: Array, order: int) -> tuple[Array, float]:
    """The errors at `rows`, and their scale, by iteratively reweighted least squares."""
    _, error, scale = regression(levels, rows, order)
    return error, scale


def regression(levels: Array, rows: Array, order: int) -> tuple[Array, Array, float]:
    """The weights on the `order` last levels, latest first, and then `autoregression`'s results."""
    levels = levels - np.median(levels[rows])
    size = abs(levels[rows]).mean() + 1e-300
    past = np.c_[levels[rows[:, None] - np.arange(1, order + 1)] / size, np.ones(len(rows))]
    now = levels[rows] / size
    error = now - past[:, 0]
    least = 1e-2 * abs(error).mean() + 1e-12  # ties would otherwise take the scale to 0
    scale = max(float(np.median(abs(error))), least)
    for _ in range(REWEIGHTINGS):
        weight = (FREEDOM + 1) / (FREEDOM + (error / scale) ** 2)
        weighted = past.T * weight
        weights = np.linalg.lstsq(weighted @ past, weighted @ now, rcond=None)[0]
        error = now - past @ weights
        scale = max(float(np.sqrt(weight @ error**2 / weight.sum())), least)
    return weights[:-1], error * size, scale * size


def log_density(error: Array, scale: Array | float) -> Array:
    return LOG_PEAK - np.log(scale) - (FREEDOM + 1) / 2 * np.log1p((error / scale) ** 2 / FREEDOM)
