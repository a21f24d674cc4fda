"""The Prefect flow. A stage is a task, and a run is a Dask future inside it.

A Prefect task for each run would cost as much as a small run does, and bury the stages in the UI.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from uuid import UUID

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_progress_artifact, create_table_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE

from gkfa_flows.pipeline.session import Session, current
from gkfa_flows.pipeline.summary import Summary


class RunsFailed(Exception):
    """Marks the flow run as failed. The other runs are stored."""


@flow(name="gkfa", persist_result=False)
def study_flow(
    study: str,
    store: str,
    scheduler: str | None = None,
    workers: int | None = None,
    data: str | None = None,
    settled: float = 0.0,
) -> None:
    """Ingest, pre-train, fan the methods out on Dask, and store the results.

    Args:
        study: A study file, or the name of a shipped one.
        store: A path, or an S3 URL.
        scheduler: The address of a Dask scheduler. Without one, workers are started here.
        workers: How many to start. By default one for each core.
        data: The folder that holds dream4/ and ngsim/.
        settled: A folder's file is taken up once it has not changed for this many seconds.
    """
    if (session := current()) is not None:  # `gkfa run` opened it while Prefect was starting
        _stages(session, data, settled)
        return
    with Session(study, store, scheduler, workers, data) as session:
        try:
            _stages(session, data, settled)
        finally:
            print(session.tables(), flush=True)


def _stages(session: Session, data: str | None, settled: float) -> None:
    stages, progress = session.stages, session.progress
    progress.on_line, progress.on_share = get_run_logger().info, _progress_artifacts()
    _as_task("ingest", lambda: stages.ingest(data, settled))
    _as_task("pre-train", stages.pretrain)
    _as_task("fan out", stages.fan_out)
    _as_task("aggregate", lambda: _publish(session.finish()))
    if failed := session.count("failed"):
        raise RunsFailed(f"{failed:,} runs failed. The store's `reason` says why.")
    if stages.unfetched:
        raise RunsFailed("\n".join(stages.unfetched))


def _as_task(name: str, stage: Callable[[], Any]) -> None:
    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        stage()

    run()


def _progress_artifacts() -> Callable[[str, float], None]:
    known: dict[str, UUID | None] = {}

    def show(stage: str, share: float) -> None:
        earlier = known.get(stage)
        with suppress(Exception):  # a study does not stop for its display
            if not share:
                known[stage] = create_progress_artifact(0.0, description=stage)  # type: ignore[assignment]
            elif earlier is not None:
                known[stage] = None  # so that a server that has gone is waited for only once
                update_progress_artifact(earlier, 100 * share)
                known[stage] = earlier

    return show


def _publish(summaries: list[Summary]) -> None:
    for summary in summaries:
        get_run_logger().info("%s", summary.text())
        key = "results-" + re.sub(r"[^a-z0-9]+", "-", summary.name.lower())
        create_table_artifact(summary.rows, key=key, description=summary.title)
