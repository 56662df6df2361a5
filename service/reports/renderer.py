"""The process that draws figures for `service.reports.figures`. It ends when its input closes.

A request is one line of JSON, `[format, spec]`. The answer is a line, `ok LENGTH` or `failed 0`, then that many bytes.
"""

import json
import signal
import sys
from typing import Any

import vl_convert

PNG_SCALE = 2
# Labels are laid out in Arial's widths. Where a reader has no such font, this scales theirs to fit the same room.
FIT_ANY_FONT = "<style>text { font-size-adjust: ch-width 0.556 }</style>"


def draw(format: str, spec: dict[str, Any]) -> bytes:
    # With no base URL allowed, a spec can fetch nothing.
    if format == "png":
        return vl_convert.vegalite_to_png(spec, scale=PNG_SCALE, allowed_base_urls=[])
    if format == "pdf":
        return vl_convert.vegalite_to_pdf(spec, allowed_base_urls=[])
    return vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]).replace(">", f">{FIT_ANY_FONT}", 1).encode()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for line in sys.stdin.buffer:
        try:
            status, picture = b"ok", draw(*json.loads(line))
        except ValueError:
            status, picture = b"failed", b""
        sys.stdout.buffer.write(b"%s %d\n%s" % (status, len(picture), picture))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
