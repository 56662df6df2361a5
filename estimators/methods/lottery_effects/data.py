"""From a row for each application to a row for each student, with their risk set, and an account of every row."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.core.spec import ColumnIs, YesNoColumn
from estimators.data.answers import yes_no
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import Covariates, covariate_matrix
from estimators.data.groups import groups
from estimators.data.labels import combine, labels
from estimators.engines.lotteries import warnings as of_file
from estimators.engines.lotteries.applicants import (
    LotteryApplicants,
    cell_of,
    keep_contested,
    read_clusters,
    read_cohorts,
    require_rows,
)
from estimators.engines.lotteries.students import Students
from estimators.methods.lottery_effects import warnings as catalogue
from estimators.methods.lottery_effects.spec import LotteryEffectsSpec
from estimators.output.outcome_scale import differing_scales
from estimators.stats.absorb import varies_within


@dataclass(frozen=True)
class LotteryStudy:
    """The arrays have a row for each row of the dataset, and a student's first row stands for the student.

    `offers` has a column for `won` and one for each other offer. `groups` marks each group's students in the risk sets
    that were kept. An outcome is NaN where it, or the treatment, is missing.
    """

    applicants: LotteryApplicants
    offers: Floats
    offer_names: list[str]
    treatment: Floats | None
    outcomes: dict[str, Floats]
    covariates: Covariates
    traits: Covariates
    groups: dict[str, Bools]
    sets_aside: int
    level: float

    @cached_property
    def is_dose(self) -> bool:
        return self.treatment is not None and not is_yes_no(self.treatment)

    def compared(self, among: Bools) -> Ints:
        """The marked students whose risk set holds another of them with a different offer."""
        return np.flatnonzero(_offers_vary(self.applicants.lottery, self.offers, among))


def read_study(frame: pd.DataFrame, spec: LotteryEffectsSpec, sample: Sample, warnings: list[Notice]) -> LotteryStudy:
    """Read the request's columns, and narrow `sample` to the students of risk sets with winners and losers."""
    applicants, frame = _read_applicants(frame, spec, sample, warnings)
    students = applicants.students
    others = [_read_other_offer(frame, offer, students, warnings) for offer in spec.other_offers]
    offers = np.column_stack([applicants.won.astype(float), *others])
    varying = _offers_vary(applicants.lottery, offers, sample.mask)
    sets_aside = keep_contested(applicants, spec, sample, warnings, also=varying)

    outcomes = {name: numbers(frame, name) for name in spec.outcomes}
    warnings += differing_scales(outcomes, read_cohorts(frame, spec, applicants), sample.mask)
    treatment = None if spec.treatment is None else _read_treatment(frame, spec.treatment, students)
    if treatment is not None:
        warnings += _missing_treatment(str(spec.treatment), treatment, outcomes, sample.mask)
    for name, values in outcomes.items():
        present = sample.branch(name, "outcome present", ~np.isnan(values))
        if treatment is not None:
            present = sample.branch(name, "treatment present", present & ~np.isnan(treatment))
        sample.branch(name, "still with someone to be compared with", _offers_vary(applicants.lottery, offers, present))
        outcomes[name] = np.where(present, values, np.nan)

    covariates = covariate_matrix(frame, spec.covariates, spec.categorical)
    if gaps := [name for name, lacking in covariates.gaps().items() if (lacking & sample.mask).any()]:
        warnings.append(catalogue.COVARIATES_FILLED(names=listing(gaps)))
    return LotteryStudy(
        applicants=applicants,
        offers=offers,
        offer_names=[_name_of(offer) for offer in spec.offers],
        treatment=treatment,
        outcomes=outcomes,
        covariates=covariates,
        traits=covariate_matrix(frame, spec.covariates, spec.categorical, drop_first=False),
        groups={name: mask & sample.mask for name, mask in groups(frame, spec.by, warnings)},
        sets_aside=sets_aside,
        level=spec.level,
    )


def _read_applicants(
    frame: pd.DataFrame, spec: LotteryEffectsSpec, sample: Sample, warnings: list[Notice]
) -> tuple[LotteryApplicants, pd.DataFrame]:
    """The applicants, and the frame with each student's traits and outcomes in all of that student's rows."""
    won = yes_no(frame, spec.won)
    has_result = ~np.isnan(won)
    lottery = combine([labels(frame, column).codes for column in spec.lottery], len(frame))
    students = None if spec.student is None else Students.read(frame, spec.student)
    if students is not None:
        repeats = students.repeats(lottery, won, spec)
        frame, won = students.fill(frame, spec), students.highest(won)
    require = partial(require_rows, sample, students, won, warnings)
    require("lottery result present", has_result, of_file.MISSING_WON, f"Column '{spec.won}' is empty")
    if spec.lottery:
        fault = f"The lottery ({listing(spec.lottery)}) is empty"
        require("lottery present", lottery >= 0, of_file.MISSING_LOTTERY, fault)
    if students is not None and sample.size:
        if (repeats := repeats & sample.mask).any():
            warnings.append(of_file.REPEATED_APPLICATIONS(rows=rows(repeats)))
        lottery = students.risk_sets(lottery, sample.mask & ~repeats)
        sample.keep("one row for each student", students.first)
    cluster = None if spec.cluster is None else read_clusters(frame, spec.cluster, sample.mask, warnings)
    # Who stayed differs from outcome to outcome, so the bounds make their own cells.
    everyone = np.ones(len(frame), dtype=bool)
    cell = cell_of(won == 1, won == 1, everyone)
    return LotteryApplicants(cell, lottery, cluster, won == 1, everyone, sample.mask, students), frame


def _read_other_offer(
    frame: pd.DataFrame, column: YesNoColumn, students: Students | None, warnings: list[Notice]
) -> Floats:
    offered = yes_no(frame, column)
    if (lacking := np.isnan(offered)).any():
        warnings.append(catalogue.MISSING_OTHER_OFFER(column=column, rows=rows(lacking)))
    return (offered == 1 if students is None else students.any(offered == 1)).astype(float)


def _read_treatment(frame: pd.DataFrame, column: YesNoColumn, students: Students | None) -> Floats:
    """A student attended if any of their rows says so. A dose is the student's own, the same in all of them."""
    values = yes_no(frame, column) if isinstance(column, ColumnIs) else numbers(frame, column)
    if students is None:
        return values
    if is_yes_no(values):
        return students.highest(values)
    return students.shared(pd.Series(values), str(column), "treatment").to_numpy()


def _missing_treatment(column: str, treatment: Floats, outcomes: dict[str, Floats], kept: Bools) -> list[Notice]:
    measured = kept & np.logical_or.reduce([~np.isnan(values) for values in outcomes.values()])
    if not (lacking := measured & np.isnan(treatment)).any():
        return []
    serious = lacking.sum() > of_file.LARGE_SHARE * measured.sum()
    return [catalogue.MISSING_TREATMENT(serious=serious, column=column, rows=rows(lacking))]


def _offers_vary(risk_set: Ints, offers: Floats, among: Bools) -> Bools:
    found = among.copy()
    if among.any():
        codes = risk_set[among]
        found[among] = np.logical_or.reduce([varies_within(codes, offer[among]) for offer in offers.T])[codes]
    return found


def _name_of(offer: YesNoColumn) -> str:
    return f"{offer}={'/'.join(map(str, offer.values))}" if isinstance(offer, ColumnIs) else offer
