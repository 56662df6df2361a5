"""What `latent-rd` finds in Project STAR's real scores, with a cutoff and an effect added: `python -m validation.star`.

One first-grade score is the outcome, and the other three scores measure one ability. The top quarter by the two
kindergarten scores are called treated, and each of them gains the same number of points, so that is the true effect.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.special import ndtri

import estimators
from tests.public_data import FOLDER

EFFECT = 10
_SCORES = ["readk", "mathk", "read1", "math1"]
_COVARIATES = ["stark", "gender", "lunchk"]
_PAPERS_MODEL = {"outcome_model": "linear", "limits": {}}
_HEADER = (
    "| outcome | request | below the cutoff | above the cutoff | at the cutoff (`local_rd`) | serious warnings |\n"
    "|---|---|---|---|---|---|"
)


def with_programme(pupils: pd.DataFrame, outcome: str) -> tuple[pd.DataFrame, float]:
    """Add the admissions `score` and the outcome `y`, and return the cutoff too."""
    kindergarten = pupils[["readk", "mathk"]]
    score = ((kindergarten - kindergarten.mean()) / kindergarten.std()).sum(axis=1)
    cutoff = float(score.quantile(0.75))
    return pupils.assign(score=score, y=pupils[outcome] + EFFECT * (score >= cutoff)), cutoff


def as_normal_scores(pupils: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """Follow the advice of the warning `skewed_ability`."""
    return pupils.assign(**{name: ndtri((pupils[name].rank() - 0.5) / len(pupils)) for name in measures})


def cells(table: pd.DataFrame, cutoff: float, measures: list[str], options: dict[str, Any]) -> list[str]:
    result = estimators.run(
        "latent-rd",
        cutoff={"dataset": table, "running": "score", "value": cutoff},
        factors={"ability": measures},
        covariates=_COVARIATES,
        outcomes=["y"],
        **options,
    )
    effects = [
        result.find("effect", group, model=model)
        for model, group in (("next_best", "below"), ("next_best", "above"), ("local_rd", "all"))
    ]
    serious = sorted({f"`{notice.code}`" for notice in result.warnings if notice.severity == "serious"})
    return [*(f"{row.estimate:.1f} ({row.ci_low:.1f} to {row.ci_high:.1f})" for row in effects), ", ".join(serious)]


def rows(pupils: pd.DataFrame) -> Iterator[str]:
    for outcome in ("math1", "read1"):
        measures = [name for name in _SCORES if name != outcome]
        recorded, cutoff = with_programme(pupils, outcome)
        for request, table, options in (
            ("default", recorded, {}),
            ("`linear`, no limits", recorded, _PAPERS_MODEL),
            ("default, on normal scores", as_normal_scores(recorded, measures), {}),
        ):
            yield f"| {' | '.join([f'`{outcome}`', request, *cells(table, cutoff, measures, options)])} |"


def main() -> None:
    path = FOLDER / "star-kindergarten.csv"
    if not path.exists():
        print(f"Skipped: Project STAR's scores are public data that this checkout lacks. They belong at {path}.")
        return
    everyone = pd.read_csv(path)
    pupils = everyone.dropna(subset=_SCORES + _COVARIATES)
    print(f"{len(pupils):,} of {len(everyone):,} pupils have every score and covariate. The true effect is {EFFECT}.\n")
    print(_HEADER, *rows(pupils), sep="\n")


if __name__ == "__main__":
    main()
