"""Makes the pairs: each design's program (section 4.2), and the matches inside narrower buffers (Figure 2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.core.phrasing import listing, number
from estimators.core.result import Notice
from estimators.data.covariates import Covariates
from estimators.engines.matching.costs import median_cost, pair_distances
from estimators.engines.matching.deadline import Deadline, OutOfTime
from estimators.engines.matching.program import BySide, Cost, Match, Program
from estimators.engines.matching.solve import solve
from estimators.methods.geo_match.constraints import Constraints, design_constraints
from estimators.methods.geo_match.data import MatchingPool
from estimators.methods.geo_match.spec import DesignName, GeoMatchSpec
from estimators.methods.geo_match.warnings import BUFFERS_INCOMPLETE, COLLINEAR_COVARIATES, COVARIATES_FROM_CONSTRAINTS
from estimators.stats.absorb import ordered_cholesky
from estimators.stats.ranks import average_ranks

# The quickest goes first, so that the others inherit the time that it leaves.
SOLVING_ORDER: tuple[DesignName, ...] = ("distance", "covariates", "combined")
LEAST_SECONDS = 1e-3
# Time is kept back for the last design to repair its match once it is told to stop.
RESERVE_SHARE = 0.1
LONGEST_RESERVE_S = 5.0
# A design that may have no match at all is first tried for this share of the time limit, and so long for each person.
TRIAL_SHARE = 0.01
TRIAL_S_A_PERSON = 1e-3
SHORTEST_TRIAL_S = 3.0
COLLINEAR = 1e-10
BUFFER_SHARES = (0.1, 0.2, 0.4, 0.6, 1.0)


@dataclass(frozen=True)
class Pairing:
    """A design's pairs. `treated` and `control` are positions in the pool, in the order of the treated ids.

    `reward` is None under `max_pairs`, and `distances` is NaN without a location.
    """

    design: DesignName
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
    """Starts the time limit, after a match of one pair has made the solver compile, which could use it up."""
    one_each = BySide(np.zeros(1, np.int64), np.zeros(1, np.int64))
    program = Program(one_each, Cost(BySide(np.zeros((1, 1)), np.ones((1, 1)))), 2.0)
    solve(program, gap=0, time_limit_s=1, seed=0, context=_named(context, "getting ready"))
    return Deadline.after(seconds - min(RESERVE_SHARE * seconds, LONGEST_RESERVE_S), context)


def match_designs(
    spec: GeoMatchSpec, pool: MatchingPool, clock: Deadline, warnings: list[Notice], context: Context
) -> list[Pairing]:
    """Solves each chosen design inside its share of the time that is left."""
    designs = [design for design in SOLVING_ORDER if design in spec.chosen_designs]
    rules = {design: design_constraints(spec, pool, balanced=design != "distance") for design in designs}
    strata = pool.sides(pool.cells(spec.strata))
    # Rewards come first, so that the time that they take is borne by all the designs and not by the last.
    context.progress(0, "measuring distances")
    costs = {
        on_map: geographic_cost(spec, pool) if on_map else _covariate_cost(spec, pool, warnings)
        for on_map in {design != "covariates" for design in designs}
    }
    rewards = {on_map: _pair_reward(spec, cost, strata, context.check) for on_map, cost in costs.items()}
    found: dict[DesignName, Pairing] = {}
    for done, design in enumerate(designs):
        step = _named(context.part(done / len(designs), (done + 1) / len(designs)), f"{design} design")
        cost, reward = costs[design != "covariates"], rewards[design != "covariates"]
        if spec.repeats_distance(design):
            found[design] = replace(found["distance"], design=design)
            continue
        program = _program(pool.sides(pool.cells(rules[design].exact)), cost, reward, rules[design])
        seconds = max(LEAST_SECONDS, clock.seconds_left / (len(designs) - done))
        trial = max(SHORTEST_TRIAL_S, TRIAL_SHARE * spec.time_limit_s) + TRIAL_S_A_PERSON * pool.size
        match = _solve(program, spec, seconds, trial if rules[design].exact_means else seconds, step)
        found[design] = _pairing(design, rules[design], reward, match, spec, pool)
    return [found[design] for design in spec.chosen_designs]


def _solve(program: Program, spec: GeoMatchSpec, seconds: float, trial: float, context: Context) -> Match:
    """Give up after `trial` seconds if they yield no pair."""
    run = partial(solve, program, gap=spec.gap, seed=spec.seed, context=context)
    if 3 * trial > seconds:
        return run(time_limit_s=seconds)
    match = run(time_limit_s=trial)
    return run(time_limit_s=seconds - trial) if match.status == "time_limit" and len(match.costs) else match


def geographic_cost(spec: GeoMatchSpec, pool: MatchingPool) -> Cost:
    """The cost of a pair on the map: its distance, with the request's caliper and penalty for long pairs."""
    assert pool.places is not None
    cost = Cost(pool.sides(pool.places.points), sphere_radius=pool.places.sphere_radius, caliper=spec.caliper_m)
    if spec.far_penalty is None:
        return cost
    return replace(cost, far_beyond=spec.far_penalty.beyond_m, far_weight=spec.far_penalty.weight)


def subpool(people: Ints, spec: GeoMatchSpec, pool: MatchingPool) -> tuple[Ints, Ints, Cost, BySide[Ints]]:
    """The treated and the controls among some of the pool, with their cost on the map and their strata."""
    assert pool.places is not None
    treated, control = people[people < pool.treated_count], people[people >= pool.treated_count]
    points, cells = pool.places.points, pool.cells(spec.strata)
    cost = replace(geographic_cost(spec, pool), coordinates=BySide(points[treated], points[control]))
    return treated, control, cost, BySide(cells[treated], cells[control])


def _covariate_cost(spec: GeoMatchSpec, pool: MatchingPool, warnings: list[Notice]) -> Cost:
    columns = spec.covariates or [name for name in spec.constrained_columns if name in pool.variables.sources]
    if not spec.covariates:
        warnings.append(COVARIATES_FROM_CONSTRAINTS(columns=f": {listing(columns, most=50)}" if columns else ""))
    coordinates = _rank_coordinates(pool.variables, columns, warnings)
    return Cost(pool.sides(coordinates), squared=True)


def _pair_reward(spec: GeoMatchSpec, cost: Cost, strata: BySide[Ints], check: Callable[[], None]) -> float | None:
    if spec.pair_reward == "max_pairs":
        return None
    if isinstance(spec.pair_reward, str) or cost.squared:
        return median_cost(cost, strata, seed=spec.seed, check=check) or 0.0
    return spec.pair_reward


def _program(cells: BySide[Ints], cost: Cost, reward: float | None, constraints: Constraints) -> Program:
    return Program(cells, cost, "max_pairs" if reward is None else reward, constraints.balance)


def _pairing(
    design: DesignName,
    constraints: Constraints,
    reward: float | None,
    match: Match,
    spec: GeoMatchSpec,
    pool: MatchingPool,
) -> Pairing:
    order = np.argsort(pool.ids.codes[match.treated])
    treated, control = match.treated[order], match.control[order]
    distances = np.full(len(order), np.nan)
    if pool.places is not None:
        distances = pair_distances(geographic_cost(spec, pool), treated, control)
    control = control + pool.treated_count
    return Pairing(design, constraints, reward, match, treated, control, match.costs[order], distances)


def _named(context: Context, name: str) -> Context:
    return Context(lambda fraction, stage: context.report(fraction, f"{name}: {stage.lower()}"), context.should_stop)


def _rank_coordinates(variables: Covariates, columns: list[str], warnings: list[Notice]) -> Floats:
    """A row for each person, such that the squared Euclidean distance between rows is the rank-based Mahalanobis
    distance on these columns (Rosenbaum 2010, section 8.3)."""
    sources = variables.sources
    # As in a regression, the first of a column's several indicators is the base.
    chosen = [
        position
        for position, source in enumerate(sources)
        if source in columns and (sources.count(source) == 1 or position != sources.index(source))
    ]
    coordinates, kept = _whiten_ranks(variables.values[:, chosen])
    if dropped := [variables.names[position] for index, position in enumerate(chosen) if index not in kept]:
        warnings.append(COLLINEAR_COVARIATES(columns=listing(dropped, most=50)))
    return coordinates


def _whiten_ranks(values: Floats) -> tuple[Floats, list[int]]:
    """The coordinates, and the columns that went into them.

    Ties share their average rank. The covariance of the ranks is rescaled so that each has the variance of untied
    ranks, which keeps a rare yes/no covariate from weighing more than the others.
    """
    count = len(values)
    ranks = np.array([average_ranks(column) for column in values.T]).reshape(-1, count).T - (count + 1) / 2
    products = ranks.T @ ranks
    sizes = np.sqrt(np.diag(products))
    sizes[sizes == 0] = 1
    factor, independent = ordered_cholesky(products / np.outer(sizes, sizes), np.full(len(sizes), COLLINEAR))
    kept = np.flatnonzero(independent).tolist()
    if not kept:
        return np.zeros((count, 1)), kept
    inverse = solve_triangular(factor[np.ix_(kept, kept)], np.eye(len(kept)), lower=True)
    untied_sd = np.sqrt(count * (count + 1) / 12)
    # Unlike BLAS, einsum gives people with the same covariates the same coordinates to the last digit.
    return np.einsum("pk,jk->pj", ranks[:, kept] / untied_sd, inverse), kept


@dataclass(frozen=True)
class BufferPairs:
    """The pairs made on distance alone inside one buffer. `treated` and `control` are positions in the pool."""

    buffer: float
    treated: Ints
    control: Ints


def match_buffers(
    spec: GeoMatchSpec,
    pool: MatchingPool,
    pairings: list[Pairing],
    clock: Deadline,
    warnings: list[Notice],
    context: Context,
) -> list[BufferPairs]:
    """Matches on distance alone inside each buffer. It is only a check, so it gets the time that the designs leave."""
    distances = pool.border_distance
    if distances is None or pool.places is None or not pool.variables.names or np.isnan(distances).all():
        return []
    widest = spec.buffer_m or _rounded_up(float(np.nanmax(distances)))
    default = [float(f"{share * widest:.12g}") for share in BUFFER_SHARES[:-1]] + [widest]
    buffers = sorted(set(default if spec.balance_buffers_m is None else spec.balance_buffers_m))
    whole = next((pairing for pairing in pairings if pairing.design == "distance"), None)
    found, unfinished = [], []
    for done, buffer in enumerate(buffers):
        context.progress(done / len(buffers), "checking balance by buffer")
        inside = np.flatnonzero((distances <= buffer) & pool.places.known)
        if whole is not None and len(inside) == pool.size:
            found.append(BufferPairs(buffer, whole.treated, whole.control))
            continue
        try:
            found.append(_match_inside(buffer, inside, spec, pool, clock))
        except OutOfTime:
            unfinished.append(number(buffer))
    if unfinished:
        warnings.append(BUFFERS_INCOMPLETE(buffers=", ".join(unfinished) + spec.unit))
    return found


def _match_inside(buffer: float, inside: Ints, spec: GeoMatchSpec, pool: MatchingPool, clock: Deadline) -> BufferPairs:
    treated, control, cost, strata = subpool(inside, spec, pool)
    if not (len(treated) and len(control)):
        return BufferPairs(buffer, treated[:0], control[:0])
    program = _program(strata, cost, _pair_reward(spec, cost, strata, clock.check), Constraints(spec.strata))
    clock.check()
    quiet = Context(should_stop=clock.context.should_stop)
    match = solve(program, gap=spec.gap, time_limit_s=clock.seconds_left, seed=spec.seed, context=quiet)
    if match.status != "optimal":
        raise OutOfTime
    return BufferPairs(buffer, treated[match.treated], control[match.control])


def _rounded_up(distance: float) -> float:
    """To two significant digits."""
    if distance == 0:
        return 1.0
    unit = 10.0 ** (np.floor(np.log10(distance)) - 1)
    return max(distance, float(f"{np.ceil(distance / unit) * unit:.3g}"))
