"""The paths that need no key, and a path as it is outside, under the prefix that a proxy gives the service."""

from fastapi import Request
from starlette.types import Scope

OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json", "/docs"})
DOCS_FILES = "/docs/static"
LINKS = "/v1/shared"


def route_path(path: str, prefix: str) -> str:
    """A request's path without a last slash, and without the prefix, which a proxy may or may not have taken off."""
    if prefix and (path + "/").startswith(prefix + "/"):
        path = path.removeprefix(prefix)
    return path.removesuffix("/") or "/"


def set_route_path(scope: Scope, prefix: str, path: str) -> None:
    """Have the router serve `path`. By the ASGI convention, the scope's path includes its prefix."""
    scope["root_path"], scope["path"] = prefix, prefix + path


def outside_path(request: Request, path: str) -> str:
    """The path by which the caller reaches one of our routes."""
    return f"{request.scope['root_path']}{path}"


def outside_url(request: Request, path: str) -> str:
    """The whole address by which the caller reaches one of our routes."""
    return f"{request.url.scheme}://{request.url.netloc}{outside_path(request, path)}"
