"""Every method, by name. Routes, the client, the command line and the report all follow from this list."""

from functools import cache
from importlib import import_module
from typing import Any

from estimators.core.errors import SpecError
from estimators.core.method import Method
from estimators.core.phrasing import nearest_name

# Each module holds a `METHOD`, and is imported on first use.
MODULES = {
    "geo-match": "estimators.matching.geo_match",
    "matched-pairs": "estimators.matching.matched_pairs",
    "rd": "estimators.rd.method",
    "assignment": "estimators.admissions.method",
    "school-effects": "estimators.school_effects.method",
    "lottery": "estimators.lottery.method",
    "factors": "estimators.latent.factors",
    "latent-rd": "estimators.latent.latent_rd",
    "reform": "estimators.latent.reform",
    "ses-tiers": "estimators.tiers.method",
}


@cache
def find_method(name: str) -> Method[Any]:
    if name not in MODULES:
        hint = nearest_name(name, MODULES)
        raise SpecError.at("method", f"There is no method '{name}'. {hint}", code="unknown_method")
    method: Method[Any] = import_module(MODULES[name]).METHOD
    return method


def all_methods() -> list[Method[Any]]:
    return [find_method(name) for name in MODULES]
