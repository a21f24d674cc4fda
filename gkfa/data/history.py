"""All the evidence as flat rows in the user's units: what a fit reads, a model keeps and a stream extends."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array
from gkfa.data import clock, interventions
from gkfa.data.recording import intervention_column
from gkfa.errors import InputError

RESTING = -1  # the episode of a row that is a resting level, with no time


@dataclass(frozen=True, eq=False)
class History:
    """A variable is one component of one node; a node's components are adjacent."""

    values: Array  # (row, variable), NaN where missing
    replicates: Array  # (row, variable): the samples behind each value; 0 if it is a limit of detection
    time: Array  # (row,)
    episode: Array  # (row,): rising, and RESTING for the last rows
    intervention: Array  # (row,) of text, in force from that row on

    @classmethod
    def of(cls, recording: xr.Dataset, names: list[str]) -> "History":
        """The rows of a recording. `names` are its variables', against which interventions are checked."""
        taken = ~np.isnan(recording.sample_time.values)
        episode, time = np.nonzero(taken)[0], recording.sample_time.values[taken]

        def flat(variable: xr.DataArray) -> Array:
            spread = variable.broadcast_like(recording.observation).transpose(*recording.observation.dims)
            return spread.values[taken].reshape(len(time), len(names))

        replicates = np.ones((len(time), len(names)), np.float32)
        if "replicates" in recording:
            replicates[:] = np.fmax(flat(recording.replicates), 1)
        if "below_limit" in recording:
            replicates[flat(recording.below_limit) == 1] = 0
        texts = np.full(len(time), "")
        if "intervention" in recording:
            texts = np.array(
                [interventions.as_text(cell) for cell in recording.intervention.values[taken]], str
            )
            lines = recording.intervention_line.values[taken] if "intervention_line" in recording else None
            for row in np.unique(texts, return_index=True)[1]:
                where = f"Time {time[row]:g} of episode {recording.episode.values[episode[row]]}"
                _check(texts[row], names, lines[row] if lines is not None and lines[row] else where)
        return cls(flat(recording.observation), replicates, time, episode, texts)

    @classmethod
    def resting(cls, table: pd.DataFrame, names: list[str]) -> "History":
        """Resting levels: a row for each experiment, with a column for each node and an `intervention`."""
        table = table.rename(columns=lambda name: str(name).strip())
        texts = np.full(len(table), "")
        if (label := intervention_column(table)) is not None:
            texts = np.array([interventions.as_text(cell) for cell in table[label]], str)
            table = table.drop(columns=label)
        places = {name: index for index, name in enumerate(names)}
        for name, column in table.items():
            interventions.place(name, places, "The table of resting levels")
            numbers = pd.to_numeric(column, errors="coerce")
            for row, cell in column[column.notna() & ~np.isfinite(numbers.astype(float))].head(1).items():
                raise InputError(f"{_row(row)} holds {cell!r} for {name}. Give a finite number, or nothing.")
        for row, text in zip(table.index, texts, strict=True):
            _check(text, names, _row(row))
        values = table.reindex(columns=names).to_numpy(float, na_value=np.nan)
        rows = len(values)
        return cls(values, np.ones(values.shape, np.float32), np.zeros(rows), np.full(rows, RESTING), texts)

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Any) -> "History":
        return History(*(getattr(self, each.name)[rows] for each in fields(self)))

    @classmethod
    def of_all(cls, parts: list["History"], in_order: bool = False) -> "History":
        """All the rows; unless `in_order`, with the resting levels last. Episodes keep their numbers."""
        every = cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))
        return every if in_order else every.take(np.argsort(every.episode == RESTING, kind="stable"))

    def joined(self, other: "History") -> "History":
        return self.of_all([self, other])

    def latest(self, rows: int) -> "History":
        """The last `rows` of the time series, and every resting level."""
        timed = self.episode != RESTING
        return self.take(~timed | (np.cumsum(timed) > timed.sum() - rows))

    def perturbed_for(self, length: float) -> "History":
        """With `?` on the rows within this time of their episode's start."""
        start = self.time[np.maximum.accumulate(np.where(self.first, np.arange(len(self)), 0))]
        marked = np.char.lstrip(np.char.add(self.intervention, "; ?"), "; ")
        return replace(self, intervention=np.where(self.time - start < length, marked, self.intervention))

    def with_values(self, values: Array) -> "History":
        return replace(self, values=values)

    @property
    def first(self) -> Array:
        """(row,): true at an episode's start, and at each resting level."""
        return (np.diff(self.episode, prepend=-2) != 0) | (self.episode == RESTING)

    @property
    def interval(self) -> float:
        """The time that one step takes."""
        return clock.sampling_step(self.time, self.first, ~np.isnan(self.values))

    def steps(self, interval: float) -> Array:
        """(row,): steps of this length since the row before; 0 at an episode's start."""
        gaps, going_on = np.diff(self.time, prepend=0), ~self.first
        gaps[going_on] = clock.in_steps(gaps[going_on], interval)
        return gaps * going_on

    def actions(self, names: list[str]) -> tuple[Array, Array, Array]:
        """Held levels and factors on production (row, variable), and unknown perturbations (row,)."""
        texts, codes = np.unique(self.intervention, return_inverse=True)
        places = {name: index for index, name in enumerate(names)}
        parsed = [interventions.parse(text, places, "An intervention") for text in texts]
        held, production = interventions.as_arrays(parsed, len(names))
        return held[codes], production[codes], np.array([each.unknown for each in parsed], bool)[codes]


def variable_names(nodes: list[str], components: list[str]) -> list[str]:
    return [f"{node}.{component}" for node in nodes for component in components] if components else nodes


def _row(label: Any) -> str:
    return label if isinstance(label, str) and "line" in label else f"Row {label} of the resting levels"


def _check(text: str, names: list[str], where: str) -> None:
    if text:
        interventions.parse(text, dict(zip(names, range(len(names)), strict=True)), where)
