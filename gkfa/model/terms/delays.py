"""Edges that take several steps. Only the delays that the residuals hint at get columns."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Tap
from gkfa.model.terms.responses import Responses
from gkfa.model.terms.term import Beliefs, Scene

SPAN_SHARE = 1 / 8  # of an episode: the longest delay, unless the user gives one
LONGEST = 100  # steps, likewise
MOST = 2  # delays for each source, on average
SHORTEST_SEARCH = 3  # steps; a hidden stage covers what is shorter


class Delays(Responses):
    timings = 1

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        longest = min(SPAN_SHARE * self.series.span, LONGEST)
        longest = longest * (longest >= SHORTEST_SEARCH) if scene.max_lag is None else scene.max_lag
        self.longest = int(min(longest + 1e-6, self.series.span))
        self.source, self.lag = np.zeros((2, 0), int)
        self.share = 1 / max(self.longest - 1, 1)

    def update(self, beliefs: Beliefs) -> None:
        if self.longest > 1 and beliefs.warming and "residual" in beliefs.recent:
            self._propose(beliefs)
            self.mix = 1.0 * (self.lag[:, None] == np.unique(self.lag))
        if len(self.lag):
            super().update(beliefs)

    def taps(self) -> list[Tap]:
        return [Tap(0, lag=int(lag)) for lag in np.unique(self.lag)]

    def basis(self, target: int) -> Basis | None:  # type: ignore[override]
        return super().basis(target) if len(self.lag) else None

    def _propose(self, beliefs: Beliefs) -> None:
        """Add each pair's best delay, where the target's residual echoes the source beyond chance."""
        scene = self.scene
        residual = _unit(beliefs.recent["residual"])
        levels = beliefs.paths.filtered[scene.sources]
        levels = levels - levels.mean(1, keepdims=True)
        before = levels[:, self.series.earlier(1)]
        # What is new in a source dates an echo more sharply than its level does.
        innovation = _unit(levels - before * (_unit(levels) * _unit(before)).sum(1, keepdims=True))
        best = np.zeros((len(residual), len(levels)), np.float32)
        delay = np.ones(best.shape, int)
        for lag in range(1, self.longest + 1):
            echo = abs(residual @ (innovation[:, self.series.earlier(lag)] * (self.series.elapsed >= lag)).T)
            delay[echo > best], best = lag, np.maximum(best, echo)
        score = best * np.sqrt(residual.shape[1]) * (delay > 1) * (scene.targets[:, None] != scene.sources)
        # About the largest of that many standard normal scores, less one: a needless column does no harm.
        target, source = np.nonzero(score > np.sqrt(2 * np.log(score.size * self.longest)) - 0.5)
        known = set(zip(self.source.tolist(), self.lag.tolist(), strict=True))
        ranked = np.argsort(-score[target, source])
        pairs = dict.fromkeys(
            zip(source[ranked].tolist(), delay[target, source][ranked].tolist(), strict=True)
        )
        new = np.array(
            [pair for pair in pairs if pair not in known][
                : min(len(levels), MOST * len(levels) + 8 - len(known))
            ],
            int,
        ).reshape(-1, 2)
        self.source, self.lag = np.r_[self.source, new[:, 0]], np.r_[self.lag, new[:, 1]]


def _unit(rows: Array) -> Array:
    return (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)).astype(np.float32)
