"""The Dask cluster: the user's, or one that lives as long as the command."""

import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import islice

from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from gkfa_flows.pipeline import work
from gkfa_flows.pipeline.job import Job, Outcome
from gkfa_flows.pipeline.local_cluster import local_client
from gkfa_flows.pipeline.scheduler import TICK, Scheduler, connected, silence_dask
from gkfa_flows.pipeline.versions import build
from gkfa_store.place import PRIVATE, Place

Task = tuple[Callable[[Job], Outcome], Job]


class Cluster:
    """Connects, or starts its workers, when it is first needed."""

    def __init__(self, scheduler: str | None, workers: int | None) -> None:
        self.scheduler, self.workers = scheduler, workers or CPU_COUNT
        self._stack = ExitStack()
        self._link: Scheduler | None = None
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
    def link(self) -> Scheduler:
        if self._link is None:
            silence_dask()
            opened = connected(self.scheduler) if self.scheduler else local_client(self.workers)
            self._link = Scheduler(self._stack.enter_context(opened), self.scheduler or "localhost")
        return self._link

    @property
    def client(self) -> Client:
        return self.link.client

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
        self.link.prepare(say)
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
                future = self.link.ask(
                    client.submit, *call, pure=False, workers=among, allow_other_workers=bool(among)
                )
                under_way[future] = task, job
                future.add_done_callback(ended.put)
            if not under_way and among != []:
                return
            try:
                future = ended.get(timeout=TICK)
            except queue.Empty:
                self.link.ask(lambda: None)
                yield None
                continue
            yield under_way.pop(future), self._outcome(future)

    def _outcome(self, future: Future) -> Outcome:
        try:
            return future.result()
        except KilledWorker:
            return Outcome(reason="Its worker died, perhaps for lack of memory.", passing=True)
        except Exception as error:
            self.link.ask(lambda: None)
            return Outcome(reason=f"Dask lost the run: {type(error).__name__}: {error}", passing=True)
        finally:
            future.release()

    def _admit(self) -> None:
        """Check the workers that have joined since the last look."""
        present = self.link.threads()
        if self._approved and not present:
            self._say(f"No worker is left. Waiting for one to join {self.scheduler}.")
        self._approved = {worker: count for worker, count in present.items() if worker in self._approved}
        self._refused = {worker: why for worker, why in self._refused.items() if worker in present}
        if new := sorted(present.keys() - self._approved.keys() - self._refused.keys()):
            probe = f"{PRIVATE}/probe-{uuid.uuid4().hex}"
            self._place.put({probe: b""})
            try:
                answers = self.link.objections(work.objection, self._place.url, probe, build(), workers=new)
            finally:
                self._place.remove([probe])
            for worker, answer in answers.items():
                if answer == "":
                    self._approved[worker] = present[worker]
                else:
                    self._refused[worker] = answer
                    if self._looked:
                        self._say(f"Not using the worker at {worker}, which {answer}.")
        self._looked = time.monotonic()
