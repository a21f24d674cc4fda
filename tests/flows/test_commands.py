"""`gkfa run` and `gkfa serve`, as a user types them."""

import os
import shutil
import signal
import time
from pathlib import Path

import httpx
import pytest
import xarray as xr

from gkfa_flows.cli import main

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_two_workers_give_the_numbers_of_one_whatever_lies_around(lab, write_study, run, assert_same):
    Path("flows").mkdir()
    for name in ("flows/__init__.py", "store.py", "ingest.py"):
        Path(name).write_text("raise RuntimeError('this is the user\\'s own')")
    keys = {"seeds": 3, "methods": ["gkfa", "ekf_admm"], "nodes": [3, 5]}
    gone = f"http://127.0.0.1:{lab.port()}/api"
    command = lab.start(
        "gkfa",
        "run",
        write_study(**keys),
        "--workers",
        2,
        PREFECT_API_URL=gone,
        PYTHONPATH=os.pathsep.join([".", os.environ.get("PYTHONPATH", ".")]),
    )
    assert command.wait(300) == 0, command.output()
    printed = command.output()
    assert f"Prefect at {gone} does not answer" in printed and "Traceback" not in printed
    assert "t (means over 3 seeds)" in printed and "12 runs finished." in printed
    run("one.zarr", **keys)
    assert_same("one.zarr", "results.zarr")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "absent.toml"], "absent.toml does not exist"),
        (["run", "--workers", "0"], "at least 1"),
        (["run", "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "Give one"),
        (["run", "--store", "mine"], "mine exists and is not the store of a study"),
        (["run", "--store", "mine/thesis.tex"], "is a file"),
        (["run", "--store", "mine/thesis.tex/below.zarr"], "cannot be written to"),
        (["run", "--store", "ftp://127.0.0.1/x.zarr"], "neither a path nor"),
        (["serve", "quick", "--cron", "nightly"], "not a cron expression"),
        (["serve", "quick", "--cron", "0 2 * * *", "--timezone", "Mars"], "no time zone"),
    ],
)
def test_bad_input_exits_2_and_touches_nothing(words, message, capsys, monkeypatch, environment):
    monkeypatch.setattr(os, "environ", dict(environment))
    Path("mine").mkdir()
    Path("mine/thesis.tex").write_text("mine")
    assert main(words) == 2 and message in capsys.readouterr().err
    assert sorted(map(str, Path().rglob("*"))) == ["mine", "mine/thesis.tex"]


def test_a_scheduler_that_is_not_there_is_bad_input(run, lab, monkeypatch):
    monkeypatch.setattr("gkfa_flows.pipeline.scheduler.CONNECT_SECONDS", 0.5)
    with pytest.raises(ValueError, match="No Dask scheduler answers"):
        run(scheduler=f"tcp://127.0.0.1:{lab.port()}")


@pytest.fixture(scope="module")
def prefect(shared_lab):
    """The API of a `prefect server`."""
    port = shared_lab.port()
    quick = {
        "PREFECT_API_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    }
    server = shared_lab.start(
        "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui", **quick
    )
    shared_lab.listening(port)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}/api", trust_env=False, timeout=60) as client:
        yield client
    os.killpg(server.pid, signal.SIGKILL)


def _finished(store):
    return int((xr.open_zarr(store, group="t").status == 1).sum()) if Path(store, "t/state").exists() else 0


def test_a_schedule_fires_by_itself_and_prefect_shows_it(lab, prefect, cluster, write_study, write_recording):
    def arrives(name, seed):
        write_recording(name, seed=seed)
        os.utime(name, (time.time() - 60,) * 2)

    def listed(kind):
        return prefect.post(f"/{kind}/filter").json()

    arrives("in/monday.csv", 0)
    own = {"PREFECT_API_URL": str(prefect.base_url).rstrip("/"), "PREFECT_RUNNER_POLL_FREQUENCY": "2"}
    every_15_seconds = "* * * * * */15"
    flags = [write_study(system="in"), "--scheduler", cluster]
    command = lab.start("gkfa", "serve", *flags, "--cron", every_15_seconds, **own)
    table = lab.until(lambda: [each for each in listed("artifacts") if each["type"] == "table"])[0]
    assert table["key"] == "results-t" and "edges_found" in table["data"] and _finished("results.zarr") == 1
    arrives("in/tuesday.csv", 1)
    lab.until(lambda: sum(each["state_type"] == "COMPLETED" for each in listed("flow_runs")) >= 2)
    lab.until(lambda: _finished("results.zarr") == 2)
    assert {each["name"] for each in listed("task_runs")} == {"ingest", "pre-train", "fan out", "aggregate"}
    assert {each["data"] for each in listed("artifacts") if each["type"] == "progress"} == {100}
    os.killpg(command.pid, signal.SIGINT)
    assert command.wait(60) == 0
    assert [each["paused"] for each in listed("deployments")] == [True]

    Path("in/empty.csv").touch()
    command = lab.start("gkfa", "run", *flags, "--store", "results.zarr", **own)
    assert command.wait(120) == 1 and "The file is empty" in command.output()
    assert "2 runs finished, 2 of them earlier, 1 failed." in command.output()
    assert [each["state_type"] for each in listed("flow_runs") if each["name"] == "study"] == ["FAILED"]


@pytest.mark.slow
def test_prefect_yaml_deploys_and_a_prefect_worker_runs_it(lab, prefect, write_study):
    write_study()
    shutil.copy(DEPLOY / "prefect.yaml", ".")
    own = {"PREFECT_API_URL": str(prefect.base_url).rstrip("/"), "PWD": str(Path.cwd())}
    for words in ("work-pool create gkfa --type process", "deploy --all", "deployment run gkfa/nightly"):
        command = lab.start("prefect", "--no-prompt", *words.split(), **own)
        assert command.wait(120) == 0, command.output()
    worker = lab.start(
        "prefect", "worker", "start", "--pool", "gkfa", "--run-once", cwd=lab.folder.parent, **own
    )
    assert worker.wait(240) == 0 and _finished("results.zarr") == 1, worker.output()
