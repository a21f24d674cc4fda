"""The variables in a MATLAB file, of any version, as plain arrays, frames, lists and dictionaries."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa_ingest import files, limits, matlab_arrays
from gkfa_ingest.errors import InputError, listing, opening
from gkfa_ingest.matlab_arrays import Undecoded
from gkfa_ingest.options import Options
from gkfa_ingest.workspaces import from_workspace

# Classes of undecoded objects: those that may be the recording, and those that may be its times or names.
_TABLES = ("table", "timetable", "variable")
_DATA = (*_TABLES, "datetime", "duration", "calendarDuration", "string", "categorical", "containers.Map")
_FIX = (
    "In MATLAB, write a CSV file with writetable, or save only numbers and cells of text. Or install mat-io "
    "beside gkfa, which needs a C compiler on Python 3.14 and on ARM Linux."
)


def read_matlab(path: Path, options: Options) -> xr.Dataset:
    """The recording in the file. Objects that may hold part of it are never passed over in silence."""
    tree = load(path)
    unread = {name: kind for name, kind in _undecoded(tree, "") if kind in _DATA}
    if not unread:
        return from_workspace(tree, options)
    cause = (
        f"Reading {listing(f'the {kind} {name!r}' for name, kind in unread.items())} needs the package "
        "mat-io, which is not installed."
    )
    if not options.layer and set(unread.values()) & set(_TABLES):
        raise InputError(f"{cause} {_FIX} If another variable is the recording, name it with --layer.")
    try:
        recording = from_workspace(tree, options)
    except InputError as error:
        raise InputError(f"{error} {cause} {_FIX}") from error
    guesses = recording.attrs.get("warnings", "").splitlines()
    guesses.append(f"{cause} Any times or names there are left out. {_FIX}")
    return recording.assign_attrs(warnings="\n".join(guesses))


def load(path: Path) -> dict[str, Any]:
    """By mat-io, which also decodes tables, dates and strings. It has no wheels for some platforms."""
    with (
        opening("MATLAB file"),
        warnings.catch_warnings(action="ignore"),
        tempfile.TemporaryDirectory() as scratch,
    ):
        limits.require_unpacked(path)
        with path.open("rb") as file:
            packed = file.read(64) != files.read_bytes(path, 64)
        if packed:  # the libraries read only from a path
            with (
                files.open_bytes(path) as content,
                (path := Path(scratch, "unpacked.mat")).open("wb") as copy,
            ):
                shutil.copyfileobj(content, copy)
        variables = _by_mat_io(path) if _has_mat_io() else matlab_arrays.load(path)
        return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def _has_mat_io() -> bool:
    setting = "future.infer_string"  # which mat-io changes, for the whole process, as it is imported
    try:
        with pd.option_context(setting, pd.get_option(setting)):
            import matio  # noqa: F401
    except (ImportError, pd.errors.OptionError):
        return False
    return True


def _by_mat_io(path: Path) -> dict[str, Any]:
    from matio import load_from_mat, whosmat

    listed = whosmat(str(path))
    shapes = (
        [entry[0] for entry in listed.values()]
        if isinstance(listed, dict)
        else [entry[1] for entry in listed]
    )
    limits.require_table(sum(np.prod(shape, dtype=float) for shape in shapes))
    return load_from_mat(str(path))


def _undecoded(value: Any, path: str) -> Iterator[tuple[str, str]]:
    """The path and the class of each object that was not decoded."""
    if isinstance(value, Undecoded):
        yield path, value.kind
    elif isinstance(value, dict | list):
        for name, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _undecoded(part, f"{path}.{name}".lstrip("."))


def _plain(value: Any) -> Any:
    """MATLAB makes everything a matrix: a vector, a name, and a single struct too."""
    if hasattr(value, "toarray"):  # sparse
        limits.require_table(np.prod(value.shape, dtype=float))
        value = value.toarray()
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        structs = [{name: _plain(struct[name]) for name in value.dtype.names} for struct in value.ravel()]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype != object:
        return np.squeeze(np.strings.strip(value) if value.dtype.kind in "UT" else value)
    cells = [_plain(cell) for cell in value.ravel()]
    if cells and all(isinstance(cell, str | np.ndarray) and np.size(cell) <= 1 for cell in cells):
        texts = [str(np.ravel(cell)[0]) if np.size(cell) else "" for cell in cells]
        return np.squeeze(np.array(texts).reshape(value.shape))
    return cells
