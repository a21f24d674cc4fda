"""Named bytes in a folder or a bucket. Each is written whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

PRIVATE = ".gkfa"  # what only the writers read


class Folder:
    """A store on a file system."""

    def __init__(self, path: str) -> None:
        self.root = Path(path).expanduser().resolve()
        self.url = str(self.root)

    def get(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes]:
        """Those of `keys` that exist."""
        return {key: content for key in keys if (content := self.get(key)) is not None}

    def put(self, contents: Mapping[str, bytes]) -> None:
        for key, content in contents.items():
            partial = self.root / PRIVATE / "partial" / uuid.uuid4().hex
            try:
                try:
                    partial.write_bytes(content)
                    partial.replace(self.root / key)
                except FileNotFoundError:
                    for folder in (partial.parent, (self.root / key).parent):
                        folder.mkdir(parents=True, exist_ok=True)
                    partial.write_bytes(content)
                    partial.replace(self.root / key)
            except BaseException:
                with suppress(OSError):
                    partial.unlink()
                raise

    def names(self, folder: str = "") -> list[str]:
        try:
            return os.listdir(self.root / folder)  # noqa: PTH208
        except FileNotFoundError:
            return []

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self.root / key).unlink(missing_ok=True)

    def remove_folder(self, folder: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.root / folder)


class Bucket:
    """A store on S3. The endpoint and the credentials are each process's own, from its environment."""

    def __init__(self, url: str) -> None:
        import s3fs

        self.url = url.rstrip("/")
        self.root = self.url.removeprefix("s3://")
        self._files = s3fs.S3FileSystem(use_listings_cache=False)

    def get(self, key: str) -> bytes | None:
        with self._errors(), suppress(FileNotFoundError):
            return self._files.cat_file(f"{self.root}/{key}")
        return None

    def get_many(self, keys: Iterable[str]) -> dict[str, bytes]:
        keys = list(keys)
        found = {}
        with self._errors():
            # `cat_ranges` takes paths literally, where `cat` would expand them as patterns.
            paths = [f"{self.root}/{key}" for key in keys]
            for key, content in zip(keys, self._files.cat_ranges(paths, None, None), strict=True):
                if isinstance(content, bytes):
                    found[key] = content
                elif not isinstance(content, FileNotFoundError):
                    raise content
        return found

    def put(self, contents: Mapping[str, bytes]) -> None:
        if contents:
            with self._errors():
                self._files.pipe({f"{self.root}/{key}": content for key, content in contents.items()})

    def create(self, key: str, content: bytes) -> bool:
        """Write `key` unless it exists. Of several who try at once, one succeeds."""
        with self._errors():
            try:
                self._files.pipe_file(f"{self.root}/{key}", content, mode="create")
            except OSError:
                if self.get(key) is None:
                    raise
                return False
        return True

    def names(self, folder: str = "") -> list[str]:
        path = f"{self.root}/{folder}".rstrip("/")
        with self._errors(), suppress(FileNotFoundError):
            return [name for each in self._files.ls(path) if (name := each.rpartition("/")[2])]
        return []

    def remove(self, keys: Iterable[str]) -> None:
        if paths := [f"{self.root}/{key}" for key in keys]:
            with self._errors(), suppress(FileNotFoundError):
                self._files.rm(paths)

    def remove_folder(self, folder: str) -> None:
        with self._errors(), suppress(FileNotFoundError):
            self._files.rm(f"{self.root}/{folder}", recursive=True)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        from aiohttp import ClientError as TransportError
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (BotoCoreError, ClientError, TransportError) as error:
            raise OSError(str(error)) from error


Place = Folder | Bucket


def place_at(url: str | os.PathLike[str]) -> Place:
    text = str(url).removeprefix("file://")
    if text.startswith("s3://") and text[5:6] not in ("", "/") and not set(text) & set("*?["):
        return Bucket(text)
    if "://" in text or not text:
        raise ValueError(f"The store {text!r} is neither a path nor of the form s3://BUCKET/NAME.zarr.")
    return Folder(text)
