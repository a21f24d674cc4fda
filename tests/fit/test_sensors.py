"""Fits, streams and forecasts of readings that are no plain levels. In truth a drives b, and b drives c."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gkfa
from gkfa.arrays import wrap

CHAIN = {("a", "b"), ("b", "c")}
CASES = {
    "growing_season_monthly": ("abcd", "growth", "growth"),
    "totals_daily": ("abcd", "total", "reset every 24 steps"),
    "smoothed_centred5": ("abcd", "moving mean", "smoothing"),
    "angle_heading": ("b", "angle", "360 to a turn"),
    "angle_phases_degrees": ("abcd", "angle", "360 to a turn"),
}


def read(name):
    return pd.read_csv(Path(__file__).parent / "cases" / f"{name}.csv", index_col=0)


@cache
def fitted(name, model="auto"):
    return gkfa.fit(read(name), model=model)


def edges(result, least=0.5):
    probability = result.edge_probability.to_series()
    return set(probability.index[probability > least])


def chain(seed, rows=400):
    x = np.random.default_rng(seed).normal(size=(rows, 3))
    for row in range(1, rows):
        x[row] += 0.5 * x[row - 1] + 0.6 * np.r_[0, x[row - 1, :2]]
    return pd.DataFrame(x, columns=list("abc"))


def mixed(x):
    return x.assign(a=20 * x.a % 360, b=(100 + 10 * x.b).cumsum(), c=x.c.rolling(4, min_periods=1).mean())


@pytest.mark.parametrize("name", CASES)
def test_a_law_leaves_the_true_edges_and_is_named(name):
    result, (nodes, law, words) = fitted(name), CASES[name]
    assert edges(result) == CHAIN and words in result.advice and not result.outlier.any()
    assert json.loads(result.settings)["sensors"] == dict.fromkeys(nodes, law)
    step = abs(result.observation.diff("time")).median("time")
    for states in (result.state, result.smoothed_state):
        assert (abs(states - result.observation).median("time") < 0.5 * step).all()


VARIANTS = {
    "a total that never resets": lambda x: (100 + 10 * x).cumsum(),
    "a counter on one node": lambda x: x.assign(b=(100 + 10 * x.b).round().cumsum() % 10000),
    "totals that are reset by hand": lambda x: (100 + 10 * x).groupby((x.a > 2).cumsum().to_numpy()).cumsum(),
    "trailing means of 3": lambda x: x.rolling(3).mean().round(3),
    "trailing means of 10": lambda x: x.rolling(10).mean().round(3),
    "a rotation": lambda x: x.assign(b=(30 + 5 * x.b).cumsum() % 360),
    "three laws": mixed,
    "three laws, with gaps": lambda x: mixed(x).mask(np.random.default_rng(0).random(x.shape) < 0.04),
    "three laws, in episodes": lambda x: [mixed(x[k : k + 100]).to_numpy() for k in range(0, 400, 100)],
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", VARIANTS)
def test_other_recordings_of_these_kinds_leave_the_true_edges(variant, seed):
    result = gkfa.fit(VARIANTS[variant](chain(seed)), model="generic")
    assert edges(result.assign_coords(source=list("abc"), target=list("abc")), 0.8) == CHAIN


@pytest.mark.parametrize("seed", range(2))
def test_growth_on_one_node_gives_the_answer_of_its_logarithm(seed):
    x = chain(seed)
    logarithm = 0.008 * x.index + 0.05 * x.b
    result, plain = (gkfa.fit(x.assign(b=b), model="generic") for b in (np.exp(logarithm), logarithm))
    assert json.loads(result.settings)["sensors"] == {"b": "growth"} and ("a", "b") in edges(result, 0.9)
    assert_allclose(result.edge_probability, plain.edge_probability, atol=0.25)
    assert_allclose(result.state.sel(node="b"), np.exp(plain.state.sel(node="b")), rtol=0.02)
    # At the geometric mean, a unit of the logarithm is that mean.
    effects = [float(each.edge_effect.sel(source="a", target="b")) for each in (result, plain)]
    assert effects[0] == pytest.approx(effects[1] * np.exp(logarithm.mean()), rel=0.1)


@pytest.mark.parametrize(("turn", "cut"), [(360, 0), (360, -180), (400, 0), (1, 0)])
def test_phases_give_the_same_answer_in_any_unit(turn, cut):
    radians, unit = fitted("angle_phases_degrees.clean"), turn / (2 * np.pi)
    result = gkfa.fit((read("angle_phases_degrees.clean") * unit - cut) % turn + cut)
    assert result.kind == "oscillators" and edges(result) == CHAIN
    assert cut <= result.state.min() and result.state.max() <= cut + turn
    assert abs(wrap(result.state / unit - radians.state)).max() < 0.02
    assert_allclose(result.edge_effect, radians.edge_effect, atol=0.01)
    assert_allclose(result.process_std / unit, radians.process_std, rtol=0.1)
    assert_allclose(result.mse_bound.sum() / unit**2, radians.mse_bound.sum(), rtol=0.5)
    ahead, plain = gkfa.forecast(result, None, 3, f"a={unit}"), gkfa.forecast(radians, None, 3, "a=1")
    assert abs(wrap(ahead.forecast / unit - plain.forecast)).max() < 0.05


def test_effects_held_levels_and_resting_levels_are_in_the_users_units():
    x = chain(0, 800)
    result, plain = gkfa.fit(mixed(x), model="generic"), gkfa.fit(x, model="generic")
    for source, target, factor in (("a", "b", 10 / 20), ("b", "c", 1 / 10)):
        effects = [each.edge_effect.sel(source=source, target=target) for each in (result, plain)]
        assert effects[0] == pytest.approx(factor * float(effects[1]), rel=0.15)
    # 340 degrees is a = -1, for which b rests at -1.2 and c at -1.44.
    assert (abs(gkfa.steady_state(result, "a=340").level - [340, 88, -1.44]) < [1e-6, 3, 0.5]).all()
    ahead = gkfa.forecast(result, None, 30, "b=120").forecast[0]
    assert_allclose(ahead.sel(node="b"), mixed(x).b.iloc[-1] + 120 * np.arange(1, 31))
    assert ahead.sel(node="c")[-1] == pytest.approx(2.4, abs=0.5)


def test_a_recorded_intervention_is_read_by_the_law():
    x = chain(0)
    table = x.assign(a=20 * x.a % 360, intervention="")
    table.loc[200:210, ["a", "intervention"]] = 350, "a=350"
    result = gkfa.fit(table, model="generic")
    assert edges(result, 0.8) == CHAIN
    assert_allclose(result.state.sel(node="a")[0, 200:211], 350)


@pytest.mark.parametrize("name", ["growing_season_monthly", "totals_daily", "smoothed_centred5"])
def test_a_forecast_holds_what_came_next(name):
    table = read(name)
    ahead = gkfa.forecast(fitted(name), table[:160], 16).isel(episode=0)
    low, high = ahead.sample_quantile.sel(quantile=[0.025, 0.975]).values
    assert ((low <= table[160:176]) & (table[160:176] <= high)).mean(axis=None) > 0.8
    assert (ahead.sample_std[0] < table.diff().std().to_numpy()).all()


@pytest.mark.parametrize("name", ["floor_counts", "rare_counts", "switches"])
def test_counts_and_switches_are_forecast_as_such(name):
    table, result = read(name), fitted(name, "generic")
    assert not result.outlier.any() and not result.derived.any()
    assert name == "floor_counts" or not edges(result)
    ahead = gkfa.forecast(result, None, 100).isel(episode=0)
    samples = ahead.sample_quantile
    assert (samples == samples.round()).all() and samples.min() == 0 and samples.max() <= table.max(axis=None)
    assert ahead.forecast_quantile.min() >= 0
    for level in (ahead.forecast[60:].mean("time"), gkfa.steady_state(result).level):
        assert (abs(level - table.mean().to_numpy()) < 0.35 * table.std().to_numpy()).all()
    assert_allclose(ahead.sample_std[60:].mean("time"), table.std(), rtol=0.4)


@pytest.mark.parametrize("seed", range(2))
def test_a_switch_forgets_as_its_markov_chain_does(seed):
    flips = np.random.default_rng(seed).random((1500, 2)) < 0.1
    x = flips.cumsum(0) % 2.0
    result = gkfa.fit(x, model="generic")
    exact = 0.5 + np.outer(0.8 ** np.arange(1, 13), x[-1] - 0.5)
    assert_allclose(gkfa.forecast(result, None, 12).forecast[0], exact, atol=0.12)
    assert_allclose(gkfa.forecast(result, None, 2, "0=0.5").forecast[0, :, 0], 0.5)


def test_a_stream_believes_a_rare_alarm():
    table, estimator = read("rare_counts"), gkfa.Estimator(fitted("rare_counts", "generic"))
    for sample in (0 * table.max(), 0 * table.max(), 2 * table.max()):
        state = estimator.step(sample).state
    assert not estimator.set_aside.any() and (state > table.max()).all()


def test_a_stream_reads_as_the_fit_did_resumes_and_keeps_its_laws(tmp_path):
    table = mixed(chain(0, 900))
    result = gkfa.fit(table[:200], model="generic")
    estimator = gkfa.Estimator(result, window=200)
    assert_allclose([estimator.step(row).state for row in table[:150].to_numpy()], result.state[0, :150])
    estimator.save(tmp_path / "checkpoint.npz")
    resumed = gkfa.Estimator.load(tmp_path / "checkpoint.npz")
    for row in table[150:].to_numpy():
        found = estimator.step(row)
        assert_array_equal(resumed.step(row), found)
    assert abs(wrap(found.state - row, 360)).max() < 20 and edges(estimator.graph(), 0.8) == CHAIN
    assert json.loads(estimator.certificate().settings)["sensors"] == json.loads(result.settings)["sensors"]


def test_a_stream_bridges_a_totals_gaps_and_faults():
    table = (100 + 10 * chain(0)).cumsum()
    result, broken = gkfa.fit(table, model="generic"), table[:60].copy()
    broken.loc[20:24, "b"], broken.loc[40, "b"] = np.nan, 1e30
    tracked = gkfa.track(result, broken).sel(node="b").isel(episode=0)
    assert (abs(tracked.state - table.b[:60].to_numpy()) <= 3 * tracked.state_std).all()
    assert tracked.state_std.max() < 100 and tracked.set_aside == 1


def test_the_papers_filters_read_by_the_laws_too(tmp_path):
    table = mixed(chain(0))
    result = gkfa.fit(table, model="generic")
    tracked = gkfa.track(result, table, method="ekf_admm")
    assert edges(tracked) == CHAIN
    assert (abs(wrap(tracked.state - tracked.observation, 360)).median("time") < [10, 1, 0.3]).all()
    estimator = gkfa.Estimator(result, method="ekf_admm")
    estimator.step(table.iloc[0])
    estimator.save(tmp_path / "checkpoint.npz")
    assert_array_equal(
        gkfa.Estimator.load(tmp_path / "checkpoint.npz").step(table.iloc[1]), estimator.step(table.iloc[1])
    )
    ahead = gkfa.forecast(gkfa.Model.load(result).without_graph(), table, 10).forecast.sel(node="b")
    assert ahead[0, -1] - table.b.iloc[-1] == pytest.approx(1000, rel=0.25)


def test_a_panels_filtered_state_does_not_look_ahead():
    rng = np.random.default_rng(0)
    panel = np.array([chain(seed, 40) + 10 * rng.normal(size=3) for seed in range(8)])
    result = gkfa.fit(panel, model="generic")
    assert "level of its own" in result.advice
    assert_allclose(gkfa.track(result, panel[0, :5]).state[0], result.state[0, :5])
    assert result.surprise.max() < 1.3
