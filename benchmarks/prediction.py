"""Score streams, forecasts, what-if predictions and suggested experiments.

    python benchmarks/prediction.py [--data DIR] [SUITE ...]

Each suite prints rows of the tables in docs/accuracy.md.
"""

from collections.abc import Callable
from pathlib import Path

import gene_networks
import numpy as np
import pandas as pd
import xarray as xr
from accuracy import measure, run_suites, summarise, truth_of

import gkfa
import gkfa_ingest
from gkfa.arrays import Array, wrap
from gkfa.data.recording import as_recording
from gkfa.scoring import graph_scores
from gkfa.systems import simulate

AHEAD = 20
KNOWN = 100  # samples of a platoon, before each forecast
PLATOONS = {
    "ngsim/i80_platoon.csv": 50,
    "openacc/dynamic_part4.csv": 100,
}  # and the steps that a leader is given


def show(name: str, rows: list[dict[str, float]]) -> None:
    print(
        f"{name:22}",
        "  ".join(f"{key} {value:.3f}" for key, value in pd.DataFrame(rows).mean().items()),
        flush=True,
    )


def rms(errors: Array) -> float:
    return float(np.sqrt(np.nanmean(np.square(errors))))


def streamed(recording: xr.Dataset, states: Array, graph: Array) -> dict[str, float]:
    """Fit six of ten episodes and stream the other four, beside one fit of all ten."""
    first, whole = gkfa.fit(recording.isel(episode=slice(6))), gkfa.fit(recording)
    stream = gkfa.track(first, recording.isel(episode=slice(6, None)))
    found = {"error_ratio": rms(stream.state.values - states[6:]) / rms(whole.state.values[6:] - states[6:])}
    results = {"aupr_six": first, "aupr_stream": stream, "aupr_ten": whole}
    return found | {
        name: graph_scores(each.edge_probability.values, graph)["aupr"] for name, each in results.items()
    }


def streams(data: Path) -> None:
    drawn = (gene_networks.simulate(seed, genes=30, episodes=10) for seed in range(1000, 1003))
    show(
        "stream genes", [streamed(as_recording(measured), levels, graph) for measured, levels, graph in drawn]
    )
    cars = (simulate("car_following", seed, episodes=10, steps=25) for seed in range(3))
    show(
        "stream cars",
        [
            streamed(each.recording, each.truth.true_state.values, each.truth.true_adjacency.values)
            for each in cars
        ],
    )


def regression(train: Array, start: Array, lags: int, alone: bool) -> Array:
    """Forecasts (episode, AHEAD, node) of a ridge VAR, or of each node alone, tuned on held-out steps."""
    nodes, centre, scale = train.shape[2], train.mean((0, 1)), train.std((0, 1))
    train, path = (train - centre) / scale, list(((start - centre) / scale).swapaxes(0, 1))
    x = np.concatenate([train[:, lags - lag : -lag] for lag in range(1, lags + 1)], -1).reshape(
        -1, lags * nodes
    )
    y = train[:, lags:].reshape(-1, nodes)

    def solve(rows: slice, ridge: float) -> Array:
        gram, moment = x[rows].T @ x[rows] + ridge * np.eye(lags * nodes), x[rows].T @ y[rows]
        own = np.tile(np.eye(nodes), (lags, 1))
        return np.linalg.solve(gram * (own @ own.T), moment * own) if alone else np.linalg.solve(gram, moment)

    cut = 3 * len(x) // 4
    weights = solve(
        slice(None),
        min(np.geomspace(1e-3, 1e3, 13), key=lambda ridge: rms(y[cut:] - x[cut:] @ solve(slice(cut), ridge))),
    )
    for _ in range(AHEAD):
        path.append(np.concatenate(path[: -lags - 1 : -1], -1) @ weights)
    return np.stack(path[-AHEAD:], 1) * scale + centre


def forecast_scores(train: xr.Dataset, test: xr.Dataset, known: int) -> dict[str, float]:
    """Errors after the first `known` samples of each test episode, over those of three baselines."""
    result = gkfa.fit(train)
    found = gkfa.forecast(result, test.isel(time=slice(known)), AHEAD)
    fitted, seen = train.observation.values, test.observation.values
    start, later, angles = seen[:, :known], seen[:, known : known + AHEAD], result.kind == "oscillators"

    def miss(prediction: Array) -> Array:
        return wrap(later - prediction) if angles else later - prediction

    def of_angles(lags: int, alone: bool) -> Array:
        both = regression(*(np.concatenate([np.cos(x), np.sin(x)], -1) for x in (fitted, start)), lags, alone)
        return np.arctan2(*np.split(both, 2, -1)[::-1])

    def best(alone: bool) -> float:
        orders = [lags for lags in (1, 2, 5, 10) if lags <= known]
        return min(
            rms(miss(of_angles(lags, alone) if angles else regression(fitted, start, lags, alone)))
            for lags in orders
        )

    error, (low, high) = (
        miss(found.forecast.values),
        found.sample_quantile.sel(quantile=[0.025, 0.975]).values - found.forecast.values,
    )
    return {
        "coverage": np.mean((low <= error) & (error <= high)),
        "over_last_value": rms(error) / rms(miss(start[:, -1:])),
        "over_alone": rms(error) / best(True),
        "over_var": rms(error) / best(False),
    }


def platoon(data: Path, file: str, length: int) -> tuple[xr.Dataset, xr.Dataset]:
    """The first 60% of a platoon's drive, and the rest as overlapping windows."""
    recording = gkfa_ingest.read(data / file)
    speeds = recording.observation[0].dropna("time")
    cut, step = int(0.6 * len(speeds)), float(np.median(np.diff(speeds.time)))
    windows = np.array(
        [
            speeds.values[at : at + length]
            for at in np.linspace(cut - KNOWN, len(speeds) - length, 20).astype(int)
        ]
    )

    def labelled(values: Array) -> xr.Dataset:
        coords = {"time": step * np.arange(values.shape[1]), "node": speeds.node.values}
        return as_recording(
            xr.DataArray(values, coords, ("episode", "time", "node"), attrs={"kind": "traffic"})
        )

    return labelled(speeds.values[None, :cut]), labelled(windows)


def forecasts(data: Path) -> None:
    def split(recording: xr.Dataset, count: int, known: int) -> dict[str, float]:
        return forecast_scores(
            recording.isel(episode=slice(count)), recording.isel(episode=slice(count, None)), known
        )

    show("forecast hill", [split(simulate("hill", seed, episodes=50).recording, 40, 5) for seed in range(2)])
    drawn = (gene_networks.simulate(seed, 20, 20, 41, 25.0, 16)[0] for seed in range(1000, 1003))
    show("forecast genes", [split(as_recording(measured), 12, 8) for measured in drawn])
    show(
        "forecast kuramoto",
        [
            split(simulate("kuramoto", seed, nodes=10, seen=1.0, episodes=30).recording, 20, 10)
            for seed in range(2)
        ],
    )
    for file in PLATOONS:
        show(f"forecast {Path(file).parent}", [forecast_scores(*platoon(data, file, KNOWN + AHEAD), KNOWN)])


def leaders(data: Path) -> None:
    """Given the leader's next seconds, beside each follower repeating it after its best constant delay."""
    for file, steps in PLATOONS.items():
        train, test = platoon(data, file, KNOWN + steps)
        result, fitted, seen = gkfa.fit(train), train.observation.values[0], test.observation.values
        leader = int(result.edge_probability.sum("source").argmin("target"))
        found = gkfa.forecast(
            result, test.isel(time=slice(KNOWN)), steps, {result.node.values[leader]: seen[:, KNOWN:, leader]}
        )
        errors = []
        for node in (node for node in range(seen.shape[2]) if node != leader):
            delay = min(
                range(KNOWN + 1), key=lambda lag: rms(fitted[:, node] - _delayed(fitted[:, leader], lag))
            )
            repeated = _delayed(seen[..., leader], delay)[:, KNOWN:]
            errors.append(seen[:, KNOWN:, node] - [found.forecast.values[..., node], repeated])
        ours, delayed = np.swapaxes(errors, 0, 1)
        show(f"leader {Path(file).parent}", [{"rmse": rms(ours), "constant_delay": rms(delayed)}])


def _delayed(speeds: Array, lag: int) -> Array:
    return speeds[..., np.maximum(np.arange(speeds.shape[-1]) - lag, 0)]


def evidence(data: Path) -> None:
    """DREAM4's graphs from its wild type, knockouts and knockdowns, with the time series and without."""
    for size, timed in ((10, True), (10, False), (100, True), (100, False)):
        rows = []
        for network in range(1, 6):
            recording, gold = gkfa_ingest.dream4(size, network, data)
            steady = gkfa_ingest.dream4_steady(size, network, data, ["wildtype", "knockouts", "knockdowns"])
            rows.append(measure(recording if timed else None, truth_of(gold), steady=steady))
        print(f"{size} genes, {'both' if timed else 'resting alone':14} {summarise(rows)}", flush=True)


def knockouts(data: Path) -> None:
    """From the time series alone, the levels of the other nine genes in each knockout."""
    rows = []
    for network in range(1, 6):
        model = gkfa.Model.load(gkfa.fit(gkfa_ingest.dream4(10, network, data)[0]))
        table = gkfa_ingest.dream4_steady(10, network, data, ["wildtype", "knockouts"])
        wild, *levels = table[model.nodes].to_numpy(float)
        for gene, (text, level) in enumerate(zip(table.intervention.iloc[1:], levels, strict=True)):
            found = gkfa.steady_state(model, text)
            rows.append(
                np.delete([level - found.level.values, level - wild, found.sample_std.values], gene, 1)
            )
    error, change, spread = np.concatenate(rows, 1)
    show(
        "knockouts",
        [
            {
                "rmse": rms(error),
                "over_no_change": rms(error) / rms(change),
                "coverage": np.mean(abs(error) < 1.96 * spread),
            }
        ],
    )


def choices(data: Path) -> None:
    """DREAM4's 100 genes: knockouts chosen five at a time by `suggest`, by the fit's hubs, and at random."""
    rows = []
    for network in range(1, 6):
        recording, gold = gkfa_ingest.dream4(100, network, data)
        table = gkfa_ingest.dream4_steady(100, network, data, ["knockouts"]).set_index("intervention")

        def fit(chosen: list[str]) -> xr.Dataset:
            return gkfa.fit(recording, steady=table.loc[chosen]) if chosen else gkfa.fit(recording)  # noqa: B023

        result = alone = fit([])
        chosen: list[str] = []
        while len(chosen) < 20:
            chosen += list(gkfa.suggest(result, 5, table.index.drop(chosen)).intervention.values)
            result = fit(chosen)
        hubs = list(table.index[np.argsort(-alone.edge_probability.sum("target").values)[:20]])
        results = {
            "none": alone,
            "suggested_20": result,
            "hubs_20": fit(hubs),
            "random_40": fit(list(np.random.default_rng(network).permutation(table.index)[:40])),
        }
        rows.append(
            {
                name: graph_scores(each.edge_probability.values, gold.values)["aupr"]
                for name, each in results.items()
            }
        )
        show(f"choices, network {network}", rows[-1:])
    show("choices", rows)


SUITES: dict[str, Callable[[Path], None]] = {
    each.__name__: each for each in (streams, forecasts, leaders, evidence, knockouts, choices)
}


if __name__ == "__main__":
    run_suites(SUITES, __doc__)
