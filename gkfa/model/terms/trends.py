"""A slow drift that is the node's own, and no edge's work."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.autoregression import STRONG
from gkfa.model.columns import Basis, Curve, Tap
from gkfa.model.terms.term import Rival, Scene

ONWARD = 1.2  # past the recording's end, a trend goes on straight for a tenth of its length, and then rests


def _legendre(u: Array) -> Array:
    u = np.clip(u, -ONWARD, ONWARD)
    x = np.clip(u, -1, 1)
    values = np.stack([x, 1.5 * x**2 - 0.5, 2.5 * x**3 - 1.5 * x])
    return values + (u - x) * np.stack([np.ones_like(x), 3 * x, 7.5 * x**2 - 1.5])


class Trends(Rival):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        if "trend" not in scene.found:
            scene.found["trend"] = self._search() if scene.lasting else None
        self.found: tuple[int, float] | None = scene.found["trend"]  # the clock, and its last reading

    def _search(self) -> tuple[int, float] | None:
        test = self.scene.autoregression
        options = {signal: _legendre(2 * time / time.max() - 1).T for signal, time in test.clocks.items()}
        signal = max(options, key=lambda signal: test.evidence(options[signal]))
        if test.evidence(options[signal]) < STRONG:
            return None
        test.accept(options[signal])
        return signal, float(test.clocks[signal].max())

    def basis(self, target: int) -> Basis | None:
        if self.found is None:
            return None
        return Basis([Tap(self.found[0], 2 / self.found[1], 0)], Curve(_legendre, -1.3, 1.3), -1.0)

    def describe(self) -> str:
        return "a trend"
