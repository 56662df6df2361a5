"""Webhooks, against a receiver of the test's own on loopback."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from standardwebhooks import Webhook

from service.store import schema
from service.store.webhooks import is_allowed_url
from tests.deployment.service import COUNTS, Service
from tests.deployment.stack import certificates, wait_until
from workers.webhooks import _post


class Receiver(BaseHTTPRequestHandler):
    """Redirects the first notice, and accepts later ones."""

    def do_POST(self):
        self.server.seen.append((self.path, dict(self.headers), self.rfile.read(int(self.headers["content-length"]))))
        self.send_response(307 if len(self.server.seen) == 1 else 204)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


def test_a_notice_is_signed_holds_no_data_follows_no_redirect_and_is_retried(stack, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        receiver.seen, host = [], f"127.0.0.1:{receiver.server_port}"
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        with Service(tmp_path, stack.new_variables(), webhook_hosts=host).serve(workers=1) as service:
            job = service.submit("matched-pairs", {**COUNTS, "label": "private", "webhook_url": f"http://{host}/hook"})
            assert "webhook_url" not in service.result(job)["provenance"]["spec"]
            wait_until(lambda: not service.query(sa.select(schema.deliveries)), "the notice to be settled")
            verifier = Webhook(service.http.get("/v1/webhook-secret").json()["secret"])
        receiver.shutdown()
    assert [path for path, _, _ in receiver.seen] == ["/hook", "/hook"]
    assert len({headers["webhook-id"] for _, headers, _ in receiver.seen}) == 1
    for _, headers, body in receiver.seen:
        notice = verifier.verify(body, headers)
        assert notice | {"timestamp": ""} == {
            "type": "job.succeeded",
            "timestamp": "",
            "data": {"id": job, "method": "matched-pairs", "status": "succeeded"},
        }


def test_a_receiver_with_a_private_authority_gets_notices_only_once_that_is_trusted(tmp_path):
    authority, certificate, key = certificates(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        receiver.seen, receiver.socket = [None], context.wrap_socket(receiver.socket, server_side=True)
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        url = f"https://127.0.0.1:{receiver.server_port}/"
        notice = SimpleNamespace(id="msg", payload={}, webhook_secret="whsec_c2VjcmV0", url=url)
        assert (_post(notice, None), _post(notice, authority)) == (None, 204)
        receiver.shutdown()


@pytest.mark.parametrize(
    ("url", "listed"),
    [
        ("https://Hooks.example:8443/a?b=c", True),
        ("http://127.0.0.1:9000/", True),
        ("http://127.0.0.1:9001/", False),
        ("https://hooks.example.other.example/", False),
        ("https://hooks.example@other.example/", False),
        ("https://other.example/#hooks.example", False),
        ("https://hooks.example:99999/", False),
        ("ftp://hooks.example/", False),
        ("hooks.example", False),
        ("http://\n", False),
    ],
)
def test_only_listed_hosts_count_as_listed(url, listed):
    """This reads the URL's text and opens no connection."""
    assert is_allowed_url(url, ["hooks.example", "127.0.0.1:9000"]) == listed
