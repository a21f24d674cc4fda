"""The one error that bad input raises, and the warning that a guess gives."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file or an option cannot be used. The message says why, and what to do."""


class Guess(str):
    """A note on a choice that changes the answer. It is given as a warning, in whole sentences."""


class ReadingWarning(UserWarning):
    """A file was read by a guess. The message says how to overrule it."""


@contextmanager
def about(path: object) -> Iterator[None]:
    """Put the file's name before any complaint raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


@contextmanager
def opening(what: str) -> Iterator[None]:
    """Report a library's failure to open a file as bad input. Each has error types of its own."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"This is not a whole {what} ({error}). Save or fetch it again.") from error


def listing(items: Iterable[object], limit: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")
