"""A history in working units, on the grid of its clock, with its episodes end to end."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.data import clock
from gkfa.data.history import RESTING, History

FEWEST_SAMPLES = 4  # a node with fewer is left out of the graph's evidence
NOMINAL_SPAN = 20.0  # steps; resting levels alone have no time scale, and any serves
# Each node in its own standard deviations; all in common ones, since they are compared; or in radians.
Units = Literal["own", "shared", "angle"]


@dataclass(frozen=True, eq=False)
class Series:
    """Here a node is a scalar: each component of a vector state counts as one."""

    values: Array  # (node, row): (value - centre) / scale, NaN where missing; angles are unwrapped
    centre: Array  # (node,)
    scale: Array  # (node,)
    seen: Array  # (node,): true where samples are enough, and vary enough, to learn from
    gap: Array  # (row,): steps since the row before; 0 at an episode's start, and at a resting level
    resting: Array  # (row,): true for a resting level
    time: Array  # (row,), in the user's units
    interval: float  # the time that one step takes
    place: Array  # the row of each of the history's rows; the others stand for skipped samples
    sensor: Array  # (node, row): the factor on each sample's noise variance
    held: Array  # (node, row): the level at which a node was held, or NaN
    production: Array  # (node, row): the factor on its production, since the row before
    unknown: Array  # (row,): true if something unknown was perturbed, since the row before
    level: Any = 0.0  # (node, row): each episode's own, which was taken off the values

    @classmethod
    def build(cls, history: History, names: list[str], units: Units, inputs: Array) -> "Series":
        """`names` and `inputs`, true for a known input, are (node,)."""
        interval = history.interval
        gap, place = clock.bridged(history.steps(interval))
        latest = np.searchsorted(place, np.arange(len(gap)), "right") - 1  # the history's row at or before
        before = latest[np.arange(len(gap)) - (gap > 0)]
        values, sensor = np.full((len(names), len(gap)), np.nan), np.ones((len(names), len(gap)))
        # A value below its limit of detection is taken to lie evenly between 0 and that limit.
        values[:, place] = np.where(history.replicates > 0, history.values, history.values / 2).T
        sensor[:, place] = 1 / np.where(history.replicates > 0, history.replicates, 0.5).T
        held, production, unknown = history.actions(names)

        count = (~np.isnan(values)).sum(1)
        centre, scale = np.zeros((2, len(values)))
        centre[count > 0] = np.nanmean(values[count > 0], 1)
        scale[count > 0] = np.nanstd(values[count > 0], 1)
        constant = (count >= FEWEST_SAMPLES) & (scale <= 1e-14 * abs(centre))
        seen = (count >= FEWEST_SAMPLES) & ~constant
        pool = seen & ~inputs
        borrowed = ~inputs if units == "shared" else ~seen & ~constant
        spread = np.sqrt(np.mean(scale[pool] ** 2) + centre[pool].var())
        centre[borrowed], scale[borrowed] = centre[pool].mean(), spread
        scale[constant & ~borrowed] = np.maximum(1e-6 * abs(centre[constant & ~borrowed]), 1e-12)
        if units == "angle":
            values[~inputs] = [_unwrapped(angles, gap) for angles in values[~inputs]]
            centre[~inputs], scale[~inputs] = 0, 1
        steps = np.cumsum(gap)
        return cls(
            (values - centre[:, None]) / scale[:, None],
            centre,
            scale,
            seen,
            gap,
            history.episode[latest] == RESTING,
            history.time[latest] + (steps - steps[place[latest]]) * interval,
            interval,
            place,
            sensor,
            ((held[latest] - centre) / scale).T,
            production[before].T,
            unknown[before],
        )

    @cached_property
    def starts(self) -> Array:
        """The first row of each episode. Resting levels are no episodes."""
        return np.flatnonzero((self.gap == 0) & ~self.resting)

    @cached_property
    def first(self) -> Array:
        """(row,): the row at which each row's episode began."""
        return np.maximum.accumulate(np.where(self.gap == 0, np.arange(len(self.gap)), 0))

    @cached_property
    def elapsed(self) -> Array:
        """(row,): steps since the episode began."""
        steps = np.cumsum(self.gap)
        return steps - steps[self.first]

    @cached_property
    def origin(self) -> float:
        """The earliest time."""
        return float(self.time[self.starts].min()) if len(self.starts) else 0.0

    @cached_property
    def clock(self) -> Array:
        """(row,): steps since the earliest time."""
        return np.where(self.resting, 0, (self.time[self.first] - self.origin) / self.interval + self.elapsed)

    @cached_property
    def span(self) -> float:
        """The mean length of an episode, in steps."""
        return max(float(self.gap.sum() / len(self.starts)), 1.0) if self.gap.any() else NOMINAL_SPAN

    @cached_property
    def zero(self) -> Array:
        """(node,): add this to a value to count it from the user's zero."""
        return self.centre / self.scale

    @cached_property
    def filled(self) -> Array:
        """The values, with straight lines across their gaps."""
        out = np.where(np.isnan(self.held), self.values, self.held)
        for rows in self.episode_rows() if np.isnan(out).any() else ():
            for node in np.flatnonzero(np.isnan(out[:, rows]).any(1)):
                y, steps = out[node, rows], self.elapsed[rows]
                out[node, rows] = np.interp(steps, steps[y == y], y[y == y]) if (y == y).any() else 0
        return out

    @cached_property
    def walk(self) -> Array:
        """(2, node): process and measurement variances, were each node a random walk seen in white noise."""
        found = np.empty((2, len(self.values)))
        for node, y in enumerate(self.values):
            step = np.diff(y[y == y])
            timed = step[np.diff(self.first[y == y]) == 0]
            if len(timed) > 2:
                step = timed - timed.mean()
                total, swing = max(np.mean(step**2), 1e-6), -np.mean(step[1:] * step[:-1])
            else:  # most experiments leave most nodes where they were, so the median step is noise
                total = max(np.median(step**2) / 0.455, 1e-3) if len(step) > 2 else 2 / 3
                swing = total / 3
            noise = np.clip(swing, 0.01 * total, 0.45 * total)
            found[:, node] = total - 2 * noise, noise
        return found

    @cached_property
    def roughness(self) -> Array:
        """(node,): the usual step from one sample to the next, a yardstick that drives stretch but little."""
        return np.sqrt(self.walk[0] + 2 * self.walk[1])

    @cached_property
    def pace(self) -> float:
        """How far a usual node truly moves in a step, from its change over four steps beyond that in one."""
        near, far = (np.mean((self.filled - self.filled[:, self.earlier(lag)]) ** 2, 1) for lag in (1, 4))
        return max(float(np.sqrt(np.median((far - near)[self.seen].clip(0)) / 15)), 1 / self.span)

    @property
    def levelled(self) -> bool:
        return bool(np.ndim(self.level))

    def within_episodes(self, nodes: Array) -> "Series":
        """With these `nodes` (a mask) counted from each episode's mean, and in their spread about it."""
        level = np.zeros(self.values.shape)
        for rows in (rows for rows in self.episode_rows() if not self.resting[rows[0]]):
            own = self.values[:, rows]
            level[:, rows] = (nodes * np.nansum(own, 1) / np.isfinite(own).sum(1).clip(1))[:, None]
        left = self.values - level
        spread = np.sqrt(np.nansum(left**2, 1) / np.isfinite(left).sum(1).clip(1))
        seen = self.seen & (spread > 1e-9)
        by = np.where(seen, spread, 1)[:, None]
        return replace(self, values=left / by, scale=self.scale * by[:, 0], seen=seen, level=level / by)

    def forgetting(self, since: Array) -> "Series":
        """Before its latest `since` (node,) samples, a node counts as held: it only drives."""
        timed = self.place[~self.resting[self.place]]
        first = timed[np.maximum(len(timed) - since, 0).astype(int)] if len(timed) else 0 * since
        return replace(self, held=np.where(np.arange(len(self.gap)) < first[:, None], self.filled, self.held))

    def earlier(self, lag: int) -> Array:
        """(row,): the row before, and for a longer lag the row `lag - 1` steps before that.

        An episode's first row stands for all that came before it.
        """
        if lag not in self._earlier:
            rows = np.arange(len(self.gap)) - (self.gap > 0) * (lag > 0)
            if lag > 1:
                steps = np.cumsum(self.gap)
                rows = np.minimum(np.searchsorted(steps, steps[rows] - (lag - 1.5), "right") - 1, rows)
            self._earlier[lag] = np.maximum(rows, self.first)
        return self._earlier[lag]

    @cached_property
    def _earlier(self) -> dict[int, Array]:
        return {}

    def episode_rows(self) -> list[Array]:
        return np.split(np.arange(len(self.gap)), np.flatnonzero(self.gap == 0)[1:])


def _unwrapped(angles: Array, gap: Array) -> Array:
    """Each angle on the turn nearest to a local average, so that one wild sample cannot add a turn."""
    out, steps = angles.copy(), np.cumsum(gap)
    turns = np.exp(1j * np.diff(angles))[abs(gap[1:] - 1) < 0.25]
    turn = complex(np.nanmean(turns) if np.isfinite(turns).any() else 1.0)
    window = np.hanning(3 if abs(turn) > 0.85 else 7 if abs(turn) > 0.6 else 13)[1:-1]
    for rows in np.split(np.arange(len(gap)), np.flatnonzero(gap == 0)[1:]):
        rows = rows[~np.isnan(angles[rows])]
        if len(rows):
            trend = np.angle(turn) * (steps[rows] - steps[rows[0]])
            local = np.convolve(np.exp(1j * (angles[rows] - trend)), window)[len(window) // 2 :][: len(rows)]
            guide = np.unwrap(np.angle(local)) + trend
            out[rows] = guide + wrap(angles[rows] - guide)
    return out
