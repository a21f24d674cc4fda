"""Progress: a bar on a terminal, a line now and then in a log, and a share for whoever listens."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

LINE_SECONDS = 10.0
SHARE_SECONDS = 3.0


class Progress:
    def __init__(self) -> None:
        self.console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self.on_share: Callable[[str, float], None] = lambda stage, share: None
        self.on_line: Callable[[str], None] = lambda line: None

    def say(self, line: str) -> None:
        self.console.print(line)
        self.on_line(line)

    @contextmanager
    def stage(self, name: str, total: int) -> Iterator[None]:
        if not total:
            yield
            return
        self._name, self._total, self._done, self._failed = name, total, 0, 0
        self._began = self._said = self._shared = time.monotonic()
        self._bar = bars.Progress(
            "{task.description:10}",
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            bars.TimeRemainingColumn(),
            console=self.console,
            transient=True,
            refresh_per_second=2,
        )
        self._task = self._bar.add_task(name, total=total)
        self.on_share(name, 0.0)
        if self.console.is_terminal:
            self._bar.start()
        try:
            yield
        finally:
            if self.console.is_terminal:
                self._bar.stop()
        self.on_share(name, 1.0)
        self.say(self._line())

    def advance(self, failed: bool) -> None:
        self._done, self._failed, now = self._done + 1, self._failed + failed, time.monotonic()
        self._bar.advance(self._task)
        if now > self._shared + SHARE_SECONDS:
            self._shared = now
            self.on_share(self._name, self._done / self._total)
        if now > self._said + LINE_SECONDS and not self.console.is_terminal:
            self._said = now
            self.say(self._line())

    def _line(self) -> str:
        failed = f", {self._failed:,} failed" if self._failed else ""
        return (
            f"{self._name}: {self._done:,} of {self._total:,}{failed}, {time.monotonic() - self._began:.0f} s"
        )
