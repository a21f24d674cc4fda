"""Any table, text or workbook or Parquet, as a grid of trimmed cells that remember their lines."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from gkfa_ingest import files
from gkfa_ingest.errors import InputError, listing, opening
from gkfa_ingest.numerals import is_number
from gkfa_ingest.options import Options

TEXT = np.dtypes.StringDType()


@dataclass
class Grid:
    cells: np.ndarray  # (row, column), without empty rows
    lines: np.ndarray  # each row's line in the file, from 1
    widths: np.ndarray  # how many fields each row had
    gaps: np.ndarray  # whether an empty row came before
    separator: str | None = None
    named: bool = False  # whether the format itself says that the first row holds the names
    notes: list[str] = field(default_factory=list)


def load(path: Path, options: Options, limit: int = -1) -> Grid:
    """The file's cells; with `limit`, only those in about that many bytes."""
    kind = files.format_of(path)
    if kind == "parquet":
        return from_frame(_parquet(path, limit))
    if kind == "workbook":
        return _workbook(path, options)
    if kind != "text":
        raise InputError("This file holds arrays, where a table is needed. Give a CSV, TSV or Excel file.")
    if limit < 0:
        files.require_memory(
            8 * path.stat().st_size, "Reading this table", "Cut it to fewer rows or columns."
        )
    raw = files.read_bytes(path, limit)
    if len(raw) == limit:
        end = max(raw.rfind(b"\n"), raw.rfind(b"\r"))
        raw = raw[: end - end % 2 if b"\0" in raw[:64] else end] if end > 0 else raw
    text, guess = files.decode(raw, options.encoding)
    grid = _text(text, options)
    if guess:
        grid.notes.append(f"text read as {guess} (else give --encoding)")
    return grid


def from_frame(frame: pd.DataFrame) -> Grid:
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    cells = np.empty((len(frame) + 1, frame.shape[1]), TEXT)
    for index, (name, column) in enumerate(frame.items()):
        exact = column.astype("float64") if column.dtype.kind in "fb" else column
        cells[0, index] = str(name).strip()
        cells[1:, index] = np.where(column.isna(), "", exact.astype(str).to_numpy(object))
    rows = len(cells)
    return Grid(cells, np.arange(rows), np.full(rows, frame.shape[1]), np.zeros(rows, bool), named=True)


def _parquet(path: Path, limit: int) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with opening("Parquet file"), files.open_bytes(path) as content:
        file = pq.ParquetFile(content)
        if limit > 0 and file.metadata.num_rows:
            return next(file.iter_batches(100)).to_pandas()
        size = 60.0 * file.metadata.num_rows * file.metadata.num_columns
        files.require_memory(size, "Reading this table", "Cut it to fewer rows or columns.")
        return file.read().to_pandas()


def _workbook(path: Path, options: Options) -> Grid:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with opening("workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(files.read_bytes(path)))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise InputError(f"There is no sheet {options.sheet!r}, only {listing(book.sheet_names)}.")
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([options.sheet] if options.sheet else shown)
        }
    texts = {name: [[_typed(cell) for cell in row] for row in rows] for name, rows in sheets.items()}
    tables = [name for name, rows in texts.items() if sum(any(map(is_number, row)) for row in rows[:200]) > 2]
    if len(tables) > 1:
        raise InputError(f"The sheets {listing(tables)} all hold numbers. Choose one with --sheet.")
    name = tables[0] if tables else max(texts, key=lambda name: len(texts[name]), default="")
    grid = _grid(islice(enumerate(texts.get(name, []), 1), options.skip, None))
    if len(texts) > 1:
        grid.notes.append(f"sheet {name!r}")
    return grid


def _typed(cell: object) -> str:
    """A workbook keeps whole numbers as floats, and a node named 7 is not named 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _text(text: str, options: Options) -> Grid:
    if re.match(r"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*[\[{])", text[:200], re.IGNORECASE):
        raise InputError("This is a web page, XML or JSON, not a table. Save the data as CSV.")
    lines = re.split(r"\r\r\n|\r\n|\r|\n", text.rstrip("\x1a")) if "\r" in text else text.split("\n")
    lines[: options.skip] = [""] * min(options.skip, len(lines))
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    lines = ["" if line.startswith("```") else line for line in lines]
    filled = [at for at, line in enumerate(lines[:1000]) if line.strip()]
    comments = list(takewhile(lambda at: re.match(r"[#%]( |##?|$)", lines[at]), filled))
    sample = [lines[at] for at in filled[len(comments) :][:200]]
    separator = separator or _separator(sample)
    if comments and sample:
        last = lines[comments[-1]].lstrip("#% ")
        names, values = (next(split([line], separator))[1] for line in (last, sample[0]))
        lines[: comments[-1] + 1] = [""] * (comments[-1] + 1)
        if len(names) == len(values) and is_number(values[0].strip()):  # NumPy writes its header as a comment
            lines[comments[-1]] = last
    grid = _grid(_closed(split([*lines, ""], separator)))
    grid.separator = separator
    return grid


def split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {start} cannot be split ({error}). Look for an unclosed quote.") from error


def _closed(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    """Rows that should end with an empty one. If they do not, a quote has swallowed the rest of the file."""
    for last in rows:
        yield last
    if last[1]:
        raise InputError(f"Line {last[0]} opens a quote that is never closed. Close it, or delete it.")


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines alike. Commas and spaces also occur inside numbers and names."""

    def agreement(separator: str) -> float:
        try:
            widths = [len(row) for _, row in split(lines, separator)]
        except InputError:
            return 0
        several = [width for width in widths if width > 1]
        return (len(several) + max(Counter(several).values(), default=0)) / max(2 * len(widths), 1)

    scores = {separator: agreement(separator) for separator in "\t;|, "}
    best = max(scores.values())
    if best < 0.4:
        return ","
    return next(separator for separator, score in scores.items() if score >= 0.6 * best)


def _grid(rows: Iterable[tuple[int, list[str]]]) -> Grid:
    kept: list[np.ndarray | list[str]] = []
    lines, gaps, gap = [], [], False
    for line, row in rows:
        if any(map(str.strip, row)):
            kept.append(np.array(row, TEXT) if len(row) > 30 else row)  # a long row is smaller packed
            lines.append(line)
            gaps.append(gap)
        gap = not lines or lines[-1] != line
    if not kept:
        raise InputError("The file is empty.")
    widths = np.array([len(row) for row in kept])
    files.require_memory(48.0 * len(kept) * widths.max(), "Reading this table", "Check its --separator.")
    cells = np.empty((len(kept), widths.max()), TEXT)
    for index, fields in enumerate(kept):
        cells[index, : len(fields)] = fields
    return Grid(np.strings.strip(cells), np.array(lines), widths, np.array(gaps))


def label(cell: str) -> str:
    """A name, without the apostrophe that keeps a spreadsheet from running it as a formula."""
    cell = unicodedata.normalize("NFC", cell)  # an accent can be typed in two ways
    return cell[1:] if re.match(r"'+[=+\-@]", cell) else cell
