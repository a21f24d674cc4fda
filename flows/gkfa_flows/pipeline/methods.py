"""From a job to its scored result. The truth reaches only the scores and the oracles."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numba.core import event

import gkfa
from gkfa.scoring import score
from gkfa.systems import Simulation, simulate
from gkfa_flows.pipeline.job import Job
from gkfa_flows.study import keys
from gkfa_store.cache import CACHE, unpack
from gkfa_store.place import Place

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Case:
    recording: xr.Dataset
    truth: xr.Dataset
    simulation: Simulation | None = None


def case_of(job: Job, place: Place) -> Case:
    if not job.content:
        simulation = simulate(job.system, job.seed, **job.source)
        return Case(simulation.recording, simulation.truth, simulation)
    content = place.get(f"{CACHE}/recordings/{job.content}")
    if content is None:
        raise OSError(f"The recording has gone from {place.url}/{CACHE}. Delete that folder, and run again.")
    whole = unpack(content)
    truth = xr.Dataset(attrs={"leaders": whole.leaders})
    if "true_adjacency" in whole:
        truth["true_adjacency"] = whole.true_adjacency
    recording = whole.drop_vars(["true_adjacency", "source", "target"], errors="ignore")
    clean, spread = recording.observation, job.source["noise_std"]
    if job.source["snr_db"] is not None:
        variances = clean.var(["episode", "time"])
        spread = float(np.sqrt(variances.mean())) / 10 ** (job.source["snr_db"] / 20)
    if spread is None:
        return Case(recording, truth)
    noisy = clean.copy(data=clean.values + np.random.default_rng(job.seed).normal(0, spread, clean.shape))
    return Case(recording.assign(observation=noisy), truth.assign(true_state=clean))


def trained(job: Job, place: Place, case: Case) -> tuple[gkfa.Model, float]:
    """The job's model and the seconds that it took, from the cache if it is there."""
    if content := place.get(f"{CACHE}/models/{job.model_key}"):
        first_line, _, saved = content.partition(b"\n")
        return gkfa.Model.from_bytes(saved), float(first_line)
    if job.pretrained:
        assert case.simulation is not None
        model, seconds = timed(gkfa.pretrain, case.simulation.samples, **job.training)
    else:
        result, seconds = _fit(job, case)
        model = gkfa.Model.load(result)
    # Used as it would be read back, so that a cached model and a fresh one give the same numbers.
    return gkfa.Model.from_bytes(_keep(job, place, model, seconds)), seconds


def pcrlb(job: Job, place: Place, case: Case) -> float:
    """Computed once for each recording."""
    if case.simulation is None:
        return np.nan
    key = f"{CACHE}/bounds/{job.recording_key}"
    if not (content := place.get(key)):
        content = repr(float(case.simulation.pcrlb())).encode()
        place.put({key: content})
    return float(content)


def estimate(job: Job, place: Place, case: Case) -> xr.Dataset:
    if job.is_fit:
        result, seconds = _fit(job, case)
        _keep(job, place, gkfa.Model.load(result), seconds)
        return result.assign(seconds=seconds)
    model, training_seconds = trained(job, place, case)
    model = replace(model, edges=None)  # a baseline finds its own graph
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


def scored(result: xr.Dataset, case: Case) -> xr.Dataset:
    """The result beside its truth and its scores."""
    nodes = result.node.values  # an online method leaves out the known inputs
    truth = case.truth.sel({axis: nodes for axis in ("node", "source", "target") if axis in case.truth.dims})
    called = result.get("edge_selected", result.edge_probability > 0.5) & (result.source != result.target)
    scores = score(result, truth).assign(edges_found=called.sum(), steps_run=result.sample_time.count())
    if truth.attrs.get("leaders"):
        scores["leaders_first"] = leaders_first(result.edge_probability, truth.true_adjacency)
    parts = (each.reset_coords() for each in (result, truth, scores))
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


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


def _fit(job: Job, case: Case) -> tuple[xr.Dataset, float]:
    options = job.training
    pairs = {key: [tuple(pair) for pair in options[key]] for key in ("required", "forbidden")}
    return timed(gkfa.fit, case.recording, seed=job.seed, workers=job.threads, **options | pairs)


def _keep(job: Job, place: Place, model: gkfa.Model, seconds: float) -> bytes:
    saved = model.to_bytes()
    place.put({f"{CACHE}/models/{job.model_key}": f"{seconds}\n".encode() + saved})
    return saved
