"""The tasks that Dask workers run. They load no Prefect, and report a failure instead of raising it."""

import gc
import logging
import socket
import traceback
from collections.abc import Callable

import xarray as xr

import gkfa
from gkfa.errors import InputError
from gkfa.systems import simulate
from gkfa_flows.pipeline import methods, worker_process
from gkfa_flows.pipeline.cases import case_of
from gkfa_flows.pipeline.job import Job, Outcome
from gkfa_flows.pipeline.versions import build, mismatch
from gkfa_store import runs
from gkfa_store.layout import LAYOUTS
from gkfa_store.place import Place, is_full, place_at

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
    worker_process.prepare()
    gkfa.fit, gkfa.track  # noqa: B018  (imports them)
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


def _guarded(task: Callable[[Job, Place], Outcome], job: Job) -> Outcome:
    try:
        worker_process.prepare()
        return task(job, place_at(job.store))
    except Exception as error:
        if not isinstance(error, ValueError):
            logger.warning("A run of %s failed.", job.address.experiment, exc_info=True)
        return failure(error, job)


def failure(error: Exception, job: Job) -> Outcome:
    return Outcome(
        reason=str(error) if type(error) in (ValueError, InputError) else f"{type(error).__name__}: {error}",
        passing=isinstance(error, OSError | MemoryError),
        full=_full_disk(error, job.store) if is_full(error) else "",
    )


def _full_disk(error: OSError, store: str) -> str:
    if error.filename == store:
        return store
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_globals.get("__name__") == "numba.core.caching" for frame, _ in frames):
        return f"The disk of numba's cache on {socket.gethostname()} (NUMBA_CACHE_DIR moves it)"
    return f"The disk of {error.filename or 'temporary files'} on {socket.gethostname()}"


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
    arrays, scores = _split(result, job)
    scores |= {"pcrlb": methods.pcrlb(job, place), "version": build()}
    return Outcome(scores, None if runs.deliver(place, job.address, arrays, scores) else arrays)


def _split(result: xr.Dataset, job: Job) -> tuple[xr.Dataset, runs.Scores]:
    # A key of a study, such as `noise_std`, becomes a dimension if it is swept. `model` never is.
    result = result.rename_vars(
        {key: f"fitted_{key}" for key in job.values if key in result.data_vars and key != "model"}
    )
    single = [str(name) for name, each in result.variables.items() if not each.ndim]
    values = {name: result.variables[name].values.item() for name in single}
    scores: runs.Scores = {
        name: each if isinstance(each, str) else float(each) for name, each in values.items()
    }
    advice = result.attrs.get("advice", "")
    scores["advice"] = advice if isinstance(advice, str) else "\n".join(advice)
    return result.drop_vars(single), scores
