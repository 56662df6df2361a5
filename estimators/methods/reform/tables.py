"""The overlap of those who move, and who would get each assignment (Table 10)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.result import Table
from estimators.data.columns import numbers
from estimators.data.covariates import covariate_matrix
from estimators.methods.latent_rd.data import offer_labels
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import StoredModel
from estimators.methods.latent_rd.support import overlap_columns
from estimators.methods.latent_rd.tables import BY_ASSIGNMENT, describe, support_table
from estimators.methods.reform.data import AFFECTED, GROUP_SUMS, Reassignment


def movers_support(model: StoredModel, reforms: Sequence[Reassignment]) -> Table:
    """The chance that those who move had of their new assignment, under today's rules."""
    rows = []
    for reform in reforms:
        chances = model.chances[np.arange(len(model.rows)), reform.after].astype(float)
        rows += [
            {"reform": reform.name, "group": group} | overlap_columns(chances[members])
            for group, members in reform.groups()
            if group.startswith(AFFECTED) and group not in reform.by
        ]
    return support_table(pd.DataFrame(rows), GROUP_SUMS)


def descriptives(
    parent: LatentRdSpec, frame: pd.DataFrame, model: StoredModel, reforms: Sequence[Reassignment]
) -> Table:
    """The means of the measures and covariates by offer, under each reform and today."""
    covariates = covariate_matrix(frame, parent.covariates, parent.categorical, drop_first=False)
    values = np.column_stack([*(numbers(frame, name) for name in parent.measures), covariates.values])[model.rows]
    names, labels = [*parent.measures, *covariates.names], offer_labels(model.schools)
    today = describe(names, values, reforms[0].before, labels)["mean"]
    frames = {each.name: describe(names, values, each.after, labels).assign(actual_mean=today) for each in reforms}
    return Table(
        pd.concat(frames, names=["reform"]).reset_index(level=0).reset_index(drop=True),
        "Who would get each assignment",
        "Means among the people in the model, by their offer under the reform; 'actual_mean' is under today's rules.",
        keys=("reform", "variable", "school", "assignment", "market"),
        counts=("applicants",),
        sums=(BY_ASSIGNMENT,),
    )
