import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from xml.etree import ElementTree

import pytest

from service.reports import figures
from service.reports.figures import NotDrawn, render_figure
from tests.service.reports.made_up import chart


def words(svg):
    return "".join(ElementTree.fromstring(svg).itertext())


@pytest.mark.parametrize(("format", "start"), [("svg", b"<svg"), ("png", b"\x89PNG"), ("pdf", b"%PDF-")])
def test_a_figure_comes_in_the_format_asked_for(format, start):
    assert render_figure(chart().spec, format).startswith(start)


def test_json_is_the_spec_itself():
    assert json.loads(render_figure(chart().spec, "json")) == chart().spec


def test_markup_and_control_characters_in_a_label_stay_text():
    svg = render_figure(chart("<script>x</script>\x01&").spec, "svg")
    assert b"<script" not in svg
    assert "<script>x</script>\ufffd&" in words(svg)


def test_threads_each_get_their_own_figure():
    labels = [f"outcome {number}" for number in range(6)]
    with ThreadPoolExecutor(3) as pool:
        pictures = list(pool.map(lambda label: render_figure(chart(label).spec, "svg"), labels))
    assert all(label in words(svg) for label, svg in zip(labels, pictures, strict=True))


def test_a_spec_cannot_make_the_renderer_fetch_anything():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        with suppress(NotDrawn):
            render_figure({"data": {"url": f"http://127.0.0.1:{server.getsockname()[1]}/x"}, "mark": "point"}, "svg")
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_broken_spec_fails_alone():
    with pytest.raises(NotDrawn):
        render_figure({"mark": "no such mark"}, "svg")
    assert "maths" in words(render_figure(chart().spec, "svg"))


def test_a_figure_past_the_time_limit_fails_alone(monkeypatch):
    endless = {
        "data": {"sequence": {"start": 0, "stop": 300_000}},
        "mark": "point",
        "encoding": {"x": {"field": "data", "type": "quantitative"}},
    }
    with monkeypatch.context() as patch:
        patch.setattr(figures, "TIME_LIMIT_S", 0.01)
        with pytest.raises(NotDrawn):
            render_figure(endless, "svg")
    assert "maths" in words(render_figure(chart().spec, "svg"))
