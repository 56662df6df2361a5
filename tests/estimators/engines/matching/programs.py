"""Matching programs from simulated voters and from the public data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from estimators.core.method import Context
from estimators.engines.matching.costs import median_cost
from estimators.engines.matching.program import BySide, Cost, FineBalance, MeanBalance, Program
from estimators.engines.matching.solve import solve

EARTH_RADIUS_M = 6_371_008.8


def matched(program, gap=1e-4, seed=0, context=None):
    return solve(program, gap=gap, time_limit_s=60, seed=seed, context=context or Context())


def on_the_globe(latitudes, longitudes):
    north, east = np.radians(latitudes), np.radians(longitudes)
    return EARTH_RADIUS_M * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def sides(values, treated):
    values = np.asarray(values)
    return BySide(values[treated], values[~treated])


def with_median_reward(program):
    return replace(program, pair_reward=median_cost(program.cost, program.cells, seed=0))


def whitened_ranks(columns):
    ranks = rankdata(np.asarray(columns, float), axis=0)
    covariance = np.corrcoef(ranks.T) * np.arange(len(ranks)).var(ddof=1)
    return ranks @ np.linalg.cholesky(np.linalg.inv(covariance))


def border_voters(treated_count, control_count, cells=1, seed=0):
    """Voters within 750 m of a straight 10 km border, about two to an address. Controls are older and richer."""
    generator = np.random.default_rng(seed)
    treated = np.arange(treated_count + control_count) < treated_count
    homes = generator.uniform([0, 10], [10_000, 750], (len(treated), 2))
    home = np.where(
        treated,
        generator.integers(0, treated_count // 2, len(treated)),
        treated_count + generator.integers(0, control_count // 2, len(treated)),
    )
    places = homes[home] * np.column_stack([np.ones(len(treated)), np.where(treated, 1, -1)])
    age = np.clip(generator.normal(np.where(treated, 44, 50), 16), 18, 95).round()
    house_value = np.exp(generator.normal(11.8 + 0.12 * ~treated + places[:, 0] / 50_000, 0.3)).round(-2)
    septile = np.searchsorted(np.quantile(house_value, np.arange(1, 7) / 7), house_value)
    balance = (
        FineBalance("house value septile", sides(septile, treated)),
        MeanBalance("age", sides(age, treated), 1.0),
        MeanBalance("house value", sides(house_value, treated), 1000.0),
    )
    exact = sides(generator.integers(0, cells, len(treated)), treated)
    return with_median_reward(Program(exact, Cost(sides(places, treated)), 0.0, balance))


def new_jersey(path, buffer_km, design):
    voters = pd.read_csv(path).query("perp_dist <= @buffer_km")
    treated = voters["treated"].to_numpy() == 1
    if design == "covariates":
        cost = Cost(sides(whitened_ranks(voters[["age", "black", "hisp", "dem"]]), treated), squared=True)
    else:
        points = on_the_globe(voters["latitude"], voters["longitude"])
        cost = Cost(sides(points, treated), sphere_radius=EARTH_RADIUS_M)
    fine = [FineBalance(name, sides(voters[name], treated)) for name in ("dem", "black", "hisp")]
    age = MeanBalance("age", sides(voters["age"].astype(float), treated), 1.0)
    return with_median_reward(Program(sides(voters["female"], treated), cost, 0.0, (*fine, age)))


def lalonde(path, std_tolerance):
    men = pd.read_csv(path)
    treated = men["treat"].to_numpy() == 1
    numbers = ["age", "educ", "re74", "re75"]
    covariates = pd.get_dummies(men[[*numbers, "married", "nodegree", "race"]], drop_first=True)
    cost = Cost(sides(whitened_ranks(covariates), treated), squared=True)
    race = FineBalance("race", sides(pd.factorize(men["race"])[0], treated))
    means = [
        MeanBalance(name, sides(men[name].astype(float), treated), std_tolerance * men[name].std()) for name in numbers
    ]
    return with_median_reward(Program(sides(np.zeros(len(men), int), treated), cost, 0.0, (race, *means)))


def random_program(seed, treated_count, control_count):
    """Any mix of costs, rewards and constraints, often with ties and often tight."""
    generator = np.random.default_rng(seed)
    treated = np.arange(treated_count + control_count) < treated_count

    def pick(*options):
        return options[generator.integers(len(options))]

    def codes(kinds):
        return sides(generator.integers(0, kinds, len(treated)), treated)

    def numbers(width):
        drawn = generator.normal(pick(0, 1.5) * treated[:, None], 2, (len(treated), width))
        return pick(drawn, drawn.round())

    shape = pick("plain", "squared", "sphere")
    points = numbers(3 if shape == "sphere" else pick(1, 2, 4))
    if shape == "sphere":
        points = 3 * (points + 0.1) / np.linalg.norm(points + 0.1, axis=1, keepdims=True)
    cost = Cost(
        sides(points, treated),
        squared=shape == "squared",
        sphere_radius=3 if shape == "sphere" else None,
        caliper=pick(None, None, 2, 4),
        far_beyond=1.5,
        far_weight=pick(0, 0, 10),
    )
    districts = pick(None, None, codes(2))
    balance = [
        FineBalance(f"fine {k}", codes(pick(2, 3, 4)), pick(0, 0, 1), pick(districts, districts, None))
        for k in range(pick(0, 1, 2))
    ]
    for k in range(pick(0, 1, 1, 2)):
        values = numbers(1)[:, 0]
        tolerance = pick(0, 0.25) if (values == values.round()).all() else pick(0.05, 0.3)
        balance.append(MeanBalance(f"mean {k}", sides(values, treated), tolerance, districts))
    return Program(codes(pick(1, 1, 2)), cost, pick("max_pairs", "max_pairs", 2.0, 5.0, 40.0, 1e6), tuple(balance))
