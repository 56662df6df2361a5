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
from service.logs import log
from service.settings import Settings

_S3_OPTIONS = {
    # botocore's defaults wait for minutes on a store that is down. A sound one still gives a 5xx now and then.
    "config_kwargs": {
        "connect_timeout": 3,
        "read_timeout": 30,
        "retries": {"mode": "standard", "total_max_attempts": 3},
    },
    # s3fs would read 50 MiB ahead at each of Parquet's seeks.
    "default_cache_type": "none",
    # Each part that is being sent is 50 MiB in memory.
    "max_concurrency": 2,
}
_NO_BUCKET = "The bucket in CUTLINE_STORAGE_URL does not exist. Ask the operator to create it, or to correct its name."
_NO_ACCESS = (
    "The storage refuses the service's credentials. Ask the operator to check AWS_ACCESS_KEY_ID and "
    "AWS_SECRET_ACCESS_KEY, and that they may read, write, list and delete in the bucket."
)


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
        self._is_s3 = "s3" in self._files.protocol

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
                return _remove_tree(path)
            if self._is_s3:
                self._abort_uploads(path)
            if found := self._files.find(path):
                with suppress(FileNotFoundError):
                    self._files.rm(found)
                # s3fs says nothing of an object that the store refuses to delete.
                if self._files.find(path):
                    raise PermissionError(path)

    def check(self) -> None:
        self.put("ready", b"ready")

    def _abort_uploads(self, folder: str) -> None:
        """The parts of an upload that was killed are in no listing of objects, and stay until it is aborted."""
        bucket, _, prefix = folder.partition("/")
        try:
            for upload in self._files.call_s3("list_multipart_uploads", Bucket=bucket, Prefix=f"{prefix}/").get(
                "Uploads", ()
            ):
                with suppress(FileNotFoundError):
                    self._files.call_s3(
                        "abort_multipart_upload", Bucket=bucket, Key=upload["Key"], UploadId=upload["UploadId"]
                    )
        except OSError as error:
            # The lack of these two rights must not keep the objects themselves.
            if _s3_code(error) not in ("AccessDenied", "NotImplemented"):
                raise
            log.warning("unfinished uploads not removed", code=_s3_code(error))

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
    """The error to give a user when the storage is full, refuses the service or cannot be reached."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return Unavailable(
            "The storage is full. Delete datasets or jobs that you no longer need, or ask the operator for room.",
            code="storage_full",
        )
    if _s3_code(error) == "NoSuchBucket":
        return Unavailable(_NO_BUCKET, code="storage_unavailable")
    if (_s3_code(error) and isinstance(error, PermissionError)) or "CredentialsError" in type(error).__name__:
        return Unavailable(_NO_ACCESS, code="storage_unavailable")
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        message = "The service may not write to its folder. Ask the operator to check CUTLINE_DATA_DIR and the storage."
        return Unavailable(message, code="storage_unavailable")
    return Unavailable(
        "The storage cannot be reached. Try again shortly; if it lasts, tell the operator.", code="storage_unavailable"
    )


def _s3_code(error: BaseException) -> str | None:
    """The store's own name for an error, which s3fs keeps in the cause of the one that it raises."""
    code: str | None = (getattr(error.__cause__, "response", None) or {}).get("Error", {}).get("Code")
    return code


@contextmanager
def _faults_as_unavailable(reading: bool = False) -> Iterator[None]:
    try:
        yield
    except (CutlineError, MemoryError):
        raise
    except Exception as error:  # Each fsspec backend has its own family of errors.
        if reading and isinstance(error, FileNotFoundError) and _s3_code(error) != "NoSuchBucket":
            raise NotFound(
                "The stored rows are gone: they were deleted just now, or this process has another "
                "CUTLINE_STORAGE_URL than the one that stored them.",
                code="stored_file_missing",
            ) from error
        raise storage_fault(error) from error
