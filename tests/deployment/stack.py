"""The database, broker and storage that a test's service runs on: embedded, or real servers on loopback ports."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import psycopg
import pytest
import redis


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, what, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.05)
    return value


def program(name):
    """The path of a program that only some tests need."""
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed.")
    return found


def certificates(folder):
    """A private authority's certificate, and a certificate and key that it has signed for 127.0.0.1."""
    new = [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc"]
    authority = ["-subj", "/CN=authority", "-addext", "keyUsage=keyCertSign", "-keyout", "ca.key", "-out", "ca.pem"]
    server = ["-subj", "/CN=server", "-CA", "ca.pem", "-CAkey", "ca.key", "-keyout", "server.key", "-out", "server.pem"]
    server += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    for options in (authority, server):
        subprocess.run([*new, *options], cwd=folder, check=True, capture_output=True)
    return folder / "ca.pem", folder / "server.pem", folder / "server.key"


def postgres_program(name):
    found = shutil.which("initdb") or max(map(str, Path("/usr/lib/postgresql").glob("*/bin/initdb")))
    return shutil.which(name) or str(Path(found).resolve().with_name(name))


class Server:
    """A server process that can be stopped and started again on the same port."""

    user = None

    def __init__(self):
        self.port, self.process = free_port(), None
        self.folder = Path(tempfile.mkdtemp(prefix="cutline-stack-"))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.remove()

    def start(self):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen(self.command(), cwd=self.folder, user=self.user, **quiet)
        wait_until(self._answers, type(self).__name__)

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

    def _answers(self):
        try:
            return self.ping()
        except (psycopg.OperationalError, redis.RedisError, httpx.TransportError):
            assert self.process.poll() is None, f"{self.command()} exited."
            return False


class Postgres(Server):
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None

    def __init__(self, durable):
        super().__init__()
        self.durable = durable
        if self.user:
            shutil.chown(self.folder, self.user)
        options = ["-D", "data", "-U", "cutline", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        command = [postgres_program("initdb"), *options]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, capture_output=True)

    def command(self):
        options = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-c", f"fsync={self.durable}"]
        return [postgres_program("postgres"), *options]

    def stop(self):
        self.process.send_signal(2)  # A fast shutdown, which cuts every connection.
        self.process.wait()

    def url(self, database):
        return f"postgresql://cutline@127.0.0.1:{self.port}/{database}"

    def ping(self):
        with psycopg.connect(self.url("postgres"), connect_timeout=2):
            return True

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


class Redis(Server):
    databases = 0

    def command(self):
        return ["redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--databases", "256"]

    def ping(self):
        with redis.Redis("127.0.0.1", self.port, retry=None) as client:
            return client.ping()

    def flush(self):
        with redis.Redis("127.0.0.1", self.port) as client:
            client.flushall()

    def new_database(self):
        self.databases += 1
        return f"redis://127.0.0.1:{self.port}/{self.databases}"


# moto keeps its objects in memory, so to cut it off is to close its port and leave its process running.
MOTO = """
import os, sys, time
from moto.server import ThreadedMotoServer
while True:
    server = ThreadedMotoServer("127.0.0.1", int(sys.argv[1]), verbose=False)
    server.start()
    while not os.path.exists("cut-off"):
        time.sleep(0.1)
    server.stop()
    while os.path.exists("cut-off"):
        time.sleep(0.1)
"""


class ObjectStore(Server):
    def command(self):
        return [sys.executable, "-c", MOTO, str(self.port)]

    @contextmanager
    def cut_off(self):
        (self.folder / "cut-off").touch()
        wait_until(lambda: not self._answers(), "the port to close")
        try:
            yield
        finally:
            (self.folder / "cut-off").unlink()
            wait_until(self._answers, "the port to open")

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def ping(self):
        return httpx.get(self.url, trust_env=False).is_success

    def variables(self):
        keys = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
        return {**keys, "AWS_ENDPOINT_URL": self.url, "AWS_EC2_METADATA_DISABLED": "true"}

    def new_bucket(self):
        name = f"test-{uuid.uuid4().hex}"
        self.client().create_bucket(Bucket=name)
        return f"s3://{name}/cutline"

    def client(self):
        import botocore.session

        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        return botocore.session.get_session().create_client("s3", "us-east-1", endpoint_url=self.url, **keys)


class Seaweed(ObjectStore):
    """A real S3 server, which checks signatures. All its parts listen on loopback, and it sends no telemetry."""

    def command(self):
        identity = {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "test"}]}
        (self.folder / "s3.json").write_text(json.dumps({"identities": [{**identity, "actions": ["Admin"]}]}))
        ports = [
            f"-{part}.port{kind}={free_port()}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")
        ]
        s3 = [
            "-s3",
            f"-s3.port={self.port}",
            f"-s3.port.grpc={free_port()}",
            "-s3.port.iceberg=0",
            "-s3.config=s3.json",
        ]
        volumes = ["-dir=.", "-volume.max=1000", "-master.volumeSizeLimitMB=512", "-volume.preStopSeconds=0"]
        alone = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-s3.localSocket=s3.sock"]
        return [program("weed"), "server", *alone, *ports, *s3, *volumes, "-filer.localSocket=filer.sock"]

    def stop(self):
        self.process.kill()
        self.process.wait()

    def ping(self):
        return httpx.get(self.url, trust_env=False).status_code == 403


class Embedded:
    name = "embedded"

    def new_variables(self):
        return {}

    def remove(self):
        pass


class Servers:
    name = "servers"

    def __init__(self, durable=False, objects=ObjectStore):
        """Only a benchmark needs PostgreSQL to wait for the disk."""
        self.postgres, self.redis, self.objects = Postgres(durable), Redis(), objects()
        for server in (self.postgres, self.redis, self.objects):
            server.start()

    def new_variables(self):
        """An empty database, queue and bucket."""
        return {
            "CUTLINE_DATABASE_URL": self.postgres.new_database(),
            "CUTLINE_BROKER_URL": self.redis.new_database(),
            "CUTLINE_STORAGE_URL": self.objects.new_bucket(),
            **self.objects.variables(),
        }

    def remove(self):
        for server in (self.postgres, self.redis, self.objects):
            server.remove()


STACKS = {"embedded": Embedded, "servers": Servers, "seaweedfs": partial(Servers, objects=Seaweed)}
