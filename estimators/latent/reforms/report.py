"""A reform's estimates, tables, warnings, figures and summary."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.admissions.reforms import Counterfactual
from estimators.core import charts
from estimators.core.columns import numbers
from estimators.core.covariates import covariate_matrix
from estimators.core.phrasing import count_of, level_name, listing, percent
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure, Notice, Table
from estimators.latent.descriptives import describe, offer_labels
from estimators.latent.extrapolation.comparisons import MOST_LEFT_OUT
from estimators.latent.extrapolation.reading import not_a_covariate
from estimators.latent.extrapolation.spec import LatentRdSpec
from estimators.latent.extrapolation.summary import doubts_sentence, with_interval
from estimators.latent.extrapolation.support import SLIM_CHANCE, overlap_columns, support_table
from estimators.latent.reforms.reassignment import AFFECTED, Effects, Reassignment
from estimators.latent.resampling import bootstrap_row, spread
from estimators.latent.stored_fit import StoredModel

TERM = "reassignment_effect"
_MOST_DRAWN = 24


def estimate_rows(effects: Sequence[Effects], level: float) -> list[Estimate]:
    return [
        bootstrap_row(
            TERM, estimate, error, level, {"variable": each.outcome, "model": each.reform, "group": group, "n": int(n)}
        )
        for each in effects
        for group, estimate, error, n in zip(
            each.groups, each.draws[0], spread(each.draws[1:]), each.people, strict=True
        )
    ]


def movers_support(model: StoredModel, reforms: Sequence[Reassignment]) -> Table:
    rows = []
    for reform in reforms:
        chances = model.chances[np.arange(len(model.rows)), reform.after].astype(float)
        rows += [
            {"reform": reform.name, "group": group} | overlap_columns(chances[members])
            for group, members in reform.groups()
            if group.startswith(AFFECTED) and group not in reform.by
        ]
    return support_table(pd.DataFrame(rows))


def descriptives(
    parent: LatentRdSpec, frame: pd.DataFrame, model: StoredModel, reforms: Sequence[Reassignment]
) -> Table:
    covariates = covariate_matrix(frame, parent.covariates, parent.categorical, drop_first=False)
    values = np.column_stack([*(numbers(frame, name) for name in parent.measures), covariates.values])[model.rows]
    names, labels = [*parent.measures, *covariates.names], offer_labels(model.schools)
    today = describe(names, values, reforms[0].before, labels)["mean"]
    frames = {each.name: describe(names, values, each.after, labels).assign(actual_mean=today) for each in reforms}
    return Table(
        pd.concat(frames, names=["reform"]).reset_index(level=0).reset_index(drop=True),
        "Who would get each assignment",
        "Means among the people in the model, by their offer under the reform; 'actual_mean' is under today's rules.",
        counts=("applicants",),
    )


def cautions(
    parent: LatentRdSpec, counterfactuals: Sequence[Counterfactual], effects: Sequence[Effects], support: pd.DataFrame
) -> Iterator[Notice]:
    movers = support[support["group"] == AFFECTED]
    for name, share in movers.loc[movers["share_unsupported"] > 0.25, ["reform", "share_unsupported"]].to_numpy():
        message = (
            f"Under today's rules, {percent(share, 0)} of those whom '{name}' moves had under a {SLIM_CHANCE:.0%} "
            "chance of their new assignment. Their gains rest on outcomes being linear in ability, and the intervals "
            "do not allow for that being wrong. See the table 'support'."
        )
        yield Notice("weak_overlap", message, about="reassignment_effect")
    reforms = [each.reform for each in counterfactuals]
    columns = [column for each in reforms for column in (each.by, *(block.column for block in each.seat_blocks or ()))]
    in_model = {None, *parent.modelled_columns}
    yield from (not_a_covariate(str(column)) for column in dict.fromkeys(columns) if column not in in_model)
    for each in effects:
        if each.left_out[0]:
            message = (
                f"'{each.reform}' moves {count_of(int(each.left_out[0]), 'applicant')} to or from an assignment whose "
                f"equation for '{each.outcome}' could not be fitted. A group is null where they are over "
                f"{MOST_LEFT_OUT:.0%} of its movers, and otherwise leaves them out. Fit on more years, or fewer "
                "covariates."
            )
            yield Notice("too_few_outcomes", message)
        if empty := [group for group, size in zip(each.groups, each.people + each.left_out, strict=True) if not size]:
            message = (
                f"Under '{each.reform}', nobody with '{each.outcome}' is in {listing(empty)}, so those estimates are "
                "null."
            )
            yield Notice("empty_group", message)


def effect_figures(estimates: Sequence[Estimate], level: float) -> dict[str, Figure]:
    drawn: dict[tuple[str, str], list[dict[str, object]]] = {}
    for row in estimates:
        if row.estimate is not None and (row.n or 0) >= SMALLEST_GROUP:
            moved = row.group == AFFECTED or row.group.startswith(f"{AFFECTED},")
            group = "all" if row.group == AFFECTED else row.group.removeprefix(f"{AFFECTED},")
            point = {"estimate": row.estimate, "low": row.ci_low, "high": row.ci_high}
            series = "Those who move" if moved else "All applicants"
            drawn.setdefault((str(row.model), str(row.variable)), []).append(
                {"label": group, "series": series, **point}
            )
    caption = f"The predicted change in the mean, against today's rules, with {level_name(level)} intervals."
    return {
        charts.figure_name("reassignment", reform, outcome): charts.figure(
            f"What '{reform}' would do to '{outcome}'",
            caption + (" The table holds the remaining groups." if len(rows) > _MOST_DRAWN else ""),
            charts.interval_chart(pd.DataFrame(rows[:_MOST_DRAWN]), f"Change in {outcome}"),
        )
        for (reform, outcome), rows in drawn.items()
    }


def summarize(
    counterfactuals: Sequence[Counterfactual], estimates: Sequence[Estimate], warnings: Sequence[Notice], level: float
) -> str:
    """It speaks of the first outcome, under the first two reforms."""
    sentences = doubts_sentence(warnings, "the predicted effects")
    outcome = estimates[0].variable
    for each in counterfactuals[:2]:
        rows = {row.group: row for row in estimates if (row.model, row.variable) == (each.reform.name, outcome)}
        moved = int(each.affected.sum())
        sentence = (
            f"The reform '{each.reform.name}' would change the offer of {count_of(moved, 'applicant')} "
            f"({percent(each.affected.mean())})"
        )
        if rows[AFFECTED].estimate is not None and (rows[AFFECTED].n or 0) >= SMALLEST_GROUP:
            sentence += (
                f", and '{outcome}' by {with_interval(rows[AFFECTED], level)} among those who move, which is "
                f"{with_interval(rows['all'], level)} over all applicants"
            )
        sentences.append(f"{sentence}.")
    if any(notice.code == "weak_overlap" for notice in warnings):
        sentences.append(
            "Many who move had almost no chance of their new offer before, so the model alone speaks for them."
        )
    sentences.append("This assumes the fitted model, and that neither applications nor the schools' effects respond.")
    return " ".join(sentences)
