"""The routes to a tenant's audit trail and webhook secret."""

import sqlalchemy as sa
from fastapi import APIRouter, Request

from service.api.parameters import Cursor, Limit
from service.api.schemas import AuditEvent, AuditPage, WebhookSecret
from service.api.state import caller_of, state_of, threaded
from service.errors import Forbidden
from service.store import keys, lookup
from service.store.schema import audit_events

router = APIRouter(prefix="/v1", tags=["tenant"])


@router.get("/audit")
@threaded
def list_audit_events(request: Request, limit: Limit = 100, cursor: Cursor = None) -> AuditPage:
    """Which key uploaded, ran, downloaded or deleted what, newest first."""
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    rows, following = lookup.page(database, audit_events, sa.select(audit_events), tenant, limit, cursor)
    return AuditPage(items=[AuditEvent.model_validate(dict(row._mapping)) for row in rows], next=following)


@router.get("/webhook-secret")
@threaded
def get_webhook_secret(request: Request) -> WebhookSecret:
    """The secret that signs your webhooks, for any Standard Webhooks library."""
    caller = caller_of(request)
    if caller.read_only:
        raise Forbidden("This key is read-only, and the secret could sign notices. Use another.", code="read_only_key")
    return WebhookSecret(secret=keys.webhook_secret(state_of(request).store.database, caller.tenant))
