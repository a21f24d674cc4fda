"""Fit every recording in a folder, and score `gkfa.fit` beside its peers.

    uv run benchmarks/corpus.py [FOLDER] [--only SOURCE ...] [--methods METHOD ...] [--workers N]

A recording NAME.tsv counts if its true edges are in NAME.gold.tsv. Files numbered NAME_1, NAME_2 and so on
share a source, and each source counts once in the mean. Every method has one thread, and its defaults.
One that fails, or is stopped at the time limit, counts as chance. Times are the processor's.

A result is kept until the recording or the method's code changes, so a second run fits only what it must.
"""

import argparse
import hashlib
import re
import runpy
import signal
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.metrics import average_precision_score
from threadpoolctl import threadpool_limits

import gkfa
import gkfa_ingest
from gkfa.arrays import Array
from gkfa.compiled import sources_digest
from gkfa.data import clock
from gkfa.scoring import square
from gkfa_flows.pipeline import peers
from gkfa_flows.study import keys

ROOT = Path(__file__).parents[1]
PEERS = {"ridge_var": "Ridge VAR", "trees": "dynGENIE3", "pcmci_plus": "PCMCI+"}
# These golds are incomplete or a proxy. They score a ranking, but cannot show that an edge is false.
LOOSE = ("alarms", "gonad", "lathe", "mocap", "petshop")
SURE = 0.9
BINS = np.array([0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])  # of the stated probability


class Job(NamedTuple):
    recording: Path
    method: str  # gkfa, a peer, or the path of a script
    seed: int
    limit: float  # seconds of processor time
    kept: Path  # the folder of results

    @property
    def place(self) -> Path:
        read = _read(self.recording)
        content = repr((read.attrs, read.node.values.tolist())).encode()
        content += read.observation.values.tobytes() + read.sample_time.values.tobytes()
        digest = hashlib.sha256(content + _code(self.method)).hexdigest()[:16]
        return self.kept / f"{self.recording.stem}-{Path(self.method).stem}-{self.seed}-{digest}.npz"

    def result(self) -> dict[str, Array]:
        """What was kept; nothing if the job is still to do. One that was stopped has no `score`."""
        found = dict(np.load(self.place)) if self.place.exists() else {}
        return found if "score" in found or found.get("seconds", 0) >= self.limit else {}


_read = cache(gkfa_ingest.read)


@cache
def _code(method: str) -> bytes:
    """A fingerprint of what a method's result rests on."""
    if method == "gkfa":
        return bytes.fromhex(sources_digest())
    files = [peers.__file__, keys.__file__, clock.__file__] if method in PEERS else [method]
    return hashlib.sha256(b"".join(Path(each).read_bytes() for each in files)).digest()


def estimate(method: str, recording: xr.Dataset, seed: int) -> dict[str, Array]:
    """A `score` for each (source, target), and for gkfa whether it calls the graph `identified`."""
    if method == "gkfa":
        result = gkfa.fit(recording, seed=seed, workers=1)
        return {"score": square(result.edge_probability), "identified": result.identified.values}
    if method in PEERS:
        return {
            "score": square(peers.estimate(method, recording, keys.FIT | keys.PEER, seed).edge_probability)
        }
    rows = np.isfinite(recording.sample_time.values)
    episodes = [values[kept] for values, kept in zip(recording.observation.values, rows, strict=True)]
    return {"score": runpy.run_path(method)["score"](episodes)}


def run(job: Job) -> None:
    """Keep the job's result. A failure is shown and not kept, so the next run tries again."""
    place, recording = job.place, _read(job.recording)
    signal.signal(signal.SIGPROF, _stop)
    signal.setitimer(signal.ITIMER_PROF, job.limit)
    try:
        with threadpool_limits(1):
            start = time.process_time()
            found = estimate(job.method, recording, job.seed)
            seconds = time.process_time() - start
    except TimeoutError:
        found, seconds = {}, job.limit
    except Exception:
        print(f"{job.recording.name}: {job.method} failed.\n{traceback.format_exc()}", file=sys.stderr)
        return
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    partial = place.with_suffix(".part.npz")
    np.savez(partial, seconds=seconds, **found)
    partial.replace(place)
    print(f"{job.recording.name}: {job.method} took {seconds:.1f} s.", file=sys.stderr, flush=True)


def _stop(*_: object) -> None:
    raise TimeoutError


def source_of(recording: Path) -> str:
    return re.sub(r"_\d+$", "", recording.stem)


def gold_of(recording: Path) -> Path:
    return recording.with_suffix(".gold.tsv")


def scored(job: Job) -> dict[str, object]:
    """One row of results. A method that failed, or was stopped, ranks at chance."""
    found = job.result()
    gold = np.asarray(gkfa_ingest.read_gold(gold_of(job.recording), _read(job.recording).node.values), float)
    pairs = ~np.eye(len(gold), dtype=bool) & ~np.isnan(gold)
    true, score = gold[pairs] != 0, found.get("score", np.zeros(gold.shape))[pairs]
    return {
        "source": source_of(job.recording),
        "method": job.method,
        "chance": true.mean(),
        "precision": average_precision_score(true, score),
        "edges": true.sum(),
        "sure": (score > SURE).sum(),
        "sure_and_true": (true & (score > SURE)).sum(),
        "stated": np.array(
            [np.histogram(score, BINS, weights=w)[0] for w in (np.ones(len(true)), score, 1.0 * true)]
        ),
        "identified": bool(found.get("identified", False)),
        "seconds": float(found.get("seconds", np.nan)),
        "failed": not found,
        "stopped": bool(found) and "score" not in found,
    }


def table(rows: pd.DataFrame, loose: list[str]) -> pd.DataFrame:
    """A line for each source, and one for all. Sure edges are counted where the gold is complete."""

    def line(part: pd.DataFrame) -> dict[str, str]:
        cells = {"Chance": f"{part.groupby('source').chance.mean().mean():.2f}"}
        for method, own in part.groupby("method", sort=False):
            lost = "".join(f" ({own[how].sum()} {how})" for how in ("failed", "stopped") if own[how].any())
            name = PEERS.get(str(method), Path(str(method)).stem)
            cells[name] = f"{own.groupby('source').precision.mean().mean():.2f}{lost}"
        if len(ours := part[part.method == "gkfa"]):
            firm = ours[~ours.source.isin(loose)]
            true, sure, edges = firm[["sure_and_true", "sure", "edges"]].sum()
            cells["Sure edges that are true"] = f"{true} of {sure}" if len(firm) else "loose gold"
            cells["True edges"] = str(edges) if len(firm) else ""
            cells["Identified"] = f"{ours.identified.sum()} of {len(ours)}"
            cells["Seconds"] = f"{ours.groupby('source').seconds.mean().mean():.1f}"
        return cells

    lines = {str(source): line(part) for source, part in rows.groupby("source")}
    return pd.DataFrame(lines | {"**Mean over sources**": line(rows)}).T.rename_axis("Source").reset_index()


def calibration(rows: pd.DataFrame, loose: list[str]) -> pd.DataFrame:
    """How often gkfa's edges are true at each stated probability, where the gold is complete."""
    pairs, stated, true = np.sum(list(rows[(rows.method == "gkfa") & ~rows.source.isin(loose)].stated), 0)
    cells = {
        "Stated": [f"{low:g} to {high:g}" for low, high in zip(BINS[:-1], BINS[1:], strict=True)],
        "Pairs": [f"{each:.0f}" for each in pairs],
        "Mean probability": [f"{each:.2f}" for each in stated / pairs.clip(1)],
        "True": [f"{each:.2f}" for each in true / pairs.clip(1)],
    }
    return pd.DataFrame(cells)


def markdown(frame: pd.DataFrame) -> str:
    lines = [frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=ROOT.parent / "shared" / "data" / "measured")
    add("--only", nargs="+", metavar="SOURCE", help="score these sources alone")
    add(
        "--methods",
        nargs="+",
        default=["gkfa", *PEERS],
        metavar="METHOD",
        help=f"gkfa, {', '.join(PEERS)}, or a script whose `score(episodes)` ranks each (source, target)",
    )
    add("--loose", nargs="*", default=LOOSE, metavar="SOURCE", help="sources whose gold is incomplete")
    add("--seeds", type=int, default=1, metavar="N", help="fits of each recording by gkfa")
    add(
        "--limit", type=float, default=600, metavar="SECONDS", help="the processor time that one fit may take"
    )
    add("--workers", type=int, default=1, metavar="N", help="fits at a time")
    add("--keep", type=Path, default=ROOT / ".corpus", metavar="FOLDER", help="where results are kept")
    arguments = parser.parse_args()

    recordings = [path for path in sorted(arguments.folder.glob("*.tsv")) if gold_of(path).exists()]
    if not recordings:
        parser.error(f"{arguments.folder} holds no NAME.tsv beside a NAME.gold.tsv.")
    if unknown := set(arguments.only or []) - set(map(source_of, recordings)):
        parser.error(f"{arguments.folder} has no source named {', '.join(sorted(unknown))}.")
    for method in arguments.methods:
        if method not in ("gkfa", *PEERS) and not Path(method).is_file():
            parser.error(f"{method} is neither a method nor a script.")
    jobs = [
        Job(path, method, seed, arguments.limit, arguments.keep)
        for method in arguments.methods
        for path in recordings
        for seed in range(arguments.seeds if method == "gkfa" else 1)
        if not arguments.only or source_of(path) in arguments.only
    ]
    arguments.keep.mkdir(parents=True, exist_ok=True)
    first = _compile if "gkfa" in arguments.methods else None
    with ProcessPoolExecutor(arguments.workers, get_context("spawn"), first) as pool:
        list(pool.map(run, [job for job in jobs if not job.result()]))
    rows, loose = pd.DataFrame(map(scored, jobs)), list(arguments.loose)
    print(markdown(table(rows, loose)))
    if ((rows.method == "gkfa") & ~rows.source.isin(loose)).any():
        print(f"\n{markdown(calibration(rows, loose))}")


def _compile() -> None:
    """A first fit compiles or loads the kernels, which is no part of any recording's time."""
    gkfa.fit(np.random.default_rng(0).uniform(1, 2, (3, 12, 3)), model="genes", workers=1)


if __name__ == "__main__":
    main()
