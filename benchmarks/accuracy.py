"""Score `gkfa.fit`, with its defaults, on public recordings and on simulations.

    python benchmarks/accuracy.py [--data DIR] [SUITE ...]

Each suite prints one row of the tables in docs/accuracy.md.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gene_networks
import numpy as np
import pandas as pd
import xarray as xr

import gkfa
import gkfa_ingest
from gkfa.data.recording import as_recording
from gkfa.scoring import score
from gkfa.systems import simulate

Cases = Iterator[tuple[xr.Dataset, xr.Dataset]]  # recordings, each with its truth
DATA = Path(__file__).parents[2] / "shared" / "data"
SMALL, LARGE = ("irma_on", "irma_off", "sos", "clock"), ("danube", "netsim", "finance")
ROAD_NOISE = 1.5  # m/s


def truth_of(graph: Any, states: xr.DataArray | None = None) -> xr.Dataset:
    truth = xr.Dataset({"true_adjacency": (("source", "target"), np.asarray(graph, float))})
    return truth if states is None else truth.assign(true_state=states)


def dream4(data: Path, size: int, missing: float = 0.0, told: bool = True) -> Cases:
    """Unless `told`, the fit gets a bare array: neither the kind of network nor when perturbations end."""
    for network in range(1, 6):
        recording, gold = gkfa_ingest.dream4(size, network, data)
        for seed in range(4 if missing else 1):
            kept = np.random.default_rng([network, seed]).random(recording.observation.shape) >= missing
            thinned = recording.assign(observation=recording.observation.where(kept))
            yield thinned if told else as_recording(thinned.observation.values), truth_of(gold)


def dream3(data: Path) -> Cases:
    for name in ("Ecoli1", "Yeast1"):
        recording = gkfa_ingest.read(data / "dream3" / f"InSilicoSize10-{name}-trajectories.tsv")
        gold = data / "dream3" / f"DREAM3GoldStandard_InSilicoSize10_{name}.txt"
        yield recording, truth_of(gkfa_ingest.read_gold(gold, recording.node.values))


def measured(data: Path, name: str) -> Cases:
    recording = gkfa_ingest.read(data / "measured" / f"{name}.tsv")
    gold = gkfa_ingest.read_gold(data / "measured" / f"{name}.gold.tsv", recording.node.values)
    yield recording, truth_of(gold)


def own_genes(data: Path, networks: int, draw: Any = gene_networks.simulate, **settings: Any) -> Cases:
    for seed in range(1000, 1000 + networks):  # the defaults were chosen on seeds below these
        measured, levels, graph = draw(seed, **settings)
        recording = as_recording(measured)
        yield recording, truth_of(graph, recording.observation.copy(data=levels))


def simulated(data: Path, system: str, **settings: Any) -> Cases:
    for seed in range(4):
        simulation = simulate(system, seed, **settings)
        yield simulation.recording, simulation.truth


def independent(data: Path, episodes: int, steps: int, positive: bool = False) -> Cases:
    """30 unconnected nodes, each a first-order autoregression seen in noise."""
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, kept = rng.normal(size=(episodes, steps + 100, 30)), rng.uniform(0.5, 0.95, 30)
        for step in range(1, steps + 100):
            x[:, step] += kept * x[:, step - 1]
        seen = x[:, 100:] + rng.normal(0, 0.5, x[:, 100:].shape)
        yield as_recording(np.exp(0.15 * seen) if positive else seen), truth_of(np.zeros((30, 30)))


def road(data: Path, file: str, noise: float = 0.0) -> Cases:
    recording, leaders = gkfa_ingest.read(data / file), gkfa_ingest.read_leaders(data / file)
    speeds = recording.observation
    for seed in range(10 if noise else 1):
        noisy = speeds + np.random.default_rng(seed).normal(0, noise, speeds.shape)
        yield recording.assign(observation=noisy), truth_of(leaders, speeds if noise else None)


SUITES: dict[str, Callable[[Path], Cases]] = {
    "dream4-10": partial(dream4, size=10),
    "dream4-100": partial(dream4, size=100),
    "dream4-10-untold": partial(dream4, size=10, told=False),
    "dream4-100-untold": partial(dream4, size=100, told=False),
    "dream4-10-missing": partial(dream4, size=10, missing=0.2),
    "dream3": dream3,
    "genes-10": partial(own_genes, networks=30),
    "genes-100": partial(own_genes, networks=5, genes=100, episodes=10),
    "genes-additive": partial(own_genes, networks=20, draw=gene_networks.simulate_additive),
    "hill": partial(simulated, system="hill"),
    "kuramoto": partial(simulated, system="kuramoto", seen=1.0),
    "car-following": partial(simulated, system="car_following"),
    "independent-long": partial(independent, episodes=1, steps=200),
    "independent-short": partial(independent, episodes=10, steps=21),
    "independent-genes": partial(independent, episodes=10, steps=21, positive=True),
}
SUITES |= {name: partial(measured, name=name) for name in SMALL + LARGE}
for label, file in {
    "i80": "ngsim/i80_platoon.csv",
    "openacc": "openacc/dynamic_part4.csv",
    "us101": "ngsim/us101_window.csv",
}.items():
    SUITES[label] = partial(road, file=file)
    SUITES[f"{label}-noisy"] = partial(road, file=file, noise=ROAD_NOISE)


def measure(recording: xr.Dataset | None, truth: xr.Dataset, **options: Any) -> dict[str, float]:
    start = time.perf_counter()
    result = gkfa.fit(recording, **options)
    found = {"seconds": time.perf_counter() - start}
    scores = score(result, truth)
    found |= {name: float(value) for name, value in scores.items() if not value.ndim}
    probability, true = result.edge_probability.values, truth.true_adjacency.values
    called = (probability > 0.5) & ~np.isnan(true)
    found |= {"called": called.sum(), "false": (true[called] == 0).sum()}
    found["expected_false"] = (1 - probability[called]).sum()
    if "true_state" in truth:
        found["smoothed_rmse"] = float(score(result.assign(state=result.smoothed_state), truth).rmse)
        found["bounded"] = float((result.mse_bound >= scores.node_mse).mean())
    if recording is not None and recording.attrs.get("kind") == "traffic":
        followers = np.flatnonzero(np.nansum(true, 0))
        found["followers"] = len(followers)
        found["leader_first"] = (true[probability.argmax(0)[followers], followers] == 1).sum()
    return found


def summarise(rows: list[dict[str, float]]) -> str:
    """Means over the recordings. False shares pool all edges above 0.5."""
    mean = pd.DataFrame(rows).mean()
    called = mean["called"] or np.nan
    mean["false_share"], mean["predicted"] = mean.pop("false") / called, mean.pop("expected_false") / called
    shown = mean.drop("frobenius_error", errors="ignore").dropna()
    return "  ".join(f"{name} {value:.3f}" for name, value in shown.items())


def run_suites(suites: dict[str, Callable[[Path], None]], description: str | None) -> None:
    """The command line of a benchmark whose suites print their own rows."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(suites))
    parser.add_argument("--data", type=Path, default=DATA, help="holds the public recordings")
    arguments = parser.parse_args()
    for name in arguments.suites or suites:
        suites[name](arguments.data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--data", type=Path, default=DATA, help="holds the public recordings")
    parser.add_argument("--use-positions", action="store_true", help="for the traffic suites")
    arguments = parser.parse_args()
    for name in arguments.suites or SUITES:
        cases = SUITES[name](arguments.data)
        rows = [measure(*case, use_positions=arguments.use_positions, workers=1) for case in cases]
        print(f"{name:18} {summarise(rows)}", flush=True)


if __name__ == "__main__":
    main()
