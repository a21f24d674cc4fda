"""Which way a table lies, and which of its columns hold time, episode, node and value."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gkfa_ingest import interventions
from gkfa_ingest.cells import TEXT, label
from gkfa_ingest.errors import InputError
from gkfa_ingest.numerals import is_number, is_schedule, is_word
from gkfa_ingest.options import Options, flag
from gkfa_ingest.table import NODE_NAMES, Table, is_date, key
from gkfa_ingest.times import UNITS, labelled

_TIME = {"time", "times", "timepoint", "timepoints", "timestamp", "datetime", "date", "pseudotime"}
_TIME |= {f"time{unit}" for unit in UNITS}
# These could also be genes or signals, so they count only at the front of a table, and if they rise.
_PERHAPS_TIME = {"t", "step", "frame", "year", "month", "elapsed", *(word for word in UNITS if len(word) > 2)}
_PERHAPS_TIME |= {f"t{unit}" for unit in UNITS if len(unit) > 1}
_PERHAPS_TIME |= {"zeit", "temps", "tiempo", "tempo", "tijd", "время", "时间", "時間"}
_EPISODE = {"episode", "replicate", "rep", "series", "trial", "run", "experiment", "trajectory", "subject"}
_EPISODE |= {f"{name}id" for name in _EPISODE} | {"condition", "treatment", "batch"}
_VALUE = {"value", "expression", "measurement", "observation", "level", "count", "counts", "reading"}
_REPLICATE = re.compile(
    r"(.+?)[_ .-]+((?:r|rep|replicate)[_ ]?\d+|[a-z])|(.+[a-z])[_ .-](\d+)", re.IGNORECASE
)


@dataclass
class Roles:
    time: int | None
    episode: list[int]
    node: int | None  # set, with `value`, in a long table
    value: int | None
    rest: list[int]
    intervention: int | None = None


def upright(table: Table, options: Options) -> Table:
    """The table with a sample to a row."""
    if options.nodes_in == "rows" or (options.nodes_in is None and _nodes_in_rows(table, options)):
        return _turned(table)
    return table


def _sample(name: str) -> tuple[str, str] | None:
    """The time and the replicate in a heading such as `12h` or `12h_rep2`."""
    if is_number(name) or is_date(name) or labelled(name):
        return name, ""
    match = _REPLICATE.fullmatch(name)
    if match and labelled(match[1] or match[3]):
        return match[1] or match[3], match[2] or match[4]
    return None


def _nodes_in_rows(table: Table, options: Options) -> bool:
    first = table.cells[:, 0].tolist()
    keys = [key(name) for name in table.names]
    if options.time_column or options.node_column or _TIME & set(keys[1:]) or len(keys) < 3:
        return False
    numeric = [at for at in range(1, len(keys)) if not all(map(is_word, table.cells[:20, at].tolist()))]
    timed = len(numeric) > 1 and all(_sample(table.names[at]) for at in numeric)
    if keys[0] in NODE_NAMES - {"id"} and timed:
        return True
    if 2 * sum(is_word(cell) and not is_date(cell) and not labelled(cell) for cell in first) <= len(first):
        return False
    if timed or _TIME & set(map(key, first)):
        return True
    if len(set(first)) <= len(first) / 2 or keys[0] in _TIME | _EPISODE or _PERHAPS_TIME & set(keys[:3]):
        return False
    if keys[0] in NODE_NAMES - {"id", "name"} or not any(keys):
        return True
    raise InputError(
        f"The first column holds labels ({first[0]!r}, ...) and none holds times, so the rows may be "
        "nodes or samples. Give --nodes-in rows or --nodes-in columns."
    )


def _turned(table: Table) -> Table:
    def described(column: int) -> bool:
        values, text = table.parse(column)
        return bool(text.any() and np.isnan(values).all())

    samples = [column for column in range(1, len(table.names)) if not described(column)]
    names = [label(name) for name in table.cells[:, 0].tolist()]
    cells = table.cells[:, samples].T
    found = [sample for column in samples if (sample := _sample(table.names[column]))]
    if found and len(found) == len(samples) and not _TIME & set(map(key, names)):
        counts = Counter(found)
        if len(set(counts.values())) == 1 < len(counts) < len(found):  # as in 0, 0, 6, 6, 12, 12
            table.notes.append("the nth column of each time taken as replicate n")
            found = [
                (time, f"{mark}{found[: at + 1].count((time, mark))}")
                for at, (time, mark) in enumerate(found)
            ]
        heads = np.array(found, TEXT)[:, : 1 + any(replicate for _, replicate in found)]
        time = table.names[0] if key(table.names[0]) in _TIME else "time"
        names, cells = [time, "replicate"][: heads.shape[1]] + names, np.hstack([heads, cells])
    if not samples:
        raise InputError("With nodes in rows, no column holds numbers. Check --nodes-in.")
    lines, gaps = np.array(samples) + 1, np.zeros(len(samples), bool)
    notes = [*table.notes, "nodes in rows"]
    return replace(table, names=names, cells=cells, lines=lines, gaps=gaps, notes=notes, turned=True)


def roles_of(table: Table, options: Options) -> Roles:
    keys = [key(name) for name in table.names]
    told = {
        role: table.find(name, flag(f"{role}_column"))
        for role in ("time", "episode", "node", "value")
        if (name := getattr(options, f"{role}_column"))
    }
    free = [
        at for at in range(len(keys)) if at not in told.values() and table.names[at] not in options.ignore
    ]

    def take(role: str, names: set[str]) -> list[int]:
        if role in told:
            return [told[role]]
        found = [at for at in free if keys[at] in names and table.names[at] not in options.keep]
        free[:] = [at for at in free if at not in found]
        return found

    done = next((at for at in free if _holds_interventions(table, at, options)), None)
    free[:] = [at for at in free if at != done]
    clocks, episode = take("time", _TIME), take("episode", _EPISODE)
    for column in list(episode):  # a gene may be named `run` or `rep`
        if "episode" not in told and keys[column] != "episode" and _is_measured(table, column):
            episode.remove(column)
            free = sorted([*free, column])
    if 0 in free and any(keys) and _holds_row_labels(table, bool(clocks)):
        table.notes.append("ignored the row labels")
        free.remove(0)
    time = _one_clock(table, clocks) if clocks else _unnamed_clock(table, free, options)
    free = [column for column in free if column != time]
    node = told.get("node")
    if node is None and time is not None:
        named = [at for at in free if keys[at] in NODE_NAMES and not _is_measured(table, at)]
        worded = [at for at in free if all(map(is_word, table.cells[:50, at].tolist()))]
        valued = "value" in told or _VALUE & {keys[at] for at in free} or len(free) == 2
        varied = [at for at in named + worded if len(set(table.cells[:, at].tolist())) > 1]
        repeats = len(set(table.cells[:, time].tolist())) < len(table.cells)
        node = varied[0] if varied and valued and repeats else None
    if node is None:
        return Roles(time, episode, None, None, free, done)
    free = [column for column in free if column != node]
    values = take("value", _VALUE) or [at for at in free if not np.isnan(table.parse(at)[0]).all()]
    if len(values) != 1:
        raise InputError("This is a long table, but which column holds the values? Give --value-column.")
    return Roles(time, episode, node, values[0], [column for column in free if column != values[0]], done)


def _holds_interventions(table: Table, column: int, options: Options) -> bool:
    if not interventions.is_named(table.names[column]) or table.names[column] in options.keep:
        return False
    cells = interventions.texts(table, column)
    nodes = {*table.names}
    for at, name in enumerate(table.names):
        if key(name) in NODE_NAMES:
            nodes.update(table.cells[:, at].tolist())
    return not any(cells) or interventions.names_a_node(cells, nodes)


def _holds_row_labels(table: Table, timed: bool) -> bool:
    """Whether the first column is the index that pandas or R writes, and not the time."""
    name, cells = key(table.names[0]), table.cells[:, 0].tolist()
    counts = any(cells == [str(row + first) for row in range(len(cells))] for first in (0, 1))
    if name in ("", "unnamed0", "index"):
        return counts or timed
    return counts and timed and name in ("x", "id", "row", "no", "sample")


def _is_measured(table: Table, column: int) -> bool:
    values, text = table.parse(column)
    values = values[np.isfinite(values)]
    return not text.any() and bool((values % 1 != 0).any() or len(set(values)) > max(2, len(values) / 2))


def _one_clock(table: Table, clocks: list[int]) -> int:
    by_key = {key(table.names[column]): column for column in clocks}
    if len(clocks) == 1:
        return clocks[0]
    if set(by_key) == {"date", "time"} and len(clocks) == 2:
        date, time = by_key["date"], by_key["time"]
        if ":" in table.cells[0, time]:
            table.cells[:, time] = table.cells[:, date] + " " + table.cells[:, time]
        else:
            table.notes.append(f"ignored {table.names[date]!r}")
        return time
    names = " and ".join(repr(table.names[column]) for column in clocks)
    raise InputError(f"Both {names} could be the time. Give --time-column, and --ignore the other.")


def _unnamed_clock(table: Table, free: list[int], options: Options) -> int | None:
    """A leading column that holds dates, or that rises as only a schedule does, is time whatever its name."""
    for column in free[:2]:
        cells, name = table.cells[:200, column].tolist(), table.names[column]
        values, text = table.parse(column)
        values[np.isinf(values)] = np.nan
        steps = np.diff(values)
        if name in options.keep:
            continue
        if text.any():
            found = 2 * sum(is_date(cell) or bool(labelled(cell)) for cell in cells) > len(cells)
        elif (key(name) in _PERHAPS_TIME and name != "T") or (not name and any(table.names)):
            found = bool((steps > 0).any() and (values[1:][steps < 0] == np.nanmin(values)).all())
        elif column == free[0] and len(free) > 1 and not options.step:
            found = is_schedule(values, np.concatenate([table.parse(other)[0] for other in free[1:4]]))
        else:
            found = False
        if found:
            shown = repr(name) if name else column + 1
            table.notes.append(f"time from {'row' if table.turned else 'column'} {shown}")
            return column
    return None
