"""Sending the notices that ended jobs owe, signed as Standard Webhooks."""

import json
import ssl
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import httpx
from standardwebhooks import Webhook

from service.logs import log
from service.store import webhooks
from service.store.schema import Row, now
from service.store.store import Store

AT_ONCE = 16
TIMEOUT_SECONDS = 10


def send_due_notices(store: Store) -> None:
    """Send every notice that is due, several at a time."""
    while notices := webhooks.claim_due(store.database, AT_ONCE):
        with ThreadPoolExecutor(len(notices)) as senders:
            list(senders.map(partial(_deliver, store), notices))


def _deliver(store: Store, notice: Row) -> None:
    # The list is checked again, since the operator may have shortened it after the job was accepted.
    listed = webhooks.is_allowed_url(notice.url, store.settings.webhook_hosts)
    status = _post(notice, store.settings.ca_file) if listed else None
    log.info("webhook", job_id=notice.payload["data"]["id"], attempt=notice.attempts + 1, listed=listed, status=status)
    # 410 is how a receiver asks for no more.
    webhooks.record_attempt(store.database, notice, done=not listed or status == 410 or 200 <= (status or 0) < 300)


@cache
def _trusted(ca_file: Path | None) -> ssl.SSLContext:
    """The public certificate authorities, and the operator's own."""
    context = httpx.create_ssl_context(trust_env=False)
    if ca_file:
        context.load_verify_locations(ca_file)
    return context


def _post(notice: Row, ca_file: Path | None) -> int | None:
    body, sent = json.dumps(notice.payload), now()
    headers = {
        "content-type": "application/json",
        "webhook-id": notice.id,
        "webhook-timestamp": str(int(sent.timestamp())),
        "webhook-signature": Webhook(notice.webhook_secret).sign(notice.id, sent, body),
    }
    try:
        # No redirect and no proxy from the environment: either could lead to a host that is not listed.
        with (
            httpx.Client(
                verify=_trusted(ca_file), follow_redirects=False, trust_env=False, timeout=TIMEOUT_SECONDS
            ) as client,
            client.stream("POST", notice.url, content=body, headers=headers) as answer,
        ):
            return answer.status_code
    except httpx.HTTPError:
        return None
