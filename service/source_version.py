"""A digest of the installed source. Unlike the version number, it changes with every correction."""

import hashlib
from functools import cache

from service.child_process import ROOT


@cache
def source_version() -> str:
    """The digest of the estimators, the service and its templates."""
    files = [path for package in ("estimators", "service") for path in (ROOT / package).rglob("*.*")]
    digest = hashlib.sha256()
    for path in sorted(path for path in files if path.suffix in (".py", ".html", ".css")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
