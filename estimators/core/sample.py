"""Accounting for every row that a method sets aside."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools


@dataclass(frozen=True)
class SampleStep:
    """`rows` remain after the step. `variable` is set when the step holds for one outcome only."""

    step: str
    rows: int
    variable: str | None = None


class Sample:
    """A mask over a dataset's rows that narrows step by step and remembers each count."""

    def __init__(self, size: int, first_step: str = "rows read") -> None:
        self.mask: Bools = np.ones(size, dtype=bool)
        self.steps = [SampleStep(first_step, size)]

    @property
    def size(self) -> int:
        return int(np.count_nonzero(self.mask))

    def keep(self, step: str, where: Bools) -> None:
        """Narrow the sample. The step names who stays: "running variable present"."""
        self.mask = self.mask & where
        self.steps.append(SampleStep(step, self.size))

    def branch(self, variable: str, step: str, where: Bools) -> Bools:
        """The rows for one outcome. The count is recorded, and the sample itself stays as it is."""
        mask = self.mask & where
        self.steps.append(SampleStep(step, int(np.count_nonzero(mask)), variable))
        return mask
