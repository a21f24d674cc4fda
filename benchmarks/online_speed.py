"""The online estimator's cost, as ratios within one run. Every part gets one thread.

python benchmarks/online_speed.py [ukf] [fitted] [scale] [local] [stream] [start]
"""

import argparse
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from threadpoolctl import threadpool_limits

import gkfa
from gkfa.arrays import wrap
from gkfa.scoring import graph_scores, score
from gkfa.systems import simulate


def ring(nodes, episodes=20):
    """A Kuramoto ring of mean degree 4, whose edges are equally strong at every size."""
    run = simulate(
        "kuramoto", nodes=nodes, coupling=2.0 * nodes, episodes=episodes, seen=1.0, training_samples=500
    )
    return run, gkfa.pretrain(run.samples)


def stream(model, episodes, graph=True):
    """CPU seconds a step, with every solve on the way and the final graph; the states; the graph."""
    begun = time.process_time()
    estimator, states = gkfa.Estimator(model), np.empty(episodes.shape[1:])
    for episode in episodes:
        estimator.new_episode()
        for step, sample in enumerate(episode):
            states[step] = estimator.step(sample).state
    found = estimator.graph() if graph else None
    return (time.process_time() - begun) / episodes[..., 0].size, states, found


def filterpy_step(run, steps):
    """CPU seconds a step of filterpy's UKF, given the true functions and only the true edges to evaluate."""
    network, samples = run.network, run.recording.observation.values[0, : steps + 1]
    nodes = samples.shape[1]
    target, source = np.nonzero(network.adjacency)
    weights = network.adjacency[target, source]

    def advance(x, _):
        return network.own(x[:, None])[:, 0] + np.bincount(
            target, weights * network.link(x[source] - x[target]), nodes
        )

    points = MerweScaledSigmaPoints(nodes, (3 / nodes) ** 0.5, 2, 0)
    ukf = UnscentedKalmanFilter(nodes, nodes, 1, lambda x: x, advance, points)
    ukf.x, ukf.Q = samples[0], network.process_std**2 * np.eye(nodes)
    ukf.P = ukf.R = network.noise_std**2 * np.eye(nodes)
    begun = time.process_time()
    for sample in samples[1:]:
        ukf.predict()
        ukf.update(ukf.x + wrap(sample - ukf.x))
    return (time.process_time() - begun) / steps


def warm_up():
    threadpool_limits(1)
    run, model = ring(8, 2)
    for covariance in ("dense", "local"):
        gkfa.track(model, run.recording, covariance=covariance)


def alone(nodes, episodes):
    """Seconds a step, peak gigabytes and F1, in a process of their own."""
    warm_up()
    run, model = ring(nodes, episodes)
    seconds, _, graph = stream(model, run.recording.observation.values)
    f1 = graph_scores(graph.edge_probability.values, run.truth.true_adjacency.values)["f1"]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, f1


def fresh(nodes, episodes):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(alone, nodes, episodes).result()


def beside_filterpy(label, run, seconds):
    ours, theirs = np.median([(seconds(), filterpy_step(run, 60)) for _ in range(9)], 0)
    print(f"{label}: {ours * 1e3:.3f} ms a step, filterpy {theirs * 1e3:.2f} ms: {theirs / ours:.1f} times")


def ukf():
    for nodes in (30, 160):
        run, model = ring(nodes)
        values = run.recording.observation.values
        beside_filterpy(f"{nodes} nodes", run, lambda model=model, values=values: stream(model, values)[0])


def fitted():
    """Fit 20 episodes, and stream 20 more. Any new fit on the way counts; a final graph does not."""
    run, _ = ring(30, 40)
    model = gkfa.Model.load(gkfa.fit(run.recording.isel(episode=slice(20)), workers=1))
    later = run.recording.observation.values[20:]
    beside_filterpy("30 nodes, fitted", run, lambda: stream(model, later, graph=False)[0])


def scale():
    small, large = fresh(100, 20), fresh(1000, 20)
    print(
        f"1,000 nodes: {large[0] * 1e3:.2f} ms a step, {large[0] / small[0]:.1f} times that at 100; "
        f"peak {large[1]:.2f} GB; F1 {large[2]:.3f} ({small[2]:.3f} at 100)"
    )


def local():
    systems = {"kuramoto": {"coupling": 200.0, "seen": 1.0}, "hill": {"density": 0.03}, "car_following": {}}
    for system, settings in systems.items():
        run = simulate(system, nodes=100, **settings)
        model = gkfa.pretrain(run.samples)
        paths = {"dense": {"covariance": "dense"}, "local": {}, "local and screened": {"candidates": 24}}
        for name, options in paths.items():
            found = score(gkfa.track(model, run.recording, **options), run.truth)
            print(
                f"{system}, 100 nodes, {name}: "
                f"RMSE {found.rmse:.4f}, coverage {found.coverage:.3f}, F1 {found.f1:.3f}"
            )


def long_stream():
    run, model = ring(30, 200)
    values = run.recording.observation.values
    short, long = stream(model, values[:20])[0], stream(model, values)[0]
    estimator, held = gkfa.Estimator(model), {}
    for count, episode in enumerate(values, 1):
        estimator.new_episode()
        for sample in episode:
            estimator.step(sample)
        parts = estimator._parts().values()
        held[count] = sum(
            each.nbytes for part in parts for each in vars(part).values() if isinstance(each, np.ndarray)
        )
    print(
        f"ten times the stream: {10 * long / short:.1f} times the time, "
        f"{held[200] / held[20]:.2f} times the memory"
    )


def start():
    def seconds(*arguments):
        times = []
        for _ in range(7):
            begun = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - begun)
        return min(times)

    helped = seconds("-m", "gkfa_flows", "--help") / seconds("-c", "import numpy")
    imported = seconds("-c", "import gkfa") / seconds("-c", "import xarray")
    print(f"gkfa --help: {helped:.2f} times import numpy; import gkfa: {imported:.2f} times import xarray")


if __name__ == "__main__":
    known = {
        "ukf": ukf,
        "fitted": fitted,
        "scale": scale,
        "local": local,
        "stream": long_stream,
        "start": start,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; default: all")
    chosen = parser.parse_args().parts or known
    warm_up()
    for part in chosen:
        known[part]()
