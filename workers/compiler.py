"""Compiles the kernels in the time that nothing else wants: `python -m workers.compiler`, as a supervisor starts it."""

import os
import threading
from contextlib import suppress
from importlib.metadata import version

from service.errors import Misconfigured
from service.settings import Settings, read_settings
from service.source_version import source_version

MARK_FILE = "compiled"


def is_compiled(settings: Settings) -> bool:
    """Whether this source was compiled at an earlier start."""
    with suppress(OSError):
        return (settings.data_dir / MARK_FILE).read_text() == _mark()
    return False


def _mark() -> str:
    return f"{source_version()} numba {version('numba')} {os.environ.get('NUMBA_CACHE_DIR', '')}"


def _main() -> None:
    os.nice(19)
    # Standard input closes however the supervisor ends.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    from estimators.warm_up import compile_all

    compile_all()
    with suppress(OSError, Misconfigured):
        read_settings().in_data_dir(MARK_FILE).write_text(_mark())


if __name__ == "__main__":
    _main()
