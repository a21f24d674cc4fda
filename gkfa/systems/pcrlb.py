"""The posterior Cramér-Rao lower bound of a known network (Tichavský, Muravchik and Nehorai, 1998)."""

import numpy as np

from gkfa.arrays import Array
from gkfa.computing import computing
from gkfa.systems.networks import Map, Network

MOST_STATES = 400  # the recursion is dense; beyond this the bound is left out


@computing()
def posterior_bound(network: Network, paths: Array, present: Array) -> float:
    """The bound on the RMSE of the seen nodes, with expectations taken over `paths`.

    `present` (node, channel) is the share of each sensor's values that arrive. The uniform start has no
    Fisher information, so a Gaussian of the same variance stands in for it.
    """
    from scipy import sparse

    episodes, steps, nodes, width = paths.shape
    size = nodes * width
    if size > MOST_STATES:
        return np.nan
    target, source = np.nonzero(network.adjacency)
    every = np.arange(nodes)
    seen = np.repeat(present.any(1), width)
    process = network.process_std**2

    def stacked(blocks: Array, rows: Array, columns: Array) -> "sparse.csr_array":
        """One matrix for each path, one below another, from blocks (path, block, output, component)."""
        path, block, output, component = np.indices(blocks.shape).reshape(4, -1)
        at = (path * size + rows[block] * width + output, columns[block] * width + component)
        return sparse.csr_array((blocks.ravel(), at), (episodes * size, size))

    average = sparse.hstack([sparse.eye_array(size)] * episodes) / episodes
    information = np.eye(size) * 12 / (network.start[1] - network.start[0]) ** 2
    total = 0.0
    for step in range(steps):
        x = paths[:, step]
        slopes = _slopes(network.measure or (lambda state: state), x) * np.sqrt(present)[:, :, None]
        sensors = stacked(slopes, every, every)
        information += (sensors.T @ sensors).toarray() / (episodes * network.noise_std**2)
        total += np.diag(np.linalg.inv(information))[seen].mean()
        u = x[:, source] - network.relative * x[:, target]
        links = network.adjacency[target, source, None, None] * _slopes(network.link, u)
        jacobian = stacked(_slopes(network.own, x), every, every) + stacked(links, target, source)
        if network.relative:
            jacobian -= stacked(links, target, target)
        cross = (average @ jacobian).toarray() / process
        past = information + (jacobian.T @ jacobian).toarray() / (episodes * process)
        information = np.eye(size) / process - cross @ np.linalg.solve(past, cross.T)
    return float(np.sqrt(total / steps))


def _slopes(function: Map, x: Array) -> Array:
    """Central differences of a function that acts on each row alone: (..., output, component)."""
    nudges = 1e-5 * np.eye(x.shape[-1])
    return np.stack([function(x + nudge) - function(x - nudge) for nudge in nudges], -1) / 2e-5
