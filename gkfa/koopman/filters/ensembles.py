"""The unscented and the particle filter, which move points through the model and not a linear map."""

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.koopman.filters.kalman import Kalman, Update
from gkfa.koopman.filters.lift import Lifted, Lifter

SCALING = 3.0  # n + lambda: points stand sqrt(3) deviations out, which matches a Gaussian's fourth moment
BETA = 2.0  # the weight of the centre's miss in the covariance that is right for a Gaussian


class Unscented(Kalman):
    """Van der Merwe's scaled points, with kappa = 0, drawn afresh for each update."""

    def split(self) -> None:
        return None

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        points, for_mean, for_covariance = self._points()
        after = self.lifter.advance(points, sources, weights)
        self.mean = for_mean @ after
        miss = _flat(after - self.mean[:, None])
        self.covariance = (miss * for_covariance) @ miss.T + np.diag(noise.sum(0).ravel())
        if inputs is not None:
            self.mean += inputs

    def update(self, observation: Array) -> Update:
        if self.model.measure is None:  # with linear sensors the points would give the Kalman update
            return super().update(observation)
        slope = self.lifter.sense(self.mean, self.blocks()).slope
        points, for_mean, for_covariance = self._points()
        sensed = self.model.measure.each(points)
        innovation = observation - for_mean @ sensed
        innovation = wrap(innovation) if self.wraps else innovation
        miss = _flat(sensed - (for_mean @ sensed)[:, None])
        noise = self.model.noise_variance + self._sensor_truncation
        spread = (miss * for_covariance) @ miss.T + np.diag(noise.ravel())
        seen = ~np.isnan(innovation.ravel())
        cross = (_flat(points - self.mean[:, None]) * for_covariance) @ miss[seen].T
        gain = np.zeros((self.mean.size, len(seen)))
        gain[:, seen] = np.linalg.solve(spread[np.ix_(seen, seen)], cross.T).T
        self.mean = self.mean + (gain @ np.nan_to_num(innovation.ravel())).reshape(self.mean.shape)
        self.covariance = self.covariance - gain[:, seen] @ cross.T
        own = np.einsum("icim->icm", gain.reshape(*self.mean.shape, *noise.shape))
        variance = spread.diagonal().reshape(noise.shape).copy()
        return Update(innovation, variance, slope, np.eye(slope.shape[2]) - own @ slope)

    def _points(self) -> tuple[Array, Array, Array]:
        """Sigma points (node, point, component), and their weights for the mean and the covariance."""
        size = self.mean.size
        scaling = min(SCALING, size)
        root = np.linalg.cholesky(scaling * self.covariance + 1e-12 * np.eye(size))
        offsets = np.hstack([np.zeros((size, 1)), root, -root]).reshape(*self.mean.shape, -1)
        for_mean = np.r_[1 - size / scaling, np.full(2 * size, 0.5 / scaling)]
        for_covariance = np.r_[for_mean[0] + 1 - scaling / size + BETA, for_mean[1:]]
        return self.mean[:, None] + offsets.swapaxes(1, 2), for_mean, for_covariance


class Particles(Kalman):
    """A bootstrap filter with systematic resampling.

    An episode's first sample is taken by a Kalman update, and the particles are drawn from the result:
    drawn from the wide start, hardly one would be near that sample.
    """

    STATE = (*Kalman.STATE, "points", "draws")

    def __init__(self, lifter: Lifter, count: int, seed: int) -> None:
        self._count, self._seed, self.draws = count, seed, 0
        super().__init__(lifter)

    def reset(self) -> None:
        super().reset()
        self.points = np.empty((len(self.mean), 0, self.mean.shape[1]))

    def split(self) -> None:
        return None

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        rng = self._generator()
        if not self.points.size:
            root = np.linalg.cholesky(self.covariance + 1e-12 * np.eye(self.mean.size))
            offsets = (root @ rng.standard_normal((len(root), self._count))).reshape(*self.mean.shape, -1)
            self.points = self.mean[:, None] + offsets.swapaxes(1, 2)
        self.points = self.lifter.advance(self.points, sources, weights)
        self.points += np.sqrt(noise.sum(0))[:, None] * rng.standard_normal(self.points.shape)
        if inputs is not None:
            self.points += inputs[:, None]
        self._summarise(np.full(self._count, 1 / self._count))

    def update(self, observation: Array) -> Update:
        if not self.points.size:
            return super().update(observation)
        innovation, slope, noise, _ = self.compare(observation)
        cross = self.blocks() @ slope.swapaxes(1, 2)
        variance = np.einsum("imc,icm->im", slope, cross) + noise
        kept = np.eye(slope.shape[2]) - (cross * (~np.isnan(innovation) / variance)[:, None]) @ slope

        measure = self.model.measure
        miss = observation[:, None] - (self.points if measure is None else measure.each(self.points))
        miss = wrap(miss) if self.wraps else miss
        cost = np.nansum(miss**2 / (self.model.noise_variance + self._sensor_truncation)[:, None], (0, 2))
        weight = np.exp((cost.min() - cost) / 2)
        self._summarise(weight / weight.sum())
        marks = (np.arange(self._count) + self._generator().random()) * (weight.sum() / self._count)
        self.points = self.points[:, np.minimum(np.searchsorted(weight.cumsum(), marks), self._count - 1)]
        return Update(innovation, variance, slope, kept)

    def widen(self, variance: Array) -> None:
        """No particle would be near a sample after a jump, so it is taken as an episode's first is."""
        super().widen(variance)
        self.points = self.points[:, :0]

    def _summarise(self, weight: Array) -> None:
        self.mean = weight @ self.points
        miss = _flat(self.points - self.mean[:, None])
        self.covariance = (miss * weight) @ miss.T

    def _generator(self) -> np.random.Generator:
        self.draws += 1
        return np.random.default_rng([self._seed, self.draws])


def _flat(points: Array) -> Array:
    """(node, point, component) to (state, point)."""
    return points.swapaxes(1, 2).reshape(-1, points.shape[1])
