"""The service behind a real nginx, with the manual's configuration: TLS, and the prefix /cutline."""

import re
import ssl

import httpx
import pytest

from tests.deployment.service import COUNTS, Service
from tests.deployment.stack import Server, certificates, program
from tests.manual import blocks
from tests.service.api.pairs import CSV

ORIGIN = "https://tools.district.example"


class Nginx(Server):
    def __init__(self, service_port):
        super().__init__()
        self.folder.chmod(0o755)
        authority, certificate, key = certificates(self.folder)
        self.url = f"https://127.0.0.1:{self.port}"
        self.trust = ssl.create_default_context(cafile=authority)
        locations = blocks("docs/proxy.md", "nginx")[0].replace("8000", str(service_port))
        folders = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(
            f"daemon off; pid pid; error_log errors; events {{}} http {{ access_log access; {folders} server {{"
            f"listen 127.0.0.1:{self.port} ssl; ssl_certificate {certificate}; ssl_certificate_key {key};"
            f"{locations} }} }}"
        )

    def command(self):
        return [program("nginx"), "-p", str(self.folder), "-c", "nginx.conf", "-e", "errors"]

    def ping(self):
        return httpx.get(self.url, verify=self.trust, trust_env=False)


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    settings = {
        "root_path": "/cutline/",
        "trusted_proxies": "127.0.0.1",
        "cors_origins": f"{ORIGIN}/,http://other.example",
    }
    with Service(tmp_path_factory.mktemp("proxied"), {}, **settings) as service, Nginx(service.port) as nginx:
        service.serve(workers=1)
        service.nginx = nginx
        service.outside = httpx.Client(base_url=nginx.url, verify=nginx.trust, trust_env=False, timeout=60)
        service.key_header = {"Authorization": f"Bearer {service.key}"}
        yield service


def test_the_docs_page_and_all_that_it_loads_are_under_the_prefix(proxied):
    page = proxied.outside.get("/cutline/", follow_redirects=True)
    assert page.url == f"{proxied.nginx.url}/cutline/docs"
    links = [*re.findall(r'(?:src|href)="([^"]+)"', page.text), *re.findall(r"url: '([^']+)'", page.text)]
    assert {proxied.outside.get(link).status_code for link in links} == {200}
    assert proxied.outside.get(links[-1]).json()["servers"] == [{"url": "/cutline"}]


def test_locations_and_links_lead_back_through_the_proxy_and_no_token_is_logged(proxied):
    outside, key = proxied.outside, proxied.key_header
    upload = outside.post("/cutline/v1/datasets/", content=CSV, headers=key)
    assert outside.get(upload.headers["location"], headers=key).json() == upload.json()
    job = outside.post("/cutline/v1/analyses/matched-pairs", json=COUNTS, headers=key).headers["location"]
    assert '"status":"succeeded"' in outside.get(f"{job}/events", headers=key).text.strip().splitlines()[-1]
    url = outside.post("/cutline/v1/links", json={"path": f"{job}/report"}, headers=key).json()["url"]
    assert url.startswith(f"{proxied.nginx.url}/cutline/v1/shared/")
    assert "The finding" in outside.get(url).text
    assert url[-40:] not in (proxied.nginx.folder / "access").read_text() + proxied.api.log.read_text()


def test_head_and_a_proxy_that_keeps_the_prefix(proxied):
    answer = proxied.outside.head("/cutline/healthz")
    assert (answer.status_code, answer.content) == (200, b"")
    assert proxied.http.get("/cutline/v1/jobs").status_code == proxied.http.get("/v1/jobs").status_code == 200


def test_only_a_listed_origin_passes_the_preflight_and_can_read_errors(proxied, service):
    asks = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,prefer"}
    allowed = proxied.outside.options("/cutline/v1/datasets", headers={"Origin": ORIGIN, **asks})
    assert (allowed.status_code, allowed.headers["access-control-allow-origin"]) == (200, ORIGIN)
    assert "authorization" in allowed.headers["access-control-allow-headers"]
    refused = proxied.outside.options("/cutline/v1/datasets", headers={"Origin": "https://else.example", **asks})
    assert "access-control-allow-origin" not in refused.headers
    keyless = proxied.outside.get("/cutline/v1/jobs", headers={"Origin": ORIGIN})
    assert (keyless.status_code, keyless.headers["access-control-allow-origin"]) == (401, ORIGIN)
    assert "CUTLINE_CORS_ORIGINS" in service.http.options("/v1/jobs", headers={"Origin": ORIGIN, **asks}).text


def test_forwarded_headers_count_for_nothing_by_default(service, user):
    job = user.submit("matched-pairs", COUNTS)
    user.ended(job)
    forged = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "else.example"}
    link = user.http.post("/v1/links", json={"path": f"/v1/jobs/{job}/report"}, headers=forged).json()
    assert link["url"].startswith(f"{service.url}/")
