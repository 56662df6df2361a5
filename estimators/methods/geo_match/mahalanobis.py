"""The rank-based Mahalanobis distance (Rosenbaum 2010, section 8.3)."""

import numpy as np
from scipy.linalg import solve_triangular

from estimators.core.arrays import Floats
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.data.covariates import Covariates
from estimators.output.warnings import note
from estimators.stats.absorb import ordered_cholesky
from estimators.stats.ranks import average_ranks

COLLINEAR = 1e-10


def rank_coordinates(variables: Covariates, columns: list[str], warnings: list[Notice]) -> Floats:
    """A row for each person, such that the squared Euclidean distance between rows is the one on these columns."""
    sources = variables.sources
    # As in a regression, the first of a column's several indicators is the base.
    chosen = [
        position
        for position, source in enumerate(sources)
        if source in columns and (sources.count(source) == 1 or position != sources.index(source))
    ]
    coordinates, kept = whiten_ranks(variables.values[:, chosen])
    if dropped := [variables.names[position] for index, position in enumerate(chosen) if index not in kept]:
        message = (
            f"The covariates design leaves {listing(dropped, most=50)} out of its distance: each is constant among the "
            "people to match, or its ranks follow from the covariates before it. Remove it to silence this warning."
        )
        warnings.append(note("collinear_covariates", message))
    return coordinates


def whiten_ranks(values: Floats) -> tuple[Floats, list[int]]:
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
