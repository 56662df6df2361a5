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
from service.store.schema import Row, api_keys, new_id, now, tenants

DEFAULT_TENANT = "default"
FIRST_KEY_ID = "key_first"
KEY_FILE = "api-key"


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
    expires_at: datetime | None = None,
) -> str:
    """Make a key, and its tenant if that is new. The key is returned here and can never be read again."""
    if not re.fullmatch(r"\w[\w .'&@-]{0,99}", tenant) or tenant != tenant.strip():
        raise SpecError("A tenant's name is up to 100 letters, digits, spaces and the marks . - _ ' & @.")
    with database.write() as connection:
        _add_tenant(connection, tenant)
        options = {"name": name, "read_only": read_only, "operator": operator, "expires_at": expires_at}
        return _add_key(connection, tenant, new_id("key"), options)


def open_default_tenant(database: Database, settings: Settings) -> str | None:
    """Return a new key if this is the first start and none is configured, and keep it in the data folder."""
    with database.write() as connection:
        _add_tenant(connection, DEFAULT_TENANT)
        connection.execute(sa.select(tenants).where(tenants.c.name == DEFAULT_TENANT).with_for_update(key_share=True))
        if settings.api_key or connection.scalar(sa.select(api_keys.c.id).where(api_keys.c.id == FIRST_KEY_ID)):
            return None
        options = {"name": "first start", "read_only": False, "operator": False}
        key = _add_key(connection, DEFAULT_TENANT, FIRST_KEY_ID, options)
        path = settings.in_data_dir(KEY_FILE)
        path.unlink(missing_ok=True)
        with open(path, "x", opener=lambda file, flags: os.open(file, flags, 0o600)) as kept:
            kept.write(key + "\n")
        return key


def list_keys(database: Database, tenant: str | None = None) -> Sequence[Row]:
    """The keys of one tenant, or of all."""
    query = sa.select(api_keys).order_by(api_keys.c.tenant, api_keys.c.created_at)
    return database.read(query if tenant is None else query.where(api_keys.c.tenant == tenant))


def revoke_key(database: Database, id_or_key: str) -> str:
    """Revoke a key, named by its id or by itself, and return its id."""
    named = (api_keys.c.id == id_or_key) | (api_keys.c.digest == digest_of(id_or_key))
    with database.write() as connection:
        key = connection.execute(sa.select(api_keys).where(named)).first()
        if key is None:
            raise NotFound("There is no such key. `cutline keys list` shows each key's id.")
        if key.revoked_at is None:
            connection.execute(api_keys.update().where(named).values(revoked_at=now()))
            audit.record(connection, audit.Actor(key.tenant, "command-line"), "revoke_key", key.id)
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


def _add_key(connection: sa.Connection, tenant: str, key_id: str, options: Mapping[str, object]) -> str:
    key = "cut_" + secrets.token_hex(32)
    row = {"id": key_id, "tenant": tenant, "digest": digest_of(key), "created_at": now(), **options}
    connection.execute(api_keys.insert(), row)
    audit.record(connection, audit.Actor(tenant, "command-line"), "create_key", key_id)
    return key
