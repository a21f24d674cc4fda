"""The prior on edges: the model's own, or one learned from all the targets together."""

import numpy as np
from scipy.special import logit

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.model.model import Model

EXPECTED_SOURCES = 3.0  # of a target, before any data; the built-in systems have from 1 to 4
DENSEST = 0.3  # before any data; it keeps each edge of a tiny network less likely than not
DENSEST_LEARNED = 0.9  # so that the data can always remove an edge again
IMAGINED_EDGES = 1.0  # the weight of the first guess, a standard normal slab, against the data
# How far edges come in both directions, from not more than by chance to nearly always, and its prior.
MUTUAL, MUTUAL_PRIOR = np.array([0, 0.3, 0.7, 0.97]), np.array([0.7, 0.1, 0.05, 0.15])
SUREST = np.exp(12.0)  # the largest Bayes factor; the sampler does not resolve chances below 1e-6
TIGHTEST = 1e-8  # the variance of a fixed weight; the sampler needs its inverse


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

    def learn(
        self, sources: Array, log_odds: Array, probability: Array, draws: Array, learnable: Array, pairs: int
    ) -> None:
        """One step of expectation-maximisation. A prior that the model gave stays as it is.

        Parameters
        ----------
        sources, log_odds, probability, learnable : (target, candidate) arrays
            The candidates, their prior and their posterior, and whether both ends have been seen.
        draws : (target, draw, candidate, shape) array
            Weights from that posterior.
        pairs : int
            Ordered pairs of nodes that have been seen, candidates or not.
        """
        if self._given is not None:
            return
        factors, expected = _bayes_factors(probability, log_odds, learnable)
        imagined = EXPECTED_SOURCES / self._first_density
        self.density = min((expected + EXPECTED_SOURCES) / (pairs + imagined), DENSEST_LEARNED)
        back = _reversed(sources, factors, 0.0, sources)  # a source that was screened out counts as no edge
        self.reciprocity, self.unreciprocated = _reciprocity(factors, back, self.density)
        self.weighed, (self.mean, self.variance) = sources.copy(), _slab(draws, learnable)


@kernel
def _bayes_factors(probability: Array, log_odds: Array, learnable: Array) -> tuple[Array, float]:
    """Each edge's posterior odds over its prior odds, 0 if it cannot be learned; and the expected edges."""
    factors, expected = np.zeros(probability.shape), 0.0
    for i in range(probability.shape[0]):
        for slot in range(probability.shape[1]):
            if learnable[i, slot]:
                chance = probability[i, slot]
                factor = chance / max((1 - chance) * np.exp(log_odds[i, slot]), 1e-100)
                factors[i, slot] = min(max(factor, 1 / SUREST), SUREST)
                expected += chance
    return factors, expected


@kernel
def _reciprocity(factors: Array, back: Array, density: float) -> tuple[Array, float]:
    """Learn from the Bayes factors of edges and their reverses how far coupling is mutual.

    Returns what each edge adds to its reverse's log odds, and what one with the factor 0 would.
    """
    nodes, slots = factors.shape
    evidence, top = np.empty(len(MUTUAL)), -np.inf
    for level in range(len(MUTUAL)):
        both = density * (density + (1 - density) * MUTUAL[level])  # the chances of two edges,
        one, neither = density - both, 1 - 2 * density + both  # of a given one alone, and of none
        total, product = 0.0, 1.0
        for i in range(nodes):
            for slot in range(slots):
                ahead, behind = factors[i, slot], back[i, slot]
                if ahead > 0:
                    product *= neither + one * (ahead + behind) + both * ahead * behind
                if not 1e-200 < product < 1e200:  # one logarithm serves many pairs
                    total, product = total + np.log(product), 1.0
        evidence[level] = (total + np.log(product)) / 2  # each pair was counted twice
        top = max(top, evidence[level])
    mutual = total = 0.0
    for level in range(len(MUTUAL)):
        belief = MUTUAL_PRIOR[level] * np.exp(evidence[level] - top)
        mutual, total = mutual + belief * MUTUAL[level], total + belief
    both = density * (density + (1 - density) * mutual / total)
    one, neither, odds = density - both, 1 - 2 * density + both, density / (1 - density)
    added = np.empty((nodes, slots))
    for i in range(nodes):
        for slot in range(slots):
            added[i, slot] = np.log(
                (one + both * factors[i, slot]) / (odds * (neither + one * factors[i, slot]))
            )
    return added, np.log(one / (odds * neither))


@kernel
def _reversed(held: Array, values: Array, default: float, sources: Array) -> Array:
    """For each edge in `sources`, the value of its reverse among the edges `held`, or else `default`."""
    nodes, slots = sources.shape
    found = np.empty((nodes, slots))
    passed = np.zeros(nodes, np.uint32)  # rows are sorted and targets come in order, so no search goes back
    for i in range(nodes):
        for slot in range(slots):
            j = np.uint64(sources[i, slot])
            while passed[j] < held.shape[1] - 1 and held[j, passed[j]] < i:
                passed[j] += 1
            found[i, slot] = values[j, passed[j]] if held[j, passed[j]] == i else default
    return found


@kernel
def _slab(draws: Array, learnable: Array) -> tuple[Array, Array]:
    """The mean and variance (shape,) of the learnable edges' weights, with the imagined ones."""
    nodes, count, slots, shapes = draws.shape
    edges, mean, variance = 0.0, np.zeros(shapes), np.zeros(shapes)
    for i in range(nodes):
        for draw in range(count):
            for slot in range(slots):
                if draws[i, draw, slot, 0] != 0 and learnable[i, slot]:
                    edges += 1 / count
                    for b in range(shapes):
                        mean[b] += draws[i, draw, slot, b] / count
                        variance[b] += draws[i, draw, slot, b] ** 2 / count
    for b in range(shapes):
        total = mean[b]
        mean[b] = total / (edges + IMAGINED_EDGES)
        scatter = max(variance[b] - 2 * mean[b] * total + edges * mean[b] ** 2, 0.0)
        variance[b] = (scatter + IMAGINED_EDGES) / (edges + IMAGINED_EDGES)
    return mean, variance
