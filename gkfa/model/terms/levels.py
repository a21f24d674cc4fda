"""Each episode's own level, as that of each firm in a panel or each batch in a laboratory."""

from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.model.autoregression import STRONG, pooled
from gkfa.model.columns import Paths
from gkfa.model.terms.term import Rival, Scene

AGREEMENT = 0.8  # the concordance of the episodes' early and late levels (Lin 1989)
MOST = 400  # episodes; each takes a slot of the sampler


class Levels(Rival):
    """Once found, they stay in: a source with the same levels would otherwise stand in for all of them at once."""

    FIRM_ROUNDS = 10**9

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        series = self.series
        self.member = (series.first[:, None] == series.starts[:MOST]).astype(np.float32)
        if "levels" not in scene.found:
            scene.found["levels"] = len(series.starts) > 1 and series.gap.any() and self._differ()
        if not scene.found["levels"]:
            self.member = self.member[:, :0]
        self.variance = np.zeros(len(scene.targets))

    def _differ(self) -> bool:
        """A perturbation that is lifted also sets episodes apart, but not at both of their ends."""
        test, series = self.scene.autoregression, self.series
        along = series.elapsed[:, None] / np.maximum((self.member * series.elapsed[:, None]).max(0), 1)
        thirds = (self.member * part for part in (along <= 1 / 3, along >= 2 / 3))
        early, late = (series.filled[self.scene.targets] @ (part / part.sum(0).clip(1)) for part in thirds)
        early, late = (each - each.mean(1, keepdims=True) for each in (early, late))
        agree = 2 * (early * late).sum(1) > AGREEMENT * (early**2 + late**2).sum(1)
        gains = test.gains(self.member)
        if pooled(np.where(agree, gains, -np.inf)) < STRONG or agree.mean() < 0.3:
            return False
        test.accept(self.member)
        return True

    def columns(self, paths: Paths, target: int) -> Array:
        return self.member

    def learn(self, chance: Array, effect: Array) -> None:
        super().learn(chance, effect)
        self.variance = effect.var(1)

    def saved(self) -> dict[str, Any]:
        return {"level_variance": self.variance} if self.member.size else {}

    def describe(self) -> str:
        return "a level of its own in each episode"
