"""A fitted model, saved, streamed and carried on."""

import numpy as np

import gkfa
from gkfa.scoring import graph_scores
from gkfa.systems import simulate


def test_a_saved_model_streams_exactly_as_the_fit_filtered(linear, linear_fit, tmp_path):
    gkfa.Model.load(linear_fit).save(tmp_path / "model.npz")
    estimator = gkfa.Estimator(tmp_path / "model.npz")
    states = [estimator.step(sample).state for sample in linear(0, 1500)[0].to_numpy()[:200]]
    np.testing.assert_allclose(states, linear_fit.state[0, :200], atol=1e-6)


def test_the_stream_is_nearly_the_kalman_filter_of_the_true_system(linear, linear_fit):
    from filterpy.kalman import KalmanFilter
    from scipy.linalg import expm, solve_continuous_lyapunov

    table, true = linear(1, 500)
    exact, spread = KalmanFilter(3, 3), solve_continuous_lyapunov(linear.rates.T, -np.eye(3))
    exact.F, exact.H, exact.R = expm(0.5 * linear.rates.T), np.eye(3), 0.2**2 * np.eye(3)
    exact.Q = spread - exact.F @ spread @ exact.F.T
    best = np.mean((exact.batch_filter(table.to_numpy()[..., None])[0][..., 0] - true) ** 2)
    assert np.mean((gkfa.track(linear_fit, table).state.values - true) ** 2) < 1.25 * best


def test_a_checkpoint_continues_to_the_bit(linear, linear_fit, tmp_path):
    samples, estimator = linear(1, 150)[0].to_numpy(), gkfa.Estimator(linear_fit)
    for sample in samples[:100]:
        estimator.step(sample)
    estimator.save(tmp_path / "checkpoint.npz")
    resumed = gkfa.Estimator.load(tmp_path / "checkpoint.npz")
    for sample in samples[100:]:
        np.testing.assert_array_equal(resumed.step(sample), estimator.step(sample))


def test_streamed_episodes_add_to_the_graph_and_keep_the_traffic_prior():
    simulation = simulate("car_following", 0, nodes=8, episodes=10, steps=15)
    recording, true = simulation.recording, simulation.truth.true_adjacency.values
    first = gkfa.fit(recording.isel(episode=slice(2)), model="traffic")
    carried = gkfa.track(first, recording.isel(episode=slice(2, None)))
    before, after = (abs(each.edge_probability.values - (true != 0)).sum() for each in (first, carried))
    assert after < 0.5 * before and graph_scores(carried.edge_probability.values, true)["f1"] > 0.8


def test_an_edge_between_vector_states_is_a_whole_block():
    simulation = simulate("van_der_pol", 0, nodes=5, episodes=6)
    result = gkfa.fit(simulation.recording)
    assert result.state.dims == ("episode", "time", "node", "component")
    assert graph_scores(result.edge_probability.values, simulation.truth.true_adjacency.values)["aupr"] > 0.8
    assert gkfa.forecast(result, None, 3).forecast.shape == (6, 3, 5, 2)
