"""Lift a Gaussian belief through the model's functions, by Gauss-Hermite quadrature."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from gkfa.arrays import Array, wrap
from gkfa.model.model import Model

POINTS, WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
TANGENT = 1e-4  # narrows the quadrature until it gives the value and the derivative at the mean


class Lifted(NamedTuple):
    """The dynamics, as the best linear map under the belief. A column is one shape of one candidate."""

    mean: Array  # (node, component), of the next state
    drive: Array  # (node, component): the share of `mean` that comes through edges
    diagonal: Array  # (node, component, component): J_ii
    across: Array  # (node, candidate, component, component): J_ij
    rest: Array  # (node, component): the variance that the linear map leaves over
    features: Array  # (node, component, column): the mean of each link


class Sensed(NamedTuple):
    """The sensors, as the best linear map under the belief."""

    mean: Array  # (node, channel)
    slope: Array  # (node, channel, component): H_i
    rest: Array  # (node, channel)


def moments(
    function: Callable[[Array], Array], mean: Array, covariance: Array, spread: float = 1.0
) -> tuple[Array, Array, Array]:
    """Statistical linearisation of a function under Gaussians.

    Parameters
    ----------
    function : callable
        From (..., point, component) to (..., point, output).
    mean, covariance : (..., component) and (..., component, component) arrays
    spread : float
        Scales the deviations.

    Returns
    -------
    mean : (..., output) array
    slope : (..., output, component) array
    rest : (..., output) array
        The variance that the linear map leaves over.
    """
    width = mean.shape[-1]
    points, weights = _rule(width)
    root = np.linalg.cholesky(spread**2 * (covariance + 1e-9 * np.eye(width)))
    values = function(mean[..., None, :] + points @ root.swapaxes(-1, -2))
    average = weights @ values
    centred = values - average[..., None, :]
    projected = (points.T * weights) @ centred  # (..., component, output)
    slope = np.linalg.solve(root.swapaxes(-1, -2), projected).swapaxes(-1, -2)
    return average, slope, np.maximum(weights @ centred**2 - (projected**2).sum(-2), 0)


def _rule(width: int) -> tuple[Array, Array]:
    """A product rule while it is small; beyond that, the cubature rule of 2 x width points."""
    if width > 3:
        return np.sqrt(width) * np.vstack([np.eye(width), -np.eye(width)]), np.full(2 * width, 0.5 / width)
    picks = np.array(list(product(range(len(POINTS)), repeat=width)))
    return POINTS[picks], WEIGHTS[picks].prod(1)


class Lifter:
    """Evaluates any model straight from its dictionaries. `spread` is 1, or TANGENT for an EKF."""

    def __init__(self, model: Model, spread: float = 1.0) -> None:
        self.model, self.spread = model, spread
        nodes, width = model.shape
        self._direct = np.tile(np.eye(width), (nodes, 1, 1)), np.zeros((nodes, width))

    def lift(self, mean: Array, covariance: Array, sources: Array, weights: Array) -> Lifted:
        """The dynamics as the best linear map under a belief.

        Parameters
        ----------
        mean, covariance : (node, component) and (state, state) arrays
        sources : (target, candidate) array of int
        weights : (target, candidate, shape) array
        """
        model, (nodes, width) = self.model, mean.shape
        blocks = np.einsum("icid->icd", covariance.reshape(nodes, width, nodes, width))
        own, diagonal, rest = moments(model.own.each, mean, blocks, self.spread)

        def link(u: Array) -> Array:
            return model.link.every(u).reshape(*u.shape[:-1], -1)

        if model.relative:
            shared = covariance.reshape(nodes, width, nodes, width)[np.arange(nodes)[:, None], :, sources]
            shared = shared * np.any(weights, -1)[..., None, None]  # a local filter has it along edges only
            spread = blocks[sources] + blocks[:, None] - shared - shared.swapaxes(-1, -2)
            u = mean[sources] - mean[:, None]
            links = list(moments(link, wrap(u) if model.circular else u, spread, self.spread))
        else:
            links = [each[sources] for each in moments(link, mean, blocks, self.spread)]
        features, left = (each.reshape(nodes, -1, width) for each in links[::2])
        flat = weights.reshape(nodes, 1, -1)
        across = np.einsum("ijb,ijboc->ijoc", weights, links[1].reshape(*weights.shape, width, width))
        drive = (flat @ features)[:, 0]
        return Lifted(
            own + drive,
            drive,
            np.ascontiguousarray(diagonal - model.relative * across.sum(1)),
            np.ascontiguousarray(across),
            rest + (flat**2 @ left)[:, 0],
            np.ascontiguousarray(features.swapaxes(1, 2)),
        )

    def sense(self, mean: Array, blocks: Array) -> Sensed:
        """The sensors as the best linear map under a belief.

        Parameters
        ----------
        mean, blocks : (node, component) and (node, component, component) arrays
            Each node's mean and own covariance.
        """
        if self.model.measure is None:
            return Sensed(mean, *self._direct)
        found = moments(self.model.measure.each, mean, blocks, self.spread)
        return Sensed(*map(np.ascontiguousarray, found))

    def advance(self, points: Array, sources: Array, weights: Array) -> Array:
        """Move points one step, without noise.

        Parameters
        ----------
        points : (node, point, component) array
        sources : (target, candidate) array of int
        weights : (target, candidate, shape) array
        """
        model = self.model
        target, slot = np.nonzero(weights.any(-1))
        u = points[sources[target, slot]] - model.relative * points[target]
        links = model.link.every(wrap(u) if model.circular else u)
        after = model.own.each(points)
        np.add.at(after, target, np.einsum("eb,epbo->epo", weights[target, slot], links))
        return after
