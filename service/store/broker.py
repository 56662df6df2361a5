"""Wakes workers through Celery. A message carries nothing: the woken process asks the database for the next task."""

import threading
from typing import Any
from urllib.parse import parse_qsl, urlencode

from celery import Celery

from service.errors import Unavailable
from service.logs import log
from service.settings import Settings

TASK = "cutline.work"
QUEUE = "cutline"

# A woken process works until nothing waits, so one message for each process that could be idle is enough.
MAX_MESSAGES = 64
_UNTRUSTED = (
    "The broker's certificate is not trusted, or is not for the host in CUTLINE_BROKER_URL. For a private certificate "
    "authority, set CUTLINE_CA_FILE."
)


def redis_url(settings: Settings) -> str:
    """The broker's URL, with the options that have a TLS server's certificate checked. kombu's default is not to."""
    url = str(settings.broker_url)
    if not url.startswith("rediss:"):
        return url
    address, _, query = url.partition("?")
    options = dict(parse_qsl(query))
    # kombu also takes the spelling CERT_NONE, which the rate limiter's client does not.
    options["ssl_cert_reqs"] = options.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    options.setdefault("ssl_check_hostname", str(options["ssl_cert_reqs"] != "none").lower())
    if settings.ca_file:
        options.setdefault("ssl_ca_certs", str(settings.ca_file))
    return f"{address}?{urlencode(options)}"


def celery_app(settings: Settings) -> Celery:
    """Configure Celery for Redis, or with no broker URL for the embedded broker."""
    broker: dict[str, Any]
    if settings.broker_url is None:
        broker = {
            "broker_url": "memory://localhost/",
            "broker_transport": "service.store.embedded_broker:Transport",
            "broker_transport_options": {"path": str(settings.in_data_dir("broker.sqlite"))},
        }
    else:
        broker = {
            "broker_url": redis_url(settings),
            # Without these, a silent Redis blocks a publish for over 30 s.
            "broker_transport_options": {"socket_timeout": 5, "socket_connect_timeout": 2, "socket_keepalive": True},
        }
    app = Celery("cutline", set_as_current=False)
    app.conf.update(
        **broker,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        accept_content=["json"],
        # Together these keep a busy worker from sitting on a message that an idle one could take.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        # A dead process's message holds its place until Celery gives up on a result, and there are no results.
        worker_lost_wait=0.1,
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
    )
    return app


class Broker:
    """Publishes wake-up messages from a thread of its own, so that a broker that is down holds up no caller."""

    def __init__(self, settings: Settings) -> None:
        self._app = celery_app(settings)
        self._unsent = 0
        self._changed = threading.Condition()
        self._publisher: threading.Thread | None = None

    def wake_workers(self, times: int = 1) -> None:
        """Send `times` messages in the background. The sweeper makes up for one that could not be sent."""
        with self._changed:
            self._unsent = min(self._unsent + times, MAX_MESSAGES)
            self._changed.notify()
            if self._publisher is None:
                self._publisher = threading.Thread(target=self._publish, name="broker", daemon=True)
                self._publisher.start()

    def count_messages(self) -> int:
        """How many messages wait in the broker."""
        try:
            with self._connection() as connection:
                return int(connection.default_channel.queue_declare(QUEUE).message_count)
        except Exception as error:  # kombu lets each driver's own errors through.
            detail = _UNTRUSTED if "CERTIFICATE_VERIFY_FAILED" in str(error) else "The broker does not answer."
            raise Unavailable(detail, code="broker_unavailable") from error

    def _connection(self) -> Any:
        return self._app.connection_for_write(transport_options={"max_retries": 0})

    def _publish(self) -> None:
        connection = None
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._unsent)
                self._unsent -= 1
            try:
                connection = connection or self._connection()
                self._app.send_task(TASK, connection=connection, retry=False, ignore_result=True)
            except Exception as error:
                log.warning("message not published", exception=type(error).__name__)
                if connection is not None:
                    connection.collect()
                connection = None
