"""Balance and attrition, and the warnings that the checks and the fits raise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import joined, listing, percent
from estimators.core.result import Notice
from estimators.data.columns import is_yes_no
from estimators.data.labels import combine, labels
from estimators.engines.lotteries.warnings import LARGE_SHARE
from estimators.methods.lottery_effects import warnings
from estimators.methods.lottery_effects.data import LotteryStudy
from estimators.methods.lottery_effects.estimate import Comparison, OutcomeFit
from estimators.methods.lottery_effects.spec import LotteryEffectsSpec
from estimators.output.frames import typed_frame
from estimators.stats.absorb import varies_within
from estimators.stats.checks import bonferroni, fails, fails_seriously
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_CLUSTERS, TOO_FEW_EVENTS

_OF_ROW = ("std_error", "ci_low", "ci_high", "p_value", "n", "smallest_group")
_COLUMNS = {
    **dict.fromkeys(("variable", "group"), "str"),
    **dict.fromkeys(("mean", "mean_winners", "mean_losers", "difference", "std_difference", *_OF_ROW[:4]), "float64"),
    **dict.fromkeys(_OF_ROW[4:], "Int64"),
}
# The clusters are taken for persons if this share of those in several lotteries have one value of every outcome.
_NEARLY_ALL = 0.9
_MOST_NAMED = 5


def check_balance(study: LotteryStudy, context: Context) -> pd.DataFrame:
    """The difference that an offer makes to each covariate, and to lacking it, within risk sets."""
    traits = dict(zip(study.traits.names, study.traits.values.T, strict=True))
    gaps = {name: lacking for name, lacking in study.traits.gaps().items() if lacking[study.groups["all"]].any()}
    return _differences(study, traits | {f"{name} (missing)": gaps[name].astype(float) for name in gaps}, context)


def check_attrition(study: LotteryStudy, context: Context) -> pd.DataFrame:
    """The difference that an offer makes to having each outcome, within risk sets."""
    return _differences(study, {name: 1.0 * ~np.isnan(values) for name, values in study.outcomes.items()}, context)


def _differences(study: LotteryStudy, columns: dict[str, Floats], context: Context) -> pd.DataFrame:
    records = []
    for group, members in study.groups.items():
        latest: tuple[Bools, Comparison] | None = None
        for name, values in columns.items():
            context.check()
            record, present = {"variable": name, "group": group}, members & ~np.isnan(values)
            try:
                # Successive columns with the same gaps share a design.
                if latest is None or not np.array_equal(latest[0], present):
                    latest = present, Comparison.of(study, study.compared(present), context)
                records.append(record | _difference(latest[1], values[latest[1].who]))
            except EstimationError:
                records.append(record)
    return typed_frame(records, _COLUMNS)


def _difference(comparison: Comparison, values: Floats) -> dict[str, Any]:
    row, _ = comparison.effect_of_offer("", values)
    gap, losers, spread = row.estimate or 0.0, comparison.losers_mean(values), values.std(ddof=1)
    means = {"mean": values.mean(), "mean_winners": losers + gap, "mean_losers": losers}
    gaps = {"difference": gap, "std_difference": gap / spread if spread else None}
    return means | gaps | {name: getattr(row, name) for name in _OF_ROW}


def corrected_p(checks: pd.DataFrame) -> pd.Series:
    """Bonferroni's p-values. The whole sample's tests are one family, and all the groups' another."""
    return bonferroni(checks["p_value"], checks["p_value"].groupby(checks["group"] == "all").transform("count"))


def to_be_bounded(attrition: pd.DataFrame) -> dict[tuple[str, str], bool]:
    """The outcomes and groups where attrition differs, or does in the whole sample, and whether losers lack more."""
    failed = fails(corrected_p(attrition))
    in_whole = attrition["variable"].isin(attrition.loc[failed & (attrition["group"] == "all"), "variable"])
    chosen = attrition[(failed | in_whole) & attrition["difference"].notna()]
    return dict(zip(zip(chosen["variable"], chosen["group"], strict=True), chosen["difference"] >= 0, strict=True))


def check_warnings(balance: pd.DataFrame, attrition: pd.DataFrame) -> Iterator[Notice]:
    """Warn of the checks that fail. Only one in the whole sample can be serious."""
    corrected, whole = corrected_p(balance), balance["group"] == "all"
    if (failed := fails(corrected) & whole).any():
        serious = (fails_seriously(corrected, balance["std_difference"]) & whole).any()
        yield warnings.IMBALANCE(serious=serious, names=listing(balance.loc[failed, "variable"]))
    elif (failed := fails_seriously(corrected)).any():
        places = balance.loc[failed, ["variable", "group"]].to_numpy()
        yield warnings.IMBALANCE(names=_some([_place(*place) for place in places]))

    corrected, whole = corrected_p(attrition), attrition["group"] == "all"
    if (failed := fails(corrected)).any():
        # A group's rates are left to the table, from which the report can withhold them.
        where = [
            f"{percent(row['mean_winners'])} of winners and {percent(row['mean_losers'])} of losers have "
            f"'{row['variable']}'"
            if row["group"] == "all"
            else _place(row["variable"], row["group"])
            for row in attrition[failed & whole if (failed & whole).any() else failed].to_dict("records")
        ]
        yield warnings.DIFFERENTIAL_ATTRITION(serious=(fails_seriously(corrected) & whole).any(), where=_some(where))


def fit_warnings(fits: Sequence[OutcomeFit], spec: LotteryEffectsSpec) -> Iterator[Notice]:
    """Warn of faults in the fits. Only one in the whole sample can be serious."""
    failed: dict[tuple[str, bool], list[OutcomeFit]] = defaultdict(list)
    for fit in fits:
        if fit.failure is not None:
            failed[fit.failure.detail, fit.rows["itt"].estimate is None].append(fit)
    for (detail, of_offer), alike in failed.items():
        what = "any effect" if of_offer else "the treatment's effect"
        yield warnings.NOT_ESTIMABLE(what=what, where=_where(alike), detail=detail)
    found = [fit for fit in fits if fit.rows["itt"].estimate is not None]
    whole = [fit for fit in found if fit.group == "all"]
    if weak := [fit for fit in found if is_weak(fit)]:
        yield warnings.WEAK_FIRST_STAGE(where=_where(weak))
    stages = [fit.rows["first_stage"] for fit in whole if "first_stage" in fit.rows]
    if any((row.estimate or 0) < 0 and fails_seriously(row.p_value or 0) for row in stages):
        yield warnings.NEGATIVE_FIRST_STAGE(treatment=spec.treatment)
    if rejected := [fit for fit in found if fit.lead.robust_set and not fit.lead.robust_set.intervals]:
        yield warnings.OFFERS_DISAGREE(where=_where(rejected))
    if rare := [fit for fit in found if fit.events is not None and fit.events < TOO_FEW_EVENTS]:
        yield warnings.FEW_EVENTS(serious=any(fit.group == "all" for fit in rare), where=_where(rare))
    if spec.cluster and (few := [fit for fit in found if fit.degrees_of_freedom + 1 < FEW_CLUSTERS]):
        serious = any(fit.degrees_of_freedom + 1 < TOO_FEW_CLUSTERS for fit in whole)
        yield warnings.FEW_CLUSTERS_FOUND(serious=serious, where=_where(few))
    if small := [fit for fit in found if (fit.rows["itt"].n or 0) < FEW_CLUSTERS]:
        yield warnings.SMALL_SAMPLE(where=_where(small))
    if dropped := list(dict.fromkeys(name for fit in whole for name in fit.dropped)):
        yield warnings.COLLINEAR_COVARIATES(names=listing(dropped))
    lower_bounds = [(fit, row) for fit in found for term, row in fit.rows.items() if term.endswith("_lower")]
    if unbounded := [fit for fit, row in lower_bounds if row.estimate is None]:
        yield warnings.NO_BOUNDS(where=_where(unbounded))


def is_weak(fit: OutcomeFit) -> bool:
    return fit.lead.first_stage_f is not None and fit.lead.first_stage_f < WEAK_F


def design_warnings(study: LotteryStudy, frame: pd.DataFrame, spec: LotteryEffectsSpec) -> Iterator[Notice]:
    """Warn of offers from a wait-list, and of a `cluster` that should have been the `student`."""
    kept, applicants = study.groups["all"], study.applicants
    if spec.other_offers:
        lottery = combine([labels(frame, column).codes for column in spec.lottery], len(frame)) + 1
        offers = np.bincount(lottery, study.offers.any(axis=1))[lottery]
        small = np.median(offers[kept]) < warnings.FEW_OFFERS
        yield (warnings.WAIT_LIST_IN_SMALL_LOTTERIES if small else warnings.WAIT_LIST)()
    scores = [values[kept] for values in study.outcomes.values() if not is_yes_no(values)]
    if applicants.cluster is not None and applicants.students is None and scores:
        cluster = applicants.cluster[kept]
        alike = recurs = varies_within(cluster, applicants.lottery[kept])
        for values in scores:
            alike = alike & ~varies_within(cluster, np.nan_to_num(values, nan=np.inf))
        sizes = np.bincount(cluster)
        if alike.sum() >= _NEARLY_ALL * recurs.sum() and sizes[alike].sum() > LARGE_SHARE * len(cluster):
            yield warnings.REPEATED_STUDENTS(column=spec.cluster, clusters=np.count_nonzero(sizes), count=alike.sum())


def diagnostics(study: LotteryStudy) -> dict[str, int]:
    """The result's diagnostics, for the whole sample."""
    kept, applicants = study.groups["all"], study.applicants
    found = {
        "students": int(applicants.usable.sum()),
        "students_compared": int(kept.sum()),
        "risk_sets": len(np.unique(applicants.lottery[kept])),
        "risk_sets_set_aside": study.sets_aside,
    }
    return found | ({} if applicants.cluster is None else {"clusters": len(np.unique(applicants.cluster[kept]))})


def _where(fits: Sequence[OutcomeFit]) -> str:
    return _some(list(dict.fromkeys(_place(fit.variable, fit.group) for fit in fits)))


def _place(variable: str, group: str) -> str:
    return f"'{variable}'" if group == "all" else f"'{variable}' in the group '{group}'"


def _some(places: Sequence[str]) -> str:
    more = len(places) - _MOST_NAMED
    return joined([*places[:_MOST_NAMED], *([f"{more:,} more"] if more > 0 else [])])
