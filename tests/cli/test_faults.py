"""A breakdown of ours is never taken for bad input, and no NaN goes unexplained."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gkfa
from gkfa.api import fitted_stream, result
from gkfa.infer import chain
from gkfa.predict import evidence, experiments, simulation
from gkfa_flows.cli import main
from gkfa_store import write_fit

BREAKDOWNS = [
    lambda *_, **__: np.linalg.pinv(np.full((2, 2), np.nan)),
    lambda *_, **__: np.random.default_rng().choice(2, p=[np.nan, np.nan]),
]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, linear, linear_fit):
    monkeypatch.chdir(tmp_path)
    linear(0, 60)[0].to_csv("data.csv")
    write_fit(linear_fit, "fit.zarr")


@pytest.mark.parametrize("breakdown", BREAKDOWNS)
@pytest.mark.parametrize(
    ("command", "module", "name"),
    [
        ("fit data.csv --workers 1 --out new.zarr", chain, "visit"),
        ("forecast fit.zarr --steps 3", simulation, "onward"),
        ("forecast fit.zarr --steady", simulation, "at_rest"),
        ("suggest fit.zarr", experiments, "_sharpness"),
        ("report fit.zarr", evidence, "responses"),
    ],
)
def test_a_command_owns_up_to_a_breakdown(command, module, name, breakdown, monkeypatch, capsys):
    monkeypatch.setattr(module, name, breakdown)
    assert main(command.split()) == 1
    said = capsys.readouterr().err
    assert "a fault in gkfa, and not in your data" in said and "data.csv" not in said
    assert not Path("new.zarr").exists()


def test_in_python_a_breakdown_is_no_value_error(linear, monkeypatch):
    monkeypatch.setattr(chain, "visit", BREAKDOWNS[0])
    with pytest.raises(ArithmeticError, match="SVD did not converge") as raised:
        gkfa.fit(linear(0, 60)[0])
    assert not isinstance(raised.value, ValueError)


def test_what_a_library_refuses_of_the_users_input_is_still_bad_input(linear, linear_fit):
    table = linear(0, 60)[0]
    for call in (
        lambda: gkfa.forecast(linear_fit, [["x", "y", "z"]], 3),
        lambda: gkfa.forecast(linear_fit, None, 3, seed=-1),
        lambda: gkfa.track(linear_fit, [[1, 2, 3], [1, 2]]),
        lambda: gkfa.fit(table, required=[("a", "b", "c")]),
        lambda: gkfa.fit(table, signs={("a", "b"): "up"}),
    ):
        with pytest.raises(ValueError):
            call()


def test_a_stream_that_cannot_fit_again_warns_and_goes_on(linear, monkeypatch):
    estimator = gkfa.Estimator(gkfa.fit(linear(0, 40)[0]))
    monkeypatch.setattr(fitted_stream, "to_model", BREAKDOWNS[0])
    with pytest.warns(RuntimeWarning, match="The stream keeps its model"):
        states = [estimator.step(row).state for row in 3 * linear(1, 600)[0].to_numpy()]
    assert np.isfinite(states).all()


def test_every_nan_in_a_store_says_why(linear):
    long, short = (
        linear(seed, steps)[0].assign(unseen=np.nan, flat=1.0) for seed, steps in ((0, 90), (1, 50))
    )
    write_fit(gkfa.fit([long.to_numpy(), short.to_numpy()]), "gaps.zarr")
    stored = xr.open_zarr("gaps.zarr", chunks=None)
    reasons = {name: each.nan_means for name, each in stored.data_vars.items() if each.isnull().any()}
    assert {"observation", "state", "edge_lag", "time_constant", "surprise", "admm_gap"} <= set(reasons)
    assert not any("broke down" in reason for reason in reasons.values())
    assert (stored.state.isnull() == stored.sample_time.isnull()).all()


def test_a_state_that_is_not_finite_is_no_answer(linear, monkeypatch):
    states_of = result.states_of
    monkeypatch.setattr(
        result, "states_of", lambda name, belief, *rest: states_of(name, np.nan * belief, *rest)
    )
    with pytest.raises(ArithmeticError, match="`state` is not finite"):
        gkfa.fit(linear(0, 60)[0])


def test_a_lesser_variable_that_broke_down_is_named_in_the_advice(linear, monkeypatch):
    graph_of = result.graph_of
    monkeypatch.setattr(result, "graph_of", lambda learned: graph_of(learned).assign(converged=np.nan))
    assert "`converged` broke down" in gkfa.fit(linear(0, 60)[0]).advice


def test_a_breakdown_in_a_live_step_is_no_value_error(linear, linear_fit, monkeypatch):
    estimator = gkfa.Estimator(linear_fit, method="ekf_admm")
    monkeypatch.setattr(estimator._schedule, "_advance", BREAKDOWNS[0])
    with pytest.raises(ArithmeticError, match="a fault in gkfa"):
        estimator.step([0.0, 0.0, 0.0])
