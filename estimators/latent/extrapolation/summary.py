"""The finding in a few sentences, with how far it can be trusted."""

from collections.abc import Sequence

import pandas as pd

from estimators.core.phrasing import interval, number, percent
from estimators.core.result import SMALLEST_GROUP, Estimate, Notice
from estimators.latent.extrapolation.comparisons import NEXT_BEST, NO_OFFER
from estimators.latent.extrapolation.local_rd import LOCAL_RD
from estimators.latent.measurement.cautions import NOT_CONVERGED

# The warnings that bear on every extrapolation, a reform's included, and how a summary puts each.
DOUBTS = {
    "running_not_determined": (
        "the measures and covariates do not determine the running variable (add it, or its parts, as measures or "
        "covariates)"
    ),
    "placebo_rejects": "the model finds an effect at a placebo cutoff",
    "disagrees_with_local_rd": "the model disagrees with the local estimate at the cutoff",
    "running_predicts_outcome": "the running variable predicts outcomes beyond ability",
    "error_variance_near_zero": "a measure's error variance is near zero",
    "measures_do_not_fit": "the measures' correlations point to a missing ability or a shared error",
    "skewed_ability": "abilities are skewed, and the model takes them to be normal",
    "prediction_out_of_range": "the model predicts values that an outcome never takes",
    "covariate_follows_assignment": "a covariate only repeats the assignment",
    "outlying_measure": "a measure has extreme values",
    "weak_measure": "a measure hardly reflects its ability",
    "integration_inexact": "the integral over ability is inexact",
}
# The warnings that a reform repeats.
PASSED_ON = {*DOUBTS, "covariate_rare_in_assignment", "outlying_outcome", "bootstrap_failures"}


def doubts_sentence(warnings: Sequence[Notice], subject: str) -> list[str]:
    codes = {notice.code for notice in warnings}
    reasons = [reason for code, reason in DOUBTS.items() if code in codes]
    return [f"Do not rely on {subject} as they stand: {'; '.join(reasons)}."] if reasons else []


def with_interval(row: Estimate, level: float) -> str:
    if row.ci_low is None:
        return f"{number(row.estimate)} (no interval)"
    return f"{number(row.estimate)} ({interval(row.ci_low, row.ci_high, level)})"


def unconverged_summary(people: int) -> str:
    return (
        f"{NOT_CONVERGED} on these {people:,} people, so no effect away from the cutoff is offered. The local "
        "estimates at the cutoff do not depend on it, and stand. The warnings say what to try."
    )


def summarize(estimates: Sequence[Estimate], support: pd.DataFrame, warnings: Sequence[Notice], level: float) -> str:
    """It speaks of the first outcome with an estimate, at the school with the most applicants in its comparison."""
    effects = [
        row for row in estimates if row.term == "effect" and row.estimate is not None and (row.n or 0) >= SMALLEST_GROUP
    ]
    modelled = [row for row in effects if row.model == NEXT_BEST] or [row for row in effects if row.model == NO_OFFER]
    sentences = doubts_sentence(warnings, "the extrapolations")
    if not modelled:
        return " ".join(
            [*sentences, "No effect of attending could be estimated away from the cutoff. The warnings say why."]
        )
    lead = max((row for row in modelled if row.variable == modelled[0].variable), key=lambda row: row.n or 0)
    alike = {
        (row.model, row.group): row for row in effects if (row.variable, row.school) == (lead.variable, lead.school)
    }
    groups = {
        "below": "below the cutoff",
        "above": "above the cutoff",
        "not_offered": "with no offer",
        "offered": "with an offer",
    }
    parts = [
        f"{with_interval(alike[lead.model, group], level)} for those {words}"
        for group, words in groups.items()
        if (lead.model, group) in alike
    ] or [with_interval(lead, level)]
    other = "their next-best offer" if lead.model == NEXT_BEST else "no such school"
    treatment = "the treatment" if lead.school is None else f"attending '{lead.school}', rather than {other},"
    sentences.append(f"The model puts the effect of {treatment} on '{lead.variable}' at {' and '.join(parts)}.")
    if local := alike.get((LOCAL_RD, "all")):
        sentences.append(
            f"At the cutoff itself, the local estimate, which needs no such model, is {with_interval(local, level)}."
        )
    own = support[(support["model"] == lead.model) & (support["school"].fillna("") == (lead.school or ""))]
    sentences.append(
        "The extrapolation assumes that scores matter for outcomes only through ability, along straight lines; "
        f"{percent(own['share_unsupported'].iloc[0], 0)} of these people had almost no chance of the other assignment, "
        "and for them it rests on that alone."
    )
    if any(notice.code == "weak_first_stage" for notice in warnings):
        sentences.append("In some groups the offer hardly changes attendance, so read the robust sets there.")
    return " ".join(sentences)
