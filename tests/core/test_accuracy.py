"""What the pre-trained estimator must reach on the simulated networks."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import logit

import gkfa
from gkfa.scoring import score


def mean_scores(runs, oracle=False, **settings):
    found = []
    for run, model in runs:
        model = model.with_graph(run.truth.true_adjacency.values) if oracle else model
        found.append(score(gkfa.track(model, run.recording, **settings), run.truth))
    return xr.concat(found, "seed").mean("seed")


@pytest.mark.parametrize(("system", "margin"), [("hill", 1.1), ("kuramoto", 1.3), ("car_following", 1.1)])
def test_the_graph_is_found_and_the_states_are_near_the_oracles(trained, system, margin):
    runs = [trained(system, seed, seen=1.0) for seed in range(4)]
    found = mean_scores(runs)
    assert found.f1 >= 0.9
    assert found.rmse <= margin * mean_scores(runs, oracle=True).rmse
    assert 0.92 <= found.coverage <= 0.98
    if system != "kuramoto":
        assert 0.97 <= found.rmse / np.mean([run.pcrlb() for run, _ in runs]) <= 1.1


def test_vector_states_through_nonlinear_sensors(trained):
    found = mean_scores([trained("van_der_pol")])
    assert found.f1 >= 0.9
    assert 0.92 <= found.coverage <= 0.98


def test_unseen_nodes_get_wide_honest_intervals_and_no_edges(trained):
    runs = [trained("kuramoto", seed) for seed in range(4)]
    assert mean_scores(runs).f1 >= 0.9
    run, model = runs[0]
    result = gkfa.track(model, run.recording)
    unseen = run.recording.observation.isnull().all(["episode", "time"]).values
    assert unseen.sum() == 5
    assert (result.state_std[..., unseen] > 1.5).all()
    assert (result.mse_bound >= score(result, run.truth).node_mse)[unseen].all()
    assert (result.edge_learnable == (np.outer(~unseen, ~unseen) & ~np.eye(30, dtype=bool))).all()
    assert "never seen" in result.advice


def test_a_rewired_graph_is_followed(trained):
    settings = {"hill_coefficient": 4, "episodes": 100, "rewire": 0.2, "rewire_at": 0.6}
    runs = [trained("hill", seed, **settings) for seed in range(4)]
    assert mean_scores(runs).f1 >= 0.9 > mean_scores(runs, forgetting=1.0).f1


def test_the_path_for_large_networks_costs_little_accuracy(trained):
    runs = [trained("kuramoto", nodes=50, coupling=100, seen=1.0)]
    large = mean_scores(runs, covariance="local", candidates=16)
    assert large.rmse <= 1.1 * mean_scores(runs, covariance="dense").rmse
    assert large.f1 >= 0.9


@pytest.mark.parametrize(
    ("method", "auroc"),
    [
        ("gkfa_paper", 0.6),
        ("sg_kf", 0.95),
        ("ekf_admm", 0.95),
        ("ukf_admm", 0.95),
        ("kf_admm", 0.9),
        ("pf_admm", 0.9),
    ],
)
def test_every_baseline_filters_and_ranks(trained, method, auroc):
    found = mean_scores([trained("hill")], method=method)
    assert found.rmse < found.raw_rmse
    assert found.auroc > auroc


@pytest.mark.parametrize(("system", "mutual"), [("kuramoto", True), ("car_following", False)])
def test_an_edge_vouches_for_its_reverse_only_where_coupling_is_mutual(trained, system, mutual):
    run, model = trained(system, episodes=5, seen=1.0)
    estimator = gkfa.Estimator(model)
    for episode in run.recording.observation.values:
        estimator.new_episode()
        for sample in episode:
            estimator.step(sample)
    prior, reverses = estimator._schedule.topology.belief.prior, run.network.adjacency.T != 0
    hint = np.median(prior.on_all(slice(0, len(reverses)))[0][reverses]) - logit(prior.density)
    assert hint > 2 if mutual else abs(hint) < 0.1
