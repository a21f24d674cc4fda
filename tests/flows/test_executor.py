"""The executor that spreads one fit, on a real Dask cluster."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from gkfa.systems import simulate
from gkfa_flows.cli import main
from gkfa_flows.pipeline.executor import cluster_executor
from gkfa_flows.pipeline.scheduler import NO_WORKERS, connected

WAITS_ON_A_DYING_SCHEDULER = """
import pathlib, sys, time
from gkfa_flows.pipeline.executor import cluster_executor
try:
    with cluster_executor(sys.argv[1]) as executor:
        tasks = [executor.submit(time.sleep, 0.2) for _ in range(1000)]
        tasks[0].result()
        print("started", flush=True)
        [task.result() for task in tasks]
except ConnectionError as error:
    sys.exit(str(error))
"""


def test_tasks_run_elsewhere_with_their_arguments_and_errors_as_they_are(cluster):
    matrix = np.random.default_rng(0).normal(size=(30, 30))
    with cluster_executor(cluster) as executor:
        assert executor._max_workers == 1 and executor.submit(os.getpid).result() != os.getpid()
        assert list(executor.map(pow, range(20), [2] * 20)) == [each**2 for each in range(20)]
        np.testing.assert_array_equal(executor.submit(np.sort, matrix, axis=0).result(), np.sort(matrix, 0))
        assert executor.submit(repr, (len, "a Dask task")).result() == repr((len, "a Dask task"))
        with warnings.catch_warnings(action="error", category=UserWarning):
            assert executor.submit(len, bytes(20_000_000)).result() == 20_000_000
        with pytest.raises(ValueError, match="invalid literal"):
            executor.submit(int, "text").result()


def test_tasks_outlive_a_worker_and_a_dead_scheduler_is_one_line(lab):
    scheduler = lab.scheduler()
    first = lab.worker(scheduler)
    mark = Path("begun").absolute()

    def slow_at_first(value):
        if not mark.exists():
            mark.touch()
            time.sleep(600)
        return value

    with cluster_executor(scheduler.address) as executor:
        tasks = [executor.submit(slow_at_first, value) for value in range(9)]
        lab.until(mark.exists)
        first.kill()
        lab.worker(scheduler)
        assert [task.result(120) for task in tasks] == list(range(9))
    command = lab.start("python", "-c", WAITS_ON_A_DYING_SCHEDULER, scheduler.address)
    lab.until(lambda: "started" in command.output())
    scheduler.kill()
    assert command.wait(120) == 1
    assert command.output().splitlines() == ["started", f"The scheduler at {scheduler.address} is gone."]


def test_a_fit_on_a_cluster_outlives_a_worker_and_has_the_numbers_of_threads(lab):
    levels = simulate("hill", nodes=6, episodes=4, steps=15).recording.observation
    abs(levels).to_series().unstack().to_csv("genes.csv")
    words = ["fit", "genes.csv", "--model", "genes", "--out"]
    assert main([*words, "threads.zarr", "--workers", "2"]) == 0
    scheduler = lab.scheduler()
    first = lab.worker(scheduler)
    command = lab.start("gkfa", *words, "cluster.zarr", "--scheduler", scheduler.address)
    lab.until(lambda: "Sampling: round 1 of" in command.output())
    first.kill()
    lab.worker(scheduler)
    assert command.wait(240) == 0 and "Traceback" not in command.output(), command.output()
    xr.testing.assert_equal(xr.open_zarr("cluster.zarr"), xr.open_zarr("threads.zarr"))


@pytest.mark.slow
def test_a_task_that_kills_every_worker_fails_alone(lab):
    lab.environment = lab.environment | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    scheduler = lab.scheduler()
    lab.start("dask", "worker", scheduler.address, "--nthreads", 1, "--no-dashboard", "--host", "127.0.0.1")
    with cluster_executor(scheduler.address) as executor:
        with pytest.raises(ConnectionError, match="3 workers, and they died"):
            executor.submit(os._exit, 1).result(240)
        assert executor.submit(abs, -1).result(120) == 1


@pytest.mark.slow
def test_nothing_waits_for_workers_that_cannot_come(lab):
    scheduler = lab.scheduler()
    with connected(scheduler.address) as client:
        client.set_metadata(NO_WORKERS, "The queue is closed.")
    with pytest.raises(ConnectionError, match="The queue is closed"), cluster_executor(scheduler.address):
        pass
