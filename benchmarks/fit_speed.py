"""The time of `gkfa fit` on DREAM4 size 100, beside 1,000 trees a gene, and its gain from more cores.

    python benchmarks/fit_speed.py [--data DIR]

Each time is that of a fresh process with its start-up, after one run that fills numba's cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gene_networks
from accuracy import DATA

import gkfa

TREES = "import sys, gkfa_ingest, peers; peers.trees(gkfa_ingest.read(sys.argv[1]))"
ONE_THREAD = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def seconds(*arguments: object) -> tuple[float, float]:
    """On the clock, and on the processor; the second is less disturbed by other work."""
    start, before = time.perf_counter(), os.times()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd=Path(__file__).parent, env=ONE_THREAD)
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - start, used


def beside_trees(file: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "gkfa_flows", "fit", file, "--workers", 1, "--out"
        ours = min(seconds(*command, Path(folder, f"{run}.zarr")) for run in range(4))
    theirs = seconds("-c", TREES, file)
    for label, fit, trees in zip(("clock", "processor"), ours, theirs, strict=True):
        print(
            f"{label}: gkfa fit {fit:.1f} s, trees {trees:.0f} s, {trees / fit:.0f} times faster", flush=True
        )


def over_cores(genes: int) -> None:
    levels = gene_networks.simulate(0, genes, episodes=10)[0]
    gkfa.fit(levels[..., :3])
    for workers in sorted({1, os.cpu_count() or 1}):
        start = time.perf_counter()
        gkfa.fit(levels, workers=workers)
        print(f"{genes} genes, {workers} workers: {time.perf_counter() - start:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--genes", type=int, default=400, help="of the network that is spread over cores")
    arguments = parser.parse_args()
    beside_trees(arguments.data.resolve() / "dream4" / "insilico_size100_1_timeseries.tsv")
    over_cores(arguments.genes)
