"""Simulated gene networks in the manner of GeneNetWeaver (Schaffter, Marbach and Floreano 2011).

Genes are transcribed, then translated; only the hidden proteins regulate. Regulators act alone or in
complexes, and activate or repress. A few hubs drive most targets. Both molecules and measurements are noisy.
"""

from typing import Any

import numpy as np
from scipy.stats import truncnorm

from gkfa.arrays import Array


def random_graph(rng: np.random.Generator, genes: int, hubs: bool) -> Array:
    """(source, target), connected. With `hubs`, regulators gain targets in proportion to those they have.

    Each network draws its own shares of feed-forward loops and of mutual pairs.
    """
    graph = np.zeros((genes, genes), bool)
    loops, mutual = rng.uniform(0, 0.6), rng.uniform(0, 3 / genes)

    def regulator(among: int) -> int:
        reach = graph[:among].sum(1) + (0.15 if genes > 20 else 0.7) if hubs else np.ones(among)
        return rng.choice(among, p=reach / reach.sum())

    for gene in range(1, genes):
        if rng.random() < 0.15:
            graph[gene, rng.integers(gene)] = True
        else:
            graph[regulator(gene), gene] = True
    edges = genes * (rng.uniform(1.7, 2.4) if genes > 20 else rng.uniform(1.1, 1.7))
    while graph.sum() < edges:
        source, target = regulator(genes), rng.integers(genes)
        if rng.random() < mutual:
            target, source = rng.choice(np.argwhere(graph))
        elif rng.random() < loops:
            source, target = rng.choice(np.argwhere(graph @ graph | np.eye(genes, dtype=bool) & graph.any(1)))
        graph[source, target] = source != target
    order = rng.permutation(genes)
    return graph[np.ix_(order, order)]


def _bounded(
    rng: np.random.Generator, mean: float, spread: float, low: float, high: float, size: Any
) -> Array:
    ends = (np.array([low, high]) - mean) / spread
    return truncnorm.rvs(*ends, mean, spread, size, random_state=rng)


class Regulation:
    """Each gene's activation, from 0 to 1, as a function of all protein levels."""

    def __init__(self, rng: np.random.Generator, graph: Array) -> None:
        genes = len(graph)
        self.source, target = np.nonzero(graph)
        self.threshold = rng.uniform(0.01, 1, len(target))
        self.steepness = _bounded(rng, 2, 2, 1, 10, len(target))
        # A gene's regulators fall into modules; a module is on when its activators alone are bound.
        slot, used = np.zeros(len(target), int), np.zeros(genes, int)
        for edge in rng.permutation(len(target)):
            slot[edge] = rng.integers(used[target[edge]] + 1)
            used[target[edge]] = max(used[target[edge]], slot[edge] + 1)
        _, first, module = np.unique(target * genes + slot, return_index=True, return_inverse=True)
        self.member = np.eye(len(first))[module]  # (edge, module)
        self.complex = rng.random(len(first)) < 0.5  # its regulators bind together or not at all
        self.blocks = rng.random(len(target)) < 0.35
        self.blocks[first] = False
        effect = rng.choice([-1, 1], len(first)) * _bounded(rng, 0.625, 0.125, 0.25, 1, len(first))
        self.effect = effect[:, None] * np.eye(genes)[target[first]]  # (module, gene)
        up, down = np.maximum(self.effect, 0).sum(0), np.maximum(-self.effect, 0).sum(0)
        middle, low = _bounded(rng, 0.5, 0.083, 0.25, 0.75, genes), _bounded(rng, 0, 0.05, 0, 0.25, genes)
        self.basal = np.where(up > 0, np.where(down > 0, middle, low), 1.0)
        self.effect *= np.where(
            self.effect > 0,
            np.maximum(1, (1 - self.basal) / np.maximum(up, 1e-9)),
            np.where(self.basal - down > 0.25, (self.basal - low) / np.maximum(down, 1e-9), 1),
        )

    def __call__(self, protein: Array, basal: Array) -> Array:
        ratio = (protein[..., self.source] / self.threshold) ** self.steepness + 1e-12
        wanted, blocked = (np.exp(np.log(ratio) * side @ self.member) for side in (~self.blocks, self.blocks))
        together = 1 + wanted * (1 + blocked * (self.blocks @ self.member > 0))
        on = wanted / np.where(self.complex, together, np.exp(np.log1p(ratio) @ self.member))
        return np.clip(basal + on @ self.effect, 0, 1)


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


def simulate_additive(seed: int, genes: int = 10, episodes: int = 5) -> tuple[Array, Array, Array]:
    """As `simulate`, for genes unlike those: no protein, effects of any size that add up, and mixed units."""
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, genes, hubs=seed % 2 == 0)
    weights = graph * rng.choice([-1, 1], graph.shape) * rng.uniform(0.3, 1, graph.shape)
    threshold, steepness = rng.uniform(0.5, 1.5, graph.shape), rng.choice([2, 3, 4])
    basal, decay = rng.uniform(0.1, 0.8, genes), rng.uniform(0.3, 1, genes)
    push = (rng.random((episodes, genes)) < 0.3) * rng.uniform(-0.6, 1, (episodes, genes))
    level, path = rng.uniform(0, 2, push.shape), []
    for step in range(-300, 210):
        path.append(level)
        bound = 1 - 1 / (1 + (level[:, :, None] / threshold) ** steepness)
        made = basal + (np.where(weights > 0, bound, 1 - bound) * abs(weights)).sum(1)
        made = np.maximum(made + push * (0 <= step < 100), 0)
        level = abs(level + 0.1 * decay * (made - level) + 0.019 * rng.normal(size=level.shape))
    levels = np.stack(path[300::10], 1)
    measured, units = abs(levels + rng.normal(0, 0.05, levels.shape)), rng.lognormal(0, 1, genes)
    return measured * units, levels * units, graph
