"""The decorator of every numba kernel, with a cache that follows the package's contents.

numba keeps a cached function until its own file changes, yet compiles into it the functions and constants that it takes
from other files. So each version of a kernel's file, with all that it imports, has a cache folder of its own.
"""

import hashlib
import os
import re
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, config

# Two releases may share a cache during an upgrade, so the folder of another version is not removed at once.
UNUSED_SECONDS = 7 * 24 * 3600

_PACKAGE = Path(__file__).resolve().parents[1]
# Parsing the files instead would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|.*)", re.MULTILINE)
_CONFIG_LOCK = threading.Lock()


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function on first use, to run without the GIL, and cache it. `options` are those of `numba.njit`."""
    if function is None:
        return partial(compiled, **options)
    # NUMBA_CACHE_LOCATOR_CLASSES, set for this function alone: a notebook's own functions keep numba's usual cache.
    with _CONFIG_LOCK:
        usual, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, _LOCATORS  # type: ignore[attr-defined]
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # No folder can be written, so each process compiles for itself.
            return numba.njit(nogil=True, **options)(function)
        finally:
            config.CACHE_LOCATOR_CLASSES = usual  # type: ignore[attr-defined]


def source_files(file: Path) -> set[Path]:
    """A file, and every file of the package that it imports, directly or not."""
    found, waiting = set(), {file}
    while waiting:
        found |= waiting
        waiting = {imported for path in waiting for imported in _read(path)[1]} - found
    return found


@cache
def _fingerprint(file: Path) -> str:
    return hashlib.sha256(b"".join(_read(path)[0] for path in sorted(source_files(file)))).hexdigest()[:16]


@cache
def _read(file: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the package's files that it names in its imports."""
    source = file.read_text(encoding="utf-8")
    modules = [module for module in _imported_modules(file, source) if module.is_relative_to(_PACKAGE)]
    files = [path for module in modules for path in (module.with_suffix(".py"), module / "__init__.py")]
    return hashlib.sha256(source.encode()).digest(), set(filter(Path.is_file, files))


def _imported_modules(file: Path, source: str) -> Iterator[Path]:
    for dots, origin, names in _IMPORT.findall(source):
        base = (file.parents[len(dots) - 1] if dots else _PACKAGE.parent).joinpath(*origin.split("."))
        yield base
        if base == _PACKAGE.parent or base.is_dir():  # Then the names may be modules.
            yield from (base.joinpath(*name.split(".")) for name in re.findall(r"\w[\w.]*", names))


@cache
def _remove_other_versions(folder: Path) -> None:
    with suppress(OSError):
        os.utime(folder)
        for other in folder.parent.glob(f"{folder.stem}.*"):
            if time.time() - other.stat().st_mtime > UNUSED_SECONDS:
                shutil.rmtree(other)


class _ByContents:
    """Makes one of numba's locators keep each version of the source in a folder of its own.

    A new stamp alone would not do: numba reuses its files' names and writes the index first, so another process could
    read old code through the new index.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)  # type: ignore[call-arg]
        source = Path(file).resolve()
        self._stamp = _fingerprint(source)
        self._folder = Path(super().get_cache_path(), "kernels", f"{source.stem}.{self._stamp}")  # type: ignore[misc]

    def get_source_stamp(self) -> str:
        return self._stamp

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        super().ensure_cache_path()  # type: ignore[misc]
        _remove_other_versions(self._folder)


class InNumbaCacheDir(_ByContents, caching.UserProvidedCacheLocator):
    """Caches in `NUMBA_CACHE_DIR`, if that is set."""


class BesideSource(_ByContents, caching.InTreeCacheLocator):
    """Caches in the package's `__pycache__` folders, if they can be written."""


class InUserCache(_ByContents, caching.UserWideCacheLocator):
    """Caches in the user's own cache folder."""


_LOCATORS = ",".join(f"{__name__}.{locator.__name__}" for locator in (InNumbaCacheDir, BesideSource, InUserCache))
