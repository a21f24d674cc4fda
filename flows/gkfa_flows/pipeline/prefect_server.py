"""A Prefect server for one command: in a process of its own, on loopback, and gone when the command is.

Prefect's own temporary server would outlive a killed command, and would write to the user's database.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import uuid
from contextlib import suppress
from pathlib import Path

USUAL_PORT = 4200
QUIET = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
_SERVER = {
    "PREFECT_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_API_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
    "PREFECT_API_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
}


class TemporaryServer:
    """Starts at once, so that it loads while the command does."""

    def __init__(self, lasting: bool) -> None:
        self.home = tempfile.mkdtemp(prefix="gkfa-prefect-")
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {
            "PREFECT_HOME": self.home,
            "PREFECT_UI_ENABLED": str(lasting),
            "PREFECT_UI_STATIC_DIRECTORY": str(Path(self.home, "ui")),  # the install may be read-only
        }
        with Path(self.home, "log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.home,
                env=inherited | QUIET | _SERVER | own,
                start_new_session=True,  # Ctrl-C is for the command, which still has to report it here
            )

    def url(self) -> str:
        """Waits until it serves."""
        assert self._process.stdout is not None
        if not (port := self._process.stdout.readline().strip()).isdigit():
            log = Path(self.home, "log").read_text(errors="replace").strip().splitlines()
            raise OSError(
                f"Prefect's server did not start ({''.join(log[-1:])}). Set PREFECT_API_URL to use yours."
            )
        return f"http://127.0.0.1:{int(port)}/api"

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()
        shutil.rmtree(self.home, ignore_errors=True)


def _serve() -> None:
    home = Path(os.environ["PREFECT_HOME"])
    threading.Thread(target=_end_with_the_command, args=[home], daemon=True).start()
    import asyncio
    import gc

    gc.disable()  # loading Prefect makes many objects and little garbage
    import uvicorn
    from prefect.server.api.server import create_app

    lasting = os.environ["PREFECT_UI_ENABLED"] == "True"
    try:
        listener = socket.create_server(("127.0.0.1", USUAL_PORT if lasting else 0))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=not lasting), log_level="error"))

    async def main() -> None:
        await _create_database(home / "prefect.db")
        serving = asyncio.create_task(server.serve([listener]))
        while not server.started and not serving.done():
            await asyncio.sleep(0.02)
        gc.freeze()
        gc.enable()
        print(listener.getsockname()[1] if server.started else "", flush=True)
        await serving

    try:
        asyncio.run(main())
    except BaseException as error:
        print(repr(error), file=sys.stderr, flush=True)
    os._exit(1)  # the database's threads would keep the process, and the command, waiting


async def _create_database(path: Path) -> None:
    """Migrating an empty database takes longer than all else, so a copy of the result is kept."""
    import sqlite3

    import prefect
    from prefect.server.database import provide_database_interface

    cache = os.environ.get("GKFA_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "gkfa")
    empty = Path(os.path.expanduser(cache), f"prefect-{prefect.__version__}.db")  # noqa: PTH111
    with suppress(OSError, sqlite3.Error):
        shutil.copyfile(empty, path)
        if sqlite3.connect(path).execute("SELECT * FROM alembic_version").fetchall():
            return
    path.unlink(missing_ok=True)
    await provide_database_interface().create_db()
    with suppress(OSError, sqlite3.Error):
        empty.parent.mkdir(parents=True, exist_ok=True)
        partial = empty.with_name(f".{uuid.uuid4().hex}.partial")
        sqlite3.connect(path).execute("VACUUM INTO ?", [str(partial)])
        partial.replace(empty)


def _end_with_the_command(home: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(home, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    _serve()
