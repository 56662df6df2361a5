"""The public data sets, read in place from beside the checkout."""

import os
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"


def public_file(name):
    path = FOLDER / name
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the public data, and {path} is absent.")
        pytest.skip("The public data is not beside this checkout.")
    return path
