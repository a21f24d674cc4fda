"""Forecasts, resting levels and modes, against the closed forms of a linear network."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import gkfa


def test_a_forecast_has_the_mean_and_spread_of_the_true_system(linear, linear_fit):
    history = linear(1, 40)[0]
    found = gkfa.forecast(linear_fit, history, 12)
    start, spread = linear(1, 40)[1][-1], solve_continuous_lyapunov(linear.rates.T, -np.eye(3))
    steps = [expm(linear.rates * 0.5 * step) for step in range(1, 13)]
    std = np.sqrt([np.diag(spread - step.T @ spread @ step) for step in steps])
    assert (abs(found.forecast[0] - start @ np.array(steps)) < 0.6 * std).all()
    np.testing.assert_allclose(found.forecast_std[0], std, rtol=0.25)
    np.testing.assert_allclose(found.time, history.index[-1] + 0.5 * np.arange(1, 13))
    assert (found.sample_std.mean() > found.forecast_std.mean()).all()


def test_a_held_node_moves_what_it_drives_and_nothing_upstream(linear_fit):
    free, held = gkfa.steady_state(linear_fit), gkfa.steady_state(linear_fit, "b=2")
    assert held.level.sel(node="a") == pytest.approx(float(free.level.sel(node="a")), abs=0.1)
    np.testing.assert_allclose(held.level.sel(node=["b", "c"]), [2, -2], atol=0.3)
    assert held.settled > 0.9 and not held.outside_range.any()
    late = gkfa.forecast(linear_fit, None, 40, do="b=2").forecast[0, -1]
    np.testing.assert_allclose(late, held.level, atol=0.3)


def test_a_path_is_followed_with_the_targets_own_delay(linear_fit):
    path = np.where(np.arange(40) < 20, 2.0, -2.0)
    found = gkfa.forecast(linear_fit, None, 40, do={"b": path}).forecast[0]
    np.testing.assert_allclose(found.sel(node="b"), path, atol=1e-6)
    np.testing.assert_allclose(found.sel(node="c")[20:], 2 - 4 * np.exp(-0.25 * np.arange(0.5, 20)), atol=0.7)


def test_a_prediction_beyond_the_recording_says_so(linear_fit):
    found = gkfa.steady_state(linear_fit, "a=50")
    assert found.outside_range.sel(node=["a", "b"]).all() and "range" in found.advice


def test_the_modes_are_the_true_eigenvalues(linear_fit):
    found = gkfa.modes(linear_fit, 3)
    assert found.stable and found.period[0].isnull()
    assert found.time_constant[0] == pytest.approx(1 / 0.3, rel=0.3)


def test_a_feedback_loop_shows_its_period_and_its_nodes():
    x, turn = np.random.default_rng(0).normal(size=(800, 3)), 2 * np.pi / 16
    step = np.diag([0, 0, 0.3])
    step[:2, :2] = 0.9 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    for row in range(1, len(x)):
        x[row] += x[row - 1] @ step
    slowest = gkfa.modes(gkfa.fit(x)).isel(mode=0)
    assert slowest.period == pytest.approx(16, rel=0.1)
    assert slowest.time_constant == pytest.approx(-1 / np.log(0.9), rel=0.35)
    assert slowest.participation[:2].sum() > 0.9


def test_suggestions_never_ask_one_question_twice():
    rng = np.random.default_rng(0)
    levels = pd.DataFrame(rng.normal(1, 0.05, (25, 4)), columns=list("abcd"))
    found = gkfa.suggest(gkfa.fit(levels), 3, ["b*0", "b=0", "b*0.01", "c*0", "d*0"])
    assert sorted(text[0] for text in found.intervention.values) == ["b", "c", "d"]
    assert (np.diff(found.information) <= 0).all()
    for text, edges in zip(found.intervention.values, found.settles.values, strict=True):
        assert f"{text[0]} -> " in edges
