"""Conveniences for reading a study. Plain `xarray.open_zarr(store, group=name)` works without them."""

from typing import Any

import numpy as np
import xarray as xr

from gkfa_store.export_files import PathLike
from gkfa_store.group import FINISHED
from gkfa_store.place import place_at
from gkfa_store.study import root_attributes


def open_study(store: PathLike) -> dict[str, xr.Dataset]:
    """Each experiment by name. Values are read when they are used."""
    place = place_at(store)
    root = root_attributes(place)
    if root is None:
        raise ValueError(f"{store} is not the store of a study. `gkfa run` writes one.")
    return {
        name: xr.open_zarr(f"{place.url}/{name}", chunks=None, consolidated=True, zarr_format=2)
        for name in root["experiments"]
    }


def one_run(experiment: xr.Dataset, /, **labels: Any) -> xr.Dataset:
    """The finished run with these labels, in memory, without the padding that larger runs caused.

    A dimension with one label may be left out. Variables that the run does not have are dropped.
    """
    run = experiment.sel(labels)
    for axis in run.status.dims:
        if run.sizes[axis] > 1:
            raise ValueError(f"Choose a `{axis}` too, from {run[axis].values.tolist()[:8]}.")
    run = run.squeeze(run.status.dims)
    if float(run.status) != FINISHED:
        raise ValueError(f"The run {labels} has not finished. {run.reason.values}".strip())
    run = run.load()
    run = run.drop_vars([name for name, each in run.data_vars.items() if each.ndim and each.isnull().all()])
    for axis in list(map(str, run.dims)):
        present = [each.notnull() for each in run.data_vars.values() if axis in each.dims]
        used = np.any([each.any(set(each.dims) - {axis}).values for each in present], axis=0)
        run = run.isel({axis: used}) if present else run.drop_dims(axis)
    return run.set_coords({"sample_time"} & set(run)).assign_attrs(advice=str(run.advice.values))
