"""Covariates whose coefficient under some assignment rests on nobody, or on very few."""

from collections.abc import Iterator

import numpy as np

from estimators.core.arrays import Bools
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.methods.latent_rd.equations import varying
from estimators.methods.latent_rd.fitted import Fitted
from estimators.output.warnings import caution, note, serious

_FEW = 10


def _constant_covariates(fitted: Fitted) -> tuple[Bools, Bools]:
    """Where (assignment, covariate) a covariate that varies overall does not vary; and those that vary within none."""
    study, abilities = fitted.study, fitted.abilities
    constant = np.zeros((len(study.schools), len(study.covariate_names)), dtype=bool)
    everywhere = np.zeros(len(study.covariate_names), dtype=bool)
    for model in fitted.models:
        estimable = model.estimable[: model.assignments]
        if estimable.any():
            products = model.full_sample.products.sum(axis=1)[estimable]
            varies = varying(np.concatenate([products, products.sum(axis=0, keepdims=True)]))
            varies = varies[:, len(abilities) : model.regressors - 1]
            constant[estimable] |= ~varies[:-1] & varies[-1]
            everywhere |= ~varies[:-1].any(axis=0) & varies[-1]
    return constant, everywhere


def borrowed_coefficients(fitted: Fitted) -> Iterator[Notice]:
    study, (constant, repeats) = fitted.study, _constant_covariates(fitted)
    names = np.array(study.covariate_names, dtype=object)
    repeats[: study.controls] = False
    constant &= ~repeats
    if repeats.any():
        message = (
            f"{listing(names[repeats])} differs between assignments and never within one, so its effect cannot be told "
            "from the programme's. If it records the offer or follows from it, take it out of 'covariates'."
        )
        yield serious("covariate_follows_assignment", message, doubt="a covariate only repeats the assignment")
    if constant[0].any():
        message = (
            f"Among those with {study.describe(0)}, there is no variation in {listing(names[constant[0]])}, so the "
            "coefficient is borrowed from the other assignments. What such people would do without the programme is "
            "never seen, and effects that include them rest on that borrowing."
        )
        yield caution("covariate_constant_in_assignment", message)
    schools = (1 + np.flatnonzero(constant[1:].any(axis=1))).tolist()
    if schools:
        places = "; ".join(f"{listing(names[constant[k]], 3)} with {study.describe(k)}" for k in schools[:5])
        message = (
            f"Some covariates never vary within an assignment: {places}{'; and more' if len(schools) > 5 else ''}. "
            f"Each keeps the coefficient that it has with {study.describe(0)}, which assumes that it does not change "
            "the effect."
        )
        yield note("covariate_constant_in_assignment", message, about="outcome_loadings")


def rare_categories(fitted: Fitted) -> Iterator[Notice]:
    """A bootstrap sees little of the noise in a mean of so few, and none in that of one person."""
    study, covariates = fitted.study, fitted.study.covariates
    indicators = np.flatnonzero(((covariates == 0) | (covariates == 1)).all(axis=0))
    rare = np.zeros((len(study.schools), len(study.covariate_names)), dtype=bool)
    for model in fitted.models:
        members = covariates[np.ix_(model.people, indicators)]
        members = members != (2 * members.sum(axis=0) > len(members))
        for assignment in np.flatnonzero(model.estimable[: model.assignments]).tolist():
            inside = members[study.assignment[model.people] == assignment].sum(axis=0)
            rare[assignment, indicators] |= (inside > 0) & (inside < _FEW) & (members.sum(axis=0) >= inside + _FEW)
    if assignments := np.flatnonzero(rare.any(axis=1)).tolist():
        names = np.array(study.covariate_names, dtype=object)
        places = "; ".join(f"{listing(names[rare[k]], 3)} with {study.describe(k)}" for k in assignments[:5])
        message = (
            f"Some categories have under {_FEW} people with the outcome in an assignment: {places}"
            f"{'; and more' if len(assignments) > 5 else ''}. Those few stand for their whole category there, so an "
            "effect on a group made largely of it is less sure than its interval says. Merge categories, or pool years."
        )
        yield caution("covariate_rare_in_assignment", message)
