"""Time has one meaning, however data arrives, and no option is ignored."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import gkfa
import gkfa_ingest
from gkfa.data import clock
from gkfa.data.recording import as_recording


@pytest.fixture(scope="module")
def pushed():
    """Six episodes of 16 hours, each with its own push on a and c for the first 8. a drives b."""
    rng = np.random.default_rng(0)
    x, push = 0.1 * rng.normal(size=(6, 16, 3)), rng.normal(size=(6, 3)) * [1, 0, 1]
    for step in range(1, 16):
        x[:, step] += 0.5 * x[:, step - 1] + push * (step <= 8) + np.outer(x[:, step - 1, 0], [0, 0.5, 0])
    table = pd.DataFrame(x.reshape(-1, 3), columns=list("abc"))
    return table.assign(episode=np.repeat(np.arange(6), 16), time=np.tile(np.arange(16.0), 6))


def test_a_perturbation_is_timed_from_each_episodes_own_start(pushed):
    together = gkfa.fit(pushed, perturbed_until=8)
    apart = gkfa.fit(pushed.assign(time=pushed.time + 100 * pushed.episode), perturbed_until=8)
    np.testing.assert_allclose(apart.edge_probability, together.edge_probability, atol=0.02)
    assert together.edge_selected.sum() == together.edge_selected.sel(source="a", target="b") == 1


def test_a_dated_table_is_the_same_as_a_file_and_as_a_frame(pushed, tmp_path):
    dated = pushed.assign(time=pd.Timestamp("2024-03-01") + pd.to_timedelta(pushed.time, "h"))
    dated.to_csv(tmp_path / "dated.csv", index=False)
    from_file, from_frame = gkfa_ingest.read(tmp_path / "dated.csv"), as_recording(dated)
    np.testing.assert_array_equal(from_file.sample_time, from_frame.sample_time)
    np.testing.assert_array_equal(from_frame.sample_time[0], 3600 * np.arange(16))


def test_a_saved_model_heeds_the_end_of_a_perturbation(pushed):
    model = gkfa.fit(pushed[pushed.episode < 4], perturbed_until=8)
    later = pushed[pushed.episode >= 4]
    told, denied = (gkfa.fit(later, model=model, perturbed_until=until) for until in (8, 0))
    assert 3 * told.surprise.mean() < denied.surprise.mean()


@pytest.mark.parametrize("options", [{"regulators": ["a"]}, {"inputs": ["a"]}, {"forbidden": [("a", "b")]}])
def test_an_option_that_a_saved_model_cannot_heed_is_refused(linear, linear_fit, options):
    with pytest.raises(ValueError, match="A saved model brings its own"):
        gkfa.fit(linear(1, 50)[0], model=linear_fit, **options)


def test_finer_samples_are_taken_as_parts_of_a_step(linear, linear_fit):
    table, true = linear(1, 600, interval=0.1)
    found = gkfa.track(linear_fit, table)
    assert (abs(found.surprise - 1) < 0.3).all()  # as whole steps, they would seem far too calm
    assert np.mean((found.state.values - true) ** 2) < 0.2**2


def test_an_edges_effect_is_a_rate_in_the_users_units_on_every_path(linear, linear_fit):
    between = expm(0.5 * linear.rates) / 0.5 * (1 - np.eye(3))
    table = linear(1, 300)[0]
    for found in (
        linear_fit,
        gkfa.track(linear_fit, table),
        gkfa.track(linear_fit, table, method="ekf_admm"),
    ):
        np.testing.assert_allclose(found.edge_effect, between, atol=0.1)


def test_the_step_is_each_sensors_own_only_where_they_take_turns():
    time, first = np.arange(600.0), np.arange(600) % 300 == 0
    in_turn = np.arange(600)[:, None] % 4 == np.arange(4)
    assert clock.sampling_step(time, first, in_turn) == 4
    assert clock.sampling_step(time, first, np.c_[in_turn, np.ones(600, bool)]) == 1
    assert clock.sampling_step(time, first, np.random.default_rng(0).random((600, 4)) < 0.2) == 1
