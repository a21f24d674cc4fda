"""`gkfa run`: a study, as a Prefect flow on Dask."""

import argparse
import re
import shlex
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gkfa_flows.pipeline.session import Session

_AGAIN = "Finished runs are kept, and the same command continues."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        nargs="?",
        default="quick",
        metavar="STUDY",
        help="a .toml file, or quick (the default), real, paper or robustness",
    )
    add_flags(parser)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--store",
        metavar="PATH_OR_URL",
        help="a path or s3://... (default results.zarr; paper.zarr, real.zarr, robustness.zarr)",
    )
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://127.0.0.1:8786")
    add(
        "--workers", type=int, metavar="N", help="how many workers to start here (default: one for each core)"
    )
    add("--data", metavar="DIR", help="holds dream4/ and ngsim/; without it they are downloaded once")


def check_flags(arguments: argparse.Namespace) -> None:
    if arguments.store is None:  # these may name an experiment as `quick` does, with other settings
        arguments.store = (
            f"{arguments.study}.zarr"
            if arguments.study in ("paper", "real", "robustness")
            else "results.zarr"
        )
    if arguments.workers is not None and arguments.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {arguments.workers}.")
    if arguments.workers is not None and arguments.scheduler:
        raise ValueError("--workers starts workers here, and --scheduler uses that cluster's. Give one.")


def run(arguments: argparse.Namespace) -> int:
    from gkfa_flows.pipeline.prefect_choice import Orchestrator

    check_flags(arguments)
    given = {name: getattr(arguments, name) for name in ("study", "store", "scheduler", "workers", "data")}
    with term_as_interrupt(), closing(Orchestrator()) as orchestrator:
        from gkfa_flows.pipeline.scheduler import Stopped
        from gkfa_flows.pipeline.session import Session

        try:
            with Session(**given) as session:
                session.warm_up()
                with orchestrator.connected():
                    _flow(session, given)
        except Stopped as error:
            print(f"gkfa: {error} {_AGAIN}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print(f"gkfa: Interrupted. {_AGAIN}", file=sys.stderr)
            return 130
    print(session.tables() + _ending(session, arguments.store))
    return int(session.count("failed") > 0 or bool(session.stages.unfetched))


def _flow(session: "Session", parameters: dict[str, Any]) -> None:
    from gkfa_flows.pipeline.flow import RunsFailed, study_flow

    try:
        study_flow.with_options(flow_run_name=re.sub("[{}]", "", session.study.name))(**parameters)
    except RunsFailed:
        pass  # the table says which, and why
    except Exception as error:
        if session.summaries is None:
            raise
        print(f"Prefect missed the end of the study ({error}). The store is whole.", file=sys.stderr)


def _ending(session: "Session", store: str) -> str:
    finished, computed = session.count("finished"), session.stages.computed
    parts = [f"{finished:,} run{'s' * (finished != 1)} finished"]
    parts += [f"{finished - computed:,} of them earlier"] * (finished > computed)
    parts += [f"{count:,} {word}" for word in ("failed", "left out") if (count := session.count(word))]
    return f"\n{', '.join(parts)}." + f" To see them: gkfa report {shlex.quote(store)}" * (finished > 0)


@contextmanager
def term_as_interrupt() -> Iterator[None]:
    """A batch system or a container stops a command with SIGTERM. That is as clean as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
