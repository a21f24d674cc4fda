"""A fit's time and memory as a genome grows, and its gain from a second Dask worker.

    python benchmarks/large_fit.py genome [--genes 1250 5000]
    python benchmarks/large_fit.py workers [--genes 1250] [--episodes 5]

Each fit is a whole `gkfa fit`, on 300 regulators and 100 samples. `workers` needs two idle cores.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from distributed import LocalCluster

from gkfa.scoring import ranking_scores

REGULATORS, EPISODES, STEPS = 300, 5, 20
PARTS = 10  # of a step, in the simulation


def write_genome(
    folder: Path, genes: int, regulators: int = REGULATORS, episodes: int = EPISODES
) -> np.ndarray:
    """Two regulators a gene, and a start of its own for each episode. Returns (regulator, gene)."""
    rng = np.random.default_rng(0)
    sources = (np.arange(genes)[:, None] + rng.integers(1, regulators, (genes, 2))) % regulators
    activates, weights = rng.random((genes, 2)) < 0.6, rng.uniform(0.5, 1, (genes, 2))
    decay, level, path = rng.uniform(0.3, 1, genes) / PARTS, rng.uniform(0, 2, (episodes, genes)), []
    for _ in range(STEPS * PARTS):
        path.append(level)
        free = 1 / (1 + level[:, sources] ** 4)
        made = 0.2 + (np.where(activates, 1 - free, free) * weights).sum(-1)
        level = abs(level + decay * (made - level) + 0.04 * rng.normal(size=level.shape))
    levels = abs(rng.normal(np.stack(path[::PARTS], 1), 0.05)).reshape(-1, genes)
    index = pd.MultiIndex.from_product([range(episodes), range(STEPS)], names=["episode", "time"])
    names = [f"G{gene}" for gene in range(genes)]
    pd.DataFrame(levels.round(4), index, names).to_csv(folder / "genome.csv")
    (folder / "regulators.txt").write_text("\n".join(names[:regulators]))
    truth = np.zeros((regulators, genes), bool)
    truth[sources, np.arange(genes)[:, None]] = True
    return truth


def fit(folder: Path, out: str, *flags: str) -> dict[str, float]:
    words = ["fit", "genome.csv", "--regulators", "regulators.txt", "--model", "genes", "--out", out, *flags]
    begun = time.perf_counter()
    command = subprocess.Popen(
        [sys.executable, "-m", "gkfa_flows", *words], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, status, used = os.wait4(command.pid, 0)
    if status:
        sys.exit("gkfa fit failed.")
    return {
        "clock, s": time.perf_counter() - begun,
        "processor, s": used.ru_utime + used.ru_stime,
        "peak GB": used.ru_maxrss * 1024 / 1e9,
        "store GB": sum(file.stat().st_size for file in (folder / out).rglob("*")) / 1e9,
    }


def genome(folder: Path, sizes: list[int]) -> None:
    write_genome(folder, 12, 6)
    fit(folder, "compiles.zarr")
    rows = {}
    for genes in sizes:
        truth = write_genome(folder, genes)
        rows[genes] = fit(folder, f"{genes}.zarr", "--workers", "1")
        found = xr.open_zarr(folder / f"{genes}.zarr").edge_probability.values[:REGULATORS]
        rows[genes]["AUROC"] = ranking_scores(truth.ravel()[np.argsort(-found.ravel())])["auroc"]
    table = pd.DataFrame(rows).T.rename_axis("genes")
    print(table.round(2).to_string())
    cost = table["processor, s"].iloc[-1] / table["processor, s"].iloc[0]
    print(f"\n{sizes[-1] / sizes[0]:g} times the genes take {cost:.1f} times the time.")


def workers(folder: Path, genes: int, episodes: int) -> None:
    seconds = {}
    for count in (1, 2):
        with LocalCluster(
            n_workers=count, threads_per_worker=1, memory_limit=0, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            write_genome(folder, 12, 6)
            fit(folder, "compiles.zarr", "--scheduler", cluster.scheduler_address)
            write_genome(folder, genes, episodes=episodes)
            used = fit(folder, f"{count}.zarr", "--scheduler", cluster.scheduler_address)
        seconds[count] = used["clock, s"]
        print(f"{count} workers: {seconds[count]:.1f} s; the command works {used['processor, s']:.1f} s")
    xr.testing.assert_equal(*(xr.open_zarr(folder / f"{count}.zarr") for count in seconds))
    print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one, with the same numbers.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["genome", "workers"])
    parser.add_argument("--genes", type=int, nargs="+", default=[1250, 5000])
    parser.add_argument("--episodes", type=int, default=EPISODES, help="of 20 samples, for `workers`")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.part == "genome":
            genome(Path(scratch), options.genes)
        else:
            workers(Path(scratch), options.genes[0], options.episodes)
