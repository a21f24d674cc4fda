"""`gkfa forecast`, `gkfa suggest` and `gkfa fit --steady`."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gkfa
import gkfa_ingest
from gkfa_flows.cli import main

LEVEL, SLOPE = 10.0, 2.0  # of every node at rest; of the resting level of `=b` on `a`
FILES = {
    "path.csv": "a\n9\n10\n11\n",
    "stranger.csv": "a,z\n9,1\n10,2\n11,3\n",
    "unknown.txt": "a*0\n\n# too dear\nA*0\n",
    "twice.csv": "cost,intervention\n1,a*0\n2,c*0; c=1\n",
    "empty.txt": "",
    "misspelt.csv": "a,c,intervention\n0,10,a*0\n10,0,c knockout\n",
    "later.csv": "time,a,c,intervention\n0,10,9,\n1,9,10,a=9\n2,8,9,d*0\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With fit.zarr, of two named episodes in which `a` raises `=b`, and `c` is on its own."""
    folder, x = tmp_path_factory.mktemp("predictions"), np.random.default_rng(0).normal(size=(160, 3))
    x[:, 1] *= 0.3
    for now in range(1, len(x)):
        x[now] += 0.5 * x[now - 1] + [0, 0.5 * SLOPE * x[now - 1, 0], 0]
    rows = pd.MultiIndex.from_product([["dry", "wet"], 5 * np.arange(80)], names=["episode", "time"])
    pd.DataFrame(x + LEVEL, rows, ["a", "=b", "c"]).to_csv(folder / "data.csv")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    flags = ["--model", "generic", "--workers", "1", "--out", str(folder / "fit.zarr")]
    assert main(["fit", str(folder / "data.csv"), *flags]) == 0
    return folder


@pytest.fixture
def gkfa_says(folder, monkeypatch, capsys):
    """What a command prints, once it has ended with this code."""
    monkeypatch.chdir(folder)

    def says(command, code=0):
        capsys.readouterr()
        assert main(shlex.split(command)) == code
        return capsys.readouterr()[bool(code)]

    return says


def test_a_forecast_goes_on_from_each_named_episode(gkfa_says):
    gkfa_says("forecast fit.zarr --steps 3 --do path.csv --out ahead.xlsx")
    table = pd.read_excel("ahead.xlsx", engine="calamine").set_index(["node", "episode", "time"]).sort_index()
    assert table.loc["a", "wet"].forecast.to_dict() == pytest.approx({400: 9, 405: 10, 410: 11})
    assert (table.loc["a"].forecast_std == 0).all() and (table.loc["=b"].forecast_std > 0).all()
    own = gkfa.forecast("fit.zarr", gkfa_ingest.read("data.csv"), 3, {"a": [9, 10, 11]})
    np.testing.assert_allclose(table.loc["=b"].forecast, own.forecast[..., 1].values.ravel(), atol=0.05)
    free = table.loc[["=b", "c"]]
    assert (free.lower_95 < free.forecast).all() and (free.forecast < free.upper_95).all()


def test_resting_levels_follow_an_intervention_and_say_when_they_are_guesses(gkfa_says):
    assert "The network is stable" in gkfa_says("forecast fit.zarr --steady")
    assert "outside the range" not in gkfa_says("forecast fit.zarr --steady --do a=11 --out rest.parquet")
    level = pd.read_parquet("rest.parquet").level
    np.testing.assert_allclose(level, gkfa.steady_state("fit.zarr", "a=11").level)
    assert level[1] - LEVEL == pytest.approx(SLOPE, rel=0.5)
    assert "outside the range" in gkfa_says("forecast fit.zarr --steady --do 'a*0'")


def test_suggestions_come_from_the_candidates_in_a_list_or_a_workbook(gkfa_says):
    texts = ["a*0; c*0", "c=12"]
    Path("list.txt").write_text("\n".join(["# affordable", *texts]))
    pd.DataFrame({"cost": [1, 2], "Intervention": texts}).to_excel("list.xlsx", index=False)
    best = gkfa.suggest("fit.zarr", 2, texts).intervention.values
    for file in ("list.txt", "list.xlsx"):
        lines = gkfa_says(f"suggest fit.zarr --count 5 --candidates {file}").splitlines()
        assert [line.split("  ")[0] for line in lines] == [f"1. {best[0]}", f"2. {best[1]}"]


def test_resting_levels_alone_are_fitted_and_give_no_course_in_time(gkfa_says):
    rng, held = np.random.default_rng(0), np.linspace(8, 12, 24).round(2)
    levels = {"a": held, "b": rng.normal(SLOPE * held, 0.2), "intervention": [f"a={each}" for each in held]}
    pd.DataFrame(levels).to_csv("held.csv", index=False)
    assert "24 resting levels" in gkfa_says("fit --steady held.csv --model generic --out held.zarr")
    assert xr.open_zarr("held.zarr").edge_probability.sel(source="a", target="b") > 0.9
    assert "time constant" not in gkfa_says("forecast held.zarr --steady")
    assert "use --steady" in gkfa_says("forecast held.zarr --steps 2", 2)


@pytest.mark.parametrize(
    ("command", "start"),
    [
        ("forecast fit.zarr --steady --do 'z*0'", "--do names 'z', which is not a node"),
        ("forecast fit.zarr --steady --do 'a*0; a=1'", "--do: 'a*0; a=1' does two things to a"),
        ("forecast fit.zarr --steady --do 'a off'", "--do: 'a off' is no intervention. Write NODE=LEVEL"),
        ("forecast fit.zarr --steady --do absent.csv", "--do absent.csv: There is no such file"),
        ("forecast fit.zarr --steps 4 --do path.csv", "path.csv has 3 rows"),
        ("forecast fit.zarr --steps 3 --do stranger.csv", "stranger.csv names 'z'"),
        ("forecast fit.zarr --steps 1 --from later.csv", "later.csv: line 4 names 'd'"),
        ("forecast fit.zarr --steps 0", "--steps must be at least 1"),
        ("forecast fit.zarr --steps 1 --from data.csv --out data.csv", "Writing data.csv would overwrite"),
        ("forecast absent.zarr --steady", "There is no model at absent.zarr"),
        ("suggest fit.zarr --candidates unknown.txt", "unknown.txt: Row 4 of the candidates names 'A'"),
        (
            "suggest fit.zarr --candidates twice.csv",
            "twice.csv: Row 3 of the candidates: 'c*0; c=1' does two",
        ),
        ("suggest fit.zarr --candidates empty.txt", "empty.txt: The file is empty"),
        ("suggest fit.zarr --candidates absent.txt", "absent.txt: "),
        ("fit data.csv --steady misspelt.csv", "misspelt.csv, line 3: 'c knockout' is no intervention"),
    ],
)
def test_bad_input_is_refused_with_its_place(gkfa_says, command, start):
    assert gkfa_says(command, 2).startswith(f"gkfa: {start}")
