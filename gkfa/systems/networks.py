"""The built-in systems. Each function's keywords are that system's own settings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.errors import InputError

Map = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Network:
    """x_i' = own(x)_i + sum_j a_ij link(u_ij) + noise, on states (..., node, component)."""

    own: Map
    link: Map
    adjacency: Array  # (target, source)
    interval: float
    process_std: float
    noise_std: float
    start: tuple[float, float]  # episodes begin uniformly in this range
    reach: tuple[float, float]  # states stay about within this one, whatever the graph
    relative: bool = True
    circular: bool = False
    components: tuple[str, ...] = ("state",)
    measure: Map | None = None

    def advance(self, x: Array, adjacency: Array, felt: Array | None = None) -> Array:
        """One step without noise. `felt` (..., edge, component) is the sources' delayed state."""
        target, source = np.nonzero(adjacency)
        felt = x[..., source, :] if felt is None else felt
        u = felt - x[..., target, :] if self.relative else felt
        after = self.own(x).copy()
        targets: Any = (..., target, slice(None))
        np.add.at(after, targets, adjacency[target, source, None] * self.link(u))
        return after


def hill(
    rng: np.random.Generator, nodes: int = 10, hill_coefficient: float = 2.0, density: float = 0.2
) -> Network:
    """Genes that decay, and activate one another through a Hill function."""
    adjacency = _random_graph(rng, nodes, density) * rng.uniform(0.5, 1.5, (nodes, nodes))
    decay = rng.uniform(0.8, 1.2, (nodes, 1))

    def link(u: Array) -> Array:
        return 0.1 - 0.1 / (1 + (np.maximum(u, 0) / 0.5) ** hill_coefficient)

    degree = density * nodes
    reach = (-1.0, 2 + 1.25 * (degree + 3 * degree**0.5))
    return Network(
        lambda x: x * (1 - 0.1 * decay), link, adjacency, 0.1, 0.1, 0.02**0.5, (0, 1), reach, False
    )


def kuramoto(
    rng: np.random.Generator,
    nodes: int = 30,
    coupling: float = 60.0,
    weight_spread: float = 0.0,
    frequency_mean: float = 0.0,
    frequency_std: float = 1.0,
) -> Network:
    """Phase oscillators on a small-world ring of mean degree 4, seen at 15 dB."""
    if nodes < 6:
        raise InputError(f"A Kuramoto ring needs at least 6 nodes, not {nodes}.")
    adjacency = np.zeros((nodes, nodes))
    for node in range(nodes):
        for other in ((node + 1) % nodes, (node + 2) % nodes):
            free = np.flatnonzero((adjacency[node] == 0) & (np.arange(nodes) != node))
            end = rng.choice(free) if rng.random() < 0.1 and len(free) else other
            adjacency[node, end] = adjacency[end, node] = 1 + weight_spread * rng.uniform(-1, 1)
    turn = 0.01 * rng.normal(frequency_mean, frequency_std, (nodes, 1))
    circle = (-np.pi, np.pi)
    return Network(
        lambda x: x + turn,
        lambda u: 0.01 * coupling / nodes * np.sin(u),
        adjacency,
        interval=0.01,
        process_std=1e-3**0.5,
        noise_std=np.pi / 3**0.5 / 10 ** (15 / 20),
        start=circle,
        reach=circle,
        circular=True,
    )


def car_following(rng: np.random.Generator, nodes: int = 15, gain: float = 3.0, drag: float = 0.0) -> Network:
    """Speeds about a common mean, in m/s. Each driver follows the next, and sometimes one further ahead."""
    adjacency = np.eye(nodes, k=-1) + np.tril(rng.random((nodes, nodes)) < 0.03, -2)
    kept = 1 - 0.1 * drag * rng.uniform(0.8, 1.2, (nodes, 1))
    start = (-(27**0.5), 27**0.5)
    return Network(
        lambda x: kept * x, lambda u: 0.1 * gain * np.tanh(u), adjacency, 0.1, 0.3, 0.5, start, (-16, 16)
    )


def van_der_pol(rng: np.random.Generator, nodes: int = 8, density: float = 0.2) -> Network:
    """Unlike oscillators, joined by springs that saturate, and seen through two nonlinear sensors."""
    adjacency = _random_graph(rng, nodes, density) * rng.uniform(0.5, 1.5, (nodes, nodes))
    damping, stiffness = rng.uniform(0.5, 1.5, (2, nodes))

    def own(x: Array) -> Array:
        position, velocity = x[..., 0], x[..., 1]
        force = damping * (1 - position**2) * velocity - stiffness * position
        return x + 0.05 * np.stack([velocity, force], -1)

    def link(u: Array) -> Array:
        return np.stack([np.zeros_like(u[..., 0]), 0.05 * np.tanh(u[..., 0])], -1)

    def measure(x: Array) -> Array:
        return np.stack([x[..., 0] + 0.1 * x[..., 0] ** 3, 3 * np.tanh(x[..., 1] / 3)], -1)

    return Network(
        own,
        link,
        adjacency,
        0.05,
        0.03,
        0.2,
        (-2, 2),
        (-5, 5),
        True,
        False,
        ("position", "velocity"),
        measure,
    )


def saturating(rng: np.random.Generator, nodes: int = 10, memory: float = 0.6) -> Network:
    """As many links as nodes, which saturate and have either sign. A node keeps about `memory` of itself."""
    pairs = np.flatnonzero(~np.eye(nodes, dtype=bool))
    adjacency = np.zeros((nodes, nodes))
    adjacency.flat[rng.permutation(pairs)[:nodes]] = rng.uniform(0.5, 0.9, nodes) * rng.choice([-1, 1], nodes)
    kept = np.minimum(memory * rng.uniform(0.6, 1.3, (nodes, 1)), 0.95)
    return Network(lambda x: kept * x, np.tanh, adjacency, 1.0, 1.0, 0.3, (-2, 2), (-10, 10), False)


def _random_graph(rng: np.random.Generator, nodes: int, density: float) -> Array:
    return (rng.random((nodes, nodes)) < density) * (1 - np.eye(nodes))
