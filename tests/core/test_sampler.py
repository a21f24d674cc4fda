"""Edge probabilities, against a sum over every graph."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import multivariate_normal

from gkfa.koopman.graph.sampler import sample


def enumerate_graphs(rows, response, log_odds, mean, variance):
    graphs = np.array(list(product([False, True], repeat=len(log_odds))))
    evidence, weights = [], []
    for graph in graphs:
        on = np.repeat(graph, rows.shape[1] // len(graph))
        spread = np.eye(len(rows)) + (rows * variance * on) @ rows.T
        evidence.append(multivariate_normal(rows @ (mean * on), spread).logpdf(response) + log_odds @ graph)
        weights.append(
            on * (mean + variance * (rows.T @ np.linalg.solve(spread, response - rows @ (mean * on))))
        )
    return softmax(evidence) @ graphs, softmax(evidence) @ np.array(weights)


def run(rows, response, log_odds, mean, variance, sweeps):
    arrays = rows.T @ rows, rows.T @ response, log_odds, mean, variance, np.zeros(len(log_odds), bool)
    return [each[0] for each in sample(*(each[None] for each in arrays), sweeps, 200, 0)]


@pytest.mark.parametrize(("seed", "shapes"), [(0, 1), (1, 1), (2, 2), (3, 3)])
def test_probabilities_and_weights_match_enumeration(seed, shapes):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(25, 6 * shapes)) + rng.normal(size=(25, 1))
    response = 0.5 * rows[:, : 2 * shapes].sum(1) + rng.normal(size=25)
    prior = rng.normal(-1, 0.5, 6), rng.normal(0.2, 0.2, 6 * shapes), rng.uniform(0.2, 1, 6 * shapes)
    probability, weights = enumerate_graphs(rows, response, *prior)
    found = run(rows, response, *prior, 20_000)
    assert_allclose(found[0], probability, atol=0.02)
    assert_allclose(found[1], weights, atol=0.02)
    assert_allclose(found[2].mean(0), weights, atol=0.12)


def test_identical_sources_share_a_sure_edge():
    rng = np.random.default_rng(0)
    rows = np.repeat(rng.normal(size=(400, 1)), 2, 1)
    response = rows[:, 0] + rng.normal(size=400)
    probability, _, _ = run(rows, response, np.full(2, -15.0), np.zeros(2), np.ones(2), 2000)
    assert_allclose(probability, 0.5, atol=0.05)


def test_required_and_forbidden_edges_overrule_the_data():
    rows = np.random.default_rng(0).normal(size=(50, 3))
    odds = np.array([-np.inf, np.inf, 0])
    probability, weights, _ = run(rows, 3 * rows[:, 0], odds, np.zeros(3), np.ones(3), 50)
    assert_allclose(probability[:2], [0, 1])
    assert weights[0] == 0
