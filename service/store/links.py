"""Links that serve the public view of one path without a key. As with a key, only the token's SHA-256 is stored."""

import secrets
from datetime import datetime

import sqlalchemy as sa

from service.store import audit, lookup
from service.store.database import Database
from service.store.schema import Row, links, new_id, now


def create_link(database: Database, actor: audit.Actor, path: str, digest: str, expires_at: datetime) -> Row:
    """Store a link whose token has the SHA-256 `digest`."""
    row = {"id": new_id("link"), "tenant": actor.tenant, "digest": digest, "path": path, "key_id": actor.key_id}
    with database.write() as connection:
        added = links.insert().values(**row, created_at=now(), expires_at=expires_at).returning(links)
        link = connection.execute(added).one()
        audit.record(connection, actor, "create_link", link.id, path)
        return link


def new_token() -> str:
    """256 random bits, in characters that no mail program takes for the end of an address."""
    return secrets.token_hex(32)


def revoke_link(database: Database, actor: audit.Actor, link_id: str) -> None:
    """Stop one of the tenant's links from working."""
    with database.write() as connection:
        lookup.lock_owned(connection, links, actor.tenant, link_id)
        revoke_links(connection, actor, links.c.id == link_id)


def revoke_links(connection: sa.Connection, actor: audit.Actor, which: sa.ColumnElement[bool]) -> None:
    """Revoke the links that meet a condition."""
    revoked = links.update().where(which, links.c.revoked_at.is_(None)).values(revoked_at=now())
    for link_id in connection.scalars(revoked.returning(links.c.id)).all():
        audit.record(connection, actor, "revoke_link", link_id)
