"""Write simulated recordings from other fields, as a folder that `corpus.py` can score.

    uv run benchmarks/fields.py FOLDER [--seeds 1000 1001]

None has the form of the fit's model. Each follows its own field's equations, is integrated on a finer clock
than it is sampled on, and is seen through noisy sensors. Graphs are (source, target).
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from gkfa.arrays import Array

Drawn = tuple[Array, Array]  # samples (time, node) or (episode, time, node), and the graph


def integrate(rate: Callable[[Array, int], Array], x: Array, samples: int, fine: int, step: float) -> Array:
    """Heun's method, `fine` steps to a sample. `rate` gets the state and the number of the step."""
    out = np.empty((samples, *x.shape))
    for tick in range(samples * fine):
        out[tick // fine] = x
        first = rate(x, tick)
        x = x + step / 2 * (first + rate(x + step * first, tick))
    return out


def wander(rng: Generator, shape: tuple[int, ...], memory: float) -> Array:
    """Noise of unit variance, which forgets over this many rows."""
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape), 0)


def noisy(rng: Generator, x: Array, share: float) -> Array:
    return x + share * x.reshape(-1, x.shape[-1]).std(0) * rng.normal(size=x.shape)


def tree(rng: Generator, nodes: int) -> Array:
    """Each node but the last feeds one of the next three."""
    graph = np.zeros((nodes, nodes))
    graph[
        np.arange(nodes - 1), np.minimum(np.arange(nodes - 1) + rng.integers(1, 4, nodes - 1), nodes - 1)
    ] = 1
    return graph


def sparse(rng: Generator, nodes: int, edges: int) -> Array:
    graph = np.zeros((nodes, nodes))
    graph.flat[rng.choice(np.flatnonzero(1 - np.eye(nodes)), edges, replace=False)] = 1
    return graph


def tanks(rng: Generator) -> Drawn:
    """Two pumps, stepped by hand, and five tanks that drain into one another by Torricelli's law."""
    graph = np.zeros((7, 7))
    graph[2:, 2:], graph[0, 2], graph[1, 3] = tree(rng, 5), 1, 1
    pumps = np.repeat(rng.uniform(0.2, 1, (60, 2)), 80, 0)[np.arange(4000)[:, None] + [0, 37], [0, 1]]
    valve, spill = rng.uniform(0.7, 1.3, 5), 0.3 + 0.1 * wander(rng, (4000, 5), 20)

    def rate(level: Array, tick: int) -> Array:
        flow = valve * np.sqrt(level.clip(0))
        return np.r_[pumps[tick], flow] @ graph[:, 2:] + spill[tick] - flow

    return np.c_[pumps[::2], noisy(rng, integrate(rate, np.ones(5), 2000, 2, 0.1), 0.03)], graph


def masses(rng: Generator) -> Drawn:
    """Six masses on stiffening springs, shaken at random. Only their positions are seen."""
    graph = tree(rng, 6)
    stiffness, force = graph * rng.uniform(0.6, 1.6, graph.shape), wander(rng, (6000, 6), 3)
    stiffness += stiffness.T

    def rate(x: Array, tick: int) -> Array:
        stretch = x[0][:, None] - x[0]
        pull = (stiffness * (stretch + 0.2 * stretch**3)).sum(0)
        return np.array([x[1], pull - 0.5 * x[0] - 0.15 * x[1] + 0.4 * force[tick]])

    return noisy(rng, integrate(rate, np.zeros((2, 6)), 1500, 4, 0.05)[:, 0], 0.03), graph + graph.T


def rooms(rng: Generator) -> Drawn:
    """Eight rooms exchange heat through walls. Neither the weather nor their occupants are recorded."""
    graph = tree(rng, 8)
    walls, outer = graph * rng.uniform(0.1, 0.3, graph.shape), rng.uniform(0.02, 0.1, 8)
    weather = 4 * np.sin(np.arange(6000) * 2 * np.pi / 192) + 4 * wander(rng, (6000,), 400)
    occupied, walls = wander(rng, (6000, 8), 16) > 0.7, walls + walls.T

    def rate(x: Array, tick: int) -> Array:
        return x @ walls - x * walls.sum(0) + outer * (weather[tick] - x) + 0.6 * occupied[tick]

    return (18 + integrate(rate, np.zeros(8), 3000, 2, 0.125) + rng.normal(0, 0.05, (3000, 8))).round(
        1
    ), walls


def species(rng: Generator) -> Drawn:
    """Lotka and Volterra's prey and predators, surveyed with errors in proportion."""
    eaten = tree(rng, 7) * rng.uniform(0.5, 1.2, (7, 7))
    effect, luck = 0.7 * eaten - eaten.T - 0.4 * np.eye(7), wander(rng, (3000, 7), 3)
    logs = integrate(lambda x, tick: (np.exp(x) - 1) @ effect + 0.5 * luck[tick], np.zeros(7), 300, 10, 0.06)
    return 100 * np.exp(logs + rng.normal(0, 0.05, logs.shape)), eaten + eaten.T


def epidemic(rng: Generator) -> Drawn:
    """Weekly cases in eight towns. Travellers carry a seasonal infection, and half the cases are reported."""
    graph = sparse(rng, 8, 10)
    size, susceptible, cases, out = rng.uniform(2e4, 1e5, 8), np.full(8, 0.5), np.full(8, 50), []
    for week in range(700):
        force = 1.6 * (1 + 0.1 * np.cos(week * 2 * np.pi / 52)) * rng.gamma(30, 1 / 30, 8)
        cases = rng.poisson(force * susceptible * (cases + 0.25 * cases @ graph + 5))
        susceptible = (susceptible - cases / size + 0.01 * (1 - susceptible)).clip(0)
        out.append(rng.binomial(cases, 0.5))
    return np.array(out[100:], float), graph


def rivers(rng: Generator) -> Drawn:
    """Daily flow at nine gauges. Storms cover several catchments, and water takes up to a day to a gauge."""
    graph, ticks, place = tree(rng, 9), 4 * 2000, np.arange(9) + rng.normal(0, 2, 9)
    storms = (rng.random(ticks) < 0.08) * rng.exponential(size=ticks)
    reach = np.exp(-(((place - rng.uniform(-2, 10, (ticks, 1))) / 6) ** 2))
    rain = storms[:, None] * reach * rng.gamma(3, 1 / 3, (ticks, 9))
    wet, flow = 1 + 0.6 * np.cos(np.arange(ticks) * 2 * np.pi / 1460), np.zeros((ticks, 9))
    for gauge in range(9):
        quick, travel = rng.uniform(0.7, 0.9), rng.uniform(0.3, 0.7)
        runoff = lfilter([1 - quick], [1, -quick], wet * rain[:, gauge])
        own = rng.uniform(0.5, 1.5) * (runoff + lfilter([0.005], [1, -0.99], rain[:, gauge]))
        flow[:, gauge] = own + lfilter([0, 1 - travel], [1, -travel], flow @ graph[:, gauge])
    return flow.reshape(-1, 4, 9).mean(1) * rng.lognormal(0, 0.02, (2000, 9)), graph


def neurons(rng: Generator) -> Drawn:
    """Spikes of ten neurons, seen as the slow glow of a calcium dye."""
    graph = sparse(rng, 10, 12)
    synapse, current, spikes = graph * rng.uniform(1.5, 2.5, graph.shape), np.zeros(10), np.zeros((12000, 10))
    for tick in range(len(spikes)):
        spikes[tick] = rng.random(10) < 0.3 / (1 + np.exp(2.7 - current))
        current = 0.75 * current + spikes[tick] @ synapse - spikes[tick]
    return noisy(rng, lfilter([1], [1, -0.95], spikes, 0)[::4], 0.2), graph


def plant(rng: Generator) -> Drawn:
    """Eight process variables with dead times and valves that saturate, logged far faster than they move."""
    graph, x = np.triu(sparse(rng, 8, 20)), np.zeros((5000, 8))
    for node in range(8):
        drive, keep = 0.6 * wander(rng, (5000,), 30), np.exp(-1 / rng.uniform(8, 40))
        for source in np.flatnonzero(graph[:, node]):
            delayed = np.r_[np.zeros(rng.integers(5, 30)), x[:, source]][:5000]
            drive += rng.choice([-1, 1]) * rng.uniform(0.6, 1.2) * delayed.clip(-1.5, 1.5)
        x[:, node] = lfilter([1 - keep], [1, -keep], drive)
        x[:, node] /= x[:, node].std()
    return noisy(rng, x, 0.05), graph


def services(rng: Generator) -> Drawn:
    """Latencies of ten services: each waits for those that it calls, and all feel an unrecorded load."""
    graph, load = tree(rng, 10), 0.3 * wander(rng, (800, 1), 40)
    latency = rng.uniform(0.5, 1.5, 10) * np.exp(load + 0.4 * wander(rng, (800, 10), 1.5))
    return noisy(rng, latency @ np.linalg.inv(np.eye(10) - 0.8 * graph), 0.1), graph


def chaos(rng: Generator) -> Drawn:
    """Logistic maps, each nudged by others."""
    graph, growth, x = sparse(rng, 8, 9), rng.uniform(3.7, 3.95, 8), rng.uniform(0.2, 0.8, (600, 8))
    for step in range(1, 600):
        x[step] = (x[step - 1] * (growth * (1 - x[step - 1]) - 0.15 * x[step - 1] @ graph)).clip(0.01, 0.99)
    return noisy(rng, x[100:], 0.05), graph


def reactions(rng: Generator) -> Drawn:
    """Seven chemicals under mass action, from eight random starts. Some steps need a catalyst."""
    steps = tree(rng, 7)
    source, product = np.nonzero(steps)
    speed, catalyst = rng.uniform(0.4, 1.2, 6), np.where(rng.random(6) < 0.5, rng.integers(0, 7, 6), 7)
    change, graph = np.eye(7)[product] - np.eye(7)[source], np.r_[steps, np.zeros((1, 7))]
    graph[catalyst, source] = graph[catalyst, product] = 1

    def rate(x: Array, _: int) -> Array:
        return (speed * x[:, source] * np.c_[x, np.ones(8)][:, catalyst]) @ change + 0.15 * (1 - x)

    return noisy(rng, integrate(rate, rng.uniform(0, 2, (8, 7)), 30, 4, 0.05).swapaxes(0, 1), 0.03), graph[:7]


def economy(rng: Generator) -> Drawn:
    """Eight short series with weak and strong effects at two lags, a business cycle and heavy tails."""
    graph = sparse(rng, 8, 10)
    weights = graph * rng.uniform(0.2, 0.5, graph.shape) * rng.choice([-1, 1], graph.shape)
    late, own = rng.random(graph.shape) < 0.3, rng.uniform(0.1, 0.6, 8)
    x = rng.standard_t(4, (240, 8)) + wander(rng, (240, 1), 6) * rng.uniform(0, 0.8, 8)
    for step in range(2, 240):
        x[step] += own * x[step - 1] + x[step - 1] @ (weights * ~late) + x[step - 2] @ (weights * late)
    return noisy(rng, x, 0.2), graph


def brain(rng: Generator) -> Drawn:
    """Ten regions act on one another within a second, and blood flow shows it over several."""
    graph, bursts = np.triu(sparse(rng, 10, 24)), 1.0 * (wander(rng, (9000, 10), 30) > 0.8)
    coupling = graph * rng.uniform(0.3, 0.6, graph.shape) - np.eye(10)
    activity = integrate(lambda x, tick: x @ coupling + bursts[tick], np.zeros(10), 9000, 1, 0.3)
    seconds = np.arange(200) / 10
    blood = [lfilter(seconds**5 * np.exp(-seconds / rng.uniform(0.9, 1.1)), 1, each) for each in activity.T]
    return noisy(rng, np.transpose(blood)[::15], 0.15), graph


FIELDS = (
    tanks,
    masses,
    rooms,
    species,
    epidemic,
    rivers,
    neurons,
    plant,
    services,
    chaos,
    reactions,
    economy,
    brain,
)


def write(path: Path, samples: Array, graph: Array) -> None:
    episodes = samples if samples.ndim == 3 else samples[None]
    names = [f"n{node}" for node in range(len(graph))]
    table = pd.concat(dict(enumerate(pd.DataFrame(each, columns=names) for each in episodes)))
    table.rename_axis(["episode", "time"]).to_csv(path, sep="\t", float_format="%.6g")
    edges = [f"{names[a]}\t{names[b]}\t1\n" for a, b in np.argwhere(graph) if a != b]
    path.with_suffix(".gold.tsv").write_text("".join(edges))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1000, 1001])
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for field in FIELDS:
        for seed in arguments.seeds:
            write(arguments.folder / f"{field.__name__}_{seed}.tsv", *field(np.random.default_rng(seed)))


if __name__ == "__main__":
    main()
