"""Run the online estimator over a whole recording."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array, one_thread
from gkfa.data.recording import AXES, as_recording
from gkfa.infer.estimator import Estimator
from gkfa.model.model import Model

SNAPSHOTS = 20
SNAPSHOT_SWEEPS = 16
HISTORY_BYTES = 80e6  # a large network gets fewer snapshots
LONGEST_GAP = 1000  # steps that are bridged by prediction; a longer gap starts a new episode


@one_thread()
def track(model: "Model | str | os.PathLike[str] | xr.Dataset", data: Any, **settings: Any) -> xr.Dataset:
    """Filtered states, the graph, its history and the certificate. The keywords are `Estimator`'s."""
    recording, model = as_recording(data), Model.load(model)
    recording, inputs = _matched(recording, model)
    model = replace(model, nodes=[str(name) for name in recording.node.values])
    estimator = Estimator(model, **settings)
    values, times = recording.observation.values, recording.sample_time.values
    nodes, width = model.shape
    state, std = np.full((2, *times.shape, nodes, *(width,) * (width > 1)), np.nan)
    snapshots = int(np.clip(HISTORY_BYTES // (8 * nodes**2), 2, SNAPSHOTS))
    shares = np.arange(1, snapshots + 1) / snapshots
    due = np.maximum(np.floor(shares * np.isfinite(times).sum() + 1e-9), 1)
    history = np.zeros((2, snapshots, nodes, nodes), np.float32)
    until, nothing, done = recording.attrs.get("perturbed_until"), np.full(values.shape[2:], np.nan), 0
    for episode, clock in enumerate(times):
        samples = np.flatnonzero(np.isfinite(clock))
        gaps = (
            np.rint(np.diff(clock[samples]) / model.interval) if model.interval else np.ones(len(samples) - 1)
        )
        for sample, gap in zip(samples.tolist(), np.r_[np.inf, gaps], strict=False):
            driven = None if inputs is None else inputs[episode, max(sample - 1, 0)]
            perturbed = until is not None and clock[sample] <= until
            if gap > LONGEST_GAP:
                estimator.new_episode()
            for _ in range(int(gap) - 1 if gap <= LONGEST_GAP else 0):
                estimator.step(nothing, driven, perturbed=perturbed)
            estimate = estimator.step(values[episode, sample], driven, perturbed=perturbed)
            state[episode, sample], std[episode, sample] = estimate
            done += 1
            if done in due[:-1]:
                found = estimator._matrices(estimator._topology.edges(SNAPSHOT_SWEEPS))
                history[:, due == done] = np.array(found[:2])[:, None]
    if not np.isfinite(state[np.isfinite(times)]).all():
        raise ValueError("The filter diverged. Check that the model and the recording are in the same units.")
    names = recording.node.values
    result = estimator.certificate().assign_coords(node=names, source=names, target=names)
    history[:, -1] = result.adjacency, result.edge_probability
    observation = recording.observation
    if observation.ndim == 4 and observation.shape[3] != width:
        observation = observation.rename(component="channel")
    over_time = ("snapshot", "source", "target")
    return (
        result.assign(
            observation=observation,
            state=(AXES[: state.ndim], state),
            state_std=(AXES[: state.ndim], std),
            adjacency_history=(over_time, history[0]),
            probability_history=(over_time, history[1]),
            model=model.to_variable(),
        )
        .assign_coords(snapshot=shares)
        .assign_attrs(recording.attrs, method=settings.get("method", "gkfa"))
    )


def _matched(recording: xr.Dataset, model: Model) -> tuple[xr.Dataset, Array | None]:
    """The recording's nodes in the model's order, and its known inputs (episode, time, input)."""
    names = pd.Index([str(name) for name in recording.node.values])
    inputs = None
    if model.inputs:
        for name in set(model.inputs) - set(names):
            raise ValueError(f"The model needs the input {name!r}, and the recording has no such column.")
        inputs = recording.observation.values[:, :, names.get_indexer(model.inputs)]
        inputs = np.array([pd.DataFrame(episode).ffill().bfill().to_numpy() for episode in inputs])
        others = ~names.isin(model.inputs)
        recording, names = recording.isel(node=others), names[others]
    unnamed = list(names) == [str(index) for index in range(len(names))]
    if model.nodes and list(names) != model.nodes and not unnamed:
        for name in set(names) - set(model.nodes):
            raise ValueError(f"The model has no node {name!r}. It has {', '.join(model.nodes[:10])}.")
        recording = recording.assign_coords(node=np.array(names, object)).reindex(
            node=np.array(model.nodes, object)
        )
    shape = (*recording.observation.shape[2:], 1)[:2]
    if shape != model.noise_variance.shape:
        raise ValueError(
            f"The recording has {shape[0]} nodes of {shape[1]} values each, and the model needs "
            "{} of {}.".format(*model.noise_variance.shape)
        )
    return recording, inputs
