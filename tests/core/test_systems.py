"""Simulations, their lower bound, and the scores."""

import numpy as np
import pytest
import xarray as xr
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose
from sklearn.metrics import f1_score, roc_auc_score

from gkfa.scoring import graph_scores, ranking_scores
from gkfa.systems import simulate
from gkfa.systems.networks import Network
from gkfa.systems.pcrlb import posterior_bound


def test_the_bound_of_a_linear_network_is_the_kalman_filters_error():
    adjacency = np.array([[0, 1.0, 0], [0, 0, -1], [1, 0, 0]])
    network = Network(lambda x: 0.7 * x, lambda u: 0.2 * u, adjacency, 1, 0.3, 0.5, (0, 3), (0, 3), False)
    kalman, variances = KalmanFilter(3, 2), []
    kalman.F, kalman.H = 0.7 * np.eye(3) + 0.2 * adjacency, np.eye(2, 3)
    kalman.P, kalman.Q, kalman.R = 0.75 * np.eye(3), 0.09 * np.eye(3), 0.25 * np.eye(2)
    for _ in range(10):
        kalman.update(np.zeros(2))
        variances.append(kalman.P.diagonal()[:2].mean())
        kalman.predict()
    found = posterior_bound(network, np.zeros((2, 10, 3, 1)), np.array([[1.0], [1], [0]]))
    assert found == pytest.approx(np.sqrt(np.mean(variances)))


def test_a_seed_keeps_its_states_across_noise_levels_and_the_snr_is_as_asked():
    quiet, loud = (simulate("hill", 3, snr_db=level) for level in (20, 5))
    xr.testing.assert_identical(quiet.truth, loud.truth)
    noise = (loud.recording.observation - loud.truth.true_state).var()
    signal = loud.truth.true_state.var(["episode", "time"]).mean()
    assert 10 * np.log10(signal / noise) == pytest.approx(5, abs=0.2)


def test_rewiring_moves_that_share_of_the_edges():
    truth = simulate("kuramoto", rewire=0.2, episodes=2).truth
    before, after = truth.earlier_adjacency.values != 0, truth.true_adjacency.values != 0
    assert (before.sum(0) == after.sum(0)).all()
    assert (before & ~after).sum() == round(0.2 * before.sum())


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"nodez": 3}, "no setting 'nodez'"), ({"steps": 2.5}, "whole number"), ({"missing": 20}, "a share")],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        simulate("hill", **settings)


@pytest.mark.parametrize("seed", range(5))
def test_scores_match_scikit_learn_ties_included(seed):
    rng = np.random.default_rng(seed)
    truth, pairs = 1.0 * (rng.random((8, 8)) < 0.3), ~np.eye(8, dtype=bool)
    probability = (0.3 * truth + 0.7 * rng.random((8, 8))).round(1)
    found = graph_scores(probability, truth)
    assert found["auroc"] == pytest.approx(roc_auc_score(truth[pairs], probability[pairs]))
    assert found["f1"] == pytest.approx(f1_score(truth[pairs], probability[pairs] > 0.5))


def test_aupr_is_the_integral_of_interpolated_precision():
    hits = np.array([1, 0, 0, 1, 1, 0, 1, 0])
    depth = (np.arange(80_000) + 0.5) / 10_000
    precision = np.interp(depth, np.arange(9), np.r_[0, hits.cumsum()]) / depth
    assert_allclose(ranking_scores(hits)["aupr"], precision[hits[depth.astype(int)] == 1].mean(), 1e-6)
