"""A reform's estimates, tables, warnings and figures."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, level_name, listing, percent
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure, Notice, Table
from estimators.data.columns import numbers
from estimators.data.covariates import covariate_matrix
from estimators.engines.admissions.reforms import Counterfactual
from estimators.methods.latent_rd.checks import straight_yes_no
from estimators.methods.latent_rd.comparisons import MOST_LEFT_OUT
from estimators.methods.latent_rd.descriptives import describe, offer_labels
from estimators.methods.latent_rd.reading import not_a_covariate
from estimators.methods.latent_rd.resampling import bootstrap_row, spread
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import StoredModel
from estimators.methods.latent_rd.support import SLIM_CHANCE, overlap_columns, support_table
from estimators.methods.reform.reassignment import AFFECTED, Effects, Reassignment
from estimators.output import charts
from estimators.output.warnings import caution, note

TERM = "reassignment_effect"
_MOST_DRAWN = 24
# A reform that moves only those near a cutoff stays under this share of movers with a slim chance of the new offer.
_MANY_UNSUPPORTED = 0.25


def estimate_rows(effects: Sequence[Effects], level: float) -> list[Estimate]:
    """A group's mean changes only through those in it who move, so they are its `smallest_group`."""
    rows = []
    for each in effects:
        errors = spread(each.draws[1:])
        for k, (n, movers) in enumerate(zip(each.people.tolist(), each.movers.tolist(), strict=True)):
            labels = {"variable": each.outcome, "model": each.reform, "group": each.groups[k], "n": n}
            labels["smallest_group"] = movers if 0 < movers < n else None
            rows.append(bootstrap_row(TERM, each.draws[0, k], errors[k], level, labels))
    return rows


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
    for name, share in movers.loc[
        movers["share_unsupported"] > _MANY_UNSUPPORTED, ["reform", "share_unsupported"]
    ].to_numpy():
        message = (
            f"Under today's rules, {percent(share, 0)} of the people in the model whom '{name}' moves had under a "
            f"{SLIM_CHANCE:.0%} chance of their new assignment. Their gains rest on the shape of the model alone, and "
            "the intervals do not allow for that being wrong. See the table 'support'."
        )
        yield caution("weak_overlap", message, about="reassignment_effect")
    reforms = [each.reform for each in counterfactuals]
    columns = [column for each in reforms for column in (each.by, *(block.column for block in each.seat_blocks or ()))]
    in_model = {None, *parent.modelled_columns}
    yield from (not_a_covariate(str(column)) for column in dict.fromkeys(columns) if column not in in_model)
    for each in effects:
        if each.left_out[0]:
            message = (
                f"'{each.reform}' moves {count_of(int(each.left_out[0]), 'applicant')} with '{each.outcome}' to or "
                "from an assignment whose equation cannot predict for them. A group is null where they are over "
                f"{MOST_LEFT_OUT:.0%} of its movers, and otherwise leaves them out. Fit on more years, or fewer "
                "covariates."
            )
            yield caution("too_few_outcomes", message)
        if empty := [group for group, size in zip(each.groups, each.people + each.left_out, strict=True) if not size]:
            message = (
                f"Under '{each.reform}', nobody with '{each.outcome}' is in {listing(empty)}, so those estimates are "
                "null."
            )
            yield note("empty_group", message)


def straight_rates(model: StoredModel, outcomes: dict[str, Floats], assignment: Ints) -> Iterator[Notice]:
    """A fit in format 1 has no warning of its own about a yes/no outcome that it gave straight lines."""
    if model.probits is None and all(notice.code != "linear_yes_no" for notice in model.doubts):
        for name, values in outcomes.items():
            yield from straight_yes_no(
                name, np.where(model.has_outcome[model.outcomes.index(name)], values, np.nan), assignment
            )


def effect_figures(estimates: Sequence[Estimate], level: float) -> dict[str, Figure]:
    drawn: dict[tuple[str, str], list[dict[str, object]]] = {}
    for row in estimates:
        if row.estimate is not None and (row.smallest_group or row.n or 0) >= SMALLEST_GROUP:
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
