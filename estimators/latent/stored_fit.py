"""What a finished `latent-rd` job keeps for `reform`. Users keep jobs, so every later version must read this format."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import SpecError
from estimators.core.result import Notice, jsonable
from estimators.core.state import State

FORMAT = 1
_ARRAYS = ("rows", "has_outcome", "basis", "equations", "parameters", "replications", "chances")


@dataclass(frozen=True)
class StoredModel:
    """`rows` gives the row in the applicants' dataset of each person in the model.

    A person's predicted outcome under an assignment, up to a constant, is their row of `basis` times `equations`
    (draw, outcome, assignment, column), which is NaN for an assignment that could not be fitted. Draw 0 is the full
    sample, and the rest are the successful `replications`, by number. `parameters` holds each draw's measurement
    model. Assignment 0 is no offer, and the rest are `schools`. `chances` (person, assignment) measures overlap.
    `doubts` are the fit's warnings that bear on any extrapolation.
    """

    rows: Ints
    has_outcome: Bools
    basis: Floats
    equations: Floats
    parameters: Floats
    replications: Ints
    chances: np.ndarray
    seed: int
    converged: bool
    outcomes: list[str]
    schools: list[str | None]
    doubts: list[Notice]

    def to_state(self) -> State:
        values = {name: jsonable(value) for name, value in vars(self).items() if name not in _ARRAYS}
        return State(arrays={name: getattr(self, name) for name in _ARRAYS}, values={"format": FORMAT, **values})

    @classmethod
    def from_state(cls, state: State) -> Self:
        values = state.values
        if values.get("format") != FORMAT:
            message = "This fit was stored by a later version. Upgrade, or run latent-rd again."
            raise SpecError.at("fit", message, code="invalid_fit")
        stored = {name: values[name] for name in ("seed", "converged", "outcomes", "schools")}
        stored |= {name: state.arrays[name] for name in _ARRAYS}
        return cls(**stored, doubts=[Notice(**notice) for notice in values["doubts"]])
