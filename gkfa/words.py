"""Small pieces of the sentences that users read."""

from collections.abc import Iterable
from typing import Any


def listing(items: Iterable[Any], most: int = 5) -> str:
    """ "a, b and c", or "a, b and 7 more"."""
    names = [str(item) for item in items]
    names = names if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def plural(count: Any, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * int(count != 1)}"
