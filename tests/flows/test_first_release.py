"""What the first release named keeps working, and what it wrote goes on. It wrote the fixtures too."""

import argparse
import inspect
import json
import shutil
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gkfa
from gkfa_flows.cli import main
from gkfa_store import consensus, one_run, open_study

FIXTURES = Path(__file__).parents[1] / "fixtures" / "first-release"
NAMES = json.loads((FIXTURES / "names.json").read_text())


@pytest.fixture
def later(in_its_own_folder):
    """Unpacks a folder `in`, a study of it, and the fit of its a.csv. Returns b.csv, where c drives a."""
    shutil.unpack_archive(FIXTURES / "lab.tar.xz", filter="data")
    return pd.read_csv("in/b.csv", index_col="time")


def test_every_flag_and_parameter_is_still_there():
    for command, flags in NAMES["flags"].items():
        parser = argparse.ArgumentParser()
        resolve_name(f"gkfa_flows.commands.{command}").add_arguments(parser)
        assert set(flags.split()) <= set(parser._option_string_actions), command
    for name, parameters in NAMES["calls"].items():
        found = resolve_name(name)
        assert not parameters or set(parameters.split()) <= set(inspect.signature(found).parameters), name


def test_results_keep_their_variables(later):
    fit = gkfa.fit(later)
    tracked = [("track", gkfa.track(model, later)) for model in (fit, "fit.zarr")]
    for kind, result in [("fit", fit), *tracked]:
        found = {name: " ".join(each.dims) for name, each in result.data_vars.items()}
        assert {name: found.get(name) for name in NAMES[kind]} == NAMES[kind]
        assert result.advice and result.attrs["method"] == "gkfa"
    assert {"shapes", "perturbed_until", "noise_power", "switch_weight"} <= set(json.loads(fit.settings))


def test_its_fit_is_carried_on_forecast_exported_and_drawn(later):
    assert main(["fit", "in/b.csv", "--model", "fit.zarr", "--out", "on.zarr"]) == 0
    assert xr.open_zarr("on.zarr").edge_probability.sel(source="c", target="a") > 0.9
    after = [gkfa.forecast("fit.zarr", later[:40].assign(c=level), 1).forecast for level in (-1.0, 1.0)]
    assert (after[1] - after[0]).sel(node="a").item() > 0.5
    assert main(["forecast", "fit.zarr", "--from", "in/b.csv", "--steps", "3", "--out", "ahead.csv"]) == 0
    assert np.isfinite(pd.read_csv("ahead.csv").forecast).sum() == 9
    assert main(["export", "fit.zarr", "--out", "tables"]) == 0 and main(["report", "fit.zarr"]) == 0
    assert pd.read_csv("tables/edges.tsv", sep="\t").iloc[0, :2].tolist() == ["c", "a"]
    assert main(["fit", "in/b.csv", "--out", "fit.zarr"]) == 0
    np.testing.assert_allclose(xr.open_zarr("fit.zarr").observation[0], later)


def test_the_stream_of_its_fit_resumes(later):
    estimator = gkfa.Estimator.load(FIXTURES / "fitted.npz")
    answered = [[-3.71277, 0.346179, -0.307394], [0.756644, 0.434692, 0.462933]]  # by the first release
    np.testing.assert_allclose(estimator.step(later.values[30]), answered, rtol=1e-4)
    for sample in later.values[31:]:
        estimator.step(sample)
    assert estimator.certificate().edge_probability.sel(source="c", target="a") > 0.9


def test_its_study_of_a_folder_takes_new_files_methods_and_edits(later, run, write_recording):
    def kept(recording):
        return one_run(open_study("results.zarr")["t"], method="gkfa", recording=recording)

    before, keys = kept("a.csv"), {"system": "in", "methods": ["gkfa", "ekf_admm"]}
    assert run(**keys).stages.computed == 0
    write_recording("in/c.csv", ["a", "b", "d", "c"], seed=2)
    write_recording("in/b.csv", seed=3)
    session = run(**keys | {"methods": ["gkfa", "ekf_admm", "kf_admm"]})
    assert (session.stages.computed, session.count("finished")) == (7, 9)
    xr.testing.assert_equal(kept("a.csv")[list(before)], before)
    np.testing.assert_allclose(kept("b.csv@1").observation[0], later)
    assert "edge_lag" in kept("c.csv") and "edge_lag" not in kept("a.csv")
    for name in ("a.csv", "c.csv"):
        assert gkfa.Estimator(kept(name)).step({"a": 1.0}).state.size == kept(name).node.size
    pooled = consensus(open_study("results.zarr")["t"], method="gkfa").iloc[0]
    assert (pooled.source, pooled.target, pooled.recordings) == ("c", "a", 3)
    assert main(["report", "results.zarr"]) == 0
