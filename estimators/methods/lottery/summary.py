"""The findings, and their sentences. The bounds come first, because no test can show that attrition is equal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from estimators.core.phrasing import count_of, percent
from estimators.core.result import SMALLEST_GROUP
from estimators.methods.lottery import warnings
from estimators.methods.lottery.group_results import GroupResults
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import amount, state, tally

MOST_OUTCOMES = 3
POOLED = (
    "No lottery column was given, so all of this assumes that every applicant had the same chance of winning, and is "
    "biased if the file pools draws with different odds."
)


def findings_of(results: GroupResults, outcomes: Sequence[str]) -> list[Finding]:
    """One group's findings, the outcomes first. A group that could not be analysed has none."""
    if warnings.GROUP_NOT_ESTIMABLE in results.flagged:
        return []
    effects = [
        _finding(results, "effect_iv", name) if results.nobody_left else _bounds(results, name) for name in outcomes
    ]
    found = [*effects, _finding(results, "retention_itt"), _finding(results, "students_retained")]
    return [_with_its_own_test(finding) for finding in found]


def _finding(results: GroupResults, term: str, variable: str | None = None) -> Finding:
    return Finding.of(
        results.find(term, variable), results.yardsticks.get((term, variable), Yardstick()), results.level
    )


def _bounds(results: GroupResults, outcome: str) -> Finding:
    """Bounds that meet are an estimate too."""
    low, high = (results.find(term, outcome).estimate for term in ("effect_lower", "effect_upper"))
    found = _finding(results, "effect_bounds", outcome)
    return replace(found, bound_low=low, bound_high=high, estimate=low if low == high else None)


def _with_its_own_test(finding: Finding) -> Finding:
    """An interval that was stretched across zero to hold its estimate no longer inverts the row's test."""
    rejects = finding.p_value is not None and finding.p_value < 1 - finding.level
    return replace(finding, p_value=None) if rejects and finding.verdict == "unclear" else finding


@dataclass(frozen=True)
class ComparedSample:
    """Whom the results describe: `people` of the `usable` ones, in so many lotteries or risk sets. `strata` is None
    when the request did not say who was in which. With `student`, `lucky` counts the winners who could have lost,
    of whom `winners` are among the `people`."""

    people: int
    usable: int
    strata: int | None
    winners: int
    lucky: int | None

    @property
    def by_student(self) -> bool:
        return self.lucky is not None

    @property
    def noun(self) -> str:
        return "student" if self.by_student else "applicant"


def summarize(whole: GroupResults, findings: Sequence[Finding], compared: ComparedSample) -> Iterator[str]:
    """Word the effects on the outcomes, those on staying, and whom they describe."""
    overall = [finding for finding in findings if finding.group == "all"]
    *effects, retention, retained = overall
    stated = sorted(effects, key=lambda finding: not _is_known(finding))[:MOST_OUTCOMES]
    for finding in stated:
        yield state(finding, f"The effect of attending on '{finding.variable}'")
    if known := [finding for finding in stated if _is_known(finding)]:
        yield _for_whom(whole, known, compared)
    if stated:
        yield from _attrition(whole, stated[0])

    if not (whole.nobody_left and known):
        yield state(retention, f"The effect of winning{' any lottery' if compared.by_student else ''} on staying")
    if not whole.nobody_left:
        yield state(retained, "Its effect on the number of students who stayed")
    if not effects:
        yield _other_types(whole)
    yield _sample(compared, counts_retained=not whole.nobody_left)

    others = [finding for finding in findings if _is_known(finding)]
    others = [finding for finding in others if finding not in (*stated, retention, retained)]
    shown = [finding for finding in others if (finding.smallest_group or 0) >= SMALLEST_GROUP]
    yield tally(shown)
    if small := len(others) - len(shown):
        yield f"Left out here: {count_of(small, 'estimate')} with under {SMALLEST_GROUP} applicants on a side."


def _is_known(finding: Finding) -> bool:
    return finding.estimate is not None or finding.bound_low is not None


def _for_whom(results: GroupResults, findings: Sequence[Finding], compared: ComparedSample) -> str:
    shares = [row for row in results.estimates if row.term.startswith("share_")]
    # The shares add to one, so this share could give a small type away.
    hidden = any(0 < (row.smallest_group or 0) < SMALLEST_GROUP for row in shares)
    share = results.find("share_stay_attend").estimate or 0
    size = f", an estimated {percent(share, 0)} of those compared"
    if hidden or not 0 < share <= 1 or warnings.OUTCOME_IN_SOME_LOTTERIES in results.flagged:
        size = ""
    subject = "This holds" if len(findings) == 1 else "These hold"
    if results.nobody_left:
        return f"{subject} for {compared.noun}s who attend if they win and not if they lose{size}."
    return (
        f"{subject} only for {compared.noun}s who would stay in the district whether they won or lost, and who "
        f"attend if they win and not if they lose{size}."
    )


def _attrition(results: GroupResults, lead: Finding) -> Iterator[str]:
    """Why the finding is the one that it is, and what to make of the usual estimate."""
    if results.nobody_left:
        if lead.estimate is not None:
            yield "This is the usual IV estimate, valid because nobody in the file left, unless the file omits leavers."
        return
    if lead.estimate is not None:
        yield (
            f"The bounds for '{lead.variable}' meet at one number in this sample, and the interval allows for families "
            "who stay only if they win."
        )
    if (iv := results.find("effect_iv", lead.variable).estimate) is None:
        return
    usual = (
        f"The usual IV estimate for '{lead.variable}', {amount(lead, iv)}{' points' if lead.yardstick.yes_no else ''}"
    )
    if lead.variable in results.flagged.get(warnings.DIFFERENTIAL_ATTRITION, ()):
        yield (
            f"{usual}, is not an effect, because winners and losers left at different rates and so it compares "
            "different kinds of families."
        )
    else:
        yield (
            f"{usual}, is an effect only if winning changes nobody's decision to stay; the data cannot show that, and "
            "even a few such families can bias it."
        )


def _other_types(results: GroupResults) -> str:
    attend, decline, leave = (
        percent(results.find(f"share_{name}").estimate or 0) for name in ("stay_attend", "stay_decline", "leave")
    )
    return (
        f"An estimated {attend} would stay either way and attend on winning, {decline} would stay but decline a seat, "
        f"and {leave} would leave either way."
    )


def _sample(compared: ComparedSample, *, counts_retained: bool) -> str:
    people = count_of(compared.people, compared.noun)
    if compared.strata is None:
        return f"The results cover {people}. {POOLED}"
    some = (
        people if compared.people == compared.usable else f"{compared.people:,} of {compared.usable:,} {compared.noun}s"
    )
    if compared.by_student:
        where = f"The results cover {some}, each compared with those who entered the same lotteries"
    else:
        where = f"The results cover {some} in {count_of(compared.strata, 'lottery', 'lotteries')}"
    if compared.people == compared.usable:
        return f"{where}."
    rest = f"{where}; the rest had nobody with the other result to be compared with."
    if compared.lucky is None or compared.lucky == compared.winners or not counts_retained:
        return rest
    return (
        f"{rest} Only the number who stayed covers all {compared.lucky:,} winners who could have lost, and takes "
        f"the {compared.lucky - compared.winners:,} of them who were not compared to be like the other winners."
    )
