"""The lottery test: do offers that were left to chance change outcomes as value-added predicts?

If the model is sound, an offer less its chance is unrelated to the model's errors (Angrist, Hull, Pathak and Walters
2017, 2024). Each error is taken against the school's estimate without that student. The same students fitted the model,
so each moment's variance is that of the part of its instrument which the schools and controls leave. The residuals are
then uncorrelated with the estimates, and the instruments may be built from those.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from estimators.core.arrays import Floats, Ints
from estimators.core.intervals import inference
from estimators.core.method import Context
from estimators.core.result import SMALLEST_GROUP, Estimate
from estimators.engines.admissions.market import pick
from estimators.methods.value_added.offers import Offers
from estimators.methods.value_added.warnings import LARGEST_TEST_ERROR
from estimators.stats.absorb import Matrix, Projection, ordered_cholesky
from estimators.stats.binning import equal_bins
from estimators.stats.checks import bonferroni, fails
from estimators.stats.robust_sets import WEAK_F

MOST_BINS, OFFERS_A_BIN = 10, 50
# If the model leaves less of an instrument's variance than this, it was fitted to those offers and they cannot test it.
_LEAST_LEFT = 1e-3

Verdict = Literal["passed", "failed", "too_weak"]


@dataclass(frozen=True)
class FittedModel:
    """The students `who` were fitted, with the `school` and the residual of each. `school` indexes `codes`, which are
    those of `StudentData.school`, and the `shrunk` and `raw` estimates."""

    who: Ints
    codes: Ints
    school: Ints
    shrunk: Floats
    raw: Floats
    residuals: Floats
    controls: list[Matrix]
    projection: Projection


@dataclass(frozen=True)
class BiasTest:
    """`parts` has the statistic, degrees of freedom and p-value of each test that could be made, by its name. `bins`
    has a record for each bin of offers. `is_fitted` says that the model reproduces the offers' effects by design."""

    forecast: Estimate
    parts: dict[str, tuple[float, int, float]] = field(default_factory=dict)
    bins: list[dict[str, Any]] = field(default_factory=list)
    is_fitted: bool = False

    def verdict(self, outcomes: int) -> Verdict:
        """The verdict, as one of the tests of so many outcomes."""
        if any(fails(bonferroni(p_value, len(self.parts) * outcomes)) for *_, p_value in self.parts.values()):
            return "failed"
        error, strength = self.forecast.std_error, self.forecast.first_stage_f or 0
        return "passed" if error is not None and error <= LARGEST_TEST_ERROR and strength >= WEAK_F else "too_weak"


def check_against_offers(model: FittedModel, offers: Offers, variable: str, level: float, context: Context) -> BiasTest:
    """Test the forecast coefficient, with the offered school's value-added as the instrument, and then whether bins of
    offers have any effect beyond it."""
    at_risk = offers.at_risk[model.who]
    labels: dict[str, Any] = {"variable": variable, "n": int(at_risk.sum())}
    untested = Estimate(term="forecast_coefficient", level=level, **labels)
    if at_risk.sum() < OFFERS_A_BIN:
        return BiasTest(untested)
    weights, bin_sizes = _instrument_weights(model, offers)
    without_schools = Projection(np.ones(len(model.who)), [], model.controls, context.check)
    instruments = without_schools.residuals(offers.luck[model.who] @ weights)

    peers = np.bincount(model.school)[model.school] - 1
    left = model.projection.residuals(instruments * ((peers + 1) / np.maximum(peers, 1))[:, None])
    scores = left * model.residuals[:, None]
    moments, correction = scores.sum(axis=0), len(peers) / (len(peers) - model.projection.rank)
    covariance, sizes = correction * scores.T @ scores, (instruments**2).sum(axis=0)
    errors = np.sqrt(np.diag(covariance))
    factor, kept = ordered_cholesky(covariance, _LEAST_LEFT * sizes * np.mean(model.residuals**2))
    squares = solve_triangular(factor, moments * kept, lower=True) ** 2 * kept
    tests = {"forecast": (squares[0], kept[0]), "overidentification": (squares[1:].sum(), kept[1:].sum())}
    parts = {name: (float(x), int(df), float(chdtrc(int(df), x))) for name, (x, df) in tests.items() if df}

    # Shrunk estimates predict the true gain without the noise that the raw ones share with the outcomes.
    attended = without_schools.residuals(model.shrunk[model.school])
    predicted, bins = attended @ instruments, []
    for k, count in enumerate(bin_sizes.tolist(), 1):
        if errors[k] > 0 and sizes[k] > 0:
            found = inference((predicted[k] + moments[k]) / sizes[k], errors[k] / sizes[k], level)
            gains = {"predicted": predicted[k] / sizes[k], "actual": (predicted[k] + moments[k]) / sizes[k]}
            bins.append({"variable": variable, "bin": k, "offers": count, **gains, **found})
    if not kept[0] or predicted[0] <= 0 or np.ptp(model.shrunk) == 0:
        return BiasTest(untested, parts, bins, is_fitted=bool(sizes[0] > 0 and not kept.any()))
    noise = instruments[:, 0] * (attended - predicted[0] / sizes[0] * instruments[:, 0])
    labels |= {"first_stage_f": float(predicted[0] ** 2 / (correction * noise @ noise)), "p_value": None}
    slope, error = 1 + moments[0] / predicted[0], errors[0] / predicted[0]
    return BiasTest(Estimate.normal("forecast_coefficient", slope, error, level, **labels), parts, bins)


def _instrument_weights(model: FittedModel, offers: Offers) -> tuple[Floats, Ints]:
    """What each school's offer counts for in each instrument, and the offers in each bin. In the first instrument it
    is the school's value-added, less what those with no offer get. Each other marks one bin of value-added."""
    values = model.shrunk if np.ptp(model.shrunk) > 0 else model.raw
    by_code = np.zeros(max(model.codes.max(), offers.attended_as.max()) + 1)
    by_code[model.codes] = values
    worth = pick(by_code, offers.attended_as, 0.0)
    at_risk = offers.at_risk[model.who]
    offered = offers.offered[model.who][at_risk]
    fallback = values[model.school[at_risk][offered < 0]]
    offered = offered[offered >= 0]
    bin_of = np.full(len(worth), -1)
    bin_of[offered] = equal_bins(worth[offered], min(MOST_BINS, len(offered) // OFFERS_A_BIN))
    bins, counts = np.unique(bin_of[offered], return_counts=True)
    large = (bins >= 0) & (counts >= SMALLEST_GROUP)
    gain = worth - (fallback.mean() if len(fallback) else 0)
    return np.column_stack([gain, np.equal.outer(bin_of, bins[large])]), counts[large]
