"""The Kalman filter with a full covariance, split into truncation, noise and topology."""

from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.compiled import inner, kernel
from gkfa.koopman.filters.lift import Lifted, Lifter

TRUNCATION, NOISE, TOPOLOGY = range(3)
UNIFORM_ANGLE = np.pi**2 / 3  # the variance of an angle that could be anywhere
NEARLY_UNIFORM = 0.75  # of that; a few dozen uniform angles seldom show less
DIFFUSE_ANGLE = 1e3  # stands for it in an update, which then has no preferred direction


class Update(NamedTuple):
    """What a sample told a filter."""

    innovation: Array  # (node, channel), NaN where nothing was seen
    variance: Array  # (node, channel): S_ii
    slope: Array  # (node, channel, component): H_i
    kept: Array  # (node, component, component): I - K_ii H_i


class Kalman:
    """Other filters replace `predict` and `update`. `STATE` names what a checkpoint must hold."""

    STATE: tuple[str, ...] = ("mean", "covariance", "parts")

    def __init__(self, lifter: Lifter) -> None:
        self.lifter, self.model = lifter, lifter.model
        known = self.model.measure_truncation
        self._sensor_truncation = np.zeros(self.model.noise_variance.shape) if known is None else known
        self.wraps = self.model.circular and self.model.noise_variance.shape == self.model.shape
        self.most = UNIFORM_ANGLE if self.model.circular else np.inf
        self.reset()

    def reset(self) -> None:
        """Go back to the belief at the start of an episode."""
        variance = self.model.start_variance.ravel().astype(float)
        if self.model.circular:
            variance[variance > NEARLY_UNIFORM * UNIFORM_ANGLE] = DIFFUSE_ANGLE
        self.mean = np.array(self.model.start_mean, float, order="C")
        self._start_from(variance)

    def _start_from(self, variance: Array) -> None:
        self.covariance = np.diag(variance)
        self.parts = np.zeros((2, *self.covariance.shape))  # of truncation and of topology; noise is the rest

    def variance(self) -> Array:
        """Each state's variance, (node, component)."""
        return self.covariance.diagonal().reshape(self.mean.shape).copy()

    def blocks(self) -> Array:
        """Each node's own covariance, (node, component, component)."""
        return np.einsum("icid->icd", self.covariance.reshape(self.mean.shape * 2)).copy()

    def widen(self, variance: Array) -> None:
        """Add independent noise of this variance (node, component) to the states."""
        self.covariance[np.diag_indices(variance.size)] += variance.ravel()

    def lift(self, sources: Array, weights: Array) -> Lifted:
        """The dynamics under the current belief. The arguments are those of `Lifter.lift`."""
        return self.lifter.lift(self.mean, self.covariance, sources, weights)

    def split(self) -> Array | None:
        """The variances (2, state) that are due to truncation and to topology, if the filter tells."""
        return self.parts.diagonal(0, 1, 2)

    def follow(self, sources: Array, probability: Array) -> None:
        """Learn which edges are likely. A full covariance has no use for that.

        Parameters
        ----------
        sources, probability : (target, candidate) arrays
        """

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        """Move the belief one step on.

        Parameters
        ----------
        lifted : Lifted
            The dynamics under the current belief.
        noise : (cause, node, component) array
            Process variances, from truncation, noise and topology.
        inputs : (node, component) array or None
            The share of `lifted.mean` that the model's functions do not give: inputs and corrections.
        sources : (target, candidate) array of int
        weights : (target, candidate, shape) array
        """
        self.mean = lifted.mean.copy()
        _predict(self.covariance, self.parts, jacobian(lifted.diagonal, lifted.across, sources), noise)

    def update(self, observation: Array) -> Update:
        """Condition the belief on a sample.

        Parameters
        ----------
        observation : (node, channel) array
            In working units. NaN is missing.
        """
        innovation, slope, noise, truncation = self.compare(observation)
        variance, kept = _update(
            self.mean, self.covariance, self.parts, innovation, slope, noise, truncation, self.most
        )
        return Update(innovation, variance, slope, kept)

    def compare(self, observation: Array) -> tuple[Array, Array, Array, Array]:
        """Set a sample beside the belief, which does not change.

        Parameters
        ----------
        observation : (node, channel) array
            In working units.

        Returns
        -------
        innovation : (node, channel) array
        slope : (node, channel, component) array
            H.
        noise, truncation : (node, channel) arrays
            R, and the share of it that is truncation.
        """
        sensed = self.lifter.sense(self.mean, self.blocks())
        innovation = observation - sensed.mean
        truncation = sensed.rest + self._sensor_truncation
        innovation = wrap(innovation) if self.wraps else innovation
        return innovation, sensed.slope, self.model.noise_variance + truncation, truncation


@kernel
def jacobian(diagonal: Array, across: Array, sources: Array) -> Array:
    """The full Jacobian, (state, state).

    Parameters
    ----------
    diagonal, across : arrays
        As in `Lifted`.
    sources : (target, candidate) array of int
    """
    nodes, slots, width, _ = across.shape
    full = np.zeros((nodes * width, nodes * width))
    for c in range(width):
        for d in range(width):
            for i in range(nodes):
                full[i * width + c, i * width + d] = diagonal[i, c, d]
                for slot in range(slots):
                    full[i * width + c, sources[i, slot] * width + d] += across[i, slot, c, d]
    return full


@kernel
def _transform(matrix: Array, covariance: Array) -> None:
    np.dot(np.dot(matrix, covariance), matrix.T, covariance)


@kernel
def _predict(covariance: Array, parts: Array, full: Array, noise: Array) -> None:
    _transform(full, covariance)
    _transform(full, parts[0])
    _transform(full, parts[1])
    width = noise.shape[2]
    for s in range(len(covariance)):
        i, c = divmod(s, width)
        covariance[s, s] += noise[TRUNCATION, i, c] + noise[NOISE, i, c] + noise[TOPOLOGY, i, c]
        parts[0, s, s] += noise[TRUNCATION, i, c]
        parts[1, s, s] += noise[TOPOLOGY, i, c]
        for r in range(s):  # rounding must not build up into asymmetry
            covariance[r, s] = covariance[s, r]


@kernel
def _update(
    mean: Array,
    covariance: Array,
    parts: Array,
    innovation: Array,
    slope: Array,
    noise: Array,
    truncation: Array,
    most: float,
) -> tuple[Array, Array]:
    """Sensors are independent, so they can be taken one by one, with no matrix to invert."""
    nodes, channels, width = slope.shape
    size = nodes * width
    variance, shift, column = np.empty(noise.shape), np.zeros(size), np.empty(size)
    for i in range(nodes):
        for m in range(channels):
            variance[i, m] = noise[i, m]
            for c in range(width):
                for d in range(width):
                    variance[i, m] += (
                        slope[i, m, c] * covariance[i * width + c, i * width + d] * slope[i, m, d]
                    )
    for sensor in range(nodes * channels):
        i, m = divmod(sensor, channels)
        if np.isnan(innovation[i, m]):
            continue
        _project(covariance, slope[i, m], i * width, column)
        total, error = noise[i, m], innovation[i, m]
        for c in range(width):
            total += slope[i, m, c] * column[i * width + c]
            error -= slope[i, m, c] * shift[i * width + c]
        for s in range(size):
            gain = column[s] / total
            shift[s] += gain * error
            for r in range(size):
                covariance[s, r] -= gain * column[r]

    # K = P H' / R, with the updated P.
    keep, leak = np.zeros((size, size)), np.zeros((nodes * channels, size))
    for s in range(size):
        keep[s, s] = 1.0
        mean[s // width, s % width] += shift[s]
    for sensor in range(nodes * channels):
        i, m = divmod(sensor, channels)
        if not np.isnan(innovation[i, m]):
            _project(covariance, slope[i, m], i * width, column)
            for s in range(size):
                leak[sensor, s] = column[s] * (np.sqrt(truncation[i, m]) / noise[i, m])
            for c in range(width):
                for s in range(size):
                    keep[s, i * width + c] -= column[s] * (slope[i, m, c] / noise[i, m])
    _transform(keep, parts[0])
    _transform(keep, parts[1])
    if truncation.any():
        leaked = np.dot(leak.T, leak)
        for s in range(size):
            for r in range(size):
                parts[0, s, r] += leaked[s, r]
    kept = np.empty((nodes, width, width))
    for s in range(size):
        for d in range(width):
            kept[s // width, s % width, d] = keep[s, s - s % width + d]
        if covariance[s, s] > most:
            factor = np.sqrt(most / covariance[s, s])
            _rescale(covariance, s, factor)
            _rescale(parts[0], s, factor)
            _rescale(parts[1], s, factor)
    return variance, kept


@inner
def _project(covariance: Array, slope: Array, first: int, column: Array) -> None:
    """column = P h, for a sensor of the node whose states begin at `first`."""
    for s in range(len(column)):
        column[s] = slope[0] * covariance[first, s]
    for c in range(1, len(slope)):
        for s in range(len(column)):
            column[s] += slope[c] * covariance[first + c, s]


@inner
def _rescale(matrix: Array, state: int, factor: float) -> None:
    for other in range(len(matrix)):
        matrix[state, other] *= factor
        matrix[other, state] *= factor
