"""`gkfa serve`: a study as a scheduled Prefect deployment."""

import argparse
import re
from contextlib import closing
from pathlib import Path
from typing import Any

from gkfa_flows.commands.run import add_flags, check_flags, term_as_interrupt

SETTLED = 10.0  # seconds for which a folder's file must have been left alone: it may still be arriving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a .toml file, which is read afresh for each run")
    add("--cron", required=True, metavar="EXPRESSION", help="when to run, such as '0 2 * * *' for 02:00")
    add(
        "--timezone", default="UTC", metavar="NAME", help="of the schedule, such as Europe/Oslo (default UTC)"
    )
    add("--name", help="of the deployment (default: the study file's)")
    add_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from gkfa_flows.pipeline.prefect_choice import Orchestrator

    check_flags(arguments)
    with term_as_interrupt(), closing(Orchestrator(lasting=True)) as orchestrator:
        parameters = _parameters(arguments)
        schedule = _schedule(arguments.cron, arguments.timezone)
        name = arguments.name or re.sub(r"[/%&<>]", "-", Path(parameters["study"]).stem)
        with orchestrator.connected() as page:
            from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
            from prefect.runner import Runner
            from prefect.types.entrypoint import EntrypointType

            from gkfa_flows.pipeline.flow import study_flow

            runner = Runner(name=name, pause_on_shutdown=True)
            runner.add_flow(
                study_flow,
                name=name,
                schedule=schedule,
                parameters=parameters,
                entrypoint_type=EntrypointType.MODULE_PATH,
                # A run that falls due while another is under way would only find the store locked.
                concurrency_limit=ConcurrencyLimitConfig(
                    limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
                ),
            )
            when = f"`{arguments.cron}` ({arguments.timezone})"
            print(f"Serving gkfa/{name} on {when}, into {parameters['store']}.", flush=True)
            print(f"Watch it at {page}. Ctrl-C stops it, and pauses the schedule.", flush=True)
            _poll(runner)
    return 0


def _parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flow's, checked now and not at two in the morning. A run starts in another folder."""
    from gkfa_flows.study.file import locate, read_study
    from gkfa_store.study import check_store

    read_study(arguments.study, arguments.data)
    if arguments.data and not Path(arguments.data).expanduser().is_dir():
        raise ValueError(f"{arguments.data} is not a folder. --data holds dream4/ and ngsim/.")
    return {
        "study": str(locate(arguments.study)),
        "store": check_store(arguments.store).url,
        "scheduler": arguments.scheduler,
        "workers": arguments.workers,
        "data": arguments.data and str(Path(arguments.data).expanduser().absolute()),
        "settled": SETTLED,
    }


def _schedule(cron: str, timezone: str) -> Any:
    import zoneinfo

    from prefect.schedules import Cron

    if timezone not in {"UTC", *zoneinfo.available_timezones()}:
        raise ValueError(f"There is no time zone {timezone!r}. Give one such as Europe/Oslo.")
    try:
        return Cron(cron, timezone=timezone)
    except ValueError as error:
        raise ValueError(
            f"--cron {cron!r} is not a cron expression. Give minute, hour, day, month and weekday in quotes, "
            "as in '0 2 * * *'."
        ) from error


def _poll(runner: Any) -> None:
    import asyncio
    from contextlib import suppress

    with suppress(KeyboardInterrupt, SystemExit):
        asyncio.run(runner.start())
