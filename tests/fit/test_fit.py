"""What `gkfa.fit` finds in recordings whose truth is known."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gkfa
import gkfa_ingest
from gkfa.scoring import graph_scores, score
from gkfa.systems import simulate

TRUE = np.zeros((4, 4))
TRUE[0, 1], TRUE[1, 2] = 0.8, -0.7


def chain(seed=0, episodes=4, steps=60, fine=1):
    """a drives b, b represses c, d is on its own: measured and true levels, at `fine` samples a time unit."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(episodes, steps * fine, 4))
    for step in range(1, steps * fine):
        x[:, step] = x[:, step] * fine**-0.5 + x[:, step - 1] @ (np.eye(4) + (TRUE - 0.4 * np.eye(4)) / fine)
    return x + rng.normal(0, 0.7, x.shape), x


def frame(values):
    return pd.concat(
        dict(enumerate(pd.DataFrame(each, columns=list("abcd")) for each in values))
    ).rename_axis(["episode", "time"])


def cascade(seed=0):
    """Positive levels: gene 0 activates 1, which represses 2. Genes are pushed until step 10."""
    rng = np.random.default_rng(seed)
    x, out = np.tile([1, 0.9, 0.15, 1.0], (8, 1)), []
    pushed = np.where(
        (np.arange(8)[:, None] + [0, 9, 9, 1]) % [2, 20, 20, 3] == 0, rng.uniform(0.5, 0.9, x.shape), 0
    )
    for step in range(210):
        out.append(x)
        on = x**3 / (0.5**3 + x**3)
        made = np.c_[np.ones(8), on[:, 0], 1 - on[:, 1], np.ones(8)] - pushed * (step < 100)
        x = abs(x + 0.08 * (made - x) + 0.015 * np.sqrt(x) * rng.normal(size=x.shape))
    levels = np.stack(out[::10], 1)
    return levels * rng.lognormal(0, 0.05, levels.shape)


@pytest.fixture(scope="module")
def fitted():
    return gkfa.fit(frame(chain()[0]))


def test_edges_come_with_their_direction_sign_and_response(fitted):
    assert fitted.kind == "generic"
    np.testing.assert_array_equal(fitted.edge_selected, TRUE != 0)
    assert fitted.adjacency.sel(source="a", target="b") > 0 > fitted.adjacency.sel(source="b", target="c")
    curve = fitted.response.sel(source="a", target="b")
    slope = np.polyfit(fitted.response_input.sel(source="a"), curve, 1)[0]
    assert slope == pytest.approx(0.8 / 0.4, rel=0.3)  # the shift of b's resting level


def test_states_beat_the_samples_and_their_error_bars_hold(fitted):
    measured, true = chain()
    errors = [
        np.sqrt(np.mean((x - true) ** 2))
        for x in (measured, fitted.state.values, fitted.smoothed_state.values)
    ]
    assert errors[0] > errors[1] > errors[2]
    for name in ("state", "smoothed_state"):
        assert 0.92 < (abs(fitted[name] - true) < 1.96 * fitted[f"{name}_std"]).mean() < 0.99
    realised = ((fitted.state - true) ** 2).mean(["episode", "time"])
    assert ((realised < fitted.mse_bound) & (fitted.mse_bound < 3 * realised)).all()


def test_an_estimator_carries_on_from_the_result(fitted):
    measured, true = chain(seed=1, episodes=1, steps=200)
    estimator = gkfa.Estimator(fitted)
    states = np.array([estimator.step(sample).state for sample in measured[0]])
    assert np.mean((states - true) ** 2) < 0.85 * np.mean((measured - true) ** 2)
    np.testing.assert_array_equal(estimator.graph().edge_probability > 0.5, TRUE != 0)
    carried = gkfa.fit(frame(measured), model=fitted)
    np.testing.assert_allclose(carried.state[0], states)
    certificate = {
        "mse_bound",
        "bound_truncation",
        "bound_noise",
        "bound_topology",
        "detectable_weight",
        "identified",
    }
    assert certificate <= set(carried) & set(fitted)


def test_a_seed_fixes_the_answer_whatever_the_threads():
    one, two = (gkfa.fit(cascade(), workers=workers) for workers in (1, 2))
    assert one.identical(two)


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_same_bits_as_the_next(tmp_path):
    np.save(tmp_path / "genes.npy", cascade())
    code = "import gkfa, numpy; print(gkfa.fit(numpy.load('genes.npy')).state.values.tolist())"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment) for _ in range(2)
    )
    assert first == second


def test_genes_perturbations_and_signs_are_found_in_any_order_and_units():
    plain = gkfa.fit(cascade())
    assert plain.kind == "genes" and plain.perturbed_until == 10
    assert json.loads(plain.settings)["switch_weight"] > 0.3
    np.testing.assert_array_equal(np.sign(plain.adjacency) * plain.edge_selected, np.sign(TRUE))
    order, units = [2, 0, 3, 1], np.array([1e-4, 3, 50, 1e6])
    other = gkfa.fit(cascade()[..., order] * units, seed=1)
    np.testing.assert_allclose(other.edge_probability, plain.edge_probability[order, order], atol=0.25)
    np.testing.assert_allclose(other.state / units, plain.state[..., order], atol=0.05)


def test_gaps_uneven_times_and_unequal_episodes():
    rng = np.random.default_rng(0)
    table = frame(chain(fine=4)[0]).reset_index()
    table = table[(rng.random(len(table)) < 0.4) & (table.time < 240 - 30 * table.episode)].astype(float)
    table[list("abcd")] = table[list("abcd")].mask(rng.random((len(table), 4)) < 0.2)
    result = gkfa.fit(table)
    np.testing.assert_array_equal(result.edge_selected, TRUE != 0)
    assert (result.state.notnull() == result.sample_time.notnull()).all()
    assert result.state_std.where(result.observation.isnull()).mean() > 1.3 * result.state_std.mean()


def test_independent_nodes_give_no_graph():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 30))
    for step in range(1, 200):
        x[step] += 0.8 * x[step - 1]
    assert gkfa.fit(x).edge_selected.sum() < 0.01 * 30 * 29


@pytest.mark.parametrize(
    ("system", "kind", "settings"),
    [
        ("hill", "generic", {}),
        ("kuramoto", "oscillators", {"nodes": 10, "episodes": 8, "seen": 1.0}),
        ("car_following", "traffic", {"nodes": 6, "episodes": 10}),
    ],
)
def test_simulated_systems_choose_their_own_links(system, kind, settings):
    simulation = simulate(system, 0, **settings)
    result = gkfa.fit(simulation.recording)
    scores = score(result, simulation.truth)
    assert result.kind == kind
    assert scores.f1 >= 0.88 and scores.rmse < 0.8 * scores.raw_rmse and 0.92 < scores.coverage < 0.99


def test_dream4_size_10(data):
    networks = [gkfa_ingest.dream4(10, network, data) for network in range(1, 6)]
    found = [graph_scores(gkfa.fit(series).edge_probability.values, gold.values) for series, gold in networks]
    mean = pd.DataFrame(found).mean()
    assert mean.auroc > 0.87 and mean.aupr > 0.78


@pytest.mark.parametrize(("file", "noise"), [("i80_platoon.csv", 0), ("us101_window.csv", 1.5)])
def test_recorded_leaders_come_first_from_speeds_alone(data, file, noise):
    recording, leaders = gkfa_ingest.ngsim(file, data=data)
    speeds = recording.observation
    noisy = speeds + np.random.default_rng(0).normal(0, noise, speeds.shape)
    result = gkfa.fit(recording.drop_vars("position").assign(observation=noisy))
    known = leaders.sum("source").values > 0
    first = result.edge_probability.values.argmax(0)
    np.testing.assert_array_equal(first[known], leaders.values.argmax(0)[known])
    assert ((result.state - speeds) ** 2).mean() < 0.7**2
    carried = gkfa.fit(noisy, model=result)
    assert (carried.edge_probability.values.argmax(0) != first)[known].sum() <= 1
    assert carried.edge_selected.sum("source").max() <= 2 and carried.edge_selected.sum() < len(known)
    assert all(("already smoothed" in each.advice) == (not noise) for each in (result, carried))
