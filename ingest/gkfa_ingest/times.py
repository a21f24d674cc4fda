"""Times, from numbers, labels, clocks and dates."""

import re
import warnings

import numpy as np
import pandas as pd

from gkfa_ingest.errors import InputError
from gkfa_ingest.numerals import MISSING, number
from gkfa_ingest.table import Table, is_date, key

_SPELLINGS = {
    "ms": "ms msec millisecond",
    "s": "s sec second",
    "min": "m min minute",
    "h": "h hr hour hpi hpf",
    "d": "d day dpi",
    "weeks": "w wk week",
}
UNITS = {
    word + end: unit for unit, words in _SPELLINGS.items() for end in ("s", "") for word in words.split()
}
UNITS["ms"] = "ms"
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "weeks": 604800}
_LABEL = re.compile(r"([a-z]*)[ _=]?(-?\d+(?:[.,]\d+)?)[ _]?([a-z]*)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")


def unit_in(name: str) -> str | None:
    """The unit in a name such as `Time (h)`, `time_min` or `hours`."""
    words = re.findall(r"[a-z]+", name.lower())
    return UNITS.get(words[-1]) if words else None


def labelled(cell: str) -> tuple[float, str | None] | None:
    """The time and the unit in a label such as `12`, `t12`, `12h` or `day 12`."""
    match = _LABEL.fullmatch(cell.lower())
    if not match:
        return None
    before, value, after = match.groups()
    if before == "x" and after:  # R puts an X before a name that starts with a digit
        before = ""
    if before not in ("", "t", "tp", "time", "zt", "ct", *UNITS) or after not in ("", *UNITS):
        return None
    if before in ("s", "m", "w"):  # sample 1, mouse 1, well 1
        return None
    return float(value.replace(",", ".")), UNITS.get(after or before)


def times_of(table: Table, column: int, day_first: bool | None) -> tuple[np.ndarray, str | None, bool]:
    """A column's times, their unit, and whether they are dates, whose zero means nothing."""
    cells = table.cells[:, column].tolist()
    _, text = table.parse(column)
    for row in [row for row, cell in enumerate(cells) if cell.lower() in MISSING][:1]:
        raise InputError(f"{table.place(row, column)} has no time. Fill it in, or delete the sample.")
    if key(table.names[column]) == "date" and all(_COMPACT_DATE.fullmatch(cell) for cell in cells):
        return _dates(table, column, day_first), "s", True
    if text.any():
        clocks = [_CLOCK.fullmatch(cell) for cell in cells]
        if all(clocks):
            parts = [[number(part.replace(",", "."), ".") for part in c.groups("0")] for c in clocks if c]
            return _past_midnight(np.array(parts, float) @ [3600, 60, 1]), "s", False
        if 2 * sum(map(is_date, cells)) > len(cells):
            return _dates(table, column, day_first), "s", True
        labels = [found for cell in cells if (found := labelled(cell))]
        units = {unit for _, unit in labels if unit}
        if len(labels) == len(cells) and (len(units) < 2 or all(unit or not at for at, unit in labels)):
            finest = min(units, key=_SECONDS.__getitem__, default=None)
            scale = [_SECONDS[unit] / _SECONDS[finest] if unit and finest else 1 for _, unit in labels]
            return np.array([value for value, _ in labels]) * scale, finest, False
        if all(re.match(r"-?\d+ days?,? ", cell) for cell in cells):
            return pd.to_timedelta(cells, errors="coerce").total_seconds().to_numpy(), "s", False
        row = int(np.argmax(text))
        raise InputError(
            f"{table.place(row, column)} holds {cells[row][:60]!r}, which is not a number or a date. "
            "Correct it, or name the right column with --time-column."
        )
    return table.numbers(column, required=True), unit_in(table.names[column]), False


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """A clock that steps from 23:59 to 00:00 has not started again."""
    steps = np.diff(seconds)
    if not (steps > 0).any():
        return seconds
    wraps = (steps < 0) & (steps + 86400 > 0) & (steps + 86400 <= 1.5 * np.median(steps[steps > 0]))
    return seconds + 86400 * np.r_[0, np.cumsum(wraps)]


def _dates(table: Table, column: int, day_first: bool | None) -> np.ndarray:
    cells = pd.Series(table.cells[:, column].tolist())
    parts = cells.str.extract(r"^(\d{1,2})[-/.](\d{1,2})[-/.]\d").dropna().astype(int)
    if day_first is None and cells.str.match(r"\d{1,2}\.\d{1,2}\.\d").all():
        day_first = True  # no country writes the month first with dots
    if len(parts) and day_first is None:
        if (parts.max() <= 12).all() and len(parts.drop_duplicates()) > 1:
            row = parts.index[np.argmax(parts[0] != parts[1])]
            raise InputError(
                f"{table.place(row, column)} holds {cells[row]!r}, which may put the day or the month first. "
                "Give --day-first or --no-day-first."
            )
        day_first = bool(parts[0].max() > 12)
    if len(parts):  # spelt out, since pandas would swap day and month in any row where they do not fit
        month = r"\2/\1/" if day_first else r"\1/\2/"
        for row in parts.index[parts[1 if day_first else 0] > 12][:1]:
            raise InputError(
                f"{table.place(row, column)} holds {cells[row]!r}: no such month. See --day-first."
            )
        cells = cells.str.replace(r"^(\d{1,2})[-/.](\d{1,2})[-/.]", month, regex=True)
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if dates.isna().any():
            dates = pd.to_datetime(cells, format="mixed", utc=True, errors="coerce")
    for row in np.flatnonzero(dates.isna())[:1]:
        raise InputError(
            f"{table.place(row, column)} holds {table.cells[row, column]!r}, which is not a date. "
            "Write it like 2024-01-31 12:00."
        )
    return (dates - dates.min()).dt.total_seconds().to_numpy()
