"""Writes the audit trail of who did what. An event names ids only, and outlives what it names."""

from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from service.store.schema import audit_events, new_id, now

Action = Literal[
    "upload",
    "run",
    "cancel",
    "download",
    "delete",
    "create_key",
    "revoke_key",
    "create_link",
    "save_study",
    "revoke_link",
]


@dataclass(frozen=True)
class Actor:
    """On whose behalf the store acts. `key_id` may also be a link's id, or `environment`, `command-line`
    or `retention`."""

    tenant: str
    key_id: str
    request_id: str | None = None


def record(connection: sa.Connection, actor: Actor, action: Action, resource: str, detail: str | None = None) -> None:
    """Add an event to the audit trail, in the transaction of the action itself."""
    connection.execute(
        audit_events.insert(),
        {
            "id": new_id("evt"),
            "tenant": actor.tenant,
            "key_id": actor.key_id,
            "action": action,
            "resource": resource,
            "detail": detail,
            "request_id": actor.request_id,
            "created_at": now(),
        },
    )
