"""Real servers on loopback, and a study small enough to take a moment."""

import json
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from gkfa_flows.pipeline.session import Session

TINY = {"name": "t", "system": "hill", "nodes": 4, "density": 0.4, "episodes": 3, "steps": 12}
TINY |= {"training_samples": 64}
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_DEFAULT_REGION": "us-east-1",
}


class Lab:
    """Starts processes, and ends them and their children."""

    def __init__(self, folder, environment):
        self.folder, self.environment, self.started = folder, environment, []

    def start(self, program, *words, cwd=None, **environment):
        log = self.folder / f"{len(self.started)}-{Path(program).name}.log"
        with log.open("wb") as file:
            process = subprocess.Popen(
                [Path(sys.executable).parent / program, *map(str, words)],
                stdout=file,
                stderr=file,
                cwd=cwd or self.folder,
                env=self.environment | environment,
                start_new_session=True,
            )
        process.output = log.read_text
        self.started.append(process)
        return process

    def scheduler(self):
        port = self.port()
        flags = [
            "--host",
            "127.0.0.1",
            "--port",
            port,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        process = self.start("dask", "scheduler", *flags)
        process.address = f"tcp://127.0.0.1:{port}"
        self.listening(port)
        return process

    def worker(self, scheduler, **options):
        flags = ["--nthreads", 1, "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        process = self.start(
            "dask", "worker", scheduler.address, *flags, "--local-directory", self.folder, **options
        )
        self.until(lambda: "Registered to" in process.output())
        return process

    def listening(self, port):
        def answers():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        self.until(answers)

    def until(self, condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "\n".join(each.output()[-2000:] for each in self.started)
            time.sleep(0.05)
        return found

    @staticmethod
    def port():
        with socket.create_server(("127.0.0.1", 0)) as free:
            return free.getsockname()[1]

    def close(self):
        for process in self.started:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()
            process.wait()


@pytest.fixture(scope="session")
def environment(environment):
    """With the address and the credentials of the tests' own S3 server."""
    return environment | CREDENTIALS | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{Lab.port()}"}


@pytest.fixture(scope="session")
def shared_lab(tmp_path_factory, environment):
    lab = Lab(tmp_path_factory.mktemp("servers"), environment)
    yield lab
    lab.close()


@pytest.fixture
def lab(tmp_path, environment):
    lab = Lab(tmp_path, environment)
    yield lab
    lab.close()


@pytest.fixture(scope="session")
def cluster(shared_lab):
    """The address of a `dask scheduler` that has one `dask worker`."""
    scheduler = shared_lab.scheduler()
    shared_lab.worker(scheduler)
    return scheduler.address


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.fixture
def write_study():
    def write(**keys):
        """The tiny Hill study with these changes; naming a `system` starts from nothing."""
        keys = ({"name": "t"} if "system" in keys else TINY) | keys
        lines = [f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None]
        Path("study.toml").write_text("\n".join(["[[experiment]]", *lines, ""]))
        return "study.toml"

    return write


@pytest.fixture
def run(cluster, write_study):
    def run(store="results.zarr", data=None, scheduler=cluster, settled=0.0, **keys):
        """The flow's stages on real Dask, without the seconds that starting Prefect takes."""
        with Session(write_study(**keys), store, scheduler, None, data) as session:
            session.stages.ingest(data, settled)
            session.stages.pretrain()
            session.stages.fan_out()
            session.finish()
        return session

    return run


@pytest.fixture
def stored():
    return lambda store="results.zarr": xr.open_zarr(store, group="t", chunks=None)


@pytest.fixture
def assert_same(stored):
    def check(first, second):
        """Every number but the timings, bit for bit and label by label."""
        one, other = (stored(each).drop_vars(["seconds", "training_seconds"]) for each in (first, second))
        assert (one.status == 1).all()
        other = other.sel({axis: one[axis].values for axis in one.status.dims}).transpose(
            *one.status.dims, ...
        )
        xr.testing.assert_equal(one, other)

    return check


@pytest.fixture
def write_recording():
    def write(path, names=("a", "b", "c"), seed=0, steps=60, step=1.0):
        """The last node drives the first."""
        values = np.random.default_rng(seed).normal(size=(steps, len(names)))
        for now in range(1, steps):
            values[now] += 0.6 * values[now - 1]
            values[now, 0] += 2 * values[now - 1, -1]
        frame = pd.DataFrame(values.round(4), pd.Index(step * np.arange(steps), name="time"), list(names))
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(path)
        return frame

    return write
