"""Empirical Bayes: noisy estimates shrunk toward their sector's mean, with intervals for each and for its rank.

The estimate is the usual one (Angrist, Hull and Walters 2023). Its usual error takes the schools' spread as known, and
is zero whenever that is estimated at zero. So the errors and ranks here come from the whole posterior, with flat
priors on the spread and the sectors' means, and with the covariance between the schools' estimates.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints

# A school with more than this many times the median error would swamp the mean of squares with its own noise.
_NOISY = 3
_GRID, _DRAWS = 1_000, 2_000


@dataclass(frozen=True)
class RawEstimates:
    """Schools' estimates, up to a constant, with the covariance `diag(variances) + loadings @ loadings.T`.

    `weights` add to one and define the average school. They are zero for a school that is in no average or ranking.
    `sector` numbers the sectors from 0.
    """

    values: Floats
    variances: Floats
    loadings: Floats
    weights: Floats
    sector: Ints

    def covariance(self) -> Floats:
        return np.diag(self.variances) + self.loadings @ self.loadings.T

    def centred(self, values: Floats) -> Floats:
        """Values, or each column of them, less those of the average school."""
        return values - self.weights @ values


@dataclass(frozen=True)
class Shrunk:
    """Everything is against the average school, but for `spread`, the standard deviation within sectors.

    `errors` are root mean squares of the true value less `values`. `ranks` has the best and the worst plausible rank of
    each school, from 1 for the highest, and NaN for one that is not ranked. `spread` is None if no sector has two.
    """

    raw: Floats
    raw_errors: Floats
    values: Floats
    errors: Floats
    reliability: Floats
    ranks: Floats
    spread: float | None
    spread_interval: tuple[float, float]


def shrink(estimates: RawEstimates, level: float, rng: np.random.Generator) -> Shrunk:
    """Shrink each estimate by σ²/(σ² + s²), and give the posterior's spread round it."""
    covariance, raw = estimates.covariance(), estimates.centred(estimates.values)
    raw_variances = np.diag(estimates.centred(estimates.centred(covariance).T))
    means, variance = _moments(raw, raw_variances, estimates.sector, estimates.weights > 0)
    reliability = variance / (variance + raw_variances)
    values = means + reliability * (raw - means)

    # Contrasts within sectors, turned so that their errors are independent: z ~ N(0, σ² + noise).
    sectors = len(np.unique(estimates.sector))
    within = _within(_within(covariance, estimates.sector).T, estimates.sector)
    noise, basis = (part[..., sectors:] for part in np.linalg.eigh(within))
    z, gain = basis.T @ raw, estimates.centred(covariance @ basis)
    spreads, chances = _posterior_of_spread(z, noise)
    precision = 1 / (spreads[:, None] ** 2 + noise)
    misses = raw - (precision * z) @ gain.T - values
    errors = np.sqrt(np.maximum(raw_variances - gain**2 @ (chances @ precision), 0) + chances @ misses**2)

    # Draws from the posterior: errors from their own distribution, moved to agree with the contrasts that were seen.
    drawn = rng.choice(len(spreads), _DRAWS, p=chances)
    error = rng.standard_normal((_DRAWS, len(raw))) * np.sqrt(estimates.variances)
    error += rng.standard_normal((_DRAWS, estimates.loadings.shape[1])) @ estimates.loadings.T
    unseen = error @ basis + spreads[drawn, None] * rng.standard_normal((_DRAWS, len(z)))
    truths = raw - error - (precision[drawn] * (z - unseen)) @ gain.T

    tails, spread = [(1 - level) / 2, (1 + level) / 2], float(np.sqrt(variance))
    low, high = np.interp(tails, np.cumsum(chances), spreads).tolist()
    ranks = _rank_intervals(truths, estimates.weights > 0, tails)
    interval = min(low, spread), max(high, spread)
    return Shrunk(raw, np.sqrt(raw_variances), values, errors, reliability, ranks, spread if len(z) else None, interval)


def _moments(raw: Floats, variances: Floats, sector: Ints, rated: Bools) -> tuple[Floats, float]:
    """Each school's sector mean μ, and σ²: the mean of (a − μ)² − s², floored at 0, over the schools that can tell."""
    telling = rated & (variances <= _NOISY**2 * np.median(variances[rated]))
    counts = np.bincount(sector, telling)
    in_mean = telling | (counts == 0)[sector]
    means = (np.bincount(sector, raw * in_mean) / np.maximum(np.bincount(sector, in_mean), 1))[sector]
    # A school that is its sector's mean has no deviation to measure.
    telling &= counts[sector] > 1
    return means, max(float(((raw - means) ** 2 - variances)[telling].mean()), 0) if telling.any() else 0


def _within(matrix: Floats, sector: Ints) -> Floats:
    members = np.equal.outer(sector, np.unique(sector)).astype(float)
    return matrix - members @ (members.T @ matrix / members.sum(axis=0)[:, None])


def _posterior_of_spread(z: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """A grid of standard deviations, and the chance of each."""
    if not len(z):
        return np.zeros(1), np.ones(1)
    spreads = np.geomspace(1e-3 * np.sqrt(noise.min()), 30 * np.sqrt((z**2 + noise).max()), _GRID)
    variances = spreads[:, None] ** 2 + noise
    logs = np.log(spreads) - 0.5 * (np.log(variances) + z**2 / variances).sum(axis=1)
    chances = np.exp(logs - logs.max())
    return spreads, chances / chances.sum()


def _rank_intervals(truths: Floats, ranked: Bools, tails: list[float]) -> Floats:
    ranks, ends = 1 + (-truths[:, ranked]).argsort(axis=1).argsort(axis=1), np.full((len(ranked), 2), np.nan)
    ends[ranked, 0] = np.quantile(ranks, tails[0], axis=0, method="lower")
    ends[ranked, 1] = np.quantile(ranks, tails[1], axis=0, method="higher")
    return ends
