"""Numbers and scripts, made small enough to travel inside the page."""

import base64
import gzip
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from gkfa.arrays import Array

FEW = 40  # values, which keep their digits: the scores of a sweep can differ by powers of ten


def rounded(values: Array, digits: int = 3) -> Any:
    """As nested lists, to this many digits of their usual range. What is not finite becomes None."""
    values = np.asarray(values, float)
    finite = np.isfinite(values)
    ranked = np.sort(values[finite])
    if len(ranked):
        tail = len(ranked) // 20  # a wild sample must not cost the others their digits
        size = ranked[-1 - tail] - ranked[tail] or ranked[-1] - ranked[0] or abs(ranked[0]) or 1
        values = values.round(min(digits - math.ceil(math.log10(size / 3)), 300)) + 0.0
    boxed = values.astype(object)
    boxed[~finite] = None
    return boxed.tolist()


def plain(value: Any) -> Any:
    """Fit for JSON, with a table as its columns. A list that begins as `rounded` ones do is kept as it is."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return value if value and (value[0] is None or type(value[0]) is float) else list(map(plain, value))
    if isinstance(value, pd.DataFrame):
        return {name: _listed(column.to_numpy(), 6) for name, column in value.items()}
    if isinstance(value, np.ndarray):
        return _listed(value, 4)
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _listed(values: Array, digits: int) -> Any:
    if values.dtype.kind != "f":
        return values.tolist()
    if values.ndim == 1 and len(values) <= FEW:
        return [float(f"{each:.12g}") if math.isfinite(each) else None for each in values.tolist()]
    return rounded(values, digits)


def packed(text: str) -> str:
    """Gzip in Base64, which holds no character that could end an HTML element."""
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
