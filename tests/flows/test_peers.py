"""Other tools' methods in a study, the troubles, and DREAM4's kinds of evidence."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import gkfa_ingest
from gkfa.systems import simulate
from gkfa.systems.troubles import TROUBLES
from gkfa_flows.cli import main
from gkfa_flows.pipeline import peers
from gkfa_flows.study import keys
from gkfa_flows.study.file import read_study
from gkfa_store import one_run

DEFAULTS = keys.FIT | keys.PEER


def test_each_peer_ranks_a_troubled_simulations_edges_and_needs_no_model(run, stored):
    sizes = {"nodes": 4, "steps": 300}
    session = run(system="saturating", methods=[*keys.PEERS], trouble="delays", tree_count=20, **sizes)
    store, simulation = stored().squeeze("seed"), simulate("saturating", 0, **sizes, **TROUBLES["delays"])
    assert (store.observation == simulation.recording.observation).all() and store.aupr.min() > 0.7
    assert not Path("results.zarr/.gkfa/cache/models").exists() and "sure_recall" in session.tables()
    var = one_run(store, method="ridge_var")
    called, true = var.edge_selected.values == 1, simulation.truth.true_adjacency.values != 0
    assert (var.sure_precision, var.sure_recall) == (true[called].mean(), called[true].mean())
    assert store.f1.isnull().values.tolist() == [False, False, True]
    assert main(["report", "results.zarr"]) == 0


@pytest.mark.parametrize("method", keys.PEERS)
def test_gaps_constant_nodes_short_episodes_and_known_edges(method, write_recording):
    for seed, steps in enumerate((80, 30, 2)):
        frame = write_recording("x.csv", "abcd", seed=seed, steps=steps).assign(c=1.0)
        frame.mask(np.arange(frame.size).reshape(frame.shape) % 23 == 22).to_csv(f"{seed}.csv")
    recording = gkfa_ingest.read(["0.csv", "1.csv", "2.csv"])
    known = {"tree_count": 20, "forbidden": [["a", "b"]], "required": [["b", "d"]]}
    score = peers.estimate(method, recording, DEFAULTS | known, 0).edge_probability.to_series()
    assert score.nlargest(2).index.tolist() == [("b", "d"), ("d", "a")] and score["a", "b"] == 0
    assert score.notnull().all()


def test_without_a_penalty_the_var_is_grangers_test():
    values = simulate("saturating", 1, nodes=3, steps=200).recording.observation.values[0]
    values = values - values.mean(0)
    design, target = np.c_[values[1:-1], values[:-2]], values[2:, 0]
    full, without = (np.linalg.lstsq(each, target)[1][0] for each in (design, design[:, [0, 2, 3, 5]]))
    wald = peers.ridge_var([values], 2, 1e-9).strength[1, 0]
    assert wald == pytest.approx((without - full) / full * (198 - 6))
    noise = np.random.default_rng(0).normal(size=(400, 20))
    null = peers.ridge_var([noise], 2, 30.0).strength.ravel()
    assert stats.kstest(null, stats.chi2(2).cdf).pvalue > 0.01


def test_the_lags_follow_the_recording():
    for delay, fewest, most in ((0, 1, 2), (8, 6, 8)):
        episodes = list(simulate("saturating", 0, delay=delay).recording.observation.values)
        assert fewest <= peers.longest_lag(episodes) <= most


def test_pcmci_plus_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "tigramite.pcmci", None)
    with pytest.raises(ValueError, match="needs tigramite.*extra `pcmci`"):
        peers.estimate("pcmci_plus", simulate("saturating", 0, steps=30).recording, DEFAULTS, 0)


def test_the_shipped_study_sweeps_every_trouble():
    (experiment,) = read_study("robustness").experiments
    assert experiment.sweeps == {"trouble": list(TROUBLES)} and list(experiment.methods) == [
        "gkfa",
        *keys.PEERS,
    ]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"system": "saturating", "trouble": "spike"}, "no trouble `spike`. Did you mean `spikes`"),
        ({"system": "hill", "methods": ["trees"], "lags": 0}, "`lags` must be above 0"),
        ({"system": "hill", "methods": ["ridge_var"], "tree_count": 5}, "`tree_count` sets another tool"),
        ({"system": "dream4", "evidence": ["knockout"]}, "Did you mean `knockouts`"),
        ({"system": "dream4", "evidence": "knockouts", "methods": ["ekf_admm"]}, "reads time series only"),
    ],
)
def test_keys_that_cannot_work_are_refused(write_study, given, message):
    with pytest.raises(ValueError, match=message):
        read_study(write_study(**given))
