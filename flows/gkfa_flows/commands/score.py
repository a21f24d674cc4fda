"""`gkfa score`: a ranking of edges against a gold standard, by DREAM's conventions."""

import argparse
import json
import math
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "edges", metavar="EDGES", help="pairs, best first: from --edges, or a DREAM submission"
    )
    parser.add_argument(
        "gold", metavar="GOLD", help="the true edges, as a list or a matrix (rows are sources)"
    )
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument("--sort", action="store_true", help="rank by value, not by the order of the lines")
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of GOLD, if it is a workbook")
    parser.add_argument("--encoding", metavar="NAME", help="the encoding of GOLD")


def run(arguments: argparse.Namespace) -> int:
    from gkfa_ingest import read_edges

    edges = read_edges(arguments.edges)
    by_value = arguments.sort or bool(edges.attrs.get("matrix"))
    edges, gold = _matched(edges, arguments)
    scores = _scores(edges[edges.source != edges.target], gold, by_value, arguments.gold)
    if arguments.json:
        print(json.dumps({name: None if math.isnan(value) else value for name, value in scores.items()}))
    else:
        print("\n".join(f"{name:6}{value:.4f}" for name, value in scores.items()))
    return 0


def _note(text: str) -> None:
    print(f"Note: {text}", file=sys.stderr)


def _matched(edges: "pd.DataFrame", arguments: argparse.Namespace) -> tuple["pd.DataFrame", "xr.DataArray"]:
    """The edges in the gold standard's spelling, and the gold standard over the nodes of both files."""
    from gkfa_ingest import read_gold
    from gkfa_ingest.errors import listing

    options = {"sheet": arguments.sheet, "encoding": arguments.encoding}
    gold = read_gold(arguments.gold, **options)
    if gold.notes:
        _note(f"{arguments.gold}: {gold.notes}.")
    known = list(gold.source.values)
    named = list(dict.fromkeys([*edges.source, *edges.target]))
    spare = {name.lower(): name for name in set(known) - set(named)}
    spelling = {name: spare.pop(name.lower(), name) for name in sorted(set(named) - set(known))}
    strangers = [name for name, spelt in spelling.items() if name == spelt]
    if len(strangers) == len(named):
        raise ValueError(
            f"{arguments.edges} ({listing(named, 4)}) and {arguments.gold} ({listing(known, 4)}) "
            "share no node. Use the same names in both."
        )
    if strangers:
        gold = read_gold(arguments.gold, known + strangers, **options)
        fate = "are left out" if gold.isnull().any() else "count as false, since it lists only true edges"
        _note(f"The gold standard lacks {listing(strangers)}. Their pairs {fate}.")
    return edges.replace({"source": spelling, "target": spelling}), gold


def _scores(edges: "pd.DataFrame", gold: "xr.DataArray", by_value: bool, origin: str) -> dict[str, float]:
    import numpy as np

    from gkfa.scoring import graph_scores

    truth = gold.values.copy()
    np.fill_diagonal(truth, np.nan)
    true, judged = np.count_nonzero(np.nan_to_num(truth)), np.count_nonzero(~np.isnan(truth))
    if true in (0, judged):
        raise ValueError(
            f"{origin}: {true} of its {judged} pairs are edges. Scores need both edges and non-edges."
        )
    at = tuple(gold.indexes["source"].get_indexer(edges[end]) for end in ("source", "target"))
    known = ~np.isnan(truth[at])
    at, values = (at[0][known], at[1][known]), edges.value.to_numpy()[known]
    if not len(values):
        raise ValueError(f"{origin} says nothing of any ranked pair. Check which way the edges point.")
    if len(values) < judged:
        _note(f"{judged - len(values):,} of {judged:,} pairs are not ranked, and tie for last place.")
    if not by_value and (np.diff(values) > 0).any():
        _note("The values do not fall from line to line. Pairs rank in line order, as in DREAM; see --sort.")
    merit = np.full(truth.shape, -np.inf)
    merit[at] = values if by_value else -np.arange(len(values))
    scores = graph_scores(merit, truth)
    called = values > 0.5
    scores["f1"] = float(2 * np.count_nonzero(truth[at][called]) / (called.sum() + true))
    if values.min() < 0 or values.max() > 1:
        _note("The values are not probabilities, so f1, which cuts at 0.5, does not apply.")
        scores["f1"] = math.nan
    return scores
