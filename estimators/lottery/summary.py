"""The finding in plain sentences. The bounds come first, because no test can show that attrition is equal."""

from collections.abc import Sequence

from estimators.core.phrasing import count_of, interval, level_name, number, percent
from estimators.core.result import Estimate
from estimators.lottery.ledger import Ledger

MOST_SENTENCES = 5
POOLED = (
    "No lottery column was given, so all of this assumes that every applicant had the same chance of winning, and is "
    "biased if the file pools draws with different odds."
)


def summarize(ledger: Ledger, outcomes: Sequence[str], lotteries: int | None) -> str:
    """`lotteries` is None when the request did not say who was in which."""
    retention = _retention(ledger, lotteries)
    caveats = [*([POOLED] if lotteries is None else []), *_doubts(ledger)]
    if not outcomes:
        return " ".join([retention, _other_types(ledger), *caveats])
    bounded = [name for name in outcomes if ledger.find("effect_lower", name).estimate is not None]
    estimated = [name for name in outcomes if ledger.find("effect_iv", name).estimate is not None]
    outcome = (bounded or estimated or outcomes)[0]
    others = [f"The estimates also cover {count_of(len(outcomes) - 1, 'other outcome')}."] if outcomes[1:] else []
    return " ".join([_bounds(ledger, outcome), *_iv(ledger, outcome), retention, *caveats, *others][:MOST_SENTENCES])


def _retention(ledger: Ledger, lotteries: int | None) -> str:
    effect, kept = ledger.find("retention_itt"), ledger.find("students_retained")
    change = effect.estimate or 0
    where = "" if lotteries is None else f" in {count_of(lotteries, 'lottery', 'lotteries')}"
    who = f"Among {effect.n:,} applicants{where}"
    if change == 0:
        return f"{who}, winners and losers stayed at the same rate."
    ends = [None if end is None else 100 * end for end in (effect.ci_low, effect.ci_high)]
    sure = "" if effect.ci_low is None else f" ({interval(ends[0], ends[1], ledger.level)})"
    size = f"{number(100 * abs(change))} percentage points {'more' if change > 0 else 'less'} likely to stay{sure}"
    found = f"{who}, winners were {size}"
    if not ledger.excludes_zero("retention_itt"):
        return f"{found}, which could be chance."
    if change < 0:
        return f"{found}, which the model rules out."
    if (students := round(kept.estimate or 0)) < 1:
        return f"{found}."
    return f"{found}, so winning kept about {count_of(students, 'student')} who would otherwise have left."


def _other_types(ledger: Ledger) -> str:
    attend, decline, leave = (
        percent(ledger.find(f"share_{name}").estimate or 0) for name in ("stay_attend", "stay_decline", "leave")
    )
    return (
        f"An estimated {attend} would stay either way and attend on winning, {decline} would stay but decline a seat, "
        f"and {leave} would leave either way."
    )


def _bounds(ledger: Ledger, outcome: str) -> str:
    lower, upper = (ledger.find(term, outcome).estimate for term in ("effect_lower", "effect_upper"))
    if lower is None:
        return f"No bounds can be given for the effect of attending on {outcome}; the warnings say why."
    region = ledger.find("effect_bounds", outcome)
    where = f"meet at {number(lower)}" if lower == upper else f"are {number(lower)} and {number(upper)}"
    sign = ", so its sign is not known" if (region.ci_low or 0) < 0 < (region.ci_high or 0) else ""
    sure = "with no interval" if region.ci_low is None else interval(region.ci_low, region.ci_high, ledger.level)
    return (
        f"For applicants who would have stayed either way, the bounds on the effect of attending on {outcome} {where} "
        f"({sure}){sign}."
    )


def _iv(ledger: Ledger, outcome: str) -> list[str]:
    row = ledger.find("effect_iv", outcome)
    if row.estimate is None:
        return []
    usual = f"The usual IV estimate, {number(row.estimate)}"
    if outcome in ledger.cautions.get("differential_attrition", ()):
        return [
            f"{usual}, is not an effect, because winners and losers left at different rates and so it compares "
            "different kinds of families."
        ]
    usual += _uncertainty(row, ledger, outcome)
    if not any(cell["n"] for cell in ledger.tables["cells"] if not cell["stayed"]):
        return [f"{usual}, also measures that effect, because nobody in the file left."]
    return [
        f"{usual}, is an effect only if winning changes nobody's decision to stay; the data cannot show that, and "
        "even a few such families can bias it."
    ]


def _uncertainty(row: Estimate, ledger: Ledger, outcome: str) -> str:
    if f"effect_iv for {outcome}" in ledger.cautions.get("weak_first_stage", ()):
        return f" (with a first stage too weak for the usual {level_name(ledger.level)} interval)"
    return "" if row.ci_low is None else f" ({interval(row.ci_low, row.ci_high, ledger.level)})"


def _doubts(ledger: Ledger) -> list[str]:
    if "imbalance" in ledger.cautions:
        return ["Winners and losers already differed before the lottery, which casts doubt on all of this."]
    if ledger.cautions.keys() & {"few_clusters", "small_sample", "heavy_weights"}:
        return ["The intervals rest on few independent observations, and may be too narrow."]
    if "stay_attend" in ledger.cautions.get("weak_share", ()):
        return ["Few applicants would stay either way and attend only on winning, so estimates for them are rough."]
    return []
