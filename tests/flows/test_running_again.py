"""A store grows with its study, and refuses what would alter it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from gkfa_flows.pipeline import inputs
from gkfa_store import one_run, open_study


def contents(store="results.zarr"):
    files = (path for path in Path(store).rglob("*") if path.is_file() and ".gkfa" not in path.parts)
    return {path: path.read_bytes() for path in files}


def test_a_store_that_grew_equals_one_made_at_once(run, stored, assert_same):
    assert run(snr_db=20).stages.computed == 1
    first, before = float(stored().seconds.sum()), contents()
    assert run(snr_db=20).stages.computed == 0 and contents() == before
    assert run(snr_db=20, seeds=[5, 0]).stages.computed == 1
    assert run(snr_db=[10, 20], seeds=[5, 0]).stages.computed == 2
    whole = {"snr_db": [10, 12.5, 20], "seeds": [5], "methods": ["kf_admm", "gkfa"], "nodes": [4, 6]}
    assert run(**whole).stages.computed == 10
    run("at_once.zarr", **whole)
    assert_same("at_once.zarr", "results.zarr")
    assert stored().seconds.sel({"method": "gkfa", "seed": 0, "snr_db": 20, "nodes": 4}) == first
    fewer = run(snr_db=10, nodes=6, seeds=[5])
    assert (fewer.stages.computed, fewer.count("finished"), int(stored().status.sum())) == (0, 1, 14)


def test_a_change_that_would_alter_results_is_refused_with_the_difference(run):
    variant = {"name": "mine", "method": "gkfa", "forgetting": 0.9}
    run(methods=[variant])
    before = contents()
    for keys, difference in [
        ({"steps": 13}, "t: steps: 12 in the store, 13 now"),
        ({"density": None}, "density: 0.4 in the store, 0.2 now"),
        ({"steps": [13, 14]}, "add 12 to the list"),
        ({"methods": [variant | {"forgetting": 0.8}]}, "method mine: .*0.9.* in the store, .*0.8"),
        ({"system": "kuramoto"}, "system: hill in the store, kuramoto now"),
    ]:
        with pytest.raises(ValueError, match=difference):
            run(**keys)
        assert contents() == before
    assert run(methods=[variant], penalty="group", description="A default, spelt out.").stages.computed == 0


def test_input_is_known_by_its_values_and_read_once(run, write_recording, monkeypatch):
    frame, reads = write_recording("genes.csv"), []
    reader = inputs.read_with_leaders
    monkeypatch.setattr(inputs, "read_with_leaders", lambda *given: reads.append(1) or reader(*given))
    run(system="genes.csv")
    Path("genes.csv").rename("moved.csv")
    assert run(system="moved.csv").stages.computed == 0 and len(reads) == 1
    frame.to_csv("moved.csv", sep=";", decimal=",")
    assert run(system="moved.csv").stages.computed == 0 and len(reads) == 2
    frame.iloc[5, 1] += 1
    frame.to_csv("moved.csv")
    with pytest.raises(ValueError, match="the values in .*moved.csv"):
        run(system="moved.csv")


def test_a_model_is_trained_once_for_all_methods_and_commands(run, stored):
    run(methods=["gkfa"], forgetting=[0.9, 1.0])
    run(methods=["gkfa", "kf_admm"], forgetting=[0.9, 1.0])
    assert len(set(stored().training_seconds.values.flat)) == 1
    assert len(list(Path("results.zarr/.gkfa/cache/models").iterdir())) == 1


def test_what_never_finished_may_change(run, stored, write_recording):
    frame = write_recording("genes.csv")
    frame.assign(b=1e40 * frame.b).to_csv("genes.csv")
    assert run(system="genes.csv").count("failed") == 1 and stored().status == -1
    assert run(system="genes.csv", ignore=["b"]).count("finished") == 1
    assert stored().node.values.tolist() == ["a", "c"] and stored().reason.item() == ""


def test_a_store_of_format_1_is_read_and_extended(run, stored):
    """The fixture stays as the first release wrote it."""
    shutil.unpack_archive(
        Path(__file__).parents[1] / "fixtures/store-v1.tar.gz", "results.zarr", filter="data"
    )
    old = one_run(open_study("results.zarr")["t"], seed=0)
    assert old.rmse == pytest.approx(float(np.sqrt(((old.state - old.true_state) ** 2).mean())))
    assert run(seeds=2).stages.computed == 1
    xr.testing.assert_equal(one_run(stored(), seed=0)[["state", "rmse"]], old[["state", "rmse"]])
