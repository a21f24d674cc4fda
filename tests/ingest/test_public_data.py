"""Every public recording is read as pandas reads it, or refused for a true reason."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gkfa_ingest import InputError, dream4, ngsim, read, read_gold, read_leaders

FOOT = 0.3048
# Options, metres to the file's unit, and the vehicles and recorded leaders that come out.
NGSIM = {
    "us101_window.csv": ({}, FOOT, 18, 4),
    "i80_platoon.csv": ({}, FOOT, 10, 9),
    "us101_370_vehicles.csv.gz": ({}, FOOT, None, None),
    "i80_pairs_metres.parquet": ({}, 1, None, None),
    "layouts/api_excerpt.csv": ({}, FOOT, 2, 1),
    "layouts/portal_export.csv": ({"period": 2}, FOOT, 32, None),
    "layouts/resaved_by_excel.csv": ({}, 1, 1, 0),
}


def ngsim_rows(path):
    rows = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, thousands=",")
    rows = rows.rename(columns=str.lower).astype({"vehicle_id": str})
    return (
        rows
        if "frame_id" in rows
        else rows.assign(frame_id=(rows.global_time - rows.global_time.min()) / 100)
    )


def test_no_file_is_left_out(data):
    found = {str(path.relative_to(data / "ngsim")) for path in (data / "ngsim").rglob("*.*")}
    assert found == set(NGSIM)


@pytest.mark.parametrize("name", NGSIM)
def test_ngsim(name, data):
    options, scale, vehicles, followers = NGSIM[name]
    recording, leaders = ngsim(name, data=data, **options)
    ours = recording[["observation", "position"]].to_dataframe().dropna().reset_index()
    ours = ours.assign(vehicle_id=ours.node, frame_id=(10 * ours.time).round())
    both = ours.merge(ngsim_rows(data / "ngsim" / name), on=["vehicle_id", "frame_id"])
    right = np.isclose(both.observation, both.v_vel * scale) & np.isclose(
        abs(both.position), both.local_y * scale
    )
    assert right.sum() == len(ours) > 0
    if vehicles is None:  # too many to read whole, so a platoon is found
        assert (recording.position.diff("node") < 0).all() and recording.sizes["node"] >= 3
        assert np.nansum(leaders) == np.nansum(np.diagonal(leaders, 1)) > 0
    assert vehicles in (None, recording.sizes["node"]) and followers in (None, leaders.sum())


def test_the_portal_excerpt_truly_has_no_platoon(data):
    path = data / "ngsim" / "layouts" / "portal_export.csv"
    with pytest.raises(InputError, match="No two vehicles follow one another in a lane for 2 s"):
        read(path)
    rows = ngsim_rows(path)
    pairs = rows.merge(rows, on=["global_time", "frame_id", "lane_id"]).query("vehicle_id_x < vehicle_id_y")
    assert (pairs.groupby(["vehicle_id_x", "vehicle_id_y"]).size() < 20).all()


@pytest.mark.parametrize(("name", "followers"), [("dynamic_part4.csv", 10), ("handling_part22.csv", 7)])
def test_openacc(name, followers, data):
    path = data / "openacc" / name
    recording, table = read(path), pd.read_csv(path, skiprows=5)
    np.testing.assert_allclose(recording.observation[0], table.filter(like="Speed"))
    leaders = read_leaders(path)
    assert leaders.sum() == np.nansum(np.diagonal(leaders, 1)) == followers
    # The file's spacing is bumper to bumper, so ours exceeds it by about a car's length.
    gaps = -recording.position.diff("node")[0].values[:, np.diagonal(leaders, 1) == 1]
    excess = np.nanmedian(gaps - table.filter(like="IVS").to_numpy(), axis=0)
    assert ((excess > 0) & (excess < 7)).all()


def test_dream_series_and_gold_standards(data):
    paths = sorted(data.glob("dream*/*.t[sx][vt]"))
    assert len(paths) == 24
    for path in paths:
        if "GoldStandard" in path.name:
            listed = pd.read_csv(path, sep="\t", header=None).set_index([0, 1])[2]
            assert (read_gold(path).to_series()[listed.index] == listed.values).all()
            with pytest.raises(InputError, match="list of edges"):
                read(path)
        else:
            table, recording = pd.read_csv(path, sep="\t", index_col=0), read(path)
            np.testing.assert_allclose(
                recording.observation, table.to_numpy().reshape(-1, 21, table.shape[1])
            )
            assert list(recording.node.values) == list(table) and list(recording.time) == list(
                table.index[:21]
            )
            assert recording.kind == "genes" and "perturbed_until" not in recording.attrs


@pytest.mark.parametrize(("size", "network"), [(10, 3), (100, 5)])
def test_the_dream4_archive_holds_the_same(size, network, data, tmp_path):
    archive = shutil.copy(data / "dream4" / "lightlyProcessedDownloadedData.tar.gz", tmp_path)
    for packed, unpacked in zip(dream4(size, network, tmp_path), dream4(size, network, data), strict=True):
        xr.testing.assert_equal(packed, unpacked)
    assert dream4(size, network, data)[0].perturbed_until == 500
    with pytest.raises(InputError, match="tar archive"):
        read(archive)
