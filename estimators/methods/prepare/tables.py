"""The tables and the sample of the result."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd
import pyarrow as pa

from estimators.core.result import Table
from estimators.core.sample import SampleStep
from estimators.methods.prepare.account import Account
from estimators.methods.prepare.data import Rows, holds_dates, written_out
from estimators.output.frames import typed_frame

_KEYS = ("step", "kind", "dataset", "description")
_TYPES = dict.fromkeys(_KEYS, "str") | dict.fromkeys(("rows_before", "rows_after", "left_out"), "int64")
_OF_JOINS = {
    "matched": "Int64",
    "match_rate": "float64",
    "other_rows": "Int64",
    "other_matched": "Int64",
    "other_match_rate": "float64",
}


def make_tables(outcome: Rows, accounts: Sequence[Account]) -> dict[str, Table]:
    """The prepared rows, and the account of each step."""
    steps = typed_frame((asdict(account) for account in accounts), _TYPES | _OF_JOINS)
    steps["match_rate"] = (steps["matched"] / steps["rows_before"]).astype("float64")
    steps["other_match_rate"] = (steps["other_matched"] / steps["other_rows"]).astype("float64")
    data = pd.DataFrame({name: _as_delivered(column) for name, column in outcome.columns.items()}, copy=False)
    return {
        "data": Table(data, "The prepared data", row_level=True),
        "steps": Table(
            steps,
            "What each step did",
            "A step such as 2.1 acts on the other dataset of step 2, before its rows are brought in.",
            counts=("rows_before", "rows_after", "matched", "other_rows", "other_matched"),
            # It follows from its neighbours, and a report shows the sample's in full.
            not_people=("left_out",),
            labels={
                "other_rows": "Other dataset's rows",
                "other_matched": "Of those, used",
                "other_match_rate": "Share used",
            },
            keys=_KEYS,
            sums=(),
        ),
    }


def _as_delivered(column: pd.Series) -> pd.Series:
    """Days go out as dates, as they came in, and not as midnights."""
    if holds_dates(column):
        days = column.to_numpy().astype("datetime64[D]")
        if ((days == column) | column.isna()).all():
            return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(days, from_pandas=True)))
    return written_out(column)


def sample_steps(rows_read: int, accounts: Sequence[Account]) -> list[SampleStep]:
    """The rows that were read, and those after each step that changed their number."""
    changes = (each for each in accounts if not each.is_nested and each.rows_after != each.rows_before)
    return [
        SampleStep("rows read", rows_read),
        *(SampleStep(_sample_words(each), each.rows_after) for each in changes),
    ]


def _sample_words(account: Account) -> str:
    """A report takes a fall in the count for rows left out, unless the words end in `read`."""
    step = f"step {account.step} ({account.kind})"
    return f"kept by {step}" if account.left_out else f"made by {step} from the rows read"
