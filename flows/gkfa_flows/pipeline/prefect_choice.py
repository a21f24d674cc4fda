"""Which Prefect server a command reports to: the user's own if it answers, else a temporary one."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gkfa_flows.pipeline.prefect_server import QUIET, TemporaryServer


class Orchestrator:
    """Made first of all, since a temporary server takes seconds to load.

    For a `lasting` command, that server also keeps schedules and shows the UI.
    """

    def __init__(self, lasting: bool = False) -> None:
        for name, value in QUIET.items():
            os.environ.setdefault(name, value)
        if "PREFECT_LOGGING_LEVEL" not in os.environ:  # the command speaks for itself on the terminal
            os.environ.setdefault(
                "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "ERROR" if lasting else "CRITICAL"
            )
        self._lasting, self._server = lasting, None
        if not _may_be_configured():
            self._server = TemporaryServer(lasting)
            os.environ["PREFECT_HOME"] = self._server.home  # leave nothing in the user's

    def close(self) -> None:
        if self._server is not None:
            self._server.stop()

    @contextmanager
    def connected(self) -> Iterator[str]:
        """Gives the address of the server's UI."""
        from prefect import settings

        own = settings.PREFECT_API_URL.value()
        if own and (why := _silence()):
            silent = f"Prefect at {own} does not answer ({why})"
            if self._lasting:
                raise ValueError(f"{silent}. Start it with `prefect server start`, or unset PREFECT_API_URL.")
            print(f"{silent}, so this run will not show there.", file=sys.stderr)
            own = None
        changes: dict[Any, Any] = {}
        if not own:
            self._server = self._server or TemporaryServer(self._lasting)
            changes = {
                settings.PREFECT_API_URL: self._server.url(),
                settings.PREFECT_API_KEY: None,
                settings.PREFECT_API_AUTH_STRING: None,
                settings.PREFECT_LOGGING_TO_API_ENABLED: self._lasting,
            }
            _bypass_proxies()
        with settings.temporary_settings(changes):
            try:
                yield (
                    settings.PREFECT_UI_URL.value()
                    if own
                    else changes[settings.PREFECT_API_URL].removesuffix("/api")
                )
            finally:
                _drain()


def _drain() -> bool:
    """Send the last events and logs while the server lives. False if Prefect has moved these hooks."""
    try:
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        drains = [worker.drain_all for worker in (EventsWorker, APILogWorker)]
    except (ImportError, AttributeError):
        return False
    for drain in drains:
        drain(timeout=10)
    return True


def _silence() -> str:
    """Why the configured server cannot be used; empty if it answers."""
    from prefect import get_client, settings

    with settings.temporary_settings({settings.PREFECT_CLIENT_MAX_RETRIES: 0}):
        try:
            with get_client({"timeout": 10}, sync_client=True) as client:
                client.hello().raise_for_status()
        except Exception as error:
            return str(error).partition("\n")[0] or type(error).__name__
    return ""


def _may_be_configured() -> bool:
    """A quick look at the places where Prefect takes its address from. Prefect has the last word."""
    if os.environ.get("PREFECT_API_URL") or os.environ.get("PREFECT_PROFILES_PATH"):
        return True
    home = Path(os.path.expanduser(os.environ.get("PREFECT_HOME", "~/.prefect")))  # noqa: PTH111
    for file in (home / "profiles.toml", Path(".env"), Path("prefect.toml"), Path("pyproject.toml")):
        with suppress(OSError):
            text = file.read_text(errors="replace")
            if "PREFECT_API_URL" in text or "[tool.prefect" in text or file.stem == "prefect":
                return True
    return False


def _bypass_proxies() -> None:
    listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    os.environ["no_proxy"] = listed if listed == "*" else f"{listed},127.0.0.1".lstrip(",")
