"""The online estimator as people use it: streams, restarts, settings and mistakes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gkfa
from gkfa.koopman.settings import METHODS
from gkfa.scoring import score

SMALL = {"nodes": 6, "episodes": 6, "steps": 25, "density": 0.3}


def stream(estimator, samples, first=0, **options):
    states = []
    for count, sample in enumerate(samples, first):
        if count % 25 == 0:
            estimator.new_episode()
        states.append(estimator.step(sample, **options))
    return np.array(states)


def flat(run):
    values = run.recording.observation.values
    return values.reshape(-1, *values.shape[2:])


def test_a_stream_equals_the_batch_whatever_is_asked_on_the_way(trained):
    run, model = trained("hill", **SMALL)
    result, estimator = gkfa.track(model, run.recording), gkfa.Estimator(model)
    stream(estimator, flat(run)[:40])
    estimator.certificate()
    states = stream(estimator, flat(run)[40:], 40)
    assert_array_equal(states[:, 0], result.state.values.reshape(-1, 6)[40:])
    assert_array_equal(estimator.graph().edge_probability, result.edge_probability)


CASES = [("hill", {"method": method, "particles": 50}, {}) for method in METHODS] + [
    ("hill", {"window": 40}, {}),
    ("hill", {"forgetting": 0.98, "row_sum": 1.0}, {}),
    ("hill", {"covariance": "local", "candidates": 3}, {}),
    ("hill", {"candidates": 3}, {"perturbed": True}),
    ("van_der_pol", {}, {}),
]


@pytest.mark.parametrize(("system", "settings", "options"), CASES)
def test_a_checkpoint_continues_exactly(trained, tmp_path, system, settings, options):
    run, model = trained(system, **SMALL)
    samples, whole = flat(run), gkfa.Estimator(model, **settings)
    stream(whole, samples[:87], **options)
    whole.save(tmp_path / "saved")
    resumed = gkfa.Estimator.load(tmp_path / "saved")
    assert_array_equal(*(stream(each, samples[87:], 87, **options) for each in (resumed, whole)))
    xr.testing.assert_identical(resumed.certificate(), whole.certificate())


def test_memory_does_not_grow_with_the_stream(trained):
    run, model = trained("hill", **SMALL)
    estimator, held = gkfa.Estimator(model), []
    for _ in range(3):
        stream(estimator, flat(run))
        values = [each for part in estimator._parts().values() for each in vars(part).values()]
        held.append(sum(np.size(each) for each in values if isinstance(each, np.ndarray | list)))
    assert held[0] == held[2]


def test_columns_are_matched_by_name_and_absent_ones_are_unseen(trained):
    run, model = trained("hill", **SMALL)
    named = gkfa.track(model, run.recording)
    shuffled = gkfa.track(named, run.recording.isel(node=[3, 1, 5, 0, 2, 4]))
    xr.testing.assert_equal(shuffled.state, named.state)
    fewer = gkfa.track(named, run.recording.drop_sel(node="n2"))
    assert not fewer.edge_learnable.sel(source="n2").any()
    by_name, in_order = gkfa.Estimator(named), gkfa.Estimator(named)
    expected = in_order.step([np.nan, 0.4, np.nan, 0.9, np.nan, np.nan])
    assert_array_equal(by_name.step(pd.Series({"n3": 0.9, "n1": 0.4})), expected)


def test_no_transition_crosses_episodes(trained):
    run, model = trained("hill", **SMALL)
    result = gkfa.track(model, run.recording.isel(time=[0]))
    assert np.ptp(result.edge_probability.values[~np.eye(6, dtype=bool)]) < 1e-9
    assert not result.identified


def test_a_row_sum_holds(trained):
    run, model = trained("car_following", nodes=5)
    adjacency = gkfa.track(model, run.recording, row_sum=1.0).adjacency
    assert_allclose(adjacency.sum("source")[1:], 1, atol=1e-6)


@pytest.mark.parametrize(
    "settings", [{"penalty": "l1"}, {"penalty": "mix"}, {"window": 800}, {"candidates": 6}]
)
def test_other_settings_still_find_the_graph(trained, settings):
    run, model = trained("hill")
    assert score(gkfa.track(model, run.recording, **settings), run.truth).f1 > 0.85


def test_an_unknown_input_is_not_taken_for_edges(trained):
    run, model = trained("hill")
    rng, states = np.random.default_rng(0), run.truth.true_state.values[..., None].copy()
    push = rng.normal(0, 0.2, states[:, 0].shape)
    for step in range(1, 25):
        states[:, step] = run.network.advance(states[:, step - 1], run.network.adjacency) + push
        states[:, step] += rng.normal(0, 0.1, push.shape)
    recording = run.recording.copy(
        data={"observation": states[..., 0] + rng.normal(0, 0.14, states.shape[:3])}
    )
    truth = run.truth[["true_adjacency"]]
    told = score(gkfa.track(model, recording.assign_attrs(perturbed_until=99), forgetting=1), truth)
    untold = score(gkfa.track(model, recording, forgetting=1), truth)
    assert told.auroc > untold.auroc + 0.02


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (np.zeros(5), r"shape \(5,\), and the model needs \(6,\)"),
        ([0, 0, np.inf, 0, 0, 0], "infinite"),
        ({"x": 1.0}, "names 'x'"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(trained, sample, message):
    run, model = trained("hill", **SMALL)
    troubled, calm = gkfa.Estimator(model), gkfa.Estimator(model)
    with pytest.raises(ValueError, match=message):
        troubled.step(sample)
    assert_array_equal(stream(troubled, flat(run)[:3]), stream(calm, flat(run)[:3]))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "ukf"}, "no method 'ukf'"),
        ({"forgeting": 0.9}, "Did you mean 'forgetting'"),
        ({"forgetting": 1.5}, "up to 1"),
        ({"window": 50, "forgetting": 0.9}, "Give one"),
        ({"particles": 1.5}, "whole number"),
        ({"method": "ukf_admm", "covariance": "local"}, "needs scalar states"),
    ],
)
def test_bad_settings_are_refused(trained, settings, message):
    with pytest.raises(ValueError, match=message):
        gkfa.Estimator(trained("hill", **SMALL)[1], **settings)


def test_importing_gkfa_loads_no_orchestration():
    code = "import sys, gkfa; print({'prefect', 'dask', 'distributed', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_model_without_its_graph_keeps_the_size_of_an_edge(trained):
    run, model = trained("car_following", nodes=5)
    bare = model.with_graph(0.01 * run.truth.true_adjacency.values).without_graph()
    assert bare.edges is None
    assert_allclose(bare.link.coefficients, 0.01 * model.link.coefficients)
