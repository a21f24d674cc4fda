"""No path runs away unless the data does."""

from dataclasses import replace

import numpy as np
import pytest

import gkfa


def test_equations_that_would_explode_stay_near_the_recording(linear, linear_fit):
    model, table = gkfa.Model.load(linear_fit), linear(0, 1500)[0]
    draws = model.posterior.draws
    wild = replace(model.posterior, draws=draws._replace(weight=30 * draws.weight, rate=draws.rate / 30))
    ahead = gkfa.forecast(replace(model, posterior=wild), None, 200)
    assert (abs(ahead.forecast_quantile).max(["quantile", "time"]) < 4 * table.abs().max().to_numpy()).all()


@pytest.mark.parametrize("seed", range(3))
def test_stepped_signals_are_forecast_within_their_steps(seed):
    rng = np.random.default_rng(seed)
    x = np.take_along_axis(rng.uniform(0, 10, (400, 4)), (rng.random((400, 4)) < 0.05).cumsum(0), 0)
    ahead = gkfa.forecast(gkfa.fit(x, model="generic"), None, 200)
    assert ahead.forecast_quantile.min() >= 0 and ahead.forecast.max() < 12 and ahead.forecast_std.max() < 6


def test_a_what_if_far_beyond_the_range_passes_down_the_chain(linear_fit):
    near, far = (gkfa.forecast(linear_fit, None, 60, f"a={level}").isel(time=-1) for level in (2, 40))
    assert far.outside_range.all() and not near.outside_range.any()
    assert (far.forecast / near.forecast > 7).all()


@pytest.mark.parametrize("seed", range(2))
def test_a_trend_goes_on_beyond_the_range_and_so_does_what_it_drives(seed):
    x = np.random.default_rng(seed).normal(size=(300, 2))
    x[:, 0] += 0.5 * np.arange(300) - 50
    x[1:, 1] += x[:-1, 0]
    x[0, 1] = x[1, 1]
    ahead = gkfa.forecast(gkfa.fit(x, model="generic"), None, 30).forecast[0, -1]
    np.testing.assert_allclose(ahead, 114, atol=4)


def test_a_history_that_goes_below_zero_lifts_the_floor(linear):
    result = gkfa.fit(linear(0, 400)[0] + 10, model="generic")
    assert gkfa.forecast(result, linear(1, 50)[0] - 6, 1).forecast.min() < 0
