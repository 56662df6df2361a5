"""The query parameters and headers that several routes take."""

from typing import Annotated, Any

from fastapi import Header, Query

from service.api.desk import LONGEST_WAIT

Limit = Annotated[int, Query(ge=1, le=1000, description="The most items to return.")]
Cursor = Annotated[str | None, Query(max_length=200, description="The `next` of the page before.")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Any unique text. The same request with the same key returns what the first one made.",
    ),
]

# Described here and read by hand, which keeps FastAPI's parameter handling off the polling path.
PREFER: dict[str, Any] = {
    "name": "Prefer",
    "in": "header",
    "description": f"`wait=N` holds the answer until the job ends or N seconds pass, at most {LONGEST_WAIT}.",
    "schema": {"type": "string", "examples": ["wait=30"]},
}
