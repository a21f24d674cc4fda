"""Edges that act on the source minus the target: phases, drivers who follow, and springs."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model.columns import Basis, Curve, Paths, Tap
from gkfa.model.terms.term import Link, Scene


def _sines(difference: Array) -> Array:
    sin, cos = np.sin(difference), np.cos(difference)
    return np.stack([sin, 0.7 * (sin + cos), 0.7 * (sin - cos), 2 * sin * cos])


def _pulls(difference: Array) -> Array:
    return np.stack([difference, np.tanh(2 * difference) / 2])


SINES, PULLS = Curve(_sines, -np.pi, np.pi, True), Curve(_pulls, -6.0, 6.0)


class Differences(Link):
    per_target = True
    extent = 2.0  # of a drawn response, either side of no difference

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.source = np.repeat(np.flatnonzero(~scene.inputs[scene.sources]), self.timings)
        self.signal = scene.sources[self.source]

    def grid(self, points: int) -> Array:
        return np.tile(np.linspace(-self.extent, self.extent, points), (len(self.scene.sources), 1))


class Phases(Differences):
    """The sine of a phase difference, perhaps shifted by an eighth of a turn, or its second harmonic."""

    shapes = {"sine": 0.7, "leading sine": 0.1, "trailing sine": 0.1, "second harmonic": 0.1}
    positive, extent = 0.8, np.pi

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        # A few edges together explain about the part of a step that is not sensor noise.
        self.size = 0.3 * float(np.sqrt(np.median(self.series.walk[0, scene.targets])))

    def basis(self, target: int) -> Basis | None:
        return Basis([Tap(self.signal), Tap(target, -1.0)], SINES) if len(self.signal) else None


class Following(Differences):
    """A driver closes the difference in speed to another vehicle, at once or after a delay."""

    shapes = {"straight": 0.5, "saturating": 0.5}
    positive, timings = 1.0, 3
    STAGES = (0.0, 0.2, 0.5)  # in units of the reaction time; a longer stage would make a platoon unstable

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        reaction = reaction_time(self.series, scene.targets)
        self.size = 1 / reaction
        self.stages = [min(stage * reaction, scene.max_lag or np.inf) for stage in self.STAGES]
        seen = ~np.isnan(self.series.values)
        self.present = np.zeros(seen.shape, bool)  # from a vehicle's first sample to its last
        for rows in self.series.episode_rows():
            so_far = seen[:, rows].cumsum(1)
            self.present[:, rows] = (so_far > 0) & (so_far - seen[:, rows] < so_far[:, -1:])

    def basis(self, target: int) -> Basis | None:
        taps = []
        for timing, stage in enumerate(self.stages):
            chosen = 1.0 * (np.arange(len(self.signal)) % self.timings == timing)
            # The follower's own speed is the filtered one, which cannot hint at the change to be explained.
            taps += [Tap(self.signal, chosen, 1, stage, True), Tap(target, -chosen, 1, stage)]
        return Basis(taps, PULLS) if len(self.signal) else None

    def columns(self, paths: Paths, target: int) -> Array:
        columns = super().columns(paths, target)
        if not self.present.all():
            columns *= np.repeat(self.present[self.signal] & self.present[target], len(self.shapes), 0).T
        return columns


class Nudging(Following):
    """The same beside inertia. An edge then acts on the part of a change that the last did not foretell."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        change = np.where(self.series.gap[1:] > 0, np.diff(self.series.values[scene.targets]), np.nan)
        now, before = change[:, 1:], change[:, :-1]
        alike = 2 * np.nansum(now * before) / (np.nansum(now**2 + before**2) + 1e-300)
        self.size *= float(np.sqrt(1 - np.clip(alike, 0, 0.999) ** 2))


class Springs(Differences):
    """Between vector states: the difference in one component pulls on any component of the target."""

    shapes = {"straight spring": 0.5, "saturating spring": 0.5}

    def basis(self, target: int) -> Basis | None:
        width, centre, scale = self.scene.width, self.series.centre, self.series.scale
        own = target - target % width + self.signal % width
        unit = np.hypot(scale[self.signal], scale[own])
        taps = [Tap(self.signal, scale[self.signal] / unit), Tap(own, -scale[own] / unit)]
        return Basis(taps, PULLS, (centre[self.signal] - centre[own]) / unit, 2.0) if len(own) else None


class Inputs(Link):
    """Where nodes act by their differences, a known input still acts by its own value."""

    shapes = {"input": 1.0}

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.source = np.flatnonzero(scene.inputs[scene.sources])

    def basis(self, target: int) -> Basis | None:
        return Basis([Tap(self.scene.sources[self.source])]) if len(self.source) else None


def reaction_time(series: Series, among: Array) -> float:
    """The steps in which a vehicle's speed changes by as much as it differs from the most similar one.

    For a driver who repeats the leader's speed after a delay, this is that delay.
    """
    speeds = series.values[among]
    if np.isinf(np.median(nearest_difference(speeds))):  # sensors take turns, so compare between samples
        speeds = series.filled[among]
    usual, lag = np.median(nearest_difference(speeds)), 1
    while lag < series.span / 8:
        change = (speeds - speeds[:, series.earlier(lag)])[:, series.elapsed >= lag] ** 2
        if np.nansum(change) / max(np.isfinite(change).sum(), 1) >= usual:
            break
        lag += 1 + lag // 4
    return float(max(lag, 2))


def nearest_difference(values: Array) -> Array:
    """Each node's mean squared difference from the most similar node that is mostly seen with it."""
    seen, zeroed = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    shared, squares = seen @ seen.T, zeroed**2 @ seen.T
    apart = (squares + squares.T - 2 * zeroed @ zeroed.T) / np.maximum(shared, 1)
    apart[(shared < 0.3 * shared.diagonal()[:, None]) | np.eye(len(seen), dtype=bool)] = np.inf
    return apart.min(1)
