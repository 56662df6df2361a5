"""The short form of a job's request, which is stored beside it so that polls and lists never read a whole one."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

# Every poll reads it. Only a border or a long list of values makes a request longer.
OUTLINE_BYTES = 64_000


def outline_of(request: Mapping[str, Any], datasets: Iterable[str]) -> dict[str, Any]:
    """The job's dataset ids, and its request without as many of the largest fields as keep it from being short."""
    sizes = {field: len(json.dumps({field: value})) for field, value in request.items()}
    omitted = []
    while sum(sizes.values()) > OUTLINE_BYTES:
        omitted.append(max(sizes, key=sizes.__getitem__))
        del sizes[omitted[-1]]
    kept = {field: request[field] for field in sizes}
    return {"request": kept, "request_omits": omitted, "datasets": list(datasets)}
