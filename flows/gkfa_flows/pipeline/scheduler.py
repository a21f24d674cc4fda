"""Talking to a Dask scheduler that may die, and whose workers may never come."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from distributed import Client

TICK = 0.25  # seconds between looks at the cluster while nothing ends
CONNECT_SECONDS = 10  # a scheduler that is up answers at once; this leaves time for one that is starting
# The scheduler's metadata under this key says why no worker can come. Whatever starts the workers sets it.
NO_WORKERS = "gkfa-no-workers"


class Stopped(Exception):
    """The work cannot go on. What finished is safe, and running it again continues from there."""


class Scheduler:
    def __init__(self, client: Client, address: str) -> None:
        self.client, self.address = client, address

    def ask(self, call: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """The result of a call on the client, or `Stopped` if the scheduler has died."""
        lost = Stopped(f"The scheduler at {self.address} is gone.")
        if self.client.status != "running":
            raise lost
        try:
            return call(*arguments, **keywords)
        except Exception as error:
            if isinstance(error, OSError) or self.client.status != "running":
                raise lost from error
            raise

    def threads(self) -> dict[str, int]:
        """By each worker's address. Raises `Stopped` if there is none, and none can come."""
        present = self.ask(self.client.nthreads)
        if not present and (cause := self.ask(self.client.get_metadata, NO_WORKERS, None)):
            raise Stopped(f"No worker can come. {cause}")
        return present

    def prepare(self, say: Callable[[str], None]) -> None:
        """Refuse a scheduler that could not unpickle the tasks, and wait for a first worker."""
        try:
            self.ask(self.client.run_on_scheduler, lambda: bool(import_module("gkfa_flows.pipeline.work")))
        except ImportError as error:
            raise ValueError(
                f"The scheduler at {self.address} lacks gkfa ({error}). Install it there."
            ) from error
        if not self.threads():
            say(f"Waiting for a worker to join {self.address}.")
            # An adaptive cluster grows only for tasks.
            demand = self.ask(self.client.submit, time.sleep, 0, pure=False)
            while not self.threads():
                time.sleep(TICK)
            demand.release()

    def objections(
        self, check: Callable[..., str], *arguments: Any, workers: list[str] | None = None
    ) -> dict[str, str]:
        """Why each worker cannot serve, by `check(*arguments)` there; empty text if it can."""
        module, name = check.__module__, check.__name__

        def asked(*given: Any) -> str:  # nested, so that it travels whole to a worker without gkfa
            try:
                return getattr(import_module(module), name)(*given)
            except (ImportError, AttributeError, TypeError) as error:
                return f"lacks this gkfa ({error}). Install it there, and restart the worker"

        answers = self.ask(self.client.run, asked, *arguments, workers=workers, on_error="return")
        # An OSError means that the worker has just left.
        return {worker: str(answer) for worker, answer in answers.items() if not isinstance(answer, OSError)}


def silence_dask() -> None:
    """When a connection breaks, Dask and the loops under it log tracebacks. The command names the cause."""
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def connected(address: str) -> Iterator[Client]:
    silence_dask()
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
        with suppress(OSError, TimeoutError):
            client.close(timeout=2)
