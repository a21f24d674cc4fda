"""Where each value of an experiment lies: its axes, its variables and their chunks.

A layout only grows, at the end of an axis, so a chunk never moves and never changes its shape. Each array
of a run has chunks of its own, which lets workers write side by side. Scores, with one value for each run,
share a few chunks and have one writer.
"""

import json
import math
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gkfa_store.place import PRIVATE, Place

Label = str | int | float | bool
Slot = tuple[int, ...]  # a run's position along each of the run dimensions
TEXT = "|O"
LAYOUTS = f"{PRIVATE}/layouts"
MATCHED = ("node", "source", "target", "component", "channel", "snapshot")  # by label; the rest by position
SCORES_A_CHUNK = 16384


@dataclass
class Layout:
    dimensions: list[str]  # of runs: method, seed and the swept keys
    axes: dict[str, Any]  # each a list of labels, or the length of an axis that has none
    score_chunks: list[int]
    variables: dict[str, dict[str, Any]] = field(default_factory=dict)  # own dims, own chunks, dtype, attrs
    attrs: dict[str, Any] = field(default_factory=dict)
    definition: dict[str, Any] = field(default_factory=dict)  # what the stored numbers depend on
    # Changes when a slot comes to mean something else, which turns away the workers of a dead command.
    epoch: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, axes: dict[str, list[Label]]) -> "Layout":
        """Score chunks leave room for the axes to grow, most of all the seeds."""
        chunks = [len(labels) for labels in axes.values()]
        while math.prod(chunks) > 4 * SCORES_A_CHUNK:
            chunks[chunks.index(max(chunks))] = -(-max(chunks) // 2)
        for index, name in enumerate(axes):
            room = SCORES_A_CHUNK * chunks[index] // math.prod(chunks)
            chunks[index] = max(chunks[index], min(room, 256 if name in ("seed", "recording") else 4))
        return cls(list(axes), {name: list(labels) for name, labels in axes.items()}, chunks)

    @classmethod
    def read(cls, place: Place, experiment: str) -> "Layout | None":
        content = place.get(f"{LAYOUTS}/{experiment}.json")
        return None if content is None else cls(**json.loads(content))

    def write(self, place: Place, experiment: str) -> None:
        place.put({f"{LAYOUTS}/{experiment}.json": json.dumps(asdict(self)).encode()})

    def size(self, axis: str) -> int:
        labels = self.axes.get(axis, 0)
        return labels if isinstance(labels, int) else len(labels)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(self.size, self.dimensions))

    def add_labels(self, axis: str, labels: list[Label]) -> bool:
        known = self.axes.setdefault(axis, [])
        present = set(known)
        new = [label for label in labels if label not in present]
        known += new
        return bool(new)

    def admit(self, result: xr.Dataset, widths: dict[str, int]) -> bool:
        """Grow to hold the arrays of `result`; true if that changed anything.

        A new variable's chunks are as wide as `widths` says the widest run will be.
        """
        arrays = {name: result.variables[name] for name in result.data_vars}
        for name, array in arrays.items():
            usual = self.variables.get(str(name), {"dims": array.dims})["dims"]
            if set(usual) != set(array.dims):
                raise ValueError(
                    f"This run's `{name}` lies over {list(array.dims)}, and the others' over {usual}. "
                    "Give it an experiment of its own."
                )
        changed = [self._admit_axis(str(axis), result) for axis in result.dims]
        for name, array in arrays.items():
            if name not in self.variables:
                chunks = [max(size, widths.get(str(axis), 1)) for axis, size in array.sizes.items()]
                dtype = "<f8" if array.dtype.itemsize > 4 else "<f4"
                attrs = {key: value for key, value in array.attrs.items() if isinstance(value, str)}
                known = {"dims": list(array.dims), "chunks": chunks, "dtype": dtype, "attrs": attrs}
                self.variables[str(name)] = known
                changed.append(True)
        return any(changed)

    def admit_score(self, name: str, text: bool) -> bool:
        new = name not in self.variables
        self.variables.setdefault(
            name, {"dims": [], "chunks": [], "dtype": TEXT if text else "<f8", "attrs": {}}
        )
        return new

    def _admit_axis(self, axis: str, result: xr.Dataset) -> bool:
        labels = result.variables[axis].values.tolist() if axis in result.coords else None
        if axis in MATCHED:
            return self.add_labels(axis, labels or list(range(result.sizes[axis])))
        known = self.axes.get(axis, [])
        # Runs whose clocks disagree leave the axis without labels; `sample_time` holds each one's own.
        if labels is None or isinstance(known, int) or labels[: len(known)] != known[: len(labels)]:
            self.axes[axis] = max(self.size(axis), result.sizes[axis])
        else:
            self.axes[axis] = max(known, labels, key=len)
        return self.axes[axis] != known

    def positions(self, axis: str, result: xr.Dataset) -> np.ndarray:
        if axis not in MATCHED:
            return np.arange(result.sizes[axis])
        index = {label: position for position, label in enumerate(self.axes[axis])}
        return np.array([index[label] for label in result[axis].values.tolist()])
