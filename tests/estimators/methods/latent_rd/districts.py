"""Simulated districts, and short ways to fit them."""

from functools import cache

import numpy as np
import pandas as pd

import estimators
from estimators.core.spec import replace_datasets
from estimators.methods.latent_rd import simulate
from tests.summaries import check_summary

NAMES = [None, *simulate.SCHOOLS]


def market_request(tables, replications=0, **changes):
    request = replace_datasets(simulate.request(replications), lambda name, field: tables[name])
    return request | {"outcomes": ["high_school"]} | changes


def fit_market(tables, replications=0, **changes):
    return checked("latent-rd", **market_request(tables, replications, **changes))


def checked(method, **request):
    result = estimators.run(method, **request)
    check_summary(result)
    return result


@cache
def large():
    """A district, and its fit."""
    district = simulate.district(12_000, seed=0)
    return district, fit_market(district.tables, 50, by="low_income")


@cache
def small():
    return simulate.district(1200, seed=0)


def one_cutoff(size, seed=0, direct=0.0, hidden=0.0):
    """A programme for scores of 0.3 or more, whose `gain` falls with ability. The noise in the score has a `direct`
    effect on the outcome, and an unrecorded trait has the weight `hidden` in the score."""
    random = np.random.default_rng(seed)
    ability, trait = random.normal(size=(2, size))
    table = pd.DataFrame(ability[:, None] + random.normal(0, 0.7, (size, 3)), columns=["earlier", "exam", "essay"])
    table["score"] = table.exam + hidden * trait
    table["gain"] = 0.3 - 0.25 * ability
    table["complier"] = random.random(size) < 0.7
    table["took"] = (table.score >= 0.3) & table.complier
    untreated = ability + trait * hidden + direct * (table.exam - ability) + random.normal(0, 0.4, size)
    return table.assign(sharp=untreated + table.gain * (table.score >= 0.3), fuzzy=untreated + table.gain * table.took)


def fit_cutoff(table, replications=0, cutoff=None, **changes):
    request = {
        "cutoff": {"dataset": table, "running": "score", "value": 0.3} | (cutoff or {}),
        "factors": {"ability": ["earlier", "exam", "essay"]},
        "outcomes": ["sharp"],
        "bootstrap": {"replications": replications},
    }
    return checked("latent-rd", **request | changes)


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return " ".join(notice.message for notice in result.warnings if notice.code == code)
