"""The measurement model's tables."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.result import Table
from estimators.engines.factor_model.diagnostics import reliabilities
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.measures import Measures


def measurement_tables(fit: MeasurementFit, rows: Ints, identifiers: pd.DataFrame) -> dict[str, Table]:
    """The tables of the measures, their limits and correlations, and each person's abilities. `identifiers` has a row
    for each of the dataset's, and `rows` gives the row of each person in the fit."""
    return {
        "measures": _measures(fit),
        "limits": _limits(fit.measures),
        "correlations": _correlations(fit),
        "abilities": _abilities(fit, rows, identifiers),
    }


def _limits(measures: Measures) -> Table:
    limits = np.broadcast_to(measures.limits, (len(measures.names), 2))
    has, people = np.isfinite(limits), measures.observed.sum(axis=1)
    low, high = np.where(has, limits, np.nan).T
    shares = [
        np.where(has[:, end], (measures.sides == side).sum(axis=1) / people, np.nan) for end, side in enumerate((-1, 1))
    ]
    frame = pd.DataFrame(
        {"measure": measures.names, "low": low, "high": high, "share_low": shares[0], "share_high": shares[1]}
    )
    description = (
        "The limits that the model allows for, and the share at each among those who have the measure. A score at a "
        "limit says only that the person would have scored that or beyond."
    )
    labels = {
        "low": "Floor",
        "high": "Ceiling",
        "share_low": "Share at the floor",
        "share_high": "Share at the ceiling",
    }
    return Table(
        frame.iloc[np.flatnonzero(has.any(axis=1))].reset_index(drop=True),
        "Floors and ceilings",
        description,
        keys=("measure", "market"),
        labels=labels,
    )


def _abilities(fit: MeasurementFit, rows: Ints, identifiers: pd.DataFrame) -> Table:
    measures, order = fit.measures, np.argsort(rows)
    columns = identifiers.iloc[rows[order]].reset_index(drop=True)
    means = measures.in_user_units(fit.evaluation.abilities)
    for f, factor in enumerate(measures.factors):
        variances = fit.evaluation.ability_covariances[f, f].clip(0)
        columns[f"{factor}_mean"] = means[f, order]
        columns[f"{factor}_sd"] = np.sqrt(variances[order]) * measures.scales[measures.leads[f]]
    description = "Each person's posterior mean and standard deviation, in the units of the factor's first measure."
    return Table(columns, "Abilities", description, row_level=True)


def _measures(fit: MeasurementFit) -> Table:
    measures = fit.measures
    frame = pd.DataFrame(
        {
            "measure": measures.names,
            "factor": [measures.factors[f] for f in measures.factor_of],
            "people": measures.observed.sum(axis=1).astype(int),
            "mean": measures.centres + np.nanmean(measures.with_gaps() - measures.bounded, axis=1) * measures.scales,
            "sd": np.nanstd(measures.with_gaps(), axis=1, ddof=1) * measures.scales,
            "reliability": reliabilities(fit),
        }
    )
    description = "Reliability is the share of a measure's variance, given the covariates, that is ability."
    return Table(frame, "The measures", description, keys=("measure", "factor", "market"), counts=("people",), sums=())


def _correlations(fit: MeasurementFit) -> Table:
    measures = fit.measures
    first, second = np.triu_indices(len(measures.names), 1)
    names = np.array(measures.names)
    frame = pd.DataFrame(
        {
            "measure": names[first],
            "other_measure": names[second],
            "correlation": pd.DataFrame(measures.with_gaps().T).corr().to_numpy()[first, second],
            "people": (measures.observed @ measures.observed.T)[first, second].astype(int),
        }
    )
    description = "Measures of one factor should be more correlated with each other than with the rest."
    keys = ("measure", "other_measure", "market")
    return Table(frame, "Correlations between the measures", description, keys=keys, counts=("people",), sums=())
