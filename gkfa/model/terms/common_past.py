"""Where drivers are shared, the recent past of the nodes' principal components (Stock and Watson 2002).

Every source carries the drivers' past. Without these columns, any of them would serve as its measure. They
only measure, and so are left out of the saved equations: holding one node must not move all the others.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.model.columns import DERIVED, Paths
from gkfa.model.terms.drivers import FEWEST_NODES, SMALLEST_SHARE, principal_axes
from gkfa.model.terms.term import Beliefs, Rival, Scene

LAGS = (1, 2, 3)
FEWEST = 5  # nodes; among fewer, a component is too like one source


class CommonPast(Rival):
    role, spread = "driver", 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.mixing, self.odds = np.zeros((0, len(scene.targets))), 0.5

    def update(self, beliefs: Beliefs) -> None:
        self.firm, targets = False, self.scene.targets
        needed = beliefs.drivers and beliefs.graph is None and len(targets) >= FEWEST
        if needed and beliefs.warming and not len(self.mixing):
            values, vectors = principal_axes(self.series.filled[targets], DERIVED)
            wide = 1 / (vectors**4).sum(0) > max(FEWEST_NODES, SMALLEST_SHARE * len(targets))
            self.mixing = (vectors / np.sqrt(values))[:, wide].T

    def columns(self, paths: Paths, target: int) -> Array:
        components = self.mixing @ paths.filtered[self.scene.targets]
        lagged = np.concatenate([components[:, self.series.earlier(lag)] for lag in LAGS])
        return np.ascontiguousarray((lagged * (self.series.gap > 0)).T, np.float32)
