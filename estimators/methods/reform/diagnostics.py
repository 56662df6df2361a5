"""Where a reform asks more of the fit than it can give."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, listing, percent
from estimators.core.result import Notice
from estimators.engines.admissions.reforms import Counterfactual
from estimators.methods.latent_rd.diagnostics import straight_yes_no
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.stored_fit import StoredModel
from estimators.methods.latent_rd.warnings import GROUP_NOT_IN_MODEL
from estimators.methods.reform.data import AFFECTED
from estimators.methods.reform.estimate import ReassignmentEffects
from estimators.methods.reform.warnings import EMPTY_GROUP, MANY_UNSUPPORTED, MOVERS_NOT_PREDICTED, MOVERS_UNSUPPORTED


def extrapolation_warnings(
    parent: LatentRdSpec,
    counterfactuals: Sequence[Counterfactual],
    effects: Sequence[ReassignmentEffects],
    support: pd.DataFrame,
) -> Iterator[Notice]:
    """Warn of thin overlap, groups that the model ignores, and people for whom it cannot predict."""
    weak = support[(support["group"] == AFFECTED) & (support["share_unsupported"] > MANY_UNSUPPORTED)]
    for name, share in zip(weak["reform"], weak["share_unsupported"], strict=True):
        yield MOVERS_UNSUPPORTED(reform=name, share=percent(share, 0))
    reforms = [each.reform for each in counterfactuals]
    columns = [column for each in reforms for column in (each.by, *(block.column for block in each.seat_blocks or ()))]
    in_model = {None, *parent.modelled_columns}
    yield from (GROUP_NOT_IN_MODEL(column=column) for column in dict.fromkeys(columns) if column not in in_model)
    for each in effects:
        if each.left_out[0]:
            applicants = count_of(int(each.left_out[0]), "applicant")
            yield MOVERS_NOT_PREDICTED(reform=each.reform, applicants=applicants, outcome=each.outcome)
        if empty := [group for group, size in zip(each.groups, each.people + each.left_out, strict=True) if not size]:
            yield EMPTY_GROUP(reform=each.reform, outcome=each.outcome, groups=listing(empty))


def straight_rates(model: StoredModel, outcomes: dict[str, Floats], assignment: Ints) -> Iterator[Notice]:
    """Warn of yes/no outcomes that have straight lines, as a fit in format 1 does not do for itself."""
    if model.probits is None and all(notice.code != "linear_yes_no" for notice in model.doubts):
        for name, values in outcomes.items():
            yield from straight_yes_no(
                name, np.where(model.has_outcome[model.outcomes.index(name)], values, np.nan), assignment
            )
