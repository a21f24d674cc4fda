"""A lab's folder: what is taken up, an edited file, and `gkfa export`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gkfa_store
from gkfa_flows.cli import main
from gkfa_flows.pipeline.folders import gold_of, recordings_in
from gkfa_flows.study.file import read_study
from gkfa_store import one_run, open_study


def test_subfolders_and_patterns_are_searched_and_other_files_passed_over(write_study):
    others = ["README.txt", "Thumbs.db", "wt/desktop.ini", "wt/plot.PNG"]
    hidden = [".git/a.csv", "__MACOSX/a.csv", "out.zarr/.gkfa/lock", "out/.gkfa-export", "out/runs.tsv"]
    golds = ["gold/a.tsv", "gold/wt/b.tsv", "gold/unused.tsv"]
    for name in [
        "a.csv",
        "ko/a.csv",
        "ko/x.zarr/.zgroup",
        "wt/b.txt",
        "wt/day 1/c.csv",
        *others,
        *hidden,
        *golds,
    ]:
        Path("lab", name).parent.mkdir(parents=True, exist_ok=True)
        Path("lab", name).touch()
    Path("lab/wt/loop").symlink_to("..")

    def listed(system):
        (experiment,) = read_study(write_study(system=system, gold="lab/gold/{name}.tsv")).experiments
        return experiment, recordings_in(experiment, 0)

    experiment, (recordings, passed_over) = listed("lab")
    assert list(recordings) == ["a.csv", "ko/a.csv", "ko/x.zarr", "wt/b.txt", "wt/day 1/c.csv"]
    assert passed_over == others
    assert [gold_of(experiment, name) for name in ("ko/a.csv", "wt/b.txt")] == [
        Path("lab", name).absolute() for name in golds[:2]
    ]
    for pattern, names in {
        "lab/**/*.csv": ["a.csv", "ko/a.csv", "wt/day 1/c.csv"],
        "lab/*.csv": ["a.csv"],
        "lab/*/a.csv": ["ko/a.csv"],
    }.items():
        assert list(listed(pattern)[1].recordings) == names


def test_an_edited_file_is_fitted_again_and_its_earlier_result_stays(run, write_recording, capsys):
    keys = {"system": "in", "methods": ["ridge_var"]}
    first = write_recording("in/a.csv")
    write_recording("in/b.csv", seed=1)
    run(**keys)
    second = write_recording("in/a.csv", ["a", "b", "c", "d"], seed=2)
    write_recording("in/c.csv", seed=3)
    session = run(**keys)
    assert (session.stages.computed, session.count("finished")) == (2, 3)
    assert "a.csv has changed. Its earlier result is kept as a.csv@1" in capsys.readouterr().err
    assert run(**keys).stages.computed == 0
    third = write_recording("in/a.csv", seed=4)
    assert run(**keys, lags=["none", 2]).stages.computed == 4
    store = open_study("results.zarr")["t"]
    assert store.superseded == ["a.csv@1", "a.csv@2"]
    for label, frame in {"a.csv@1": first, "a.csv@2": second, "a.csv": third}.items():
        np.testing.assert_array_equal(one_run(store, recording=label, lags="none").observation[0], frame)
    assert set(gkfa_store.consensus(store, lags="none").recordings) == {3}
    Path("in/b.csv").rename("in/moved.csv")
    run(**keys)
    assert set(gkfa_store.consensus(open_study("results.zarr")["t"], lags="none").recordings) == {3}
    Path("in/moved.csv").rename("in/b.csv")
    Path("in/a.csv").write_text("")
    assert run(**keys, lags=["none", 2]).count("finished") == 6
    assert "The file is empty. Its earlier result stays." in capsys.readouterr().err
    assert open_study("results.zarr")["t"].superseded == ["a.csv@1", "a.csv@2", "moved.csv"]


def test_export_writes_each_run_the_consensus_and_what_differs(run, write_recording, capsys):
    def exported(*flags):
        return main(["export", "results.zarr", "--out", "out", *flags])

    for seed in range(6):
        write_recording(f"in/wt/{seed}.csv", ["a", "=b", "c"], seed=seed)
        write_recording(f"in/ko/k{seed}.csv", ["a", "c", "=b"], seed=seed + 9)
    Path("in/torn.csv").touch()
    left_out = [{"method": "gkfa", "seed": 1}]
    run(system="in", methods=["ridge_var"], seeds=2)
    run(system="in/wt/../wt/0.csv", name="one", seeds=2, leave_out=left_out)
    assert exported() == 0 and "differences.tsv" in capsys.readouterr().out

    def table(name):
        return pd.read_csv(f"out/{name}.tsv", sep="\t")

    experiments = open_study("results.zarr")
    single = one_run(experiments["one"], seed=0)
    np.testing.assert_allclose(table("one/gkfa/runs/seed=0/states").state, single.state.values.ravel())
    assert table("one/runs").status.tolist() == ["finished", "left out"]
    runs = table("t/runs")
    assert runs.status.value_counts().to_dict() == {"finished": 24, "failed": 2}
    edges = pd.concat(table(f"t/{folder}/edges") for folder in runs.folder.dropna())
    consensus = table("t/ridge_var/consensus").set_index(["source", "target"]).sort_index()
    np.testing.assert_allclose(consensus.probability, edges.groupby(["source", "target"]).probability.mean())
    assert consensus.recordings.eq(12).all() and ("'=b", "a") in consensus.index
    differing = table("t/ridge_var/differences").query("adjusted_p_value < 0.05")
    assert dict(zip(differing.source, np.sign(differing.difference), strict=True)) == {"c": 1, "'=b": -1}
    assert gkfa_store.differences(experiments["t"]).difference[:2].tolist() == pytest.approx(
        differing.difference
    )

    Path("groups.csv").write_text("file;batch\n0;x\nwt/1.csv;y\nk0.csv;x\nko\\k1.csv;y\n", "utf-8-sig")
    assert exported("--groups", "groups.csv", "--format", "csv", "--experiment", "t") == 0
    assert pd.read_csv("out/t/ridge_var/differences.csv").p_value.min() > 0.3
    assert not list(Path("out/t").rglob("*.tsv"))
    Path("groups.csv").write_text("0.csv,x\n7.csv,y\n")
    Path("out/t/mine.txt").write_text("notes")
    for flags, message in [
        (["--groups", "groups.csv"], "groups.csv, line 2: '7.csv' is no recording"),
        (["--experiment", "two"], "It has t, one"),
        (["--out", "results.zarr/t"], "lies in the store"),
        ([], "holds mine.txt, which no export wrote"),
    ]:
        assert exported(*flags) == 2 and message in capsys.readouterr().err
    assert Path("out/t/mine.txt").read_text() == "notes"

    gkfa_store.write_fit(single, "fit.zarr")
    assert main(["export", "fit.zarr", "--out", "out"]) == 0
    pd.testing.assert_frame_equal(table("edges"), table("one/gkfa/runs/seed=0/edges"))


def test_a_large_recording_does_not_widen_the_small_ones_chunks(run, write_recording):
    for name, nodes in {"a": 60, "b": 3, "c": 3}.items():
        frame = write_recording(f"in/{name}.csv", [f"{name}{node}" for node in range(nodes)], steps=20)
    run(system="in", methods=["ridge_var"])
    store = xr.open_zarr("results.zarr", group="t")
    assert store.edge_probability.encoding["chunks"][-1] < 60
    assert one_run(store, recording="a.csv").edge_probability.count() == 3600
    np.testing.assert_array_equal(one_run(store, recording="c.csv").observation[0], frame)
