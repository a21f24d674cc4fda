"""From a job to its scored result. The truth reaches only the scores and the oracles."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numba.core import event

import gkfa
from gkfa.scoring import graph_scores, score, square
from gkfa_flows.pipeline import peers
from gkfa_flows.pipeline.cases import Case, simulation_of, steady_of
from gkfa_flows.pipeline.job import Job
from gkfa_flows.study import keys
from gkfa_store.cache import CACHE
from gkfa_store.place import Place

Result = TypeVar("Result")
SURE = 0.9  # an edge above this probability is one that a user would publish


def trained(job: Job, place: Place, case: Case) -> tuple[gkfa.Model, float]:
    """The job's model and the seconds that it took, from the cache if it is there."""
    if content := place.get(f"{CACHE}/models/{job.model_key}"):
        first_line, _, saved = content.partition(b"\n")
        return gkfa.Model.from_bytes(saved), float(first_line)
    if job.pretrained:
        model, seconds = timed(gkfa.pretrain, simulation_of(job).samples, **job.training)
    else:
        result, seconds = _fit(job, place, case)
        model = gkfa.Model.load(result)
    # Used as it would be read back, so that a cached model and a fresh one give the same numbers.
    return gkfa.Model.from_bytes(_keep(job, place, model, seconds)), seconds


def pcrlb(job: Job, place: Place) -> float:
    """Computed once for each recording."""
    if job.content or job.is_peer:
        return np.nan
    key = f"{CACHE}/bounds/{job.recording_key}"
    if not (content := place.get(key)):
        content = repr(float(simulation_of(job).pcrlb())).encode()
        place.put({key: content})
    return float(content)


def estimate(job: Job, place: Place, case: Case) -> xr.Dataset:
    if job.is_peer:
        result, seconds = timed(peers.estimate, job.values["method"], case.recording, job.values, job.seed)
        return result.assign(seconds=seconds)
    if job.is_fit:
        result, seconds = _fit(job, place, case)
        _keep(job, place, gkfa.Model.load(result), seconds)
        return result.assign(seconds=seconds)
    model, training_seconds = trained(job, place, case)
    model = model.without_graph()  # a baseline finds its own graph
    method = job.values["method"]
    if method in keys.ORACLES:
        graph = case.truth.true_adjacency
        graph = graph.sel(source=model.nodes, target=model.nodes) if model.nodes else graph
        model = model.with_graph(graph.values, weighted=job.pretrained)
    settings = keys.pick(job.values, keys.ESTIMATOR) | {"method": keys.ESTIMATORS[method], "seed": job.seed}
    recording = case.recording
    if (until := job.values["perturbed_until"]) is not None:  # as the fit is told
        recording = recording.assign_attrs(perturbed_until=until or None)
    result, seconds = timed(gkfa.track, model, recording, **settings)
    return result.assign(seconds=seconds, training_seconds=training_seconds)


def scored(result: xr.Dataset, truth: xr.Dataset) -> xr.Dataset:
    """The result beside its truth and its scores."""
    nodes = result.target.values
    if "source" in truth.dims and not np.array_equal(truth.source.values, nodes):
        truth = truth.sel(source=nodes, target=nodes)
    if "node" in truth.dims and not np.array_equal(truth.node.values, nodes):
        truth = truth.sel(node=nodes)  # an online method leaves out the known inputs
    called = result.edge_selected if "edge_selected" in result else result.edge_probability > 0.5
    found: dict[Any, Any] = {
        "edges_found": called.values[result.source.values[:, None] != nodes].sum(),
        "steps_run": np.isfinite(result.sample_time.values).sum() if "sample_time" in result else 0,
    }
    if truth.attrs.get("leaders"):
        found["leaders_first"] = leaders_first(result.edge_probability, truth.true_adjacency)
    has_states = "state" in result and bool(result.state.count())
    listed = truth.sel(source=result.source.values) if "source" in truth.dims else truth
    for part in (listed, score(result, truth) if has_states else xr.Dataset()):
        found |= {name: part.variables[name] for name in part.data_vars}
    if "true_adjacency" in truth:
        found |= _edge_scores(result, truth.true_adjacency, has_states)
    if result.attrs.get("only_ranks"):
        found |= dict.fromkeys(("edges_found", "f1", "sure_precision", "sure_recall"), np.nan)
    return result.assign(found).reset_coords()


def _edge_scores(result: xr.Dataset, truth: xr.DataArray, ranked_already: bool) -> dict[str, float]:
    """Over the nodes that were seen, as `score` takes them: all of them if there is no time series."""
    probability, true = square(result.edge_probability), square(truth)
    counted = ~np.eye(len(true), dtype=bool) & ~np.isnan(true)
    if "observation" in result and result.observation.count():
        seen = result.observation.notnull().any(set(result.observation.dims) - {"node"}).values
        counted &= np.outer(seen, seen)
    sure, edge = probability[counted] > SURE, true[counted] != 0
    return ({} if ranked_already else graph_scores(probability, np.where(counted, true, np.nan))) | {
        "sure_precision": edge[sure].mean() if sure.any() else np.nan,
        "sure_recall": sure[edge].mean() if edge.any() else np.nan,
    }


def leaders_first(probability: xr.DataArray, leaders: xr.DataArray) -> float:
    """Of the vehicles whose leader is in the recording, the share that rank it first, with no tie."""
    probability = probability.where(probability.source != probability.target, -1)
    leader = probability.where(leaders == 1).max("source")
    first = leader > probability.where(leaders != 1, -1).max("source")
    return float(first.sum() / leader.count()) if leader.count() else np.nan


def timed(function: Callable[..., Result], *arguments: Any, **keywords: Any) -> tuple[Result, float]:
    """The result and its seconds, less those that numba spent compiling or loading kernels."""
    compiling: list[float] = []
    with event.install_timer("numba:compiler_lock", compiling.append):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        seconds = time.perf_counter() - start
    return result, max(seconds - sum(compiling), 0.0)


def _fit(job: Job, place: Place, case: Case) -> tuple[xr.Dataset, float]:
    options = {key: value for key, value in job.training.items() if value is not None}
    options |= {key: [tuple(pair) for pair in options[key]] for key in ("required", "forbidden")}
    if job.steady:
        options["steady"] = steady_of(job, place)
    series = case.recording if job.has_series else None
    return timed(gkfa.fit, series, seed=job.seed, workers=job.threads, **options)


def _keep(job: Job, place: Place, model: gkfa.Model, seconds: float) -> bytes:
    saved = model.to_bytes()
    place.put({f"{CACHE}/models/{job.model_key}": f"{seconds}\n".encode() + saved})
    return saved
