"""Time and memory of reading a generated NGSIM export, against pyarrow's bare read of the same file.

    python benchmarks/ingest.py [--rows 11850526] [--folder DIR]
    python benchmarks/ingest.py --tables

The export has the portal's size and faults: 25 columns, four sites, rows in no order, quoted thousands,
vehicle and frame numbers that restart in each period, and repeated US-101 rows. It is deleted afterwards.
Each reader runs in a fresh process, whose peak resident memory is reported.

With --tables it reads large plain tables instead: tall, wide, and with genes in rows.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

REAL_ROWS, REPEATED = 11_850_526, 704_000
# Each site's share of the distinct rows, its periods, and the clock at its first frame in ms.
SITES = {
    "us-101": (0.368, 3, 1_118_846_978_900),
    "i-80": (0.410, 3, 1_113_433_134_900),
    "lankershim": (0.144, 2, 1_118_935_680_100),
    "peachtree": (0.078, 2, 1_163_018_600),
}
HEADER = (
    "Vehicle_ID,Frame_ID,Total_Frames,Global_Time,Local_X,Local_Y,Global_X,Global_Y,v_length,v_Width,v_Class,"
    "v_Vel,v_Acc,Lane_ID,O_Zone,D_Zone,Int_ID,Section_ID,Direction,Movement,Preceding,Following,"
    "Space_Headway,Time_Headway,Location"
)
LANES, FRAMES, HEADWAY = 5, 680, 22  # each vehicle is seen for FRAMES, and enters HEADWAY after its leader

MEASURE = """
import json, re, sys, time
{imports}
start = time.perf_counter()
{work}
seconds = time.perf_counter() - start
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps([seconds, peak, outcome]))
"""
READERS = {
    "pyarrow": ("import pyarrow.csv", "outcome = f'{pyarrow.csv.read_csv(sys.argv[1]).num_rows:,} rows'"),
    **{
        f"gkfa --site {site}": (
            "import gkfa_ingest",
            f"recording, leaders = gkfa_ingest.ngsim(sys.argv[1], site={site!r})\n"
            "outcome = f'{dict(recording.sizes)}, {leaders.sum():.0f} recorded leaders among them'",
        )
        for site in ("us-101", "i-80")
    },
}


def generate(path: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    repeated = REPEATED * rows // REAL_ROWS
    periods = [(site, period) for site, (_, count, _) in SITES.items() for period in range(count)]
    shares = np.array([SITES[site][0] / SITES[site][1] for site, _ in periods])
    starts = np.r_[0, np.cumsum(shares / shares.sum() * (rows - repeated))].round().astype(int)
    order = random.permutation(np.r_[np.arange(starts[-1]), np.arange(repeated)])
    clocks = np.array([SITES[site][2] + 900_000 * period for site, period in periods])
    sites = pa.array([site for site, _ in periods])
    with path.open("wb") as file:
        file.write(f"\ufeff{HEADER}\r\n".encode())
        for chunk in np.array_split(order, rows // 500_000 + 1):
            period = np.searchsorted(starts, chunk, "right") - 1
            lines = _lines(chunk - starts[period], clocks[period], sites.take(period), random)
            file.write("".join(lines.to_pylist()).encode())


def _lines(row: np.ndarray, clock: np.ndarray, site: pa.Array, random: np.random.Generator) -> pa.Array:
    car, age = np.divmod(row, FRAMES)
    lane, frame = car % LANES + 1, car // LANES * HEADWAY + age + 1
    y, speed = 3 * age + 10 * np.sin(age / 50) + 20, 30 + 2 * np.cos(age / 50)
    x, leader = 12 * lane - 6 + np.sin(age / 9), np.maximum(car + 1 - LANES, 0)
    noise = random.normal(size=len(row))
    fields = [car + 1, frame, str(FRAMES), clock + 100 * frame, x.round(3), _thousands(y.round(3))]
    fields += [(6451000 + y).round(3), (1873000 - y).round(3), "14.5", "6.4", "2", speed.round(2)]
    fields += [noise.round(2), lane, "", "", "", "", "", "", leader, car + 1 + LANES]
    fields += [
        (66 + noise).round(2),
        (2.2 + noise / 9).round(2),
        pc.binary_join_element_wise(site, "\r\n", ""),
    ]
    texts = [
        pa.array(field).cast(pa.string()) if isinstance(field, np.ndarray) else field for field in fields
    ]
    return pc.binary_join_element_wise(*texts, ",")


def _thousands(values: np.ndarray) -> pa.Array:
    return pc.replace_substring_regex(
        pa.array(values).cast(pa.string()), r"^(\d)(\d{3}(\.\d*)?)$", r'"\1,\2"'
    )


def tables(folder: str) -> None:
    import pandas as pd
    from pyarrow import csv

    random, path = np.random.default_rng(0), Path(folder, "table.csv")
    work = "outcome = str(dict(gkfa_ingest.read(sys.argv[1]).sizes))"
    for name, rows, columns in (("logger", 2_000_000, 4), ("signals", 100_000, 100), ("genes", 60_000, 400)):
        if name == "genes":
            first = {"gene": [f"ENSG{row:011}" for row in range(rows)]}
            names = [f"WT_{column // 4}h_rep{column % 4}" for column in range(columns)]
        else:
            first = {"time": pd.date_range("2024-01-01", periods=rows, freq="s").astype(str)}
            names = [f"node{column}" for column in range(columns)]
        csv.write_csv(pa.table(first | {node: random.gamma(2, 9, rows).round(3) for node in names}), path)
        command = [sys.executable, "-c", MEASURE.format(imports="import gkfa_ingest", work=work), path]
        seconds, peak, outcome = json.loads(subprocess.check_output(command))
        size = f"{rows:,} x {columns + 1}, {path.stat().st_size / 1e6:.0f} MB"
        print(f"{name:8}{size:24}{seconds:6.1f} s {peak / 1e9:5.2f} GB  {outcome}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=REAL_ROWS)
    parser.add_argument("--folder", help="where to put the export while the benchmark runs")
    parser.add_argument("--repeats", type=int, default=3, help="the best time and the worst memory are kept")
    parser.add_argument("--tables", action="store_true", help="read large plain tables instead")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        if arguments.tables:
            tables(folder)
            return 0
        path = Path(folder, "export.csv")
        generate(path, arguments.rows)
        print(f"{arguments.rows:,} rows, {path.stat().st_size / 1e9:.2f} GB", flush=True)
        runs: dict[str, list] = {name: [] for name in READERS}
        for _ in range(arguments.repeats):
            for name, (imports, work) in READERS.items():
                command = [sys.executable, "-c", MEASURE.format(imports=imports, work=work), path]
                runs[name].append(json.loads(subprocess.check_output(command)))
    bare, met = min(runs["pyarrow"])[0], True
    for name, measured in runs.items():
        (seconds, _, outcome), peak = min(measured), max(run[1] for run in measured)
        print(f"{name:20}{seconds:6.1f} s {seconds / bare:5.2f}x {peak / 1e9:5.2f} GB  {outcome}")
        met &= name == "pyarrow" or (seconds <= 3 * bare and peak < 2e9)
    print("Under 2 GB and at most 3 times the bare read:", "yes" if met else "no")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
