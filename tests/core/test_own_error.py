"""An error in a node's own function is not blamed on edges, and is reported."""

import copy
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax

import gkfa
from gkfa.koopman.graph.own_error import OwnError
from gkfa.koopman.graph.solvers import Posterior
from gkfa.koopman.graph.statistics import Regression
from gkfa.koopman.settings import Settings
from gkfa.model import archive
from gkfa.scoring import score

FIXTURES = Path(__file__).parents[1] / "fixtures"


def tanks(seed, leak=1.0, offset=0.0, nodes=5):
    """A model whose leaks are `leak` times the true ones and which adds `offset`; a recording; the pipes."""
    rng = np.random.default_rng(seed)
    true, pipes = rng.uniform(0.03, 0.06, nodes), np.eye(nodes, k=1)

    def pipe(difference):
        return 0.1 * np.arctan(2 * difference)

    levels, differences = rng.uniform(-1, 5, (1000, nodes)), rng.uniform(-5, 5, 1000)
    after = levels * (1 - leak * true) + offset + rng.normal(0, 0.02, levels.shape)
    measured = levels + rng.normal(0, 0.1, levels.shape)
    samples = gkfa.Samples(levels.T, after.T, measured.T, differences, pipe(differences), relative=True)
    x = np.empty((30, 40, nodes))
    x[:, 0] = rng.uniform(0, 4, x[:, 0].shape)
    for t in range(39):
        inflow = (pipes * pipe(x[:, t, :, None] - x[:, t, None, :])).sum(1)
        x[:, t + 1] = x[:, t] * (1 - true) + inflow + rng.normal(0, 0.02, inflow.shape)
    return gkfa.pretrain(samples), x + rng.normal(0, 0.1, x.shape), pipes


def fed(estimator, episodes):
    for episode in episodes:
        estimator.new_episode()
        for sample in episode:
            estimator.step(sample)
    return estimator


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("error", "off"),
    [
        ({}, [0, 0, 0, 0, 0]),
        ({"leak": 1.2}, [1, 1, 1, 1, 1]),
        ({"leak": 0.8}, [1, 1, 1, 1, 1]),
        ({"leak": np.array([1, 1, 1.2, 1, 1])}, [0, 0, 1, 0, 0]),
        ({"offset": np.array([0.015, 0, 0, -0.015, 0])}, [1, 0, 0, 1, 0]),
    ],
)
def test_a_wrong_leak_or_offset_is_reported_and_makes_no_edge(seed, error, off):
    model, recording, pipes = tanks(seed, **error)
    result = gkfa.track(model, recording)
    assert result.edge_probability.values[pipes == 0].max() < 0.9
    assert result.edge_probability.values[pipes == 1].min() > 0.99
    assert_allclose(result.adjacency.values[pipes == 1], 1, atol=0.1)
    assert_array_equal(result.misfit, off)
    assert ("own dynamics" in result.advice) == any(off)
    assert "outliers" not in result.advice


@pytest.mark.parametrize("settings", [{"candidates": 6}, {"covariance": "local"}, {"method": "ukf_admm"}])
def test_screening_and_other_filters_allow_for_a_wrong_leak(settings):
    model, recording, pipes = tanks(0, leak=0.8, nodes=12)
    result = gkfa.track(model, recording, **settings)
    assert result.edge_probability.values[pipes == 0].max() < 0.9
    assert result.edge_probability.values[pipes == 1].min() > 0.99
    assert result.misfit.all()


@pytest.mark.parametrize(
    ("system", "settings"), [("van_der_pol", {}), ("kuramoto", {"nodes": 12, "seen": 1.0})]
)
def test_vectors_and_angles_are_tracked_almost_as_well_as_by_the_true_model(trained, system, settings):
    run, model = trained(system, **settings)
    after = run.samples.next_states + 0.5 * run.network.process_std
    result = gkfa.track(gkfa.pretrain(replace(run.samples, next_states=after)), run.recording)
    found, best = score(result, run.truth), score(gkfa.track(model, run.recording), run.truth)
    assert result.misfit.all()
    assert found.f1 > 0.95
    assert found.rmse < 1.1 * best.rmse
    states = result.state.values.reshape(-1, *model.shape).swapaxes(0, 1)
    left = gkfa.Model.load(result).own.each(states) - model.own.each(states)
    assert np.sqrt(np.mean(left**2)) < 0.25 * run.network.process_std


@pytest.mark.parametrize("seed", range(3))
def test_the_results_model_and_forecasts_have_the_true_leak(seed):
    (right, recording, _), wrong = tanks(seed), tanks(seed, leak=np.array([1, 2, 1, 2, 1]))[0]
    mended, levels = gkfa.Model.load(gkfa.track(wrong, recording)), np.tile([[1.0], [3.0]], (5, 1, 1))
    assert_allclose(mended.own.each(levels), right.own.each(levels), atol=0.01)
    assert_array_equal(mended.own.coefficients[::2], wrong.own.coefficients[::2])
    ahead = [gkfa.forecast(each, recording[:, :30], 10).forecast.values for each in (wrong, right)]
    errors = [np.sqrt(np.mean((each - recording[:, 30:]) ** 2)) for each in ahead]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize("settings", [{}, {"candidates": 3}])
def test_a_link_of_two_shapes_allows_for_a_wrong_leak(settings):
    model, recording, pipes = tanks(0, leak=np.array([1, 1, 1.4, 1, 1]))
    line = np.zeros_like(model.link.coefficients)
    line[..., 0] = 0.05
    link = replace(model.link, coefficients=np.concatenate([model.link.coefficients, line]))
    result = gkfa.track(replace(model, link=link, link_truncation=None), recording, **settings)
    assert_array_equal(result.edge_probability > 0.5, pipes)
    assert_array_equal(result.misfit, [0, 0, 1, 0, 0])


def test_the_error_that_pre_training_admits_is_no_misfit_in_a_long_recording(trained):
    run, model = trained("saturating", steps=10000, training_samples=300)
    result = gkfa.track(model, run.recording)
    assert result.misfit.sum() <= 1
    assert score(result, run.truth).f1 > 0.95


def test_edges_and_errors_have_the_probabilities_of_a_sum_over_every_subset():
    model, rng = tanks(0, nodes=3)[0], np.random.default_rng(0)
    belief = Posterior(model, np.array([[1, 2], [0, 2], [0, 1]]), Settings())
    rows = rng.normal(size=(3, 30, belief.columns)) + 2 * rng.normal(size=(3, 30, 1))
    response = 0.7 * rows[..., 2] + rng.normal(size=(3, 30))
    regression = Regression(rows.swapaxes(1, 2) @ rows, np.einsum("itk,it->ik", rows, response))
    prior = belief.prior.on(belief.sources)
    found = np.hstack([each.probability for each in belief._sample(regression, prior, 20000, 0)])
    subsets = np.array(list(product([False, True], repeat=belief.columns)))
    for target, chance in enumerate(expit(np.hstack([prior[0], belief.own.prior()[0]]))):
        evidence = np.log(np.where(subsets, chance, 1 - chance)).sum(1)
        for place, subset in enumerate(subsets):
            covariance = np.eye(30) + rows[target][:, subset] @ rows[target][:, subset].T
            fit = response[target] @ np.linalg.solve(covariance, response[target])
            evidence[place] -= (np.linalg.slogdet(covariance)[1] + fit) / 2
        assert_allclose(found[target], softmax(evidence) @ subsets, atol=0.03)


def test_eliminating_the_errors_equals_least_squares_with_correlated_noise():
    own, rng = OwnError(tanks(0, nodes=3)[0], 1.0, trusted=False), np.random.default_rng(0)
    rows, response, mean = rng.normal(size=(3, 20, 5)), rng.normal(size=(3, 20)), rng.normal(size=(3, 3))
    free = np.array([[0, 0, 0], [1, 0, 1], [1, 1, 1]], bool)
    regression = Regression(rows.swapaxes(1, 2) @ rows, np.einsum("itk,it->ik", rows, response))
    gram, moment = own.eliminated(regression, mean, free)
    for i, (edges, errors) in enumerate(zip(rows[..., :2], rows[..., 2:], strict=True)):
        weighed = edges.T @ np.linalg.inv(np.eye(20) + errors[:, free[i]] @ errors[:, free[i]].T)
        assert_allclose(gram[i], weighed @ edges)
        assert_allclose(moment[i], weighed @ (response[i] - errors @ (mean[i] * ~free[i])))


def test_the_correction_is_the_same_in_the_fused_step_and_after_a_checkpoint(tmp_path):
    model, recording, _ = tanks(0, leak=1.2)
    fused = fed(gkfa.Estimator(model, covariance="local"), recording[:10])
    assert fused._schedule.fused and fused._schedule.topology.belief.own.weights.any()
    fused.save(tmp_path / "saved")
    resumed, plain = gkfa.Estimator.load(tmp_path / "saved"), copy.deepcopy(fused)
    plain._schedule.fused = None
    expected = fed(fused, recording[10:13]).certificate()
    xr.testing.assert_identical(fed(resumed, recording[10:13]).certificate(), expected)
    xr.testing.assert_allclose(fed(plain, recording[10:13]).graph(), fused.graph())


@pytest.mark.parametrize("name", ["checkpoints-v1/dense", "checkpoints-v1/screened", "format-2/pretrained"])
def test_an_earlier_checkpoint_keeps_its_sums_and_goes_on_to_find_an_offset(name):
    path = FIXTURES / f"{name}.npz"
    old = archive.unpack("checkpoint", path.read_bytes(), name)["statistics"]["sums"]
    estimator = gkfa.Estimator.load(path)
    sums, model = estimator._schedule.topology.statistics.sums, estimator.model
    earlier = np.r_[: old.shape[1] - 1, -1]
    assert_array_equal(sums[:, earlier][..., earlier], old)
    assert np.count_nonzero(sums) == np.count_nonzero(old)
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (4, 30, 25, 1))  # node, episode, time, component
    for t in range(24):
        x[:, :, t + 1] = model.own.each(x[:, :, t]) + rng.normal(0, 0.1, x[:, :, t].shape)
        x[0, :, t + 1] -= 0.1
    recording = (x + rng.normal(0, 0.14, x.shape))[..., 0].transpose(1, 2, 0)
    assert "own dynamics of" in fed(estimator, recording).certificate().advice
