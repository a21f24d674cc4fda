"""Map a pure function over the targets: here, on threads, or on any executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gkfa.errors import users_faults

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Found = TypeVar("Found")
LARGEST_TASK = 2500  # targets; a killed worker then loses seconds


@dataclass(eq=False)
class Workers:
    threads: int | None = None  # None: as many as pay
    executor: Executor | None = None
    progress: Callable[[int, int], Any] | None = None  # takes the rounds done, and those expected
    done: int = 0
    total: int = 0

    @contextmanager
    def started(self, threads: int) -> Iterator["Workers"]:
        """A copy that runs on its executor, or else on this many threads."""
        if self.executor is not None or threads == 1:
            yield replace(self)
        else:
            with ThreadPoolExecutor(threads) as pool:
                yield replace(self, executor=pool)

    def map(
        self, function: Callable[[Shared, Item], Found], shared: Shared, items: Sequence[Item]
    ) -> list[Found]:
        """`function(shared, item)` for each item, in order. The answer does not depend on the executor."""
        if self.executor is None:
            found = _run(function, shared, items)
        else:
            # Executors have no public size. Most have this one, which only sets how the items are split.
            count = getattr(self.executor, "_max_workers", None) or 2
            cuts = np.unique(
                np.linspace(0, len(items), count * -(-len(items) // (count * LARGEST_TASK)) + 1).astype(int)
            )
            futures = [
                self.executor.submit(_run, function, shared, items[a:b])
                for a, b in zip(cuts[:-1], cuts[1:], strict=True)
            ]
            found = [each for future in futures for each in future.result()]
        self.done += 1
        if self.progress:
            with users_faults():
                self.progress(self.done, max(self.total, self.done))
        return found


def _run(function: Callable[[Shared, Item], Found], shared: Shared, items: Sequence[Item]) -> list[Found]:
    return [function(shared, item) for item in items]
