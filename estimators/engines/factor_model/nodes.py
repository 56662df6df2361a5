"""Where the integral over ability is evaluated: Gauss-Hermite nodes, Sobol draws, or the paper's random draws."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from estimators.core.arrays import Floats, Ints
from estimators.engines.factor_model.kernel import LANES

# An error variance that grows with ability gives the posterior a longer tail than its curvature shows.
_SAMPLING_WIDENING = 1.15
# A tensor grid's corners, whose weights are this small beside the largest, are left out.
_NEGLIGIBLE = 1e-14
# Past this many numbers, people share their sets of draws.
_MOST_STORED = 2**24
_SOBOL_BITS = 30


@dataclass(frozen=True)
class Nodes:
    """A rule for integrating against a standard normal: `points` (set, node, factor, lane) and their `log_weights`.

    They are scaled to `widening` times the width of each person's posterior, or with a `widening` of 0 are draws from
    the prior.
    """

    points: Floats
    log_weights: Floats
    widening: float

    @cached_property
    def changes(self) -> Ints:
        """For each node, the first factor at which it differs from the node before."""
        differs = (self.points[0, 1:] != self.points[0, :-1]).any(axis=2)
        return np.append(0, differs.argmax(axis=1))


def gauss_hermite(factors: int, per_factor: int) -> Nodes:
    """A Gauss-Hermite grid with `per_factor` nodes on each axis, less its negligible corners."""
    line, line_weights = hermegauss(per_factor)
    grid = np.array(list(product(range(per_factor), repeat=factors)))
    weights = line_weights[grid].prod(axis=1)
    kept = weights > _NEGLIGIBLE * weights.max()
    points = np.repeat(line[grid[kept]][None, :, :, None], LANES, axis=3)
    return Nodes(points, np.log(weights[kept] / weights[kept].sum()), 1.0)


def posterior_draws(factors: int, draws: int, people: int, seed: int) -> Nodes:
    """One scrambled Sobol sequence with a random digital shift for each person, so that errors average out."""
    from scipy.stats import qmc  # slow to import, and quadrature does without it

    random = np.random.default_rng(seed)
    sobol = qmc.Sobol(factors, bits=_SOBOL_BITS, rng=random).random_base2(math.ceil(math.log2(draws)))[:draws]
    digits = (sobol * 2**_SOBOL_BITS).astype(np.int32)
    shifts = random.integers(2**_SOBOL_BITS, size=(_sets(factors, draws, people), 1, factors, LANES), dtype=np.int32)
    points = ndtri(((digits[None, :, :, None] ^ shifts) + 0.5) / 2**_SOBOL_BITS)
    return Nodes(points, np.full(draws, -math.log(draws)), _SAMPLING_WIDENING)


def prior_draws(factors: int, draws: int, people: int, seed: int) -> Nodes:
    """The paper's scheme: independent draws from the prior for each person."""
    points = np.random.default_rng(seed).standard_normal((_sets(factors, draws, people), draws, factors, LANES))
    return Nodes(points, np.full(draws, -math.log(draws)), 0.0)


def _sets(factors: int, draws: int, people: int) -> int:
    return max(1, min(math.ceil(people / LANES), _MOST_STORED // (draws * factors * LANES)))
