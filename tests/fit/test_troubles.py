"""Each rival of an edge, in simulations and in measured recordings."""

import numpy as np
import pandas as pd
import pytest

import gkfa
import gkfa_ingest
from gkfa.checks.decoys import Decoys
from gkfa.scoring import graph_scores
from gkfa.systems import simulate
from gkfa.systems.troubles import TROUBLES

WORDS = {"cycle": "a cycle", "trend": "trend", "shift": "shift", "spikes": "missing-value code"}


def autoregression(rng, steps, kept):
    x = rng.normal(size=(steps, len(kept)))
    for step in range(1, steps):
        x[step] += kept * x[step - 1]
    return x


@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_trouble_makes_no_sure_edge(trouble):
    simulation = simulate("saturating", 0, nodes=6, steps=800, **TROUBLES[trouble])
    result, true = gkfa.fit(simulation.recording), simulation.truth.true_adjacency.values != 0
    probability = result.edge_probability.values
    assert (probability[~true] > 0.9).sum() <= 1 and (probability[true] > 0.5).sum() >= true.sum() - 1
    assert WORDS.get(trouble, "") in result.advice and result.kind == "generic"


def test_a_delay_is_found_in_the_recordings_unit_and_max_lag_bounds_it():
    x = autoregression(np.random.default_rng(0), 400, np.zeros(3))
    x[7:, 1] += x[:-7, 0]
    recording = pd.DataFrame(x, 0.5 * np.arange(400))
    found, bounded = gkfa.fit(recording), gkfa.fit(recording, max_lag=1.0)
    assert found.edge_probability[0, 1] > 0.9 and found.edge_lag[0, 1] == pytest.approx(3.5, abs=0.3)
    assert bounded.edge_lag.max() <= 1.001


def test_a_link_faster_than_the_sampling_has_no_direction():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 4))
    x[:, 1] = 0.7 * x[:, 0] + 0.7 * x[:, 1]
    for step in range(1, len(x)):
        x[step] += 0.5 * x[step - 1]
    result = gkfa.fit(x)
    link = result.link_probability.values
    np.testing.assert_allclose(link, link.T)
    assert link[0, 1] > 0.9 and np.count_nonzero(link > 0.5) == 2
    either_way = result.edge_probability.values[[0, 1], [1, 0]]
    assert 0.8 < either_way.sum() < 1.2 and either_way.max() < 0.9
    assert "move" in result.advice and "No edge was found" not in result.advice


def test_a_shock_that_its_target_echoes_stays_and_a_lone_spike_goes():
    x = np.random.default_rng(0).normal(size=(300, 3))
    x[100, 0] = 12
    for step in range(1, len(x)):
        x[step] += 0.6 * x[step - 1] + [0, 0.7 * x[step - 1, 0], 0]
    x[200, 0] += 12
    outlier = gkfa.fit(x).outlier.values[0]
    assert outlier[200, 0] > 0.9 and outlier[100:103].max() < 0.5


def test_a_nodes_own_long_memory_is_no_edge_back_from_its_target():
    rng = np.random.default_rng(0)
    x = autoregression(rng, 900, np.full(3, 0.3)) + 0.25 * autoregression(rng, 900, np.full(3, 0.98))
    x[:, 1] = 0.3 * x[:, 1] + np.convolve(x[:, 0], np.r_[0, 0.85 ** np.arange(30)])[:900]
    probability = gkfa.fit(x).edge_probability
    assert probability[0, 1] > 0.9 and probability[1, 0] < 0.5


def test_one_doubtful_edge_cannot_wipe_out_the_ranking():
    assert Decoys(np.r_[np.ones(60), np.zeros(300)], 20).shrinkage(np.r_[0.55, np.full(19, 0.2)]) > 0.8


def test_decoys_shrink_probabilities_to_their_own_count_of_false_edges():
    sure = np.r_[np.ones(100), np.zeros(900)]
    assert Decoys(np.zeros(10_000), 1000).shrinkage(sure) == 1
    # Four in a hundred decoys pass, so about forty of the hundred edges are false.
    assert Decoys(np.r_[np.ones(400), np.zeros(9600)], 1000).shrinkage(sure) == pytest.approx(0.6, abs=0.04)


@pytest.mark.parametrize(("name", "least"), [("irma_off", 0.55), ("sos", 0.3), ("clock", 0.8)])
def test_measured_sets_are_ranked_well_above_chance_with_few_sure_mistakes(data, name, least):
    recording = gkfa_ingest.read(data / "measured" / f"{name}.tsv")
    gold = gkfa_ingest.read_gold(data / "measured" / f"{name}.gold.tsv", recording.node.values).values
    fits = [gkfa.fit(recording, seed=seed).edge_probability.values for seed in range(3)]
    assert np.median([graph_scores(probability, gold)["aupr"] for probability in fits]) > least
    assert all((probability[gold == 0] > 0.9).sum() <= 2 for probability in fits)
