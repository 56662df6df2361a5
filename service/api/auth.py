"""Authenticates a request's bearer key or its link, and decides whether that caller may make the request."""

import hmac
import re
from dataclasses import dataclass

import sqlalchemy as sa

from service.api.rate_limit import RateLimiter
from service.errors import Forbidden, NotFound, Unauthorized
from service.store import keys
from service.store.audit import Actor
from service.store.batch_loader import BatchLoader
from service.store.schema import api_keys, links, now
from service.store.store import Store

# What has a public view, under a job's path.
PUBLIC_FILE = r"result|report|bundle\.zip|(?:tables|figures)/[\w-]+\.\w+"
# A public key is refused every route that is not listed here.
_PUBLIC_ROUTE = re.compile(
    rf"/v1/(methods|jobs|(jobs/[^/]+|studies/[^/]+/latest/[^/]+)(/(events|{PUBLIC_FILE}))?)", re.ASCII
)


@dataclass(frozen=True)
class Caller(Actor):
    """The tenant and key behind a request, with the key's rights. A link counts as a public key with the link's id."""

    read_only: bool = False
    operator: bool = False
    admin: bool = False
    public: bool = False


class Authenticator:
    """Turns an `Authorization` header or a link's token into a `Caller`, or refuses it."""

    def __init__(self, store: Store) -> None:
        configured = store.settings.api_key
        self._configured = keys.digest_of(configured.get_secret_value().strip()) if configured else ""
        self._keys = BatchLoader(store.database, sa.select(api_keys), api_keys.c.digest)
        self._links = BatchLoader(store.database, sa.select(links), links.c.digest)
        self._rate = RateLimiter(store.settings)

    async def authorize(self, authorization: str, verb: str, path: str, request_id: str) -> Caller:
        """Check the key, its rate limit, and its right to use the HTTP method `verb` on `path`."""
        caller = await self.identify(authorization, request_id)
        await self._rate.count(caller.key_id)
        if caller.read_only and verb not in ("GET", "HEAD"):
            raise Forbidden(
                "This key is read-only. Use another to upload, run, cancel or delete.", code="read_only_key"
            )
        if caller.public and not _PUBLIC_ROUTE.fullmatch(path):
            raise Forbidden(
                "This key is public, and reads only jobs and the public view of their results. Use another for this.",
                code="public_key",
            )
        return caller

    async def open_link(self, token: str, verb: str, request_id: str) -> tuple[Caller, str]:
        """The caller that a link stands for, and the one path that it serves."""
        link = await self._links.get(keys.digest_of(token))
        again = "Ask whoever sent it for a new one."
        if link is None:
            raise NotFound(f"This link is not known here, and may have been cut short. {again}", code="link_not_found")
        if link.revoked_at is not None:
            raise NotFound(f"This link was revoked. {again}", code="link_revoked")
        if link.expires_at <= now():
            raise NotFound(f"This link has expired. {again}", code="link_expired")
        await self._rate.count(link.id)
        if verb != "GET":
            raise Forbidden("A link only reads. Use a key for anything else.", code="read_only_key")
        return Caller(link.tenant, link.id, request_id, read_only=True, public=True), link.path

    async def identify(self, authorization: str, request_id: str | None) -> Caller:
        """The holder of a key that is still valid."""
        scheme, _, given = authorization.strip().partition(" ")
        if scheme.lower() != "bearer" or not given.strip():
            raise Unauthorized("Send your key in the header 'Authorization: Bearer KEY'.")
        digest = keys.digest_of(given.strip())
        if hmac.compare_digest(digest, self._configured):
            return Caller(keys.DEFAULT_TENANT, "environment", request_id)
        key = await self._keys.get(digest)
        if key is None:
            raise Unauthorized("This key is not known here. The operator makes keys with `cutline keys create`.")
        if key.revoked_at is not None:
            raise Unauthorized("This key was revoked. Ask the operator for a new one.", code="key_revoked")
        if key.expires_at is not None and key.expires_at <= now():
            raise Unauthorized("This key has expired. Ask the operator for a new one.", code="key_expired")
        return Caller(key.tenant, key.id, request_id, key.read_only or key.public, key.operator, key.admin, key.public)
