"""An empirical null, for nodes that move together.

Each such node measures what they share, so nearly every pair scores a little in a regression on the past, and
a long recording makes that little sure. An edge must stand out from that bulk, whatever the model says
(Efron 2004, "Large-scale simultaneous hypothesis testing").
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from gkfa.arrays import Array
from gkfa.model.terms.term import Scene

FEWEST_PAIRS = 50  # fewer have no bulk
ROWS_PER_SOURCE = 20  # below this, no weak effect can become sure
INFLATED = 2.0  # the scores' variance, over what chance gives
MEDIAN_SQUARE = 0.455  # of a standard normal
# Of Student's t for the bulk, and of a normal for edges, in the bulk's spread.
FREEDOM, EDGE_SPREAD = 8.0, 8.0
LAGS = 2


class Inflation(NamedTuple):
    factor: float  # the variance of the pairs' scores, over what chance gives; 1 where it was not judged
    ceiling: Array  # (target, source): the most that an edge's probability can be


def inflation(scene: Scene, chance: Array, delay: Array, link: Array, free: Array, prior: float) -> Inflation:
    """Matrices are (target, source): the model's edges, their delays, its links, and the open pairs."""
    series, linked = scene.series, np.any(link > 0.5, 1, keepdims=True)
    rows = np.flatnonzero(series.elapsed >= LAGS)
    if (
        free.sum() < FEWEST_PAIRS
        or len(rows) < ROWS_PER_SOURCE * len(scene.sources)
        or (link > 0.5).sum() < len(link)
    ):
        return Inflation(1.0, np.ones(chance.shape))
    first, best = np.zeros((2, *chance.shape))
    lagged = np.concatenate(
        [series.filled[scene.sources][:, series.earlier(lag)[rows]] for lag in range(1, LAGS + 1)]
    )
    for place, node in enumerate(scene.targets.tolist()):
        late = np.flatnonzero((chance[place] > 0.5) & (delay[place] > LAGS + 0.5))
        further = [
            series.filled[scene.sources[each], series.earlier(round(delay[place, each]))[rows]]
            for each in late
        ]
        own = [
            series.filled[node, series.earlier(lag)[rows]]
            for lag in range(1, LAGS + 1)
            if node not in scene.sources
        ]
        scores = abs(t_scores(np.vstack([lagged, *further, *own]), series.filled[node, rows]))
        first[place] = scores[: len(scene.sources)]
        best[place] = scores[: len(lagged)].reshape(LAGS, -1).max(0)
        best[place, late] = np.maximum(best[place, late], scores[len(lagged) :][: len(late)])
    factor = float(np.median(first[free] ** 2) / MEDIAN_SQUARE)
    if factor < INFLATED:
        return Inflation(1.0, np.ones(chance.shape))
    squares = best**2 / factor
    bulk = (
        gammaln((FREEDOM + 1) / 2)
        - gammaln(FREEDOM / 2)
        - np.log(FREEDOM / 2) / 2
        - (FREEDOM + 1) / 2 * np.log1p(squares / FREEDOM)
    )
    edge = -np.log(EDGE_SPREAD) - np.minimum(squares / EDGE_SPREAD**2, FREEDOM) / 2
    return Inflation(
        factor, np.where(linked, expit(np.log(min(prior, 2 / len(scene.sources))) + edge - bulk), 1)
    )


def t_scores(columns: Array, y: Array) -> Array:
    """Of each of `columns` (column, row) in the least-squares fit of y, beside a constant."""
    columns, y = columns - columns.mean(1, keepdims=True), y - y.mean()
    inverse = np.linalg.inv(columns @ columns.T + 1e-8 * len(y) * np.eye(len(columns)))
    weights = inverse @ (columns @ y)
    variance = ((y - weights @ columns) ** 2).sum() / max(len(y) - len(columns) - 1, 1)
    return weights / np.sqrt(inverse.diagonal() * variance + 1e-300)
