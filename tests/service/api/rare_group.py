"""Results with a row-level table and a group of eight people, and a search of any answer for what gives them away."""

import io
import zipfile

import numpy as np
import pandas as pd

MARK = "Zebulon"


def jobs(user):
    """A dataset, a job with the small group, one with the table `applicants`, and one whose failure quotes a cell."""
    rng, size = np.random.default_rng(0), 400
    people = pd.DataFrame(
        {
            "id": [f"{MARK}{k}" for k in range(size)],
            "pair": np.arange(size) // 2,
            "treated": np.arange(size) % 2,
            "stayed": np.arange(size) % 10 != 2,
            "ward": ["Rare"] * 8 + ["North"] * 150 + ["South"] * 242,
            "income": rng.normal(50, 10, size),
        }
    )
    dataset = user.upload(people)
    request = {"dataset": dataset, "pair": "pair", "treatment": "treated", "outcomes": ["income"]}
    lottery = {"dataset": dataset, "won": "treated", "stayed": "stayed", "outcomes": ["income"], "by": "ward"}
    grouped = user.submit("lottery", lottery)
    tiers = {"tract": "id", "indicators": [{"column": "income", "higher_is_advantaged": True}]}
    tiers["dataset"] = user.upload(people[["pair", "income"]][::2].rename(columns={"pair": "id"}))
    rows = user.submit("ses-tiers", {**tiers, "applicants": {"dataset": dataset, "tract": "pair"}})
    failed = user.submit("matched-pairs", {**request, "treatment": {"column": "id", "is": ["nobody"]}})
    assert MARK in user.ended(failed)["error"]["detail"]
    return dataset, grouped, rows, failed


def secrets(result):
    """A mark that every row bears, and the first digits of each number about the eight."""
    rare = [row for row in result["estimates"] if row["group"] == "ward=Rare"]
    numbers = {repr(abs(row[name])) for row in rare for name in ("estimate", "ci_low", "ci_high") if row[name]}
    found = {number[:9] for number in numbers if len(number) > 10}
    assert found
    return {MARK, *found}


def found(secrets, answer):
    text = _text(answer.content)
    return {secret for secret in secrets if secret in text}


def _text(content):
    if content.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(content)).to_csv() + content.decode(errors="replace")
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return "".join(_text(archive.read(name)) for name in archive.namelist())
    return content.decode(errors="replace")
