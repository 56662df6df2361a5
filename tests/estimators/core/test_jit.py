"""The kernels' cache, tried on a small package that holds a copy of the decorator."""

import ast
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from estimators.core import jit

PACKAGE = Path(jit.__file__).resolve().parents[1]
SOURCES = {
    "caller.py": "from small.callee import scale\n@compiled\ndef answer(x):\n    return scale(x) + 1\n",
    "callee.py": "from . import constants\n@compiled\ndef scale(x):\n    return x * constants.FACTOR\n",
    "constants.py": "FACTOR = 2\n",
    "unrelated.py": "",
}


@pytest.fixture
def small(tmp_path):
    package = tmp_path / "small"
    (package / "core").mkdir(parents=True)
    shutil.copy(jit.__file__, package / "core")
    for name, source in SOURCES.items():
        (package / name).write_text("from small.core.jit import compiled\n" + source)
    return package


def answer(package, **variables):
    """The kernel's answer for 10 in a new process, and whether it came from the cache."""
    script = "from small.caller import answer; print((answer(10), bool(answer.stats.cache_hits)))"
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **variables}
    printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=package.parent, env=environment)
    return ast.literal_eval(printed.decode())


def test_a_change_in_an_imported_file_changes_the_answer_and_no_other_change_recompiles(small):
    assert answer(small) == (21, False)
    (abandoned,) = small.glob("__pycache__/kernels/caller.*")
    (recent,) = small.glob("__pycache__/kernels/callee.*")

    (small / "unrelated.py").write_text("CHANGED = True\n")
    assert answer(small) == (21, True)

    os.utime(abandoned, (0, time.time() - jit.UNUSED_SECONDS - 60))
    (small / "constants.py").write_text("FACTOR = 3\n")
    assert answer(small) == (31, False)
    assert not abandoned.exists()
    assert recent.exists()


def test_a_package_that_cannot_be_written_caches_elsewhere_or_not_at_all(small, tmp_path):
    # A file in the folder's place stops root too, which permissions do not.
    blocked = small / "__pycache__"
    blocked.touch()
    home = tmp_path / "home"
    assert answer(small, HOME=str(home), XDG_CACHE_HOME=str(home)) == (21, False)
    assert list(home.rglob("caller.answer*.nbc"))
    assert answer(small, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == (21, False)


def imports_of(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    return {file: set(imports_of(file)) for file in PACKAGE.rglob("*.py")}


def test_no_kernel_bypasses_the_decorator(imports):
    harmless = {"numba.uint64"}
    for file, names in imports.items():
        from_numba = {name for name in names if name.startswith("numba.")} - harmless
        if file != PACKAGE / "core" / "jit.py":
            assert not from_numba, f"{file} must compile with estimators.core.jit.compiled"
            assert "import numba" not in file.read_text()


def test_the_cache_follows_every_import_that_pythons_parser_finds(imports):
    for file, names in imports.items():
        modules = {PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py") for name in names}
        assert modules & imports.keys() <= jit.source_files(file)
