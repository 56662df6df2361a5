"""What every model reads: the applicants' columns in applicant order, and each outcome's windows and scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.core.spec import ColumnIs
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.covariates import Covariates, covariate_matrix, is_categorical
from estimators.data.groups import groups
from estimators.data.labels import Labels, labels
from estimators.engines.admissions.data import read_enrolment
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.schools import find_schools, read_sectors
from estimators.methods.school_effects.spec import MAIN_MODELS, SchoolEffectsSpec, SectorIs
from estimators.methods.school_effects.warnings import CLUSTERED_BY_FAMILY, NO_SHARP_SAMPLES


@dataclass(frozen=True)
class SectorData:
    """The assignment, the sector and the applicants' columns. `sector` is by school, and the other arrays by applicant.
    Applicants of one `preferences` rank the same schools in the same order; those of one `types` share their market,
    seat-block group and priorities too. `cohorts` holds the columns between whose values an outcome's scale might
    change."""

    mechanism: Mechanism
    sector: Bools
    enrolled: Ints
    outcomes: dict[str, Floats]
    covariates: Covariates
    traits: Covariates
    clusters: Ints | None
    groups: dict[str, Bools]
    cohorts: dict[str, Labels]
    preferences: Ints
    types: Ints
    models: tuple[str, ...]
    level: float

    @property
    def market(self) -> Market:
        return self.mechanism.market

    @property
    def main_models(self) -> list[str]:
        return [model for model in MAIN_MODELS if model in self.models]

    @cached_property
    def in_sector(self) -> Bools:
        """The choices of a sector school."""
        return self.sector[self.market.choices.school]

    @cached_property
    def attends(self) -> Floats:
        """The treatment: 1 for those enrolled in the sector."""
        return pick(self.sector, self.enrolled, False).astype(float)

    @cached_property
    def offered(self) -> Floats:
        """1 for those to whom the cutoffs give a sector offer."""
        return pick(self.sector, self.mechanism.implied_school, False).astype(float)

    @property
    def has_cluster(self) -> Bools:
        return np.ones(len(self.enrolled), dtype=bool) if self.clusters is None else self.clusters >= 0


def read_sector_data(
    spec: SchoolEffectsSpec, inputs: Inputs, mechanism: Mechanism, warnings: list[Notice]
) -> SectorData:
    """Read the request's columns, in the order of the mechanism's applicants."""
    market = mechanism.market
    frame, row = inputs[spec.admissions.applicants_dataset], market.people.row
    sector = _sector(spec, inputs, market)
    covariates = covariate_matrix(frame, spec.covariates, spec.categorical)
    clusters = None if spec.cluster is None else labels(frame, spec.cluster).codes
    _refuse_unusable_controls(spec, frame, covariates, clusters)
    traits = covariate_matrix(frame, spec.traits, spec.categorical, drop_first=False)
    preferences = _same_lists(market, market.choices.school, np.zeros(len(row), dtype=np.int64))
    priority = pd.factorize(mechanism.stated.claims(), sort=True)[0]
    setting = (preferences * len(market.people.market.names) + market.people.market.codes) * len(market.seats.open_to)
    return SectorData(
        mechanism=mechanism,
        sector=sector,
        enrolled=read_enrolment(spec.admissions, inputs, market, spec.enrolled, warnings),
        outcomes={column: numbers(frame, column)[row] for column in spec.outcomes},
        covariates=replace(covariates, values=covariates.values[row]),
        traits=replace(traits, values=traits.values[row]),
        clusters=None if clusters is None else clusters[row],
        groups={name: mask[row] for name, mask in groups(frame, spec.by, warnings)},
        cohorts=_cohorts(spec, frame, market),
        preferences=preferences,
        types=_same_lists(market, priority, setting + market.seats.group),
        models=tuple(spec.models),
        level=spec.level,
    )


def under_simulated_scores(data: SectorData, mechanism: Mechanism, warnings: list[Notice]) -> SectorData:
    """Take the instrument that the simulated chances are those of, and leave out the model that needs the formula.

    Siblings share both luck and background, so without a `cluster` each family is one.
    """
    families, clusters = mechanism.market.families, data.clusters
    if "sharp_sample" in data.models:
        warnings.append(NO_SHARP_SAMPLES())
    if clusters is None and families is not None:
        clusters = families.family
        warnings.append(CLUSTERED_BY_FAMILY())
    models = tuple(model for model in data.models if model != "sharp_sample")
    return replace(data, mechanism=mechanism, clusters=clusters, models=models)


def _sector(spec: SchoolEffectsSpec, inputs: Inputs, market: Market) -> Bools:
    if isinstance(spec.sector, SectorIs):
        schools = spec.admissions.schools
        sectors = read_sectors(spec.admissions, inputs[schools.dataset], market.intakes).text().to_frame(schools.sector)
        return yes_no(sectors, ColumnIs.model_validate({"column": schools.sector, "is": spec.sector.values})) == 1
    sector = np.full(len(market.intakes.names), spec.sector is None)
    if spec.sector is not None:
        sector[find_schools(market.intakes, spec.sector, "sector")] = True
    return sector


def at_risk_for_any(risks: Sequence[OfferRisk]) -> Bools:
    """The applicants at risk in the windows of some outcome."""
    return np.logical_or.reduce([risk.at_risk for risk in risks])


def _cohorts(spec: SchoolEffectsSpec, frame: pd.DataFrame, market: Market) -> dict[str, Labels]:
    parts = (spec.admissions.applicants, spec.admissions.applications)
    found = {part.market: market.people.market for part in parts if part is not None and part.market}
    categories = [name for name in (*spec.covariates, *spec.traits) if is_categorical(frame, name, spec.categorical)]
    for name in filter(None, [spec.by, *categories]):
        values = labels(frame, name)
        found[name] = replace(values, codes=values.codes[market.people.row])
    return found


def _refuse_unusable_controls(
    spec: SchoolEffectsSpec, frame: pd.DataFrame, covariates: Covariates, clusters: Ints | None
) -> None:
    if clusters is not None and spec.cluster == spec.enrolled and (clusters < 0).any():
        raise DataError(
            f"Column '{spec.cluster}' is empty in {rows(clusters < 0)}, and leaving out those who attend no listed "
            "school would bias the effect. Cluster on a column that everyone has, such as the previous school.",
            code="missing_cluster",
        )
    if not (covariates.complete & (clusters is None or clusters >= 0)).any():
        needed = [*spec.covariates, *filter(None, [spec.cluster])]
        gaps = [column for column in needed if frame[column].isna().all()] or needed
        raise DataError(
            f"No applicant has a value in {'every one of ' * (len(gaps) > 1)}{listing(gaps)}. Fill in the gaps, or "
            "take the column out of the request.",
            code="no_complete_rows",
        )


def _same_lists(market: Market, tokens: Ints, start: Ints) -> Ints:
    """One code for the applicants who share a code in `start`, and a token at every place in their lists."""
    starts, width = market.choices.starts, tokens.max() + 1
    codes, who = pd.factorize(start)[0], np.arange(len(start))
    for place in range(np.diff(starts).max()):
        who = who[starts[who] + place < starts[who + 1]]
        codes[who] = pd.factorize(codes[who] * width + tokens[starts[who] + place])[0] + codes.max() + 1
    return pd.factorize(codes)[0]
