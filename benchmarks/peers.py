"""`gkfa.fit` beside other tools, on the same recordings, in one run.

    python benchmarks/peers.py [--data DIR] [--trees N] [SUITE ...]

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

import numpy as np
import pandas as pd
import xarray as xr
from accuracy import DATA, LARGE, SMALL, SUITES
from sklearn.linear_model import LassoCV
from threadpoolctl import threadpool_limits

import gkfa
from gkfa.arrays import Array
from gkfa.scoring import graph_scores
from gkfa_flows.pipeline import peers
from gkfa_flows.study import keys

Method = Callable[[xr.Dataset], Array]  # to a score for each (source, target)
USUAL = [*SMALL, *LARGE, "dream4-10", "dream4-100", "dream3", "genes-10", "hill"]
MOST_RECORDINGS = 10  # of a suite


def standardised(recording: xr.Dataset) -> Array:
    values = recording.observation.values
    return (values - values.mean((0, 1))) / values.std((0, 1))


def transitions(values: Array) -> tuple[Array, Array]:
    """Each sample (row, node), and the next one of its episode."""
    return values[:, :-1].reshape(-1, values.shape[2]), values[:, 1:].reshape(-1, values.shape[2])


def trees(recording: xr.Dataset, count: int = 1000) -> Array:
    """With one lag, as dynGENIE3 has it."""
    return peers.trees(list(recording.observation.values), 1, count).strength


def as_in_a_study(recording: xr.Dataset, method: str) -> Array:
    return peers.estimate(method, recording, keys.FIT | keys.PEER, seed=0).edge_probability.values


def var_lasso(recording: xr.Dataset) -> Array:
    """A first-order autoregression, each target's penalty chosen by cross-validation."""
    before, after = transitions(standardised(recording))
    weights = np.array([LassoCV(cv=5).fit(before, target).coef_ for target in after.T]).T
    # Pairs that the lasso drops are ranked by their lagged correlation.
    return abs(weights) + 1e-9 * abs(before.T @ after) / len(before)


def sindy(recording: xr.Dataset, degree: int, threshold: float) -> Array:
    """Sparse regression of forward differences on powers of each node; a pair scores its weights' norm."""
    import pysindy

    before, after = transitions(standardised(recording))
    library = pysindy.PolynomialLibrary(degree, include_interaction=False)
    model = pysindy.SINDy(pysindy.STLSQ(threshold, alpha=1.0), library).fit(before, t=1, x_dot=after - before)
    weights = np.sqrt((library.powers_ > 0).T @ model.coefficients().T ** 2)
    return weights + 1e-9 * abs(before.T @ after) / len(before)


def methods(count: int) -> dict[str, list[Method]]:
    return {
        "gkfa": [lambda recording: gkfa.fit(recording, workers=1).edge_probability.values],
        "trees": [partial(trees, count=count)],
        "VAR lasso": [var_lasso],
        "ridge VAR": [partial(as_in_a_study, method="ridge_var")],
        "PCMCI+": [partial(as_in_a_study, method="pcmci_plus")],
        "SINDy": [partial(sindy, degree=d, threshold=t) for d in (1, 2) for t in (0.02, 0.05, 0.1, 0.2)],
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
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # SINDy warns whenever a threshold leaves a target with no term
    print("| Data | Method | AUROC | `aupr` | Seconds a network |\n|---|---|---|---|---|")
    for suite in arguments.suites:
        cases = list(islice(SUITES[suite](arguments.data), MOST_RECORDINGS))
        for name, settings in methods(arguments.trees).items():
            with threadpool_limits(1):
                best = max((mean_scores(method, cases) for method in settings), key=lambda row: row.aupr)
            print(
                f"| {suite} | {name} | {best.auroc:.3f} | {best.aupr:.3f} | {best.seconds:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
