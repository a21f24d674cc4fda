"""Columns of numbers that keep the books, and measure nothing."""

import re

import numpy as np
import pandas as pd

from gkfa_ingest.calendars import is_orderly
from gkfa_ingest.clocks import runs_on, ticks
from gkfa_ingest.table import Table
from gkfa_ingest.words import TIME, is_pseudotime, key, suggests_time, words_in

# Things that a panel follows, one to a series.
_INDIVIDUALS = {"id", "identifier", "subject", "subj", "participant", "patient", "person", "animal", "mouse"}
_INDIVIDUALS |= {"rat", "donor", "firm", "company", "country", "county", "station", "stn", "site", "plot"}
_INDIVIDUALS |= {"unit", "individual", "entity", "session", "well", "plate", "fips", "gvkey", "permno"}
_NUMBERED = {"no", "nr", "num", "number", "code", "key", "serial"}
_COUNTERS = {"record", "rec", "recno", "rn", "index", "idx", "row", "rownames", "rowid", "line", "seq", "obs"}
_COUNTERS |= {"sequence", "counter", "cycle", "scan", "sweep", "sample", "iteration", "iter", "tick"}
_COUNTERS |= {"instant", "packet", *_NUMBERED}
_CALENDAR = {"weekday", "dayofweek", "dow", "wday", "season", "mnth", "mo", "mon", "qtr", "dayofyear", "jday"}
_FLAGS = {"flag", "flags", "qc", "qa", "cd", "qualifier"}
_OF_CELLS = re.compile(
    r"(umap|tsne|pca?|dc)\d+|(seurat)?clusters?|leiden|louvain|n(count|feature)\w*|n(genes|counts|umi)\w*"
    r"|totalcounts\w*|(percent|pctcounts)\w+|sizefactor|state|branch|lineage"
)
COUNTS_UP, FIXED = "only counts up", "is fixed in each series"  # roles that rest on the values alone
_WELL = re.compile(r"[A-P]\d\d?")


def is_identifier(name: str) -> bool:
    words = words_in(name) or [""]
    return (
        key(name) in _INDIVIDUALS
        or words[-1] == "id"
        or (len(words) > 1 and words[-1] in _NUMBERED and words[0] in _INDIVIDUALS)
    )


def is_flag(name: str) -> bool:
    return bool(_FLAGS & set(words_in(name)[-1:]))


def set_aside(table: Table, columns: list[int], times: np.ndarray | None, of_cells: bool) -> dict[int, str]:
    """Those of the columns that are bookkeeping, each with what it is."""
    wells = sum(bool(_WELL.fullmatch(table.names[column])) for column in columns)
    on_plate = wells >= max(3, len(columns) - 3)
    found = {}
    for column in columns:
        name = table.names[column]
        if of_cells and (_OF_CELLS.fullmatch(key(name)) or is_pseudotime(name) or suggests_time(name)):
            found[column] = "a property of cells"
        elif name.startswith("T° ") or (on_plate and key(name).startswith("temp")):
            found[column] = "the reader's temperature"
        elif any(table.names) and (role := _by_name(name, table.parse(column)[0])):
            found[column] = role
    rest = [column for column in columns if column not in found]
    counting = [column for column in rest if _counts(table.parse(column)[0], times)]
    return found | dict.fromkeys(counting if len(counting) < len(rest) else [], COUNTS_UP)


def _by_name(name: str, values: np.ndarray) -> str | None:
    """What a name suggests, if the values bear it out. NO is a gas, and ID2 and CLOCK are genes."""
    words = words_in(name) or [""]
    counter = name in ("", "#") or words[0] == "unnamed" or bool(_COUNTERS & {key(name), words[-1]})
    timed = key(name) in TIME or suggests_time(name) or key(name) in _CALENDAR
    if not (counter or timed or is_identifier(name) or is_flag(name)):
        return None
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    whole = not (values % 1).any()
    steady = is_orderly(values) and len(values) > 4
    if key(name) in TIME or (timed and name != "T" and (runs_on(values) and len(values) > 4 or steady)):
        return "a second clock"
    if whole and is_identifier(name):
        return "an identifier"
    if whole and counter and (steady or (len(values) > 4 and runs_on(values) and np.diff(values).all())):
        return "a counter"
    return "a quality flag" if whole and is_flag(name) and len(pd.unique(values)) <= 10 else None


def _counts(values: np.ndarray, times: np.ndarray | None) -> bool:
    """Whether values step evenly from row to row, or in proportion to the clock."""
    if len(values) < 8 or not np.isfinite(values).all() or values[0] == values[1] == values[-1]:
        return False
    steps = np.diff(values)
    if min(np.sum(steps > 0), np.sum(steps < 0)) > len(steps) / 4:
        return False
    if ticks(values):
        return True
    if times is None or len(pd.unique(times)) < 8:
        return False
    elapsed = np.diff(times)
    rates = steps[elapsed != 0] / elapsed[elapsed != 0]
    rate = np.median(rates)
    return bool(rate > 0 and np.mean(np.abs(rates / rate - 1) < 0.01) > 0.9)
