"""The time of `gkfa fit` on DREAM4: the first beside the second, and 100 genes beside 1,000 trees a gene.

    python benchmarks/fit_speed.py [first] [trees] [--data DIR]

Each time is that of a fresh process with its start-up. The first fit starts with numba's cache empty, and
needs two idle cores. Beside the trees, which get one thread, the fit's time is the best of three.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from accuracy import DATA

TREES = "import sys, gkfa_ingest, peers; peers.trees(gkfa_ingest.read(sys.argv[1]))"
ONE_THREAD = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
ONE_THREAD.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode


def seconds(*arguments: object, **variables: str) -> tuple[float, float]:
    """On the clock, and on the processor; the second is less disturbed by other work."""
    start, before = time.perf_counter(), os.times()
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(
        command, check=True, stdout=subprocess.DEVNULL, cwd=Path(__file__).parent, env=ONE_THREAD | variables
    )
    after = os.times()
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return time.perf_counter() - start, used


def beside_trees(file: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "gkfa_flows", "fit", file, "--out", Path(folder, "fit.zarr"), "--workers"
        ours = {workers: min(seconds(*command, workers) for _ in range(3)) for workers in (1, 2)}
    theirs = seconds("-c", TREES, file)
    for workers, times in ours.items():
        for label, fit, trees in zip(("clock", "processor"), times, theirs, strict=True):
            print(f"--workers {workers}, {label}: {fit:.1f} s, trees {trees:.0f} s, {trees / fit:.1f} times")


def first_beside_second(file: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "gkfa_flows", "fit", file, "--out", Path(folder, "fit.zarr")
        first, second = (seconds(*command, NUMBA_CACHE_DIR=folder)[0] for _ in range(2))
    print(f"first fit {first:.1f} s, second {second:.1f} s: {first / second:.1f} times as long", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("parts", nargs="*", default=["first", "trees"], help="first, trees, or both")
    arguments = parser.parse_args()
    dream4 = arguments.data.resolve() / "dream4"
    if "first" in arguments.parts:
        first_beside_second(dream4 / "insilico_size10_1_timeseries.tsv")
    if "trees" in arguments.parts:
        beside_trees(dream4 / "insilico_size100_1_timeseries.tsv")
