"""Installed away from the checkout. These fetch from PyPI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from gkfa.systems import simulate

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]


@pytest.fixture
def call(tmp_path):
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PREFECT_"))}
    plain["GKFA_CACHE"] = str(tmp_path / "cache")

    def call(*words):
        return subprocess.run(
            words, cwd=tmp_path, env=plain, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    return call


def test_the_lower_bounds_work(call, tmp_path):
    call("uv", "venv", "--python", sys.executable, "env")
    install = ["uv", "pip", "install", "--python", "env", "--compile-bytecode"]
    call(*install, "--resolution", "lowest-direct", "-r", ROOT / "pyproject.toml", "--extra", "pcmci")
    call(*install, "--no-deps", ROOT)
    (tmp_path / "lab").mkdir()
    for seed in range(2):
        recording = simulate("saturating", seed, nodes=3, steps=80).recording
        recording.observation[0].to_pandas().to_excel(tmp_path / f"lab/{seed}.xlsx")
    recording.to_netcdf(tmp_path / "lab/2.nc")
    methods = ["gkfa", "ekf_admm", "pcmci_plus", "ridge_var", "trees"]
    (tmp_path / "s.toml").write_text(f"[[experiment]]\nsystem = 'lab'\nmethods = {methods}\ntree_count = 9")
    call("env/bin/gkfa", "fit", "lab/0.xlsx", "--out", "fit.zarr", "--states", "states.parquet")
    assert "15 runs finished" in call("env/bin/gkfa", "run", "s.toml", "--workers", "1")
    call("env/bin/gkfa", "export", "results.zarr", "--out", "tables", "--format", "xlsx")
    for store in ("fit.zarr", "results.zarr"):
        assert "Wrote" in call("env/bin/gkfa", "report", store)
    assert len(pd.read_parquet(tmp_path / "states.parquet")) == 240
    assert (
        pd.read_excel(tmp_path / "tables/lab/gkfa/consensus.xlsx", engine="calamine").recordings.eq(3).all()
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_gkfa_run_works_beside_other_packages_named_flows_and_store(call, tmp_path, source):
    wanted = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call("uv", "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (wanted,) = tmp_path.glob("*.whl")
    call("uv", "venv", "env")
    install = ["uv", "pip", "install", "--python", "env", "--compile-bytecode"]
    call(*install, wanted)
    call(*install, "--no-deps", "--only-binary", ":all:", "flows", "store")
    (tmp_path / "flows").mkdir()
    (tmp_path / "store.py").write_text("raise RuntimeError('the user has one too')")
    assert "runs finished" in call("env/bin/gkfa", "run")
    hill = xr.open_zarr(tmp_path / "results.zarr", group="hill")
    assert (hill.status == 1).all() and hill.f1.sel({"method": "gkfa"}).mean() > 0.9
