"""The table that ends a study."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gkfa_flows.study.keys import PEERS
from gkfa_store.group import FAILED, FINISHED, LEFT_OUT, Group

_POOLED = ("seed", "network", "recording")  # repetitions of one question
_SCORES: tuple[str, ...] = (
    "rmse",
    "raw_rmse",
    "pcrlb",
    "auroc",
    "aupr",
    "f1",
    "sure_precision",
    "sure_recall",
)
_SCORES += ("leaders_first", "seconds")
_REASONS = 5


@dataclass(frozen=True)
class Summary:
    name: str
    title: str
    rows: list[dict[str, str]]
    labels: int  # how many of the first columns say which runs a row is of
    counts: dict[str, int]
    failures: list[str]

    def text(self) -> str:
        cells = [list(self.rows[0]), *(list(row.values()) for row in self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if at < self.labels else cell.rjust(width)
                for at, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            for row in cells
        ]
        return "\n".join([self.title, *lines, *self.failures])


def summarise(group: Group, positions: list[list[int]]) -> Summary:
    """Means over the finished runs at these positions, and why the others failed."""
    layout, region = group.layout, np.ix_(*positions)
    labels = {
        axis: [layout.axes[axis][at] for at in each]
        for axis, each in zip(layout.dimensions, positions, strict=True)
    }
    pooled = [axis for axis in labels if axis in _POOLED]
    shown = [axis for axis in labels if axis not in pooled and axis != "method"] + ["method"]
    order = [layout.dimensions.index(axis) for axis in shown + pooled]

    def arranged(name: str) -> np.ndarray:
        values = group.scores[name][region].transpose(order)
        return values.reshape(*values.shape[: len(shown)], -1)

    status = arranged("status")
    against_peers = any(layout.definition["methods"][label]["method"] in PEERS for label in labels["method"])
    names = [name for name in _SCORES if against_peers or not name.startswith("sure_")]
    scores = {name: arranged(name) for name in (*names, "edges_found") if name in group.scores}
    scores = {name: values for name, values in scores.items() if not np.isnan(values).all()}
    if "f1" in scores:
        scores.pop("edges_found", None)
    rows = []
    for index in np.ndindex(status.shape[:-1]):
        row = {axis: str(labels[axis][at]) for axis, at in zip(shown, index, strict=True)}
        row |= {name: _mean(name, values[index]) for name, values in scores.items()}
        rows.append(row | {"runs": _tally(status[index])})
    over = " and ".join(f"{len(labels[axis])} {axis}s" for axis in pooled if len(labels[axis]) > 1)
    codes = {"finished": FINISHED, "failed": FAILED, "left out": LEFT_OUT}
    counts = {word: int((status == code).sum()) for word, code in codes.items()}
    title = group.name + (f" (means over {over})" if over else "")
    return Summary(group.name, title, rows, len(shown), counts, _failures(group, region, labels))


def _mean(name: str, values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    if not len(values):
        return "-"
    mean = values.mean()
    return (
        f"{mean:.{ {'seconds': 2, 'edges_found': 1}.get(name, 3) }f}"
        if not 0 < mean < 5e-3
        else f"{mean:.1e}"
    )


def _tally(status: np.ndarray) -> str:
    counts = {"": FINISHED, " failed": FAILED, " left out": LEFT_OUT}
    return (
        ", ".join(f"{count}{word}" for word, code in counts.items() if (count := (status == code).sum()))
        or "0"
    )


def _failures(group: Group, region: tuple[np.ndarray, ...], labels: dict[str, list]) -> list[str]:
    failed, reasons = group.scores["status"][region] == FAILED, group.scores["reason"][region]
    counts = Counter(reasons[failed])
    lines = []
    for reason, count in counts.most_common(_REASONS):
        index = np.argwhere(failed & (reasons == reason))[0]
        where = ", ".join(
            f"{axis} {each[at]}" for (axis, each), at in zip(labels.items(), index, strict=True)
        )
        lines.append(f"Failed ({where}{f'; and {count - 1:,} more' if count > 1 else ''}): {reason}")
    if len(counts) > _REASONS:
        lines.append(f"The variable `reason` holds {len(counts) - _REASONS:,} more reasons.")
    return lines
