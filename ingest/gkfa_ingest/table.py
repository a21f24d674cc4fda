"""The table within a grid: its names and its body, without titles, units or comments."""

import re
from dataclasses import dataclass, field

import numpy as np

from gkfa_ingest import numerals
from gkfa_ingest.cells import TEXT, Grid, label
from gkfa_ingest.errors import InputError, listing
from gkfa_ingest.numerals import is_number, is_word
from gkfa_ingest.options import Options

_DATE = re.compile(
    r"\d{1,4}[-/.:]\d{1,2}([-/.:]\d|$)|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d|[A-Za-z]{3,9} \d+, \d{4}"
)
_SURE_NAMES = {"time", "date", "timepoint", "timestamp", "vehicleid"}


def key(name: str) -> str:
    """A column's name without its case, punctuation and unit: `Time (h)` is `time`."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", name).lower())


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell)) and not is_number(cell)


@dataclass
class Table:
    names: list[str]  # empty where a column has none
    cells: np.ndarray  # (row, column)
    lines: np.ndarray
    gaps: np.ndarray
    decimal: str
    missing: tuple[str, ...]
    title: list[list[str]] = field(default_factory=list)  # the rows above the names
    notes: list[str] = field(default_factory=list)
    turned: bool = False  # if so, `lines` counts the file's columns

    def line(self, row: int) -> str:
        return f"{'column' if self.turned else 'line'} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        name = repr(self.names[column]) if self.names[column] else column + 1
        return f"{self.line(row).capitalize()}, {'row' if self.turned else 'column'} {name}"

    def find(self, name: str, flag: str) -> int:
        """The column that the user named, or numbered from 1."""
        for spelling in (str, str.lower, key):
            names = [spelling(other) for other in self.names]
            if spelling(name) and spelling(name) in names:
                return names.index(spelling(name))
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(f"{flag} names {name!r}, but the columns are {listing(self.names, 12)}.")

    def parse(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        return numerals.numbers(self.cells[:, column], self.decimal, self.missing)

    def below(self, column: int) -> np.ndarray:
        """Where the column's cells are written as below a limit."""
        return np.any([np.strings.startswith(self.cells[:, column], sign) for sign in numerals.BELOW], axis=0)

    def numbers(self, column: int, required: bool = False) -> np.ndarray:
        """The column's values, which must be finite numbers or, unless `required`, missing."""
        values, text = self.parse(column)
        for row in np.flatnonzero(text)[:1]:
            raise InputError(
                f"{self.place(row, column)} holds {self.cells[row, column][:60]!r}, which is not a number. "
                "Correct it, or declare it with --missing, or leave the column out with --ignore."
            )
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise InputError(f"{self.place(row, column)} is infinite. Correct it, or leave the cell empty.")
        for row in np.flatnonzero(np.isnan(values) & required)[:1]:
            raise InputError(f"{self.place(row, column)} has no value. Fill it in, or delete the sample.")
        return values


def table_of(grid: Grid, options: Options) -> Table:
    top = grid.cells[:100].tolist()
    first, named = (0, True) if grid.named else _start(top, grid.widths, options)
    body = first + named
    while named and not grid.named and body < min(first + 3, len(top) - 1) and _is_units(top, body):
        body += 1
    rows = np.arange(body, len(grid.cells))
    if named:  # files joined end to end repeat their header
        again = rows[grid.cells[body:, 0] == top[first][0]]
        rows = np.setdiff1d(rows, again[(grid.cells[again] == grid.cells[first]).all(1)])
    remarks = rows[np.strings.startswith(grid.cells[rows, 0], "#")]
    rows = np.setdiff1d(rows, [row for row in remarks if _is_remark(grid.cells[row].tolist())])
    if not len(rows):
        raise InputError("There are no rows of data below the header.")
    cells = grid.cells[rows]
    names = [label(name) for name in top[first]] if named else [""] * cells.shape[1]
    names[0] = re.sub(r"^[#%]\s*(?=\w)", "", names[0])
    one_short = grid.widths[first] == grid.widths[rows].min() - 1 == len(names) - 1
    if named and one_short and _are_row_names(cells[:, 0].tolist()) and (cells[:, -1] != "").all():
        names = ["", *names[:-1]]  # R writes no name above its row names
    _check_widths(grid, rows, names)
    used = (cells != "").any(0) | np.array([bool(name) for name in names])
    cells, names = cells[:, used], [name for name, keep in zip(names, used, strict=True) if keep]
    notes = list(grid.notes)
    if skipped := [*grid.lines[:first], *grid.lines[first + named : body]]:
        notes.append(f"skipped line{'s' * (len(skipped) > 1)} {listing(skipped, 5)}")
    decimal = options.decimal or _decimal(cells)
    if decimal == ",":
        notes.append("decimal commas")
    gaps = grid.gaps[rows] | (named & (grid.cells[rows - 1] == grid.cells[first]).all(1))
    return Table(names, cells, grid.lines[rows], gaps, decimal, options.missing, top[:first], notes)


def _start(top: list[list[str]], widths: np.ndarray, options: Options) -> tuple[int, bool]:
    """The table's first row, and whether it holds names."""
    filled = [sum(map(bool, row)) for row in top]
    width = int(np.quantile(filled[len(top) // 2 :], 0.75, method="lower"))
    sure = {key(name) for name in (options.time_column, options.node_column) if name and not name.isdecimal()}
    sure |= _SURE_NAMES
    first = None
    for index, row in enumerate(top):
        if filled[index] >= width - 1 and sure & set(map(key, row)) and options.header is not False:
            return index, True
        bare = any(map(is_number, row)) and not any(map(is_word, row))
        full = filled[index] >= width or (
            filled[index] == width - 1 > 1 and (not row[0] or widths[index] < width)
        )
        if first is None and (bare or full) and not (filled[index] < width and row[0].startswith("#")):
            first = index
        if bare:
            break
    first = first or 0
    if options.header is not None:
        return first, options.header
    # Of a row of groups and a row of names, the names are the more varied.
    while (
        first + 2 < len(top) and _is_units(top, first + 1) and _variety(top[first + 1]) > _variety(top[first])
    ):
        first += 1
    return first, _is_header(top[first], top[first + 1 :])


def _variety(row: list[str]) -> int:
    return len(set(row) - {""})


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    def is_name(cell: str) -> bool:
        return is_word(cell) and not is_date(cell)

    if not below:
        return any(map(is_name, row))
    over_values = [
        cell
        for column, cell in enumerate(row)
        if cell and 2 * sum(is_name(other[column]) for other in below[:20]) < len(below[:20])
    ]
    names = sum(map(is_name, over_values))
    if names and (2 * names >= len(over_values) or not any("." in cell for cell in over_values)):
        return True
    if is_name(row[0]) and is_name(below[0][0]):  # nodes in rows: is this one of them, or their times?
        first, second = (numerals.numbers(np.array(cells[1:], TEXT), ".")[0] for cells in (row, below[0]))
        return key(row[0]) in NODE_NAMES or numerals.is_schedule(
            np.nan_to_num(first, posinf=0, neginf=0), second
        )
    if not row[0] and all(other[0] for other in below):
        return True
    counted = [cell for cell in row if cell]  # pandas numbers the columns that have no names
    whole = all(cell.isdecimal() for other in below[:20] for cell in other if cell)
    return (
        not whole
        and len(counted) > 1
        and counted in [[str(n + k) for n in range(len(counted))] for k in (0, 1)]
    )


NODE_NAMES = {"node", "gene", "genes", "geneid", "genename", "genesymbol", "symbol", "variable", "name", "id"}
NODE_NAMES |= {"probe", "probeid", "feature", "protein", "sensor", "channel", "vehicle", "species"}


def _is_units(top: list[list[str]], index: int) -> bool:
    """Whether the row has words and no values, above rows that have values."""
    row = top[index]
    if any(is_number(cell) or is_date(cell) for cell in row):
        return False
    if set(row) <= {"", "-"} and any(_SURE_NAMES & set(map(key, above)) for above in top[:index]):
        return True
    below = top[index + 1 : index + 4]
    return any(is_word(cell) and any(is_number(other[at]) for other in below) for at, cell in enumerate(row))


def _is_remark(row: list[str]) -> bool:
    return is_word(row[0]) and (row[0][1:2] in (" ", "#") or not any(map(is_number, row)))


def _are_row_names(cells: list[str]) -> bool:
    counted = cells == [str(n + 1) for n in range(len(cells))]
    return counted or (len(set(cells)) == len(cells) and all(map(is_word, cells)))


def _check_widths(grid: Grid, rows: np.ndarray, names: list[str]) -> None:
    widths = grid.widths[rows]
    used = grid.cells.shape[1] - np.argmax(grid.cells[rows, ::-1] != "", axis=1)
    if any(names):
        width, whose = max(at for at, name in enumerate(names, 1) if name), "the header has"
    else:
        width, whose = int(np.bincount(widths).argmax()), "most lines have"
    least = min(width, used.max()) if not any(names) else width
    for at in np.flatnonzero((widths < least) | (used > width))[:1]:
        count = used[at] if used[at] > width else widths[at]
        raise InputError(
            f"Line {grid.lines[rows[at]]} has {count} field{'s' * int(count != 1)}, but {whose} {width}. "
            "Give each line a field for each column, empty where a value is missing, and each column a name."
        )


def _decimal(cells: np.ndarray) -> str:
    commas = cells[np.strings.find(cells, ",") >= 0]
    if not len(commas):
        return "."
    points = cells[np.strings.find(cells, ".") >= 0]
    every = max(1, (len(commas) + len(points)) // 5000)
    return numerals.decimal_mark([*commas[::every].tolist(), *points[::every].tolist()])
