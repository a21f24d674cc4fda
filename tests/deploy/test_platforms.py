"""On each platform that the README names, uv installs the lock file without a compiler."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from packaging.markers import Marker
from packaging.specifiers import SpecifierSet

ROOT = Path(__file__).parents[2]
ALLOWED = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
PLATFORMS = {
    ("linux", "x86_64"): ("manylinux", "x86_64"),
    ("linux", "aarch64"): ("manylinux", "aarch64"),
    ("darwin", "arm64"): ("macosx", ("arm64", "universal2")),
    ("win32", "AMD64"): ("win", "amd64"),
}


def installs(wheel, minor, system, machines):
    python, abi, platforms = wheel.removesuffix(".whl").split("-")[-3:]
    fits = abi == f"cp3{minor}" or "py3" in python or (abi == "abi3" and int(python[3:]) <= minor)
    return fits and (platforms == "any" or (system in platforms and platforms.endswith(machines)))


@pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")
def test_every_python_that_uv_may_pick_has_a_wheel_of_everything():
    command = ["uv", "export", "--frozen", "--no-default-groups", "--all-extras", "--no-emit-project"]
    exported = subprocess.run([*command, "--format=pylock.toml"], cwd=ROOT, check=True, capture_output=True)
    packages = tomllib.loads(exported.stdout.decode())["packages"]
    minors = [minor for minor in range(30) if f"3.{minor}.9" in ALLOWED]
    lacking = []
    for minor in minors:
        for (name, machine), tags in PLATFORMS.items():
            where = {"sys_platform": name, "platform_machine": machine, "python_full_version": f"3.{minor}.9"}
            for package in packages:
                wheels = [each["url"].rpartition("/")[2] for each in package.get("wheels", [])]
                needed = "marker" not in package or Marker(package["marker"]).evaluate(where)
                if needed and not any(installs(wheel, minor, *tags) for wheel in wheels):
                    lacking.append((package["name"], minor, name, machine))
    assert minors and lacking == []
