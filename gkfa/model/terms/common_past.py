"""Where drivers are shared, the recent past of the nodes' principal components (Stock and Watson 2002).

Every source carries the drivers' past. Without these columns, any of them would serve as its measure.
"""

from typing import Any

import numpy as np

from gkfa.model.columns import DERIVED, Basis, Tap
from gkfa.model.terms.drivers import FEWEST_NODES, MOST, SMALLEST_SHARE, principal_axes
from gkfa.model.terms.term import Beliefs, Rival, Scene

LAGS = (1, 2, 3)
FEWEST = 5  # nodes; among fewer, a component is too like one source


class CommonPast(Rival):
    role, spread, reads_target = "driver", 1.0, True

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.mixing, self.signals = np.zeros((0, len(self.series.values))), np.zeros(0, int)
        self.odds = 0.5

    def update(self, beliefs: Beliefs) -> None:
        self.firm, targets = False, self.scene.targets
        if beliefs.drivers and beliefs.warming and not len(self.mixing) and len(targets) >= FEWEST:
            values, vectors = principal_axes(self.series.filled[targets], DERIVED - MOST)
            wide = 1 / (vectors**4).sum(0) > max(FEWEST_NODES, SMALLEST_SHARE * len(targets))
            self.mixing = np.zeros((wide.sum(), len(self.series.values)))
            self.mixing[:, targets] = (vectors / np.sqrt(values))[:, wide].T
            self.signals = len(self.series.values) + MOST + np.arange(wide.sum())
        if len(self.mixing):
            states = beliefs.paths.filtered[: len(self.series.values)]
            beliefs.paths = beliefs.paths.replaced(self.signals, self.mixing @ states)

    def basis(self, target: int) -> Basis | None:
        signal, lags = np.repeat(self.signals, len(LAGS)), np.tile(np.eye(len(LAGS)), len(self.signals))
        return Basis([Tap(signal, *each) for each in zip(lags, LAGS, strict=True)]) if len(signal) else None

    def saved(self) -> dict[str, Any]:
        return {"mixing": dict(zip(self.signals.tolist(), self.mixing, strict=True))}
