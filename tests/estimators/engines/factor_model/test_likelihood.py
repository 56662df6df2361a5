"""The kernel against brute force."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfcx, log_ndtr, logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from estimators.core.sample import Sample
from estimators.data.covariates import covariate_matrix
from estimators.engines.factor_model import kernel, nodes
from estimators.engines.factor_model.data import read_measures
from estimators.engines.factor_model.likelihood import Likelihood
from estimators.engines.factor_model.parameters import Parameters
from estimators.engines.factor_model.posterior import posterior_nodes
from estimators.engines.factor_model.spec import MeasurementSpec


def model(factors, people=kernel.LANES + 6, seed=0, capped=False):
    """Data with gaps, and parameters away from the maximum. Where it is `capped`, the first person is at every floor,
    and another at every ceiling."""
    random = np.random.default_rng(seed)
    count = 3 * factors + 1
    factor_of = np.sort(np.arange(count) % factors)
    abilities = random.normal(size=(people, factors)) + random.normal(size=(people, 1))
    scores = abilities[:, factor_of] + random.normal(size=(people, count))
    scores[random.random(scores.shape) < 0.12] = np.nan
    if capped:
        scores = np.vstack([np.full(count, -2), scores[2:].clip(-2, 1.5), np.full(count, 1.5)])
    frame = pd.DataFrame(scores).add_prefix("m").assign(x=random.normal(size=people))
    spec = MeasurementSpec(factors={f"f{f}": [f"m{k}" for k in np.flatnonzero(factor_of == f)] for f in range(factors)})
    measures, _ = read_measures(spec, frame, covariate_matrix(frame, ["x"]), Sample(people), [])
    parameters = Parameters(
        means=random.normal(0, 0.3, (count, 2)),
        loadings=random.uniform(0.7, 1.2, count),
        log_sds=random.uniform(-0.7, -0.3, count),
        slopes=random.uniform(-0.15, 0.2, count),
        root=np.tri(factors) * 0.3 + np.eye(factors) * 0.4,
    )
    return measures, parameters


def highest(measures):
    return measures.sides.sum(axis=0).argmax()


def log_density_given(measures, parameters, person, u):
    """log p(measures | θ) at each row of u, straight from §4.3."""
    means = parameters.means @ measures.design[:, person]
    own = u[:, measures.factor_of]
    sds = np.exp(parameters.log_sds + parameters.slopes * (means[measures.leads][measures.factor_of] + own))
    values, (floors, ceilings) = measures.values[:, person], measures.thresholds.T
    score = norm(means + parameters.loadings * own, sds)
    terms = score.logpdf(values)
    for at_limit, tail, limits in (
        (values <= floors, score.logcdf, floors),
        (values >= ceilings, score.logsf, ceilings),
    ):
        if at_limit.any():
            terms = np.where(at_limit, tail(limits), terms)
    return terms @ measures.observed[:, person]


def dense_posterior(measures, parameters, person, grid_points):
    """A grid of abilities (point, factor), and the log of the mass of each together with the person's measures."""
    factors, line = len(measures.factors), np.linspace(-5.5, 5.5, grid_points)
    u = np.array(list(product(line, repeat=factors)))
    prior = multivariate_normal(cov=parameters.root @ parameters.root.T).logpdf(u) + factors * np.log(line[1] - line[0])
    abilities = parameters.means[measures.leads] @ measures.design[:, person] + u
    return abilities, prior + log_density_given(measures, parameters, person, u)


@given(st.floats(-200, 200))
def test_the_vectorizable_exponential_is_the_exponential(x):
    assert kernel.exp(x) == pytest.approx(math.exp(x), rel=1e-11, abs=0)


@given(st.floats(-15, 100))
def test_the_vectorizable_tail_is_the_normals(t):
    log_tail, hazard = kernel.normal_tail(t)
    assert log_tail == pytest.approx(log_ndtr(-t), abs=1e-10)
    assert hazard == pytest.approx(math.sqrt(2 / math.pi) / erfcx(t / math.sqrt(2)), rel=1e-10, abs=0)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize(("factors", "grid_points"), [(1, 401), (2, 81), (3, 45)])
def test_likelihood_and_posterior_agree_with_dense_integration(factors, grid_points, capped):
    measures, parameters = model(factors, capped=capped)
    assert (measures.sides[:, [0, highest(measures)]] == [-1, 1]).all() == capped
    found = Likelihood(measures, nodes.gauss_hermite(factors, 17)).at(parameters.vector())
    for person in (0, 20, kernel.LANES - 1, kernel.LANES, measures.people - 1, highest(measures)):
        abilities, heights = dense_posterior(measures, parameters, person, grid_points)
        posterior = np.exp(heights - logsumexp(heights))
        assert found.log_likelihoods[person] == pytest.approx(logsumexp(heights), abs=1e-6)
        assert found.abilities[:, person] == pytest.approx(posterior @ abilities, abs=1e-5)
        assert found.ability_covariances[..., person] == pytest.approx(
            np.atleast_2d(np.cov(abilities.T, aweights=posterior, ddof=0)), abs=1e-5
        )


def test_the_nodes_of_a_person_at_every_ceiling_carry_the_posteriors_skew():
    measures, parameters = model(2, capped=True)
    top = highest(measures)
    found = Likelihood(measures, nodes.gauss_hermite(2, 11)).at(parameters.vector())
    points, weights = posterior_nodes(measures, found, np.array([top]), per_factor=11)
    abilities, heights = dense_posterior(measures, parameters, top, 81)
    third = softmax(heights) @ (abilities - softmax(heights) @ abilities) ** 3
    assert (third > 0.005).all()
    assert (points[..., 0] - found.abilities[:, [top]]) ** 3 @ weights[:, 0] == pytest.approx(third, rel=0.01)


def test_the_expected_score_is_the_mean_of_capped_retakes():
    measures, parameters = model(1, capped=True)
    likelihood, random = Likelihood(measures, nodes.gauss_hermite(1, 15)), np.random.default_rng(0)
    found = likelihood.at(parameters.vector())
    for person in (0, 60, highest(measures)):
        grid, heights = dense_posterior(measures, parameters, person, 401)
        ability = random.choice(grid, 50_000, p=softmax(heights))
        means = parameters.means @ measures.design[:, person]
        noise = np.exp(parameters.log_sds + parameters.slopes * ability) * random.normal(size=(50_000, len(means)))
        retakes = (means + parameters.loadings * (ability - means[0]) + noise) * measures.scales + measures.centres
        expected = likelihood.expected_measures(found)[:, person] * measures.scales + measures.centres
        assert expected == pytest.approx(retakes.clip(-2, 1.5).mean(axis=0), abs=0.03)


@pytest.mark.parametrize("capped", [False, True])
def test_draws_from_the_prior_give_the_papers_simulated_likelihood(capped):
    measures, parameters = model(2, capped=capped)
    draws = nodes.prior_draws(2, 50, measures.people, seed=3)
    found = Likelihood(measures, draws).at(parameters.vector())
    for person in (0, kernel.LANES + 1):
        u = draws.points[person // kernel.LANES, :, :, person % kernel.LANES] @ parameters.root.T
        average = np.exp(log_density_given(measures, parameters, person, u)).mean()
        assert found.log_likelihoods[person] == pytest.approx(np.log(average), abs=1e-10)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("factors", [1, 2, 3])
@pytest.mark.parametrize("rule", ["quadrature", "prior"])
def test_gradient_and_hessian_agree_with_finite_differences(factors, rule, capped):
    measures, parameters = model(factors, capped=capped)
    points = (
        nodes.gauss_hermite(factors, 13) if rule == "quadrature" else nodes.prior_draws(factors, 40, measures.people, 0)
    )
    likelihood, vector = Likelihood(measures, points), parameters.vector()
    weights = np.random.default_rng(0).poisson(1, measures.people).astype(float)
    ends = [(likelihood.at(vector + step), likelihood.at(vector - step)) for step in 1e-5 * np.eye(len(vector))]
    here = likelihood.at(vector)
    slopes = [(up.log_likelihoods - down.log_likelihoods) @ weights / 2e-5 for up, down in ends]
    assert likelihood.total(here.scores, weights) == pytest.approx(slopes, rel=1e-5, abs=1e-3)
    curvature = np.array([likelihood.total(down.scores - up.scores) / 2e-5 for up, down in ends])
    information = likelihood.information(here, np.ones(len(vector), dtype=bool))
    assert information == pytest.approx(curvature, rel=1e-3, abs=0.02)


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_with_no_slopes_a_few_weighted_points_have_everyones_likelihood_gradient_and_hessian(factors):
    measures, parameters = model(factors, people=1500)
    vector = replace(parameters, slopes=0 * parameters.slopes).vector()
    everyone = Likelihood(measures, nodes.gauss_hermite(factors, 3))
    few, wanted = everyone.condensed(), vector != 0
    exact, found = everyone.at(vector), few.at(vector)
    assert few.measures.people < 0.6 * measures.people
    assert found.log_likelihoods @ few.weights == pytest.approx(exact.log_likelihoods.sum(), rel=1e-10)
    assert few.total(found.scores)[wanted] == pytest.approx(everyone.total(exact.scores)[wanted], rel=1e-7)
    assert few.information(found, wanted) == pytest.approx(everyone.information(exact, wanted), rel=1e-4, abs=0.01)


def test_derivatives_along_directions_add_up_to_the_gradient_along_them():
    measures, parameters = model(2, people=2500)
    likelihood, random = Likelihood(measures, nodes.gauss_hermite(2, 3)), np.random.default_rng(0)
    scores = likelihood.at(parameters.vector()).scores
    directions, weights = random.normal(size=(3, len(parameters.vector()))), random.random(measures.people)
    expected = directions @ likelihood.total(scores, weights)
    assert likelihood.along(scores, directions) @ weights == pytest.approx(expected)


@pytest.mark.parametrize("draw", [nodes.posterior_draws, nodes.prior_draws])
def test_simulation_approaches_quadrature_as_draws_grow(draw):
    measures, parameters = model(2, people=256)
    exact = Likelihood(measures, nodes.gauss_hermite(2, 21)).at(parameters.vector()).log_likelihoods
    errors = [
        np.median(abs(Likelihood(measures, draw(2, draws, 256, 0)).at(parameters.vector()).log_likelihoods - exact))
        for draws in (16, 256, 4096)
    ]
    # For the typical person random draws gain a factor of four at each stage, and Sobol draws more.
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_person_far_from_every_draw_keeps_a_finite_likelihood():
    measures, parameters = model(2)
    measures.values[:, 5] = 80 * measures.observed[:, 5]
    for points in (nodes.gauss_hermite(2, 5), nodes.prior_draws(2, 20, measures.people, 0)):
        found = Likelihood(measures, points).at(parameters.vector())
        assert np.isfinite(found.log_likelihoods).all()
        assert np.isfinite(found.scores).all()
