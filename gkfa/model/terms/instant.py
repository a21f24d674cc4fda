"""Edges faster than the sampling: the target follows its source within the same step."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Paths, Tap
from gkfa.model.noise import NOTABLE
from gkfa.model.terms.term import Beliefs, Link, Scene

FIRST_ROUND = 4  # in which they may enter; any sooner, they would keep out the unrecorded drivers


class Instant(Link):
    """The column is what moved the source in this step, so the target keeps pace with it.

    Each round has an order of the nodes, and only an earlier node may act on a later one. So these edges
    close no loop, and a pair that nothing orients spends half of its draws each way.
    """

    role = "instant"
    shapes = {"at once": 1.0}

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        # A known input's value is that of the step which it begins, and a resting level has no time.
        self.source = np.flatnonzero(~scene.inputs[scene.sources] & self.series.gap.any())
        self.signal = scene.sources[self.source]

    def update(self, beliefs: Beliefs) -> None:
        self.rank = beliefs.rank * (beliefs.round >= FIRST_ROUND)
        if (
            beliefs.round > 1
        ):  # the share of edges that act at once is learned; the guess of a half counts as four
            at_once, edges = beliefs.recent["at_once"].sum(), beliefs.recent["sign"].sum()
            # Any edge acts a little within a step, and a long recording would prove it. That is left out.
            material = np.exp(-min(NOTABLE * len(self.series.gap), 500))
            self.share = material * min((at_once + 2) / (max(edges - at_once, 0) + 2), 1)
        self.present = (
            beliefs.recent["unaided"][np.searchsorted(self.scene.targets, self.signal)]
            if beliefs.recent
            else self.series.filled[self.signal]
        )
        if beliefs.warming:
            self.keep = float(np.exp(-beliefs.rate))
            self.gain = 1 / ((1 - self.keep) * (1 + beliefs.reach / beliefs.rate))

    def basis(self, target: int) -> Basis | None:
        taps = [Tap(self.signal, self.gain, 0), Tap(self.signal, -self.keep * self.gain)]
        return Basis(taps) if len(self.signal) else None

    def columns(self, paths: Paths, target: int) -> Array:
        """A source's present is read without what acted on it at once. That may have been the target."""
        before = paths.felt(Tap(0))[:, self.signal]
        return np.ascontiguousarray(self.gain * (self.present.T - self.keep * before), np.float32)

    def allowed(self, target: int) -> Array:
        return self.rank[self.signal] < self.rank[target]
