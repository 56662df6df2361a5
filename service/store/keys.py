"""Tenants and their bearer keys. A key is 256 random bits, so its SHA-256 is all that needs storing."""

import base64
import hashlib
import os
import re
import secrets
from collections.abc import Mapping, Sequence
from datetime import datetime

import sqlalchemy as sa

from estimators.core.errors import SpecError
from service.errors import NotFound
from service.settings import Settings
from service.store import audit
from service.store.database import Database, upsert
from service.store.links import revoke_links
from service.store.schema import Row, api_keys, links, new_id, now, tenants

DEFAULT_TENANT = "default"
FIRST_KEY_ID = "key_first"
KEY_FILE = "api-key"
COMMAND_LINE = "command-line"


def digest_of(key: str) -> str:
    """A key's SHA-256, which is what the database holds."""
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(
    database: Database,
    tenant: str,
    *,
    name: str | None = None,
    read_only: bool = False,
    operator: bool = False,
    admin: bool = False,
    public: bool = False,
    expires_at: datetime | None = None,
    actor: audit.Actor | None = None,
) -> str:
    """Make a key, and its tenant if that is new. The key is returned here and can never be read again."""
    if not re.fullmatch(r"\w[\w .'&@-]{0,99}", tenant) or tenant != tenant.strip():
        raise SpecError("A tenant's name is up to 100 letters, digits, spaces and the marks . - _ ' & @.")
    if public and (admin or operator):
        raise SpecError("A public key can be neither an admin's nor an operator's. Make two keys.")
    rights = {"read_only": read_only or public, "operator": operator, "admin": admin, "public": public}
    with database.write() as connection:
        _add_tenant(connection, tenant)
        maker = actor or audit.Actor(tenant, COMMAND_LINE)
        return _add_key(connection, maker, new_id("key"), {"name": name, "expires_at": expires_at, **rights})


def open_default_tenant(database: Database, settings: Settings) -> str | None:
    """Return a new key if this is the first start and none is configured, and keep it in the data folder."""
    with database.write() as connection:
        _add_tenant(connection, DEFAULT_TENANT)
        connection.execute(sa.select(tenants).where(tenants.c.name == DEFAULT_TENANT).with_for_update(key_share=True))
        if settings.api_key or connection.scalar(sa.select(api_keys.c.id).where(api_keys.c.id == FIRST_KEY_ID)):
            return None
        options = {"name": "first start", "read_only": False, "operator": False}
        key = _add_key(connection, audit.Actor(DEFAULT_TENANT, COMMAND_LINE), FIRST_KEY_ID, options)
        path = settings.in_data_dir(KEY_FILE)
        path.unlink(missing_ok=True)
        with open(path, "x", opener=lambda file, flags: os.open(file, flags, 0o600)) as kept:
            kept.write(key + "\n")
        return key


def list_keys(database: Database, tenant: str | None = None) -> Sequence[Row]:
    """The keys of one tenant, or of all."""
    query = sa.select(api_keys).order_by(api_keys.c.tenant, api_keys.c.created_at)
    return database.read(query if tenant is None else query.where(api_keys.c.tenant == tenant))


def find_key(database: Database, key: str) -> Row:
    """The row of a key that exists."""
    return database.read(sa.select(api_keys).where(api_keys.c.digest == digest_of(key)))[0]


def revoke_key(database: Database, id_or_key: str, actor: audit.Actor | None = None) -> str:
    """Revoke a key, named by its id or by itself, with the links that it made, and return its id.

    An `actor` reaches the keys of its own tenant alone.
    """
    named = (api_keys.c.id == id_or_key.replace("\0", " ")) | (api_keys.c.digest == digest_of(id_or_key))
    if actor is not None:
        named &= api_keys.c.tenant == actor.tenant
    with database.write() as connection:
        key = connection.execute(sa.select(api_keys).where(named)).first()
        if key is None:
            where = "GET /v1/keys" if actor else "`cutline keys list`"
            raise NotFound(f"There is no such key. {where} shows each key's id.", code="key_not_found")
        if key.revoked_at is None:
            actor = actor or audit.Actor(key.tenant, COMMAND_LINE)
            connection.execute(api_keys.update().where(named).values(revoked_at=now()))
            audit.record(connection, actor, "revoke_key", key.id)
            revoke_links(connection, actor, links.c.key_id == key.id)
        return str(key.id)


def webhook_secret(database: Database, tenant: str) -> str:
    """The secret that signs a tenant's webhooks."""
    found = database.first(sa.select(tenants.c.webhook_secret).where(tenants.c.name == tenant))
    if found is None:
        raise NotFound(f"There is no tenant '{tenant}'. Creating its first key creates it.")
    return str(found.webhook_secret)


def _add_tenant(connection: sa.Connection, name: str) -> None:
    secret = "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()
    row = {"name": name, "webhook_secret": secret, "served_at": now(), "created_at": now()}
    connection.execute(upsert(connection, tenants).values(row).on_conflict_do_nothing())


def _add_key(connection: sa.Connection, actor: audit.Actor, key_id: str, options: Mapping[str, object]) -> str:
    key = "cut_" + secrets.token_hex(32)
    row = {"id": key_id, "tenant": actor.tenant, "digest": digest_of(key), "created_at": now(), **options}
    connection.execute(api_keys.insert(), row)
    audit.record(connection, actor, "create_key", key_id)
    return key
