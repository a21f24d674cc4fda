"""The prior on edges: the model's own, or one learned from all the targets together."""

import numpy as np
from scipy.special import logit

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.graph.candidates import slots_of
from gkfa.model.model import Model

EXPECTED_SOURCES = 3.0  # of a target, before any data
DENSEST = 0.3  # before any data; it keeps each edge of a tiny network less likely than not
DENSEST_LEARNED = 0.9  # so that the data can always remove an edge again
IMAGINED_EDGES = 1.0  # the weight of the first guess, a standard normal slab, against the data
# How far edges come in both directions, from not more than by chance to nearly always, and its prior.
MUTUAL, MUTUAL_PRIOR = np.array([0, 0.3, 0.7, 0.97]), np.array([0.7, 0.1, 0.05, 0.15])
SUREST = np.exp(12.0)  # the largest Bayes factor; the sampler does not resolve chances below 1e-6
TIGHTEST = 1e-8  # the variance of a fixed weight


class Prior:
    """A spike and a Gaussian slab for each edge.

    A learned prior also heeds the reverse edge. Where that is the candidate `weighed[source, k]`, it adds
    `reciprocity[source, k]` to the log odds, and where it is no candidate, `unreciprocated`.
    """

    STATE = ("density", "mean", "variance", "weighed", "reciprocity", "unreciprocated")

    def __init__(self, model: Model) -> None:
        self._given, self._nodes = model.edges, model.shape[0]
        shapes = len(model.link.coefficients)
        self.density = self._first_density = min(DENSEST, EXPECTED_SOURCES / self._nodes)
        self.mean, self.variance = np.zeros(shapes), np.ones(shapes)
        self.weighed, self.reciprocity = np.arange(self._nodes)[:, None], np.zeros((self._nodes, 1))
        self.unreciprocated = 0.0

    def on(self, sources: Array) -> tuple[Array, Array, Array]:
        """The prior on some of each target's edges.

        Parameters
        ----------
        sources : (target, candidate) array of int

        Returns
        -------
        log_odds : (target, candidate) array
        mean, variance : (target, candidate, shape) arrays
            Of the slab.
        """
        target = np.arange(self._nodes)[:, None]
        if self._given is None:
            log_odds = logit(self.density) + _reversed(
                self.weighed, self.reciprocity, self.unreciprocated, sources
            )
            mean, variance = np.empty((2, *sources.shape, len(self.mean)))
            mean[:], variance[:] = self.mean, self.variance
        else:
            log_odds = logit(self._given.probability[target, sources].astype(float))
            mean = self._given.mean[target, sources]
            variance = np.maximum(self._given.variance[target, sources], TIGHTEST)
        log_odds[sources == target] = -np.inf
        return log_odds, mean, variance

    def on_all(self, targets: slice, dtype: type = float) -> tuple[Array, Array, Array]:
        """As `on`, for every source of a run of targets. The slab's arrays may be views of one value."""
        shape = targets.stop - targets.start, self._nodes
        if self._given is None:
            log_odds: Array = np.full(shape, logit(self.density) + self.unreciprocated, dtype)
            source, slot = np.nonzero((self.weighed >= targets.start) & (self.weighed < targets.stop))
            found = logit(self.density) + self.reciprocity[source, slot]
            log_odds[self.weighed[source, slot] - targets.start, source] = found
            slab = self.mean, self.variance
        else:
            log_odds = logit(self._given.probability[targets].astype(float)).astype(dtype)
            slab = self._given.mean[targets], np.maximum(self._given.variance[targets], TIGHTEST)
        np.fill_diagonal(log_odds[:, targets], -np.inf)
        spread: list[Array] = [np.broadcast_to(each.astype(dtype), (*shape, len(self.mean))) for each in slab]
        return log_odds, spread[0], spread[1]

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
        """One step of expectation-maximisation. A prior that the model gave stays as it is.

        Parameters
        ----------
        sources, probability, learnable : (target, candidate) arrays
            The candidates, their posterior under this prior, and whether both ends have been seen.
        draws : (target, draw, candidate, shape) array
            Weights from that posterior.
        pairs : int
            Ordered pairs of nodes that have been seen, candidates or not.
        """
        if self._given is not None:
            return
        used = logit(self.density) + _reversed(self.weighed, self.reciprocity, self.unreciprocated, sources)
        odds = probability / np.maximum(1 - probability, 1e-100)
        factors = learnable * np.minimum(np.maximum(odds * np.exp(-used), 1 / SUREST), SUREST)
        imagined = EXPECTED_SOURCES / self._first_density
        expected = np.vdot(probability, learnable) + EXPECTED_SOURCES
        self.density = float(min(expected / (pairs + imagined), DENSEST_LEARNED))
        self._learn_reciprocity(sources, factors, learnable)
        count, total, squares = _slab_sums(draws, learnable)
        edges = count + IMAGINED_EDGES
        self.mean = total / edges
        self.variance = (squares - 2 * self.mean * total + count * self.mean**2 + IMAGINED_EDGES) / edges

    def _learn_reciprocity(self, sources: Array, factors: Array, learnable: Array) -> None:
        """Learn from the edges' Bayes factors whether coupling is mutual, as that of oscillators is."""
        density = self.density
        both = density * (density + (1 - density) * MUTUAL)
        chances = np.array([1 - 2 * density + both, density - both, both])  # of 0, a given 1, and 2 edges
        ahead = factors[learnable]
        back = _reversed(sources, factors, 0.0, sources)[learnable]  # screened out counts as no edge
        likelihood = np.log(chances.T @ np.array([np.ones(len(ahead)), ahead + back, ahead * back])).sum(1)
        belief = MUTUAL_PRIOR * np.exp((likelihood - likelihood.max()) / 2)  # each pair was counted twice
        neither, one, both = chances @ belief
        # A pair that cannot be learned has the factor 0, and so is unreciprocated.
        self.reciprocity = np.log((one + both * factors) / (neither + one * factors)) - logit(density)
        self.weighed, self.unreciprocated = sources.copy(), float(np.log(one / neither) - logit(density))


@kernel
def _reversed(held: Array, values: Array, default: float, sources: Array) -> Array:
    """For each edge in `sources`, the value of its reverse among the edges `held`, or else `default`."""
    nodes, slots = sources.shape
    found, target = np.empty((nodes, slots)), np.empty(slots, np.int64)
    for i in range(nodes):
        for slot in range(slots):
            target[slot] = i
        places = slots_of(held, sources[i], target)
        for slot in range(slots):
            found[i, slot] = default if places[slot] < 0 else values[sources[i, slot], places[slot]]
    return found


@kernel
def _slab_sums(draws: Array, learnable: Array) -> tuple[float, Array, Array]:
    """A mean draw's number of learnable edges, and the sums (shape,) of their weights and squared weights."""
    nodes, count, slots, shapes = draws.shape
    edges, total, squares = 0.0, np.zeros(shapes), np.zeros(shapes)
    for i in range(nodes):
        for draw in range(count):
            for slot in range(slots):
                if draws[i, draw, slot, 0] != 0 and learnable[i, slot]:
                    edges += 1 / count
                    for b in range(shapes):
                        total[b] += draws[i, draw, slot, b] / count
                        squares[b] += draws[i, draw, slot, b] ** 2 / count
    return edges, total, squares
