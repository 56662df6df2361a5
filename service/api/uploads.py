"""Streaming an upload to disk, as a multipart form or as the raw body."""

import hashlib
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from anyio import to_thread
from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from estimators.core.errors import SpecError
from service.api.bodies import limited_stream, read_ahead
from service.api.state import caller_of, state_of
from service.errors import Malformed, TooLarge
from service.scratch import scratch_folder

# Room for a form's boundaries, headers and options, beside the file.
FORM_BYTES = 2**20
WRITE_BYTES = 4 * 2**20


@dataclass
class ReceivedUpload:
    """The file as it is written, and the form's other fields."""

    file: IO[bytes]
    most: int
    size: int = 0
    digest: Any = field(default_factory=hashlib.sha256)
    file_name: str | None = None
    fields: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def write(self, content: bytes | memoryview) -> None:
        self.size += len(content)
        if self.size > self.most:
            raise _too_large(self.most)
        self.digest.update(content)
        self.file.write(content)


@asynccontextmanager
async def received_upload(request: Request) -> AsyncIterator[tuple[Path, ReceivedUpload]]:
    """Stream the request's file to a scratch folder in its tenant's turn, hashing it on the way."""
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    state, is_form = state_of(request), media_type.lower() == b"multipart/form-data"
    most = state.store.settings.max_upload_bytes
    chunks, _ = await read_ahead(limited_stream(request, most + FORM_BYTES * is_form, _too_large(most)))
    async with state.uploads[caller_of(request).tenant]:
        with scratch_folder(state.store.settings) as folder:
            with (folder / "upload").open("wb") as file:
                received = ReceivedUpload(file, most)
                form = _Form(received, parameters.get(b"boundary")) if is_form else None
                await _write_in_batches(chunks, form.feed if form else received.write)
            if form:
                form.finish()
            yield folder / "upload", received


async def _write_in_batches(chunks: AsyncIterator[bytes], write: Callable[[bytes], None]) -> None:
    """Hash and write in a thread, a few megabytes at a time, so that other requests go on."""
    batch = bytearray()
    async for chunk in chunks:
        batch += chunk
        if len(batch) >= WRITE_BYTES:
            await to_thread.run_sync(write, bytes(batch))
            batch.clear()
    await to_thread.run_sync(write, bytes(batch))


def _too_large(most: int) -> TooLarge:
    return TooLarge(
        f"The limit for an upload is {most:,} bytes (CUTLINE_MAX_UPLOAD_BYTES). "
        "Compress the file with gzip or zip, save it as Parquet, or leave out columns.",
        code="upload_too_large",
    )


class _Form:
    """Sends the part called `file` straight to disk. Starlette's own parser would spool it, with no size limit."""

    def __init__(self, received: ReceivedUpload, boundary: bytes | None) -> None:
        if not boundary:
            raise Malformed("A multipart Content-Type needs a boundary. Let your HTTP library set that header.")
        self._received = received
        self._headers, self._value, self._name = bytearray(), bytearray(), ""
        self._other_bytes, self._files, self._ended = 0, 0, False
        callbacks: Any = {
            "on_header_field": self._header_text,
            "on_header_value": self._header_text,
            "on_header_end": lambda: self._headers.extend(b"\n"),
            "on_headers_finished": self._begin_part,
            "on_part_data": self._part_text,
            "on_part_end": self._end_part,
            "on_end": self._end,
        }
        try:
            self._parser = MultipartParser(boundary, callbacks)
        except FormParserError as error:
            raise Malformed("The multipart boundary is not valid. Let your HTTP library set that header.") from error

    def feed(self, content: bytes | memoryview) -> None:
        try:
            self._parser.write(bytes(content))
        except FormParserError as error:
            raise Malformed("The multipart form is malformed. Or send the file's bytes alone as the body.") from error

    def finish(self) -> None:
        if not self._ended:
            raise Malformed(
                "The multipart form stops before its last boundary, so the file may be cut off. Send it again."
            )
        if self._files != 1:
            raise SpecError.at("file", "Send exactly one file, in the form field 'file'.")

    def _header_text(self, content: bytes, start: int, end: int) -> None:
        self._count_other(end - start)
        self._headers += content[start:end]

    def _begin_part(self) -> None:
        # Each header was kept as its name and its value, with nothing between.
        name = b"content-disposition"
        found = [line[len(name) :] for line in bytes(self._headers).split(b"\n") if line.lower().startswith(name)]
        _, parameters = parse_options_header(found[0] if found else None)
        self._headers.clear()
        self._name = parameters.get(b"name", b"").decode(errors="replace")
        if self._name == "file":
            self._files += 1
            self._received.file_name = parameters.get(b"filename", b"").decode(errors="replace")

    def _part_text(self, content: bytes, start: int, end: int) -> None:
        if self._name == "file":
            self._received.write(memoryview(content)[start:end])
        else:
            self._count_other(end - start)
            self._value += content[start:end]

    def _end_part(self) -> None:
        if self._name != "file":
            self._count_other(100)
            self._received.fields[self._name].append(self._value.decode(errors="replace"))
            self._value.clear()

    def _end(self) -> None:
        self._ended = True

    def _count_other(self, size: int) -> None:
        self._other_bytes += size
        if self._other_bytes > FORM_BYTES:
            raise SpecError.at("file", "The file belongs in the form field 'file'. All other fields may hold 1 MiB.")
