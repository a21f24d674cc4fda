"""Each episode's own level, as that of each firm in a panel or each batch in a laboratory.

Where levels differ, the series is counted from each episode's mean, so that edges answer to what happens
within an episode. These columns take up what a mean of few samples gets wrong.
"""

from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model.autoregression import STRONG, Autoregression, pooled
from gkfa.model.columns import Paths
from gkfa.model.terms.term import Scene, Term

AGREEMENT = 0.8  # the concordance of the episodes' early and late levels (Lin 1989)
SHARE = 0.3  # of the nodes, that must show it
MOST = 100  # episodes that get columns; each takes a slot of the sampler
UNKNOWN = 1.5  # the variance of a new episode's level about its first sample, which a stream counts from


class Levels(Term):
    role = "background"

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.member = np.ascontiguousarray(_members(self.series)[:, : MOST * self.series.levelled])

    def columns(self, paths: Paths, target: int) -> Array:
        return self.member

    def saved(self) -> dict[str, Any]:
        return {"level_variance": UNKNOWN} if self.series.levelled else {}


def levels_differ(series: Series, nodes: Array) -> bool:
    """A perturbation that is lifted also sets episodes apart, but not at both of their ends."""
    untouched = (series.production == 1).all() and np.isnan(series.held).all() and not series.unknown.any()
    if len(series.starts) < 2 or not series.gap.any() or not untouched:
        return False
    member = _members(series)
    along = series.elapsed[:, None] / np.maximum((member * series.elapsed[:, None]).max(0), 1)
    thirds = (member * part for part in (along <= 1 / 3, along >= 2 / 3))
    early, late = (series.filled[nodes] @ (part / part.sum(0).clip(1)) for part in thirds)
    early, late = (each - each.mean(1, keepdims=True) for each in (early, late))
    agree = 2 * (early * late).sum(1) > AGREEMENT * (early**2 + late**2).sum(1)
    if agree.mean() < SHARE:
        return False
    return pooled(np.where(agree, Autoregression(series, nodes).gains(member), -np.inf)) > STRONG


def _members(series: Series) -> Array:
    """(row, episode)"""
    return (series.first[:, None] == series.starts[: 4 * MOST]).astype(np.float32)
