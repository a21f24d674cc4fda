"""Signs of life from a read that lasts, on the logger `gkfa_ingest`."""

import itertools
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PAUSE = 3.0  # seconds between reports: about when a silent command starts to look stuck
_stage: ContextVar[list[str]] = ContextVar("stage")


@contextmanager
def reporting(path: object) -> Iterator[None]:
    """Log the latest `stage` at intervals. A thread does it, since a library may work long in one call."""
    latest, done = ["opening it"], threading.Event()

    def report() -> None:
        for count in itertools.count(1):
            if done.wait(PAUSE):
                return
            logging.getLogger("gkfa_ingest").info("Reading %s, %.0f s: %s", path, count * PAUSE, latest[0])

    token, thread = _stage.set(latest), threading.Thread(target=report, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        _stage.reset(token)


def stage(text: str) -> None:
    _stage.get([""])[0] = text
