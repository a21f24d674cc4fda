"""Recipes that need Docker or Kubernetes: their schemas, and their commands against the real tools."""

import argparse
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker

from gkfa_flows.commands import run, serve

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def assert_parses(words):
    program, command, *flags = words
    if program == "gkfa":
        parser = argparse.ArgumentParser()
        {"run": run, "serve": serve}[command].add_arguments(parser)
        run.check_flags(parser.parse_args(flags))
    else:
        {"scheduler": dask_scheduler, "worker": dask_worker}[command].main.make_context(program, flags)


def test_the_compose_file():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, DEPLOY / "compose.yaml"], check=True)
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for name in ("scheduler", "worker", "serve"):
        assert_parses(services[name]["command"])
    assert [port for each in services.values() for port in each.get("ports", [])] == ["127.0.0.1:4200:4200"]


def test_the_image_gets_all_that_the_wheel_is_built_from():
    kept = {line[1:] for line in (DEPLOY / "Dockerfile.dockerignore").read_text().split() if line[0] == "!"}
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", "uv.lock", PROJECT["project"]["readme"], *PROJECT["project"]["license-files"]}
    assert kept == needed | {package.split("/")[0] for package in packages}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_kubernetes_manifest():
    manifest = yaml.safe_load((DEPLOY / "kubernetes.yaml").read_text())
    cluster = manifest["spec"]["cluster"]["spec"]
    pods = [each["spec"] for each in (manifest["spec"]["job"], cluster["worker"], cluster["scheduler"])]
    for kind, spec in [("Service", cluster["scheduler"]["service"]), *(("Pod", pod) for pod in pods)]:
        resource = {"apiVersion": "v1", "kind": kind, "metadata": {"name": "gkfa"}, "spec": spec}
        kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)
    command, worker, scheduler = (pod["containers"][0] for pod in pods)
    for words in (
        shlex.split(command["command"][-1].partition("exec ")[2]),
        worker["args"],
        scheduler["args"],
    ):
        assert_parses(words)
    assert (
        cluster["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == manifest["metadata"]["name"]
    )
