"""The checks of `geo-match`: the sides of the border, how each match came out, balance, and alike neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import count_of, level_name, listing, number, percent, rows
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.columns import numbers
from estimators.data.covariates import is_categorical
from estimators.data.labels import labels
from estimators.engines.geography import border
from estimators.engines.geography.places import Places
from estimators.engines.pairs.clusters import PairClusters, chance_factor, clustered_mean, widest_mean
from estimators.engines.pairs.diagnostics import comparison_warnings, scale_warnings
from estimators.engines.pairs.numeric import paired_mean
from estimators.engines.pairs.summary import finding_of
from estimators.engines.pairs.warnings import NOTABLE_DESIGN_EFFECT
from estimators.methods.geo_match import warnings
from estimators.methods.geo_match.data import Eligible, MatchingPool
from estimators.methods.geo_match.estimate import GeoMatchFit
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.slope import SlopeCheck, slope_warning
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.wording import amount
from estimators.stats.checks import (
    CHECK_LEVEL,
    GROSS_GAP,
    LARGE_GAP,
    NOTABLE_GAP,
    SERIOUS_LEVEL,
    bonferroni,
    fails,
    is_seriously_unmatched,
)

# Nearer than this many metres, a person is on the border, and so on neither side.
ON_THE_LINE = 1e-3


def border_warnings(spec: GeoMatchSpec, eligible: Eligible, context: Context) -> Iterator[Notice]:
    """Checks that the border, or the cutoff, is what parts the treated from the controls who could be matched."""
    if spec.treatment is None:
        return
    people = np.flatnonzero(eligible.sample.mask)
    treated = eligible.treated[people]
    if eligible.border is None:
        signed = _signed_distance(spec, eligible.frame)
        if signed is not None:
            sign = np.sign(np.nan_to_num(signed[people]))
            yield from _misplaced(spec, people, treated, border.against_sign(sign, treated), ~np.isnan(signed[people]))
        return
    assert eligible.places and eligible.border_distance is not None  # noqa: PT018
    plane = eligible.places.take(people).plane()
    points, lines = plane.flatten(eligible.places.values[people]), border.flat_lines(eligible.border.lines, plane)
    polygons = border.flat_polygons(lines, eligible.border)
    region, _ = border.regions(points, polygons, context)
    off_line = eligible.border_distance[people] > ON_THE_LINE
    if eligible.border.only_polygons:
        wrong, told = np.zeros(len(people), dtype=bool), np.ones(len(people), dtype=bool)
        wrong[off_line] = border.against_region(region[off_line], treated[off_line])
    else:
        sign, line = border.sides_of_lines(points, lines, context)
        wrong, told = border.against_sign(sign * off_line, treated, line), (sign != 0) | ~off_line
    yield from _misplaced(spec, people, treated, wrong, told)
    if edges := border.shared_edges(polygons, context):
        margin = np.bincount(region + 1, np.where(treated, 1, -1), len(polygons) + 1)[1:]
        inner = [edge for (first, second), edge in edges.items() if margin[first] * margin[second] >= 0]
        touching = len({position for pair in edges for position in pair})
        misled, count = _nearest_to(inner, points, lines, context), count_of(len(people), "person", "people")
        serious = spec.buffer_m is not None and bool(misled.mean() > warnings.MOST_MISPLACED)
        yield warnings.SHARED_EDGES(
            polygons=len(polygons), touching=touching, misled=int(misled.sum()), people=count, serious=serious
        )


def _signed_distance(spec: GeoMatchSpec, frame: pd.DataFrame) -> Floats | None:
    """The score less the cutoff, or else the column of distances if it has both signs."""
    if spec.location and spec.location.score and spec.location.cutoff is not None:
        return numbers(frame, spec.location.score) - spec.location.cutoff
    if spec.border_distance is None:
        return None
    distances = numbers(frame, spec.border_distance)
    return distances if (distances < 0).any() and (distances > 0).any() else None


def _misplaced(spec: GeoMatchSpec, people: Ints, treated: Bools, wrong: Bools, told: Bools) -> Iterator[Notice]:
    """Warns of the people who are on the `wrong` side, among those whose side can be `told`."""
    if not wrong.any():
        return
    checked = count_of(int(told.sum()), "person", "people") + " who could be matched"
    checked += "" if told.all() else " and whose side can be told"
    # A small group can be wholly misplaced and still be a small share of everyone.
    most_of_a_group = any(2 * wrong[group].sum() > group.sum() for group in (treated & told, ~treated & told))
    serious = most_of_a_group or bool(wrong[told].mean() > warnings.MOST_MISPLACED)
    kind = warnings.CUTOFF_CROSSED if spec.location and spec.location.kind == "score" else warnings.WRONG_SIDE
    yield kind(people=checked, treatment=spec.treatment, rows=rows(people[wrong]), serious=serious)


def _nearest_to(edges: Sequence[shapely.Geometry], points: Floats, lines: list[Floats], context: Context) -> Bools:
    """The points for which the nearest part of the border is one of these edges."""
    found = np.zeros(len(points), dtype=bool)
    if edges:
        nearest = shapely.points(border.nearest_on_lines(points, lines, context)[0])
        found[shapely.STRtree(nearest).query(np.array(edges), "dwithin", border.SAME_EDGE)[1]] = True
    return found


def check_designs(spec: GeoMatchSpec, pool: MatchingPool, pairings: Sequence[Pairing]) -> list[Notice]:
    """Warns of each design's match. Fails if all are proven empty: one that ran out of time has a bound to report."""
    if not any(pairing.pairs or pairing.match.status == "time_limit" for pairing in pairings):
        reasons: dict[str, list[str]] = {}
        for pairing in pairings:
            reasons.setdefault(_obstacle(pairing, spec, pool), []).append(pairing.design)
        detail = " ".join(f"No pair can be made for {listing(names)}: {why}" for why, names in reasons.items())
        raise EstimationError(detail, code="no_pairs")
    return [notice for pairing in pairings for notice in _design_warnings(pairing, spec, pool)]


def _design_warnings(pairing: Pairing, spec: GeoMatchSpec, pool: MatchingPool) -> Iterator[Notice]:
    """Warns of a design that is empty, unfinished or redundant, or that leaves many of the treated out."""
    design = pairing.design
    if not pairing.pairs:
        yield warnings.NO_PAIRS(design=design, obstacle=_obstacle(pairing, spec, pool))
    if pairing.match.status == "time_limit":
        yield _unfinished(pairing)
    if not pairing.pairs:
        return
    cells = pool.sides(pool.cells(pairing.constraints.exact))
    if (stranded := ~np.isin(cells.treated, cells.control)).any():
        yield warnings.CELLS_WITHOUT_CONTROLS(
            design=design,
            cells=count_of(len(np.unique(cells.treated[stranded])), "combination"),
            columns=listing(pairing.constraints.exact),
            treated=_of_the_treated(int(stranded.sum()), spec, pool),
        )
    possible = min(pool.treated_count, pool.size - pool.treated_count)
    if pairing.match.status == "optimal" and pairing.pairs < possible / 2:
        yield warnings.FEW_MATCHED(design=design, treated=_of_the_treated(pairing.pairs, spec, pool))
    if pairing.reward == 0:
        yield warnings.ZERO_REWARD(design=design)
    if pairing.design == "combined" and not spec.has_constraints:
        yield warnings.NO_CONSTRAINTS()


def treated_in_scope(spec: GeoMatchSpec, pool: MatchingPool) -> str:
    """Words the count of the treated: `1,831 treated people within 750 m of the border`."""
    where = "" if spec.buffer_m is None else f" within {number(spec.buffer_m)}{spec.unit} of the {spec.boundary}"
    return count_of(pool.treated_in_scope, "treated person", "treated people") + where


def _of_the_treated(count: int, spec: GeoMatchSpec, pool: MatchingPool) -> str:
    return f"{percent(count / pool.treated_in_scope)} of the {treated_in_scope(spec, pool)}"


def exact_mean_advice(pairing: Pairing) -> str | None:
    """The advice for a design that asks two means of a continuous column to be equal, or None if it does not."""
    if not (names := pairing.constraints.exact_means):
        return None
    return (
        f"The likely cause is {' and '.join(names)}: two sums of a continuous column are hardly ever equal. Allow a "
        "small difference, such as a 'std_tolerance' of 0.01."
    )


def _unfinished(pairing: Pairing) -> Notice:
    if not pairing.pairs:
        return warnings.STOPPED_WITHOUT_PAIRS(design=pairing.design)
    proof = "How far that is from the best possible is unknown"
    if np.isfinite(pairing.match.gap) and pairing.reward is not None:
        proof = f"The best objective may be up to {number(100 * pairing.match.gap, 2)}% better"
    cure = exact_mean_advice(pairing) or "Raise 'time_limit_s' or 'gap'."
    return warnings.TIME_LIMIT(design=pairing.design, proof=proof, cure=cure)


def _obstacle(pairing: Pairing, spec: GeoMatchSpec, pool: MatchingPool) -> str:
    obstacle = pairing.match.obstacle
    assert obstacle is not None
    if obstacle.kind == "cells":
        columns = _separating_columns(pairing.constraints.exact, pool)
        return (
            f"no treated person shares a value of {listing(columns)} with any control. Remove it from 'strata', "
            "'exact' or 'balance_within', or use coarser categories."
        )
    if obstacle.kind == "balance":
        return (
            f"no pairs worth their cost meet {' together with '.join(obstacle.names)}. Loosen or remove that "
            "constraint, or set 'pair_reward' to 'max_pairs'."
        )
    if obstacle.kind == "time_limit":
        cure = exact_mean_advice(pairing) or "Raise 'time_limit_s', or loosen the constraints."
        return f"no balanced match was found in the time allowed. {cure}"
    if obstacle.kind == "caliper":
        return (
            f"every possible pair is longer than the caliper of {number(spec.caliper_m)}{spec.unit}. Widen 'caliper_m'."
        )
    return f"no allowed pair costs less than the reward of {number(pairing.reward)}. Set 'pair_reward' to 'max_pairs'."


def _separating_columns(columns: list[str], pool: MatchingPool) -> list[str]:
    """Columns that together keep the two sides apart, and of which none can be spared."""
    needed = list(columns)
    for column in columns:
        others = [name for name in needed if name != column]
        cells = pool.sides(pool.cells(others))
        if not np.isin(cells.treated, cells.control).any():
            needed = others
    return needed


def finding_warnings(fit: GeoMatchFit, slopes: Sequence[SlopeCheck], balance: pd.DataFrame) -> Iterator[Notice]:
    """Runs the checks of the leading design, and then those of every comparison of pairs."""
    yield from filter(None, (slope_warning(check, fit.spec) for check in slopes))
    yield from _neighbourhood_warnings(fit)
    yield from _imbalance_warnings(fit, balance)
    yield from _mixed_scale_warnings(fit)
    paired = {pairing.design for pairing in fit.pairings if pairing.pairs}
    comparisons = [found for found in fit.comparisons if found.subject.model in paired]
    yield from comparison_warnings(comparisons, fit.spec, fit.lead.design)


def _imbalance_warnings(fit: GeoMatchFit, balance: pd.DataFrame) -> Iterator[Notice]:
    """Warns of the differences that matching leaves in the design on which the findings rest.

    With a few hundred pairs chance alone often passes the threshold, so a paired test tells the two cases apart. The
    variables share its level.
    """
    lead, groupings = fit.lead, fit.groupings(fit.lead)
    own = balance[balance["design"] == lead.design].dropna(subset="difference")
    # A variable that is constant in each group, and differs between them, has no standardized difference.
    sizes = own.set_index("variable")["std_difference"].abs().fillna(np.inf)
    sizes = sizes[sizes > NOTABLE_GAP]
    columns = fit.pool.columns
    p_values = bonferroni(np.array([_p_value(columns[name], lead, groupings) for name in sizes.index]), len(columns))
    grave = is_seriously_unmatched(p_values, sizes)
    for kind, among in ((warnings.IMBALANCE, fails(p_values)), (warnings.POSSIBLE_IMBALANCE, ~fails(p_values))):
        if not among.any():
            continue
        worst = sizes[among & grave].sort_values(ascending=False, kind="stable")
        gross = worst[worst >= GROSS_GAP]
        yield kind(
            design=lead.design,
            variables=listing(sizes.index[among], most=20),
            largest=f" The gap in '{worst.index[0]}' is {number(worst.iloc[0], 2)}." if len(worst) else "",
            pairs=count_of(lead.pairs, "pair"),
            where=", in the combined design" if lead.design == "distance" else "",
            serious=len(worst) > 0,
            extent="a standard deviation or more" if len(gross) else f"over {LARGE_GAP} standard deviations",
            worst=listing((gross if len(gross) else worst).index, most=3) if len(worst) else "",
        )


def _p_value(values: Floats, lead: Pairing, groupings: Sequence[PairClusters]) -> float:
    """The clustered paired t test of one variable. It is zero where every pair has the same difference."""
    differences = values[lead.treated] - values[lead.control]
    known = ~np.isnan(differences)
    if not known.any():
        return 0.0
    clustered = widest_mean(differences[known], (clusters.take(known) for clusters in groupings), 1 - CHECK_LEVEL)
    return (clustered and clustered.mean.p_value) or paired_mean(differences[known], 1 - CHECK_LEVEL).p_value or 0.0


def _neighbourhood_warnings(fit: GeoMatchFit) -> Iterator[Notice]:
    """Warns of neighbours who act alike, which an interval clustered by address does not allow for.

    It clusters the pairs by square of the map, and compares that variance with the finding's.
    """
    spec, pool, lead, leading = fit.spec, fit.pool, fit.lead, fit.leading
    if pool.places is None or pool.places.kind == "score" or np.isnan(lead.distances).all():
        return
    squares = _squares(pool.places, lead)
    for found in leading:
        if found.pairs < SMALLEST_GROUP or found.difference.p_value is None:
            continue
        differences = np.subtract(*(fit.outcomes[str(found.subject.variable)][side] for side in fit.members(lead)))
        known = ~np.isnan(differences)
        wider = clustered_mean(differences[known], squares.take(known), spec.level)
        if wider is None or wider.design_effect is None:
            continue
        own = found.clustered
        factor = wider.design_effect / ((own and own.design_effect) or 1)
        finer = own.effective_clusters if own else found.pairs
        by_chance = chance_factor(wider.effective_clusters, finer, SERIOUS_LEVEL / len(leading))
        if wider.effective_clusters >= finer or factor <= max(NOTABLE_DESIGN_EFFECT, by_chance):
            continue
        finding = finding_of(found, spec)
        difference = replace(found.difference, std_error=wider.mean.std_error)
        widened = finding_of(replace(found, estimates=[difference], clustered=wider), spec)
        low, high = (amount(finding, end) for end in (wider.mean.ci_low, wider.mean.ci_high))
        yield warnings.DEPENDENT_NEIGHBOURS(
            outcome=found.subject.variable,
            factor=number(factor, 2),
            level=level_name(spec.level),
            interval=f"{low} to {high}{' percentage points' * found.yardstick.yes_no}",
            serious=widened.verdict != finding.verdict,
        )


def _squares(places: Places, lead: Pairing) -> PairClusters:
    """Clusters by square of the map. Each side has its own squares, and a person with no place is alone in theirs."""
    corners = np.floor(places.plane().flatten(np.nan_to_num(places.values)) / warnings.SQUARE)
    codes = Places("metres", np.where(places.known[:, None], corners, np.nan)).codes()
    return PairClusters(None, 2 * codes[lead.treated], 2 * codes[lead.control] + 1)


def _mixed_scale_warnings(fit: GeoMatchFit) -> Iterator[Notice]:
    """Warns of an outcome whose scale differs between the values of any column that may mark markets or cohorts."""
    spec, frame = fit.spec, fit.eligible.frame
    categorical = [column for column in spec.covariates if is_categorical(frame, column, spec.categorical)]
    columns = [*spec.strata, *spec.balance_within, *spec.exact, *spec.unbinned_columns, *categorical, spec.cluster]
    categories = {column: labels(frame, column) for column in dict.fromkeys(columns) if column}
    return scale_warnings(fit.outcomes, categories, *fit.members(fit.lead))
