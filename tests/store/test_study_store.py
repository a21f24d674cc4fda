"""The writer, against what plain xarray and zarr read back."""

import errno
import itertools
import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

from gkfa_store import cache, one_run, open_study, runs, select
from gkfa_store.group import FINISHED
from gkfa_store.place import Folder
from gkfa_store.study import StudyStore


def arrays(seed, names="abc", steps=4):
    rng, names = np.random.default_rng(seed), np.array(list(names), object)
    return xr.Dataset(
        {
            "state": (("time", "node"), rng.normal(size=(steps, len(names)))),
            "selected": (("source", "target"), rng.random((len(names),) * 2) < 0.5),
        },
        {"time": np.arange(steps) / 2, "node": names, "source": names, "target": names},
    )


def finish(group, slot, result):
    scores = {"rmse": float(result.state.sum()), "advice": "Más datos."}
    if not runs.deliver(group.place, group.address(slot), result, scores):
        group.write(slot, result, scores)
    group.record(slot, FINISHED, scores)


def assert_holds(run, result):
    found = run.sel({axis: result[axis].values for axis in result.dims})
    np.testing.assert_array_equal(found.state, result.state)
    np.testing.assert_array_equal(found.selected, result.selected)
    assert run.state.count() == result.state.size and run.rmse == result.state.sum()


@pytest.mark.parametrize("seed", range(4))
def test_runs_of_any_shape_in_any_order_read_back_with_nan_around_them(tmp_path, seed):
    rng = np.random.default_rng(seed)
    seeds = [*rng.choice(600, 6, replace=False).tolist()]
    results = {
        each: arrays(each, rng.permutation(list("abcdefghé"))[: rng.integers(2, 8)], rng.integers(1, 9))
        for each in seeds
    }
    with StudyStore(tmp_path / "s") as store:
        group = store.create("t", {"method": ["gkfa"], "seed": [0]})
        group.extend("seed", list(range(600)))
        group.commit()
        for each, result in results.items():
            finish(group, (0, each), result)
        store.flush()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ways = [{"group": "t"}, {"group": "t", "consolidated": False}]
        plain, loose = (
            xr.open_zarr(tmp_path / "s", chunks=None, **way).sel(seed=seeds).load() for way in ways
        )
        xr.testing.assert_identical(plain, loose)
        assert list(xr.open_datatree(tmp_path / "s", engine="zarr").children) == ["t"]
        assert np.nansum(zarr.open_group(tmp_path / "s", mode="r")["t/status"][:]) == 6
    for each, result in results.items():
        assert_holds(plain.sel(seed=each).squeeze("method"), result)
    assert set(plain.advice.values.flat) == {"Más datos."}


def read(path):
    return xr.open_zarr(path, group="t", chunks=None)[["status", "rmse", "state", "selected"]].load()


class Crash(BaseException):
    pass


def grow(path):
    """Sweep a fixed key, add a seed and a wider run: each way in which a store changes."""
    with StudyStore(path) as store:
        group = store.group("t")
        if "gain" not in group.layout.dimensions:
            group.add_dimension("gain", 1)
        group.extend("gain", [2])
        group.extend("seed", [1])
        group.commit()
        if group.scores["status"][1, 1] != FINISHED:
            finish(group, (1, 1), arrays(1, "cde", 6))
        store.flush()


def test_a_crash_at_any_write_of_an_extension_loses_nothing_and_shows_nothing_half_done(
    tmp_path, monkeypatch
):
    with StudyStore(tmp_path / "first") as store:
        group = store.create("t", {"seed": [0]})
        group.commit()
        finish(group, (0,), arrays(0))
        store.flush()
    put = Folder.put

    def put_until_the_crash(place, contents):
        for key, content in contents.items():
            # The scores that are always there all take the same path as `rmse`.
            if not key.startswith(("t/au", "t/f", "t/ra", "t/pc", "t/sec")) and next(countdown) == 0:
                raise Crash
            put(place, {key: content})

    for writes in itertools.count():
        path, countdown = (
            shutil.copytree(tmp_path / "first", tmp_path / str(writes)),
            itertools.count(writes, -1),
        )
        with monkeypatch.context() as patch:
            patch.setattr(Folder, "put", put_until_the_crash)
            try:
                grow(path)
                break
            except Crash:
                pass
        seen = read(path)
        whole = np.isclose(seen.state.sum(["time", "node"]), seen.rmse)
        assert seen.status.values.flat[0] == 1 and whole[seen.status == 1].all()
        grow(path)
        grown = read(path)
        np.testing.assert_array_equal(grown.status, [[1, np.nan], [np.nan, 1]])
        assert_holds(grown.sel(seed=0, gain=1), arrays(0))
        assert_holds(grown.sel(seed=1, gain=2), arrays(1, "cde", 6))
    assert writes > 30


def test_a_dead_commands_worker_counts_unless_the_experiment_has_changed(tmp_path):
    with StudyStore(tmp_path) as store:
        group = store.create("t", {"seed": [0, 1, 2]})
        group.commit()
        finish(group, (0,), arrays(0))
        late, later = group.address((1,)), group.address((2,))
    runs.deliver(store.place, late, arrays(1), {"rmse": 0.5})
    runs.deliver(store.place, later, arrays(2), {})
    store.place.remove([later.receipt])
    with StudyStore(tmp_path) as store:
        store.group("t").renew()
        with pytest.raises(RuntimeError, match="later command"):
            runs.deliver(store.place, later, arrays(2), {})
    found = open_study(tmp_path)["t"]
    np.testing.assert_array_equal(found.status, [1, 1, np.nan])
    assert found.rmse[1] == 0.5 and found.state[2].isnull().all()
    with pytest.raises(ValueError, match="has not finished"):
        one_run(found, seed=2)
    with pytest.raises(ValueError, match="Choose a `seed`"):
        one_run(found)


def test_a_run_is_read_from_its_own_chunks_however_many_names_the_others_have(tmp_path, monkeypatch):
    read_keys, get = [], zarr.storage.LocalStore.get

    async def noting(store, key, *arguments, **keywords):
        read_keys.append(key)
        return await get(store, key, *arguments, **keywords)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", noting)
    counts = []
    for others in (3, 30_000):
        with StudyStore(tmp_path / str(others)) as store:
            group = store.create("t", {"seed": [0]})
            for axis in ("node", "source", "target"):
                group.extend(axis, ["b", *map(str, range(others)), "a", "c"])
            group.commit()
            finish(group, (0,), arrays(0))
            store.flush()
        experiment = open_study(tmp_path / str(others))["t"]
        read_keys.clear()
        run = one_run(experiment)
        counts.append(len(read_keys))
        assert_holds(run, arrays(0))
        assert run.sizes == {"time": 4, "node": 3, "source": 3, "target": 3}
    assert 0 < counts[0] == counts[1]


def test_later_runs_may_bring_new_variables_dimensions_and_types(tmp_path):
    def later(regulators):
        return arrays(1).assign(
            response=xr.DataArray(np.ones((2, 3)), {"regulator": regulators, "target": list("abc")}),
            intervention=("time", np.array(["", "a*0", "b=1", ""], object)),
            eigenvalue=("mode", [1j, -1j]),
            spread=("node", [1.0, 2, 3]),
        )

    results = [
        arrays(0).assign(response=(("source", "target"), np.eye(3))),
        later(["c", "a"]),
        later(["b", "c"]),
    ]
    with StudyStore(tmp_path) as store:
        group = store.create("t", {"seed": [0, 1, 2]})
        group.commit()
        for seed, result in enumerate(results):
            group.write((seed,), result, scores := {"advice": "", **({} if seed else {"spread": 0.5})})
            group.record((seed,), FINISHED, scores)
        store.flush()
    experiment = open_study(tmp_path)["t"]
    assert experiment.response_by_regulator.regulator.values.tolist() == ["c", "a", "b"]
    for opened in (experiment, xr.open_zarr(tmp_path, group="t").sortby("node", ascending=False)):
        for seed, result in enumerate(results):
            run = one_run(opened, seed=seed)
            assert run.sizes == result.sizes and ("eigenvalue" in run) == bool(seed)
            for name, expected in result.items():
                np.testing.assert_array_equal(run[name].reindex_like(expected), expected, name)
    assert one_run(experiment, seed=0).spread == 0.5


def test_select_takes_a_method_and_names_what_is_not_there():
    runs = xr.Dataset({"status": (("method", "seed"), np.eye(2))}, {"method": ["gkfa", "b"], "seed": [0, 1]})
    assert select(runs, method="b").status.values.tolist() == [0, 1]
    assert select(runs, method=["b"], seed=slice(1, 5)).status.shape == (1, 1)
    with pytest.raises(ValueError, match="no method 'gfka'. Choose from .'gkfa'"):
        select(runs, method="gfka")
    with pytest.raises(KeyError, match="no dimension `sed`.*method, seed"):
        select(runs, sed=0)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_refused(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with pytest.raises(ValueError, match="has no locks; on Lustre, mount it with `flock`"):
        StudyStore(tmp_path).__enter__()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / ".zattrs").write_text(json.dumps({"content": "gkfa study", "format_version": 2}))
    for opener in (StudyStore, open_study):
        with pytest.raises(ValueError, match="format version 2.*Upgrade gkfa"):
            opener(tmp_path)


def test_a_cached_recording_comes_back_whole_and_is_known_by_its_values():
    recording = arrays(0).assign_attrs(units="m/s", perturbed_until=np.float64(500))
    xr.testing.assert_identical(cache.unpack(cache.pack(recording)), recording)
    same, other = recording.drop_attrs(), recording.assign_coords(node=list("abd"))
    assert cache.content_digest(same) == cache.content_digest(recording) != cache.content_digest(other)
