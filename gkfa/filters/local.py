"""A Kalman filter for large networks of scalar states, whose covariance follows the edges.

Only neighbours are correlated, so a step costs the sum of the squared degrees.
"""

import numpy as np

from gkfa.arrays import Array
from gkfa.compiled import kernel
from gkfa.filters.kalman import NOISE, TOPOLOGY, TRUNCATION, Kalman, Update
from gkfa.filters.lift import Lifted

LIKELY = 0.35  # a less likely edge passes on its source's variance, but makes no neighbours
STRONGEST_CORRELATION = 0.95  # dropping the far entries can push the near ones past 1


class LocalKalman(Kalman):
    STATE = (*Kalman.STATE, "starts", "neighbours")

    def reset(self) -> None:
        super().reset()
        # Node i and its neighbours are neighbours[starts[i]:starts[i + 1]]. Unsigned indices are faster.
        self.starts = np.arange(len(self.mean) + 1, dtype=np.uint32)
        self.neighbours = self.starts[:-1].copy()
        self._graph: Array | None = None

    def _no_parts(self) -> Array:
        return np.zeros((2, len(self.covariance)))

    def split(self) -> Array:
        return self.parts * self.covariance.diagonal()  # here `parts` holds shares

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        self.mean = lifted.mean.copy()
        predict(
            self.covariance,
            self.parts,
            self.starts,
            self.neighbours,
            lifted.diagonal,
            lifted.across,
            sources,
            noise,
        )

    def update(self, observation: Array) -> Update:
        innovation, slope, noise, truncation = self._compare(observation)
        belief = self.mean, self.covariance, self.parts, self.starts, self.neighbours
        variance, kept = update(*belief, innovation, slope, noise, truncation, self.most)
        return Update(innovation, variance, slope, kept)

    def follow(self, sources: Array, probability: Array) -> None:
        if probability is self._graph:
            return
        target, slot = np.nonzero(probability > LIKELY)
        joined = np.eye(len(sources), dtype=bool)
        joined[target, sources[target, slot]] = joined[sources[target, slot], target] = True
        self.covariance *= joined
        node, other = np.divmod(np.flatnonzero(joined), len(joined))
        self.starts = np.searchsorted(node, np.arange(len(joined) + 1)).astype(np.uint32)
        self.neighbours, self._graph = other.astype(np.uint32), probability


@kernel
def predict(
    covariance: Array,
    shares: Array,
    starts: Array,
    neighbours: Array,
    diagonal: Array,
    across: Array,
    sources: Array,
    noise: Array,
) -> None:
    nodes = len(covariance)
    row, far, variance = np.zeros(nodes), np.empty(nodes), np.empty(nodes)
    for i in range(nodes):
        variance[i] = covariance[i, i]
    slopes, before, after = np.empty(len(neighbours)), np.empty(len(neighbours)), np.empty(len(neighbours))
    for i in range(nodes):  # J and P, on the pattern
        for slot in range(sources.shape[1]):
            row[np.uint32(sources[i, slot])] = across[i, slot, 0, 0]
        row[i] += diagonal[i, 0, 0]
        for e in range(starts[i], starts[i + 1]):
            slopes[e], before[e] = row[neighbours[e]], covariance[i, neighbours[e]]
            row[neighbours[e]] = 0.0
        passed = 0.0
        for slot in range(sources.shape[1]):
            source = np.uint32(sources[i, slot])
            passed += row[source] ** 2 * variance[source]
            row[source] = 0.0
        far[i] = passed
    mixed = np.empty(shares.shape)
    for i in range(nodes):
        total, truncation, topology = 1e-300, 0.0, 0.0
        for e in range(starts[i], starts[i + 1]):  # row = (J P)_i
            k = neighbours[e]
            for f in range(starts[k], starts[k + 1]):
                row[neighbours[f]] += slopes[e] * before[f]
            passed = slopes[e] ** 2 * covariance[k, k]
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
    for i in range(nodes):
        for e in range(starts[i], starts[i + 1]):
            covariance[i, neighbours[e]] = after[e]
        old = max(covariance[i, i], 0.0) + far[i]
        covariance[i, i] = old + noise[TRUNCATION, i, 0] + noise[NOISE, i, 0] + noise[TOPOLOGY, i, 0]
        shares[0, i] = (mixed[0, i] * old + noise[TRUNCATION, i, 0]) / covariance[i, i]
        shares[1, i] = (mixed[1, i] * old + noise[TOPOLOGY, i, 0]) / covariance[i, i]


@kernel
def update(
    mean: Array,
    covariance: Array,
    shares: Array,
    starts: Array,
    neighbours: Array,
    innovation: Array,
    slope: Array,
    noise: Array,
    truncation: Array,
    most: float,
) -> tuple[Array, Array]:
    nodes, channels = noise.shape
    variance, kept = np.empty(noise.shape), np.ones((nodes, 1, 1))
    shift, column, before = np.zeros(nodes), np.zeros(nodes), np.empty(nodes)
    for i in range(nodes):
        before[i] = covariance[i, i]
        for m in range(channels):
            variance[i, m] = noise[i, m] + slope[i, m, 0] ** 2 * before[i]
    for sensor in range(nodes * channels):
        i, m = divmod(sensor, channels)
        if np.isnan(innovation[i, m]):
            continue
        h = slope[i, m, 0]
        total, error = noise[i, m] + h * h * covariance[i, i], innovation[i, m] - h * shift[i]
        for e in range(starts[i], starts[i + 1]):
            j = neighbours[e]
            limit = STRONGEST_CORRELATION * np.sqrt(covariance[i, i] * covariance[j, j])
            column[j] = h * (covariance[i, i] if j == i else min(max(covariance[i, j], -limit), limit))
        for e in range(starts[i], starts[i + 1]):
            j = neighbours[e]
            gain = column[j] / total
            shift[j] += gain * error
            for f in range(starts[j], starts[j + 1]):
                if column[neighbours[f]] != 0:
                    covariance[j, neighbours[f]] -= gain * column[neighbours[f]]
        for e in range(starts[i], starts[i + 1]):
            column[neighbours[e]] = 0.0
    for i in range(nodes):
        mean[i, 0] += shift[i]
        leak = 0.0
        for m in range(channels):
            if not np.isnan(innovation[i, m]):
                gain = covariance[i, i] * slope[i, m, 0] / noise[i, m]
                kept[i, 0, 0] -= gain * slope[i, m, 0]
                leak += gain * gain * truncation[i, m]
        survives = min(kept[i, 0, 0] ** 2 * before[i] / covariance[i, i], 1.0)
        shares[0, i] = shares[0, i] * survives + leak / covariance[i, i]
        shares[1, i] *= survives
        covariance[i, i] = min(covariance[i, i], most)
    return variance, kept
