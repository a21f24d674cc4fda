"""Other tools' methods in a study, the troubles, and DREAM4's kinds of evidence."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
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
    own = {"tree_count": 20, "lags": TROUBLES["delays"]["delay"]}  # the trees would look back one sample
    session = run(system="saturating", methods=[*keys.PEERS], trouble="delays", **own, **sizes)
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


def test_decay_is_the_rate_of_an_exponential_on_any_clock_and_at_any_level():
    time, rates = np.array([3, 3.5, 6, 6.25, 10]), np.array([0.2, 0.7, 0])
    falling = np.exp(-time[:, None] * rates) * [5, 9, 0]  # the third node is the level that they tend to
    for shift in (0, 4, -100):
        assert peers.decay([falling + shift], [time]) == pytest.approx(rates)
    assert peers.decay([falling, falling], [time, time / 2]) == pytest.approx(2 * rates)
    falling[0, 0] = falling[-1, 1] = np.nan
    assert peers.decay([falling, falling * np.nan], [time, time]) == pytest.approx(rates)
    # The node that holds the least value is taken to fall to a millionth above it.
    assert peers.decay([np.array([[-1.0], [-3.0]])], [np.array([0, 4])]) == pytest.approx(np.log(2e6) / 4)


def test_production_divides_by_each_step_and_spans_a_gap():
    time = np.array([0, 1, 3, 3.5, 7])
    levels = np.c_[2 * time - 5, [1, np.nan, 7, 8, np.nan]]
    expected = np.c_[2 + 0.5 * levels[:-1, 0], [2 + 1, np.nan, 2 + 7, np.nan]]
    np.testing.assert_allclose(peers.production(levels, time, np.array([0.5, 1])), expected)


def test_trees_share_out_the_variance_that_each_regulator_explains():
    rng = np.random.default_rng(0)
    time, switches = rng.uniform(0.1, 2, 3000).cumsum(), rng.integers(0, 2, (3000, 2))
    # The target begins and ends at its extremes, so its decay is slow and adds little to its slope.
    target = 1e9 + np.r_[0, ((switches @ [2, 1] + 1)[:-1] * np.diff(time)).cumsum()]
    levels, regulators = np.c_[switches, target], np.array([True, True, False])
    strength = peers.trees([levels], 1, 20, 0, [time], regulators).strength
    assert strength[:, 2] == pytest.approx([4 / 5, 1 / 5, 0], abs=0.02) and not strength[2].any()


def test_trees_take_one_lag_and_the_recordings_times():
    recording = simulate("saturating", 0, nodes=4, steps=200, delay=8).recording
    time = np.random.default_rng(0).uniform(0.5, 2, 200).cumsum()
    recording = recording.assign_coords(sample_time=(("episode", "time"), time[None]))
    result = peers.estimate("trees", recording, DEFAULTS | {"tree_count": 5}, 3)
    expected = peers.trees(list(recording.observation.values), 1, 5, 3, [time]).strength
    assert (result.adjacency == expected).all() and expected.sum(0) == pytest.approx(1)


@pytest.mark.parametrize("method", ["ridge_var", "pcmci_plus"])
def test_a_skipped_row_is_a_row_of_missing_values(method):
    recording = simulate("saturating", 0, nodes=4, steps=200).recording
    kept = xr.DataArray(np.arange(200) % 7 != 5, dims="time")
    blank, skipped = (
        recording.assign(observation=recording.observation.where(kept)),
        recording.isel(time=kept),
    )
    first, second = (peers.estimate(method, each, DEFAULTS, 0).adjacency for each in (blank, skipped))
    assert first.any() and (first == second).all()


def test_pcmci_plus_is_tigramites_default_run():
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    recording = simulate("saturating", 0, nodes=5, steps=300, **TROUBLES["shared_noise"]).recording
    theirs = PCMCI(DataFrame(recording.observation.values[0]), ParCorr()).run_pcmciplus(tau_max=2)
    ours = peers.estimate("pcmci_plus", recording, DEFAULTS | {"lags": 2}, 0)
    pairs = ~np.eye(5, dtype=bool)
    strength = np.where(theirs["graph"] == "<--", 0, abs(theirs["val_matrix"])).max(-1)
    assert (ours.edge_selected == (theirs["graph"] == "-->").any(-1) & pairs).all()
    np.testing.assert_allclose(abs(ours.adjacency), strength * pairs)


def test_pcmci_plus_explains_nodes_that_are_never_seen_together():
    values = np.random.default_rng(0).normal(size=(60, 2))
    values[:30, 0] = values[25:, 1] = np.nan
    with pytest.raises(ValueError, match="no value is missing, and too few are left"):
        peers.pcmci_plus([values], 1)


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
