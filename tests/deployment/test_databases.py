"""PgBouncer, several hosts, Redis over TLS, and the one line that a database which cannot be used gets."""

import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import redis

from service.api.rate_limit import RateLimiter
from service.errors import Misconfigured, Unavailable
from service.settings import Settings
from service.store.broker import Broker
from service.store.database import Database
from tests.deployment.service import Service
from tests.deployment.stack import Postgres, Server, certificates, free_port, program
from tests.service.api.pairs import finished_job


class PgBouncer(Server):
    """In transaction mode, with fewer connections to PostgreSQL than it has clients."""

    user = Postgres.user

    def __init__(self, postgres):
        super().__init__()
        self.folder.chmod(0o755)
        (self.folder / "users").write_text('"cutline" ""\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {self.port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n"
            "pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n"
        )

    def command(self):
        return [program("pgbouncer"), "pgbouncer.ini"]

    def ping(self):
        with psycopg.connect(f"postgresql://cutline@127.0.0.1:{self.port}/postgres", connect_timeout=2):
            return True


class SecureRedis(Server):
    def __init__(self):
        super().__init__()
        self.authority, self.certificate, self.key = certificates(self.folder)

    def command(self):
        tls = ["--tls-port", str(self.port), "--tls-cert-file", self.certificate, "--tls-key-file", self.key]
        return ["redis-server", "--bind", "127.0.0.1", "--port", "0", "--save", "", "--tls-auth-clients", "no", *tls]

    def ping(self):
        return self.client().ping()

    def client(self):
        return redis.Redis("127.0.0.1", self.port, ssl=True, ssl_ca_certs=str(self.authority), retry=None)


def one_line(service):
    ended = service.command("serve", "--port", "0", "--workers", "0")
    assert (ended.returncode, ended.stderr.count("\n")) == (1, 1), ended.stderr
    return ended.stderr


@pytest.mark.servers
def test_jobs_run_through_pgbouncer_and_a_redis_with_a_private_authority(stack, tmp_path):
    with PgBouncer(stack.postgres) as bouncer, SecureRedis() as broker:
        variables = stack.new_variables() | {"CUTLINE_BROKER_URL": f"rediss://127.0.0.1:{broker.port}/0"}
        direct = variables["CUTLINE_DATABASE_URL"]
        variables["CUTLINE_DATABASE_URL"] = direct.replace(f":{stack.postgres.port}/", f":{bouncer.port}/")
        with Service(tmp_path, variables, ca_file=broker.authority).serve(workers=1) as service:
            # psycopg prepares a statement on its sixth use.
            with ThreadPoolExecutor(4) as clients:
                assert len(set(clients.map(lambda _: finished_job(service)[1], range(12)))) == 12
            assert [event for event in service.api.events() if event["level"] != "info"] == []
            assert broker.client().keys("LIMITS*")


@pytest.mark.servers
def test_a_redis_certificate_is_checked_unless_the_url_says_not_to(tmp_path):
    with SecureRedis() as server:

        def settings(host, query="", **more):
            return Settings(data_dir=tmp_path, broker_url=f"rediss://{host}:{server.port}/0{query}", **more)

        for untrusted in (settings("127.0.0.1"), settings("localhost", ca_file=server.authority)):
            with pytest.raises(Unavailable, match=r"certificate is not trusted.*CUTLINE_CA_FILE"):
                Broker(untrusted).count_messages()
            RateLimiter(untrusted)._add_to_shared({"key": 1})
        assert server.client().keys("LIMITS*") == []
        assert Broker(settings("127.0.0.1", "?ssl_cert_reqs=CERT_NONE")).count_messages() == 0


@pytest.mark.servers
@pytest.mark.parametrize("form", ["@127.0.0.1:{0},127.0.0.1:{1}/{2}", "@/{2}?host=127.0.0.1:{0}&host=127.0.0.1:{1}"])
def test_a_url_of_several_hosts_finds_the_one_that_runs(stack, tmp_path, form):
    name = stack.postgres.new_database().rpartition("/")[2]
    url = "postgresql://cutline:p%40ss,word" + form.format(free_port(), stack.postgres.port, name)
    with Service(tmp_path, {"CUTLINE_DATABASE_URL": url}).serve(workers=0) as service:
        assert service.user("north").http.get("/v1/jobs").json()["items"] == []


@pytest.mark.servers
def test_a_user_who_may_create_no_table_is_told_the_grant_that_mends_it(stack, tmp_path):
    url = stack.postgres.new_database()
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute("CREATE ROLE analyst LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
        with Service(tmp_path, {"CUTLINE_DATABASE_URL": url.replace("cutline@", "analyst@")}) as service:
            assert "GRANT USAGE, CREATE ON SCHEMA public TO" in one_line(service)
            owner.execute("GRANT USAGE, CREATE ON SCHEMA public TO analyst")
            assert service.command("migrate").returncode == 0


@pytest.mark.parametrize("start", [0, 4096])
def test_a_corrupt_sqlite_file_gets_one_line(tmp_path, start):
    with Service(tmp_path, {}) as service:
        service.command("migrate")
        file = tmp_path / "data" / "cutline.sqlite"
        with closing(sqlite3.connect(file)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        file.write_bytes(file.read_bytes()[:start].ljust(file.stat().st_size, b"x"))
        assert "The SQLite file is damaged" in one_line(service)


def test_a_read_only_folder_is_named(tmp_path):
    folder = tmp_path / "data"
    folder.mkdir(mode=0o555)
    if os.getuid():
        with pytest.raises(Misconfigured, match="read-only to this user"):
            Database(Settings(data_dir=folder))
        return
    # Root may write anywhere, unless it gives up that right.
    with Service(tmp_path, {}) as service:
        service.launcher = [shutil.which("setpriv") or pytest.skip("It needs setpriv."), "--bounding-set=-dac_override"]
        assert "read-only to this user" in one_line(service)
