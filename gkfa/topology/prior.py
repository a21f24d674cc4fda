"""The prior on edges: the model's own, or one learned from all the targets together."""

import numpy as np
from scipy.special import logit

from gkfa.arrays import Array
from gkfa.model import Model

EXPECTED_SOURCES = 3.0  # of a target, before any data
DENSEST = 0.3
IMAGINED_EDGES = 1.0  # the weight of the first guess, a standard normal slab, against the data
TIGHTEST = 1e-8  # the variance of a fixed weight


class Prior:
    STATE = ("density", "mean", "variance")

    def __init__(self, model: Model) -> None:
        self._given, self._nodes = model.edges, model.shape[0]
        shapes = len(model.link.coefficients)
        self.density = self._first_density = min(DENSEST, EXPECTED_SOURCES / self._nodes)
        self.mean, self.variance = np.zeros(shapes), np.ones(shapes)

    def on(self, sources: Array) -> tuple[Array, Array, Array]:
        """Log odds (target, candidate), and the slab's mean and variance (target, candidate, shape)."""
        target = np.arange(self._nodes)[:, None]
        if self._given is None:
            log_odds = np.full(sources.shape, logit(self.density))
            mean, variance = (
                np.broadcast_to(each, (*sources.shape, len(each))) for each in (self.mean, self.variance)
            )
        else:
            log_odds = logit(self._given.probability[target, sources].astype(float))
            mean = self._given.mean[target, sources]
            variance = np.maximum(self._given.variance[target, sources], TIGHTEST)
        log_odds[sources == target] = -np.inf
        return log_odds, mean, variance

    @property
    def given(self) -> bool:
        return self._given is not None

    @property
    def size(self) -> float:
        """The root mean square of an edge's weights."""
        if self._given is None:
            return float(np.sqrt((self.mean**2 + self.variance).mean()))
        power = self._given.probability * (self._given.mean**2 + self._given.variance).mean(-1)
        return float(np.sqrt(power.sum() / self._given.probability.sum())) if power.any() else 1.0

    def learn(self, probability: Array, draws: Array, learnable: Array, pairs: int) -> None:
        """One step of expectation-maximisation, from draws (target, draw, candidate, shape)."""
        if self._given is not None:
            return
        imagined = EXPECTED_SOURCES / self._first_density
        self.density = float(min((probability[learnable].sum() + EXPECTED_SOURCES) / (pairs + imagined), 0.9))
        weights = draws[(draws[..., 0] != 0) & learnable[:, None]]
        edges = len(weights) / draws.shape[1] + IMAGINED_EDGES
        self.mean = weights.sum(0) / draws.shape[1] / edges
        scatter = ((weights - self.mean) ** 2).sum(0) / draws.shape[1]
        self.variance = (scatter + IMAGINED_EDGES) / edges
