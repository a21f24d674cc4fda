"""A Dask cluster as a `concurrent.futures.Executor`, over which one fit spreads its targets."""

import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask.config
import distributed
from distributed.protocol.pickle import dumps  # tries plain pickle first, which is faster

from gkfa_flows.pipeline import worker_process
from gkfa_flows.pipeline.scheduler import TICK, Scheduler, Stopped, connected
from gkfa_flows.pipeline.versions import build, mismatch

ATTEMPTS = 3  # a task that Dask gives up this often is itself what kills the workers


@contextmanager
def cluster_executor(address: str) -> Iterator[futures.Executor]:
    """An executor on the Dask scheduler at `address`, for pure and picklable tasks.

    It waits for a first worker, and `_max_workers` counts the workers' threads. A task whose worker dies is
    run again. If the scheduler dies, or no worker can come, each open task raises `ConnectionError`.
    """
    # A task is its targets' data, which only this process has. Dask's advice on large ones does not apply.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
    with dask.config.set(quiet), connected(address) as client:
        scheduler = Scheduler(client, address)
        try:
            scheduler.prepare(lambda line: print(line, file=sys.stderr))
            executor = _Executor(scheduler)
        except Stopped as error:
            raise ConnectionError(str(error)) from None
        try:
            yield executor
        finally:
            executor.shutdown(cancel_futures=True)


@dataclass
class _Task:
    call: bytes  # pickled here, so that Dask neither searches nor rewrites the arguments
    answer: futures.Future
    attempts: int = 0


class _Executor(futures.Executor):
    """One thread talks to Dask. It keeps a few tasks ahead, so the scheduler never holds all their data."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        for worker, why in scheduler.objections(mismatch, build()).items():
            if why:
                raise ValueError(f"The worker at {worker} {why}.")
        self._max_workers = max(sum(scheduler.threads().values()), 1)
        self._waiting: queue.SimpleQueue[_Task] = queue.SimpleQueue()
        self._under_way: dict[distributed.Future, _Task] = {}
        self._events: queue.SimpleQueue[distributed.Future | None] = queue.SimpleQueue()
        self._closing = self._cancelling = False
        self._broken: Exception | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> futures.Future:
        if self._closing:
            raise RuntimeError("The executor has been shut down.")
        task = _Task(dumps((function, arguments, keywords)), futures.Future())
        self._waiting.put(task)
        self._events.put(None)
        return task.answer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._cancelling |= cancel_futures
        self._closing = True
        self._events.put(None)
        if wait:
            self._thread.join()

    def _serve(self) -> None:
        look_at = 0.0
        while not self._cancelling and not (self._closing and self._waiting.empty() and not self._under_way):
            ended = None
            with suppress(queue.Empty):
                ended = self._events.get(timeout=TICK)
            try:
                if self._broken is None:
                    if time.monotonic() > look_at:
                        self._max_workers = sum(self._scheduler.threads().values()) or self._max_workers
                        look_at = time.monotonic() + 4 * TICK
                    if ended is not None:
                        self._settle(ended)
                    self._fill()
            except Exception as error:  # it must reach those who wait, or they would wait for ever
                self._broken = ConnectionError(str(error)) if isinstance(error, Stopped) else error
            if self._broken is not None:
                self._abandon(self._broken)
        self._abandon(futures.CancelledError())

    def _fill(self) -> None:
        while len(self._under_way) < 2 * self._max_workers + 2 and not self._waiting.empty():
            task = self._waiting.get()
            if not task.attempts and not task.answer.set_running_or_notify_cancel():
                continue
            task.attempts += 1
            try:
                future = self._scheduler.ask(
                    self._scheduler.client.submit, _call, task.call, build(), pure=False
                )
            except BaseException:
                self._waiting.put(task)
                raise
            self._under_way[future] = task
            future.add_done_callback(self._events.put)

    def _settle(self, future: distributed.Future) -> None:
        task = self._under_way[future]
        try:
            # Bounded, since a result whose worker has just died is computed again before it can be fetched.
            raised, value = pickle.loads(future.result(timeout=4 * TICK))
        except TimeoutError:
            self._events.put(future)
            return
        except Exception as error:
            self._scheduler.threads()  # which raises if that is what has gone
            if task.attempts < ATTEMPTS:
                self._waiting.put(self._under_way.pop(future))
                return
            killed = isinstance(error, distributed.KilledWorker)
            cause = "they died, perhaps for lack of memory" if killed else str(error)
            raised, value = True, ConnectionError(f"A task was given to {ATTEMPTS} workers, and {cause}")
        del self._under_way[future]
        future.release()
        (task.answer.set_exception if raised else task.answer.set_result)(value)

    def _abandon(self, error: Exception) -> None:
        tasks = list(self._under_way.values())
        self._under_way.clear()
        while not self._waiting.empty():
            tasks.append(self._waiting.get())
        for task in tasks:
            with suppress(futures.InvalidStateError):  # its owner cancelled it
                task.answer.set_exception(error)


def _call(call: bytes, wanted: str) -> bytes:
    """On a worker. The task's own error comes back as a value, so that it is not taken for Dask's."""
    if why := mismatch(wanted):
        raise RuntimeError(f"the last {why}.")
    try:
        function, arguments, keywords = pickle.loads(call)
        worker_process.prepare()
        return dumps((False, function(*arguments, **keywords)))
    except Exception as error:
        return dumps((True, error))
