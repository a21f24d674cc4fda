"""Ten thousand small runs through `gkfa run`: none lost, a small client, and a quick query.

python benchmarks/many_runs.py [--seeds 1250] [--workers 2]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import xarray as xr

STUDY = """
[[experiment]]
name = "small"
system = "hill"
methods = ["gkfa", "kf_admm", "ekf_admm", "known_topology"]
seeds = {seeds}
snr_db = [10, 20]
nodes = 3
density = 0.5
episodes = 1
steps = 8
training_samples = 32
"""


def watch(command: list[str]) -> dict[str, float]:
    """Seconds, and the client's peak memory and processor time. Workers and Prefect's server are apart."""
    start, peak, busy = time.perf_counter(), 0, 0.0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak, busy = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"gkfa run exited {process.returncode}")
    return {"seconds": time.perf_counter() - start, "peak": peak, "busy": busy}


def query_seconds(store: Path) -> float:
    start = time.perf_counter()
    xr.open_zarr(store, group="small").rmse.mean("seed").compute()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1250, help="each has 8 runs")
    parser.add_argument("--workers", default="2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study, store = Path(folder, "study.toml"), Path(folder, "results.zarr")
        study.write_text(STUDY.format(seeds=options.seeds))
        command = [sys.executable, "-m", "gkfa_flows", "run", str(study), "--store", str(store)]
        first, again = (watch([*command, "--workers", options.workers]) for _ in range(2))

        cold, warm = (query_seconds(store) for _ in range(2))
        results = xr.open_zarr(store, group="small")
        whole = results.state.notnull().all(["episode", "time", "node"])
        kept = int(((results.status == 1) & results.rmse.notnull() & whole).sum())
        sizes = [file.stat().st_size for file in store.rglob("*") if file.is_file()]
    runs = 8 * options.seeds
    print(f"runs whole              {kept:,} of {runs:,}, in {first['seconds']:.0f} s")
    print(f"client's peak memory    {first['peak'] / 1e6:.0f} MB (target: under 1,000)")
    print(
        f"client's time a run     {1e3 * (first['busy'] - again['busy']) / runs:.1f} ms, scheduler included"
    )
    print(f"open, mean over seeds   {cold:.2f} s (target: under 1), with xarray's imports of Zarr and Dask")
    print(f"the same, once imported {warm:.2f} s")
    print(f"running it again        {again['seconds']:.1f} s")
    print(f"store, for each run     {len(sizes) / runs:.0f} files, {sum(sizes) / runs / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
