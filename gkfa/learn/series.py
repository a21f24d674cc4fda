"""A recording as rows in working units, with its episodes end to end."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from gkfa.arrays import Array, wrap

FEWEST_SAMPLES = 4  # a node with fewer is left out of the graph's evidence


@dataclass(frozen=True, eq=False)
class Series:
    values: Array  # (node, row): (value - centre) / scale, NaN where missing; angles are unwrapped
    centre: Array  # (node,)
    scale: Array  # (node,)
    gap: Array  # (row,): intervals since the row before, 0 at an episode's start
    episode: Array  # (row,)
    time: Array  # (row,), in the user's units
    interval: float  # the usual time between rows

    @classmethod
    def build(cls, recording: xr.Dataset, kind: str, inputs: Array) -> "Series":
        clock = recording.sample_time.values
        episode, step = np.nonzero(~np.isnan(clock))
        values, time = recording.observation.values[episode, step].T.copy(), clock[episode, step]
        gap = np.r_[0, np.diff(time) * (np.diff(episode) == 0)]
        interval = float(np.median(gap[gap > 0]))
        gap = np.where(gap > 0, np.maximum((gap / interval).round(4), 1e-4), 0)
        seen = (~np.isnan(values)).sum(1) >= FEWEST_SAMPLES
        centre, scale = np.zeros((2, len(values)))
        centre[seen], scale[seen] = np.nanmean(values[seen], 1), np.nanstd(values[seen], 1)
        pool = seen & ~inputs
        # Speeds are compared with one another, so they share their units. Unseen nodes borrow theirs.
        shared = ~inputs if kind == "traffic" else ~seen
        spread = np.sqrt(np.mean(scale[pool] ** 2) + centre[pool].var())
        centre[shared], scale[shared] = centre[pool].mean(), spread
        if kind == "oscillators":
            values[~inputs] = [_unwrapped(angles, gap, episode) for angles in values[~inputs]]
            centre[~inputs], scale[~inputs] = 0, 1
        return cls((values - centre[:, None]) / scale[:, None], centre, scale, gap, episode, time, interval)

    @cached_property
    def seen(self) -> Array:
        """(node,): true where there are samples enough to learn from."""
        return (~np.isnan(self.values)).sum(1) >= FEWEST_SAMPLES

    @cached_property
    def span(self) -> float:
        """The mean length of an episode, in intervals."""
        return max(float(self.gap.sum() / (self.gap == 0).sum()), 1.0)

    @cached_property
    def filled(self) -> Array:
        """The values, with straight lines across their gaps."""
        out, clock = np.zeros_like(self.values), np.cumsum(self.gap)
        for rows in self.episode_rows():
            for node, y in enumerate(self.values[:, rows]):
                if (known := ~np.isnan(y)).any():
                    out[node, rows] = np.interp(clock[rows], clock[rows][known], y[known])
        return out

    @cached_property
    def walk(self) -> Array:
        """(2, node): process and measurement variances, were each node a random walk seen in white noise."""
        found = np.empty((2, len(self.values)))
        for node, y in enumerate(self.values):
            step = np.diff(y[y == y])[np.diff(self.episode[y == y]) == 0]
            step = step - step.mean() if len(step) > 2 else np.array([1.0, -1.0, 0.0])
            total = max(np.mean(step**2), 1e-6)
            noise = np.clip(-np.mean(step[1:] * step[:-1]), 0.01 * total, 0.45 * total)
            found[:, node] = total - 2 * noise, noise
        return found

    @cached_property
    def roughness(self) -> Array:
        """(node,): the usual step from one sample to the next, a yardstick that drives stretch but little."""
        return np.sqrt(self.walk[0] + 2 * self.walk[1])

    @cached_property
    def _before(self) -> Array:
        return np.arange(len(self.gap)) - (self.gap > 0)

    def previous(self, x: Array) -> Array:
        """x (..., row) one row earlier; an episode's first row stands for what came before it."""
        return x.take(self._before, -1)

    def episode_rows(self) -> list[Array]:
        return np.split(np.arange(len(self.gap)), np.flatnonzero(self.gap == 0)[1:])


def noise_power(series: Series) -> float:
    """The power of a positive signal's level to which its noise variance is proportional, from 0 to 2."""
    level = series.values + (series.centre / series.scale)[:, None]
    if np.nanmin(level) < -1e-9 or (series.centre <= 0).any():
        return 0.0
    inner = (series.gap[1:-1] > 0) & (series.gap[2:] > 0)
    before, now, after = level[:, :-2][:, inner], level[:, 1:-1][:, inner], level[:, 2:][:, inner]
    bend, mean = (before - 2 * now + after) ** 2, (before + now + after) / 3
    known = ~np.isnan(bend)
    count = known.sum(1)
    bend, mean = np.where(known, bend, 0), np.where(known, mean / (series.centre / series.scale)[:, None], 1)
    powers = np.linspace(0, 2, 9)
    cost = []
    for power in powers:
        variance = np.where(known, relative_variance(mean, power), 1)
        spread = (bend / variance).sum(1) / np.maximum(count, 1)
        cost.append(count @ np.log(spread + 1e-300) + np.log(variance).sum())
    best = int(np.argmin(cost))
    return float(powers[best]) if cost[0] - cost[best] > 20 else 0.0


def relative_variance(level: Array, power: float) -> Array:
    """Noise variance at `level` times a node's mean, over that at its mean. The floor is background noise."""
    return ((np.maximum(level, 0) + 0.1) / 1.1) ** power


def _unwrapped(angles: Array, gap: Array, episode: Array) -> Array:
    """Each angle on the turn nearest to a local average, so that one wild sample cannot add a turn."""
    out, clock = angles.copy(), np.cumsum(gap)
    turns = np.exp(1j * np.diff(angles))[abs(gap[1:] - 1) < 0.25]
    turn = complex(np.nanmean(turns) if np.isfinite(turns).any() else 1.0)
    window = np.hanning(3 if abs(turn) > 0.85 else 7 if abs(turn) > 0.6 else 13)[1:-1]
    for rows in np.split(np.arange(len(gap)), np.flatnonzero(np.diff(episode)) + 1):
        rows = rows[~np.isnan(angles[rows])]
        if len(rows):
            trend = np.angle(turn) * (clock[rows] - clock[rows[0]])
            local = np.convolve(np.exp(1j * (angles[rows] - trend)), window)[len(window) // 2 :][: len(rows)]
            guide = np.unwrap(np.angle(local)) + trend
            out[rows] = guide + wrap(angles[rows] - guide)
    return out
