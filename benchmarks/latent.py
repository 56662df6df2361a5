"""`factors` and `latent-rd` at the paper's size, against the paper's own integration in plain numpy."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from benchmarks.measure import Row, in_fresh_process, interleaved, seconds, show, timed
from estimators.core.arrays import Floats
from estimators.core.method import Context, Inputs
from estimators.core.validation import parse_request
from estimators.engines.factor_model import simulate
from estimators.engines.factor_model.likelihood import Likelihood
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.nodes import gauss_hermite
from estimators.engines.factor_model.parameters import Parameters
from estimators.methods.latent_rd import method as latent_rd
from estimators.methods.latent_rd import simulate as simulate_market
from estimators.methods.latent_rd.fitted import LatentRdFit

APPLICANTS = 5179
REPLICATIONS = 500
DRAWS = 500
# At ten times the size, this many replications are timed and the rest are reckoned from them.
_TIMED_WHEN_LARGE = 50
# A search evaluates the likelihood many times running, so this many are timed together.
_EVALUATIONS = 20


def paper_tables(times: int = 1) -> dict[str, pd.DataFrame]:
    """Five years of applicants to three schools, with two factors, six measures and two outcomes."""
    return simulate_market.district(APPLICANTS * times, seed=0, years=5).tables


def capped_tables() -> dict[str, pd.DataFrame]:
    """The same applicants, with 3% to 8% of each measure at a ceiling and 2% at a floor."""
    tables = paper_tables()
    for name, share in zip(simulate.MEASURES, np.linspace(0.03, 0.08, len(simulate.MEASURES)), strict=True):
        scores = tables["applicants"][name]
        tables["applicants"][name] = scores.clip(*scores.quantile([0.02, 1 - share]))
    return tables


def paper_request() -> dict[str, Any]:
    """Each `dataset` in it is a key of `paper_tables`."""
    return simulate_market.request(REPLICATIONS)


def peer_log_likelihood(measures: Measures, parameters: Parameters, draws: Floats) -> float:
    """§4.3 as written: the mean density of the measures over `draws` (factor, person, draw) from the prior.

    Only the scores at a limit pay for a tail probability.
    """
    means = parameters.means @ measures.design
    deviations = np.tensordot(parameters.root, draws, axes=1)
    log_density = np.zeros(draws.shape[1:])
    for k, f in enumerate(measures.factor_of):
        log_sd = parameters.log_sds[k] + parameters.slopes[k] * (means[measures.leads[f], :, None] + deviations[f])
        z = ((measures.bounded[k] - means[k])[:, None] - parameters.loadings[k] * deviations[f]) / np.exp(log_sd)
        own, censored = log_sd + 0.5 * z * z, np.flatnonzero(measures.sides[k])
        own[censored] = -log_ndtr(-measures.sides[k, censored, None] * z[censored])
        log_density -= own
    return float(np.log(np.exp(log_density).mean(axis=1)).sum() - 0.5 * np.log(2 * np.pi) * measures.exact.sum())


def paper_fit(tables: dict[str, pd.DataFrame] | None = None) -> LatentRdFit:
    spec = parse_request(latent_rd.METHOD.spec, paper_request())
    return LatentRdFit.from_state(spec, latent_rd.fit(spec, Inputs(tables or paper_tables()), Context())[0], Context())


def peer_evaluation(fitted: LatentRdFit | None = None, seed: int = 0) -> Callable[[], float]:
    """One evaluation of the peer at the paper's size, ready to be timed. Its draws are made beforehand."""
    fit = (fitted or paper_fit()).measurement
    draws = np.random.default_rng(seed).standard_normal((len(fit.measures.factors), fit.measures.people, DRAWS))
    return lambda: peer_log_likelihood(fit.measures, fit.evaluation.parameters, draws)


@dataclass(frozen=True)
class JobTimes:
    """CPU seconds in one process."""

    serial: float
    parallel: float

    @property
    def total(self) -> float:
        return self.serial + self.parallel


def time_job(times: int, replications: int) -> JobTimes:
    spec, context = parse_request(latent_rd.METHOD.spec, paper_request()), Context()
    # A first small job loads the compiled kernels, as a worker's first job does.
    latent_rd.METHOD.run(
        parse_request(latent_rd.METHOD.spec, simulate_market.request(2)), Inputs(paper_tables()), context
    )
    tables = paper_tables(times)
    start = time.process_time()
    state, count = latent_rd.fit(spec, Inputs(tables), context)
    # A worker takes up the fit once, however many replications it then does.
    latent_rd.replicate(spec, state, range(0), context)
    fitted = time.process_time()
    rows = latent_rd.replicate(spec, state, range(replications), context)
    replicated = time.process_time()
    latent_rd.combine(spec, state, np.tile(rows, (count // replications, 1)), context)
    serial = fitted - start + time.process_time() - replicated
    return JobTimes(serial, (replicated - fitted) * count / replications)


def likelihood_rows(name: str, fitted: LatentRdFit) -> Iterator[Row]:
    """The speed and the error of one likelihood, beside the paper's scheme."""
    likelihood, vector = fitted.measurement.likelihood, fitted.measurement.evaluation.parameters.vector()

    def evaluate() -> None:
        for _ in range(_EVALUATIONS):
            likelihood.total(likelihood.at(vector).scores)

    (_, taken), (_, peer) = interleaved(partial(timed, evaluate), partial(timed, peer_evaluation(fitted)), rounds=7)
    ours = taken / _EVALUATIONS
    detail = f"{ours * 1e3:.1f} ms with its gradient, against {peer * 1e3:.0f} ms without"
    yield Row(
        f"{name}: one likelihood, against 500 draws in numpy", peer / ours, "times faster", at_least=50, detail=detail
    )

    exact = Likelihood(likelihood.measures, gauss_hermite(2, 41)).at(vector).log_likelihoods.sum()
    error = abs(fitted.measurement.evaluation.log_likelihoods.sum() - exact)
    peer_error = np.mean([abs(peer_evaluation(fitted, seed)() - exact) for seed in range(3)])
    detail = f"{error:.2g} against {peer_error:.3g}, beside 41 nodes a factor"
    yield Row(f"{name}: error of the log-likelihood", error / peer_error, "of the peer's", at_most=0.01, detail=detail)


def run() -> Iterator[Row]:
    fitted, capped = paper_fit(), paper_fit(capped_tables())
    yield from likelihood_rows("factors", fitted)
    yield from likelihood_rows("factors with floors and ceilings", capped)

    peer = seconds(peer_evaluation(fitted), 5, time.process_time)
    job, _ = in_fresh_process(time_job, 1, REPLICATIONS)
    yield Row("latent-rd: fit and combine", job.serial / peer, "peer evaluations", detail=f"{job.serial:.2f} s")
    yield Row("latent-rd: 500 replications", job.parallel / peer, "peer evaluations", detail=f"{job.parallel:.1f} s")

    large, peak = in_fresh_process(time_job, 10, _TIMED_WHEN_LARGE)
    detail = f"{large.total:.0f} s against {job.total:.1f} s, reckoned from {_TIMED_WHEN_LARGE} replications"
    yield Row(
        "latent-rd: ten times the applicants", large.total / job.total, "times the time", at_most=12, detail=detail
    )
    yield Row("latent-rd: memory at ten times the applicants", peak, "GB", at_most=2)


if __name__ == "__main__":
    show(run())
