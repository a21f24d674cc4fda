"""What a page says of a fit, and of each experiment of a study."""

import json
from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gkfa_flows.report import graphs, runs, sweeps, tables
from gkfa_flows.report.page import Block, Note, Section
from gkfa_store import one_run
from gkfa_store.group import FAILED, FINISHED
from gkfa_store.reading import current

MOST_REASONS = 5


def of_fit(run: xr.Dataset) -> list[Section]:
    samples = int(run.sample_time.count())
    size = f"{run.sizes['node']:,} nodes, {run.sizes['episode']:,} episodes, {samples:,} samples."
    named = {"gkfa": run}
    parts: dict[str, list[Block | None]] = {
        "Network": [
            Note(size.replace(" 1 episodes", " 1 episode")),
            _advice(run),
            graphs.network(run),
            tables.edges(run),
        ],
        "Edges": [graphs.heatmaps(named), graphs.rankings(named, ["gkfa"]), runs.responses(run)],
        "States": [runs.states(run, run.attrs.get("kind") == "oscillators")],
        "Certificate": [runs.certificate(run), tables.checks(run), runs.convergence(run)],
    }
    return [Section(title, _present(blocks)) for title, blocks in parts.items()]


def of_experiment(name: str, experiment: xr.Dataset) -> Section:
    experiment = current(experiment)
    axes = experiment.status.dims
    # Only these are read whole. States and graphs are read for one setting and one seed.
    small = [key for key, each in experiment.data_vars.items() if set(each.dims) <= {*axes, "snapshot"}]
    scores = experiment[[key for key in small if experiment[key].dtype.kind in "fiu"]].load()
    blocks: list[Block | None] = [_description(experiment), tables.results(scores), *_failures(experiment)]
    finished = scores.status == FINISHED
    if not finished.any():
        return Section(name, _present([*blocks, Note("No run has finished.", warning=True)]))
    blocks += [sweeps.sweep(scores, key) for key in sweeps.swept(scores)]

    example = _example(finished)
    methods = scores.method.values.tolist()
    done = [method for method in methods if finished.sel(example | {"method": method})]
    named = {method: one_run(experiment, method=method, **example) for method in done}
    done.sort(key=lambda method: "state" not in named[method])  # other tools' methods estimate none
    setting = {key: label for key, label in example.items() if key != "seed"}
    at_setting, run = scores.sel(setting), named[done[0]]
    settings = json.loads(experiment.attrs.get("settings", "{}")) | setting
    where = ", ".join(f"{key} = {label}" for key, label in setting.items())
    blocks += [
        Note(f"From here on, {where}.") if where else None,
        sweeps.tracking(at_setting, settings.get("rewire_at") if settings.get("rewire") else None),
        sweeps.cost(at_setting),
        Note(f"The rest shows seed {example['seed']} and, where no method is named, {done[0]}."),
        runs.states(run, bool(experiment.attrs.get("circular"))) if "state" in run else None,
        graphs.network(run),
        graphs.heatmaps(
            {key: each for key, each in named.items() if key == done[0] or "known_topology" not in key}
        ),
        graphs.rankings(named, methods),
        _advice(run),
        runs.certificate(run),
        tables.checks(run),
        runs.convergence(run),
    ]
    return Section(name, _present(blocks))


def _example(finished: xr.DataArray) -> dict[str, object]:
    """The labels at which most methods finished; of those, the first seed and the middle of each sweep."""
    merit = finished.sum("method").astype(float)
    for axis in merit.dims:
        best = 0 if axis == "seed" or merit[axis].dtype.kind not in "iuf" else merit.sizes[axis] // 2
        merit = merit - 1e-6 * abs(xr.DataArray(np.arange(merit.sizes[axis]), dims=[axis]) - best)
    place = np.unravel_index(merit.values.argmax(), merit.shape)
    return {str(axis): merit[axis].values.tolist()[at] for axis, at in zip(merit.dims, place, strict=True)}


def _description(experiment: xr.Dataset) -> Note:
    described = str(experiment.attrs.get("description") or "").rstrip(".")
    return Note(f"{described}. " * bool(described) + f"System: {experiment.attrs['system']}.")


def _failures(experiment: xr.Dataset) -> list[Note]:
    failed = experiment.status.values == FAILED
    reasons = Counter(experiment.reason.values[failed] if failed.any() else [])
    return [Note(f"{count} failed: {why}", warning=True) for why, count in reasons.most_common(MOST_REASONS)]


def _advice(run: xr.Dataset) -> Note | None:
    advice = run.attrs.get("advice")
    doubtful = bool(run.get("identified", 1) == 0 or np.any(run.get("misfit", 0) == 1))
    return Note(str(advice), warning=doubtful) if advice else None


def _present(blocks: Iterable[Block | None]) -> list[Block]:
    return [block for block in blocks if block is not None]
