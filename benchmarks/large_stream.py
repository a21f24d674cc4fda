"""A stream's time and memory as a sparse network grows. Each size runs in a process of its own.

python benchmarks/large_stream.py [--nodes 1000 10000] [--episodes 20]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import gkfa
from gkfa.arrays import wrap

# The simulator's Kuramoto ring, whose own adjacency would take more memory than the estimator.
STEPS, COUPLING, PROCESS_STD, NOISE_STD, TRAINING = 100, 0.02, 1e-3**0.5, 0.32, 500


def ring(nodes, rng):
    """The sources and targets of a small-world ring of mean degree 4, with its nodes in random order."""
    one = np.repeat(np.arange(nodes), 2)
    hops = np.where(
        rng.random(2 * nodes) < 0.1, rng.integers(3, nodes - 2, 2 * nodes), np.tile([1, 2], nodes)
    )
    ends = rng.permutation(nodes)[np.array([one, (one + hops) % nodes])]
    return np.unique(np.hstack([ends, ends[::-1]]), axis=1)


def pretrained(turn, rng):
    states, gaps = rng.uniform(-np.pi, np.pi, (len(turn), TRAINING)), rng.uniform(-np.pi, np.pi, TRAINING)
    after, measured = rng.normal(states + turn[:, None], PROCESS_STD), rng.normal(states, NOISE_STD)
    return gkfa.pretrain(gkfa.Samples(states, after, measured, gaps, COUPLING * np.sin(gaps), True, True))


def measure(nodes, episodes):
    """CPU time counts every step, solve and screening, and the final table of edges."""
    rng = np.random.default_rng(0)
    (source, target), turn = ring(nodes, rng), rng.normal(0, 0.01, nodes)
    estimator, seconds, squares = gkfa.Estimator(pretrained(turn, rng)), 0.0, 0.0
    for _ in range(episodes):
        estimator.new_episode()
        x = rng.uniform(-np.pi, np.pi, nodes)
        for _ in range(STEPS):
            sample = wrap(rng.normal(x, NOISE_STD))
            begun = time.process_time()
            state = estimator.step(sample).state
            seconds += time.process_time() - begun
            squares += (wrap(state - x) ** 2).mean()
            pull = np.bincount(target, COUPLING * np.sin(x[source] - x[target]), nodes)
            x = rng.normal(x + turn + pull, PROCESS_STD)
    begun = time.process_time()
    found = estimator.edges().query("probability > 0.5")
    seconds += time.process_time() - begun
    right = np.isin(
        found.source.astype(int) * nodes + found.target.astype(int), source * nodes + target
    ).sum()
    return {
        "ms a step": 1e3 * seconds / (episodes * STEPS),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "F1": 2 * right / (len(found) + len(source)),
        "RMSE": (squares / (episodes * STEPS)) ** 0.5,
    }


def alone(nodes, episodes):
    threadpool_limits(1)
    measure(130, 2)  # compiles, or loads, the kernels
    threadpool_limits(1)  # they bring a second BLAS
    return measure(nodes, episodes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--episodes", type=int, default=20)
    options, rows = parser.parse_args(), {}
    for nodes in options.nodes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows[nodes] = pool.submit(alone, nodes, options.episodes).result()
    table = pd.DataFrame(rows).T.rename_axis("nodes")
    print(table.round(3).to_string())
    size, cost = table.index[-1] / table.index[0], table["ms a step"].iloc[-1] / table["ms a step"].iloc[0]
    print(f"\n{size:g} times the nodes take {cost:.1f} times the time.")


if __name__ == "__main__":
    main()
