"""What a finished `latent-rd` job keeps for `reform`. Users keep jobs, so every later version must read this format."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import SpecError
from estimators.core.result import Notice
from estimators.core.state import State

FORMAT = 1
_ARRAYS = ("rows", "has_outcome", "basis", "equations", "resamples", "chances")


@dataclass(frozen=True)
class StoredModel:
    """`rows` gives the row in the applicants' dataset of each person in the model.

    A person's predicted outcome under an assignment, up to a constant, is their row of `basis` times `equations`
    (draw, outcome, assignment, column), which is NaN for an assignment that could not be fitted. Draw 0 is the full
    sample, and the rest are the successful replications. `resamples` (draw, person) says how often each draw holds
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

    @property
    def replications(self) -> int:
        return len(self.equations) - 1

    def to_state(self) -> State:
        doubts = [{"code": notice.code, "message": notice.message} for notice in self.doubts]
        return State(
            arrays={name: getattr(self, name) for name in _ARRAYS},
            values={"format": FORMAT, "outcomes": self.outcomes, "schools": self.schools, "doubts": doubts},
        )

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """None for a fit that was stored by `no_model`."""
        values = state.values
        if values.get("format") != FORMAT:
            message = "This fit was stored by a later version. Upgrade, or run latent-rd again."
            raise SpecError.at("fit", message, code="invalid_fit")
        if not state.arrays:
            return None
        return cls(
            **{name: state.arrays[name] for name in _ARRAYS},
            outcomes=values["outcomes"],
            schools=values["schools"],
            doubts=[Notice(doubt["code"], doubt["message"]) for doubt in values["doubts"]],
        )


def no_model() -> State:
    """A fit that no reform can use keeps nothing about its people."""
    return State(values={"format": FORMAT})
