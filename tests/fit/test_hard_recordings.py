"""Recordings that strain the arithmetic. Their states must be finite, and near the samples."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import gkfa
import gkfa_ingest

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def waves(rng, rows, nodes):
    time = np.linspace(0, 1, rows)[:, None, None]
    return np.sin(2 * np.pi * (rng.uniform(0.5, 6, (nodes, 3)) * time + rng.random((nodes, 3)))).sum(-1)


def passed_on(signal, rng, nodes):
    """A chain of first-order stages, as of heat through soil."""
    chain = [signal]
    for keep in rng.uniform(0.7, 0.98, nodes - 1):
        chain.append(lfilter([0, 1 - keep], [1, -keep], chain[-1] - signal[0]) + signal[0])
    return np.transpose(chain)


def smooth(rng, rows, nodes):
    noise = rng.normal(0, 10 ** rng.uniform(-6, -3), (rows, nodes))
    return passed_on(waves(rng, rows, 1)[:, 0], rng, nodes) + noise


def noise_free(rng, rows, nodes):
    return waves(rng, rows, nodes)


def on_off(rng, rows, nodes):
    switches = np.cumsum(rng.random((rows, nodes)) < rng.uniform(0.02, 0.1, nodes), 0) % 2.0
    switches[:, 1] = np.roll(switches[:, 0], 2)
    return switches


def stepped(rng, rows, nodes):
    setting = rng.uniform(0, 100, rows)[np.cumsum(rng.random(rows) < 10 / rows)]
    return passed_on(setting, rng, nodes).round(rng.integers(3))


def collinear(rng, rows, nodes):
    walks = np.cumsum(rng.normal(size=(rows, 2)), 0)
    return walks @ rng.normal(size=(2, nodes)) + rng.normal(0, 10 ** rng.uniform(-6, -3), (rows, nodes))


def growing(rng, rows, nodes):
    orders = np.linspace(0, 1, rows)[:, None] * rng.uniform(3, 9, nodes) + 0.1 * waves(rng, rows, nodes)
    return 10 ** (orders + rng.normal(0, 0.01, (rows, nodes)))


def unaligned(rng, rows, nodes):
    values = passed_on(lfilter([1], [1, -0.95], rng.normal(size=rows // 2)), rng, nodes)
    times = 10 * np.arange(len(values))[:, None] + rng.uniform(0, 10 ** rng.uniform(-1, 1), values.shape)
    columns = [pd.Series(values[:, node], times[:, node]) for node in range(nodes)]
    return pd.concat(columns, axis=1, sort=True).rename_axis("time")


def dropping_out(rng, rows, nodes):
    values = smooth(rng, rows, nodes)
    for start in rng.integers(rows, size=3):
        values[start : start + rows // 6, rng.random(nodes) < 0.6] = np.nan
    return values


def at_mixed_rates(rng, rows, nodes):
    values = smooth(rng, rows, nodes)
    values[np.arange(rows) % rng.choice([5, 12]) > 0, 1:] = np.nan
    return values


KINDS = [smooth, noise_free, on_off, stepped, collinear, growing, unaligned, dropping_out, at_mixed_rates]


def assert_sound(result, share=0.5):
    """States miss their samples by at most this `share` of a node's spread, and stay about their range."""
    samples, over = result.observation, ["episode", "time"]
    low, high = samples.min(over), samples.max(over)
    for name in ("state", "smoothed_state"):
        assert (np.isfinite(result[name] + result[f"{name}_std"]) == result.sample_time.notnull()).all()
        assert (np.sqrt(((result[name] - samples) ** 2).mean(over)) <= share * samples.std(over)).all()
        assert (abs(result[name] - (low + high) / 2).max(over) <= 2 * (high - low)).all()
    assert ((result.edge_probability >= 0) & (result.edge_probability <= 1)).all()
    assert "fault in gkfa" not in result.advice
    assert np.isfinite(gkfa.forecast(result, None, 30).forecast_quantile).all()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 12))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_states_are_finite_and_near_the_samples(kind, seed):
    rng = np.random.default_rng(seed)
    assert_sound(gkfa.fit(kind(rng, int(rng.integers(200, 500)), int(rng.integers(3, 6))), seed=seed))


@pytest.mark.parametrize("seed", range(3))
def test_sensors_that_report_a_moment_apart_have_the_step_of_each_one(seed):
    result = gkfa.fit(gkfa_ingest.read(Path(__file__).parent / "cases" / "unaligned_jitter.csv"), seed=seed)
    assert_sound(result)
    assert np.diff(gkfa.forecast(result, None, 2).time).item() == pytest.approx(10, abs=0.1)
    called = result.edge_probability.to_series().loc[lambda probability: probability > 0.9]
    assert set(called.index) == {("a", "b"), ("b", "c")}


@pytest.mark.parametrize(
    "name",
    [
        "tclab_1",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("platoon_1", "platoon_2", "soil", "pendulum")
        ),
    ],
)
def test_smooth_measured_recordings(data, name):
    assert_sound(gkfa.fit(gkfa_ingest.read(data / "measured" / f"{name}.tsv")))


def test_equations_that_explode_are_stopped_in_a_gap_and_samples_take_over_again(linear, linear_fit):
    model = gkfa.Model.load(linear_fit)
    draws = model.posterior.draws
    # With its sign turned, each node's decay is growth.
    model = replace(model, posterior=replace(model.posterior, draws=draws._replace(rate=-draws.rate)))
    table, truth = linear(1, 260)
    table.iloc[20:250] = np.nan
    estimator = gkfa.Estimator(model, forgetting=1)
    state, std = np.array([estimator.step(row) for row in table.to_numpy()]).swapaxes(0, 1)
    assert (abs(state) < 20 * truth.std(0)).all()
    assert (abs(state - truth)[249] < 3 * std[249]).all()
    assert (abs(state - truth)[250] < 1).all()
