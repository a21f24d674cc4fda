"""A folder's consensus network, with each of its recordings behind it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gkfa.words import plural
from gkfa_flows.report import verdict
from gkfa_flows.report.network import LEAST, MOST_EDGES, Network, laid_out, signs
from gkfa_flows.report.page import Explorer, View
from gkfa_flows.report.views import fitted_model, view_of
from gkfa_store import consensus
from gkfa_store.export import STATES
from gkfa_store.group import FINISHED
from gkfa_store.pooling import EDGE_VARIABLES
from gkfa_store.reading import read_run

MOST_EXPLAINED = 30  # recordings; each takes about half a second with its evidence
MOST_WITH_STATES = 200
_OF_STATES = (*STATES, "sample_time", "outlier", "background", "misfit", "derived")
_GRAPH = (*EDGE_VARIABLES, "link_probability", "edge_lag", "true_adjacency", "identified", "decoy_share")


def explorer_of(experiment: xr.Dataset, labels: dict[str, Any]) -> Explorer:
    """`labels` choose the method and the setting. A recording is shown by its first finished seed."""
    finished = experiment.status.sel(labels).transpose("recording", "seed").values == FINISHED
    seeds = {
        recording: experiment.seed.values[done.argmax()].item()
        for recording, done in zip(experiment.recording.values.tolist(), finished, strict=True)
        if done.any()
    }
    network = _network(consensus(experiment, **labels))
    found = int(network.edges.selected.sum())
    text = (
        f"The consensus of {plural(len(seeds), 'recording')} has {plural(found, 'edge')} among "
        f"{plural(len(network.names), 'node')}. A pair's probability is its mean over the recordings "
        "that have both nodes, and so the expected share of them with the edge."
    )
    views, places = (
        [View(network, {}, "Consensus", text)],
        dict(zip(network.names, network.places, strict=True)),
    )
    explained = len(seeds) <= MOST_EXPLAINED
    states = _OF_STATES * (len(seeds) <= MOST_WITH_STATES)
    for recording, seed in seeds.items():
        run = read_run(
            experiment,
            labels | {"recording": recording, "seed": seed},
            None if explained else (*_GRAPH, *states),
        )
        view = view_of(run, fitted_model(run), 1 / len(seeds), places)
        views.append(replace(view, title=recording, verdict=" ".join(verdict.sentences(run, view.network))))
    caption = f"By {labels['method']}. Each recording is drawn on the consensus's layout."
    if not explained:
        caption += " For a recording's evidence and predictions, give it to `gkfa fit`, and report that."
    return Explorer("consensus", caption, views)


def _network(table: pd.DataFrame) -> Network:
    names = pd.Index(pd.unique(table[["source", "target"]].to_numpy().ravel())).sort_values()
    edges = table[table.probability >= LEAST].nlargest(MOST_EDGES, "probability").reset_index(drop=True)
    edges = edges.assign(
        source=names.get_indexer(edges.source),
        target=names.get_indexer(edges.target),
        selected=edges.probability > 0.5,
        look=signs(edges),
    )
    network = Network(names.tolist(), np.zeros((0, 2)), edges)
    network.places = laid_out(network)
    return network
