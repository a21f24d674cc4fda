"""Installed away from the checkout. These fetch from PyPI."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_gkfa_run_works_beside_other_packages_named_flows_and_store(tmp_path, source):
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PREFECT_"))}
    plain["GKFA_CACHE"] = str(tmp_path / "cache")

    def call(*words):
        return subprocess.run(
            words, cwd=tmp_path, env=plain, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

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
