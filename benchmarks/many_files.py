"""What one run costs in a folder of few files and of many, where each file has node names of its own.

python benchmarks/many_files.py [--files 50 1000] [--method gkfa] [--workers 2]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from gkfa.systems import simulate
from gkfa_store import one_run, open_study

NODES, STEPS, READS = 10, 40, 20


def command_seconds(folder: Path, *words: str) -> float:
    """On the processor, with its workers and servers, so that other work on the machine counts for little."""
    start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "gkfa_flows", *words]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - start


def write_folder(folder: Path, files: int, method: str) -> None:
    (folder / "lab").mkdir(parents=True)
    for file in range(files):
        values = simulate("saturating", file, nodes=NODES, steps=STEPS).recording.observation.values[0]
        names = [f"f{file}_n{node}" for node in range(NODES)]
        pd.DataFrame(values, columns=names).rename_axis("time").to_csv(folder / "lab" / f"{file}.csv")
    (folder / "study.toml").write_text(f'[[experiment]]\nsystem = "lab"\nmethods = ["{method}"]\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, nargs="+", default=[50, 1000])
    parser.add_argument("--method", default="gkfa")
    parser.add_argument("--workers", default="2")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows, stores = {}, {}
        for files in options.files:
            folder = Path(scratch, str(files))
            write_folder(folder, files, options.method)
            run = command_seconds(folder, "run", "study.toml", "--workers", options.workers)
            export = command_seconds(folder, "export", "results.zarr", "--out", "tables")
            report = command_seconds(folder, "report", "results.zarr")
            rows[files] = {
                "run, s a file": run / files,
                "export, s a file": export / files,
                "report, s a file": report / files,
            }
            stores[files] = open_study(folder / "results.zarr")["lab"]
        reads: dict[int, list[float]] = {files: [] for files in stores}
        for share in np.arange(READS) / READS:  # in turn, so that other work slows each alike
            for files, store in stores.items():
                start = time.process_time()
                one_run(store, recording=f"{int(share * files)}.csv")
                reads[files].append(time.process_time() - start)
    table = pd.DataFrame(rows).T.assign(**{"one_run, s": pd.DataFrame(reads).median()}).rename_axis("files")
    print(table.round(3).to_string())
    print(f"\nMost files over fewest:\n{(table.iloc[-1] / table.iloc[0]).round(2).to_string()}")


if __name__ == "__main__":
    main()
