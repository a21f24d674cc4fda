"""One command at a time writes a store. A command that died holds nothing."""

import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from contextlib import suppress

import psutil

from gkfa_store.place import PRIVATE, Bucket, Folder, Place

BEAT = 5.0  # seconds between a lease's renewals
LAPSE = 6  # beats missed before a lease may be taken over
_TAKEN = (errno.EAGAIN, errno.EACCES)  # how Unix and Windows say that another holds a lock
_LEASES = f"{PRIVATE}/leases"


def _holder() -> dict[str, object]:
    # Containers can share a host name and not their process numbers.
    processes = os.stat("/proc/self/ns/pid").st_ino if os.path.exists("/proc/self/ns/pid") else 0  # noqa: PTH110, PTH116
    return {"host": socket.gethostname(), "processes": processes, "pid": os.getpid()}


def _busy(place: Place, holder: bytes | None) -> ValueError:
    who = ""
    with suppress(ValueError, KeyError):
        who = " (process {pid} on {host})".format(**json.loads(holder or b""))
    return ValueError(
        f"Another command{who} is writing to {place.url}. Wait for it, or give another --store."
    )


class FileLock:
    """The operating system's lock, which ends with the process."""

    def __init__(self, place: Folder) -> None:
        (place.root / PRIVATE).mkdir(parents=True, exist_ok=True)
        self._file = (place.root / PRIVATE / "lock").open("ab")
        try:
            _lock(self._file.fileno())
        except OSError as error:
            self._file.close()
            if error.errno in _TAKEN:
                raise _busy(place, place.get(f"{PRIVATE}/holder")) from None
            raise OSError("its file system has no locks; on Lustre, mount it with `flock`") from error
        try:
            place.put({f"{PRIVATE}/holder": json.dumps(_holder()).encode()})
        except OSError:
            self.release()
            raise

    def check(self) -> None:
        """Nobody can take this lock from a living process."""

    def release(self) -> None:
        self._file.close()


def _lock(file: int) -> None:
    """Not through filelock, which falls back on a marker file that a killed command would leave behind."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lease:
    """S3 has no locks. Leases are numbered, each can be created once, and the highest is in force."""

    def __init__(self, place: Bucket) -> None:
        self._place, self._done = place, threading.Event()
        latest = self._latest()
        if latest and self._alive(f"{_LEASES}/{latest}"):
            raise _busy(place, place.get(f"{_LEASES}/{latest}"))
        self._number = latest + 1
        self._key = f"{_LEASES}/{self._number}"
        if not place.create(self._key, self._beat()) or self._latest() != self._number:
            raise _busy(place, place.get(self._key))
        place.remove(f"{_LEASES}/{name}" for name in place.names(_LEASES) if int(name) < self._number)
        self._renewer = threading.Thread(target=self._renew, daemon=True)
        self._renewer.start()

    def check(self) -> None:
        """Raise if the lease lapsed and was taken, as when this machine slept."""
        if self._latest() != self._number:
            raise OSError("another command took it over while this one was silent")

    def release(self) -> None:
        self._done.set()
        self._renewer.join(BEAT)
        with suppress(OSError):  # it lapses by itself
            self._place.put({self._key: b"{}"})

    def _latest(self) -> int:
        return max(map(int, self._place.names(_LEASES)), default=0)

    def _beat(self) -> bytes:
        return json.dumps(_holder() | {"beat": uuid.uuid4().hex}).encode()

    def _renew(self) -> None:
        while not self._done.wait(BEAT):
            with suppress(OSError):
                self._place.put({self._key: self._beat()})

    def _alive(self, key: str) -> bool:
        """Watch the lease for a renewal, so that no two clocks are compared."""
        first = self._place.get(key)
        holder, here = json.loads(first or b"{}"), _holder()
        near = all(holder.get(name) == here[name] for name in ("host", "processes"))
        if not holder or (near and not psutil.pid_exists(holder["pid"])):
            return False
        for _ in range(5 * LAPSE):
            time.sleep(BEAT / 5)
            if (now := self._place.get(key)) != first:
                return now != b"{}"
        return False


def acquire(place: Place) -> FileLock | Lease:
    return FileLock(place) if isinstance(place, Folder) else Lease(place)
