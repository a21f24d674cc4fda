"""Sudden shifts of level, as when a sensor is moved or a rule changes."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.autoregression import STRONG, pooled
from gkfa.model.columns import CLOCK, ELAPSED, Basis, Curve, Tap
from gkfa.model.terms.term import Rival, Scene

MOST = 4
MARGIN = 10  # samples on either side, without which a shift is a shock


def _steps(u: Array) -> Array:
    """A step, and the jump to it: a slow node needs a far larger push to arrive at once."""
    now, later = np.clip(2 * u + 1.5, 0, 1), np.clip(2 * u - 0.5, 0, 1)
    return np.stack([now, 3 * (now - later)])


class Shifts(Rival):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        if "shifts" not in scene.found:
            scene.found["shifts"] = self._search() if scene.lasting else []
        self.found: list[float] = scene.found["shifts"]  # readings of the clock
        self.signal = CLOCK if CLOCK in scene.autoregression.clocks else ELAPSED

    def _search(self) -> list[float]:
        test, found = self.scene.autoregression, []
        clock = test.clocks.get(CLOCK, self.series.elapsed)
        order = np.argsort(clock[test.rows], kind="stable")
        times, count = clock[test.rows][order], len(order)
        before = np.arange(count)[MARGIN:-MARGIN]
        for _ in range(MOST if len(before) else 0):
            residuals = test.residuals()[:, order]
            lasting = (residuals.cumsum(1)[:, before - 1] ** 2).sum(0) / (before * (count - before))
            sudden = (residuals[:, before] ** 2).sum(0)
            near = np.r_[lasting.argmax() + np.arange(-2, 3), np.argsort(-sudden)[:3]].clip(
                0, len(before) - 1
            )
            # The jump alone would also explain a shock, so the evidence is for the step, given the jump.
            options = {float(time): _steps(clock - time).T for time in times[before[near]]}
            lasts = {
                time: both
                for time, columns in options.items()
                if (both := test.gains(columns)).max() > 0
                and pooled(both - test.gains(columns[:, 1:])) > STRONG + np.log(count)
            }
            if not lasts:
                break
            found.append(max(lasts, key=lambda time: pooled(lasts[time])))
            test.accept(options[found[-1]])
        return found

    def basis(self, target: int) -> Basis | None:
        signal = np.full(len(self.found), self.signal)
        return (
            Basis([Tap(signal, lag=0)], Curve(_steps, -2.0, 2.0), -np.array(self.found))
            if self.found
            else None
        )

    def describe(self) -> str:
        times = [f"{self.series.origin + time * self.series.interval:g}" for time in sorted(self.found)]
        return f"a shift of level at time {', '.join(times)}"
