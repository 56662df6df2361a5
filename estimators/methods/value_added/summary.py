"""The findings, and the sentences that state them. None names a best or a worst school."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.core.phrasing import count_of, listing, number
from estimators.core.result import SMALLEST_GROUP
from estimators.data.columns import is_yes_no
from estimators.methods.value_added.bias_test import Verdict
from estimators.methods.value_added.data import StudentData
from estimators.methods.value_added.estimate import SchoolFit
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import amount, state

MOST_OUTCOMES, MOST_SECTORS = 3, 4
CONTROLS_ALONE = (
    "No lottery tests these estimates: they rest on the controls alone, and are biased if families sort between "
    "schools on something that those miss."
)


def findings_of(data: StudentData, fit: SchoolFit) -> list[Finding]:
    """The sectors' effects and the schools' shrunk value-added, measured against the group's own outcomes."""
    whole = data.outcomes[fit.variable]
    values = whole[data.groups[fit.group] & ~np.isnan(whole)]
    average = float(np.average(fit.averages, weights=fit.students * fit.rated))
    yardstick = Yardstick(average, float(values.std(ddof=1)), len(values), is_yes_no(whole))
    return [Finding.of(row, yardstick, fit.level) for row in (*fit.sector_rows, *fit.shrunk_rows)]


def summarize(fits: Sequence[SchoolFit], findings: Sequence[Finding], verdicts: Mapping[str, Verdict]) -> Iterator[str]:
    """Say how much the schools differ, give the sectors or else one school, and say what the estimates rest on."""
    whole = [fit for fit in fits if fit.group == "all"]
    for fit in whole[:MOST_OUTCOMES]:
        own = [each for each in findings if (each.variable, each.group) == (fit.variable, "all")]
        schools = [each for each in own if each.term == "value_added" and (each.n or 0) >= SMALLEST_GROUP]
        yield from _spread(fit, schools)
        if fit is not whole[0]:
            continue
        sectors = sorted((each for each in own if each.term == "sector_effect"), key=lambda each: -(each.n or 0))
        for each in sectors[:MOST_SECTORS]:
            yield state(each, f"Against the average, the effect of the sector '{each.school}' on '{each.variable}'")
        if not sectors:
            largest = max(schools, key=lambda each: each.n or 0)
            yield state(
                largest, f"For example, against the average, the effect of the largest school, '{largest.school}',"
            )
    if small := int((~whole[0].rated).sum()):
        yield f"Left out here: {count_of(small, 'school')} with under {SMALLEST_GROUP} students."
    if len(whole) > MOST_OUTCOMES:
        yield f"The findings also cover {listing(fit.variable for fit in whole[MOST_OUTCOMES:])}."
    yield from (_test(fit, verdicts[fit.variable]) for fit in whole[:MOST_OUTCOMES]) if verdicts else [CONTROLS_ALONE]


def _spread(fit: SchoolFit, schools: Sequence[Finding]) -> Iterator[str]:
    counts = Counter(each.verdict for each in schools)
    yield (
        f"Against the school of the average student, value-added in '{fit.variable}' is clearly higher at "
        f"{counts['higher']:,} of {len(schools):,} schools, clearly lower at {counts['lower']:,}, and too close to "
        f"tell at {counts['unclear']:,}."
    )
    if fit.shrunk.spread is not None:
        unit = " percentage points" if schools[0].yardstick.yes_no else ""
        scope = " within sectors" if fit.sector_rows else ""
        size = amount(schools[0], fit.shrunk.spread)
        yield f"Their value-added has a standard deviation{scope} of about {size}{unit}."


def _test(fit: SchoolFit, verdict: Verdict) -> str:
    assert fit.test is not None
    subject, slope = f"For '{fit.variable}', the test against the lotteries and cutoffs", fit.test.forecast
    if fit.test.is_fitted:
        return (
            f"{subject} was too weak to tell: nearly everyone attends the school offered, so the model is already "
            "fitted to those offers."
        )
    if verdict == "too_weak":
        return f"{subject} was too weak to tell whether value-added is biased."
    if slope.estimate is None:
        return f"{subject} failed."
    found = (
        f"offers left to chance delivered {number(slope.estimate)} times the gain that value-added predicts, with a "
        f"standard error of {number(slope.std_error, 2)}"
    )
    if verdict == "passed":
        return f"{subject} passed: {found}. It speaks only for the schools that such offers move students between."
    parts = fit.test.parts
    uneven = min(parts, key=lambda name: parts[name][2]) == "overidentification"
    return f"{subject} failed: {found}{', and some schools were far from their prediction' if uneven else ''}."
