"""Each design as a program, solved inside its share of the time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.engines.matching.costs import median_cost, pair_distances
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.program import BySide, Cost, Match, Program
from estimators.engines.matching.solve import solve
from estimators.methods.geo_match.constraints import Constraints, design_constraints
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.design_spec import Design
from estimators.methods.geo_match.mahalanobis import rank_coordinates
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import note

# The quickest goes first, so that the others inherit the time that it leaves.
SOLVING_ORDER: tuple[Design, ...] = ("distance", "covariates", "combined")
LEAST_SECONDS = 1e-3
# Time is kept back for the last design to repair its match once it is told to stop.
RESERVE_SHARE = 0.1
LONGEST_RESERVE_S = 5.0
# A design that may have no match at all is first tried for this share of the time limit, and so long for each person.
TRIAL_SHARE = 0.01
TRIAL_S_A_PERSON = 1e-3
SHORTEST_TRIAL_S = 3.0


@dataclass(frozen=True)
class Pairing:
    """A design's pairs. `treated` and `control` are positions in the study, in the order of the treated ids.

    `reward` is None under `max_pairs`, and `distances` is NaN without a location.
    """

    design: Design
    constraints: Constraints
    reward: float | None
    match: Match
    treated: Ints
    control: Ints
    costs: Floats
    distances: Floats

    @property
    def pairs(self) -> int:
        return len(self.treated)


def start_clock(seconds: float, context: Context) -> Deadline:
    """A first run compiles the solver. A match of one pair gets that done before it can use up the limit."""
    one_each = BySide(np.zeros(1, np.int64), np.zeros(1, np.int64))
    program = Program(one_each, Cost(BySide(np.zeros((1, 1)), np.ones((1, 1)))), 2.0)
    solve(program, gap=0, time_limit_s=1, seed=0, context=_named(context, "getting ready"))
    return Deadline.after(seconds - min(RESERVE_SHARE * seconds, LONGEST_RESERVE_S), context)


def match_designs(
    spec: GeoMatchSpec, study: Study, clock: Deadline, warnings: list[Notice], context: Context
) -> list[Pairing]:
    designs = [design for design in SOLVING_ORDER if design in spec.chosen_designs]
    rules = {design: design_constraints(spec, study, balanced=design != "distance") for design in designs}
    strata = study.sides(study.cells(spec.strata))
    # Rewards come first, so that the time that they take is borne by all the designs and not by the last.
    context.progress(0, "measuring distances")
    costs = {
        on_map: geographic_cost(spec, study) if on_map else _covariate_cost(spec, study, warnings)
        for on_map in {design != "covariates" for design in designs}
    }
    rewards = {on_map: pair_reward(spec, cost, strata, context.check) for on_map, cost in costs.items()}
    found: dict[Design, Pairing] = {}
    for done, design in enumerate(designs):
        step = _named(context.part(done / len(designs), (done + 1) / len(designs)), f"{design} design")
        cost, reward = costs[design != "covariates"], rewards[design != "covariates"]
        if design == "combined" and "distance" in found and not spec.has_constraints:
            found[design] = replace(found["distance"], design=design)
            continue
        program = state_program(study.sides(study.cells(rules[design].exact)), cost, reward, rules[design])
        seconds = max(LEAST_SECONDS, clock.seconds_left / (len(designs) - done))
        trial = max(SHORTEST_TRIAL_S, TRIAL_SHARE * spec.time_limit_s) + TRIAL_S_A_PERSON * study.size
        match = _solve(program, spec, seconds, trial if rules[design].exact_means else seconds, step)
        found[design] = _pairing(design, rules[design], reward, match, spec, study)
    return [found[design] for design in spec.chosen_designs]


def _solve(program: Program, spec: GeoMatchSpec, seconds: float, trial: float, context: Context) -> Match:
    """Give up after `trial` seconds if they yield no pair."""
    run = partial(solve, program, gap=spec.gap, seed=spec.seed, context=context)
    if 3 * trial > seconds:
        return run(time_limit_s=seconds)
    match = run(time_limit_s=trial)
    return run(time_limit_s=seconds - trial) if match.status == "time_limit" and len(match.costs) else match


def geographic_cost(spec: GeoMatchSpec, study: Study) -> Cost:
    assert study.places is not None
    cost = Cost(study.sides(study.places.points), sphere_radius=study.places.sphere_radius, caliper=spec.caliper_m)
    if spec.far_penalty is None:
        return cost
    return replace(cost, far_beyond=spec.far_penalty.beyond_m, far_weight=spec.far_penalty.weight)


def _covariate_cost(spec: GeoMatchSpec, study: Study, warnings: list[Notice]) -> Cost:
    columns = spec.covariates or [name for name in spec.constrained_columns if name in study.variables.sources]
    if not spec.covariates:
        message = (
            "The request lists no 'covariates', so the covariates design seeks pairs that are alike in the constrained "
            f"columns{f': {listing(columns, most=50)}' if columns else ''}. List 'covariates' to match on others."
        )
        warnings.append(note("covariates_from_constraints", message, "designs"))
    coordinates = rank_coordinates(study.variables, columns, warnings)
    return Cost(study.sides(coordinates), squared=True)


def pair_reward(spec: GeoMatchSpec, cost: Cost, strata: BySide[Ints], check: Callable[[], None]) -> float | None:
    if spec.pair_reward == "max_pairs":
        return None
    if isinstance(spec.pair_reward, str) or cost.squared:
        return median_cost(cost, strata, seed=spec.seed, check=check) or 0.0
    return spec.pair_reward


def state_program(cells: BySide[Ints], cost: Cost, reward: float | None, constraints: Constraints) -> Program:
    return Program(cells, cost, "max_pairs" if reward is None else reward, constraints.balance)


def _pairing(
    design: Design, constraints: Constraints, reward: float | None, match: Match, spec: GeoMatchSpec, study: Study
) -> Pairing:
    order = np.argsort(study.ids.codes[match.treated])
    treated, control = match.treated[order], match.control[order]
    distances = np.full(len(order), np.nan)
    if study.places is not None:
        distances = pair_distances(geographic_cost(spec, study), treated, control)
    control = control + study.treated_count
    return Pairing(design, constraints, reward, match, treated, control, match.costs[order], distances)


def _named(context: Context, name: str) -> Context:
    return Context(lambda fraction, stage: context.report(fraction, f"{name}: {stage.lower()}"), context.should_stop)
