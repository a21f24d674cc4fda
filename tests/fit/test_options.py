"""What the user already knows, and what a fit refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gkfa
from gkfa.data.constraints import select


@pytest.fixture
def table():
    """a drives b, and b represses c."""
    x = np.random.default_rng(0).normal(size=(90, 4))
    for step in range(1, len(x)):
        x[step] += 0.5 * x[step - 1] + [0, x[step - 1, 0], -x[step - 1, 1], 0]
    return pd.DataFrame(x + 20, columns=list("abcd"))


def edge(result, source, target, name="edge_probability"):
    return result[name].sel(source=source, target=target).item()


@pytest.mark.parametrize("model", ["genes", "generic", "traffic", "oscillators"])
def test_constraints_bind_every_kind_of_network(table, model):
    result = gkfa.fit(
        table, model=model, regulators=["a", "b"], required=[("d", "a")], forbidden=[("a", "b")],
        signs={("b", "c"): 1, ("d", "a"): -1},
    )  # fmt: skip
    assert edge(result, "d", "a") == 1 and edge(result, "d", "a", "adjacency") <= 0
    assert edge(result, "a", "b") == 0 and edge(result, "b", "c", "adjacency") >= 0
    assert result.edge_probability.sel(source=["c", "d"]).sum() == 1
    assert all(np.isfinite(result[name]).all() for name in ("state", "adjacency", "response", "mse_bound"))


@pytest.mark.parametrize(("model", "least"), [("generic", 21.5), ("genes", 20.8)])
def test_an_input_drives_and_is_not_driven(table, model, least):
    """At once, b moves to 22. A gene may feel part of that a step later, through its hidden stage."""
    table["a"] -= 20
    result = gkfa.fit(table, inputs=["a"], model=model)
    assert edge(result, "a", "b") > 0.9 and not result.edge_probability.sel(target="a").any()
    np.testing.assert_allclose(result.state.sel(node="a")[0], table.a, atol=1e-6)
    estimator = gkfa.Estimator(result)
    estimator.step([20, 20, 20])
    assert least < estimator.step([np.nan] * 3, inputs={"a": 2}).state[0] < 22.7


def test_positions_rule_out_leaders_from_behind(table):
    recording = xr.Dataset({"observation": (("time", "node"), table)}, {"node": list("abcd")})
    result = gkfa.fit(recording.assign(position=0 * recording.observation + [4, 3, 2, 1]), use_positions=True)
    assert not np.tril(result.edge_probability).any() and edge(result, "a", "b") > 0.5


def test_the_false_discovery_rate_takes_the_longest_list_within_it():
    probability = np.array([[0, 0.99, 0.6], [0.9, 0, 0.3], [0.6, 0.05, 0]])
    assert [select(probability, rate).sum() for rate in (0.005, 0.02, 0.1, 0.2, 0.25, 0.35)] == [
        0,
        1,
        2,
        2,
        4,
        5,
    ]


@pytest.mark.parametrize("model", ["auto", "generic", "traffic", "oscillators"])
def test_a_lone_node_is_filtered(table, model):
    result = gkfa.fit(table[["a"]], model=model)
    assert np.isfinite(result.state).all() and not result.edge_selected.any()
    assert np.isfinite(gkfa.Estimator(result).step([20.0]).state).all()


def test_an_unseen_node_is_marked_so(table):
    result = gkfa.fit(table.assign(d=np.nan))
    assert not result.edge_learnable.sel(source="d").any() and not result.edge_selected.sel(target="d").any()
    assert result.state_std.sel(node="d").min() > result.state_std.sel(node="a").max()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: 0 * t, {}, "Every node is constant"),
        (lambda t: t[:5], {}, "Too few samples: no node has more than 4 steps"),
        (lambda t: t.assign(b=t.b.mask(t.index == 7, np.inf)), {}, "'b' is infinite at time 7"),
        (lambda t: t.assign(b=t.b * 1e200), {}, "'b' has values beyond"),
        (lambda t: np.arange(2e6).reshape(10, -1), {}, r"needs about [\d,.]+ GB of memory"),
        (lambda t: t, {"inputs": ["aa"]}, "Did you mean 'a'"),
        (lambda t: t, {"required": [("a", "b")], "forbidden": [("a", "b")]}, "also forbidden"),
        (lambda t: t, {"signs": {("a", "b"): 2}}, r"must be \+1 or -1"),
        (lambda t: t, {"fdr": 5}, "between 0 and 1"),
        (lambda t: t, {"use_positions": True}, "has none"),
        (lambda t: t, {"model": "gnes"}, "no model 'gnes'"),
    ],
)
def test_refusals_name_their_cause(table, change, options, message):
    with pytest.raises(ValueError, match=message):
        gkfa.fit(change(table), **options)
