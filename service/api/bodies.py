"""Reading a request's body within its limits of size and time, whether or not it says how long it is."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from typing import Any

from fastapi import Request
from pydantic import BaseModel

from estimators.core.phrasing import number
from estimators.core.validation import ModelT, parse_request
from service.api.state import caller_of, state_of
from service.errors import TooLarge, TooSlow
from service.json_body import parse_json

# A body of this size takes a few milliseconds to check, and no more memory than a connection's buffers.
SMALL_BODY = 32_000
# Bytes a second. The rule and the rate are those of Apache's mod_reqtimeout.
LEAST_RATE = 500


async def limited_stream(request: Request, most: int, refusal: TooLarge) -> AsyncIterator[bytes]:
    """Yield the body's chunks. Raise `refusal` once they pass `most` bytes, and `TooSlow` once they stall."""
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > most:
        raise refusal
    longest, clock = state_of(request).store.settings.max_silence_seconds, asyncio.get_running_loop().time
    chunks, received, patience = aiter(request.stream()), 0, longest
    while True:
        asked = clock()
        try:
            async with asyncio.timeout(patience):
                chunk = await anext(chunks, None)
        except TimeoutError:
            raise TooSlow(
                f"The body stopped arriving, or all but stopped, for {number(longest)} seconds "
                "(CUTLINE_MAX_SILENCE_SECONDS). Nothing was stored. Send it again."
            ) from None
        if chunk is None:
            return
        if (received := received + len(chunk)) > most:
            raise refusal
        patience = min(longest, patience - (clock() - asked) + len(chunk) / LEAST_RATE)
        yield chunk


@asynccontextmanager
async def json_bytes(request: Request) -> AsyncIterator[bytes]:
    """A whole body, within the limit for JSON. A tenant has only a few large ones in memory at a time."""
    state = state_of(request)
    most = state.store.settings.max_json_bytes
    refusal = TooLarge(
        f"The limit for a JSON body is {most:,} bytes (CUTLINE_MAX_JSON_BYTES). "
        "Upload rows, or a very detailed border, as a dataset.",
        code="body_too_large",
    )
    chunks, is_whole = await read_ahead(limited_stream(request, most, refusal))
    async with nullcontext() if is_whole else state.large_bodies[caller_of(request).tenant]:
        yield b"".join([chunk async for chunk in chunks])


async def read_ahead(chunks: AsyncIterator[bytes]) -> tuple[AsyncIterator[bytes], bool]:
    """Wait for the start of a body, so that one which never comes takes no turn. Also say whether that is all of it."""
    start = bytearray()
    async for chunk in chunks:
        start += chunk
        if len(start) > SMALL_BODY:
            break

    async def whole() -> AsyncIterator[bytes]:
        yield bytes(start)
        async for chunk in chunks:
            yield chunk

    return whole(), len(start) <= SMALL_BODY


async def small_body(request: Request, model: type[ModelT]) -> ModelT:
    """The body of a route whose requests are always short."""
    refusal = TooLarge(f"The limit for this route's body is {SMALL_BODY:,} bytes.", code="body_too_large")
    body = b"".join([chunk async for chunk in limited_stream(request, SMALL_BODY, refusal)])
    return parse_request(model, parse_json(body, state_of(request).store.settings))


def described_body(model: type[BaseModel], example: dict[str, Any]) -> dict[str, Any]:
    """The OpenAPI description of a body that a route reads for itself."""
    content = {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}, "example": example}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
