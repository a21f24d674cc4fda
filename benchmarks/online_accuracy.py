"""The pre-trained estimator's accuracy and its certificate, as the tables of docs/accuracy.md.

python benchmarks/online_accuracy.py [--seeds 20]
"""

import argparse

import numpy as np
import xarray as xr

import gkfa
from gkfa.scoring import score
from gkfa.systems import simulate

SYSTEMS = {
    "Hill 40×25": ("hill", {}),
    "Hill 1×300": ("hill", {"episodes": 1, "steps": 300}),
    "Kuramoto 20×100": ("kuramoto", {"seen": 1.0}),
    "Kuramoto, 25 of 30 seen": ("kuramoto", {}),
    "Car-following 20×50": ("car_following", {}),
    "Van der Pol 10×100": ("van_der_pol", {}),
}
TERMS = ["bound_truncation", "bound_noise", "bound_topology"]


def measure(system, seed, settings):
    run = simulate(system, seed, **settings)
    model = gkfa.pretrain(run.samples)
    result = gkfa.track(model, run.recording)
    oracle = gkfa.track(model.with_graph(run.truth.true_adjacency.values), run.recording)
    found = score(result, run.truth)
    ratio = result.mse_bound / found.node_mse
    return found.assign(known=score(oracle, run.truth).rmse, pcrlb=run.pcrlb(), ratio=ratio)


def accuracy(seeds):
    scores = "F1 | RMSE | Known graph | PCRLB | 95% intervals cover | Bound holds | Median bound / error"
    print(f"| System | {scores} |")
    print("|---" * 8 + "|")
    for name, (system, settings) in SYSTEMS.items():
        found = xr.concat([measure(system, seed, settings) for seed in range(seeds)], "seed")
        mean = found.mean()
        print(
            f"| {name} | {mean.f1:.2f} | {mean.rmse:.3f} | {mean.known:.3f} | {mean.pcrlb:.3f} "
            f"| {mean.coverage:.1%} | {(found.ratio >= 1).mean():.1%} | {found.ratio.median():.2f} |",
            flush=True,
        )


def causes(seeds):
    changes = {
        "none": ({}, {}),
        "a linear dictionary": ({}, {"dictionary": "polynomial", "dictionary_size": 2}),
        "three times the sensor noise": ({"noise_std": 1.5}, {}),
        "a tenth of the episodes": ({"episodes": 2}, {}),
    }
    print("\n| Change to car-following | Truncation | Noise | Topology | Realised |\n" + "|---" * 5 + "|")
    for name, (settings, training) in changes.items():
        rows = []
        for seed in range(seeds):
            run = simulate("car_following", seed, **settings)
            result = gkfa.track(gkfa.pretrain(run.samples, **training), run.recording)
            rows.append([*(result[term].mean() for term in TERMS), score(result, run.truth).node_mse.mean()])
        print(f"| {name} | " + " | ".join(f"{each:.4f}" for each in np.mean(rows, 0)) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    count = parser.parse_args().seeds
    accuracy(count)
    causes(count)
