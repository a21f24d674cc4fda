"""A network as it is drawn: its nodes' places, and the pairs that a reader can bring into view."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.arrays import Array
from gkfa_flows.report.charts import BLUE, GREEN, GREY, PINK, RED
from gkfa_flows.report.layout import places_of

MOST_EDGES = 5000
LEAST = 0.02  # the probability below which a pair is not kept
POSSIBLE = 0.2  # from this probability, a node with no selected edge stands beside its likeliest partner
LINK, DRIVER = "#b8e3d5", PINK
# Colour, dash and head. No two that are drawn together differ in colour alone.
LOOKS = {
    "raises": (BLUE, "solid", "arrow"),
    "lowers": (RED, "solid", "bar"),
    "a link's likely direction": (GREEN, "dash", "arrow"),
    "found": (BLUE, "solid", "arrow"),
    "false": (RED, "dash", "arrow"),
    "missed": (GREY, "dot", "arrow"),
    "truth unknown": ("#b8bec7", "dashdot", "arrow"),
}
_COLUMNS = {"weight": "adjacency", "lag": "edge_lag", "link": "link_probability", "spread": "chain_spread"}


@dataclass(frozen=True)
class Driver:
    place: Array
    nodes: Array  # that it reaches, the most first
    loading: Array
    persistence: float


@dataclass
class Network:
    """In the tables, `source` and `target` are places in `names`."""

    names: list[str]
    places: Array  # (node, 2)
    edges: pd.DataFrame  # likeliest first: probability, weight, selected, look, and perhaps true and more
    links: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["source", "target", "probability"])
    )
    drivers: list[Driver] = field(default_factory=list)

    def drawn(self) -> pd.DataFrame:
        """The selected edges, and the true ones that were missed."""
        edges = self.edges[self.edges.selected | (self.edges.get("true", 0) == 1)]
        return edges.assign(look=edges.look.where(edges.selected, "missed"))


def network_of(run: xr.Dataset, known: dict[str, Array] | None = None, most: int = MOST_EDGES) -> Network:
    """Of a result, with at most `most` edges. Nodes whose places are all `known` stay there."""
    names = [str(name) for name in run.target.values]
    sources = run.indexes["target"].get_indexer(run.source.values)
    probability, distinct = (
        np.nan_to_num(run.edge_probability.values),
        run.source.values[:, None] != run.target.values,
    )
    selected = selected_in(run)
    true = np.where(scored(run), run.true_adjacency.values != 0, np.nan) if "true_adjacency" in run else None
    needed = selected if true is None else selected | (true == 1)
    rows, columns = np.nonzero(distinct & (needed | (probability >= LEAST)))
    kept = np.lexsort((-probability[rows, columns], ~needed[rows, columns]))[:most]
    kept = kept[np.argsort(-probability[rows[kept], columns[kept]], kind="stable")]
    at = rows[kept], columns[kept]
    edges = pd.DataFrame(
        {"source": sources[at[0]], "target": at[1], "probability": probability[at], "selected": selected[at]}
        | {column: run[name].values[at] for column, name in _COLUMNS.items() if name in run}
    )
    edges["fdr"], edges["look"] = false_share(probability[distinct], probability[at]), signs(edges)
    if true is not None:
        edges["true"] = true[at]
        edges["look"] = np.select([true[at] == 1, true[at] == 0], ["found", "false"], "truth unknown")
    network = Network(names, np.zeros((0, 2)), edges)
    if "link_probability" in run:
        link = run.link_probability.values
        rows, columns = np.nonzero((link >= LEAST) & (sources[:, None] < np.arange(len(names))))
        links = pd.DataFrame({"source": sources[rows], "target": columns, "probability": link[rows, columns]})
        network.links = links.nlargest(most, "probability")
    placed = known is not None and set(names) <= set(known)
    network.places = np.array([known[name] for name in names]) if known and placed else laid_out(network)
    return network


def laid_out(network: Network) -> Array:
    edges, ends = network.edges, ["source", "target"]
    pairs = [network.drawn()[ends].to_numpy(int)]
    if "true" not in edges:
        pairs.append(network.links[network.links.probability > 0.5][ends].to_numpy(int))
    joined = set(np.concatenate(pairs).flat)
    for pair in edges[edges.probability > POSSIBLE][ends].to_numpy(int):
        if not joined >= set(pair):
            joined |= set(pair)
            pairs.append(pair[None])
    return places_of(len(network.names), np.concatenate(pairs))


def signs(edges: pd.DataFrame) -> Array:
    return np.where(edges.weight < 0, "lowers", "raises")


def selected_in(run: xr.Dataset) -> Array:
    chosen = run.edge_selected.values == 1 if "edge_selected" in run else run.edge_probability.values > 0.5
    return chosen & (run.source.values[:, None] != run.target.values)


def scored(run: xr.Dataset) -> Array:
    """The pairs that scores count: distinct nodes, both seen, whose truth is known."""
    counted = (run.source.values[:, None] != run.target.values) & run.true_adjacency.notnull().values
    if "observation" not in run or not run.observation.count():
        return counted
    seen = run.node.values[run.observation.notnull().any(set(run.observation.dims) - {"node"}).values]
    return counted & np.outer(*(run.indexes[end].isin(seen) for end in ("source", "target")))


def false_share(every: Array, cuts: Array) -> Array:
    """The expected share of false edges among `every` probability at or above each cut."""
    ranked = np.sort(every)[::-1]
    count = np.searchsorted(-ranked, -cuts, "right")
    return np.cumsum(1 - ranked)[count - 1] / count
