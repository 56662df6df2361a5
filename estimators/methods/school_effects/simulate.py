"""Enrolment and outcomes, with a known effect, for a simulated district."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from estimators.core.method import Inputs
from estimators.engines.admissions.data import read_market
from estimators.engines.admissions.deferred_acceptance import replay
from estimators.engines.admissions.simulate import District
from estimators.engines.admissions.spec import Admissions

EFFECT = 0.2


def district_offers(district: District, seed: int = 0) -> pd.Series:
    """The school offered in each row of the applicants. `seed` draws the district's own lottery among ties."""
    market = read_market(Admissions.model_validate(district.admissions), Inputs(district.tables), seed, [])
    return market.school_text(market.school_of(replay(market).choice)[np.argsort(market.people.row)])


def with_outcomes(
    district: District, effect: float = EFFECT, sector: Collection[str] | None = None, seed: int = 0
) -> dict[str, pd.DataFrame]:
    """The district's tables, in which attending a sector school adds `effect` to `math` and nothing to `reading`.

    Ability and ambition raise both outcomes, and the ambitious accept offers more often. So preferences, scores and
    take-up all predict outcomes, and the naive comparison is far too kind to the schools.
    """
    random = np.random.default_rng([seed, 1])
    people, size = district.tables["applicants"].copy(), len(district.ability)
    accepts = random.normal(size=size) + 0.4 * district.ambition > -0.7
    people["offered_school"] = district_offers(district)
    people["enrolled_school"] = people["offered_school"].where(accepts)
    attends = people["enrolled_school"].notna() if sector is None else people["enrolled_school"].isin(sector)
    promise = 0.6 * district.ability + 0.3 * district.ambition
    people["baseline"] = np.round(promise + 0.4 * random.normal(size=size), 3)
    people["low_income"] = (random.normal(size=size) - 0.5 * district.ability > 0).astype(int)
    for outcome, gain in (("math", effect), ("reading", 0)):
        result = np.round(promise + gain * attends + 0.4 * random.normal(size=size), 3)
        people[outcome] = np.where(random.random(size) > 0.08, result, np.nan)
    return district.tables | {"applicants": people}
