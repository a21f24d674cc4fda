"""Install the package from the lock, and run its command as a user would.

    uv run .ci/installed.py [VERSION...]

By default on the oldest and the newest Python that pyproject.toml allows. The lock gives them different
libraries. A Python that the machine lacks comes from conda-forge if micromamba is there, or else through uv.
"""

import bz2
import gzip
import lzma
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import traceback
import zipfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
import xarray as xr
from packaging.specifiers import SpecifierSet
from scipy.io import savemat

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "ingest" / "cases"
TABLE = pd.read_csv(CASES / "base.clean.csv")
LEVELS = TABLE.to_numpy()[:, 1:]
STUDY = """
[[experiment]]
name = "simulated"
system = "hill"
methods = ["gkfa", "ekf_admm"]
nodes = 4
episodes = 10

[[experiment]]
name = "recorded"
system = "base.csv"
methods = ["gkfa", "ridge_var"]
"""


def oldest_and_newest() -> list[str]:
    allowed = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    minors = [minor for minor in range(100) if f"3.{minor}.99" in allowed]
    assert minors[-1] < 99, "requires-python needs an upper bound, to name a newest Python."
    return [f"3.{minors[0]}", f"3.{minors[-1]}"]


def call(folder: Path, *words: object, **variables: str) -> str:
    """Run a program there, with nothing of the caller's Python or Prefect. Returns what it printed."""
    apart = ("PYTHON", "PREFECT_", "NUMBA_", "VIRTUAL_ENV")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(apart)}
    environment |= {"GKFA_CACHE": str(folder / "cache"), "PREFECT_HOME": str(folder / "prefect")} | variables
    command = list(map(str, words))
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"`{' '.join(command)}` exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def python_for(version: str, folder: Path) -> str:
    """A path, or the bare version, which uv then fetches."""
    try:
        return call(folder, "uv", "python", "find", "--system", "--no-project", version).strip()
    except RuntimeError:
        if not shutil.which("micromamba"):
            return version
    create = ["micromamba", "create", "--yes", "--prefix", folder / "python"]
    call(folder, *create, "--override-channels", "--channel", "conda-forge", f"python={version}")
    return str(folder / "python" / "bin" / "python")


def install(version: str, folder: Path) -> Path:
    """Returns the command."""
    sync = ["uv", "sync", "--project", ROOT, "--locked", "--no-editable", "--no-default-groups"]
    sync += ["--reinstall-package", "gkfa"]  # uv would reuse a wheel that it built from earlier sources
    call(folder, *sync, "--python", python_for(version, folder), UV_PROJECT_ENVIRONMENT=str(folder / "env"))
    source = Path(call(folder, folder / "env/bin/python", "-c", "import gkfa; print(gkfa.__file__)").strip())
    assert source.is_relative_to(folder / "env" / "lib" / f"python{version}"), source
    return folder / "env" / "bin" / "gkfa"


def binary_files(folder: Path) -> list[Path]:
    """The table in each binary format that is read."""
    folder.mkdir()
    TABLE.to_excel(folder / "base.xlsx", index=False)
    TABLE.to_parquet(folder / "base.parquet")
    np.save(folder / "base.npy", LEVELS)
    dataset = TABLE.set_index("time").to_xarray()
    dataset.to_netcdf(folder / "base_3.nc", engine="scipy")
    dataset.to_netcdf(folder / "base_4.nc", engine="h5netcdf")
    dataset.to_zarr(folder / "base.zarr", consolidated=False)
    savemat(folder / "base_v4.mat", {"X": LEVELS}, format="4")
    savemat(folder / "base_v7.mat", {"run": {"X": LEVELS}}, do_compression=True)
    rdata.write_rds(folder / "base.rds", TABLE)
    rdata.write_rda(folder / "base.rda", {"levels": TABLE})
    text = TABLE.to_csv(index=False).encode()
    for suffix, packing in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        (folder / f"base.csv.{suffix}").write_bytes(packing.compress(text))
    with zipfile.ZipFile(folder / "base.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("base.csv", text)
    kept = ("base.xls", "base.ods", "base.h5ad", "base_v7.3.mat")
    return [*sorted(folder.iterdir()), *(CASES / name for name in kept)]


def check_fit(store: Path) -> None:
    fit = xr.load_dataset(store, engine="zarr")
    np.testing.assert_allclose(fit.observation[0], LEVELS, err_msg=store.name)
    assert np.isfinite(fit.state).all() and np.isfinite(fit.edge_probability).all(), store.name
    assert (np.abs(fit.state[0].values - LEVELS).mean(0) < LEVELS.std(0) / 2).all(), store.name


def check(version: str, folder: Path) -> None:
    gkfa = partial(call, folder, install(version, folder))
    TABLE.to_csv(folder / "base.csv", index=False)
    gkfa("fit", "base.csv", "--out", "fit.zarr", "--edges", "edges.tsv")
    check_fit(folder / "fit.zarr")
    gkfa("forecast", "fit.zarr", "--steps", 3, "--out", "ahead.csv")
    assert np.isfinite(pd.read_csv(folder / "ahead.csv").forecast).sum() == 3 * LEVELS.shape[1]
    assert "bits" in gkfa("suggest", "fit.zarr")
    (folder / "gold.tsv").write_text("a\tb\nb\tc\n")
    name, auroc, *_ = gkfa("score", "edges.tsv", "gold.tsv").split()
    assert name == "auroc" and float(auroc) > 0.8, auroc

    (folder / "study.toml").write_text(STUDY)
    gkfa("run", "study.toml", "--workers", 1)
    for experiment in ("simulated", "recorded"):
        runs = xr.load_dataset(folder / "results.zarr", engine="zarr", group=experiment)
        assert (runs.status == 1).all() and np.isfinite(runs.state.sel({"method": "gkfa"})).all(), experiment
    for store in ("fit.zarr", "results.zarr"):
        gkfa("report", store, "--out", f"{store}.html", "--figures", f"{store}.figures")
        assert "<figure" in (folder / f"{store}.html").read_text("utf-8"), store
        assert any((folder / f"{store}.figures").rglob("*.svg")), store

    for path in binary_files(folder / "files"):
        gkfa("fit", path, "--model", "generic", "--workers", 1, "--out", f"{path.name}.zarr")
        check_fit(folder / f"{path.name}.zarr")


def passes(version: str) -> bool:
    with tempfile.TemporaryDirectory(prefix="gkfa-installed-") as folder:
        try:
            check(version, Path(folder).resolve())
        except Exception:
            print(f"The installed command fails on Python {version}.\n{traceback.format_exc()}", flush=True)
            return False
    print(f"The installed command works on Python {version}.", flush=True)
    return True


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        passed = list(pool.map(passes, sys.argv[1:] or oldest_and_newest()))
    sys.exit(not all(passed))
