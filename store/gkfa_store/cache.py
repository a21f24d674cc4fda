"""What ingest and pre-training made, kept in the store under a digest of what it was made from.

There every worker can reach it, whether or not it shares a disk with the command.
"""

import hashlib
import io
import json
from typing import Any

import numpy as np
import xarray as xr

from gkfa_store.place import PRIVATE

CACHE = f"{PRIVATE}/cache"


def digest(*parts: Any) -> str:
    """The SHA-256 of bytes, and of what JSON holds."""
    whole = hashlib.sha256()
    for part in parts:
        content = part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode()
        whole.update(hashlib.sha256(content).digest())
    return whole.hexdigest()


def content_digest(data: xr.Dataset) -> str:
    """Of labels and values alone, so that a file saved again in another form stays the same input."""
    parts: list[Any] = []
    for name in sorted(map(str, data.variables)):
        values = data[name].values
        if values.dtype.kind in "OUT":
            parts += [name, values.tolist()]
        else:  # adding 0 and replacing NaN gives each value one bit pattern
            parts += [name, values.shape, np.where(np.isnan(values), np.nan, values + 0.0).tobytes()]
    return digest(*parts)


def pack(data: xr.Dataset) -> bytes:
    """As a .npz with a JSON header."""
    header = {
        "attrs": data.attrs,
        "coords": list(data.coords),
        "dims": {name: each.dims for name, each in data.variables.items()},
    }
    arrays: dict[str, Any] = {
        str(name): each.values.astype(str) if each.dtype.kind in "OT" else each.values
        for name, each in data.variables.items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, header=json.dumps(header, default=lambda value: value.tolist()), **arrays)
    return buffer.getvalue()


def unpack(content: bytes) -> xr.Dataset:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        header = json.loads(str(file["header"]))
        arrays = {name: file[name] for name in header["dims"]}
    variables = {
        name: (header["dims"][name], each.astype(object) if each.dtype.kind == "U" else each)
        for name, each in arrays.items()
    }
    return xr.Dataset(variables, attrs=header["attrs"]).set_coords(header["coords"])
