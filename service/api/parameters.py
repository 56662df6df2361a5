"""The query parameters and headers that several routes take."""

import re
from typing import Annotated, Any, Literal
from urllib.parse import parse_qsl, quote

from fastapi import Header, Query, Request
from fastapi.routing import APIRoute
from starlette.types import Scope

LONGEST_WAIT = 60
_MOST_IGNORED = 10
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)', re.IGNORECASE)

Limit = Annotated[int, Query(ge=1, le=1000, description="The most items to return.")]
Cursor = Annotated[str | None, Query(max_length=200, description="The `next` of the page before.")]
View = Annotated[
    Literal["full", "public"],
    Query(description="`public` leaves out all that the report withholds. A public key gets no other."),
]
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


def preferred_wait(request: Request) -> float:
    """The seconds of RFC 7240's `Prefer: wait=N`. A preference that cannot be read is ignored, as it asks."""
    asked = _WAIT.search(",".join(request.headers.getlist("prefer")))
    return min(float(asked[1]), LONGEST_WAIT) if asked else 0


def ignored_parameters(scope: Scope) -> str:
    """The first query parameters that the request's route does not take, as the value of a header."""
    route = scope.get("route")
    if not isinstance(route, APIRoute):
        return ""
    known = {parameter.alias for parameter in route.dependant.query_params}
    known |= {each["name"] for each in (route.openapi_extra or {}).get("parameters", ()) if each["in"] == "query"}
    given = dict(parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True))
    return ", ".join([quote(name[:50], safe="") for name in given if name not in known][:_MOST_IGNORED])
