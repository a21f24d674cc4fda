"""What a finished chain has learned, over all nodes and in working units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gkfa.arrays import Array
from gkfa.learn import kernels
from gkfa.learn.chain import Chain
from gkfa.learn.links import Phases, Responses
from gkfa.learn.switches.opinion import second_opinion

DOUBT = 1e-3  # the most taken off a probability; less for a stronger edge, so that sure edges have an order


@dataclass(frozen=True, eq=False)
class Posterior:
    probability: Array  # (target, source)
    grid: Array  # (source, point): levels of the source, or its differences from the target if `relative`
    response: Array  # (target, source, point), given the edge: a shift of the resting level, or a step
    slope: Array  # (target, source): the response's mean slope, given the edge
    filtered: Array  # (2, node, row): mean and variance
    smoothed: Array  # (2, node, row)
    parts: Array  # (3, node, row): the filtered variance from misfit, from noise, and from doubt about edges
    noise: Array  # (node, 3): logs of the decay rate, and of the process and measurement variances
    memory: Array  # (node,): rows to an independent residual
    relative: bool
    settings: dict[str, Any]  # what the fit chose, fit for JSON


def summarise(chain: Chain, mean: dict[str, Array]) -> Posterior:
    """From the `mean` that `chain.run` gave. The chain's targets are left at their mean noise levels."""
    links, nodes = chain.links, len(chain.series.values)
    noise = np.tile(np.median(mean["noise"], 0), (nodes, 1))
    noise[chain.fitted] = mean["noise"]
    for target, levels in zip(chain.targets, mean["noise"], strict=True):
        target.noise = levels
        kernels.schedule(target.y, chain.design.gap, target.level, levels, chain.design.reach, target.plan)

    chance = np.minimum(mean["sign"].sum(-1, dtype=float), 1)
    weights = mean["effect"].sum(2) / np.maximum(chance, 1e-30)[..., None]
    strength = abs(weights.sum(-1)) / chain.size
    weights *= resting_gain(chain)[:, None, None]
    levels, shapes, slopes = links.curves()
    curves = (weights.transpose(1, 0, 2) @ shapes.transpose(0, 2, 1)).transpose(1, 0, 2)
    found, slopes, trust = edge_probability(chain, mean), np.einsum("tsk,sk->ts", weights, slopes), 0.0
    if opinion := second_opinion(chain, mean, found):
        trust, own = opinion.trust, (1 - opinion.trust) * found + 1e-30
        found = np.minimum(own + trust * opinion.chance, 1)
        curves = (own[..., None] * curves + trust * opinion.response) / found[..., None]
        slopes = (own * slopes + trust * opinion.slope) / found
    grid = np.tile(np.linspace(-2, 2, levels.shape[1]), (nodes, 1))
    grid[links.sources] = levels
    response, slope = np.zeros((nodes, *grid.shape), np.float32), np.zeros((nodes, nodes))
    response[chain.among], slope[chain.among] = curves, slopes
    slope = np.where(chain.known.signs * slope < 0, 0, slope)

    probability = chain.known.allowed * float(np.median(mean["prior"]))
    probability[chain.among] = found * (1 - DOUBT / (1 + strength)) * chain.priors.free
    probability[chain.known.required] = 1
    filtered, smoothed, parts = _states(chain, mean, noise)
    memory = np.ones(nodes)
    memory[chain.fitted] = chain.kind.temper / chain.temper
    return Posterior(
        probability,
        grid,
        response,
        slope,
        filtered,
        smoothed,
        parts,
        noise,
        memory,
        links.relative,
        _settings(chain, mean) | {"switch_weight": round(trust, 3)},
    )


def edge_probability(chain: Chain, mean: dict[str, Array]) -> Array:
    """The sampled chance, and that of an edge which stayed silent because its source hardly moved."""
    chance = np.minimum(mean["sign"].sum(-1, dtype=float), 1)
    flat = np.clip(1 - chain.states[chain.links.sources, 2].var(1), 0, 1)
    return (
        chance + (1 - chance) * chain.kind.silent * flat * np.minimum(mean["prior"], 0.5) * chain.priors.free
    )


def resting_gain(chain: Chain) -> Array:
    """(target,): what a weight of 1 adds to the resting level, or to a step if links are relative."""
    rates = np.exp([target.noise[0] for target in chain.targets])
    return np.ones_like(rates) if chain.links.relative else 1 + chain.design.reach / rates


def _states(chain: Chain, mean: dict[str, Array], noise: Array) -> tuple[Array, Array, Array]:
    series, links, fitted = chain.series, chain.links, chain.fitted
    # Nodes that were not fitted keep their samples, and are otherwise known only by their spread.
    spread = np.pi**2 / 3 if isinstance(links, Phases) else 1.0
    measurement = np.exp(noise[:, 2:]) * ~chain.known.inputs[:, None]
    smoothed = np.stack([series.filled, np.where(np.isnan(series.values), spread, measurement)])
    filtered, parts = smoothed.copy(), np.zeros((3, *series.values.shape))
    doubt = np.maximum(mean["squared draws"] - mean["draws"] ** 2, 0)
    smoothed[:, fitted] = mean["states"][:, 2], mean["states"][:, 3] + doubt[:, 1]
    filtered[0, fitted] = mean["states"][:, 0]
    if isinstance(links, Responses):
        links.frozen = True
    surprise = np.ones((len(fitted), 1))
    for _ in range(2):  # drives from filtered states alone, so that no state leans on its sources' future
        links.update(filtered[0], filtered[0], chain.rate)
        for place, (node, target) in enumerate(zip(fitted.tolist(), chain.targets, strict=True)):
            drive = links.columns(node) @ mean["effect"][place].ravel() + mean["drives"][place, 1]
            filtered[:, node] = target.smooth(drive)[:2]
            white_y, white = target.whiten(drive[:, None].astype(np.float32), chain.extras)
            surprise[place] = ((white_y - white[:, 0]) ** 2).sum() / np.isfinite(target.y).sum()
    parts[1] = filtered[1]
    parts[0, fitted], parts[2, fitted] = filtered[1, fitted] * np.maximum(surprise - 1, 0), doubt[:, 0]
    filtered[1] = parts.sum(0)
    if isinstance(links, Phases):
        angles = ~chain.known.inputs
        for belief in (filtered, smoothed):
            belief[1, angles] = np.minimum(belief[1, angles], spread)
    return filtered, smoothed, parts


def _settings(chain: Chain, mean: dict[str, Array]) -> dict[str, Any]:
    used = mean["shape"].sum((0, 1), dtype=float)
    shares = (used / max(used.sum(), 1e-300)).round(3).tolist()
    return {
        "link": "difference" if chain.links.relative else "level",
        "shapes": dict(zip(chain.links.shapes, shares, strict=True)),
        "perturbed_until": None if chain.until is None else float(chain.until),
        "start_at_rest": bool(chain.at_rest),
        "noise_power": chain.power,
        "time_constant": None if chain.links.relative else chain.series.interval / chain.rate,
        "sources_per_target": float(mean["sign"].sum() / len(chain.targets)),
        "temper": float(np.median(chain.temper)),
        "rounds": chain.rounds,
    }
