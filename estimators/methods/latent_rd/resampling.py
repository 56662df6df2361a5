"""The bootstrap's samples and standard errors, which `latent-rd` and `reform` share."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from estimators.core.arrays import Floats
from estimators.core.result import Estimate, Notice
from estimators.output.warnings import caution, serious

# With fewer, a standard error is itself uncertain by more than 7%.
ENOUGH_REPLICATIONS = 100
# With fewer, a 95% interval misses over 8% of the time.
_FEWEST_REPLICATIONS = 10


def resample(seed: int, replication: int, people: int) -> Floats:
    """How often each person is drawn in a replication, from its own spawned seed.

    Every worker must get the same sample, so this reads the generator's raw output, which numpy promises never
    to change.
    """
    raw = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replication,))).random_raw(people)
    drawn = ((raw >> 32) * people) >> 32
    return np.bincount(drawn.view(np.int64), minlength=people).astype(float)


def normal_shocks(seed: int, replication: int, count: int) -> Floats:
    """A replication's standard normal numbers, which every worker gets alike and which are apart from its sample."""
    raw = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replication, 0))).random_raw(count)
    return ndtri(((raw >> 32) + 0.5) / 2**32)


def spread(draws: Floats) -> Floats:
    """The standard deviation over the first axis, of the finite values; NaN with fewer than two."""
    finite = np.isfinite(draws)
    count = finite.sum(axis=0)
    values = np.where(finite, draws, 0)
    deviations = (values - values.sum(axis=0) / np.maximum(count, 1)) * finite
    return np.hypot.reduce(deviations, axis=0, initial=0) / np.sqrt(np.where(count > 1, count - 1, np.nan))


def bootstrap_row(term: str, estimate: float, error: float, level: float, labels: dict[str, Any]) -> Estimate:
    if not np.isfinite(estimate):
        return Estimate(term=term, **labels)
    if np.isnan(error):
        return Estimate(term=term, estimate=float(estimate), **labels)
    return Estimate.normal(term, estimate, error, level, **labels)


def few_replications(count: int) -> list[Notice]:
    if count >= ENOUGH_REPLICATIONS:
        return []
    if count < 2:
        message = (
            "There are not even two bootstrap replications, so the extrapolations have no standard errors and the "
            "model's checks were not made. Run latent-rd with 'bootstrap.replications' at 500 before relying "
            "on them."
        )
        return [caution("no_standard_errors", message)]
    message = (
        f"Standard errors rest on {count} bootstrap replications, so they are rough. Run latent-rd with "
        "'bootstrap.replications' at 500 before reporting them."
    )
    if count < _FEWEST_REPLICATIONS:
        return [serious("few_replications", message, doubt="the intervals rest on too few bootstrap replications")]
    return [caution("few_replications", message)]
