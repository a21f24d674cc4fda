"""Whose fault a failure is: the input's, or ours."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The data or an argument cannot be used. The message says why, and what to do."""


class NumericalError(ArithmeticError):
    """A computation broke down on input that had been accepted."""

    def __str__(self) -> str:
        return (
            f"The computation broke down ({super().__str__().rstrip('.')}). This is a fault in gkfa, and "
            "not in your data. Another seed or model may get past it. Please report it."
        )


@contextmanager
def own_faults() -> Iterator[None]:
    """NumPy and SciPy report a breakdown as a `ValueError`, which our callers would take for bad input."""
    try:
        yield
    except (InputError, NumericalError):
        raise
    except (ValueError, ArithmeticError) as error:
        raise NumericalError(error) from error


@contextmanager
def users_faults() -> Iterator[None]:
    """For code that only converts what the user gave, or calls it: there a `ValueError` is about that."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(error) from error
