"""Takes the scheme and the host that the caller used from the headers of a proxy that the operator trusts."""

from collections.abc import Sequence
from ipaddress import IPv6Address, ip_address, ip_network

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Receive, Scope, Send


class ForwardedMiddleware:
    """Applies `X-Forwarded-Proto` and `X-Forwarded-Host`. uvicorn's own middleware leaves the host as it is."""

    def __init__(self, app: ASGIApp, proxies: Sequence[str]) -> None:
        self._app = app
        self._trusts_all = "*" in proxies
        self._networks = [ip_network(proxy) for proxy in proxies if proxy != "*"]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope.get("client") and self._trusts(scope["client"][0]):
            given, scope = Headers(scope=scope), {**scope, "headers": list(scope["headers"])}
            # In a chain of proxies, the first value is the caller's.
            scheme, host = (given.get(f"x-forwarded-{name}", "").split(",")[0].strip() for name in ("proto", "host"))
            if scheme in ("http", "https"):
                scope["scheme"] = scheme
            if host:
                MutableHeaders(scope=scope)["host"] = host
        await self._app(scope, receive, send)

    def _trusts(self, peer: str) -> bool:
        address = ip_address(peer)
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return self._trusts_all or any(address in network for network in self._networks)
