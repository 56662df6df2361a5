"""The request of `school-effects`."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self, get_args

from pydantic import ConfigDict, Field, model_validator

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, Part, Spec, covariate_uses, refuse_repeats, uses
from estimators.engines.admissions.offer_risk import ScoreMethod
from estimators.engines.admissions.spec import Admissions, SchoolName, Value

Model = Literal[
    "school_offers",
    "school_offers_quartic",
    "any_offer",
    "school_offers_by_type",
    "any_offer_by_type",
    "ols",
    "sharp_sample",
]
# The summary quotes one of these, and balance and attrition are checked under their controls.
MAIN_MODELS: tuple[Model, ...] = ("school_offers", "any_offer")


class SectorIs(Part):
    """The schools of some sectors."""

    model_config = ConfigDict(serialize_by_alias=True)

    values: list[Value] = Field(alias="is", min_length=1, max_length=1000)
    """The values of `admissions.schools.sector` that make up the sector, in any letter case."""


class SchoolEffectsSpec(Spec):
    """Estimate the effect of attending a sector's schools. Every column named here is one of the applicants'."""

    admissions: Admissions
    """Who applied where, and the rules by which seats were given."""
    enrolled: ColumnName
    """The school that the applicant attended, or empty."""
    outcomes: list[ColumnName] = Field(min_length=1, max_length=50)
    """The later results, as numbers or yes/no. Each has its own windows and sample."""
    sector: Annotated[list[SchoolName], Field(min_length=1, max_length=10_000)] | SectorIs | None = None
    """The schools whose effect is wanted, as a list or by their sector. Left out, it is all those in the schools table.
    If everyone attends some school in that table, name only a part."""
    covariates: list[ColumnName] = Field([], max_length=200)
    """Controls fixed before the assignment. They add precision. An applicant who lacks one is left out."""
    balance: list[ColumnName] | None = Field(None, max_length=200)
    """Traits fixed before the assignment, on which offers should make no difference. Left out, the covariates."""
    categorical: list[ColumnName] = Field([], max_length=400)
    """Numeric columns of `covariates` or `balance` whose values are categories."""
    bandwidth: Literal["ik"] | Annotated[float, Field(gt=0)] = "ik"
    """Half the width of the window round each cutoff, in the tie-breaker's units, or `ik` to choose each one."""
    scores: ScoreMethod = "formula"
    """Whether chances of an offer come from the `formula`, or are `simulated` by drawing the lotteries again. With
    siblings or weighted tickets they are always simulated."""
    by: ColumnName | None = None
    """A column for each value of which to estimate again, in the same windows. It must be fixed beforehand."""
    cluster: ColumnName | None = None
    """A column within whose values errors may be correlated. Without it, standard errors are
    heteroskedasticity-robust. Everyone needs a value, so the school attended seldom serves."""
    models: list[Model] = Field(list(get_args(Model)), max_length=len(get_args(Model)))
    """The models to fit, with `school_offers` or `any_offer` among them. Fewer make a large job quicker."""

    @model_validator(mode="after")
    def _columns_fit_their_roles(self) -> Self:
        self.admissions.require_applicants("'enrolled' and the outcomes")
        refuse_repeats(self.outcomes, "'outcomes' lists")
        refuse_repeats(self.models, "'models' lists")
        if not set(self.models) & set(MAIN_MODELS):
            raise ValueError("Add 'school_offers' or 'any_offer' to 'models': the summary and the checks rest on them.")
        if isinstance(self.sector, SectorIs) and self.admissions.schools.sector is None:
            raise ValueError("Give 'admissions.schools.sector': the column that holds the values in 'sector.is'.")
        assert self.admissions.applicants is not None
        later = {*self.outcomes, self.enrolled, self.admissions.applicants.offer}
        for field, columns in (("covariates", self.covariates), ("by", [self.by] if self.by else [])):
            if both := [column for column in columns if column in later]:
                raise ValueError(
                    f"Comparing applicants who share an offer, a school attended or an outcome undoes the experiment. "
                    f"Take {listing(both)} out of '{field}', which is for columns fixed before the assignment."
                )
        if stray := [column for column in self.categorical if column not in (*self.covariates, *self.traits)]:
            raise ValueError(f"'categorical' lists {listing(stray)}. Add it to 'covariates' or 'balance' too.")
        return self

    @property
    def traits(self) -> list[str]:
        """The columns whose balance is checked."""
        return self.covariates if self.balance is None else self.balance

    def columns(self) -> Iterator[ColumnUse]:
        dataset = self.admissions.applicants_dataset
        yield from self.admissions.columns()
        yield from uses("outcomes", dataset, self.outcomes, "number")
        yield from covariate_uses("covariates", dataset, self.covariates, self.categorical)
        yield from covariate_uses("balance", dataset, self.balance or (), self.categorical)
        for field in ("enrolled", "by", "cluster"):
            yield from uses(field, dataset, getattr(self, field), "label")
