"""Bytes in a folder or an object store, through fsspec. Paths are made of our own ids, never of a user's text."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from estimators.core.errors import CutlineError
from service.errors import Misconfigured, NotFound, Unavailable
from service.settings import Settings

# botocore's defaults wait for minutes on a store that is down.
_S3_OPTIONS = {"config_kwargs": {"connect_timeout": 3, "read_timeout": 30, "retries": {"total_max_attempts": 1}}}


class Blobs:
    """Reads and writes blobs, each written once before any row points to it. Make one a process, after any fork."""

    def __init__(self, settings: Settings) -> None:
        if settings.storage_url is None:
            self._files, self._root = LocalFileSystem(), str(settings.in_data_dir("storage"))
        else:
            options: dict[str, Any] = _S3_OPTIONS if settings.storage_url.startswith("s3") else {}
            try:
                self._files, self._root = fsspec.url_to_fs(settings.storage_url, use_listings_cache=False, **options)
            except (ImportError, ValueError) as error:
                raise Misconfigured(
                    f"CUTLINE_STORAGE_URL cannot be used: {error}. For s3://, install 'cutline[s3]'."
                ) from error
        self._is_local = isinstance(self._files, LocalFileSystem)

    def put(self, path: str, content: bytes) -> None:
        with _faults_as_unavailable():
            if self._is_local:
                with self._new_local_file(path) as target:
                    target.write_bytes(content)
            else:
                self._files.pipe_file(self._full(path), content)

    def move_in(self, path: str, source: Path) -> None:
        """Store a scratch file, which may be gone afterwards."""
        with _faults_as_unavailable():
            if self._is_local:
                with self._new_local_file(path) as target:
                    shutil.move(source, target)
            else:
                self._files.put_file(str(source), self._full(path))

    def get(self, path: str) -> bytes:
        with _faults_as_unavailable(reading=True):
            return bytes(self._files.cat_file(self._full(path)))

    def copy_out(self, path: str, target: Path) -> None:
        with self.open(path) as reader, target.open("wb") as copy:
            shutil.copyfileobj(reader, copy, 2**22)

    @contextmanager
    def open(self, path: str) -> Iterator[IO[bytes]]:
        """A seekable reader, so that Parquet fetches only the columns wanted."""
        with _faults_as_unavailable(reading=True), self._files.open(self._full(path), "rb") as reader:
            yield reader

    def remove(self, folder: str) -> None:
        """Remove a folder, and raise unless it is gone afterwards."""
        path = self._full(folder)
        with _faults_as_unavailable():
            if self._is_local:
                _remove_tree(path)
            elif found := self._files.find(path):
                with suppress(FileNotFoundError):
                    self._files.rm(found)
                # s3fs says nothing of an object that the store refuses to delete.
                if self._files.find(path):
                    raise PermissionError(path)

    def check(self) -> None:
        self.put("ready", b"ready")

    def _full(self, path: str) -> str:
        return f"{self._root.rstrip('/')}/{path}"

    @contextmanager
    def _new_local_file(self, path: str) -> Iterator[Path]:
        """Yield a path to write, then sync it, so that a power cut leaves no row without its bytes."""
        target = Path(self._full(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        yield target
        for written in (target, target.parent):
            descriptor = os.open(written, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _remove_tree(path: str) -> None:
    """`rmtree` gives up at the first file that another process has removed before it, so it is run again."""
    while True:
        try:
            return shutil.rmtree(path)
        except FileNotFoundError:
            if not os.path.exists(path):
                return None


def storage_fault(error: BaseException) -> Unavailable:
    """The error to give a user when the storage is full or cannot be reached."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return Unavailable(
            "The storage is full. Delete datasets or jobs that you no longer need, or ask the operator for room.",
            code="storage_full",
        )
    return Unavailable(
        "The storage cannot be reached. Try again shortly; if it lasts, tell the operator.", code="storage_unavailable"
    )


@contextmanager
def _faults_as_unavailable(reading: bool = False) -> Iterator[None]:
    try:
        yield
    except (CutlineError, MemoryError):
        raise
    except Exception as error:  # Each fsspec backend has its own family of errors.
        if reading and isinstance(error, FileNotFoundError):
            raise NotFound(
                "The stored rows are gone: they were deleted just now, or this process has another "
                "CUTLINE_STORAGE_URL than the one that stored them.",
                code="stored_file_missing",
            ) from error
        raise storage_fault(error) from error
