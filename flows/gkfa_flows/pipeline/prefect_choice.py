"""Which Prefect server a command reports to: the user's own if it answers, else a temporary one."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from gkfa_flows.pipeline.prefect_server import QUIET, TemporaryServer


class Orchestrator:
    """Made first of all, since a temporary server takes seconds to load."""

    def __init__(self) -> None:
        for name, value in QUIET.items():
            os.environ.setdefault(name, value)
        if "PREFECT_LOGGING_LEVEL" not in os.environ:  # the command speaks for itself on the terminal
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        self._server = None if _may_be_configured() else TemporaryServer()

    def close(self) -> None:
        if self._server is not None:
            self._server.stop()

    @contextmanager
    def connected(self) -> Iterator[None]:
        if self._server is not None:
            os.environ["PREFECT_HOME"] = self._server.home  # leave nothing in the user's
        from prefect import settings
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker

        own = settings.PREFECT_API_URL.value()
        with ExitStack() as stack:
            if not own or (why := silence()):
                if own:
                    print(
                        f"Prefect at {own} does not answer ({why}), so this run will not show there.",
                        file=sys.stderr,
                    )
                self._server = self._server or TemporaryServer()
                changes: dict[Any, Any] = {
                    settings.PREFECT_API_URL: self._server.url(),
                    settings.PREFECT_API_KEY: None,
                    settings.PREFECT_API_AUTH_STRING: None,
                    settings.PREFECT_LOGGING_TO_API_ENABLED: False,
                }
                stack.enter_context(settings.temporary_settings(changes))
                _bypass_proxies()
            try:
                yield
            finally:
                for worker in (EventsWorker, APILogWorker):
                    worker.drain_all(timeout=10)


def silence() -> str:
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
