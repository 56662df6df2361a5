"""HTTP with retries. Every request that the client makes is safe to repeat, but for a new key or link."""

import json
import random
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count
from typing import IO, Any
from urllib.parse import quote

import httpx

from cutline.client.discovery import is_loopback
from cutline.client.errors import BY_STATUS, CutlineError, InvalidRequest, RateLimited, ServerError, Unreachable

_TRANSIENT_STATUSES = (408, 429, 502, 503, 504)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0
# Asked to wait longer than this, the client raises, and the caller decides.
_LONGEST_RETRY_AFTER_S = 300.0
# An address that has never taken a connection is more likely mistyped than restarting.
_RETRIES_AT_FIRST_CONTACT = 4


def route(*parts: str) -> str:
    """The path of a resource, with each part quoted."""
    return "/v1/" + "/".join(quote(part, safe="") for part in parts)


class Connection:
    """Sends requests with the key, repeats those that fail for a time, and raises our errors for the rest."""

    def __init__(self, url: str, key: str, timeout: float, retries: int, transport: httpx.BaseTransport | None) -> None:
        self.url = url
        self._retries = retries
        self._reached = False
        self._http = httpx.Client(
            base_url=url,
            headers={"Authorization": f"Bearer {key}"},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            transport=transport,
            # A proxy cannot reach this machine's loopback, and must not see the rows.
            trust_env=not is_loopback(url),
        )

    def close(self) -> None:
        self._http.close()

    def json(self, verb: str, path: str, **request: Any) -> Any:
        response = self.send(verb, path, **request)
        try:
            return response.json()
        except ValueError:
            raise ServerError(f"{self.url} did not answer in JSON. Is it the address of a cutline service?") from None

    def events(self, path: str) -> Iterator[Any]:
        """The JSON of each server-sent event, until the stream ends or breaks."""
        with suppress(httpx.RequestError), self._http.stream("GET", path) as response:
            # httpx's own lines also end at characters that a label may hold.
            unfinished = b""
            for chunk in response.iter_bytes() if response.is_success else ():
                *whole, unfinished = (unfinished + chunk).split(b"\n")
                yield from (json.loads(line[5:]) for line in whole if line.startswith(b"data:"))

    def send(self, verb: str, path: str, *, file: IO[bytes] | None = None, **request: Any) -> httpx.Response:
        """Send a request. `file` is streamed as the body, from its start on every attempt."""
        for attempt in count():
            if file is not None:
                file.seek(0)
                request["content"] = file
            try:
                response = self._http.request(verb, path, **request)
            except httpx.RequestError as error:
                unknown = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) and not self._reached
                if attempt >= (min(self._retries, _RETRIES_AT_FIRST_CONTACT) if unknown else self._retries):
                    raise Unreachable(f"{self.url} did not answer: {str(error) or type(error).__name__}.") from error
                time.sleep(_backoff(attempt))
                continue
            self._reached = True
            # An earlier attempt may have deleted it, and lost only the answer.
            if response.is_success or (verb == "DELETE" and attempt and response.status_code == 404):
                break
            advice = _retry_after(response)
            passing = response.status_code in _TRANSIENT_STATUSES or (
                response.status_code == 409 and advice is not None
            )
            if not passing or attempt >= self._retries or (advice or 0) > _LONGEST_RETRY_AFTER_S:
                raise _error(response)
            time.sleep(max(advice or 0, _backoff(attempt)))
        return response


def _backoff(attempt: int) -> float:
    return min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 2 ** min(attempt, 10)) * random.uniform(0.75, 1)


def _retry_after(response: httpx.Response) -> float | None:
    """RFC 9110 allows seconds or a date."""
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.replace(".", "", 1).isdigit():
            return float(text)
        date = parsedate_to_datetime(text)
    except ValueError:
        return None
    return max(0, (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


def _error(response: httpx.Response) -> CutlineError:
    status = response.status_code
    try:
        problem = response.json()
    except ValueError:
        problem = None
    if not isinstance(problem, dict) or not isinstance(problem.get("detail"), str):
        moved = f" It points to {response.headers['Location']}." if "Location" in response.headers else ""
        problem = {"detail": f"{response.url} answered {status} {response.reason_phrase}.{moved}"}
    kind = BY_STATUS.get(status, InvalidRequest if 400 <= status < 500 else ServerError)
    error = kind(problem["detail"], {**problem, "status": status})
    if isinstance(error, RateLimited):
        error.retry_after = _retry_after(response)
    return error
