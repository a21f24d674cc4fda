"""The recording that a job is run on, and its truth."""

import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.systems import Simulation, simulate
from gkfa_flows.pipeline.job import Job
from gkfa_flows.study import keys
from gkfa_store.cache import CACHE, pack, unpack
from gkfa_store.place import Place

SIMULATIONS = f"{CACHE}/simulations"  # kept only until the study ends: its runs hold the same values


class Case(NamedTuple):
    recording: xr.Dataset
    truth: xr.Dataset


def case_of(job: Job, place: Place) -> Case:
    return _real(job, place) if job.content else _simulated(job, place)


def simulation_of(job: Job) -> Simulation:
    return _simulate(job.system, job.seed, json.dumps(job.source))


@lru_cache(1)
def _simulate(system: str, seed: int, settings: str) -> Simulation:
    return simulate(system, seed, **keys.simulator_settings(system, json.loads(settings)))


def _simulated(job: Job, place: Place) -> Case:
    """Simulated once, and read by each method: reading is several times quicker."""
    names = [f"{SIMULATIONS}/{job.recording_key}.{part}" for part in Case._fields]
    contents = place.get_many(names)
    if len(contents) < len(names):
        simulation = simulation_of(job)
        contents = dict(zip(names, map(pack, (simulation.recording, simulation.truth)), strict=True))
        place.put(contents)
    return Case(*(unpack(contents[name]) for name in names))


def steady_of(job: Job, place: Place) -> pd.DataFrame:
    """The job's resting levels, as `gkfa.fit` takes them."""
    return pd.concat(_kept(place, content).to_dataframe().rename_axis(None) for content in job.steady)


def _kept(place: Place, digest: str) -> xr.Dataset:
    content = place.get(f"{CACHE}/recordings/{digest}")
    if content is None:
        raise OSError(f"The recording has gone from {place.url}/{CACHE}. Delete that folder, and run again.")
    return unpack(content)


def _real(job: Job, place: Place) -> Case:
    whole = _kept(place, job.content)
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
