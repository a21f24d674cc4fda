"""The tasks that Dask workers run. They load no Prefect, and report a failure instead of raising it."""

import errno
import gc
import logging
from collections.abc import Callable
from functools import cache

import xarray as xr
from threadpoolctl import threadpool_limits

import gkfa
from gkfa.systems import simulate
from gkfa_flows.pipeline import methods
from gkfa_flows.pipeline.cases import case_of
from gkfa_flows.pipeline.job import Job, Outcome
from gkfa_flows.pipeline.versions import build, mismatch
from gkfa_store import runs
from gkfa_store.layout import LAYOUTS
from gkfa_store.place import Place, place_at

_RENAMED = {"noise_std": "fitted_noise_std", "process_std": "fitted_process_std"}  # both are keys of a study
logger = logging.getLogger("distributed.worker.gkfa")


def train(job: Job) -> Outcome:
    """Leave the job's recording, model and bound in the cache."""
    return _guarded(_train, job)


def run(job: Job) -> Outcome:
    return _guarded(_run, job)


def checked(task: Callable[[Job], Outcome], job: Job) -> Outcome:
    """For the user's cluster, where a worker may join and take a task before the command has met it."""
    if why := objection(job.store, f"{LAYOUTS}/{job.address.experiment}.json", job.build, write=False):
        return Outcome(reason=f"Its worker {why}.", passing=True)
    return task(job)


def warm_up(compile_kernels: bool) -> None:
    """Import, and perhaps compile, while the command is still starting."""
    _one_thread()
    if compile_kernels:
        simulation = simulate("hill", episodes=2, steps=20, training_samples=64)
        gkfa.track(gkfa.pretrain(simulation.samples), simulation.recording)
    gc.freeze()  # what is loaded by now stays, so the collector need not search it during each run


def objection(store: str, probe: str, wanted: str, write: bool = True) -> str:
    """Why this worker cannot serve the study; empty if it can."""
    if why := mismatch(wanted):
        return why
    try:
        place = place_at(store)
        if place.get(probe) is None:
            return f"does not see {store}. Give a --store on a shared disk or on S3"
        if write:
            place.put({probe: b"reached"})
    except OSError as error:
        return f"cannot write to {store} ({error.strerror or error}). Give it access, or give another --store"
    return ""


@cache
def _one_thread() -> None:
    """More BLAS threads would compete with the other workers, and change the last digits."""
    gkfa.fit, gkfa.track  # noqa: B018  (loads every BLAS that there is to limit)
    threadpool_limits(1)


def _guarded(task: Callable[[Job, Place], Outcome], job: Job) -> Outcome:
    try:
        _one_thread()
        return task(job, place_at(job.store))
    except Exception as error:
        if not isinstance(error, ValueError):
            logger.warning("A run of %s failed.", job.address.experiment, exc_info=True)
        return failure(error)


def failure(error: Exception) -> Outcome:
    return Outcome(
        reason=str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}",
        passing=isinstance(error, OSError | MemoryError),
        full=isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT),
    )


def _train(job: Job, place: Place) -> Outcome:
    case = case_of(job, place)
    methods.trained(job, place, case)
    methods.pcrlb(job, place)
    return Outcome()


def _run(job: Job, place: Place) -> Outcome:
    # Dask runs a task again if its worker dies before the reply is fetched.
    if (earlier := runs.read_receipt(place, job.address)) is not None:
        return Outcome(earlier)
    case = case_of(job, place)
    result = methods.scored(methods.estimate(job, place, case), case.truth)
    arrays, scores = _split(result)
    scores |= {"pcrlb": methods.pcrlb(job, place), "version": build()}
    return Outcome(scores, None if runs.deliver(place, job.address, arrays, scores) else arrays)


def _split(result: xr.Dataset) -> tuple[xr.Dataset, runs.Scores]:
    if renamed := {old: new for old, new in _RENAMED.items() if old in result}:
        result = result.rename_vars(renamed)
    single = [str(name) for name, each in result.variables.items() if not each.ndim]
    scores: runs.Scores = {name: float(result.variables[name].values) for name in single}
    advice = result.attrs.get("advice", "")
    scores["advice"] = advice if isinstance(advice, str) else "\n".join(advice)
    return result.drop_vars(single), scores
