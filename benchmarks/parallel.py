"""The whole `gkfa run` on two workers, beside the same runs in a bare loop. It needs two idle cores.

    python benchmarks/parallel.py [--runs 200]

The loop simulates, pre-trains and bounds each recording once, tracks and scores each run, and stores
nothing. Its imports are not timed; the command's are, as are Prefect, Dask and the store. Both start with
compiled kernels. The steps are chosen so that a run takes about a second on this machine.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import gkfa
from gkfa.scoring import score
from gkfa.systems import simulate

METHODS = ["gkfa", "ekf_admm"]
WORKERS = 2
STUDY = '[[experiment]]\nsystem = "kuramoto"\nmethods = {methods}\nseeds = {seeds}\nepisodes = {episodes}\n'


def bare_loop(seeds: int, episodes: int) -> tuple[float, float]:
    """Seconds on the clock, and of the processor."""
    start, busy = time.perf_counter(), time.process_time()
    for seed in range(seeds):
        simulation = simulate("kuramoto", seed, episodes=episodes)
        model = gkfa.pretrain(simulation.samples)
        simulation.pcrlb()
        for method in METHODS:
            score(gkfa.track(model, simulation.recording, method=method, seed=seed), simulation.truth)
    return time.perf_counter() - start, time.process_time() - busy


def command(seeds: int, episodes: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY.format(methods=METHODS, seeds=seeds, episodes=episodes))
        words = [sys.executable, "-m", "gkfa_flows", "run", "study.toml", "--workers", str(WORKERS)]
        start = time.perf_counter()
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    seeds = parser.parse_args().runs // len(METHODS)
    bare_loop(1, 2)
    with threadpool_limits(1):
        short, long = (bare_loop(2, episodes)[1] / (2 * len(METHODS)) for episodes in (10, 60))
        episodes = max(round(10 + 50 * (1 - short) / (long - short)), 1)
        fixed = min(command(1, 1) for _ in range(2))
        loop, loop_busy = bare_loop(seeds, episodes)
    before = children_seconds()
    whole = command(seeds, episodes)
    runs = seeds * len(METHODS)
    print(f"{runs} runs of {loop / runs:.2f} s (Kuramoto, 30 nodes, {episodes} episodes of 100 steps)")
    print(f"bare loop     {loop:6.1f} s on the clock, {loop_busy:6.1f} s of processor")
    print(f"gkfa run      {whole:6.1f} s on the clock, {children_seconds() - before:6.1f} s of processor")
    print(f"of which      {fixed:6.1f} s to start and stop, as for a study of two tiny runs")
    print(f"efficiency    {loop / (WORKERS * whole):.1%} on {WORKERS} workers (target: 85%)")


if __name__ == "__main__":
    main()
