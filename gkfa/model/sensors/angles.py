"""Angles, in any unit: a heading that stays near one direction, a rotation, and the phases of oscillators."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.model.sensors.evidence import FEWEST, Candidate, Column, autoregression, log_density
from gkfa.model.sensors.law import Law
from gkfa.model.sensors.totals import TOTAL, UNUSUAL, Accumulating

RADIANS = 2 * np.pi
ANGULAR = (RADIANS, 360.0, 400.0)  # turns that little else than an angle fills: radians, degrees and grads
TURNS = (*ANGULAR, 1.0, 24.0)  # and whole turns, and the hours of a day
ROUNDING = 0.004  # of a turn, by which readings may overshoot it: 6.3 for 2 pi
UNNAMED = 5.0  # the log odds against a turn that has to be read off the readings' range
BINS = 16  # of the histogram from which a level that jumps is drawn


@dataclass(frozen=True)
class Angle(Law):
    """Readings lie between `cut` and `cut + turn`."""

    turn: float = RADIANS
    cut: float = -np.pi

    name = "angle"
    transforms = True

    def shown(self, value: Array) -> Array:
        return (value - self.cut) % self.turn + self.cut

    def state(self, mean: Array, variance: Array, reading: Array) -> tuple[Array, Array]:
        """An angle that may be anywhere has the standard deviation of a uniform one."""
        return self.shown(self.reading(mean)), np.minimum(np.sqrt(variance) * self.unit, self.turn / 12**0.5)

    def onward(self, paths: Array, memory: Array) -> Array:
        """Each step's paths stay together, on the turn that puts their mean among the readings."""
        paths = self.reading(paths)
        return paths + self.shown(paths[0].mean(0)) - paths[0].mean(0)

    def describe(self) -> str:
        return f"an angle with {self.turn:.4g} to a turn"


@dataclass(frozen=True)
class Heading(Angle):
    """The level is the angle on the turn about its mean direction, so the cut is where it seldom points."""

    middle: float = 0.0

    def level(self, reading: Array) -> Array:
        return self.middle + wrap(reading - self.middle, self.turn)


@dataclass(frozen=True)
class Phase(Angle):
    """The level is in radians. All nodes are phases, and their equations go round with them."""

    @property
    def unit(self) -> float:
        return self.turn / RADIANS

    def level(self, reading: Array) -> Array:
        return reading / self.unit

    def reading(self, level: Array) -> Array:
        return level * self.unit

    def describe(self) -> str:
        return super().describe() * (self.turn != RADIANS)


@dataclass(frozen=True)
class Rotation(Accumulating, Angle):
    """An angle that goes round, among nodes that do not. The level is how far it turns in a step."""

    def added(self, change: float) -> float:
        return float(wrap(np.array(change), self.turn))

    def onward(self, paths: Array, memory: Array) -> Array:
        return super().onward(memory[TOTAL] + paths.cumsum(-1), memory)

    def describe(self) -> str:
        return f"{super().describe()} that goes round, so the fit ran on how far each step turns it"


class Trial(NamedTuple):
    """A column, read as an angle."""

    evidence: float
    error: Array  # (sample,): the size of each prediction's error, over its scale
    crossing: Array  # (sample,): true where the readings crossed the cut


def angle(column: Column) -> list[Candidate]:
    y, found = column.readings, []
    if len(column.predicted(2)) < FEWEST:
        return []
    for turn, cut in _turns(y):
        if not (abs(np.diff(y))[column.follows[1:]] > turn / 2).any():
            continue
        middle = np.angle(np.exp(1j * RADIANS * y / turn).mean()) * turn / RADIANS
        heading = Heading(turn=turn, cut=cut, middle=float(middle))
        rotation = Rotation(turn=turn, cut=cut, reach=column.reach, usual=cut, spread=turn**2 / 12)
        levels = heading.level(y)
        # One that seldom passes behind its mean direction has a level to return to.
        behind = (abs(np.diff(levels))[column.follows[1:]] > turn / 2).sum()
        staying, turning = _trial(column, turn, levels), _trial(column, turn, None)
        law, trial = (rotation, turning) if behind and turning[0] > staying[0] else (heading, staying)
        if _smooth([trial]):
            found.append(Candidate(law, trial.evidence - UNNAMED * (turn not in TURNS)))
    return sorted(found, key=lambda each: -each.evidence)[:1]


def radians(columns: list[Column]) -> Phase:
    """Phases in radians, on the turn that these readings lie on."""
    positive = all((column.readings >= -ROUNDING * RADIANS).all() for column in columns)
    return Phase(cut=0.0 if positive else -np.pi)


def phases(columns: list[Column]) -> Candidate:
    """The likeliest turn that all these nodes go round on; else radians, with no evidence."""
    every, best = np.concatenate([column.readings for column in columns]), Candidate(radians(columns), 0.0)
    spans = np.array([np.ptp(column.readings) for column in columns])
    for turn, cut in _turns(every):
        sectors = np.bincount(((every - cut) / turn * 8).astype(int).clip(0, 7), minlength=8)
        # Together they point most ways, and none stays within a small part of what the others cover.
        if (sectors > len(every) / 100).sum() < 6 or spans.min() < spans.max() / 4:
            continue
        trials = [_trial(each, turn, None) for each in columns if len(each.predicted(2)) >= FEWEST / 2]
        evidence = sum(trial.evidence for trial in trials) - UNNAMED * (turn not in TURNS)
        if evidence > best.evidence and _smooth(trials) and not any(_stays(each, turn) for each in columns):
            best = Candidate(Phase(turn=turn, cut=cut), evidence)
    return best


def _stays(column: Column, turn: float) -> bool:
    """Whether a node never crosses the cut, though its steps would have taken a free phase half round."""
    steps = np.diff(column.readings)[column.follows[1:]]
    episodes = (column.gap == 0).sum()
    return bool((abs(steps) < turn / 2).all() and steps @ steps / episodes > turn**2 / 4)


def _turns(readings: Array) -> list[tuple[float, float]]:
    """The turns that could hold these readings, each with its cut."""
    values, found = np.unique(readings), []
    if len(values) < FEWEST:  # a few settings, visited in turn, are no angle
        return []
    low, high = float(values[0]), float(values[-1])
    for turn in (each for each in TURNS if each / 2 < high - low <= each * (1 + ROUNDING)):
        slack = ROUNDING * turn
        cuts = [cut for cut in (0.0, -turn / 2) if cut - slack <= low and high <= cut + turn + slack]
        found += [(turn, cut) for cut in (cuts or [low] * (turn == RADIANS))[:1]]
    # The gap across the cut is about as wide as those beside it.
    ends = np.r_[np.diff(values[:6]), np.diff(values[-6:])]
    return found + [(high - low + float(ends.mean()), low)]


def _trial(column: Column, turn: float, levels: Array | None) -> Trial:
    """With these `levels`, or else with the turn of each step as the level."""
    rows, change = column.predicted(2), np.diff(column.readings, prepend=0)
    error, scale = (
        autoregression(wrap(change, turn), rows, 1) if levels is None else autoregression(levels, rows, 2)
    )
    crossing = abs(change[rows]) > turn / 2
    if not crossing.any():
        return Trial(0.0, abs(error) / scale, crossing)
    plain = (
        column.plain.sum()
        if turn in ANGULAR
        else max(_with_jumps(column, density) for density in (column.plain, _as_share(column)))
    )
    evidence = float(log_density(error, scale).sum() - plain)
    return Trial(evidence, abs(error) / scale, crossing)


def _with_jumps(column: Column, density: Array) -> float:
    """The log likelihood of a level with this log density, but which now and then jumps anywhere."""
    y = column.readings[column.predicted(2)]
    edges = np.unique(np.quantile(y, np.linspace(0, 1, BINS + 1)))
    if len(edges) < 2:
        return np.inf
    place = np.searchsorted(edges[1:-1], y, "right")
    anywhere = np.log(np.bincount(place)[place] / len(y) / np.diff(edges)[place])
    shares = np.geomspace(1 / len(y), 0.99, 12)[:, None]
    return float(np.logaddexp(np.log(shares) + anywhere, np.log1p(-shares) + density).sum(1).max())


def _as_share(column: Column) -> Array:
    """The log density of a share or a probability, which lingers near its ends: a level in log odds."""
    y, rows = column.readings, column.predicted(2)
    share = ((y - y.min()) / np.ptp(y)).clip(ROUNDING / 4, 1 - ROUNDING / 4)
    jacobian = -np.log(share * (1 - share) * np.ptp(y))[rows]
    return log_density(*autoregression(np.log(share / (1 - share)), rows, 2)) + jacobian


def _smooth(trials: list[Trial]) -> bool:
    """An angle crosses its cut as it passes any other point. A reset or a switch still shows a jolt."""
    error, crossing = (np.concatenate([trial[part] for trial in trials]) for part in (1, 2))
    return bool(crossing.any() and np.median(error[crossing]) <= UNUSUAL * np.median(error))
