"""The `gkfa` command. It imports a subcommand only once that is chosen, so that help is instant."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from gkfa.errors import NumericalError

COMMANDS = {
    "fit": "estimate the states and the graph of one recording",
    "forecast": "predict what a fitted network does next, or where it rests",
    "suggest": "choose the experiments that would settle the most doubt",
    "score": "score an edge list against a gold standard",
    "run": "run a study of methods and systems, and store the results",
    "report": "draw a fit or a study as one HTML page",
    "export": "write a store as tables, with the consensus over its recordings",
    "serve": "run a study on a schedule",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 when done, 1 if a computation failed, 2 on bad input and 130 on Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        # Imports make many objects and little garbage. Searching them for it is a tenth of a fit's time.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    try:
        code = _run(words)
        sys.stdout.flush()
        return code
    except SystemExit as stop:  # argparse, after help or a usage error
        if not isinstance(stop.code, int):
            raise
        return stop.code
    except BrokenPipeError:  # as under `| head`; Python would complain again as it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, NumericalError) as error:
        message, code = _complaint(error)
        print(f"gkfa: {message}", file=sys.stderr)
        return code
    except KeyboardInterrupt:
        print("gkfa: Interrupted.", file=sys.stderr)
        return 130


def _complaint(error: Exception) -> tuple[str, int]:
    """What to say, and the exit code."""
    from numpy.linalg import LinAlgError

    if isinstance(error, NumericalError | LinAlgError):  # the second is a ValueError, but never the user's
        return str(error if isinstance(error, NumericalError) else NumericalError(error)), 1
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}.", 2
    return str(error), 2


def _run(words: list[str]) -> int:
    if hasattr(sys.stdout, "reconfigure"):  # a node's name may not exist in the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    if words == ["--version"]:
        from importlib.metadata import version

        print("gkfa", version("gkfa"))
        return 0
    parser = argparse.ArgumentParser(
        prog="gkfa",
        description="States, graph and error bars of a nonlinear network, from noisy and partial recordings.",
        epilog="`gkfa COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if words[:1] == [name]:
            module = importlib.import_module(f"gkfa_flows.commands.{name}")
            module.add_arguments(command)
            return int(module.run(command.parse_args(words[1:])))
    parser.parse_args(words or ["--help"])
    raise ValueError("The command comes first, as in `gkfa fit DATA`.")
