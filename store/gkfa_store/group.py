"""One experiment, as the command that holds the lock sees it."""

import itertools
import json
import uuid
from collections.abc import Callable

import numpy as np
import xarray as xr

from gkfa_store import chunks, extent
from gkfa_store.layout import TEXT, Label, Layout, Slot
from gkfa_store.place import Place
from gkfa_store.runs import RECEIPTS, Address, Scores, write_run

FINISHED, FAILED, LEFT_OUT = 1, -1, -2
# Present from the start, so that a query does not depend on which runs had a truth to score against.
_ALWAYS = ("status", "rmse", "raw_rmse", "pcrlb", "auroc", "aupr", "f1", "frobenius_error", "seconds")
_BATCH = 256  # objects in memory at once


class Group:
    """Keeps the scores in memory, and is their only writer. `commit` publishes the layout."""

    def __init__(self, place: Place, name: str, layout: Layout, commit: Callable[[], None]) -> None:
        self.place, self.name, self.layout, self.commit = place, name, layout, commit
        self.widths: dict[str, int] = {}  # of new chunks along an axis, where the runs' sizes are known
        self._changed: set[Slot] = set()  # score chunks
        self._folded: list[str] = []  # receipts, kept until their scores are written
        self._grown = False
        for score in (*_ALWAYS, "reason"):
            layout.admit_score(score, score == "reason")
        layout.variables["status"]["attrs"] = {
            "flag_values": [FINISHED, FAILED, LEFT_OUT],
            "flag_meanings": "finished failed left_out",
        }
        self.scores = {
            score: self._load(score) for score, each in layout.variables.items() if not each["dims"]
        }
        self._take_receipts()

    def address(self, slot: Slot) -> Address:
        return Address(self.name, self.layout.epoch, slot)

    def finished(self, **labels: Label) -> int:
        """How many runs with these labels have finished. A key that is no dimension is passed over."""
        done = self.scores["status"] == FINISHED
        for index, axis in enumerate(self.layout.dimensions):
            if axis in labels:
                done = done.compress([label == labels[axis] for label in self.layout.axes[axis]], index)
        return int(done.sum())

    def record(self, slot: Slot, status: float, scores: Scores) -> None:
        """Set a run's status and scores, to be written by the next `flush`."""
        for name, value in scores.items():
            if self.layout.admit_score(name, isinstance(value, str)):
                stored = self.layout.stored_name(name, ())
                self.scores[stored] = chunks.blank(self.layout.shape, self.layout.variables[stored]["dtype"])
                self._grown = True
        scores = {self.layout.stored_name(name, ()): value for name, value in scores.items()}
        for name, values in self.scores.items():
            values[slot] = scores.get(name, "" if values.dtype == object else np.nan)
        self.scores["status"][slot] = status
        self._changed.add(
            tuple(at // width for at, width in zip(slot, self.layout.score_chunks, strict=True))
        )
        if status == FINISHED:
            self._folded.append(self.address(slot).receipt)

    def write(self, slot: Slot, arrays: xr.Dataset, scores: Scores) -> None:
        """Make room for a run that its worker could not place, and write it."""
        arrays = extent.noted(arrays)
        self._grown |= self.layout.admit(arrays, self.widths | {extent.AXIS: extent.WIDTH})
        self._publish()
        write_run(self.place, self.layout, self.address(slot), arrays, scores)

    def flush(self) -> None:
        """`status` goes last, so that no reader sees a finished run without its scores."""
        self._publish()
        for names in (self.scores.keys() - {"status"}, {"status"}):
            pairs = itertools.product(names, self._changed)
            self.place.put({self._key(name, index): self._encoded(name, index) for name, index in pairs})
        self._changed.clear()
        self.place.remove(self._folded)
        self._folded.clear()

    @property
    def unsaved(self) -> bool:
        return bool(self._changed)

    def extend(self, axis: str, labels: list[Label]) -> None:
        if self.layout.add_labels(axis, labels) and axis in self.layout.dimensions:
            for name, old in self.scores.items():
                self.scores[name] = chunks.blank(self.layout.shape, self.layout.variables[name]["dtype"])
                self.scores[name][tuple(map(slice, old.shape))] = old

    def add_dimension(self, axis: str, label: Label) -> None:
        """Sweep a key that was fixed at `label`. Chunks are copied to their new names before those count."""
        self.renew()
        layout, depth = self.layout, len(self.layout.dimensions)
        moves = {
            self._key(name, index): self._key(name, (*index[:depth], 0, *index[depth:]))
            for name, index in self._stored_chunks()
        }
        keys = list(moves)
        for start in range(0, len(keys), _BATCH // 8):
            found = self.place.get_many(keys[start : start + _BATCH // 8])
            self.place.put({moves[key]: content for key, content in found.items()})
        layout.dimensions.append(axis)
        layout.score_chunks.append(1)
        layout.axes[axis] = [label]
        layout.epoch = uuid.uuid4().hex
        self.scores = {name: values[..., None] for name, values in self.scores.items()}
        self.commit()
        self.place.remove(keys)

    def renew(self) -> None:
        """Disown any run that an earlier command left under way, and clear what it had written."""
        self.flush()
        self.layout.epoch = uuid.uuid4().hex
        self.commit()
        depth, status = len(self.layout.dimensions), self.scores["status"]
        self.place.remove(
            self._key(name, index)
            for name, index in self._stored_chunks()
            if len(index) > depth and status[index[:depth]] != FINISHED
        )

    def _stored_chunks(self) -> list[tuple[str, Slot]]:
        """Those of the present layout. An interrupted `add_dimension` leaves others, which nothing reads."""
        found = []
        for name, variable in self.layout.variables.items():
            depth = len(self.layout.dimensions) + len(variable["dims"])
            indices = (file.split(".") for file in self.place.names(f"{self.name}/{name}"))
            found += [(name, (*map(int, at),)) for at in indices if len(at) == depth and at[0].isdigit()]
        return found

    def _publish(self) -> None:
        if self._grown:
            self.commit()
            self._grown = False

    def _key(self, name: str, index: Slot) -> str:
        return f"{self.name}/{chunks.chunk_key(name, index)}"

    def _region(self, index: Slot) -> tuple[slice, ...]:
        pairs = zip(index, self.layout.score_chunks, strict=True)
        return tuple(slice(at * width, (at + 1) * width) for at, width in pairs)

    def _encoded(self, name: str, index: Slot) -> bytes:
        values = self.scores[name][self._region(index)]
        chunk = chunks.blank(self.layout.score_chunks, TEXT if values.dtype == object else "<f8")
        chunk[tuple(map(slice, values.shape))] = values
        return chunks.encode(chunk)

    def _load(self, name: str) -> np.ndarray:
        shape, widths, dtype = (
            self.layout.shape,
            self.layout.score_chunks,
            self.layout.variables[name]["dtype"],
        )
        values = chunks.blank(shape, dtype)
        counts = (-(-size // width) for size, width in zip(shape, widths, strict=True))
        indices = {self._key(name, index): index for index in np.ndindex(*counts)}
        for key, content in self.place.get_many(indices).items():
            part = values[self._region(indices[key])]
            try:
                part[...] = chunks.decode(content, widths, dtype)[tuple(map(slice, part.shape))]
            except (RuntimeError, ValueError) as error:
                raise ValueError(
                    f"{self.place.url}/{key} is damaged. Restore it from a copy, or give another --store."
                ) from error
        return values

    def _take_receipts(self) -> None:
        """Runs that finished after an earlier command last wrote its scores."""
        folder = f"{RECEIPTS}/{self.name}"
        keys = [f"{folder}/{name}" for name in self.place.names(folder)]
        for start in range(0, len(keys), _BATCH):
            for key, content in self.place.get_many(keys[start : start + _BATCH]).items():
                epoch, *slot = key.rpartition("/")[2].split(".")
                if epoch == self.layout.epoch and content:
                    self.record(tuple(map(int, slot)), FINISHED, json.loads(content))
                else:
                    self._folded.append(key)
