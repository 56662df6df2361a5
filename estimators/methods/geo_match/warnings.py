"""What a reader must know about how each design's match came out."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of, listing, number, percent
from estimators.core.result import Notice
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import caution, note


def require_some_pair(pairings: Sequence[Pairing], spec: GeoMatchSpec, study: Study) -> None:
    """Fail when every design is proven empty. One that only ran out of time still has its bound to report."""
    if not any(pairing.pairs or pairing.match.status == "time_limit" for pairing in pairings):
        reasons: dict[str, list[str]] = {}
        for pairing in pairings:
            reasons.setdefault(_obstacle(pairing, spec, study), []).append(pairing.design)
        detail = " ".join(f"No pair can be made for {listing(names)}: {why}" for why, names in reasons.items())
        raise EstimationError(detail, code="no_pairs")


def design_notices(pairing: Pairing, spec: GeoMatchSpec, study: Study) -> Iterator[Notice]:
    subject = f"The {pairing.design} design"
    if not pairing.pairs:
        yield caution(
            "no_pairs", f"{subject} has no pair, so its estimates are null: {_obstacle(pairing, spec, study)}"
        )
    if pairing.match.status == "time_limit":
        yield caution("time_limit", f"{subject} {_unfinished(pairing)}", "designs")
    if not pairing.pairs:
        return
    cells = study.sides(study.cells(pairing.constraints.exact))
    if (stranded := ~np.isin(cells.treated, cells.control)).any():
        message = (
            f"{subject} has no control for {count_of(len(np.unique(cells.treated[stranded])), 'combination')} of "
            f"{listing(pairing.constraints.exact)}, which leaves {_of_the_treated(int(stranded.sum()), spec, study)} "
            "unmatched. The estimates say nothing of them. Use coarser categories to include them."
        )
        yield caution("cells_without_controls", message, "designs")
    if (
        pairing.match.status == "optimal"
        and pairing.pairs < min(study.treated_count, study.size - study.treated_count) / 2
    ):
        message = (
            f"{subject} matches only {_of_the_treated(pairing.pairs, spec, study)}. Its estimates hold for them, and "
            "they may differ from the rest: compare the treated means before and after matching. Looser constraints, a "
            "wider 'caliper_m' or a 'pair_reward' of 'max_pairs' keep more."
        )
        yield caution("few_matched", message, "designs")
    if pairing.reward == 0:
        message = (
            f"{subject} finds most possible pairs identical, so the median reward is 0 and it keeps only identical "
            "pairs. Set 'pair_reward' to 'max_pairs' to keep others too."
        )
        yield caution("zero_reward", message, "designs")
    if pairing.design == "combined" and not spec.has_constraints:
        message = (
            f"{subject} has no constraint, so it is the distance design again and balances no covariate. "
            "Give 'exact', 'fine' or 'mean'."
        )
        yield note("no_constraints", message)


def treated_in_scope(spec: GeoMatchSpec, study: Study) -> str:
    """`1,831 treated people within 750 m of the border`."""
    where = "" if spec.buffer_m is None else f" within {number(spec.buffer_m)}{spec.unit} of the {spec.boundary}"
    return count_of(study.treated_in_scope, "treated person", "treated people") + where


def _of_the_treated(count: int, spec: GeoMatchSpec, study: Study) -> str:
    return f"{percent(count / study.treated_in_scope)} of the {treated_in_scope(spec, study)}"


def exact_mean_advice(pairing: Pairing) -> str | None:
    if not (names := pairing.constraints.exact_means):
        return None
    return (
        f"The likely cause is {' and '.join(names)}: two sums of a continuous column are hardly ever equal. Allow a "
        "small difference, such as a 'std_tolerance' of 0.01."
    )


def _unfinished(pairing: Pairing) -> str:
    if not pairing.pairs:
        return "was stopped before it found a match or proved that there is none."
    proof = "How far that is from the best possible is unknown"
    if np.isfinite(pairing.match.gap) and pairing.reward is not None:
        proof = f"The best objective may be up to {number(100 * pairing.match.gap, 2)}% better"
    cure = exact_mean_advice(pairing) or "Raise 'time_limit_s' or 'gap'."
    return (
        "reached the time limit and returns the best match that it found, which meets every constraint. "
        f"{proof}, and another run may give other pairs. {cure}"
    )


def _obstacle(pairing: Pairing, spec: GeoMatchSpec, study: Study) -> str:
    obstacle = pairing.match.obstacle
    assert obstacle is not None
    if obstacle.kind == "cells":
        columns = _separating_columns(pairing.constraints.exact, study)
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


def _separating_columns(columns: list[str], study: Study) -> list[str]:
    """Columns that together keep the two sides apart, and of which none can be spared."""
    needed = list(columns)
    for column in columns:
        others = [name for name in needed if name != column]
        cells = study.sides(study.cells(others))
        if not np.isin(cells.treated, cells.control).any():
            needed = others
    return needed
