"""Temporary files for uploads. They hold people's records, so what a killed process leaves is cleared away."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from service.settings import Settings
from service.store.blobs import storage_fault

# A folder is locked a moment after it is made.
_SECONDS_TO_LOCK = 1


@contextmanager
def scratch_folder(settings: Settings) -> Iterator[Path]:
    """A folder that lasts for the block, and stays locked for as long as this process uses it."""
    try:
        root = settings.in_data_dir("scratch")
        root.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder, _lock(Path(folder)):
            yield Path(folder)
    except OSError as error:
        raise storage_fault(error) from error


def clear_abandoned(settings: Settings) -> None:
    """Remove the scratch folders that no living process has locked."""
    for folder in (settings.data_dir / "scratch").glob("*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _SECONDS_TO_LOCK:
                with _lock(folder):
                    shutil.rmtree(folder)


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)
