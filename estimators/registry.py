"""Every method, by name. Routes, the client, the command line and the report all follow from this list."""

from functools import cache
from importlib import import_module
from typing import Any

from estimators.core.errors import SpecError
from estimators.core.method import Method
from estimators.core.phrasing import nearest_name

# Each module holds a `METHOD`, and is imported on first use.
MODULES = {
    "geo-match": "estimators.methods.geo_match.method",
    "matched-pairs": "estimators.methods.matched_pairs.method",
    "rd": "estimators.methods.rd.method",
    "assignment": "estimators.methods.assignment.method",
    "offer-chances": "estimators.methods.offer_chances.method",
    "school-effects": "estimators.methods.school_effects.method",
    "lottery": "estimators.methods.lottery.method",
    "lottery-effects": "estimators.methods.lottery_effects.method",
    "value-added": "estimators.methods.value_added.method",
    "factors": "estimators.methods.factors.method",
    "latent-rd": "estimators.methods.latent_rd.method",
    "reform": "estimators.methods.reform.method",
    "ses-tiers": "estimators.methods.ses_tiers.method",
    "prepare": "estimators.methods.prepare.method",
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
