"""The kernel against brute force."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from estimators.core.covariates import covariate_matrix
from estimators.core.sample import Sample
from estimators.latent.measurement import kernel, nodes
from estimators.latent.measurement.likelihood import Likelihood
from estimators.latent.measurement.parameters import Parameters
from estimators.latent.measurement.reading import read_measures
from estimators.latent.measurement.spec import MeasurementSpec


def model(factors, people=kernel.LANES + 6, seed=0):
    """Data with gaps, and parameters away from the maximum."""
    random = np.random.default_rng(seed)
    count = 3 * factors + 1
    factor_of = np.sort(np.arange(count) % factors)
    abilities = random.normal(size=(people, factors)) + random.normal(size=(people, 1))
    scores = abilities[:, factor_of] + random.normal(size=(people, count))
    scores[random.random(scores.shape) < 0.12] = np.nan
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


def log_density_given(measures, parameters, person, u):
    """log p(measures | θ) at each row of u, straight from §4.3."""
    means = parameters.means @ measures.design[:, person]
    own = u[:, measures.factor_of]
    sds = np.exp(parameters.log_sds + parameters.slopes * (means[measures.leads][measures.factor_of] + own))
    return (
        norm.logpdf(measures.values[:, person], means + parameters.loadings * own, sds) @ measures.observed[:, person]
    )


@given(st.floats(-200, 200))
def test_the_vectorizable_exponential_is_the_exponential(x):
    assert kernel.exp(x) == pytest.approx(math.exp(x), rel=1e-11, abs=0)


@pytest.mark.parametrize(("factors", "grid_points"), [(1, 401), (2, 81), (3, 41)])
def test_likelihood_and_posterior_agree_with_dense_integration(factors, grid_points):
    measures, parameters = model(factors)
    found = Likelihood(measures, nodes.gauss_hermite(factors, 17)).at(parameters.vector())
    line = np.linspace(-4.5, 4.5, grid_points)
    u = np.array(list(product(line, repeat=factors)))
    prior = multivariate_normal(cov=parameters.root @ parameters.root.T).logpdf(u) + factors * np.log(line[1] - line[0])
    for person in (0, 20, kernel.LANES - 1, kernel.LANES, measures.people - 1):
        heights = prior + log_density_given(measures, parameters, person, u)
        posterior = np.exp(heights - logsumexp(heights))
        mean = parameters.means[measures.leads] @ measures.design[:, person] + posterior @ u
        assert found.log_likelihoods[person] == pytest.approx(logsumexp(heights), abs=1e-6)
        assert found.abilities[:, person] == pytest.approx(mean, abs=1e-5)
        assert found.ability_covariances[..., person] == pytest.approx(
            np.atleast_2d(np.cov(u.T, aweights=posterior, ddof=0)), abs=1e-5
        )


def test_draws_from_the_prior_give_the_papers_simulated_likelihood():
    measures, parameters = model(2)
    draws = nodes.prior_draws(2, 50, measures.people, seed=3)
    found = Likelihood(measures, draws).at(parameters.vector())
    for person in (0, kernel.LANES + 1):
        u = draws.points[person // kernel.LANES, :, :, person % kernel.LANES] @ parameters.root.T
        average = np.exp(log_density_given(measures, parameters, person, u)).mean()
        assert found.log_likelihoods[person] == pytest.approx(np.log(average), abs=1e-10)


@pytest.mark.parametrize("factors", [1, 2, 3])
@pytest.mark.parametrize("rule", ["quadrature", "prior"])
def test_gradient_and_hessian_agree_with_finite_differences(factors, rule):
    measures, parameters = model(factors)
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
