"""Two sources that act together, or one that acts in proportion to its target, as in mass action."""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import Basis, Tap
from gkfa.model.terms.term import Beliefs, Term


class Products(Term):
    """A chain has these if it is given its graphs. A product may act in a draw with both of its edges."""

    per_target = reads_target = True
    odds, spread = 0.3, 1.0

    def update(self, beliefs: Beliefs) -> None:
        self.graph = beliefs.graph

    def basis(self, target: int) -> Basis | None:
        if self.graph is None or self.graph.factors is None:
            return None
        first, second = self.graph.factors[np.searchsorted(self.scene.targets, target)].T
        return Basis([Tap(first)], factor=second)

    def allowed(self, target: int) -> Array:
        assert self.graph is not None and self.graph.factors is not None
        place = np.searchsorted(self.scene.targets, target)
        felt = np.r_[self.scene.sources[self.graph.edges[place]], target]
        return np.asarray(np.isin(self.graph.factors[place], felt).all(1))
