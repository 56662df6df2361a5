"""What a finished `latent-rd` job keeps for `reform`. Users keep jobs, so every later version must read this format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import SpecError
from estimators.core.result import Notice, jsonable
from estimators.core.state import State
from estimators.output.warnings import caution, serious

# Format 1 has no probits, and its warnings have no severity.
FORMAT = 2
_ARRAYS = ("rows", "has_outcome", "basis", "equations", "resamples", "chances")
_PROBIT_ARRAYS = ("outcomes", "slopes", "excess", "portable")
# The warnings of format 1 that are serious, and how its summaries put each.
_FORMAT_1_DOUBTS = {
    "running_not_determined": "the measures and covariates do not determine the running variable",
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


@dataclass(frozen=True)
class StoredProbits:
    """What the `outcomes` with a probit, given by position, need beyond their equations.

    `slopes` (draw, probit, assignment, factor) and `excess` (person, factor, factor) give `probit.index_spreads`.
    `portable` (probit, assignment) is false where an equation predicts for its own people only.
    """

    outcomes: Ints
    slopes: Floats
    excess: Floats
    portable: Bools


@dataclass(frozen=True)
class StoredModel:
    """`rows` gives the row in the applicants' dataset of each person in the model.

    A person's predicted outcome under an assignment, up to a constant, is their row of `basis` times `equations`
    (draw, outcome, assignment, column), which is NaN for an assignment that could not be fitted. For one of the
    `probits`, that product is the probit's index. Draw 0 is the full sample,
    and the rest are the successful replications. `resamples` (draw, person) says how often each draw holds
    each person, so reading a fit needs no random generator. Assignment 0 is no offer, and the rest are `schools`.
    `chances` (person, assignment) measures overlap. `doubts` are the fit's warnings that bear on any extrapolation.
    """

    rows: Ints
    has_outcome: Bools
    basis: Floats
    equations: Floats
    resamples: np.ndarray
    chances: np.ndarray
    outcomes: list[str]
    schools: list[str | None]
    doubts: list[Notice]
    probits: StoredProbits | None = None

    @property
    def replications(self) -> int:
        return len(self.equations) - 1

    def to_state(self) -> State:
        doubts = jsonable(self.doubts)
        probits = {f"probit_{name}": getattr(self.probits, name) for name in _PROBIT_ARRAYS if self.probits}
        return State(
            arrays={name: getattr(self, name) for name in _ARRAYS} | probits,
            values={"format": FORMAT, "outcomes": self.outcomes, "schools": self.schools, "doubts": doubts},
        )

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """None for a fit that was stored by `no_model`."""
        values = state.values
        if values.get("format") not in range(1, FORMAT + 1):
            message = "This fit was stored by a later version. Upgrade, or run latent-rd again."
            raise SpecError.at("fit", message, code="invalid_fit")
        if not state.arrays:
            return None
        probits = [state.arrays[key] for name in _PROBIT_ARRAYS if (key := f"probit_{name}") in state.arrays]
        return cls(
            **{name: state.arrays[name] for name in _ARRAYS},
            outcomes=values["outcomes"],
            schools=values["schools"],
            doubts=[stored_warning(doubt) for doubt in values["doubts"]],
            probits=StoredProbits(*probits) if probits else None,
        )


def stored_warning(stored: Mapping[str, Any]) -> Notice:
    """A warning from a state. One that was stored with no severity is judged by its code."""
    if "severity" in stored:
        return Notice(**stored)
    code, message, about = stored["code"], stored["message"], stored.get("about")
    if code in _FORMAT_1_DOUBTS:
        return serious(code, message, about, doubt=_FORMAT_1_DOUBTS[code])
    return caution(code, message, about)


def no_model() -> State:
    """A fit that no reform can use keeps nothing about its people."""
    return State(values={"format": FORMAT})
