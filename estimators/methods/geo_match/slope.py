"""The test for a slope in the outcome within each side, which pairs that straddle a line would read as an effect."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Estimate, Notice
from estimators.data.columns import numbers
from estimators.data.covariates import is_categorical
from estimators.data.labels import combine, labels
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.numeric import PairedMean
from estimators.methods.geo_match.data import Eligible
from estimators.methods.geo_match.estimate import GeoMatchFit
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.warnings import NOTABLE_BIAS, OUTCOME_SLOPE
from estimators.stats.checks import bonferroni, fails, fails_seriously
from estimators.stats.least_squares import Design, ols
from estimators.stats.small_samples import TOO_FEW_CLUSTERS

# The slopes are fitted this many times as far from the border as the pairs reach. Among the pairs alone, a slope's
# bias has a larger error than the finding, so most slopes that make a false finding would pass. Twice as far holds
# twice the people at twice the spread, which divides that error by nearly three.
REACH = 2

SLOPE_LABELS = {
    "slope_bias": "Difference that the outcome's slope within each group would make alone",
    "slope_adjusted_difference": "Difference less what that slope would make",
}


@dataclass(frozen=True)
class SlopeData:
    """What the slopes are fitted on, with a row for each row of the dataset.

    `positions` is the distance from the border on each side, or with no border the two coordinates. `cells` and
    `controls` are what the design balances, and so takes out of any slope.
    """

    usable: Bools
    treated: Bools
    positions: Floats
    cells: list[Ints]
    controls: list[Floats]


@dataclass(frozen=True)
class SlopeCheck:
    """The bias that an outcome's slopes make, fitted on so many `people`, and the difference without it."""

    comparison: PairComparison
    people: int
    bias: PairedMean
    adjusted: PairedMean

    def estimates(self, level: float) -> list[Estimate]:
        rows = zip(SLOPE_LABELS, (self.bias, self.adjusted), strict=True)
        return [replace(self.comparison.difference, term=term, level=level, **asdict(mean)) for term, mean in rows]


def check_slopes(fit: GeoMatchFit, context: Context) -> list[SlopeCheck]:
    """A check for each of the leading design's comparisons that has people enough at different places."""
    spec, lead, clusters, pairs = fit.spec, fit.lead, fit.clusters, np.column_stack(fit.members(fit.lead))
    data = _slope_data(spec, fit.eligible, lead, pairs) if fit.leading and lead.pairs >= SMALLEST_GROUP else None
    if data is None:
        return []
    checks = []
    for found in fit.leading:
        context.check()
        values = fit.outcomes[str(found.subject.variable)]
        codes = clusters[found.clustered.column] if found.clustered else next(iter(clusters.values()), None)
        checks.append(_check(found, values, pairs[~np.isnan(values[pairs]).any(axis=1)], data, codes, spec.level))
    return [check for check in checks if check]


def _slope_data(spec: GeoMatchSpec, eligible: Eligible, lead: Pairing, pairs: Ints) -> SlopeData | None:
    treated, distance, places = eligible.treated, eligible.border_distance, eligible.places
    if distance is not None:
        positions = np.column_stack([distance * treated, distance * ~treated])
        usable = eligible.assigned & (distance <= REACH * np.nanmax(distance[pairs], initial=0))
    elif places is not None and places.known[pairs].any():
        positions = places.take(eligible.sample.mask).plane().flatten(np.nan_to_num(places.values))
        positions, usable = np.where(places.known[:, None], positions, np.nan), eligible.sample.mask & places.known
    else:
        return None
    cells, controls = _balanced(spec, eligible.frame, lead)
    for present in (*(codes >= 0 for codes in cells), *(~np.isnan(values) for values in controls)):
        usable = usable & present
    return SlopeData(usable, treated, positions, cells, controls)


def _balanced(spec: GeoMatchSpec, frame: pd.DataFrame, lead: Pairing) -> tuple[list[Ints], list[Floats]]:
    """The categories and the numbers that the design balances, but for `nearby` values, which end at the buffer."""
    known = set(frame.columns) - {entry.name for entry in spec.nearby}
    exact = combine([labels(frame, column).codes for column in lead.constraints.exact if column in known], len(frame))
    others = [] if lead.design == "distance" else spec.constrained_columns
    if lead.design == "covariates":
        others = list(dict.fromkeys([*others, *spec.covariates]))
    cells, controls = [exact], []
    for column in (column for column in others if column in known and column not in lead.constraints.exact):
        if column in spec.unbinned_columns or is_categorical(frame, column, spec.categorical):
            cells.append(labels(frame, column).codes)
        else:
            controls.append(numbers(frame, column))
    return cells, controls


def _check(
    found: PairComparison, values: Floats, pairs: Ints, data: SlopeData, codes: Ints | None, level: float
) -> SlopeCheck | None:
    """Least squares of the outcome on position, with an intercept for each side. The bias is the slopes times the
    mean gap in position within the pairs."""
    rows = np.flatnonzero(data.usable & ~np.isnan(values))
    treated, gaps = data.treated[rows], data.positions[pairs[:, 0]] - data.positions[pairs[:, 1]]
    gaps = gaps[~np.isnan(gaps).any(axis=1)]
    smallest, error = int(min(treated.sum(), (~treated).sum())), found.difference.std_error
    if min(smallest, len(gaps)) < SMALLEST_GROUP or error is None:
        return None
    try:
        design = Design(
            len(rows),
            controls=[1.0 * treated, *(column[rows] for column in data.controls)],
            absorb=[cells[rows] for cells in data.cells],
            clusters=None if codes is None else codes[rows],
        )
        fit = ols(values[rows], data.positions[rows], design)
    except EstimationError:
        return None
    if design.cluster_count < TOO_FEW_CLUSTERS or not fit.kept.any():
        return None
    gap = gaps.mean(axis=0)[fit.kept]
    bias, influence = float(fit.coefficients[fit.kept] @ gap), fit.influence[:, fit.kept] @ gap
    weights = np.zeros(len(values))
    weights[pairs] = np.array([1, -1]) / len(pairs)
    covariance = float(influence @ design.cluster_sums((weights[rows] * fit.residuals)[:, None])[:, 0])
    bias_error = float(np.linalg.norm(influence))
    # The two errors come from different estimators, so their correlation is held to what is possible.
    variance = max(error**2 + bias_error**2 - 2 * covariance, (error - bias_error) ** 2)
    freedom = min(design.cluster_count, found.clustered.effective_clusters if found.clustered else found.pairs) - 1
    adjusted = (found.difference.estimate or 0) - bias
    bias_mean = PairedMean.with_error(bias, bias_error, freedom, level)
    return SlopeCheck(found, len(rows), bias_mean, PairedMean.with_error(adjusted, math.sqrt(variance), freedom, level))


def slope_warning(check: SlopeCheck, spec: GeoMatchSpec) -> Notice | None:
    """Warns of a notable bias from the slopes, at a level that the outcomes share.

    A slope with no noise about it has no p-value, and is certain.
    """
    found, p_value = check.comparison, bonferroni(check.bias.p_value or 0, len(spec.outcomes))
    if not fails(p_value) or abs(check.bias.estimate) < NOTABLE_BIAS * (found.difference.std_error or 0):
        return None
    bias, adjusted = (signed_difference(mean.estimate, found.yardstick.yes_no) for mean in (check.bias, check.adjusted))
    course, cure = "across the map", "or keep the pairs closer with 'caliper_m' in the distance or combined design"
    if spec.boundary:
        course, cure = f"with the distance from the {spec.boundary}", "or set a narrower 'buffer_m'"
    people, outcome = count_of(check.people, "person", "people"), found.subject.variable
    serious = fails_seriously(p_value)
    return OUTCOME_SLOPE(
        people=people, outcome=outcome, course=course, bias=bias, adjusted=adjusted, cure=cure, serious=serious
    )


def signed_difference(difference: float, yes_no: bool) -> str:
    """Words a difference with its sign: `+2.84 percentage points`, `-1,204`."""
    sign = "+" if difference > 0 else ""
    return f"{sign}{number(100 * difference)} percentage points" if yes_no else f"{sign}{number(difference)}"
