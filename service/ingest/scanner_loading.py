"""Loading the compiled scanner beside an upload, which waits for a compile only where that is the quicker way."""

import threading
from concurrent.futures import Future, wait
from functools import cache

from service.logs import log

# Below this size, even loading the kernels from the cache would take longer than it saves.
SCANNED_FROM = 2**22
# From this size, the standard library would take longer over the file than the compiler takes over the kernels.
AWAITED_FROM = 48 * 2**20
SECONDS_TO_LOAD = 1.0


def scanner_pays(size: int) -> bool:
    """Whether to scan a table of `size` bytes. The values are the same either way."""
    if size < SCANNED_FROM:
        return False
    loading = _loading()
    if not wait([loading], SECONDS_TO_LOAD).done:
        log.info("compiling the scanner for large files, once after installation", upload_waits=size >= AWAITED_FROM)
        if size < AWAITED_FROM:
            return False
    return loading.result()


@cache
def _loading() -> Future[bool]:
    loaded: Future[bool] = Future()
    threading.Thread(target=lambda: loaded.set_result(_load()), name="scanner", daemon=True).start()
    return loaded


def _load() -> bool:
    try:
        from service.ingest import scanner

        scanner.prepare()
    except Exception as error:  # Such as numba's, when it has no folder for its cache.
        log.error("the scanner cannot be loaded, so large files are read slowly", exc_info=error)
        return False
    return True
