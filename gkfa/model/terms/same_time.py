"""Links faster than the sampling: two nodes whose innovations move together, with no direction in time.

The columns are other targets' innovations: neighbourhood selection (Meinshausen and Buhlmann 2006).
They need no whitening, and they drive nothing.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Paths
from gkfa.model.terms.term import Beliefs, Scene, Term


class SameTime(Term):
    role, per_target, spread = "link", True, 0.4

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.partners = np.intersect1d(scene.targets, scene.sources)  # a column for each
        self.innovation = np.zeros((len(self.series.gap), 0), np.float32)
        self.odds = self.guess = min(0.3, 1 / max(len(self.partners), 1))

    def update(self, beliefs: Beliefs) -> None:
        if beliefs.round >= 1:
            places = np.searchsorted(self.scene.targets, self.partners)
            self.innovation = np.ascontiguousarray(beliefs.recent["innovation"][places].T, np.float32)

    def columns(self, paths: Paths, target: int) -> Array:
        return self.innovation * (self.partners != target) if self.innovation.size else self.innovation

    def learn(self, chance: Array, effect: Array) -> None:
        share = (chance.sum() + 1) / (chance.size + 1 / self.guess)  # the guess counts as one link
        self.odds = float(min(share / (1 - share), 0.5))
