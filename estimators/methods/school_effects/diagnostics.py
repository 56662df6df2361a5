"""Checks of the design and of the fits: balance, attrition, and the warnings that they raise."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.intervals import two_sided_p
from estimators.core.method import Context
from estimators.core.phrasing import count_of, listing, number, percent
from estimators.core.result import Estimate, Notice
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.scores import ChoiceCutoffs
from estimators.engines.admissions.windows import REASONS
from estimators.methods.school_effects import warnings
from estimators.methods.school_effects.data import SectorData, at_risk_for_any
from estimators.methods.school_effects.estimate import ModelFit, slope
from estimators.methods.school_effects.experiments import MODELS, Experiment, uncontrolled
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.output.frames import typed_frame
from estimators.stats.checks import LARGE_GAP, bonferroni, fails, fails_seriously
from estimators.stats.least_squares import Design, pooled_error
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_CLUSTERS, is_rare, smaller_side

# The comparison of all applicants, with no score or running variable, shows what the controls have to remove.
UNCONTROLLED = "ols"
OFFER_COUNTS = ("n", "smallest_group")
_NUMBERS = ("mean", "std_dev", "difference", "std_error", "ci_low", "ci_high", "p_value")


@dataclass(frozen=True)
class BalanceChecks:
    """The tables of balance and attrition. They use everyone at risk, or in the lottery, with an outcome or without."""

    balance: pd.DataFrame
    attrition: pd.DataFrame
    lottery_balance: pd.DataFrame


def check_design(data: SectorData, risks: Sequence[OfferRisk], context: Context) -> BalanceChecks:
    """Estimate what an offer predicts under the controls of equations 1 and 2, and what a lottery number does."""
    traits = dict(zip(data.traits.names, data.traits.values.T, strict=True))
    tasks = [(risk, model) for risk in risks for model in (*data.main_models, UNCONTROLLED)]
    balance, attrition, lotteries = [], [], []
    for position, (risk, model) in enumerate(tasks):
        context.progress(position / len(tasks), "checking balance and attrition")
        experiment = uncontrolled if model == UNCONTROLLED else partial(MODELS[model], data, risk)
        comparison = _BalanceRegression(data, data.offered, experiment, context)
        observed = (~np.isnan(data.outcomes[risk.variable])).astype(float)
        attrition.append({"variable": risk.variable, "model": model, **comparison.of(observed)})
        for name, values in traits.items():
            balance.append({"outcome": risk.variable, "variable": name, "model": model, **comparison.of(values)})
    for column, luck in _luck(data, risks[0].cutoffs) if traits else ():
        comparison = _BalanceRegression(data, luck, uncontrolled, context)
        for name, values in traits.items():
            lotteries.append({"tie_breaker": column, "variable": name, **comparison.of(values)})
    return BalanceChecks(
        _frame(balance, ("outcome", "variable", "model"), OFFER_COUNTS),
        _frame(attrition, ("variable", "model"), OFFER_COUNTS),
        _frame(lotteries, ("tie_breaker", "variable"), ("n",)),
    )


def _frame(rows: list[dict[str, Any]], labels: tuple[str, ...], counts: tuple[str, ...]) -> pd.DataFrame:
    types = dict.fromkeys(labels, "str") | dict.fromkeys(_NUMBERS, "float64") | dict.fromkeys(counts, "Int64")
    frame = typed_frame(rows, types)
    return frame.assign(std_difference=frame["difference"] / frame["std_dev"].replace(0, np.nan))


def _luck(data: SectorData, cutoffs: ChoiceCutoffs) -> Iterator[tuple[str, Floats]]:
    """For each lottery that decides something, the share of a draw's entrants whom each applicant beats.

    An offer splits only those at risk, and only in two, so the numbers themselves show a rigged draw far more often.
    One who enters several draws gets their mean, and one who enters none NaN. More tickets are meant to give better
    numbers, so each applicant is ranked among those with as many.
    """
    market = data.market
    rule_of = market.intakes.tie_breaker[market.choices.intake]
    for rule in np.unique(rule_of[cutoffs.lottery & cutoffs.marginal]):
        columns = {"who": market.choices.applicant, "draw": cutoffs.draw, "number": market.ranking.value}
        columns["tickets"] = market.tickets()
        entries = pd.DataFrame(columns)[rule_of == rule].dropna().drop_duplicates(["who", "draw"])
        numbers = entries.groupby(["draw", "tickets"])["number"]
        beaten = (numbers.rank(ascending=False) - 0.5) / numbers.transform("size")
        luck = beaten.groupby(entries["who"]).mean().reindex(range(len(market.people)))
        yield market.tie_breakers[rule].spec.column, luck.to_numpy()


class _BalanceRegression:
    """The coefficient on `cause` in one experiment. Successive columns with the same gaps share the costly design."""

    def __init__(
        self, data: SectorData, cause: Floats, experiment: Callable[[Bools], Experiment], context: Context
    ) -> None:
        self.data, self.cause, self.experiment, self.context = data, cause, experiment, context
        self._latest: tuple[Bools, Ints, Design] | None = None

    def of(self, values: Floats) -> dict[str, Any]:
        try:
            who, design = self._design(self.data.has_cluster & ~np.isnan(values) & ~np.isnan(self.cause))
            row = slope("", values[who], self.cause[who], design, self.data.level, {})
        except EstimationError:
            return {}
        compared, cause = values[who[design.used]], self.cause[who[design.used]]
        if row.estimate is not None and row.std_error and is_rare(compared, cause):
            pooled = pooled_error(design.residuals(values[who]), design.residuals(self.cause[who]), design)
            error = max(row.std_error, pooled)
            row = Estimate.normal("", row.estimate, error, self.data.level, n=row.n)
        found = (compared.mean(), compared.std(), row.estimate, row.std_error, row.ci_low, row.ci_high)
        counts = {"n": row.n, "smallest_group": smaller_side(cause)}
        return dict(zip(_NUMBERS, (*found, row.p_value), strict=True)) | counts

    def _design(self, rows: Bools) -> tuple[Ints, Design]:
        if self._latest is None or not np.array_equal(self._latest[0], rows):
            self._latest = None
            experiment = self.experiment(rows)
            self._latest = rows, experiment.who, experiment.design(self.data, self.context, covariates=False)
        return self._latest[1:]


def check_warnings(checks: BalanceChecks) -> Iterator[Notice]:
    """Warn of the checks that fail, after correcting for all the tests that can raise the same code."""
    balance, attrition = (frame[frame["model"] != UNCONTROLLED] for frame in (checks.balance, checks.attrition))
    balance_tests = balance["p_value"].count() + checks.lottery_balance["p_value"].count()
    for kind, rows, tests in [
        (warnings.LOTTERY_IMBALANCE, checks.lottery_balance, balance_tests),
        (warnings.IMBALANCE, balance, balance_tests),
        (warnings.DIFFERENTIAL_ATTRITION, attrition, attrition["p_value"].count()),
    ]:
        corrected = bonferroni(rows["p_value"], tests)
        if names := list(rows.loc[fails(corrected), "variable"].unique()):
            serious = fails_seriously(corrected, rows["std_difference"]).any()
            yield kind(serious=serious, names=listing(names))
    for name, frame in (("balance", checks.balance), ("attrition", checks.attrition)):
        if len(lacking := frame.loc[frame["difference"].isna(), "variable"].unique()):
            yield warnings.CHECK_NOT_MADE(about=name, names=listing(lacking))


def incomplete_row_warnings(data: SectorData, risks: Sequence[OfferRisk]) -> Iterator[Notice]:
    """Warn of a missing covariate or cluster, which drops a row as a missing outcome does, but is not in attrition."""
    at_risk = at_risk_for_any(risks)
    lacking, offered = at_risk & ~(data.covariates.complete & data.has_cluster), data.offered > 0
    if lacking.any():
        sizes = np.array([max((at_risk & side).sum(), 1) for side in (offered, ~offered)])
        shares = np.array([(lacking & side).sum() for side in (offered, ~offered)]) / sizes
        # No control enters this comparison, so its gap must be both large and clear.
        gap = np.ptp(shares) / (lacking[at_risk].std() or 1)
        yield warnings.INCOMPLETE_ROWS(
            serious=gap > LARGE_GAP and fails_seriously(two_sided_p(gap / np.sqrt((1 / sizes).sum()))),
            lacking=lacking.sum(),
            at_risk=at_risk.sum(),
            offered=percent(shares[0]),
            others=percent(shares[1]),
        )


def window_warnings(data: SectorData, risks: Sequence[OfferRisk]) -> Iterator[Notice]:
    """Warn of cutoffs that have no window, and of windows that overlap."""
    for risk in risks:
        if risk.windows.failures:
            yield warnings.CUTOFF_WITHOUT_WINDOW(outcome=risk.variable, reasons=_reasons(risk))
    overlap = np.logical_or.reduce([risk.local.overlap for risk in risks]) & data.in_sector
    at_risk = at_risk_for_any(risks)
    if count := int((at_risk & (data.market.choices.first(overlap) >= 0)).sum()):
        yield warnings.OVERLAPPING_WINDOWS(count=count, at_risk=at_risk.sum())


def fit_warnings(fits: Sequence[ModelFit], leads: Sequence[ModelFit]) -> Iterator[Notice]:
    """Warn of faults in the fits. A fault is serious only in one of `leads`, the whole sample's findings."""
    failed: dict[tuple[str, str, bool], list[ModelFit]] = defaultdict(list)
    for fit in fits:
        if fit.failure is not None:
            failed[fit.failure.code, fit.failure.detail, fit.effect.school is None].append(fit)
    for (code, detail, _), alike in failed.items():
        is_main = any(fit.effect.model in MAIN_MODELS for fit in alike)
        yield warnings.NO_EFFECT[code, is_main](which=_which(alike), detail=detail)
    if undefined := [fit for fit in fits if fit.failure is None and fit.lacks_first_stage]:
        yield warnings.NO_POOLED_FIRST_STAGE(which=_which(undefined))
    for of_schools in (False, True):
        if weak := [fit for fit in fits if fit.is_weak and (fit.effect.school is not None) == of_schools]:
            lowest = min(fit.effect.first_stage_f or 0 for fit in weak)
            yield warnings.WEAK_FIRST_STAGE(which=_which(weak), lowest=number(lowest))
    if biased := [fit for fit in fits if fit.is_biased]:
        worst = number(max(abs(fit.bias) / (fit.effect.std_error or math.inf) for fit in biased), 2)
        yield warnings.MANY_INSTRUMENTS(serious=any(fit.is_biased for fit in leads), which=_which(biased), worst=worst)
    if rare := [fit for fit in fits if fit.has_few_events]:
        yield warnings.FEW_EVENTS(serious=any(fit.has_few_events for fit in leads), which=_which(rare))
    if rejected := [fit for fit in fits if fit.effect.robust_set and not fit.effect.robust_set.intervals]:
        yield warnings.EFFECTS_DIFFER(which=_which(rejected))
    if pooled := [fit for fit in fits if fit.pooled]:
        yield warnings.RARE_SCORES_POOLED(which=_which(pooled))
    if alone := [fit for fit in fits if fit.singletons]:
        most = max(alone, key=lambda fit: fit.singletons)
        total = most.singletons + (most.effect.n or 0)
        yield warnings.SINGLETONS_DROPPED(which=_which(alone), count=most.singletons, total=total, most=_which([most]))
    if collinear := [fit for fit in fits if fit.dropped]:
        names = list(dict.fromkeys(name for fit in collinear for name in fit.dropped))
        yield warnings.COLLINEAR_COVARIATES(names=listing(names, most=len(names)), which=_which(collinear))
    if few := [fit for fit in fits if fit.clusters is not None and fit.clusters < FEW_CLUSTERS]:
        serious = any(fit.clusters is not None and fit.clusters < TOO_FEW_CLUSTERS for fit in leads)
        yield warnings.FEW_CLUSTERS_FOUND(serious=serious, which=_which(few))


def refuse_if_nothing_is_estimated(data: SectorData, risks: Sequence[OfferRisk], fits: Sequence[ModelFit]) -> None:
    """Fail the job, with the first model's cause, if only the naive comparison could be made."""
    if any(fit.failure is None and fit.effect.model != "ols" for fit in fits):
        return
    risk, failure = risks[0], fits[0].failure
    assert failure is not None
    if np.isnan(data.outcomes[risk.variable]).all():
        raise EstimationError(f"Column '{risk.variable}' is empty. Choose another outcome.", code="empty_outcome")
    if risk.at_risk.any() or not risk.windows.failures:
        raise failure
    code = Counter(risk.windows.failures.values()).most_common(1)[0][0]
    raise EstimationError(
        f"No applicant is at risk of a sector offer, because no cutoff that could change one has a window: "
        f"{_reasons(risk)}. A comparison at a cutoff needs several applicants and several distinct scores on each "
        "side. Use a finer tie-breaker or more applicants, or give a wider 'bandwidth' as a number.",
        code="no_applicants_at_risk" if code == "too_few_applicants" else code,
    )


def diagnostics(data: SectorData, risks: Sequence[OfferRisk]) -> dict[str, Any]:
    """The result's diagnostics: who is at risk, and how well the rules explain the real offers."""
    mechanism = data.mechanism
    at_risk = at_risk_for_any(risks)
    found: dict[str, Any] = {
        "applicants": len(at_risk),
        "sector_schools": int(data.sector.sum()),
        "applicants_at_risk": int(at_risk.sum()),
        "types_at_risk": len(np.unique(data.types[at_risk])),
    }
    if mechanism.replication_rate is not None:
        exceptions = mechanism.differs_from_real(mechanism.implied_school)
        found["replication_rate"] = mechanism.replication_rate
        found["implied_offer_rate"] = float(1 - exceptions.sum() / mechanism.offer_known.sum())
    return found


def _reasons(risk: OfferRisk) -> str:
    counts = Counter(risk.windows.failures.values())
    return "; ".join(f"{count_of(n, 'cutoff has', 'cutoffs have')} {REASONS[code]}" for code, n in counts.items())


def _which(fits: Sequence[ModelFit]) -> str:
    """`model 'any_offer' and school 'King' (outcome 'math'; group 'tier=1')`."""

    def named(noun: str, values: Sequence[str | None]) -> str:
        names = [name for name in dict.fromkeys(values) if name is not None]
        return f"{noun}{'s' if len(names) > 1 else ''} {listing(names)}" if names else ""

    rows = [fit.effect for fit in fits]
    models = named("model", [row.model for row in rows if row.school is None])
    schools = named("the sharp sample of school", [row.school for row in rows])
    scope = [named("outcome", [row.variable for row in rows])]
    if any(row.group != "all" for row in rows):
        scope.append(named("group", [row.group for row in rows]))
    return f"{' and '.join(filter(None, [models, schools]))} ({'; '.join(scope)})"
