"""Arrays, data frames and xarray objects, as one kind of labelled recording.

A recording is an `xarray.Dataset`:

- `observation` (episode, time, node), NaN where missing; vector measurements add `component`.
- `sample_time` (episode, time), a coordinate: when each sample was taken, rising within an episode,
  and NaN where a short episode is padded.
- `time`: the same times if all episodes share them, else 0, 1, 2, ...
- optionally `position` (episode, time, node), in metres along the road.
- optional attributes: `kind` (genes, traffic or oscillators, where the format says so), `units`,
  `time_units`, `perturbed_until` and `checksum`.

It never holds the truth.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array

AXES = ("episode", "time", "node", "component")


def as_recording(data: Any) -> xr.Dataset:
    """Label `data`, and check that it can be estimated from."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        recording = _from_xarray(data)
    elif isinstance(data, pd.DataFrame):
        recording = _from_frame(data)
    elif isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"{data} is a path, not data. Read it first, with gkfa_ingest.read(path).")
    elif isinstance(data, list | tuple) and data and all(np.ndim(episode) == 2 for episode in data):
        episodes = [np.asarray(episode, float) for episode in data]
        recording = _from_episodes(episodes, [np.arange(len(episode)) for episode in episodes])
    else:
        values = np.asarray(data, float)
        if values.ndim not in (2, 3, 4):
            raise ValueError(f"Data of shape {values.shape}: give (time, node) or (episode, time, node).")
        values = values[None] if values.ndim == 2 else values
        recording = _from_xarray(xr.DataArray(values, dims=AXES[: values.ndim]))
    _check(recording)
    return recording


def _from_xarray(data: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="observation").assign_attrs(data.attrs)
    if "observation" not in data:
        if "node" not in data.dims:
            data = data.to_dataarray("node").to_dataset(name="observation").assign_attrs(data.attrs)
        elif len(data.data_vars) == 1:
            data = data.rename({next(iter(data.data_vars)): "observation"})
        else:
            raise ValueError("The dataset has several variables. Name the one to fit `observation`.")
    data = data[[name for name in ("observation", "position", "sample_time") if name in data]]
    if not {"time", "node"} <= set(data.observation.dims) <= set(AXES):
        raise ValueError(
            f"The data has dimensions {data.observation.dims}. Rename them to `time`, `node` and, "
            "if there are several series, `episode`."
        )
    if "episode" not in data.dims:
        data = data.expand_dims("episode")
    data = data.transpose(*AXES, ..., missing_dims="ignore").compute()
    data = data.assign_coords({axis: data[axis].values for axis in data.observation.dims})
    if "sample_time" not in data:
        times = np.broadcast_to(_seconds(data.time.values), data.observation.shape[:2])
        data["sample_time"] = (AXES[:2], times.copy())
    return data.set_coords("sample_time").assign(observation=data.observation.astype(float).variable)


def _from_frame(frame: pd.DataFrame) -> xr.Dataset:
    named = [name for name in frame.index.names if str(name).lower() in ("time", "episode")]
    if named:
        frame = frame.reset_index(named)
    roles = {str(name).strip().lower(): name for name in frame.columns}
    if "time" in roles:
        times = _seconds(frame[roles["time"]])
    elif isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or frame.index.dtype.kind == "f":
        times = _seconds(frame.index)
    else:
        times = None
    nodes = frame.drop(columns=[roles[role] for role in ("time", "episode") if role in roles])
    for name, column in nodes.items():
        text = pd.to_numeric(column, errors="coerce").isna() & column.notna()
        if text.any():
            raise ValueError(f"Column {name!r} holds {column[text].iloc[0]!r}. Drop it, or make it numeric.")
    values = nodes.to_numpy(float, na_value=np.nan)
    labels = None
    if "episode" in roles:
        episode, labels = pd.factorize(frame[roles["episode"]])
        if (episode < 0).any():
            raise ValueError("The `episode` column has an empty cell. Fill it in.")
    elif times is not None:  # time that starts again starts an episode
        episode = np.r_[0, np.cumsum((np.diff(times) < 0) & (times[1:] <= times[:1]))][: len(times)]
    else:
        episode = np.zeros(len(frame), int)
    rows = [np.flatnonzero(episode == index) for index in np.unique(episode)]
    if times is not None:
        if np.isnan(times).any():
            raise ValueError("The `time` column has an empty cell. Fill it in, or drop that row.")
        rows = [row[np.argsort(times[row], kind="stable")] for row in rows]
    clocks = [np.arange(len(row)) if times is None else times[row] for row in rows]
    recording = _from_episodes([values[row] for row in rows], clocks)
    recording = recording.assign_coords(node=np.array([str(name) for name in nodes.columns], object))
    return recording if labels is None else recording.assign_coords(episode=np.asarray(labels))


def _from_episodes(episodes: Sequence[Array], clocks: Sequence[Array]) -> xr.Dataset:
    if len({episode.shape[1] for episode in episodes}) != 1:
        raise ValueError("The data needs at least one episode, and the same nodes in each.")
    longest = max(clocks, key=len)
    values = np.full((len(episodes), len(longest), episodes[0].shape[1]), np.nan)
    times = np.full(values.shape[:2], np.nan)
    for index, (episode, clock) in enumerate(zip(episodes, clocks, strict=True)):
        values[index, : len(clock)], times[index, : len(clock)] = episode, clock
    shared = all(np.array_equal(clock, longest[: len(clock)]) for clock in clocks)
    coords = {"time": longest if shared else np.arange(len(longest)), "sample_time": (AXES[:2], times)}
    return _from_xarray(xr.Dataset({"observation": (AXES[:3], values)}, coords))


def _seconds(times: Any) -> Array:
    index = pd.Index(times)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return (index - index.min()).total_seconds().to_numpy()
    try:
        return index.to_numpy(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Times must be numbers or dates, not {index[0]!r}.") from error


def _check(recording: xr.Dataset) -> None:
    if not recording.observation.size:
        raise ValueError("The data is empty.")
    names = recording.indexes["node"]
    if names.has_duplicates:
        raise ValueError(f"Two nodes are named {names[names.duplicated()][0]!r}. Rename one.")
    for episode, step, node, *_ in np.argwhere(np.isinf(recording.observation.values))[:1]:
        time = recording.sample_time.values[episode, step]
        raise ValueError(f"Node {names[node]!r} is infinite at time {time:g}. Make that value missing (NaN).")
    for episode, step in np.argwhere(np.diff(recording.sample_time.values) <= 0)[:1]:
        raise ValueError(
            f"Time {recording.sample_time.values[episode, step + 1]:g} repeats or runs backwards in episode "
            f"{recording.episode.values[episode]}. Drop the repeat, or give each series its own `episode`."
        )
