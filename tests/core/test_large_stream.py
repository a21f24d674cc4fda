"""What lets a stream grow: sparse storage and screening by blocks, against their dense forms."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit

import gkfa
from gkfa.koopman.filters.local import LocalKalman
from gkfa.koopman.filters.tables import TableLifter
from gkfa.koopman.graph import candidates, pair_scores, screening
from gkfa.koopman.graph.prior import MUTUAL, MUTUAL_PRIOR, Prior
from gkfa.scoring import graph_scores

RING = {"nodes": 60, "coupling": 120.0, "seen": 1.0, "episodes": 12, "training_samples": 300}


def streamed(run, model, episodes=None, **settings):
    estimator = gkfa.Estimator(model, **settings)
    for episode in run.recording.observation.values[:episodes]:
        estimator.new_episode()
        for sample in episode:
            estimator.step(sample)
    return estimator


def test_a_large_network_holds_nothing_for_every_pair(trained):
    run, model = trained("kuramoto", nodes=1500, episodes=1, steps=25, seen=1.0, training_samples=16)
    estimator = streamed(run, model, candidates=4)
    held = [each for part in estimator._parts().values() for each in vars(part).values()]
    shapes = [each.shape for each in held if isinstance(each, np.ndarray)]
    assert max(shape.count(1500) for shape in shapes) == 1
    assert len(estimator.edges()) == 4 * 1500


def test_short_lists_small_blocks_and_a_full_window_still_find_the_graph(trained, monkeypatch):
    monkeypatch.setattr(candidates, "PAIRS_AT_ONCE", 60 * 7)
    for name, value in {"EXHAUSTIVE_NODES": 15, "SHORTEST_LIST": 1, "LONGEST_WINDOW": 700}.items():
        monkeypatch.setattr(screening, name, value)
    run, model = trained("kuramoto", **RING)
    estimator = streamed(run, model, candidates=12)
    graph, edges = estimator.graph(), estimator.edges()
    assert estimator._schedule.topology.screen.shortlist.shape == (60, 24)
    assert graph_scores(graph.edge_probability.values, run.truth.true_adjacency.values)["f1"] > 0.9
    at = edges.source.astype(int), edges.target.astype(int)
    assert_array_equal(edges.probability, graph.edge_probability.values[at])
    assert_array_equal(edges.weight, graph.adjacency.values[at])
    assert (edges.probability > 0.5).sum() == (graph.edge_probability > 0.5).sum()


@pytest.mark.parametrize(("memory", "pooled"), [(0.0, False), (0.998, True)])
def test_pairs_are_scored_as_a_plain_sum_would_and_only_slow_states_are_pooled(memory, pooled):
    rng, angles = np.random.default_rng(0), np.linspace(-np.pi, np.pi, 64)
    cell = np.rint(np.cumsum(rng.normal(0, 30 * np.sqrt(1 - memory), (20, 1001)), 1) % 63).astype(np.uint8)
    table = np.sin(angles - angles[:, None])
    weight = (table[cell, np.roll(cell, 1, 0)] + rng.normal(size=cell.shape)).astype(np.float32)
    product = pair_scores.of_pairs(table, cell, weight, 8, True)
    expected = np.einsum("it,ijt->ij", weight, table[cell[:, None], cell])
    assert (product.sources.shape[1] < 2 * 1001) == pooled
    assert_allclose(product.of(slice(5, 20)), expected[5:], atol=0.15 * expected.max() if pooled else 0.01)


@pytest.mark.parametrize("count", [1, 6, 7, 40])
def test_the_heap_finds_what_sorting_does(count):
    values = np.random.default_rng(count).normal(size=(30, 40)).astype(np.float32)
    values[:, 3], values[:, 30] = -np.inf, np.inf
    assert_array_equal(np.sort(pair_scores.largest(values, count)), np.sort(np.argsort(values)[:, -count:]))


def test_the_sparse_covariance_keeps_what_two_patterns_share(linear):
    local, rng = LocalKalman(TableLifter(linear(0, nodes=9)[0])), np.random.default_rng(0)
    expected = np.diag(local.variance()[:, 0])
    for _ in range(5):
        sources = np.sort([rng.permutation(np.delete(range(9), node))[:4] for node in range(9)])
        likely, joined = rng.random(sources.shape) < 0.5, np.eye(9, dtype=bool)
        np.put_along_axis(joined, sources, likely, 1)
        local.follow(sources, 1.0 * likely)
        row, found = np.repeat(range(9), np.diff(local.starts)), np.zeros((9, 9))
        found[row, local.neighbours] = local.entries
        assert_array_equal(found, expected * (joined | joined.T))
        expected = (1 + rng.random((9, 9))) * (joined | joined.T)
        local.entries = expected[row, local.neighbours]


def test_the_prior_of_an_edge_is_its_chance_given_the_evidence_on_its_reverse(trained):
    prior, rng = Prior(trained("kuramoto", **RING)[1]), np.random.default_rng(0)
    sources = np.sort([rng.permutation(np.delete(range(60), node))[:30] for node in range(60)])
    factors, weighed = np.zeros((60, 60)), np.zeros((60, 60), bool)
    np.put_along_axis(weighed, sources, True, 1)
    factors[weighed] = np.exp(rng.normal(0, 3, weighed.sum()))
    own = np.take_along_axis(factors, sources, 1)  # at even prior odds
    prior.learn(sources, 0 * own, own / (1 + own), np.zeros((60, 1, 30, 1)), own > 0, 60 * 59)
    # For each degree of mutuality, the joint prior of (edge, reverse) as a table.
    both = prior.density * (prior.density + (1 - prior.density) * MUTUAL)
    joint = np.array([[1 - 2 * prior.density + both, prior.density - both], [prior.density - both, both]])
    evidence = np.array([np.ones((60, 60)), factors])
    pairs = np.einsum("abm,aij,bji->ijm", joint, evidence, evidence)
    level = np.log(pairs[weighed]).sum(0) / 2
    absent, present = np.einsum("abm,m,bji->aij", joint, MUTUAL_PRIOR * np.exp(level - level.max()), evidence)
    expected = np.where(np.eye(60), -np.inf, logit(present / (present + absent)))
    assert_allclose(prior.on(sources)[0], np.take_along_axis(expected, sources, 1))
    assert_allclose(prior.on_all(slice(20, 45))[0], expected[20:45])


@pytest.mark.parametrize("how", ["copy", "checkpoint"])
def test_a_copy_of_a_fused_stream_goes_on_alike(trained, tmp_path, how):
    run, model = trained("kuramoto", **RING)
    first = streamed(run, model, 2)
    first.save(tmp_path / "saved")
    second = copy.deepcopy(first) if how == "copy" else gkfa.Estimator.load(tmp_path / "saved")
    for sample in run.recording.observation.values[2]:
        assert_array_equal(second.step(sample), first.step(sample))
