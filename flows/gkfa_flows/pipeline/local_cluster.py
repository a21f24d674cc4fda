"""Dask workers on this machine, for the length of one command."""

import logging
import multiprocessing.resource_tracker
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

_LOCAL = {
    # A run's memory is not Dask's to spill, and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # it slows every large temporary
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.allowed-failures": 0,  # the command retries such a run itself, alone
    "distributed.admin.tick.interval": "250ms",
    "distributed.admin.system-monitor.interval": "5s",
}


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    with ExitStack() as stack:
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="gkfa-dask-", ignore_cleanup_errors=True)
        )
        stack.enter_context(dask.config.set(_LOCAL | {"temporary-directory": scratch}))
        with _deaf_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=MEMORY_LIMIT,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        yield client


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. Workers inherit this mask, and leave it to the command."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # which would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
