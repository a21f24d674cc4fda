"""Refuse, before the work, an output that would harm an input."""

from pathlib import Path


def is_file(text: str) -> bool:
    return len(text) < 250 and Path(text).expanduser().is_file()


def check_apart(outputs: list[str], inputs: list[str]) -> None:
    def place(path: str) -> Path:
        return Path(path).expanduser().resolve()

    taken = {place(path): f"the input {path}" for path in inputs}
    for path in outputs:
        for other, what in taken.items():
            if place(path).is_relative_to(other) or other.is_relative_to(place(path)):
                raise ValueError(f"Writing {path} would overwrite or alter {what}. Choose another path.")
        taken[place(path)] = f"the output {path}"
