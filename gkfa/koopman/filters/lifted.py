"""The paper's filter: a Kalman filter whose state is every node's whole dictionary."""

from dataclasses import replace

import numpy as np

from gkfa.arrays import Array
from gkfa.koopman.edmd import least_squares
from gkfa.koopman.filters.kalman import Kalman, Update, jacobian
from gkfa.koopman.filters.lift import Lifted, Lifter
from gkfa.koopman.filters.linear import typical_link_inputs, typical_states
from gkfa.model.dictionary import Expansion
from gkfa.model.model import Model


def with_free_blocks(model: Model) -> tuple[Model, Array]:
    """The model with the link's whole dictionary as shapes, and the link's own shapes in those terms.

    The new shapes are orthonormal over typical inputs, so that a block's norm is that of its function.

    Parameters
    ----------
    model : Model

    Returns
    -------
    model : Model
    gamma : (old shape, new shape) array
    """
    inputs, dictionary = typical_link_inputs(model), model.link.dictionary
    lifted = dictionary(inputs) / np.sqrt(len(inputs))
    usable = abs(model.link.coefficients).sum((0, 1)) > 0  # an angle's link has no linear term
    left, strength, right = np.linalg.svd(lifted * usable, full_matrices=False)
    rank = int((strength > 1e-3 * strength[0]).sum())
    links = model.link.every(inputs) / np.sqrt(len(inputs))  # (sample, shape, output)
    power = (links**2).sum((0, 1))
    driven = np.flatnonzero(power > 1e-6 * power.max())
    size = np.sqrt(power.sum() / links.shape[1])
    basis = size * right[:rank] / strength[:rank, None]
    coefficients = np.einsum("oc,rk->orck", np.eye(len(power))[driven], basis).reshape(
        -1, len(power), len(usable)
    )
    gamma = np.einsum("sr,sbo->bor", left[:, :rank], links[..., driven]).reshape(links.shape[1], -1) / size
    return replace(model, link=Expansion(dictionary, coefficients), link_truncation=None, edges=None), gamma


class LiftedKalman(Kalman):
    """The covariance moves by the EDMD operators. The mean is lifted again at each step."""

    STATE = (*Kalman.STATE, "full")

    def __init__(self, lifter: Lifter) -> None:
        model = lifter.model
        self._dictionary = lift = model.own.dictionary
        starts = typical_states(model)
        # Half of the probes cover the dictionary's whole range, or the operators would extrapolate wildly.
        states = np.concatenate(
            [starts, np.random.default_rng(3).uniform(lift.low, lift.high, starts.shape)], 1
        )
        kicks = (
            np.random.default_rng(2).standard_normal(states.shape) * np.sqrt(model.process_variance)[:, None]
        )
        before, after = lift(states), lift(model.own.each(states) + kicks)
        self._operator = least_squares(before, lift(model.own.each(states)))  # F_i
        self._noise = _scatter(after - before @ self._operator.swapaxes(1, 2))  # process noise and truncation
        self._start = _scatter(lift(starts) - lift(starts).mean(1, keepdims=True))
        sensed = states if model.measure is None else model.measure.each(states)
        self._sensor = least_squares(before, sensed)  # H_i
        self._sensor_rest = ((before @ self._sensor.swapaxes(1, 2) - sensed) ** 2).mean(1)
        self._identity = (np.arange(len(states))[:, None] * lift.size + np.arange(lift.width)).ravel()
        super().__init__(lifter)

    def reset(self) -> None:
        super().reset()
        self.full = _block_diagonal(self._start)
        self.full[self._identity, self._identity] = np.maximum(
            self.full[self._identity, self._identity], self.covariance.diagonal()
        )

    def split(self) -> None:
        return None

    def widen(self, variance: Array) -> None:
        super().widen(variance)
        self.full[self._identity, self._identity] += variance.ravel()

    def predict(
        self, lifted: Lifted, noise: Array, inputs: Array | None, sources: Array, weights: Array
    ) -> None:
        self.mean = lifted.mean.copy()
        coupling = jacobian(-float(self.model.relative) * lifted.across.sum(1), lifted.across, sources)
        for _ in range(2):  # (L + T) P (L + T)', without forming the wide, sparse L + T
            moved = self._operator @ self.full.reshape(*self._operator.shape[:2], -1)
            moved = moved.reshape(self.full.shape)
            moved[self._identity] += coupling @ self.full[self._identity]
            self.full = moved.T
        self.full = (self.full + self.full.T) / 2 + _block_diagonal(self._noise)
        self.full[self._identity, self._identity] += (noise.sum(0) - self.model.process_variance).ravel()
        self.covariance = self.full[np.ix_(self._identity, self._identity)]

    def update(self, observation: Array) -> Update:
        innovation, slope, _, _ = self.compare(observation)
        nodes, channels, size = self._sensor.shape
        noise = self.model.noise_variance + self._sensor_truncation + self._sensor_rest
        cross = (self._sensor @ self.full.reshape(nodes, size, -1)).reshape(nodes * channels, -1)  # H P
        spread = (self._sensor @ cross.T.reshape(nodes, size, -1)).reshape(len(cross), -1) + np.diag(
            noise.ravel()
        )
        seen = ~np.isnan(innovation.ravel())
        gain = np.zeros(cross.shape)
        gain[seen] = np.linalg.solve(spread[np.ix_(seen, seen)], cross[seen])
        self.full -= cross.T @ gain
        self.mean = self.mean + (np.nan_to_num(innovation.ravel()) @ gain[:, self._identity]).reshape(
            nodes, -1
        )
        if not self.model.circular:  # the operators hold only where they were fitted
            span = self._dictionary.high - self._dictionary.low
            self.mean = self.mean.clip(self._dictionary.low - span, self._dictionary.high + span)
        narrow = np.ones(len(self.full))
        narrow[self._identity] = np.sqrt(np.minimum(self.most / self.full.diagonal()[self._identity], 1))
        self.full *= np.outer(narrow, narrow)
        self.covariance = self.full[np.ix_(self._identity, self._identity)]
        own = np.einsum("imic->icm", gain[:, self._identity].reshape(nodes, channels, nodes, -1))
        variance = spread.diagonal().reshape(noise.shape).copy()
        return Update(innovation, variance, slope, np.eye(slope.shape[2]) - own @ slope)


def _scatter(miss: Array) -> Array:
    return miss.swapaxes(1, 2) @ miss / miss.shape[1]


def _block_diagonal(blocks: Array) -> Array:
    nodes, size, _ = blocks.shape
    full = np.zeros((nodes, size, nodes, size))
    full[np.arange(nodes), :, np.arange(nodes)] = blocks
    return full.reshape(nodes * size, -1)
