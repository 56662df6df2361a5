"""Checks of the design: what an offer predicts under the controls of equations 1 and 2, and what a lottery does."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate
from estimators.methods.school_effects.data import Risk, Study
from estimators.methods.school_effects.experiments import MODELS, Experiment, uncontrolled
from estimators.methods.school_effects.models import slope
from estimators.methods.school_effects.rare import is_rare, pooled_error, smaller_side
from estimators.stats.least_squares import Design

# The comparison of all applicants, with no score or running variable, shows what the controls have to remove.
UNCONTROLLED = "ols"
OFFER_COUNTS = ("n", "smallest_group")
_NUMBERS = ("mean", "std_dev", "difference", "std_error", "ci_low", "ci_high", "p_value")


@dataclass(frozen=True)
class Checks:
    """The tables of these names. They use everyone at risk, or in the lottery, with an outcome or without."""

    balance: pd.DataFrame
    attrition: pd.DataFrame
    lottery_balance: pd.DataFrame


def check_design(study: Study, risks: Sequence[Risk], context: Context) -> Checks:
    traits = dict(zip(study.traits.names, study.traits.values.T, strict=True))
    tasks = [(risk, model) for risk in risks for model in (*study.main_models, UNCONTROLLED)]
    balance, attrition, lotteries = [], [], []
    for position, (risk, model) in enumerate(tasks):
        context.progress(position / len(tasks), "checking balance and attrition")
        experiment = uncontrolled if model == UNCONTROLLED else partial(MODELS[model], study, risk)
        comparison = _Comparison(study, study.offered, experiment, context)
        observed = (~np.isnan(study.outcomes[risk.variable])).astype(float)
        attrition.append({"variable": risk.variable, "model": model, **comparison.of(observed)})
        for name, values in traits.items():
            balance.append({"outcome": risk.variable, "variable": name, "model": model, **comparison.of(values)})
    for column, luck in _luck(study) if traits else ():
        comparison = _Comparison(study, luck, uncontrolled, context)
        for name, values in traits.items():
            lotteries.append({"tie_breaker": column, "variable": name, **comparison.of(values)})
    return Checks(
        _frame(balance, ("outcome", "variable", "model"), OFFER_COUNTS),
        _frame(attrition, ("variable", "model"), OFFER_COUNTS),
        _frame(lotteries, ("tie_breaker", "variable"), ("n",)),
    )


def _luck(study: Study) -> Iterator[tuple[str, Floats]]:
    """For each lottery that decides something, the share of a draw's entrants whom each applicant beats.

    An offer splits only those at risk, and only in two, so the numbers themselves show a rigged draw far more often.
    One who enters several draws gets their mean, and one who enters none NaN.
    """
    market, hurdles = study.market, study.hurdles
    rule_of = market.intakes.tie_breaker[market.choices.intake]
    for rule in np.unique(rule_of[hurdles.lottery & hurdles.marginal]):
        columns = {"who": market.choices.applicant, "draw": hurdles.draw, "number": market.ranking.value}
        entries = pd.DataFrame(columns)[rule_of == rule].dropna().drop_duplicates(["who", "draw"])
        numbers = entries.groupby("draw")["number"]
        beaten = (numbers.rank(ascending=False) - 0.5) / numbers.transform("size")
        luck = beaten.groupby(entries["who"]).mean().reindex(range(len(market.people)))
        yield market.tie_breakers[rule].spec.column, luck.to_numpy()


class _Comparison:
    """The coefficient on `cause` in one experiment. Successive columns with the same gaps share the costly design."""

    def __init__(
        self, study: Study, cause: Floats, experiment: Callable[[Bools], Experiment], context: Context
    ) -> None:
        self.study, self.cause, self.experiment, self.context = study, cause, experiment, context
        self._latest: tuple[Bools, Ints, Design] | None = None

    def of(self, values: Floats) -> dict[str, Any]:
        try:
            who, design = self._design(self.study.has_cluster & ~np.isnan(values) & ~np.isnan(self.cause))
            row = slope("", values[who], self.cause[who], design, self.study.level, {})
        except EstimationError:
            return {}
        compared, cause = values[who[design.used]], self.cause[who[design.used]]
        if row.estimate is not None and row.std_error and is_rare(compared, cause):
            pooled = pooled_error(design.residuals(values[who]), design.residuals(self.cause[who]), design)
            error = max(row.std_error, pooled)
            row = Estimate.normal("", row.estimate, error, self.study.level, n=row.n)
        found = (compared.mean(), compared.std(), row.estimate, row.std_error, row.ci_low, row.ci_high)
        counts = {"n": row.n, "smallest_group": smaller_side(cause)}
        return dict(zip(_NUMBERS, (*found, row.p_value), strict=True)) | counts

    def _design(self, rows: Bools) -> tuple[Ints, Design]:
        if self._latest is None or not np.array_equal(self._latest[0], rows):
            self._latest = None
            experiment = self.experiment(rows)
            self._latest = rows, experiment.who, experiment.design(self.study, self.context, covariates=False)
        return self._latest[1:]


def _frame(rows: list[dict[str, Any]], labels: tuple[str, ...], counts: tuple[str, ...]) -> pd.DataFrame:
    types = {**dict.fromkeys(labels, "str"), **dict.fromkeys(_NUMBERS, "float64"), **dict.fromkeys(counts, "Int64")}
    return pd.DataFrame({name: pd.Series([row.get(name) for row in rows], dtype=kind) for name, kind in types.items()})
