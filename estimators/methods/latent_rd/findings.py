"""The effects of attending that a board would ask about: one model's for each school, and the local estimate."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.result import Estimate
from estimators.data.columns import is_yes_no
from estimators.methods.latent_rd.comparisons import NEXT_BEST, NO_OFFER, Average
from estimators.methods.latent_rd.fitted import Fitted
from estimators.methods.latent_rd.local_rd import LOCAL_RD
from estimators.methods.latent_rd.outcome_model import OutcomeModel
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding


def list_findings(fitted: Fitted, estimates: Sequence[Estimate]) -> list[Finding]:
    """A school is compared with the next-best offer if it has a cutoff, and otherwise with no offer."""
    study, findings = fitted.study, []
    effects = {(row.variable, row.model, row.school, row.group): row for row in estimates if row.term == "effect"}
    for model, values in zip(fitted.models, study.outcomes, strict=True):
        yes_no = is_yes_no(values)
        for school in range(1, len(study.schools)):
            offered = study.assignment == school
            for name, group, mean in _comparison_means(fitted, model, values, school):
                if (row := effects.get((model.name, name, study.schools[school], group))) and row.n != 0:
                    yardstick = Yardstick.of(values[offered], values[~offered], comparison_mean=mean, yes_no=yes_no)
                    findings.append(Finding.of(row, yardstick, fitted.spec.level))
    return findings


def _comparison_means(
    fitted: Fitted, model: OutcomeModel, values: Floats, school: int
) -> Iterator[tuple[str, str, float | None]]:
    """Each finding's model and group, and its people's mean outcome without the school's offer."""
    preferred = NEXT_BEST if len(fitted.reading.applications.sharp_sample(school)) else NO_OFFER
    for row in model.averages.rows:
        if (row.comparison.model, row.comparison.assignment) == (preferred, school) and not row.is_bin:
            yield preferred, row.group, _predicted_mean(model, row) if fitted.measurement.converged else None
    # The jump's weights on those who miss the cutoff give their local line's intercept, with a minus sign.
    weights = model.jumps[[school]].toarray()[0] * (fitted.study.assignment[model.people] != school)
    yield LOCAL_RD, "all", float(-weights @ values[model.people]) if weights.any() else None


def _predicted_mean(model: OutcomeModel, row: Average) -> float | None:
    if not len(row.members):
        return None
    people = model.position[row.comparison.people[row.members]]
    predictions = model.full_sample.predict(people, row.comparison.source[row.members])
    return model.centre + model.scale * float(np.mean(predictions))
