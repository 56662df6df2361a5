"""The request fields that describe the measurement model, which `factors` and `latent-rd` share."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from estimators.core.phrasing import count_of, listing
from estimators.core.spec import ColumnName, ColumnUse, Part, Spec, covariate_uses, uses

FactorName = Annotated[str, Field(min_length=1, max_length=100)]
MOST_MEASURES = 40


class Integration(Part):
    """A rule for the integral over ability."""

    method: Literal["quadrature", "simulation"] = "quadrature"
    """`quadrature` puts Gauss-Hermite nodes on each person's posterior. `simulation` is maximum simulated
    likelihood with seeded draws, which is slower and less exact."""
    draws: int = Field(500, ge=10, le=20_000)
    """The draws for each person, from `seed`, under `simulation`."""
    proposal: Literal["posterior", "prior"] = "posterior"
    """Under `simulation`: Sobol draws round each person's `posterior`, or the paper's random draws from the `prior`."""
    nodes: int | None = Field(None, ge=3, le=31)
    """The nodes for each factor, under `quadrature`. By default they are raised until a finer rule would move the
    estimates by under a tenth of a standard error."""

    @model_validator(mode="after")
    def _fields_suit_the_method(self) -> Self:
        if self.method == "quadrature" and self.proposal == "prior":
            raise ValueError("Draws from the prior need the method 'simulation'")
        if self.method == "simulation" and self.nodes is not None:
            raise ValueError("'nodes' belongs to the method 'quadrature'. Simulation takes 'draws'")
        return self


class Limit(Part):
    """The ends of a test's scale. A score at one says only that the person would have scored that or beyond."""

    low: float | None = None
    """The floor: the lowest score that the test gives."""
    high: float | None = None
    """The ceiling: the highest score that the test gives."""

    @model_validator(mode="after")
    def _floor_is_below_ceiling(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"'low' is {self.low:g} and 'high' is {self.high:g}. Give a floor below the ceiling")
        return self


class MeasurementSpec(Spec):
    """The abilities, their measures, and how the model of them is fitted."""

    factors: dict[FactorName, list[ColumnName]] = Field(min_length=1, max_length=3)
    """One to three abilities, each with the columns that measure it: three or more, of which the first sets its
    scale. A measure may be empty for some people."""
    id: ColumnName | None = None
    """The column that identifies a person in the table `abilities`. By default it is the row number or, in a market,
    the applicant's id."""
    covariates: list[ColumnName] = Field([], max_length=200)
    """Columns that may shift abilities and each measure. Text becomes indicators."""
    categorical: list[ColumnName] = Field([], max_length=200)
    """The numeric covariates to treat as categories."""
    heteroskedastic: bool = True
    """Whether a measure's error variance may depend on ability. With `false` and no limits, this is ordinary
    confirmatory factor analysis."""
    limits: dict[ColumnName, Limit] | None = Field(None, max_length=MOST_MEASURES)
    """Each measure's floor and ceiling, as `{"reading": {"low": 100, "high": 800}}`. By default a heap of scores at
    either end of a measure is one. If this is given, only the limits in it apply, so `{}` means none."""
    integration: Integration = Integration()
    """How ability is integrated out of the likelihood."""

    @field_validator("factors")
    @classmethod
    def _each_factor_has_its_own_measures(cls, factors: dict[str, list[str]]) -> dict[str, list[str]]:
        for factor, measures in factors.items():
            if len(measures) < 3:
                raise ValueError(
                    f"Factor '{factor}' has {count_of(len(measures), 'measure')}, and it takes three or more to tell "
                    "ability from noise. Add a measure, or merge this factor with another"
                )
            if "," in factor:
                raise ValueError(f"The factor name '{factor}' holds a comma, which separates names in the result")
        counts = Counter(measure for measures in factors.values() for measure in measures)
        if repeated := [measure for measure, count in counts.items() if count > 1]:
            raise ValueError(
                f"A measure may be listed once, under one factor. Remove the repeat of {listing(repeated)}"
            )
        if len(counts) > MOST_MEASURES:
            raise ValueError(f"At most {MOST_MEASURES} measures fit in a model. Add up items into subscores")
        return factors

    @field_validator("limits")
    @classmethod
    def _limits_are_of_measures(cls, limits: dict[str, Limit] | None, info: ValidationInfo) -> dict[str, Limit] | None:
        measures = [measure for measures in info.data.get("factors", {}).values() for measure in measures]
        if measures and (stray := [name for name in limits or () if name not in measures]):
            raise ValueError(
                f"Only a measure can have limits, and 'factors' does not list {listing(stray)} as one. "
                f"The measures are {listing(measures, most=MOST_MEASURES)}"
            )
        return limits

    @model_validator(mode="after")
    def _covariates_are_not_measures(self) -> Self:
        if both := [column for column in self.measures if column in self.covariates]:
            raise ValueError(f"A column is a measure or a covariate, not both. Choose one role for {listing(both)}")
        if stray := [column for column in self.categorical if column not in self.covariates]:
            raise ValueError(f"'categorical' lists {listing(stray)}, which 'covariates' does not. Add it there too")
        return self

    @property
    def measures(self) -> list[str]:
        return [measure for measures in self.factors.values() for measure in measures]

    def measurement_columns(self, dataset: str) -> Iterator[ColumnUse]:
        for factor, measures in self.factors.items():
            yield from uses(f"factors.{factor}", dataset, measures, "number")
        yield from uses("id", dataset, self.id, "label")
        yield from covariate_uses("covariates", dataset, self.covariates, self.categorical)
