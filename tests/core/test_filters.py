"""The filters, against one dense joint Gaussian, filterpy and their plain twins."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gkfa
from gkfa.koopman.filters.ensembles import Unscented
from gkfa.koopman.filters.kalman import Kalman
from gkfa.koopman.filters.lift import TANGENT, Lifter, moments
from gkfa.koopman.filters.tables import TableLifter


def joint_gaussian(model, F, H, Q, R, samples):
    """The last state's mean and deviation given every sample, with no recursion."""
    steps, size = len(samples), len(F)
    power = np.linalg.matrix_power
    spread = np.block([[power(F, max(t - s, 0)) * (t >= s) for s in range(steps)] for t in range(steps)])
    covariance = spread @ block_diag(np.diag(model.start_variance.ravel()), *[Q] * (steps - 1)) @ spread.T
    mean = spread[:, :size] @ model.start_mean.ravel()
    seen = ~np.isnan(samples.ravel())
    sensors, noise = np.kron(np.eye(steps), H)[seen], np.kron(np.eye(steps), R)[np.ix_(seen, seen)]
    gain = covariance @ sensors.T @ np.linalg.inv(sensors @ covariance @ sensors.T + noise)
    mean = mean + gain @ (samples.ravel()[seen] - sensors @ mean)
    return mean[-size:], np.sqrt(np.diag(covariance - gain @ sensors @ covariance))[-size:]


def small_samples(model, seed, steps=6):
    """Samples with gaps, too calm for the estimator to suspect more process noise than the model's."""
    rng = np.random.default_rng(seed)
    samples = model.start_mean * 0.6 ** np.arange(steps)[:, None, None]
    samples = samples + rng.normal(0, 0.2, samples.shape)
    return np.where(rng.random(samples.shape) < 0.25, np.nan, samples)


@pytest.mark.parametrize("method", ["gkfa", "ekf_admm", "ukf_admm", "kf_admm"])
@pytest.mark.parametrize(("seed", "width"), [(0, 1), (1, 1), (2, 2), (3, 3)])
def test_a_linear_network_gives_the_exact_posterior(linear, method, seed, width):
    model, *matrices = linear(seed, width=width)
    samples = small_samples(model, seed)
    estimator = gkfa.Estimator(model, method=method)
    for count, sample in enumerate(samples, 1):
        found = estimator.step(sample)
        mean, std = joint_gaussian(model, *matrices, samples[:count])
        assert_allclose(found.state.ravel(), mean, atol=1e-4)
        assert_allclose(found.state_std.ravel(), std, atol=1e-4)


def test_many_particles_approach_the_exact_posterior(linear):
    model, *matrices = linear(0)
    samples = small_samples(model, 0)
    estimator = gkfa.Estimator(model, method="pf_admm", particles=40_000)
    found = [estimator.step(sample) for sample in samples][-1]
    assert_allclose(found, joint_gaussian(model, *matrices, samples), atol=0.015)


def test_the_local_filter_is_exact_when_every_pair_is_joined(linear):
    model, *_ = linear(4)
    model = model.with_graph(0.5 - 0.5 * np.eye(4))
    dense, local = (gkfa.Estimator(model, covariance=each) for each in ("dense", "local"))
    for sample in small_samples(model, 0):
        assert_allclose(local.step(sample), dense.step(sample), atol=1e-9)


def test_known_inputs_shift_the_prediction(linear):
    gain = np.array([[1.0], [0.0], [-2.0], [0.5]])
    model, F, *_ = linear(0, input_gain=gain, inputs=["dose"])
    estimator, nothing = gkfa.Estimator(model), np.full(4, np.nan)
    estimator.step(nothing)
    assert_allclose(estimator.step(nothing, {"dose": 3}).state, (F @ model.start_mean + 3 * gain)[:, 0], 1e-5)


def graph_of(run):
    nodes = len(run.network.adjacency)
    return np.tile(np.arange(nodes), (nodes, 1)), run.network.adjacency[..., None].copy()


def drive(ours, run, model):
    """Predict and update with the true graph and no other noise than the model's. Yields each sample."""
    graph, zero = graph_of(run), np.zeros(model.shape)
    for sample in run.recording.observation.values[0, :15]:
        lifted = ours.lifter.lift(ours.mean, ours.covariance, *graph)
        ours.predict(lifted, np.stack([zero, model.process_variance, zero]), None, *graph)
        ours.update(sample)
        yield sample.ravel()


@pytest.fixture
def oscillators(trained):
    """A nonlinear model with nonlinear sensors, and its two functions on a flat state."""
    run, model = trained("van_der_pol", nodes=3, density=0.6, episodes=1, training_samples=400)
    model = replace(model, measure_truncation=None, start_variance=model.start_variance / 10)

    def advance(x, _=None):
        x = x.reshape(3, 2)
        links = model.link.every(x[None] - x[:, None])[:, :, 0]
        return (model.own.each(x[:, None])[:, 0] + (run.network.adjacency[..., None] * links).sum(1)).ravel()

    return run, model, advance, lambda x: model.measure.each(x.reshape(3, 1, 2)).ravel()


def prime(theirs, model):
    theirs.x, theirs.P = model.start_mean.ravel().copy(), np.diag(model.start_variance.ravel())
    theirs.Q, theirs.R = np.diag(model.process_variance.ravel()), np.diag(model.noise_variance.ravel())


def test_the_extended_filter_equals_filterpy(oscillators):
    run, model, advance, sense = oscillators

    def slope(function):
        return lambda x: np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(6)]).T / 2e-6

    ours, theirs = Kalman(Lifter(model, TANGENT)), ExtendedKalmanFilter(6, 6)
    prime(theirs, model)
    theirs.predict_x = lambda u: setattr(theirs, "x", advance(theirs.x))
    for sample in drive(ours, run, model):
        theirs.F = slope(advance)(theirs.x)
        theirs.predict()
        theirs.update(sample, slope(sense), sense)
        assert_allclose(ours.mean.ravel(), theirs.x, atol=1e-5)
        assert_allclose(ours.covariance, theirs.P, atol=1e-5)


def test_the_unscented_filter_equals_filterpy(oscillators):
    run, model, advance, sense = oscillators
    points = MerweScaledSigmaPoints(6, 0.5**0.5, 2, 0)
    ours, theirs = Unscented(Lifter(model)), UnscentedKalmanFilter(6, 6, 1, sense, advance, points)
    prime(theirs, model)
    for sample in drive(ours, run, model):
        theirs.predict()
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
        theirs.update(sample)
        assert_allclose(ours.mean.ravel(), theirs.x, atol=1e-7)
        assert_allclose(ours.covariance, theirs.P, atol=1e-7)


@pytest.mark.parametrize(("mean", "variance"), [(0.3, 0.1), (-2.0, 0.3)])
def test_the_lift_of_a_sine_has_its_closed_form(mean, variance):
    average, slope, rest = moments(np.sin, np.array([mean]), np.array([[variance]]))
    fade = np.exp(-variance / 2)
    whole = (1 - np.cos(2 * mean) * fade**4) / 2 - (fade * np.sin(mean)) ** 2
    assert_allclose([average[0], slope[0, 0]], [fade * np.sin(mean), fade * np.cos(mean)], atol=1e-5)
    assert rest[0] == pytest.approx(whole - variance * (fade * np.cos(mean)) ** 2, abs=1e-4)


@pytest.mark.parametrize("system", ["hill", "kuramoto", "car_following"])
def test_tables_lift_as_the_dictionaries_do(trained, system):
    run, model = trained(system)
    rng, graph = np.random.default_rng(0), graph_of(run)
    mean = run.truth.true_state.values[0, 5, :, None].copy()
    root = rng.normal(0, 0.03, (len(mean), len(mean)))
    plain, fast = (kind(model) for kind in (Lifter, TableLifter))
    lifts = [each.lift(mean, root @ root.T, *graph) for each in (plain, fast)]
    for name, expected, found in zip(lifts[0]._fields, *lifts, strict=True):
        assert_allclose(found, expected, atol=1e-3, err_msg=name)
    points = mean[:, None] + rng.normal(0, 0.3, (len(mean), 7, 1))
    assert_allclose(fast.advance(points, *graph), plain.advance(points, *graph), atol=1e-3)


@pytest.mark.parametrize("cause", range(3))
def test_each_part_of_the_variance_follows_the_filters_own_recursion(linear, cause):
    model, F, H, Q, R = linear(5, width=2)
    model = replace(model, start_variance=np.zeros(model.shape))
    ours, graph = Kalman(Lifter(model)), (np.tile(np.arange(4), (4, 1)), model.edges.mean)
    noise = np.random.default_rng(cause).uniform(0.1, 0.4, (3, 4, 2))
    whole, part = np.zeros((2, 8, 8))
    for _ in range(5):
        ours.predict(ours.lifter.lift(ours.mean, ours.covariance, *graph), noise, None, *graph)
        ours.update(np.zeros((4, 2)))
        whole = F @ whole @ F.T + np.diag(noise.sum(0).ravel())
        gain = whole @ H.T @ np.linalg.inv(H @ whole @ H.T + R)
        keep = np.eye(8) - gain @ H
        whole = keep @ whole
        part = keep @ (F @ part @ F.T + np.diag(noise[cause].ravel())) @ keep.T
        part += (cause == 1) * gain @ R @ gain.T
    truncation, topology = ours.split()
    found = truncation, ours.covariance.diagonal() - truncation - topology, topology
    assert_allclose(found[cause], part.diagonal(), rtol=1e-4)


@pytest.mark.parametrize("system", ["hill", "kuramoto"])
def test_the_fused_step_equals_the_plain_one(trained, system):
    run, model = trained(system, nodes=8, episodes=3, steps=40, missing=0.1)
    fused, plain = (gkfa.Estimator(model, covariance="local") for _ in range(2))
    assert fused._schedule.fused
    plain._schedule.fused = None
    for episode in run.recording.observation.values:
        fused.new_episode()
        plain.new_episode()
        for sample in episode:
            assert_allclose(fused.step(sample), plain.step(sample), atol=1e-9)
    xr.testing.assert_allclose(fused.certificate(), plain.certificate())
