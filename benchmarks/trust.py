"""Score how far `gkfa.fit` can be trusted: on measured recordings, planted edges and simulated troubles.

    uv run --group peers benchmarks/trust.py [--data DIR] [SUITE ...]

Each suite prints rows of the tables in docs/accuracy.md.
"""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import xarray as xr
from accuracy import SMALL, measured, run_suites

import gkfa
from gkfa.arrays import Array
from gkfa.scoring import graph_scores
from gkfa.systems import simulate
from gkfa.systems.troubles import TROUBLES

SURE = 0.9
STRETCH = 0.7  # of a real series, that a planted node gets
NODES, LINKS, WEIGHT, LONGEST_LAG = 10, 6, 0.5, 3  # of a planted network; weights are in standard deviations


def report(name: str, fits: Iterable[tuple[xr.Dataset, Array]], more: str = "") -> None:
    """Mean average precision, and edges above 0.9 pooled over all fits."""
    precision, identified, counts = [], [], np.zeros(3, int)
    for result, graph in fits:
        probability = result.edge_probability.values
        precision.append(graph_scores(probability, graph)["aupr"])
        identified.append(int(result.identified))
        sure, true = probability > SURE, (np.nan_to_num(graph) != 0) & ~np.eye(len(graph), dtype=bool)
        counts += (sure & true).sum(), sure.sum(), true.sum()
    print(
        f"{name:14} aupr {np.mean(precision):.3f}  true and sure {counts[0]}, sure {counts[1]}, "
        f"true {counts[2]}  identified {sum(identified)} of {len(identified)}  {more}",
        flush=True,
    )


def read(data: Path, name: str) -> tuple[xr.Dataset, Array]:
    recording, truth = next(measured(data, name))
    return recording, truth.true_adjacency.values


def laboratory(data: Path) -> None:
    """Five seeds each, with the most that they move any probability."""
    for name in SMALL:
        recording, gold = read(data, name)
        results = [gkfa.fit(recording, seed=seed) for seed in range(5)]
        moved = np.ptp([each.edge_probability.values for each in results], axis=0).max()
        report(name, [(each, gold) for each in results], f"seeds move {moved:.2f}  {results[0].kind}")


def troubles(data: Path) -> None:
    for name, settings in TROUBLES.items():
        drawn = (simulate("saturating", seed, **settings) for seed in range(1000, 1003))
        report(name, ((gkfa.fit(each.recording), each.truth.true_adjacency.values) for each in drawn))


def plant(series: list[Array], rng: np.random.Generator) -> tuple[Array, Array]:
    """Each node is a real series from its own stretch of time, plus what its sources pass on.

    Stretches wrap round, and start further apart than the longest delay that a fit looks for. Otherwise one
    flood, seen twice, would be a true echo.
    """
    rows = len(series[0])
    chosen = [series[index] for index in np.resize(rng.permutation(len(series)), NODES)]
    starts = rng.permutation(NODES) * rows // NODES + rng.integers(rows)
    values = np.array([np.roll(*each)[: int(STRETCH * rows)] for each in zip(chosen, starts, strict=True)]).T
    values, graph = (values - values.mean(0)) / values.std(0), np.zeros((NODES, NODES))
    pairs = np.transpose(np.triu_indices(NODES, 1))
    for source, target in pairs[np.sort(rng.choice(len(pairs), LINKS, replace=False))]:
        lag, graph[source, target] = rng.integers(1, LONGEST_LAG + 1), WEIGHT * rng.choice([-1, 1])
        values[lag:, target] += graph[source, target] * values[:-lag, source]
    return values[LONGEST_LAG:], graph


def real_series(data: Path) -> dict[str, list[Array]]:
    from statsmodels.datasets import macrodata
    from vega_datasets import local_data

    weather = local_data.seattle_weather().select_dtypes("number")
    economy = macrodata.load_pandas().data.drop(columns=["year", "quarter"])
    return {
        "danube": list(read(data, "danube")[0].observation.values[0].T),
        "weather": list(weather.to_numpy().T),
        "economy": list(economy.diff().dropna().to_numpy().T),
    }


def planted(data: Path) -> None:
    for name, series in real_series(data).items():
        drawn = (plant(series, np.random.default_rng(seed)) for seed in range(1000, 1004))
        report(f"planted {name}", ((gkfa.fit(values), graph) for values, graph in drawn))


SUITES: dict[str, Callable[[Path], None]] = {each.__name__: each for each in (laboratory, troubles, planted)}


if __name__ == "__main__":
    run_suites(SUITES, __doc__)
