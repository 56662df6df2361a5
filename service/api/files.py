"""Answers with a file that a helper process writes, or with the copy of it that is stored."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any
from weakref import WeakValueDictionary

from anyio import to_thread
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from service.api.state import caller_of, in_helper, state_of, while_connected
from service.downloads import Download
from service.errors import NotFound
from service.helpers import tasks
from service.scratch import scratch_folder
from service.store.renderings import find_rendering
from service.store.store import Store

# The most of an answer that is held in memory.
BLOCK = 2**19

# A small file's bytes, or a large one that is open. That has no name any more, so closing it or a crash removes it.
Content = bytes | IO[bytes]

_being_drawn: WeakValueDictionary[tuple[str, str], asyncio.Lock] = WeakValueDictionary()


async def written_by_helper(request: Request, task: Callable[..., None], *arguments: Any) -> Content:
    """Run a task whose last argument is the path that it is to write."""
    with scratch_folder(state_of(request).store.settings) as folder:
        await in_helper(request, task, *arguments, str(folder / "answer"))
        return _content(folder / "answer")


async def job_file(request: Request, job_id: str, asked: Download) -> Content:
    """One of a finished job's files. Of those who ask for it together, one has it drawn and the others get the copy."""
    state, name = state_of(request), asked.kept_as
    if name is None:
        return await written_by_helper(request, tasks.write_download, job_id, asdict(asked))
    if (kept := await state.in_thread(caller_of(request), _stored_copy, state.store, job_id, name)) is not None:
        return kept
    lock = _being_drawn.setdefault((job_id, name), asyncio.Lock())
    await while_connected(request, lock.acquire())
    try:
        return await written_by_helper(request, tasks.write_download, job_id, asdict(asked))
    finally:
        lock.release()


def file_response(content: Content, media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Make the response that sends a file."""
    if isinstance(content, bytes):
        return Response(content, media_type=media_type, headers=headers)
    length = {"Content-Length": str(os.fstat(content.fileno()).st_size)}
    return StreamingResponse(_blocks(content), media_type=media_type, headers={**(headers or {}), **length})


def _stored_copy(store: Store, job_id: str, name: str) -> Content | None:
    if kept := find_rendering(store.database, job_id, name):
        with suppress(NotFound):
            if kept.size <= BLOCK:
                return store.blobs.get(kept.path)
            with scratch_folder(store.settings) as folder:
                store.blobs.copy_out(kept.path, folder / "answer")
                return _content(folder / "answer")
    return None


def _content(path: Path) -> Content:
    return path.read_bytes() if path.stat().st_size <= BLOCK else path.open("rb")


async def _blocks(file: IO[bytes]) -> AsyncIterator[bytes]:
    with file:
        while block := await to_thread.run_sync(file.read, BLOCK):
            yield block
