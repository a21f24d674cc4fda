"""A quick test of whether nodes share a pattern in time: least squares beside each node's own two lags."""

import numpy as np

from gkfa.arrays import Array
from gkfa.data.series import Series
from gkfa.model.columns import CLOCK, ELAPSED

SHARES = np.array([0.05, 0.2, 0.5, 0.9])  # of the nodes that may carry a pattern
STRONG = 5.0  # log Bayes factor; "very strong" on the scale of Kass and Raftery 1995
SPARSEST = 20  # steps for each row, beyond which episodes are too far apart to share a clock


class Autoregression:
    """Patterns are tested one after another, each beside those that were accepted."""

    def __init__(self, series: Series, nodes: Array) -> None:
        self.rows = np.flatnonzero(series.gap > 0)
        values = series.filled[nodes]
        self._lags = np.stack([values[:, series.earlier(lag)[self.rows]] for lag in (1, 2, 0)], 1)
        self._accepted = np.zeros((len(self.rows), 0))
        # The clocks on which a pattern may run, by signal.
        self.clocks = {ELAPSED: series.elapsed} if (series.clock != series.elapsed).any() else {}
        if not self.clocks or series.clock.max() < SPARSEST * len(series.gap):
            self.clocks[CLOCK] = series.clock
        self.accept(np.ones((len(series.gap), 1)))

    def gains(self, columns: Array) -> Array:
        """(node,): each one's log Bayes factor for these columns (row, column), by Schwarz's criterion."""
        along = self._lags @ self._orthonormal(columns)
        count = max(len(self.rows), 1)
        ratio = _left(self._gram) / _left(self._gram - along @ along.swapaxes(1, 2))
        return (count - self._accepted.shape[1] - along.shape[2]) / 2 * np.log(ratio) - along.shape[
            2
        ] / 2 * np.log(count)

    def evidence(self, columns: Array) -> float:
        """The log Bayes factor that a share of the nodes carry the columns."""
        return pooled(self.gains(columns))

    def accept(self, columns: Array) -> None:
        new = self._orthonormal(columns)
        self._accepted = np.c_[self._accepted, new]
        self._lags -= self._lags @ new @ new.T
        self._gram = self._lags @ self._lags.swapaxes(1, 2)

    def residuals(self) -> Array:
        """(node, row of `rows`), with unit variance."""
        left = self._lags[:, 2] - (_weights(self._gram) * self._lags[:, :2]).sum(1)
        return left / np.sqrt(_left(self._gram) / max(len(self.rows), 1))[:, None]

    def steps(self) -> Array:
        """The same for plain differences. Two lags predict a strong wave so well that residuals hide it."""
        left = self._lags[:, 2] - self._lags[:, 0]
        return left / (left.std(1, keepdims=True) + 1e-9)

    def _orthonormal(self, columns: Array) -> Array:
        columns = columns[self.rows]
        left, size, _ = np.linalg.svd(columns - self._accepted @ (self._accepted.T @ columns), False)
        return left[:, size > 1e-6]


def pooled(gains: Array) -> float:
    """Nodes' log Bayes factors as one, for a pattern that only a share of them need carry."""
    each = np.logaddexp(np.log1p(-SHARES)[:, None], np.log(SHARES)[:, None] + gains).sum(1)
    return float(np.logaddexp.reduce(each) - np.log(len(SHARES)))


def _weights(gram: Array) -> Array:
    return np.linalg.solve(gram[:, :2, :2] + 1e-9 * np.eye(2), gram[:, :2, 2:])


def _left(gram: Array) -> Array:
    """The sum of squares that a node's own lags leave."""
    return np.maximum(gram[:, 2, 2] - (gram[:, :2, 2:] * _weights(gram)).sum((1, 2)), 1e-9)
