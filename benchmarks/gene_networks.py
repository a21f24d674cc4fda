"""Simulated gene networks in the manner of GeneNetWeaver (Schaffter, Marbach and Floreano 2011).

Genes are transcribed, then translated; only the hidden proteins regulate. Regulators act alone or in
complexes, and activate or repress. A few hubs drive most targets. Both molecules and measurements are noisy.
"""

import numpy as np

from gkfa.arrays import Array


def random_graph(rng: np.random.Generator, genes: int, hubs: bool) -> Array:
    """(source, target). Every gene has a neighbour; with `hubs`, out-degrees have a heavy tail."""
    reach = np.ones(genes)
    if hubs:
        reach = (rng.permutation(genes) + 1.5) ** -1.0
        reach[reach < np.quantile(reach, 0.55 if genes > 20 else 0.2)] = 0
    graph = np.zeros((genes, genes), bool)
    for target in range(genes):
        chance = reach * (np.arange(genes) != target)
        count = (rng.random() < 0.9) * (1 + rng.poisson(1.2 if genes > 20 else 0.6))
        count = min(max(count, int(not graph[target].any())), np.count_nonzero(chance))
        graph[rng.choice(genes, count, replace=False, p=chance / chance.sum()), target] = True
    return graph


class Regulation:
    """Each gene's activation, from 0 to 1, as a function of all protein levels."""

    def __init__(self, rng: np.random.Generator, graph: Array) -> None:
        self.source, target = np.nonzero(graph)
        self.threshold = rng.uniform(0.01, 1, len(target))
        self.steepness = np.clip(1 + abs(rng.normal(1, 2, len(target))), 1, 10)
        # A gene's regulators fall into modules; a module is on when its activators alone are bound.
        slot = rng.integers(0, graph.sum(0)[target])
        _, first, module = np.unique(target * len(graph) + slot, return_index=True, return_inverse=True)
        self.member = np.eye(len(first))[module]  # (edge, module)
        self.blocks = rng.random(len(target)) < 0.35
        self.blocks[first] = False
        effect = rng.choice([-1, 1], len(first)) * rng.uniform(0.35, 0.9, len(first))
        self.effect = effect[:, None] * np.eye(len(graph))[target[first]]  # (module, gene)
        up, down = np.maximum(self.effect, 0).sum(0), np.maximum(-self.effect, 0).sum(0)
        middle, low = rng.uniform(0.3, 0.7, len(graph)), abs(rng.normal(0, 0.05, len(graph))) + 0.005
        self.basal = np.where((up > 0) == (down > 0), middle, np.where(up > 0, low, 1.0))
        self.effect *= np.where(
            self.effect > 0,
            np.maximum(1, (1 - self.basal) / np.maximum(up, 1e-9)),
            np.maximum(1, 0.9 * self.basal / np.maximum(down, 1e-9)),
        )

    def __call__(self, protein: Array, basal: Array) -> Array:
        ratio = (protein[..., self.source] / self.threshold) ** self.steepness
        bound = np.where(self.blocks, 1, ratio) / (1 + ratio)
        return np.clip(basal + np.exp(np.log(bound + 1e-12) @ self.member) @ self.effect, 0, 1)


def simulate(
    seed: int,
    genes: int = 10,
    episodes: int = 5,
    steps: int = 21,
    interval: float = 50.0,
    perturbed_steps: int = 10,
    hubs: bool = True,
    protein: bool = True,
    noise: float = 1.0,
) -> tuple[Array, Array, Array]:
    """Measured and true mRNA levels, each (episode, time, gene), and the graph, (source, target).

    Episodes start at rest, and a third of the genes are pushed for `perturbed_steps` intervals.
    If that is 0, episodes relax from a pushed start instead.
    """
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, genes, hubs)
    activation = Regulation(rng, graph)
    decay = np.log(2) / np.clip(rng.normal(27.5, 7.5, (2, 1, genes)), 5, 50)
    shape = (episodes, genes)
    pushed = np.where(rng.random(shape) < 1 / 3, rng.uniform(0, 1, shape), activation.basal)

    def advance(level: Array, basal: Array, duration: float, jitter: float = 0.05) -> Array:
        count = int(np.ceil(duration / 2.5))
        for _ in range(count):
            made = decay * np.stack([activation(level[int(protein)], basal), level[0]]) * duration / count
            lost = decay * level * duration / count
            level = abs(level + made - lost + jitter * np.sqrt(made + lost) * rng.normal(size=level.shape))
        return level

    level = advance(np.full((2, *shape), 0.5), activation.basal, 1500, jitter=0)
    level = advance(level, activation.basal, 200)
    if not perturbed_steps:
        level = abs(level + rng.normal(0, 0.3, shape))
    levels = np.empty((episodes, steps, genes))
    for step in range(steps):
        levels[:, step] = level[0]
        level = advance(level, pushed if step < perturbed_steps else activation.basal, interval)
    log_variance = 0.001 + 0.689 / (1 + levels / 0.01)  # microarray noise, after Tu et al. 2002
    return levels * np.exp(noise * np.sqrt(log_variance) * rng.normal(size=levels.shape)), levels, graph
