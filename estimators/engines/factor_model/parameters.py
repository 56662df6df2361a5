"""The model's parameters in standardized units, and their places in one vector."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Floats

# No error or factor may have a smaller standard deviation, in units of a measure's own given the covariates.
SMALLEST_SD = 0.02


@dataclass(frozen=True)
class Parameters:
    """The parameters of the measurement model.

    E[measure k | X] is `means[k]`·X, which for a factor's first measure is also the factor's mean. Its error has the
    log standard deviation `log_sds[k]` + `slopes[k]`·θ. `root` is the Cholesky factor of Var[θ | X].
    """

    means: Floats
    loadings: Floats
    log_sds: Floats
    slopes: Floats
    root: Floats

    @classmethod
    def from_vector(cls, vector: Floats, measures: int, factors: int) -> Self:
        in_root = factors * (factors + 1) // 2
        in_means = len(vector) - 3 * measures - in_root
        loadings, log_sds, slopes = vector[in_means:-in_root].reshape(3, measures)
        root = np.zeros((factors, factors))
        root[np.tri(factors, dtype=bool)] = vector[-in_root:]
        return cls(vector[:in_means].reshape(measures, -1), loadings, log_sds, slopes, root)

    def vector(self) -> Floats:
        lower = self.root[np.tri(len(self.root), dtype=bool)]
        return np.concatenate([self.means.ravel(), self.loadings, self.log_sds, self.slopes, lower])


def lower_bounds(measures: int, factors: int, columns: int) -> Floats:
    """The least value of each entry of the vector, for a design of this many `columns`."""
    unbounded = np.full(measures, -np.inf)
    root = np.where(np.eye(factors), SMALLEST_SD, -np.inf)
    floor = np.full(measures, np.log(SMALLEST_SD))
    return Parameters(np.full((measures, columns), -np.inf), unbounded, floor, unbounded, root).vector()
