"""Finding the service: what the caller gave, then the environment, then a `cutline serve` on this machine."""

import os
from pathlib import Path

import httpx

from cutline.client.errors import InvalidRequest, Unauthorized


def find_url(url: str | None = None) -> str | None:
    """Find the service's URL. None when nothing is configured and no local service answers."""
    if given := (url or os.environ.get("CUTLINE_URL", "")).strip():
        return _checked(given)
    # A service that was killed leaves its address behind.
    local = _read("url")
    return local if local and _answers(local) else None


def find_key(url: str, key: str | None = None) -> str:
    """Find the key for `url`. The one in the data folder is the local service's, and goes to no other machine."""
    found = (key or os.environ.get("CUTLINE_API_KEY", "")).strip()
    if not found and (is_loopback(url) or url == _read("url")):
        found = _read("api-key")
    if not found:
        raise Unauthorized(f"No key was given for {url}. Pass one, or set CUTLINE_API_KEY.")
    if not (found.isascii() and found.isprintable()):
        raise Unauthorized("The key holds a character that no key has. Copy it again.")
    return found


def is_loopback(url: str) -> bool:
    """Whether the URL names this machine."""
    return httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")


def _checked(url: str) -> str:
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        parsed = httpx.URL()
    if parsed.scheme not in ("http", "https") or not parsed.host:
        raise InvalidRequest(f"'{url}' is not a service's address. Write it like http://127.0.0.1:8000.")
    return url.rstrip("/").removesuffix("/v1")


def _read(name: str) -> str:
    try:
        return (Path(os.environ.get("CUTLINE_DATA_DIR") or ".cutline").expanduser() / name).read_text().strip()
    except OSError:
        return ""


def _answers(url: str) -> bool:
    try:
        return httpx.get(f"{url}/healthz", timeout=5, trust_env=False).is_success
    except (httpx.HTTPError, httpx.InvalidURL):
        return False
