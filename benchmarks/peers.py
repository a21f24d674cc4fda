"""`gkfa.fit` beside other tools, on the same recordings, in one run.

    python benchmarks/peers.py [--data DIR] [--trees N] [--method NAME] [SUITE ...]

It needs `uv sync --group peers`. Every tool gets the same episodes and one thread. The trees, the ridge
VAR and PCMCI+ are those that a study runs. SINDy is shown at the setting with its best `aupr` on that suite:
a choice that uses the truth, in its favour.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from accuracy import DATA, LARGE, SMALL, SUITES
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

import gkfa
from gkfa.arrays import Array
from gkfa.data import clock
from gkfa.scoring import graph_scores
from gkfa_flows.pipeline import peers
from gkfa_flows.study import keys

Method = Callable[[xr.Dataset], Array]  # to a score for each (source, target)
USUAL = [*SMALL, *LARGE, "dream4-10", "dream4-100", "dream3", "genes-10", "hill"]
MOST_RECORDINGS = 10  # of a suite
THRESHOLDS = (0.02, 0.05, 0.1, 0.2)  # of SINDy, whose default is 0.1
MOST_IN_PRODUCTS = 40  # nodes. At 100, SINDy's default has 5,151 terms for each


def standardised(recording: xr.Dataset) -> tuple[list[Array], list[Array]]:
    """Episodes (time, node) and their times in usual steps. A gap takes the last value before it."""
    episodes, times = peers.episodes_of(recording)
    step = clock.usual_step(np.concatenate([np.diff(each) for each in times]))
    return peers.filled(peers.standardised(episodes)), [(each - each[0]) / step for each in times]


def transitions(episodes: list[Array]) -> tuple[Array, Array]:
    """Each sample (row, node), and the next one of its episode."""
    return np.concatenate([each[:-1] for each in episodes]), np.concatenate([each[1:] for each in episodes])


def with_ties_broken(weights: Array, before: Array, after: Array) -> Array:
    """Pairs that a sparse method drops are ranked by their lagged correlation."""
    return abs(weights) + 1e-9 * abs(before.T @ np.nan_to_num(after)) / len(before)


def trees(recording: xr.Dataset, count: int = 1000) -> Array:
    return as_in_a_study(recording, "trees", tree_count=count)


def as_in_a_study(recording: xr.Dataset, method: str, **given: int) -> Array:
    return peers.estimate(method, recording, keys.FIT | keys.PEER | given, seed=0).edge_probability.values


def var_lasso(recording: xr.Dataset) -> Array:
    """A first-order autoregression, each target's penalty chosen by cross-validation."""
    past, after = peers.rows(peers.standardised(peers.on_a_grid(*peers.episodes_of(recording))), 1)
    before, weights = past[:, 0], np.zeros((after.shape[1],) * 2)
    for target, wanted in enumerate(after.T):
        if (seen := np.isfinite(wanted)).sum() >= peers.FOLDS:
            weights[:, target] = LassoCV(cv=peers.FOLDS).fit(before[seen], wanted[seen]).coef_
    return with_ties_broken(weights, before, after)


def sindy(recording: xr.Dataset, degree: int, threshold: float) -> Array:
    """Sparse regression of forward differences on powers of each node, which suits coarse, noisy samples."""
    import pysindy

    episodes, times = standardised(recording)
    before, after = transitions(episodes)
    slopes = (after - before) / np.concatenate([np.diff(each) for each in times])[:, None]
    library = pysindy.PolynomialLibrary(degree, include_interaction=False)
    model = pysindy.SINDy(pysindy.STLSQ(threshold, alpha=1.0), library).fit(before, t=1, x_dot=slopes)
    return with_ties_broken(sindy_weights(model), before, after)


def default_sindy(recording: xr.Dataset, threshold: float) -> Array:
    """PySINDy's defaults but for the threshold: central differences, and all products of two nodes."""
    import pysindy

    episodes, times = standardised(recording)
    long = [at for at, each in enumerate(times) if len(each) > 2]  # a central difference takes three
    model = pysindy.SINDy(pysindy.STLSQ(threshold))
    model.fit([episodes[at] for at in long], t=[times[at] for at in long])
    return with_ties_broken(sindy_weights(model), *transitions(episodes))


def sindy_weights(model: Any) -> Array:
    """For each pair, the norm of the weights of the target's terms that hold the source."""
    return np.sqrt((model.feature_library.powers_ > 0).T @ model.coefficients().T ** 2)


def methods(count: int, nodes: int) -> dict[str, list[Method]]:
    settings = [partial(sindy, degree=degree, threshold=each) for degree in (1, 2) for each in THRESHOLDS]
    defaults = [partial(default_sindy, threshold=each) for each in THRESHOLDS if nodes <= MOST_IN_PRODUCTS]
    return {
        "gkfa": [lambda recording: gkfa.fit(recording, workers=1).edge_probability.values],
        "trees": [partial(trees, count=count)],
        "VAR lasso": [var_lasso],
        "ridge VAR": [partial(as_in_a_study, method="ridge_var")],
        "PCMCI+": [partial(as_in_a_study, method="pcmci_plus")],
        "SINDy": [*settings, *defaults],
    }


def mean_scores(method: Method, cases: list[tuple[xr.Dataset, xr.Dataset]]) -> pd.Series:
    start = time.perf_counter()
    scores = [graph_scores(method(recording), truth.true_adjacency.values) for recording, truth in cases]
    return pd.DataFrame(scores).assign(seconds=(time.perf_counter() - start) / len(cases)).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", default=USUAL, help=", ".join(USUAL))
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--trees", type=int, default=1000, help="for each gene")
    parser.add_argument("--method", action="append", choices=methods(0, 0), help="only this; may be repeated")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # SINDy warns whenever a threshold leaves a target with no term
    print("| Data | Method | AUROC | `aupr` | Seconds a network |\n|---|---|---|---|---|")
    for suite in arguments.suites:
        cases = list(islice(SUITES[suite](arguments.data), MOST_RECORDINGS))
        for name, settings in methods(arguments.trees, cases[0][0].sizes["node"]).items():
            if arguments.method and name not in arguments.method:
                continue
            with threadpool_limits(1):
                best = max((mean_scores(method, cases) for method in settings), key=lambda row: row.aupr)
            print(
                f"| {suite} | {name} | {best.auroc:.3f} | {best.aupr:.3f} | {best.seconds:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
