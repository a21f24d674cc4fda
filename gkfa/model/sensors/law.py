"""The plain law, a level plus noise, from which every other law departs.

A *reading* is a number as the user recorded it. A *level* is what the network's equations run on.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gkfa.arrays import Array

SLIGHT = 0.01  # of a node's standard deviation: a reading so little below zero is a zero, badly rounded
STRAY = 0.005  # the share of cells, and at least one, that may break a law without overturning it


@dataclass(frozen=True)
class Law:
    """The reading is the level. Its fields are plain numbers, which a saved model holds as JSON."""

    low: float = -np.inf  # the least that a reading can be
    high: float = np.inf
    whole: bool = False  # readings are whole numbers

    name: ClassVar[str] = "level"
    transforms: ClassVar[bool] = False  # levels differ from readings

    @property
    def discrete(self) -> bool:
        """Whether a lone jump is an event, and so no sensor's fault."""
        return False

    @property
    def unit(self) -> float:
        """The user's units in one of the level, for sizes such as the noise's."""
        return 1.0

    def level(self, reading: Array) -> Array:
        """The level of a node that rests, or is held, at this value."""
        return reading

    def reading(self, level: Array) -> Array:
        """The inverse of `level`."""
        return level

    def slope(self, level: Array) -> Array:
        """How far the present reading moves for one unit of the present level."""
        return np.full(np.shape(level), self.unit)

    def factor(self, production: Array) -> Array:
        """The factor on the level's production that scales the reading's by `production`."""
        return production

    def shown(self, value: Array) -> Array:
        """A value as the sensor would write it. Only an angle has several ways."""
        return value

    def state(self, mean: Array, variance: Array, reading: Array) -> tuple[Array, Array]:
        """The mean and standard deviation, as a reading, of a Gaussian belief about the level."""
        return mean, np.sqrt(variance)

    def onward(self, paths: Array, memory: Array) -> Array:
        """From simulated levels to readings, both (2, path, step): true states, and samples."""
        paths = self.reading(paths).clip(self.low, self.high)
        return np.array([paths[0], paths[1].round()]) if self.whole else paths

    def admits(self, readings: Array) -> bool:
        """Whether these readings (sample,) leave the law standing. A transform has a level for any."""
        if self.transforms:
            return True
        return (self.low < 0 or never_negative(readings)) and (not self.whole or all_whole(readings))

    def describe(self) -> str:
        """What the advice says of it, after "was read as"; nothing for a plain level."""
        return ""


@dataclass(frozen=True)
class Remembering(Law):
    """A law whose reading holds earlier levels too. What it needs of them is in an array, its memory."""

    transforms = True

    def start(self) -> Array:
        """The memory before an episode's first reading."""
        raise NotImplementedError

    def take(self, memory: Array, reading: float, gap: float) -> float:
        """The level that a reading shows, `gap` steps after the last row; NaN if it shows none."""
        raise NotImplementedError

    def tell(self, memory: Array, mean: float, variance: float) -> tuple[float, float]:
        """`state`, for the row that was last taken."""
        raise NotImplementedError

    def levels(self, readings: Array, gap: Array) -> Array:
        """`take` for each row. A gap of 0 starts an episode."""
        found, memory = np.empty(len(readings)), self.start()
        for row, (reading, steps) in enumerate(zip(readings.tolist(), gap.tolist(), strict=True)):
            memory = memory if steps else self.start()
            found[row] = self.take(memory, reading, steps)
        return found


def plain(readings: Array) -> Law:
    """A level, with the floor and the rounding that these readings (sample,) keep to."""
    if not len(readings):
        return Law()
    return Law(0.0 if never_negative(readings) else -np.inf, whole=all_whole(readings))


def strays(samples: int) -> int:
    return max(int(STRAY * samples), 1)


def never_negative(readings: Array) -> bool:
    """A series that ends below zero may be on its way there, so its last cell is no stray."""
    if not (readings < 0).any():
        return True
    below = readings < -SLIGHT * readings.std()
    return bool(below.sum() <= strays(len(readings)) and not below[-1] and np.median(readings) >= 0)


def all_whole(readings: Array) -> bool:
    broken = int((readings != readings.round()).sum())
    return broken <= strays(len(readings)) and 2 * broken < len(readings) or not broken
