"""What a page says of a fit, and of each experiment of a study."""

import json
from collections import Counter
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gkfa_flows.report import folders, graphs, provenance, runs, sweeps, tables, verdict
from gkfa_flows.report.network import scored
from gkfa_flows.report.page import Block, Explorer, Note, Section, View
from gkfa_flows.report.views import fitted_model, turn_of, view_of
from gkfa_store.group import FAILED, FINISHED
from gkfa_store.reading import current, read_run

MOST_REASONS = 5
SIMULATED_SHARE = 0.02  # of a page's room, for the example of an experiment that is not the user's own file
_HISTORIES = ("adjacency_history", "probability_history")  # large, and not drawn


def of_fit(run: xr.Dataset) -> list[Section]:
    model, named = fitted_model(run), {"gkfa": run}
    view, suggested = view_of(run, model), None
    if model is not None:
        from gkfa_flows.report.predictions import experiments  # loads numba

        suggested = experiments(model)
    parts: dict[str, Iterable[Block | None]] = {
        "Verdict": [Note(" ".join(verdict.sentences(run, view.network)), verdict.doubtful(run))],
        "Network": [explorer(view)],
        "Decoys": [graphs.decoys(run)],
        "Next experiments": [suggested],
        "Edges": [
            tables.edges(run),
            graphs.heatmaps(named),
            graphs.rankings(named, ["gkfa"]),
            runs.responses(run),
        ],
        "States": [runs.states(run, turn_of(run, model))],
        "Certificate": [_advice(run), runs.certificate(run), tables.checks(run), runs.convergence(run)],
        "Methods": provenance.methods(run),
    }
    return [Section(title, blocks) for title, each in parts.items() if (blocks := _present(each))]


def explorer(view: View) -> Explorer:
    caption = "An edge runs from the driver to the node that it drives. A node is larger the more it drives."
    return Explorer("network", caption, [view])


def of_experiment(name: str, experiment: xr.Dataset) -> Section:
    experiment = current(experiment)
    axes = experiment.status.dims
    # Only these are read whole. States and graphs are read for one setting and one seed.
    small = {"status", "steps_run", "f1_history", "frobenius_history", *tables.COLUMNS}
    scores = experiment[[key for key in experiment.data_vars if key in small]].load()
    blocks: list[Block | None] = [_description(experiment), tables.results(scores), *_failures(experiment)]
    finished = scores.status == FINISHED
    if not finished.any():
        return Section(name, _present([*blocks, Note("No run has finished.", warning=True)]))
    blocks += [sweeps.sweep(scores, key) for key in sweeps.swept(scores)]

    example = _example(finished)
    methods = scores.method.values.tolist()
    done = [method for method in methods if finished.sel(example | {"method": method})]
    lead, named = _runs(experiment, example, done)
    setting = {key: label for key, label in example.items() if key != "seed"}
    at_setting, run = scores.sel(setting), named[lead]
    settings = json.loads(experiment.attrs.get("settings", "{}")) | setting
    where = ", ".join(f"{key} = {label}" for key, label in setting.items())
    if "recording" in axes:
        shared = {key: label for key, label in setting.items() if key != "recording"}
        blocks.insert(1, folders.explorer_of(experiment, shared | {"method": lead}))
    if experiment.attrs["system"] == "file":
        network = view_of(run, fitted_model(run))
    else:
        network = view_of(run, None, SIMULATED_SHARE)
    blocks += [
        Note(f"From here on, {where}.") if where else None,
        sweeps.tracking(at_setting, settings.get("rewire_at") if settings.get("rewire") else None),
        sweeps.cost(at_setting),
        Note(f"The rest shows seed {example['seed']} and, where no method is named, {lead}."),
        runs.states(run, turn_of(run)),
        explorer(network),
        graphs.heatmaps(named),
        graphs.rankings(named, methods),
        _advice(run),
        runs.certificate(run),
        tables.checks(run),
        runs.convergence(run),
    ]
    return Section(name, _present(blocks))


def _runs(
    experiment: xr.Dataset, labels: dict[str, object], methods: list[str]
) -> tuple[str, dict[str, xr.Dataset]]:
    """The first method that estimates states, and the runs: that one whole, and then the others' graphs."""
    experiment = experiment.drop_vars(_HISTORIES, errors="ignore")
    for lead in methods:
        run = read_run(experiment, labels | {"method": lead})
        if "state" in run:
            break
    others = [method for method in methods if method != lead and not method.startswith("known_topology")]
    pairs = {end: run[end].values for end in ("source", "target")}
    rest = experiment[["edge_probability", "adjacency"]].sel(labels | pairs | {"method": others}).load()
    if "true_adjacency" in run:  # the same pairs count for all
        rest["true_adjacency"] = (
            ("source", "target"),
            np.where(scored(run), run.true_adjacency.values, np.nan),
        )
    return lead, {lead: run} | {method: rest.sel({"method": method}) for method in others}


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
    return Note(str(advice), warning=verdict.doubtful(run)) if advice else None


def _present(blocks: Iterable[Block | None]) -> list[Block]:
    return [block for block in blocks if block is not None]
