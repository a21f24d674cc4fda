"""Each target's sums, against the rows that they stand for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gkfa
from gkfa.koopman.graph.statistics import Statistics


def feed(statistics, rows, review_every=None):
    for count, row in enumerate(rows, 1):
        statistics.rows[:, statistics.waiting] = row
        statistics.advance()
        if review_every and count % review_every == 0:
            statistics.review(1.0)
    return statistics.regression()


def rows_of(weights, steps, seed=0):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(steps, *np.shape(weights)))
    response = (columns * weights).sum(-1) + rng.normal(size=columns.shape[:2])
    return np.concatenate([columns, response[..., None]], -1)


@pytest.mark.parametrize("forgetting", [1.0, 0.97])
@pytest.mark.parametrize("steps", [5, 64, 150])
def test_blocks_add_up_as_single_steps_do(forgetting, steps):
    rows = rows_of(np.ones((2, 3)), steps)
    found = feed(Statistics(2, 3, 1, forgetting, None), rows)
    sums = np.einsum("t,tia,tib->iab", forgetting ** np.arange(steps)[::-1], rows, rows)
    assert_allclose(found.gram, sums[:, :3, :3])
    assert_allclose(found.moment, sums[:, 3, :3])


@pytest.mark.parametrize(("steps", "kept"), [(50, 50), (200, 80), (333, 83)])
def test_a_window_holds_the_latest_steps(steps, kept):
    rows = rows_of(np.ones((2, 3)), steps)
    found = feed(Statistics(2, 3, 1, "auto", 80), rows)
    assert_allclose(found.gram, np.einsum("tia,tib->iab", rows[-kept:, :, :3], rows[-kept:, :, :3]))


def test_automatic_forgetting_drops_only_the_past_of_a_target_that_changed():
    before, after = np.array([[1.0, 0, 0], [0, 1, 0]]), np.array([[0, 0, 1.0], [0, 1, 0]])
    rows = np.concatenate([rows_of(before, 600), rows_of(after, 400, 1)])
    gram, moment = feed(Statistics(2, 3, 1, "auto", None), rows, review_every=50)
    assert_allclose(np.linalg.solve(gram, moment[..., None])[..., 0], after, atol=0.15)
    assert gram[0, 0, 0] < 500
    assert gram[1, 0, 0] > 650


@pytest.mark.parametrize("system", ["hill", "kuramoto"])
def test_a_screened_target_has_the_sums_that_it_would_have_had_all_along(trained, system):
    run, model = trained(system, nodes=12, episodes=6, steps=25, seen=1.0)
    estimator = gkfa.Estimator(model, candidates=5, forgetting=1.0)
    topology = estimator._schedule.topology
    topology.screen.due = 10**9
    first = topology.belief.sources.copy()
    for episode in run.recording.observation.values:
        estimator.new_episode()
        for sample in episode:
            estimator.step(sample)
    online = topology.statistics.regression()
    topology.screen.exchange(topology.belief, topology.statistics)
    replayed, compared = topology.statistics.regression(), 0
    for target, (old, new) in enumerate(zip(first, topology.belief.sources, strict=True)):
        _, was, now = np.intersect1d(old, new, return_indices=True)
        compared += len(was)
        own = np.arange(len(old), topology.belief.columns)
        was, now = np.r_[was, own], np.r_[now, own]
        expected = online.gram[target][np.ix_(was, was)]
        assert_allclose(
            replayed.gram[target][np.ix_(now, now)], expected, atol=0.03 * online.gram[target, :5, :5].max()
        )
    assert compared > 20
