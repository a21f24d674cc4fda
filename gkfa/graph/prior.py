"""The prior on edges: the model's own, or one learned from all the targets together."""

import numpy as np
from scipy.special import logit, softmax

from gkfa.arrays import Array
from gkfa.model.model import Model

EXPECTED_SOURCES = 3.0  # of a target, before any data
DENSEST = 0.3
IMAGINED_EDGES = 1.0  # the weight of the first guess, a standard normal slab, against the data
# How far edges come in both directions, from not more than by chance to nearly always, and its prior.
MUTUAL, MUTUAL_PRIOR = np.array([0, 0.3, 0.7, 0.97]), np.array([0.7, 0.1, 0.05, 0.15])
SUREST = 12.0  # the largest log Bayes factor
TIGHTEST = 1e-8  # the variance of a fixed weight


class Prior:
    STATE = ("density", "mean", "variance", "hint")

    def __init__(self, model: Model) -> None:
        self._given, self._nodes = model.edges, model.shape[0]
        shapes = len(model.link.coefficients)
        self.density = self._first_density = min(DENSEST, EXPECTED_SOURCES / self._nodes)
        self.mean, self.variance = np.zeros(shapes), np.ones(shapes)
        # What each edge's reverse adds to its log odds, (target, source).
        self.hint = np.zeros((self._nodes, self._nodes), np.float32)

    def on(self, sources: Array) -> tuple[Array, Array, Array]:
        """Log odds (target, candidate), and the slab's mean and variance (target, candidate, shape)."""
        target = np.arange(self._nodes)[:, None]
        if self._given is None:
            log_odds = logit(self.density) + self.hint[target, sources].astype(float)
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

    def learn(self, sources: Array, probability: Array, draws: Array, learnable: Array, pairs: int) -> None:
        """One step of expectation-maximisation, from draws (target, draw, candidate, shape)."""
        if self._given is not None:
            return
        target, source = np.nonzero(learnable)[0], sources[learnable]
        used = logit(self.density) + self.hint[target, source]
        evidence = np.exp(np.clip(logit(probability[learnable]) - used, -SUREST, SUREST))
        imagined = EXPECTED_SOURCES / self._first_density
        self.density = float(min((probability[learnable].sum() + EXPECTED_SOURCES) / (pairs + imagined), 0.9))
        self._pair_up(target, source, evidence)
        weights = draws[(draws[..., 0] != 0) & learnable[:, None]]
        edges = len(weights) / draws.shape[1] + IMAGINED_EDGES
        self.mean = weights.sum(0) / draws.shape[1] / edges
        scatter = ((weights - self.mean) ** 2).sum(0) / draws.shape[1]
        self.variance = (scatter + IMAGINED_EDGES) / edges

    def _pair_up(self, target: Array, source: Array, evidence: Array) -> None:
        """Learn from these edges' Bayes factors whether coupling is mutual, as that of oscillators is."""
        factors = np.zeros(self.hint.shape, np.float32)  # a source that was screened out counts as no edge
        factors[target, source] = evidence
        reverse, density = factors[source, target], self.density
        both = density * (density + (1 - density) * MUTUAL[:, None])
        one, neither = density - both, 1 - 2 * density + both
        likelihood = np.log(neither + one * (evidence + reverse) + both * evidence * reverse).sum(1) / 2
        belief = softmax(likelihood + np.log(MUTUAL_PRIOR))
        present, absent = belief @ (one + both * evidence), belief @ (neither + one * evidence)
        self.hint[:] = np.log((belief @ one) / (belief @ neither)) - logit(density)
        self.hint[source, target] = np.log(present / absent) - logit(density)
