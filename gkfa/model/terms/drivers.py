"""Unrecorded drivers that many nodes share, from same-time noise to a slow common input.

Each is a first-order autoregression of unit variance, found by factor analysis of the targets' innovations.
A target gets the driver as the other targets show it, so that none can explain its noise by itself.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dptsv

from gkfa.arrays import Array
from gkfa.model.columns import DERIVED, Basis, Paths, Tap
from gkfa.model.terms.term import Beliefs, Rival, Scene

MOST = DERIVED
LAGS = 3  # a source carries the driver's past, which its targets must be free to cancel
PERSISTENCE = (0.0, 0.5, 0.8, 0.92, 0.98)
FEWEST_NODES, SMALLEST_SHARE = 3.0, 0.25  # that a driver reaches; fewer are joined by edges
OWN_SHARE = 0.03  # the least of a node's innovation that is its own
# Times the largest eigenvalue that noise gives (Marchenko and Pastur 1967). A long recording needs less,
# since edges soon absorb most of a driver that was missed.
EXCESS = 1.25


class Drivers(Rival):
    role, per_target, spread = "driver", True, 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.loading, self.persistence = np.zeros((len(scene.targets), 0)), np.zeros(0)
        self.signals = np.zeros(0, int)
        self.odds = 0.5

    def update(self, beliefs: Beliefs) -> None:
        self.firm = False
        if beliefs.round < 1:  # a hub looks like a driver until its edges are in
            return
        innovation = beliefs.recent["innovation"]
        self.innovation = innovation / np.sqrt(np.mean(innovation**2, 1, keepdims=True) + 1e-12)
        if beliefs.warming:
            self._analyse()
        beliefs.drivers = len(self.persistence)
        if beliefs.drivers:
            self.signals = len(self.series.values) + np.arange(len(self.persistence))
            self.pull = self.weight.T @ self.innovation  # (driver, row)
            beliefs.paths = beliefs.paths.replaced(self.signals, self._estimate(None))

    def basis(self, target: int) -> Basis | None:
        signal, lags = np.repeat(self.signals, LAGS), np.tile(np.eye(LAGS), len(self.signals))
        return Basis([Tap(signal, lags[lag], lag) for lag in range(LAGS)]) if len(signal) else None

    def columns(self, paths: Paths, target: int) -> Array:
        if not len(self.signals):
            return super().columns(paths, target)
        drivers = self._estimate(int(np.searchsorted(self.scene.targets, target)))
        lagged = np.stack([drivers[:, self.series.earlier(lag)] for lag in range(LAGS)], 1)
        return np.ascontiguousarray(lagged.reshape(-1, drivers.shape[1]).T, np.float32)

    def saved(self) -> dict[str, Any]:
        return {"persistence": dict(zip(self.signals.tolist(), self.persistence, strict=True))}

    def describe(self) -> str:
        slow = self.persistence.max() > 0.6
        return "a slow driver that was not recorded" if slow else "noise that they share at the same time"

    def _analyse(self) -> None:
        z = self.innovation
        nodes = len(z)
        count = broad_axes(z).shape[1]
        count = min(max(count, len(self.persistence)), max(nodes - 1, 0) // 2)
        if not count:
            return
        loading, own = factor_analysis(z, count)
        kept = self.loading.shape[1]
        loading[:, :kept] *= np.where((loading[:, :kept] * self.loading).sum(0) < 0, -1, 1)
        self.loading, self.weight = loading, loading / own[:, None]
        pulls = zip(self.weight.T @ z, (self.weight * loading).sum(0), strict=True)
        self.persistence = np.array(
            [max(PERSISTENCE, key=lambda p: self._smooth(p, *each)[1]) for each in pulls]
        )

    def _estimate(self, without: int | None) -> Array:
        """(driver, row): the posterior means, from all targets but one."""
        pull, information = self.pull, (self.weight * self.loading).sum(0)
        if without is not None:
            pull = pull - np.outer(self.weight[without], self.innovation[without])
            information = information - self.weight[without] * self.loading[without]
        return np.array(
            [self._smooth(*each)[0] for each in zip(self.persistence, pull, information, strict=True)]
        )

    def _smooth(self, persistence: float, pull: Array, information: float) -> tuple[Array, float]:
        """One driver's posterior mean, whose precision is tridiagonal, and the log evidence."""
        keep = np.exp(np.log(persistence + 1e-300) * self.series.gap) * (self.series.gap > 0)
        fresh = 1 / (1 - keep**2)
        diagonal = fresh + information
        diagonal[:-1] += fresh[1:] - 1
        pivots, _, mean, _ = dptsv(diagonal, -(keep * fresh)[1:], pull)
        return mean, float(mean @ pull + np.log(fresh / pivots).sum()) / 2


def factor_analysis(innovation: Array, count: int) -> tuple[Array, Array]:
    """Loadings (node, factor) and the nodes' own variances, by iteration (Lawley and Maxwell 1971)."""
    own = np.ones(len(innovation))
    for _ in range(4):
        values, vectors = principal_axes(innovation / np.sqrt(own)[:, None], count)
        loading = np.sqrt(own)[:, None] * vectors * np.sqrt(np.maximum(values - 1, 0.05))
        own = np.maximum(1 - (loading**2).sum(1), OWN_SHARE)
    return loading, own


def broad_axes(innovation: Array) -> Array:
    """(node, axis): the leading axes of `innovation` (node, row) that reach many nodes, and are no chance."""
    nodes, rows = innovation.shape
    values, vectors = principal_axes(innovation, MOST)
    breadth = 1 / (vectors**4).sum(0)  # the number of nodes that take part
    wide, noise = breadth > max(FEWEST_NODES, SMALLEST_SHARE * nodes), 1 + np.sqrt(nodes / rows)
    return vectors[:, : np.cumprod(wide & (values > min(EXCESS, noise) * noise**2)).sum()]


def principal_axes(rows: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of the mean product of `rows` (node, row), and their vectors (node, count)."""
    wide = rows.shape[0] <= rows.shape[1]
    values, vectors = np.linalg.eigh((rows @ rows.T if wide else rows.T @ rows) / rows.shape[1])
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = vectors if wide else rows @ vectors
    return values, vectors / (np.linalg.norm(vectors, axis=0) + 1e-30) + 1e-30
