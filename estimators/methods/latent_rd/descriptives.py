"""Tables 1 and 10: the measures and covariates of those with each assignment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.result import Table


def offer_labels(schools: Sequence[str | None]) -> list[tuple[str | None, str]]:
    return [(None, "no offer"), *((school, "offer") for school in schools)]


def describe(
    names: Sequence[str], values: Floats, assignment: Ints, labels: Sequence[tuple[str | None, str]]
) -> pd.DataFrame:
    """`values` is (person, variable), with NaN for missing. `labels` gives each assignment's school and kind."""
    present = ~np.isnan(values)
    members = np.vstack([np.ones(len(assignment)), assignment == np.arange(len(labels))[:, None]])
    counts = members @ present
    means = members @ np.where(present, values, 0) / np.where(counts > 0, counts, np.nan)
    schools, kinds = zip((None, "all"), *labels, strict=True)
    return pd.DataFrame(
        {
            "variable": pd.Series([name for name in names for _ in kinds], dtype="str"),
            "school": pd.Series(schools * len(names), dtype="str"),
            "assignment": pd.Series(kinds * len(names), dtype="str"),
            "applicants": counts.T.ravel().astype(int),
            "mean": means.T.ravel(),
        }
    )


def over_all_markets(tables: dict[str, Table]) -> dict[str, Table]:
    """Every table of an admissions method has a `market` column, which is null in one that pools them."""
    for frame in (table.frame for table in tables.values() if "market" not in table.frame):
        frame["market"] = pd.Series(None, index=frame.index, dtype="str")
    return tables
