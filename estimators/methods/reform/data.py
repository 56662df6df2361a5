"""The stored fit, and each reform's offers for the people in it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.errors import SpecError
from estimators.core.sample import SampleStep
from estimators.core.state import State
from estimators.engines.admissions.reforms import Counterfactual
from estimators.methods.latent_rd.stored_fit import StoredModel

AFFECTED = "affected"
# The groups of `by` add up to everyone, and their movers to all who move.
GROUP_SUMS = (BY_GROUP, Sum("group", total={"group": AFFECTED}, starts=f"{AFFECTED},"))


@dataclass(frozen=True)
class Reassignment:
    """One reform, over the people of the model: their assignment before and after it, and the groups asked for."""

    name: str
    before: Ints
    after: Ints
    by: dict[str, Bools]

    @property
    def moved(self) -> Bools:
        return self.before != self.after

    def groups(self) -> Iterator[tuple[str, Bools]]:
        for name, members in self.by.items():
            yield name, members
            yield AFFECTED if name == "all" else f"{AFFECTED},{name}", members & self.moved


def read_model(state: State) -> StoredModel:
    """The fit's stored model. One that did not converge is refused."""
    if (model := StoredModel.from_state(state)) is None:
        message = (
            "That fit did not converge, so it can predict no outcomes. Mend it and run latent-rd again, or use "
            "'assignment' with 'reforms' to see who moves."
        )
        raise SpecError.at("fit", message, code="invalid_fit")
    return model


def reassignment_of(counterfactual: Counterfactual, model: StoredModel) -> Reassignment:
    """A replayed reform, over the people of the model."""
    market = counterfactual.market
    applicant = np.argsort(market.people.row)[model.rows]
    assignment = np.append([model.schools.index(name) + 1 for name in market.intakes.names], 0)
    return Reassignment(
        name=counterfactual.reform.name,
        before=assignment[counterfactual.actual[applicant]],
        after=assignment[counterfactual.school[applicant]],
        by={name: members[applicant] for name, members in counterfactual.groups.items()},
    )


def sample_steps(rows: int, model: StoredModel) -> list[SampleStep]:
    """How many of the applicants are in the model, and have each outcome."""
    present = zip(model.outcomes, model.has_outcome.sum(axis=1).tolist(), strict=True)
    return [
        SampleStep("applicants reassigned", rows),
        SampleStep("in the fitted model", len(model.rows)),
        *(SampleStep("outcome present", count, outcome) for outcome, count in present),
    ]
