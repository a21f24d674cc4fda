import h5py
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from gkfa_ingest import InputError, read

VALUES = np.random.default_rng(0).normal(size=(2, 4, 3))
GENES, TIMES = ["a", "b", "c"], [0.0, 2.0, 4.0, 8.0]
DATA = xr.DataArray(VALUES, {"episode": [0, 1], "time": TIMES, "gene": GENES}, name="level")


def assert_same(recording):
    assert list(recording.node.values) == GENES and list(recording.time) == TIMES
    np.testing.assert_array_equal(recording.observation, VALUES)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("dataset", [DATA.T.to_dataset(), DATA.to_dataset("gene")])
def test_netcdf(engine, dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "data", engine=engine)
    assert_same(read(tmp_path / "data"))


def test_a_recording_survives_zarr(tmp_path):
    (tmp_path / "table").write_text("episode,time (s),a,b\nx,0,1,2\nx,1,2,\nx,3,2,1\ny,5,0,1\ny,6,1,1\n")
    recording = read(tmp_path / "table")
    recording["position"] = recording.observation + 1
    recording.to_zarr(tmp_path / "store", zarr_format=2)
    again = read(tmp_path / "store")
    xr.testing.assert_equal(again, recording)
    assert again.time_units == "s"


def test_a_variable_for_each_node_in_zarr_comes_in_the_order_of_the_names(tmp_path):
    variables = {name: ("time", np.arange(5.0) ** 2 + ord(name)) for name in "hcafbged"}
    xr.Dataset(variables, {"time": np.arange(5)}).to_zarr(tmp_path / "store", consolidated=False)
    recording = read(tmp_path / "store")
    assert "".join(recording.node.values) == "abcdefgh"
    np.testing.assert_array_equal(recording.observation[0, 0], list(b"abcdefgh"))


def test_several_variables_need_a_choice(tmp_path):
    xr.Dataset({"level": DATA, "error": DATA / 9}).to_netcdf(tmp_path / "data", engine="h5netcdf")
    with pytest.raises(InputError, match="--layer.*level, error"):
        read(tmp_path / "data")
    assert_same(read(tmp_path / "data", layer="level"))


def test_numpy(tmp_path):
    np.save(tmp_path / "data.npy", VALUES)
    np.testing.assert_array_equal(read(tmp_path / "data.npy", step=2).observation, VALUES)


def test_an_array_too_large_for_memory_is_refused_with_its_size(tmp_path):
    import zarr

    root = zarr.open_group(tmp_path / "store", mode="w")
    root.create_array("observation", shape=(10**8, 10**4), dtype="f8", dimension_names=["time", "node"])
    with pytest.raises(InputError, match="about 16000.0 GB"):
        read(tmp_path / "store")


def write_anndata(path, matrix, times):
    """The on-disk layout of AnnData 0.8 and later."""
    with h5py.File(path, "w") as file:
        if sparse.issparse(matrix):
            group = file.create_group("X")
            group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
            group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)
        else:
            file["X"] = matrix
        file["var/_index"], file["obs/_index"] = GENES, [f"s{row}" for row in range(8)]
        file["obs/Time"], file["obs/depth"] = times, np.arange(8) * 1.5
        file["obs/replicate/categories"], file["obs/replicate/codes"] = ["r1", "r2"], np.repeat([0, 1], 4)
        file["var"].attrs.update({"_index": "_index", "column-order": []})
        file["obs"].attrs.update({"_index": "_index", "column-order": ["depth", "replicate", "Time"]})


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_anndata(storage, tmp_path):
    write_anndata(tmp_path / "data", storage(VALUES.reshape(8, 3)), TIMES * 2)
    recording = read(tmp_path / "data")
    assert_same(recording)
    assert recording.kind == "genes" and list(recording.episode.values) == ["r1", "r2"]


def test_single_cells_are_not_a_series(tmp_path):
    write_anndata(tmp_path / "data", VALUES.reshape(8, 3), [0] * 4 + [1] * 4)
    with pytest.raises(InputError, match="single cells"):
        read(tmp_path / "data")
