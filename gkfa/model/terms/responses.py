"""Edges as a straight or sigmoid response to the level of a source."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Curve, Tap
from gkfa.model.terms.term import Beliefs, Link, Scene

MIDDLES = np.array((0.1, 0.3, 0.5, 0.7, 0.9), np.float32)  # of the sigmoids, along the source's range
BEND = 3.0  # thresholds crowd towards low levels, as those of Hill functions do
STEEPNESS = 4.0  # neighbouring sigmoids then overlap by about half
POOLING = 0.8  # how far the sources' spans and gains are drawn to the usual ones; set on simulated genes


def _sigmoids(unit: Array) -> Array:
    bent = np.log1p(BEND * np.maximum(unit, -0.1)) / np.float32(np.log1p(BEND))
    return np.stack([unit, *(np.tanh(STEEPNESS * (bent - middle)) for middle in MIDDLES)])


SIGMOIDS = Curve(_sigmoids, -0.5, 4.0)


class Responses(Link):
    """The source is felt a step later, or through a hidden first-order stage.

    Only earlier samples count, so that what moves two nodes at the same time makes no edge.
    """

    shapes = dict.fromkeys(["straight", *(f"sigmoid at {middle:.0%}" for middle in MIDDLES)], 1 / 6)
    timings = 3
    timing_odds: tuple[float, ...] = (4, 2, 1)  # a slow stage can mimic a recorded node in between
    STAGES = (0.5, 1.2)  # in units of the usual node's own time constant

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.source = np.repeat(np.arange(len(scene.sources)), self.timings)
        self.mix = np.tile(np.eye(self.timings), (len(scene.sources), 1))  # (input, tap)

    def update(self, beliefs: Beliefs) -> None:
        if beliefs.warming:
            longest = min(self.series.span / 4, self.scene.max_lag or np.inf)
            self.stages = [min(stage / beliefs.rate, longest) for stage in self.STAGES]
            self._place(beliefs.paths.smoothed[self.scene.sources].T)

    def taps(self) -> list[Tap]:
        """With neither signals nor weights."""
        longest = max((self.scene.max_lag or np.inf) - 1, 0)  # the tap's own step counts too
        return [Tap(0), *(Tap(0, stage=min(stage, longest)) for stage in self.stages)]

    def basis(self, target: int) -> Basis:
        at, signal = self.source, self.scene.sources[self.source]
        weights = self.mix.T / self.span[at]
        taps = [tap._replace(signal=signal, weight=w) for tap, w in zip(self.taps(), weights, strict=True)]
        gain = self.gain[:, at]
        return Basis(taps, SIGMOIDS, -(self.low / self.span)[at], gain, -gain * self.mean[:, at])

    def grid(self, points: int) -> Array:
        return np.linspace(self.low, self.high, points).T

    def _place(self, x: Array) -> None:
        """Lay the shapes over each source's range, given its states (row, source)."""
        low, high = np.quantile(x, [0.01, 0.99], axis=0)
        series, sources = self.series, self.scene.sources
        set_by_hand = ((series.production != 1) | ~np.isnan(series.held))[
            sources
        ].T  # no outlier, however rare
        if set_by_hand.any():
            low = np.where(set_by_hand, x, low).min(0).clip(None, low)
            high = np.where(set_by_hand, x, high).max(0).clip(high)
        self.low, self.high = low, np.maximum(high, low + 1e-3)
        span = (self.high - low) / self.series.roughness[self.scene.sources]
        self.span = (self.high - low) * np.clip(np.median(span) / span, 0.25, 4) ** POOLING
        lifted = _sigmoids(((x - low) / self.span).astype(np.float32))
        self.mean = lifted.mean(1)
        # A source that is mostly noise has a small smoothed variance, and can move its targets only a little.
        gain = (x.var(0) + 1e-3) / (lifted.std(1) + 1e-3)
        usual = np.median(gain, 1, keepdims=True)
        self.gain = (gain * np.clip(usual / gain, 0.1, 10) ** POOLING).astype(np.float32)


class Regulation(Responses):
    """Responses of genes. The hidden stage is the protein, which runs on between samples.

    All targets of a gene feel the same protein, so after a few rounds its timings are merged into one.
    """

    timing_odds = (1.0,)
    MERGED_AT = 4  # the round

    def update(self, beliefs: Beliefs) -> None:
        super().update(beliefs)
        if beliefs.round == self.MERGED_AT:
            self.source, self.timings = np.arange(len(self.scene.sources)), 1
            self.mix = beliefs.timing / beliefs.timing.sum(1, keepdims=True)

    def taps(self) -> list[Tap]:
        return [Tap(0), *(Tap(0, lag=0, stage=stage, smoothed=True) for stage in self.stages)]

    def relabel(self, columns: Array) -> Array:
        shapes = len(self.shapes)
        return columns // (Responses.timings * shapes) * shapes + columns % shapes
