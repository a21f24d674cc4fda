"""A Kalman filter for large networks of scalar states, whose covariance follows the edges.

Only neighbours are correlated, so a step costs the sum of the squared degrees.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.koopman.filters.kalman import NOISE, TOPOLOGY, TRUNCATION, Kalman, Update
from gkfa.koopman.filters.lift import Lifted
from gkfa.koopman.filters.tables import TableLifter
from gkfa.koopman.graph.candidates import slots_of

# A less likely edge passes on its source's variance, but makes no neighbours. This is below a half, so that
# each of two look-alike sources that share one edge is a neighbour.
LIKELY = 0.35
STRONGEST_CORRELATION = 0.95  # dropping the far entries can push the near ones past 1


class LocalKalman(Kalman):
    """The covariance is in compressed sparse rows, each with its diagonal entry first.

    Row i is `entries[starts[i]:starts[i + 1]]`, in the columns `neighbours[starts[i]:starts[i + 1]]`.
    """

    STATE = ("mean", "entries", "parts", "starts", "neighbours")
    lifter: TableLifter

    def __init__(self, lifter: TableLifter) -> None:
        nodes = lifter.model.shape[0]
        self.starts = np.arange(nodes + 1, dtype=np.uint32)  # unsigned indices are faster
        self.neighbours = self.starts[:-1].copy()
        self.slots = np.full(nodes, -1)  # each entry's place among its row's candidates, or -1
        self.graph: Array | None = None  # the probabilities that the pattern follows
        self._pattern = b""  # the candidates, and which of them were likely
        super().__init__(lifter)

    def _start_from(self, variance: Array) -> None:
        self.entries = np.zeros(len(self.neighbours))
        self.entries[self.starts[:-1]] = variance
        self.parts = np.zeros((2, len(variance)))  # here `parts` holds shares

    def variance(self) -> Array:
        return self.entries[self.starts[:-1], None]

    def blocks(self) -> Array:
        return self.variance()[..., None]

    def widen(self, variance: Array) -> None:
        self.entries[self.starts[:-1]] += variance[:, 0]

    def split(self) -> Array:
        return self.parts * self.variance()[:, 0]

    def lift(self, sources: Array, weights: Array) -> Lifted:
        variance, shared = along_candidates(self.entries, self.starts, self.slots, sources.shape[1])
        return self.lifter.lift_along(self.mean, variance, shared, sources, weights)

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        self.mean = lifted.mean.copy()
        belief = self.entries, self.parts, self.starts, self.neighbours
        predict(*belief, self.slots, lifted.diagonal, lifted.across, sources, noise)

    def update(self, observation: Array) -> Update:
        innovation, slope, noise, truncation = self.compare(observation)
        belief = self.mean, self.entries, self.parts, self.starts, self.neighbours
        variance, kept = update(*belief, innovation, slope, noise, truncation, self.most)
        return Update(innovation, variance, slope, kept)

    def follow(self, sources: Array, probability: Array) -> None:
        if probability is self.graph:
            return
        likely = probability > LIKELY
        self.graph, pattern = probability, sources.tobytes() + likely.tobytes()
        if pattern == self._pattern:
            return
        nodes, every = len(sources), np.arange(len(sources) + 1)

        def key(row: Array, column: Array) -> Array:
            return row * nodes + (column - row) % nodes

        target, slot = np.nonzero(likely)
        source = sources[target, slot]
        keys = np.sort(np.concatenate([every[:-1] * nodes, key(target, source), key(source, target)]))
        keys = keys[np.concatenate([[True], keys[1:] > keys[:-1]])]
        held = key(np.repeat(every[:-1], self.starts[1:] - self.starts[:-1]), self.neighbours)
        place = np.minimum(held.searchsorted(keys), len(held) - 1)
        self.entries = self.entries[place] * (held[place] == keys)
        row = keys // nodes
        column = (keys + row) % nodes
        self.starts, self.neighbours = row.searchsorted(every).astype(np.uint32), column.astype(np.uint32)
        self.slots, self._pattern = slots_of(sources, row, column), pattern


@kernel
def along_candidates(entries: Array, starts: Array, slots: Array, candidates: int) -> tuple[Array, Array]:
    """A `LocalKalman`'s variances (node,), and each target's covariance with each of its candidates."""
    nodes = len(starts) - 1
    variance, shared = np.empty(nodes), np.zeros((nodes, candidates))
    for i in range(nodes):
        variance[i] = entries[starts[i]]
        for e in range(starts[i], starts[i + 1]):
            if slots[e] >= 0:
                shared[i, slots[e]] = entries[e]
    return variance, shared


@kernel
def predict(
    entries: Array,
    shares: Array,
    starts: Array,
    neighbours: Array,
    slots: Array,
    diagonal: Array,
    across: Array,
    sources: Array,
    noise: Array,
) -> None:
    """P = J P J' + Q on the pattern, in place.

    Parameters
    ----------
    entries, shares, starts, neighbours, slots : arrays
        A `LocalKalman`'s; `shares` is its `parts`.
    diagonal, across : arrays
        J, as in `Lifted`.
    sources : (target, candidate) array of int
    noise : (cause, node, 1) array
        The diagonal of Q.
    """
    nodes = len(starts) - 1
    row, far, variance = np.zeros(nodes), np.empty(nodes), np.empty(nodes)
    for i in range(nodes):
        variance[i] = entries[starts[i]]
    slopes, after = np.empty(len(entries)), np.empty(len(entries))
    squares = np.empty(sources.shape[1])
    for i in range(nodes):  # J on the pattern, and the variance that comes in from beyond it
        for slot in range(len(squares)):
            squares[slot] = across[i, slot, 0, 0] ** 2
        for e in range(starts[i], starts[i + 1]):
            slopes[e] = 0.0
            if slots[e] >= 0:
                slopes[e], squares[slots[e]] = across[i, slots[e], 0, 0], 0.0
        slopes[starts[i]] += diagonal[i, 0, 0]
        passed = 0.0
        for slot in range(len(squares)):
            passed += squares[slot] * variance[np.uint32(sources[i, slot])]
        far[i] = passed
    mixed = np.empty(shares.shape)
    for i in range(nodes):
        total, truncation, topology = 1e-300, 0.0, 0.0
        for e in range(starts[i], starts[i + 1]):  # row = (J P)_i
            k = neighbours[e]
            for f in range(starts[k], starts[k + 1]):
                row[neighbours[f]] += slopes[e] * entries[f]
            passed = slopes[e] ** 2 * variance[k]
            total += passed
            truncation += passed * shares[0, k]
            topology += passed * shares[1, k]
        mixed[0, i], mixed[1, i] = truncation / total, topology / total
        for e in range(starts[i], starts[i + 1]):
            j, value = neighbours[e], 0.0
            for f in range(starts[j], starts[j + 1]):
                value += row[neighbours[f]] * slopes[f]
            after[e] = value
        for e in range(starts[i], starts[i + 1]):
            for f in range(starts[neighbours[e]], starts[neighbours[e] + 1]):
                row[neighbours[f]] = 0.0
    for e in range(len(entries)):
        entries[e] = after[e]
    for i in range(nodes):
        old = max(entries[starts[i]], 0.0) + far[i]
        entries[starts[i]] = new = old + noise[TRUNCATION, i, 0] + noise[NOISE, i, 0] + noise[TOPOLOGY, i, 0]
        shares[0, i] = (mixed[0, i] * old + noise[TRUNCATION, i, 0]) / new
        shares[1, i] = (mixed[1, i] * old + noise[TOPOLOGY, i, 0]) / new


@kernel
def update(
    mean: Array,
    entries: Array,
    shares: Array,
    starts: Array,
    neighbours: Array,
    innovation: Array,
    slope: Array,
    noise: Array,
    truncation: Array,
    most: float,
) -> tuple[Array, Array]:
    """The Kalman update on the pattern, one sensor after another, in place.

    Parameters
    ----------
    mean, entries, shares, starts, neighbours : arrays
        A `LocalKalman`'s; `shares` is its `parts`.
    innovation, slope, noise, truncation : arrays
        As `Kalman.compare` gives them.
    most : float
        The largest variance that a state can have.

    Returns
    -------
    variance, kept : arrays
        As in `Update`.
    """
    nodes, channels = noise.shape
    variance, kept = np.empty(noise.shape), np.ones((nodes, 1, 1))
    shift, column, before = np.zeros(nodes), np.zeros(nodes), np.empty(nodes)
    for i in range(nodes):
        before[i] = entries[starts[i]]
        for m in range(channels):
            variance[i, m] = noise[i, m] + slope[i, m, 0] ** 2 * before[i]
    for i in range(nodes):
        for m in range(channels):
            if np.isnan(innovation[i, m]):
                continue
            h, own = slope[i, m, 0], entries[starts[i]]
            precision, error = 1 / (noise[i, m] + h * h * own), innovation[i, m] - h * shift[i]
            for e in range(starts[i], starts[i + 1]):  # column = P h
                value, limit = entries[e], STRONGEST_CORRELATION**2 * own * entries[starts[neighbours[e]]]
                if value * value > limit and e != starts[i]:
                    value = np.copysign(np.sqrt(limit), value)
                column[neighbours[e]] = h * value
            for e in range(starts[i], starts[i + 1]):
                j = neighbours[e]
                gain = column[j] * precision
                shift[j] += gain * error
                for f in range(starts[j], starts[j + 1]):
                    entries[f] -= gain * column[neighbours[f]]
            entries[starts[i]] = own * noise[i, m] * precision  # the difference loses digits where P >> R
            for e in range(starts[i], starts[i + 1]):
                column[neighbours[e]] = 0.0
    for i in range(nodes):
        mean[i, 0] += shift[i]
        own, leak = entries[starts[i]], 0.0
        for m in range(channels):
            if not np.isnan(innovation[i, m]):
                gain = own * slope[i, m, 0] / noise[i, m]
                kept[i, 0, 0] -= gain * slope[i, m, 0]
                leak += gain * gain * truncation[i, m]
        survives = min(kept[i, 0, 0] ** 2 * before[i] / own, 1.0)
        shares[0, i] = shares[0, i] * survives + leak / own
        shares[1, i] *= survives
        entries[starts[i]] = min(own, most)
    return variance, kept
