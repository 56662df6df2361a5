"""A Vega-Lite spec as a picture.

vl-convert holds the interpreter's lock while it draws, which would stall every other request. So it runs in a
child process, started on first use and kept for the next figure.
"""

import atexit
import json
import re
import subprocess
import threading
from contextlib import suppress
from typing import Any

from estimators.core.errors import CutlineError
from service.child_process import start_module
from service.errors import NotFound

FIGURE_MEDIA_TYPES: dict[str, str] = {
    "svg": "image/svg+xml",
    "png": "image/png",
    "pdf": "application/pdf",
    "json": "application/json",
}
TIME_LIMIT_S = 60.0

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class NotDrawn(CutlineError):
    """A figure that the renderer refused, or did not finish."""

    code = "figure_not_drawn"


def render_figure(spec: dict[str, Any], format: str) -> bytes:
    """`format` is a key of `FIGURE_MEDIA_TYPES`. Safe to call from any thread."""
    if format not in FIGURE_MEDIA_TYPES:
        raise NotFound(f"Figures come as {', '.join(FIGURE_MEDIA_TYPES)}, not as '{format}'.", code="unknown_format")
    if format == "json":
        return json.dumps(spec, allow_nan=False).encode()
    picture = _RENDERER.draw(json.dumps([format, _printable(spec)]).encode())
    if picture is None:
        raise NotDrawn("This figure could not be drawn. Its data and its Vega-Lite spec are available as json.")
    return picture


def _printable(value: Any) -> Any:
    """A control character in a user's label would make the SVG malformed."""
    if isinstance(value, str):
        return _NOT_IN_XML.sub("\ufffd", value)
    if isinstance(value, dict):
        return {key: _printable(item) for key, item in value.items()}
    return [_printable(item) for item in value] if isinstance(value, list) else value


class _Renderer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def draw(self, request: bytes) -> bytes | None:
        with self._lock:
            process = self._running()
            deadline = threading.Timer(TIME_LIMIT_S, process.kill)
            deadline.daemon = True
            deadline.start()
            try:
                return _exchange(process, request)
            except BaseException as error:
                # Half an answer may be left in the pipe.
                self.stop()
                if isinstance(error, OSError | ValueError):
                    return None
                raise
            finally:
                deadline.cancel()

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()

    def _running(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self.stop()
            # Vega's complaints may quote labels, which must stay out of the logs.
            self._process = start_module(
                "service.reports.renderer", stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        return self._process


def _exchange(process: subprocess.Popen[bytes], request: bytes) -> bytes | None:
    assert process.stdin is not None
    assert process.stdout is not None
    process.stdin.write(request + b"\n")
    process.stdin.flush()
    status, length = process.stdout.readline().split()
    picture = process.stdout.read(int(length))
    if len(picture) < int(length):
        raise BrokenPipeError
    return picture if status == b"ok" else None


_RENDERER = _Renderer()
atexit.register(_RENDERER.stop)
