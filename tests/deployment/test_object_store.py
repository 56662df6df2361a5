"""What we rely on in s3fs and botocore, seen through a relay that counts bytes and can answer 500."""

import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service.errors import Unavailable
from service.settings import Settings
from service.store.blobs import Blobs
from tests.deployment.stack import Seaweed

pytestmark = pytest.mark.servers


class Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        if self.server.failures:
            self.server.failures -= 1
            return self.send_error(500)
        store = HTTPConnection("127.0.0.1", self.server.store_port)
        store.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
        answer = store.getresponse()
        content = answer.read()
        self.server.fetched += len(content)
        self.send_response_only(answer.status)
        headers = {name.lower(): value for name, value in answer.getheaders() if name.lower() != "transfer-encoding"}
        for name, value in ({"content-length": len(content)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass


@pytest.fixture
def relay(stack, monkeypatch):
    from s3fs import S3FileSystem

    with ThreadingHTTPServer(("127.0.0.1", 0), Relay) as server:
        server.store_port, server.fetched, server.failures = stack.objects.port, 0, 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name, value in stack.objects.variables().items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        S3FileSystem.clear_instance_cache()
        yield server
        S3FileSystem.clear_instance_cache()
        server.shutdown()


def test_a_few_columns_fetch_little_more_than_their_own_bytes(stack, relay, tmp_path):
    blobs, rng = Blobs(Settings(storage_url=stack.objects.new_bucket())), np.random.default_rng(0)
    table = pa.table({f"c{k}": rng.random(50_000) for k in range(40)})
    pq.write_table(table, tmp_path / "rows", row_group_size=10_000, use_dictionary=False)
    blobs.move_in("a/rows", tmp_path / "rows")
    with blobs.open("a/rows") as reader:
        read = pq.ParquetFile(reader).read(["c3", "c13", "c23", "c33"])
    assert read == table.select(read.column_names)
    assert relay.fetched < 1.25 * read.nbytes


def test_a_passing_5xx_fails_no_upload(stack, relay):
    blobs = Blobs(Settings(storage_url=stack.objects.new_bucket()))
    relay.failures = 1
    blobs.put("a/b", b"rows")
    assert (relay.failures, blobs.get("a/b")) == (0, b"rows")


def test_the_parts_of_a_killed_upload_go_with_its_folder(stack, relay):
    url, s3 = stack.objects.new_bucket(), stack.objects.client()
    bucket = url.split("/")[2]
    for key in ("cutline/datasets/ds_1/original", "cutline/datasets/ds_12/original"):
        upload = s3.create_multipart_upload(Bucket=bucket, Key=key)["UploadId"]
        s3.upload_part(Bucket=bucket, Key=key, UploadId=upload, PartNumber=1, Body=b"records")
    Blobs(Settings(storage_url=url)).remove("datasets/ds_1")
    assert [each["Key"] for each in s3.list_multipart_uploads(Bucket=bucket)["Uploads"]] == [key]


def test_a_missing_bucket_is_named(stack, relay):
    blobs = Blobs(Settings(storage_url="s3://no-such-bucket/cutline"))
    with pytest.raises(Unavailable, match="bucket in CUTLINE_STORAGE_URL does not exist"):
        blobs.get("a/b")


@pytest.mark.parametrize("wrong", ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"])
def test_a_wrong_key_is_named(stack, relay, monkeypatch, wrong):
    if not isinstance(stack.objects, Seaweed):
        pytest.skip("moto takes any key: use --stack seaweedfs.")
    url = stack.objects.new_bucket()
    monkeypatch.setenv(wrong, "wrong")
    with pytest.raises(Unavailable, match="refuses the service's credentials"):
        Blobs(Settings(storage_url=url)).check()
