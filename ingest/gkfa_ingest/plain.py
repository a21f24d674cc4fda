"""A plain table, wide or long, as a recording."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from gkfa_ingest import interventions
from gkfa_ingest.cells import label
from gkfa_ingest.errors import InputError, listing
from gkfa_ingest.layout import Roles, roles_of, upright
from gkfa_ingest.options import Options
from gkfa_ingest.recording import attach, build, chosen
from gkfa_ingest.replicates import check_repeats
from gkfa_ingest.samples import Episodes, Samples, pooled
from gkfa_ingest.table import Table
from gkfa_ingest.times import times_of


def from_table(table: Table, options: Options) -> xr.Dataset:
    table = upright(table, options)
    roles = roles_of(table, options)
    times, unit, dated = None, None, False
    if roles.time is not None:
        if options.step:
            raise InputError(
                f"--step is for a table with no times, but {table.names[roles.time]!r} holds them."
            )
        times, unit, dated = times_of(table, roles.time, options.day_first)
    if roles.node is None:
        samples = _wide(table, roles, times, options)
    elif times is None:
        raise InputError("A long table needs a column of times. Name it with --time-column.")
    else:
        samples = _long(table, roles, times, options)
    check_repeats(samples, table)
    texts = {}
    if roles.intervention is not None:
        texts["intervention"] = interventions.texts(table, roles.intervention)[samples.rows]
        texts["intervention_line"] = np.array([table.line(row) for row in samples.rows], object)
    parts = [pooled(samples, episode, texts) for episode in samples.episodes]
    if times is None:
        clocks = [part["time"] * (options.step or 1.0) for part in parts]
        table.notes.append("no time column" + ("" if options.step else " (see --step and --time-column)"))
    else:
        clocks = [part["time"] - (part["time"][0] if dated else 0) for part in parts]
    empty = np.isnan(samples.values).all(0)
    if empty.all():
        raise InputError("Every value is missing.")
    if empty.any():
        table.notes.append(f"no values for {listing(np.array(samples.nodes)[empty], 4)}")
    if samples.below.any():
        table.notes.append(f"{samples.below.sum():,} below a limit")
    values = [part["observation"] for part in parts]
    recording = build(values, clocks, samples.nodes, samples.labels, table.notes, time_units=unit)
    for name, least in (("replicates", 1), ("below_limit", 0)):
        if any(part[name].max() > least for part in parts):
            attach(recording, name, [part[name] for part in parts])
    for name in texts:
        attach(recording, name, [part[name] for part in parts])
    return recording


def _wide(table: Table, roles: Roles, times: np.ndarray | None, options: Options) -> Samples:
    named = any(table.names)
    if not named:
        table.notes.append("no header")
    names = [table.names[at] if named else f"x{count}" for count, at in enumerate(roles.rest, 1)]
    nodes, columns, below, worded = [], [], [], []
    for index in chosen(names, options, table.names):
        column = roles.rest[index]
        try:
            columns.append(table.numbers(column))
        except InputError:
            # One number among many words is a remark; one word among numbers is a fault.
            values, text = table.parse(column)
            if np.count_nonzero(~np.isnan(values)) > 0.1 * text.sum() or _looks_measured(table, column, text):
                raise
            worded.append(column)
            continue
        if not names[index]:
            raise InputError(f"Column {column + 1} has values but no name. Name it, or delete it.")
        nodes.append(names[index])
        below.append(table.below(column))
    if not nodes:
        raise InputError("No column holds numbers. If the file is a table, check --separator and --skip.")
    marks = roles.episode
    if times is not None and pd.DataFrame({"t": times, "e": _codes(table, marks)[0]}).duplicated().any():
        marks = _marks_that_part(table, marks, worded, times)
    for at in worded:
        if at not in marks and interventions.is_named(table.names[at]):
            roles.intervention = (
                at if interventions.attempts_one(interventions.texts(table, at), nodes) else None
            )
    if ignored := [
        repr(table.names[at] or at + 1) for at in worded if at not in (*marks, roles.intervention)
    ]:
        table.notes.append(f"ignored the text in {listing(ignored, 4)}")
    codes, labels = _codes(table, marks)
    groups = _groups(codes) if marks else np.split(np.arange(len(codes)), _breaks(times, table.gaps))
    if times is not None:
        groups = [rows[np.argsort(times[rows], kind="stable")] for rows in groups]
    values = np.column_stack(columns)
    return Samples(
        nodes,
        values,
        np.column_stack(below) & ~np.isnan(values),
        times,
        np.arange(len(codes)),
        groups,
        labels,
    )


def _looks_measured(table: Table, column: int, text: np.ndarray) -> bool:
    """Whether the words are numbers in disguise, such as `12.5 mM` or `<0.1`, and so not to be dropped."""
    words = pd.Series(table.cells[text, column].tolist())
    return bool(words.str.fullmatch(r"[^\w\s]{0,2}\s?\d+([.,]\d+)*\s?[^\d\s]{0,6}").mean() > 0.5)


def _marks_that_part(table: Table, marks: list[int], worded: list[int], times: np.ndarray) -> list[int]:
    """Add the column of text, if there is one, that tells apart samples with the same time."""
    for extra in [*([column] for column in worded), worded]:
        if not extra or (table.cells[:, extra] == "").any():
            continue
        codes = _codes(table, marks + extra)[0]
        if np.bincount(codes).min() > 1 and not pd.DataFrame({"t": times, "e": codes}).duplicated().any():
            table.notes.append(f"episodes from {listing(repr(table.names[at]) for at in extra)}")
            return marks + extra
    return marks


def _codes(table: Table, marks: list[int]) -> tuple[np.ndarray, list[str] | None]:
    """Each row's episode, numbered in order of appearance, and the episodes' labels."""
    if not marks:
        return np.zeros(len(table.cells), int), None
    parts = []
    for column in marks:
        cells = pd.Series(table.cells[:, column].tolist(), dtype=object)
        values, text = table.parse(column)
        if not text.any():  # 1 and 1.0 are one episode
            cells = cells.where(np.isnan(values), [f"{value:.15g}" for value in values])
        blank = cells == ""
        # Merged cells, and tidy people, write a label once at the top of its block.
        if blank.any() and (blank[0] or cells[~blank].duplicated().any() and len(marks) == 1):
            row = int(np.argmax(blank))
            raise InputError(f"{table.place(row, column)} is empty. Say which episode the sample belongs to.")
        parts.append(cells.mask(blank).ffill())
    codes, labels = pd.factorize(parts[0].str.cat(parts[1:], sep=" ") if parts[1:] else parts[0])
    return codes, [label(text) for text in labels]


def _groups(codes: np.ndarray) -> Episodes:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _breaks(times: np.ndarray | None, gaps: np.ndarray) -> np.ndarray:
    """The rows that start an episode: where time starts again or, with no times, after an empty row."""
    if times is None:
        return np.flatnonzero(gaps[1:]) + 1 if not gaps[1:].all() else np.array([], int)
    steps = np.diff(times)
    if (steps < 0).sum() > 2 * (steps > 0).sum():  # newest first
        times, steps = -times, -steps
    falls = np.flatnonzero((steps < 0) | ((steps == 0) & gaps[1:])) + 1
    runs = np.split(times, falls)
    shortest = min(map(len, runs))
    repeats = len(np.unique(times)) < len(times)
    restarts = shortest > 2 - repeats and all(
        (run[0] < last[1] and run[-1] >= last[0]) or np.isin(run, last).sum() > 2
        for last, run in pairwise(runs)
    )
    # Otherwise the rows are merely out of order, and sorting puts them right.
    return falls if restarts or (repeats and gaps[falls].all() and shortest > 1) else np.array([], int)


def _long(table: Table, roles: Roles, times: np.ndarray, options: Options) -> Samples:
    assert roles.node is not None and roles.value is not None
    for row in np.flatnonzero(table.cells[:, roles.node] == "")[:1]:
        raise InputError(f"{table.place(row, roles.node)} is empty. Say which node the value belongs to.")
    node, found = pd.factorize(np.array(table.cells[:, roles.node].tolist(), object))
    names = [label(name) for name in found]
    episode, labels = _codes(table, roles.episode)
    if not roles.episode:
        for rows in _groups(node):
            episode[rows] = np.searchsorted(
                _breaks(times[rows], table.gaps[rows]), np.arange(len(rows)), "right"
            )
    frame = pd.DataFrame(
        {"episode": episode, "time": times, "node": node, "value": table.numbers(roles.value)}
    )
    frame["repeat"] = frame.groupby(["episode", "time", "node"]).cumcount()
    frame["below"], frame["row"] = table.below(roles.value) & frame.value.notna(), np.arange(len(frame))
    replicated = 2 * (frame.repeat == 1).sum() >= (frame.repeat == 0).sum()
    for row in np.flatnonzero((frame.repeat > 0) & (not replicated))[:1]:
        raise InputError(
            f"{table.line(row).capitalize()} repeats a time of {names[node[row]]!r}. Delete it or, if it "
            "belongs to another series, name the column that marks series with --episode-column."
        )
    if not roles.episode and frame.groupby("node").episode.max().nunique() > 1:
        raise InputError("Time starts again more often for some nodes than others. Add an `episode` column.")
    table.notes.append("a long table")
    if roles.rest:
        table.notes.append(f"ignored {listing((repr(table.names[at]) for at in roles.rest), 4)}")
    keep = chosen(names, options, table.names)
    frame, index = frame[np.isin(node, keep)], ["episode", "time", "repeat"]
    wide, below = (frame.pivot(index=index, columns="node", values=name) for name in ("value", "below"))
    episode, times = (wide.index.get_level_values(level).to_numpy() for level in (0, 1))
    present, episode = np.unique(episode, return_inverse=True)
    labels = labels and [labels[at] for at in present]
    rows = frame.groupby(index).row.min().to_numpy()
    nodes = [names[at] for at in keep]
    return Samples(nodes, wide.to_numpy(), below.eq(True).to_numpy(), times, rows, _groups(episode), labels)
