"""Counts of rare events, and signals that are on or off. The equations run on these readings as they are."""

from dataclasses import dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.data.faults import LONE_GAP
from gkfa.model.sensors.law import Law, all_whole, never_negative, strays

FEW = 5  # events; the usual bound below which a Poisson count is far from Gaussian
FEWEST = 8  # readings; fewer may be whole, or two-valued, by chance


@dataclass(frozen=True)
class Discrete(Law):
    @property
    def discrete(self) -> bool:
        return True

    def state(self, mean: Array, variance: Array, reading: Array) -> tuple[Array, Array]:
        """A reading beyond the bounds shows that they no longer hold."""
        return mean.clip(np.fmin(self.low, reading), np.fmax(self.high, reading)), np.sqrt(variance)

    def impossible(self, readings: Array) -> Array:
        """True where a reading is so far out of bounds that it must be a code for a missing one."""
        step = 1.0 if self.whole else self.high - self.low
        return (readings <= self.low - step) | (readings > self.high + LONE_GAP * step)


@dataclass(frozen=True)
class Count(Discrete):
    """Whole numbers that are often near zero. Larger counts are as good as levels."""

    low: float = 0.0
    whole: bool = True

    name = "count"

    def describe(self) -> str:
        return "counts, whose bursts are events and not faults"


@dataclass(frozen=True)
class Switch(Discrete):
    """`low` when off, and `high` when on."""

    name = "switch"

    def onward(self, paths: Array, memory: Array) -> Array:
        """The highest paths are on, as many as keep the mean."""
        chance = (paths[0].mean(0) - self.low) / (self.high - self.low)
        rank = (paths[0].argsort(0).argsort(0) + 0.5) / len(paths[0])
        return np.array([np.where(rank > 1 - chance, self.high, self.low)] * 2)

    def admits(self, readings: Array) -> bool:
        return bool(((readings != self.low) & (readings != self.high)).sum() <= strays(len(readings)))

    def describe(self) -> str:
        return f"on or off ({self.high:g} or {self.low:g})"


def discrete(readings: Array) -> Discrete | None:
    """The switch or the count that these readings (sample,) are, if they are one."""
    values, counts = np.unique(readings, return_counts=True)
    if len(readings) < FEWEST or len(values) < 2:
        return None
    usual = np.lexsort((-abs(values - values[counts.argmax()]), -counts))[:2]
    switch, others = Switch(*np.sort(values[usual]).tolist()), np.delete(values, usual)
    counted = is_count(readings)
    third = counted and ((others > 0) & (others <= LONE_GAP * switch.high) & (others == others.round())).any()
    if switch.admits(readings) and len(others) <= counts[usual[1]] and not third:
        # Now and then a zero and otherwise 3 is a rare count; a switch returns to its other value.
        return Count() if counted and counts[usual[1]] == 1 and switch.high > 1 else switch
    return Count() if counted else None


def is_count(readings: Array) -> bool:
    """A tenth of the readings are few. The large ones come and go, where a setting would stay."""
    if not len(readings) or not (all_whole(readings) and never_negative(readings)):
        return False
    large = readings[1:] >= FEW
    return bool(np.quantile(readings, 0.1) < FEW and 2 * (np.diff(readings)[large] == 0).sum() <= large.sum())
