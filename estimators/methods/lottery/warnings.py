"""The words of each caution that a group's analysis can raise. One warning covers all the groups."""

from collections.abc import Sequence

from estimators.core.result import Notice
from estimators.methods.lottery.ledger import Ledger
from estimators.output.warnings import caution, note, serious

MOST_NAMED = 8
# The serious warnings, each with the clause by which the summary names it. Those in neither list are cautions.
DOUBTS = {
    "winners_leave_more": "winners left more often than losers, which the method assumes cannot happen",
    "imbalance": "winners and losers already differed before the lottery",
    "outcome_missing_unevenly": "winners and losers who stayed lack an outcome at different rates",
}
NOTES = {"negative_share", "empty_type", "no_type_mean", "restriction_dropped", "one_sided_in_group"}

# Each code's message, and the term or table that it qualifies. The order is that of the warnings.
MESSAGES: dict[str, tuple[str, str | None]] = {
    "differential_attrition": (
        "Winners and losers leave at different rates, so those who stay are not comparable and the IV estimate is "
        "not the effect of attending on anyone ({where}). Read the bounds instead.",
        "effect_iv",
    ),
    "winners_leave_more": (
        "Winners leave significantly more often than losers. The model rules that out, so no effect can be bounded "
        "({where}). Check that 'won' and 'stayed' are not reversed, and that 'lottery' names every separate draw.",
        None,
    ),
    "imbalance": (
        "Winners and losers differ before the lottery by more than chance explains ({where}), which casts doubt on "
        "every estimate. Check that 'lottery' names every separate draw, priority groups too, and that the "
        "covariates were recorded before it.",
        None,
    ),
    "outcome_missing_unevenly": (
        "Among those who stayed, winners and losers lack an outcome at different rates ({where}). The bounds do not "
        "allow for that. To make them, let 'stayed' mean having the outcome, and leave 'attended' empty where "
        "it is no.",
        None,
    ),
    "negative_share": (
        "A type's share is estimated below zero ({where}). It is reported as it is, and the type gets no means. If "
        "its interval covers zero the type may just be absent; if not, the data contradict the model, so check how "
        "the columns are coded.",
        None,
    ),
    "empty_type": ("A type has a share of zero ({where}), so it has no means. The other types are not affected.", None),
    "weak_share": (
        "A type's share is too near zero for its means to be well estimated ({where}). Their usual intervals, their "
        "contrasts and any bounds that rest on them can mislead. Read each mean's 'robust_set' instead.",
        None,
    ),
    "no_type_mean": (
        "Among the rows that have the variable, a type's share is not above zero, so it has no mean ({where}). "
        "More rows with the variable are needed.",
        None,
    ),
    "no_one_to_bound": (
        "No applicants are estimated to stay either way and attend only on winning, so there is no effect to bound "
        "({where}). Check the 'attended' column.",
        "effect_bounds",
    ),
    "no_variation": (
        "An outcome does not vary among those compared, so its uncertainty cannot be measured and the effect has no "
        "interval ({where}). That does not make it certain. Check the column, or add applicants.",
        "effect_bounds",
    ),
    "weak_first_stage": (
        "Winning changes attendance too little for the usual interval to be trusted: F is under 10 ({where}). "
        "Read the Anderson-Rubin set, 'robust_set', instead.",
        None,
    ),
    "no_first_stage": (
        "Winners attend no more often than losers, so the effect of a seat is undefined ({where}). "
        "Check the 'attended' column.",
        None,
    ),
    "outcome_not_estimable": (
        "An outcome is missing for all the stayers on one side of a comparison, so estimates that need them are null "
        "({where}). Check that it was recorded for winners, losers and those who declined.",
        None,
    ),
    "outcome_in_some_lotteries": (
        "In some lotteries no stayer has the outcome. Its estimates, and the shares behind its bounds, come from the "
        "other lotteries and describe only their applicants: {where}.",
        None,
    ),
    "covariate_not_estimable": (
        "Too few winners and losers of the same lottery have a covariate, so it has no means and no balance "
        "test ({where}). Fill it in or leave it out.",
        None,
    ),
    "covariate_missing_unevenly": (
        "Winners and losers lack a covariate at different rates ({where}), so the rows that have it are not a fair "
        "lottery and its means by type may be biased. Take it from the application, not from later records.",
        None,
    ),
    "stacked_not_estimable": (
        "Too few rows have every covariate for the stacked estimator ({where}). The means are null, and the shares "
        "come from all rows. Leave out the sparsest covariates, or set 'stacked' to false.",
        None,
    ),
    "restriction_dropped": (
        "A covariate adds nothing to the J test or to the second step of GMM ({where}). It is constant within "
        "lotteries or within an arm, or is collinear with earlier ones, or there are too few independent applicants "
        "or clusters. Its means are still valid, and nothing needs doing.",
        "overidentification",
    ),
    "group_not_estimable": (
        "A group lacks a lottery with enough winners and losers to compare, so its estimates are null ({where}). "
        "Merge it with another group.",
        None,
    ),
    "one_sided_in_group": (
        "Some of a group's applicants are in lotteries where all of that group won, or all lost. They are set aside "
        "for that group, whose estimates describe the rest ({where}).",
        None,
    ),
    "few_clusters": (
        "There are fewer than 30 independent clusters ({where}), so the intervals are likely to be too narrow. "
        "Cluster on a finer column if the design allows it.",
        None,
    ),
    "small_sample": (
        "There are fewer than 30 independent applicants, counting as one each lottery with a lone winner or loser "
        "({where}). The intervals are likely to be too narrow, so treat them as rough.",
        None,
    ),
    "heavy_weights": (
        "One applicant carries over 5% of the weight of all winners or of all losers ({where}), because few had the "
        "same result in their lottery. The intervals are rough. Consider leaving out lotteries that almost all won "
        "or almost all lost.",
        None,
    ),
}


def notices(ledgers: Sequence[Ledger]) -> list[Notice]:
    found = []
    for code, (message, about) in MESSAGES.items():
        places = [
            _place(subject, ledger.group, grouped=len(ledgers) > 1)
            for ledger in ledgers
            for subject in ledger.cautions.get(code, ())
        ]
        if len(places) > MOST_NAMED:
            places[MOST_NAMED:] = [f"and {len(places) - MOST_NAMED:,} more"]
        if not places:
            continue
        text = message.format(where="; ".join(places))
        in_whole = bool(ledgers[0].cautions.get(code))
        # Only the test of balance allows for the number of groups. Among many, another would often fail by chance.
        if code in DOUBTS and (in_whole or code == "imbalance"):
            scope = "" if in_whole else "in at least one group, "
            found.append(serious(code, text, about, doubt=scope + DOUBTS[code]))
        else:
            found.append((note if code in NOTES else caution)(code, text, about))
    return found


def _place(subject: str, group: str, *, grouped: bool) -> str:
    where = "in the whole sample" if group == "all" else f"in the group {group}"
    return f"{subject} {where}".strip() if grouped or not subject else subject
