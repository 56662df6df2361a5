from datetime import date

import numpy as np
import pandas as pd
import pytest
from rdrobust import rdrobust

from estimators.core.errors import CutlineError
from estimators.core.profile import ColumnProfile, resolve_columns
from estimators.methods.rd.spec import RdSpec
from tests.estimators.methods.rd.studies import rd

CUTOFF = pd.Timestamp("2015-09-01")
RANDOM = np.random.default_rng(0)
DAYS = RANDOM.integers(-180, 180, 2000)
BORN = pd.Series(CUTOFF + pd.to_timedelta(DAYS, "D"))
Y = 60 + DAYS / 50 - 7 * (DAYS >= 0) + RANDOM.normal(size=len(DAYS))


@pytest.mark.parametrize(
    ("born", "cutoff"),
    [
        (BORN, "2015-09-01"),
        (BORN.dt.date, date(2015, 9, 1)),
        (BORN.astype(str), CUTOFF),
        (BORN + pd.Timedelta(hours=14), "2015-09-01"),
        (BORN, "deadline"),
    ],
)
def test_dates_give_rdrobusts_estimate_on_days_from_the_cutoff(born, cutoff):
    result = rd(pd.DataFrame({"x": born, "y": Y, "deadline": CUTOFF}), cutoff=cutoff)
    assert result.table("findings")["estimate"][0] == pytest.approx(rdrobust(Y, DAYS).coef.iloc[0, 0], rel=1e-6)
    assert f"days of {'their cutoff' if cutoff == 'deadline' else 'the cutoff of 2015-09-01'}," in result.summary
    assert ", in days" in str(result.figures["rd_y"].spec)


@pytest.mark.parametrize(
    ("running", "cutoff", "said"),
    [
        (BORN, 0, "as a date"),
        (DAYS, "2015-09-01", "not read as dates"),
        (BORN, "2015-02-30", "no date"),
        (BORN, "2019-09-01", "cutoff of 2019-09-01: column 'x' runs from 2015-03-05"),
        (2010 + DAYS // 36, 2030, "cutoff of 2030: column 'x' runs from 2005 to 2014"),
    ],
)
def test_a_cutoff_that_does_not_fit_is_explained(running, cutoff, said):
    with pytest.raises(CutlineError, match=said):
        rd(pd.DataFrame({"x": running, "y": Y}), cutoff=cutoff)


def test_dates_are_checked_at_submit():
    profiles = {"d": [ColumnProfile(name, kind, 0) for name, kind in [("b", "date"), ("c", "date"), ("y", "number")]]}

    def resolve(cutoff):
        spec = RdSpec(dataset="d", running="b", outcomes=["y"], cutoff=cutoff)
        return set(resolve_columns(spec.columns_in(profiles), profiles)["d"])

    assert (resolve("2015-09-01"), resolve("c")) == ({"b", "y"}, {"b", "c", "y"})
    for cutoff in (2015, "9/1/2015"):
        with pytest.raises(CutlineError, match="such as 2015-09-01"):
            resolve(cutoff)


def test_a_year_has_no_comma():
    assert "the cutoff of 2015," in rd(pd.DataFrame({"x": 2015 + DAYS // 18, "y": Y}), cutoff=2015, bandwidth=5).summary
