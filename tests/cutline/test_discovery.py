import socket

import pytest

import cutline
from cutline.client.discovery import find_key, find_url


@pytest.fixture(autouse=True)
def data_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("CUTLINE_URL", raising=False)
    monkeypatch.delenv("CUTLINE_API_KEY", raising=False)
    monkeypatch.setenv("CUTLINE_DATA_DIR", str(tmp_path))
    (tmp_path / "api-key").write_text("local\n")
    return tmp_path


def test_what_is_given_comes_before_the_environment_and_that_before_the_data_folder(monkeypatch):
    assert find_key("http://localhost:8000") == "local"
    monkeypatch.setenv("CUTLINE_URL", "http://127.0.0.1:1/v1/")
    monkeypatch.setenv("CUTLINE_API_KEY", "set")
    assert (find_url(), find_key("http://localhost:8000")) == ("http://127.0.0.1:1", "set")
    assert (find_url("http://127.0.0.1:2"), find_key("http://localhost:8000", "given")) == (
        "http://127.0.0.1:2",
        "given",
    )


def test_a_running_local_service_is_found_through_its_folder(service, data_folder):
    (data_folder / "url").write_text(service.url + "\n")
    (data_folder / "api-key").write_text(service.key + "\n")
    with cutline.Client() as client:
        assert "matched-pairs" in [method["name"] for method in client.methods()]


def test_the_address_left_by_a_dead_service_is_ignored(data_folder):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (data_folder / "url").write_text(f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert find_url() is None


def test_the_local_key_is_not_offered_to_another_machine():
    with pytest.raises(cutline.Unauthorized, match="CUTLINE_API_KEY"):
        find_key("https://cutline.invalid")


@pytest.mark.parametrize("url", ["localhost:8000", "http://", "http://host:port"])
def test_what_is_no_address_is_refused(url):
    with pytest.raises(cutline.InvalidRequest, match="not a service's address"):
        find_url(url)
