"""Charts of an estimated graph: heatmaps, how well its edges rank, and the decoys."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from gkfa.arrays import Array
from gkfa_flows.report.charts import BLUE, GREY, RED, Chart, Heatmap, Mark, Panel, pen, short
from gkfa_flows.report.network import scored

MOST_IN_A_HEATMAP = 200  # nodes; beyond, a cell is smaller than a pixel
MOST_POINTS = 150  # of a curve
CUTS = np.linspace(0.1, 1, 91)


def heatmaps(runs: Mapping[str, xr.Dataset]) -> Chart:
    name, first = next(iter(runs.items()))
    shown = {"true": first.true_adjacency} if "true_adjacency" in first else {}
    shown |= {f"{method}: weight": run.adjacency for method, run in runs.items()}
    caption, kept = "Weights and probabilities of the edges. A row drives a column.", {}
    for end, other in (("source", "target"), ("target", "source")):
        busiest = np.argsort(-first.edge_probability.sum(other).values, kind="stable")[:MOST_IN_A_HEATMAP]
        kept[end] = first[end].values[np.sort(busiest)]
    if first.sizes["target"] > MOST_IN_A_HEATMAP:
        caption += (
            f" Of {first.sizes['target']:,} nodes, at most the {MOST_IN_A_HEATMAP} with most edges are shown."
        )
    panels = [_heatmap(title, matrix.reindex(kept), True) for title, matrix in shown.items()]
    panels.append(_heatmap(f"{name}: probability", first.edge_probability.sel(kept), False))
    return Chart("heatmaps", caption, panels, 4 if len(panels) > 3 else 3)


def _heatmap(title: str, matrix: xr.DataArray, signed: bool) -> Panel:
    limit = float(np.abs(np.nan_to_num(matrix.values)).max() or 1) if signed else 1.0
    values = matrix.values.astype(float).round(2 - int(np.floor(np.log10(limit / 2))))
    sources, targets = ([short(name) for name in matrix[end].values] for end in ("source", "target"))
    return Panel(title, "target", "source", heatmap=Heatmap(values, signed, limit, sources, targets))


def rankings(runs: Mapping[str, xr.Dataset], methods: Sequence[str]) -> Chart | None:
    roc = Panel("ROC", "false positive rate", "true positive rate")
    precision = Panel("Precision and recall", "recall", "precision", ylim=(0, 1.04))
    for name, run in runs.items():
        if "true_adjacency" in run and not name.startswith("known_topology"):
            counted = scored(run)
            edge = run.true_adjacency.values[counted] != 0
            if edge.any() and not edge.all():
                true, false = counts(run.edge_probability.values[counted], edge)
                # Points evenly along the ROC curve, which is longest where the true edges are found.
                along = ((true / true[-1] + false / false[-1]) * MOST_POINTS / 2).astype(int)
                kept = np.diff(along, append=-1) != 0
                true, false = true[kept], false[kept]
                recall, share = np.r_[0, true / true[-1]], true / (true + false)
                roc.marks.append(Mark("line", np.r_[0, false / false[-1]], recall, **pen(name, methods)))
                precision.marks.append(Mark("steps", recall, np.r_[share[0], share], **pen(name, methods)))
    if not roc.marks:
        return None
    roc.marks.append(Mark("line", np.arange(2), np.arange(2), GREY, dash="dot"))
    return Chart("rankings", "How well the edge probabilities rank the true edges first.", [roc, precision])


def counts(probability: Array, edge: Array) -> tuple[Array, Array]:
    """True and false edges at or above each distinct probability, from the highest down."""
    _, tie = np.unique(-probability, return_inverse=True)
    return np.bincount(tie, edge).cumsum(), np.bincount(tie, ~edge).cumsum()


def decoys(run: xr.Dataset) -> Chart | None:
    if "decoy_probability" not in run or not run.sizes["decoy"]:
        return None
    decoy = np.sort(run.decoy_probability.values)
    real, tried = (
        np.sort(run.edge_probability.values, None),
        int(run.decoy_probability.attrs.get("tried", len(decoy))),
    )
    pairs = int(((run.edge_learnable == 1) & (run.edge_probability > 0)).sum())
    cuts = CUTS if tried == len(decoy) else CUTS[decoy[0] < CUTS]  # only the likeliest decoys were kept
    passed = (len(decoy) - np.searchsorted(decoy, cuts)) * pairs / tried
    marks = [
        Mark("line", cuts, len(real) - np.searchsorted(real, cuts), BLUE, "real pairs"),
        Mark("line", cuts, passed, RED, "decoys", "dash"),
    ]
    caption = (
        "A decoy is a source shifted in time, so any edge from it is false. Trust the probabilities at "
        f"which the real pairs far outnumber the decoys. The {tried:,} decoy pairs are scaled to the "
        f"{pairs:,} real ones; the likeliest has {decoy[-1]:.2f}. Decoys cannot show a common cause."
    )
    return Chart("decoys", caption, [Panel("", "probability", "pairs at or above it", marks)])
