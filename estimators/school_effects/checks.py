"""Covariate balance and differential attrition: what an offer predicts under the controls of equations 1 and 2."""

from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.least_squares import Design
from estimators.core.method import Context
from estimators.school_effects.experiments import MODELS, Experiment
from estimators.school_effects.models import slope
from estimators.school_effects.study import Risk, Study

# The comparison of all applicants, with no score or running variable, shows what the controls have to remove.
UNCONTROLLED = "ols"
_NUMBERS = ("mean", "std_dev", "difference", "std_error", "ci_low", "ci_high", "p_value")


def check_offers(study: Study, risk: Risk, context: Context) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One outcome's rows of `balance` and of `attrition`. Both use everyone at risk, with the outcome or without."""
    observed = (~np.isnan(study.outcomes[risk.variable])).astype(float)
    traits = dict(zip(study.traits.names, study.traits.values.T, strict=True))
    balance, attrition = [], []
    for position, model in enumerate((*study.main_models, UNCONTROLLED)):
        context.progress(position / 3, "checking balance and attrition")
        comparison = _Comparison(study, risk, model, context)
        attrition.append({"variable": risk.variable, "model": model, **comparison.of(observed)})
        for name, values in traits.items():
            balance.append({"outcome": risk.variable, "variable": name, "model": model, **comparison.of(values)})
    return _frame(balance, ("outcome", "variable", "model")), _frame(attrition, ("variable", "model"))


class _Comparison:
    """The offer's coefficient in one model. Successive columns with the same gaps share the costly design."""

    def __init__(self, study: Study, risk: Risk, model: str, context: Context) -> None:
        self.study, self.risk, self.model, self.context = study, risk, model, context
        self._latest: tuple[Bools, Ints, Design] | None = None

    def of(self, values: Floats) -> dict[str, Any]:
        try:
            who, design = self._design(self.study.has_cluster & ~np.isnan(values))
            row = slope("", values[who], self.study.offered[who], design, self.study.level, {})
        except EstimationError:
            return {}
        found = (values[who].mean(), values[who].std(), row.estimate, row.std_error, row.ci_low, row.ci_high)
        return {**dict(zip(_NUMBERS, (*found, row.p_value), strict=True)), "n": row.n}

    def _design(self, rows: Bools) -> tuple[Ints, Design]:
        if self._latest is None or not np.array_equal(self._latest[0], rows):
            self._latest = None
            if self.model == UNCONTROLLED:
                experiment = Experiment(np.flatnonzero(rows), None)
            else:
                experiment = MODELS[self.model](self.study, self.risk, rows)
            self._latest = rows, experiment.who, experiment.design(self.study, self.context, covariates=False)
        return self._latest[1:]


def _frame(rows: list[dict[str, Any]], labels: tuple[str, ...]) -> pd.DataFrame:
    types = {**dict.fromkeys(labels, "str"), **dict.fromkeys(_NUMBERS, "float64"), "n": "Int64"}
    return pd.DataFrame(rows, columns=list(types)).astype(types)
