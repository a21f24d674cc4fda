"""The bound holds, each term answers to its cause, and the checks match closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gkfa
from gkfa.koopman.assumptions import dynamics, identifiability
from gkfa.koopman.graph.admm import Problem
from gkfa.scoring import score

TERMS = ["bound_truncation", "bound_noise", "bound_topology"]


@pytest.mark.parametrize("system", ["hill", "kuramoto", "car_following"])
def test_the_bound_is_above_the_error_and_not_far_above(trained, system):
    ratios = []
    for run, model in (trained(system, seed) for seed in range(3)):
        result = gkfa.track(model, run.recording)
        assert_allclose(result[TERMS].to_dataarray().sum("variable"), result.mse_bound)
        ratios += list((result.mse_bound / score(result, run.truth).node_mse).values)
    assert np.mean(np.array(ratios) >= 1) >= 0.95
    assert np.median(ratios) <= 3


def test_each_term_answers_most_to_its_own_cause(trained):
    def terms(training, **settings):
        run, _ = trained("car_following", **settings)
        result = gkfa.track(gkfa.pretrain(run.samples, **training), run.recording)
        return result[TERMS].mean().to_dataarray().values

    line = {"dictionary": "polynomial", "dictionary_size": 2}
    usual, poorer, noisier, shorter = terms({}), terms(line), terms({}, noise_std=1.5), terms({}, episodes=2)
    assert (np.diagonal([poorer, noisier, shorter]) > 2 * usual).all()
    assert (poorer / usual).argmax() == 0
    # A filter that trusts its sensors less passes on more of every error, so compare by what is added.
    assert (noisier - usual).argmax() == 1
    assert (shorter / usual).argmax() == 2


def test_a_recording_that_cannot_identify_its_graph_is_told_so(trained):
    run, model = trained("hill", episodes=1, steps=100)
    short, enough = gkfa.track(model, run.recording), gkfa.track(model, trained("hill")[0].recording)
    assert not short.identified and "cannot identify its graph" in short.advice
    assert enough.identified and "cannot identify" not in enough.advice
    assert short.detectable_weight.median() > 2 * enough.detectable_weight.median()


def test_stability_and_observability_of_a_diagonal_system():
    found = dynamics(np.diag([0.5, -0.8]), np.array([4.0, 1.0]).reshape(2, 1, 1), np.full((2, 1), 0.01))
    assert_allclose([found.stability, found.spectral_radius, found.spectral_bound], [0.8, 0.8, 0.1])
    assert found.observability == pytest.approx((1 - 0.64**20) / (1 - 0.64))
    assert dynamics(np.diag([0.5, 0.8]), np.array([1.0, 0]).reshape(2, 1, 1), None).observability == 0


def test_excitation_and_irrepresentability_of_two_correlated_sources():
    gram, ones = np.tile([[100.0, 60.0], [60.0, 100.0]], (3, 1, 1)), np.ones((3, 2))
    problem = Problem(gram, gram[:, 0], 0 * ones, ones, 0 * ones)
    sources = np.array([[1, 2], [0, 2], [0, 1]])
    found = identifiability(problem, ones * [1, 0], sources, -ones, 0 * ones[..., None], ones[..., None])
    assert_allclose(found.excitation, 0.4)
    assert_allclose(found.irrepresentability, 0.6)
    assert 0 < found.admm_rate < 1
    assert found.admm_gap[30] < found.subgradient_gap[30]


@pytest.mark.parametrize("system", ["hill", "kuramoto", "car_following"])
def test_a_true_model_is_not_called_a_misfit(trained, system):
    run, model = trained(system)
    result = gkfa.track(model, run.recording)
    assert not result.misfit.any()
    assert result.surprise.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("fault", ["outlier", "units", "noise"])
def test_samples_that_break_the_bounds_assumptions_are_pointed_out(trained, fault):
    run, model = trained("hill")
    recording = run.recording.copy(deep=True)
    values = recording.observation.values[..., 3]
    if fault == "outlier":
        values[20, 10] = -9999
    else:
        values += 9 * values if fault == "units" else np.random.default_rng(0).normal(0, 0.4, values.shape)
    result = gkfa.track(model, recording)
    assert result.misfit.sel(node="n3")
    assert "n3" in result.advice and "do not fit the model" in result.advice
