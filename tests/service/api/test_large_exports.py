"""Tables large enough to be written in parts and sent in blocks."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.service.api.pairs import refusal

READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": lambda file: pd.read_excel(file, engine="calamine")}


def people(rows):
    return pd.DataFrame({"tract": np.arange(rows) % 8, "mark": np.arange(rows) / 4, "note": "a", "year": 2026})


def download(user, applicants, format):
    """`ses-tiers` gives its applicants back as a table."""
    request = {
        "dataset": user.upload(pd.DataFrame({"tract": range(8), "income": range(8)})),
        "tract": "tract",
        "indicators": [{"column": "income", "higher_is_advantaged": True}],
        "applicants": {"dataset": user.upload(applicants), "tract": "tract"},
    }
    job = user.submit("ses-tiers", request)
    user.result(job)
    return user.http.get(f"/v1/jobs/{job}/tables/applicants.{format}")


@pytest.mark.parametrize(("format", "rows"), [("xlsx", 5_001), ("csv", 125_001), ("parquet", 125_001)])
def test_a_large_table_arrives_whole(user, format, rows):
    answer = download(user, people(rows), format)
    assert answer.headers["content-disposition"] == f'attachment; filename="applicants.{format}"'
    table = READERS[format](io.BytesIO(answer.content))
    pd.testing.assert_frame_equal(table[["mark", "note", "year"]], people(rows).drop(columns="tract"))


def test_a_large_table_that_xlsx_cannot_hold_is_refused_with_the_reason(user):
    applicants = people(5_001)
    applicants.loc[0, "note"] = "x" * 40_000
    assert "40,000 characters" in refusal(download(user, applicants, "xlsx"), 413, "too_large")["detail"]
