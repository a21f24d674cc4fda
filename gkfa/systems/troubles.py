"""What makes a measured recording harder than a clean one, as settings of every simulator."""

from dataclasses import asdict, dataclass

import numpy as np

from gkfa.arrays import Array
from gkfa.errors import InputError

MISSING_CODE = -999.0
DRIVER_MEMORY = 0.97  # of the unrecorded driver, from one sample to the next
DRIVEN = 0.8  # the share of nodes that it reaches
SPELL = 60  # the mean length of a calm or stormy spell, in samples
SPIKE = (5, 10)  # the size of a faulty sample, in standard deviations of its node


@dataclass(frozen=True)
class Troubles:
    """Zero turns each one off. Sizes are in standard deviations: of the process noise, or of the node."""

    shared_noise: float = 0.0  # the correlation between all nodes' process noise
    hidden_driver: float = 0.0  # the size of a slow, unrecorded input, against the process noise
    heavy_tails: float = 0.0  # one over the degrees of freedom of the process noise, below 0.5
    storms: float = 0.0  # how many times stronger all process noise is in stormy spells
    delay: int = 0  # each edge takes from 1 to this many samples
    cycle: float = 0.0  # the amplitude of a cycle in the samples, at each node's own phase
    trend: float = 0.0  # the size of each node's own curved trend
    shift: float = 0.0  # the size of one shift of level, in all nodes at once
    spikes: float = 0.0  # the share of samples that are faulty
    missing_codes: int = 0  # rows that read -999

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            most = {"shared_noise": 1, "spikes": 1, "heavy_tails": 0.5}.get(name, np.inf)
            if not 0 <= value < most:
                raise InputError(f"`{name}` must be at least 0, and below {most:g}; it is {value!r}.")
            if name in ("delay", "missing_codes") and value != int(value):
                raise InputError(f"`{name}` must be a whole number; it is {value!r}.")

    def shocks(self, noise: Array, rng: np.random.Generator) -> Array:
        """Standard normal process noise (episode, time, node, component), with these troubles."""
        episodes, steps, nodes, width = noise.shape
        if self.shared_noise:
            common = rng.normal(size=(episodes, steps, 1, width))
            noise = np.sqrt(1 - self.shared_noise) * noise + np.sqrt(self.shared_noise) * common
        if self.heavy_tails:
            freedom = 1 / self.heavy_tails
            noise = noise * np.sqrt((freedom - 2) / rng.chisquare(freedom, noise.shape))
        if self.storms:
            stormy = np.cumsum(rng.random((episodes, steps, 1, 1)) < 1 / SPELL, 1) % 2
            noise = noise * np.where(stormy, self.storms, 1)
        if self.hidden_driver:
            driver = rng.normal(size=(episodes, steps, 1, 1))
            for step in range(1, steps):
                driver[:, step] *= np.sqrt(1 - DRIVER_MEMORY**2)
                driver[:, step] += DRIVER_MEMORY * driver[:, step - 1]
            loading = (rng.permutation(nodes) < DRIVEN * nodes) * _either_sign(rng, nodes)
            noise = noise + self.hidden_driver * driver * loading[:, None]
        return noise

    def background(self, clean: Array, rng: np.random.Generator) -> Array:
        """What cycles, trends and shifts add to the signals `clean` (episode, time, node, component)."""
        steps, nodes = clean.shape[1:3]
        step, added = np.arange(steps)[:, None], np.zeros((steps, nodes))
        if self.cycle:
            added += self.cycle * np.sin(2 * np.pi * (step / rng.uniform(12, 60) + rng.random(nodes)))
        if self.trend:
            along = 2 * step / steps - 1
            added += self.trend * (along * _either_sign(rng, nodes) + along**2 * rng.normal(size=nodes))
        if self.shift:
            added += self.shift * (step > rng.uniform(0.3, 0.7) * steps) * _either_sign(rng, nodes)
        return added[..., None] * clean.std((0, 1))

    def faults(self, samples: Array, rng: np.random.Generator) -> Array:
        """The samples (episode, time, node, component), as a faulty logger writes them."""
        if self.spikes:
            size = rng.uniform(*SPIKE, samples.shape) * rng.choice([-1, 1], samples.shape)
            samples = samples + (rng.random(samples.shape) < self.spikes) * size * samples.std((0, 1))
        rows = rng.permutation(samples.shape[0] * samples.shape[1])[: int(self.missing_codes)]
        samples[np.unravel_index(rows, samples.shape[:2])] = MISSING_CODE
        return samples


def _either_sign(rng: np.random.Generator, count: int) -> Array:
    return rng.uniform(0.5, 1.5, count) * rng.choice([-1, 1], count)


# Twelve recordings that defeat a naive fit, as settings of the system `saturating`.
TROUBLES: dict[str, dict[str, float]] = {
    "none": {},
    "shared_noise": {"shared_noise": 0.6},
    "hidden_driver": {"hidden_driver": 1.0},
    "cycle": {"cycle": 1.5},
    "trend": {"trend": 2.0},
    "shift": {"shift": 3.0},
    "spikes": {"spikes": 0.01, "missing_codes": 2},
    "heavy_tails": {"heavy_tails": 0.4},
    "storms": {"storms": 4.0},
    "delays": {"delay": 8},
    "no_memory": {"memory": 0.0},
    "several": {"shared_noise": 0.6, "cycle": 1.5, "spikes": 0.01, "missing_codes": 2, "delay": 8},
}
