"""Exporting a large table in a child process, so that it takes neither the API's interpreter nor its memory."""

import asyncio
import errno
import os
import signal
import subprocess
from pathlib import Path
from typing import IO

from anyio import to_thread
from fastapi import Request
from starlette.requests import ClientDisconnect

from service.api import exporter
from service.api.state import state_of
from service.child_process import start_module
from service.errors import TooLarge
from service.scratch import scratch_folder


def is_large(cells: int, format: str) -> bool:
    """Whether the export would take more than some tenths of a second."""
    return cells > (20_000 if format == "xlsx" else 500_000)


async def export_in_child(request: Request, blob: str, format: str, name: str) -> IO[bytes]:
    """Export a stored table to an open file. It has no name any more, so closing it or a crash removes it."""
    state = state_of(request)
    async with state.exporting:
        with scratch_folder(state.store.settings) as folder:
            source, target = folder / "table.parquet", folder / f"table.{format}"
            await to_thread.run_sync(state.store.blobs.copy_out, blob, source)
            if target != source:
                _check(await _convert(request, source, target, format, name), target, format)
            return target.open("rb")


async def _convert(request: Request, source: Path, target: Path, format: str, name: str) -> int:
    # A trace may quote a cell, which must stay out of the logs.
    with start_module(
        exporter.__name__,
        *(str(source), str(target), format, name),
        variables={"TMPDIR": str(target.parent)},
        stdin=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as child:
        try:
            while child.poll() is None:
                if await request.is_disconnected():
                    raise ClientDisconnect
                await asyncio.sleep(0.05)
        finally:
            child.kill()
    return child.returncode


def _check(status: int, target: Path, format: str) -> None:
    if status == exporter.REFUSED:
        raise TooLarge(target.read_text())
    if status in (exporter.NO_MEMORY, -signal.SIGKILL):
        raise TooLarge(f"The service lacks the memory to write this table as {format}. Download it as parquet instead.")
    if status == exporter.NO_ROOM:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if status:
        raise RuntimeError(f"The exporter ended with status {status}.")
