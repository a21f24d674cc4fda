"""The Dask cluster: the user's, or one that lives as long as the command."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from itertools import islice
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from gkfa_flows.pipeline import work
from gkfa_flows.pipeline.job import Job, Outcome
from gkfa_flows.pipeline.local_cluster import local_client
from gkfa_flows.pipeline.versions import build
from gkfa_store.place import PRIVATE, Place

Task = tuple[Callable[[Job], Outcome], Job]
TICK = 0.25  # seconds between looks at the cluster while nothing ends
CONNECT_SECONDS = 10


class Stopped(Exception):
    """The study cannot go on. What finished is safe, and running it again continues from there."""


class Cluster:
    """Connects, or starts its workers, when it is first needed."""

    def __init__(self, scheduler: str | None, workers: int | None) -> None:
        self.scheduler, self.workers = scheduler, workers or CPU_COUNT
        self._stack = ExitStack()
        self._client: Client | None = None
        self._approved: dict[str, int] = {}  # threads, by the address of a worker that passed the checks
        self._refused: dict[str, str] = {}
        self._warming: list[Future] = []
        self._looked = 0.0

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError, TimeoutError):
            self._stack.close()

    @property
    def client(self) -> Client:
        if self._client is None:
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            opened = _connected(self.scheduler) if self.scheduler else local_client(self.workers)
            self._client = self._stack.enter_context(opened)
        return self._client

    def warm_up(self, compile_kernels: bool) -> None:
        """One worker compiles, and the others will load what it cached."""
        for index, worker in enumerate(self.client.nthreads()):
            task = self.client.submit(
                work.warm_up,
                compile_kernels and not index,
                workers=[worker],
                allow_other_workers=True,
                pure=False,
            )
            self._warming.append(task)

    def check(self, place: Place, say: Callable[[str], None]) -> None:
        """Refuse, before any work, a cluster whose workers cannot do it."""
        self._place, self._say = place, say
        if not self.scheduler:
            return
        try:  # it unpickles the tasks
            self._ask(self.client.run_on_scheduler, lambda: bool(import_module("gkfa_flows.pipeline.work")))
        except ImportError as error:
            raise ValueError(
                f"The scheduler at {self.scheduler} lacks gkfa ({error}). Install it there."
            ) from error
        if not self.client.nthreads():
            say(f"Waiting for a worker to join {self.scheduler}.")
            demand = self.client.submit(time.sleep, 0, pure=False)  # an adaptive cluster grows only for tasks
            while not self._ask(self.client.nthreads):
                time.sleep(TICK)
            demand.release()
        self._admit()
        for worker, why in self._refused.items():
            raise ValueError(f"The worker at {worker} {why}.")

    def threads_for(self, jobs: int) -> int:
        """The threads that each of so many jobs can have without crowding another."""
        if not self.scheduler:
            return max(1, self.workers // max(jobs, 1))
        return min(self._approved.values(), default=1) if jobs <= len(self._approved) else 1

    def map(self, tasks: Iterable[Task], alone: bool = False) -> Iterator[tuple[Task, Outcome] | None]:
        """Outcomes as they arrive, and None now and then while none does.

        Only a few tasks for each thread are submitted ahead, so memory is flat however long the study.
        """
        tasks, client = iter(tasks), self.client
        under_way: dict[Future, Task] = {}
        ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        while True:
            if self.scheduler and time.monotonic() > self._looked + 4 * TICK:
                self._admit()
            threads = sum(self._approved.values()) if self.scheduler else self.workers
            among = list(self._approved) if self._refused else None
            room = 0 if among == [] else (1 if alone else 2 * threads + 2) - len(under_way)
            for task, job in islice(tasks, max(room, 0)):
                call = (work.checked, task, job) if self.scheduler else (task, job)
                future = self._ask(
                    client.submit, *call, pure=False, workers=among, allow_other_workers=bool(among)
                )
                under_way[future] = task, job
                future.add_done_callback(ended.put)
            if not under_way and among != []:
                return
            try:
                future = ended.get(timeout=TICK)
            except queue.Empty:
                self._ask(lambda: None)
                yield None
                continue
            yield under_way.pop(future), self._outcome(future)

    def _outcome(self, future: Future) -> Outcome:
        try:
            return future.result()
        except KilledWorker:
            return Outcome(reason="Its worker died, perhaps for lack of memory.", passing=True)
        except Exception as error:
            self._ask(lambda: None)
            return Outcome(reason=f"Dask lost the run: {type(error).__name__}: {error}", passing=True)
        finally:
            future.release()

    def _ask(self, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        lost = Stopped(f"The scheduler at {self.scheduler or 'localhost'} is gone.")
        if self.client.status != "running":
            raise lost
        try:
            return call(*arguments, **keywords)
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise lost from error
            raise

    def _admit(self) -> None:
        """Check the workers that have joined since the last look."""

        def objection(
            store: str, probe: str, wanted: str
        ) -> str:  # nested, so that it travels whole to a worker without gkfa
            try:
                from gkfa_flows.pipeline.work import objection

                return objection(store, probe, wanted)
            except (ImportError, TypeError) as error:
                return f"lacks gkfa {wanted} ({error}). Install it there, and restart the worker"

        present = self._ask(self.client.nthreads)
        if self._approved and not present:
            self._say(f"No worker is left. Waiting for one to join {self.scheduler}.")
        self._approved = {worker: count for worker, count in present.items() if worker in self._approved}
        self._refused = {worker: why for worker, why in self._refused.items() if worker in present}
        if new := sorted(present.keys() - self._approved.keys() - self._refused.keys()):
            probe = f"{PRIVATE}/probe-{uuid.uuid4().hex}"
            self._place.put({probe: b""})
            try:
                answers = self._ask(
                    self.client.run,
                    objection,
                    self._place.url,
                    probe,
                    build(),
                    workers=new,
                    on_error="return",
                )
            finally:
                self._place.remove([probe])
            for worker, answer in answers.items():
                if answer == "":
                    self._approved[worker] = present[worker]
                elif not isinstance(answer, OSError):  # which means that it has just left
                    self._refused[worker] = str(answer)
                    if self._looked:
                        self._say(f"Not using the worker at {worker}, which {answer}.")
        self._looked = time.monotonic()


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave out --scheduler."
        ) from error
    try:
        yield client
    finally:
        client.close(timeout=2)
