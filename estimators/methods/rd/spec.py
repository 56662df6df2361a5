"""The request for a regression discontinuity."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from estimators.core.errors import SpecError
from estimators.core.phrasing import listing
from estimators.core.profile import ColumnFinder, ColumnProfile, name_the_yeses
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Spec, YesNoColumn, covariate_uses, listed_once, uses
from estimators.stats.local.kernels import Kernel

# Squares of anything larger, or of its reciprocal, overflow.
LARGEST = 1e60

Width = Annotated[float, Field(gt=0, le=LARGEST)]

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


class RdSpec(Spec):
    """Compare those just on either side of a cutoff."""

    dataset: DatasetId
    """The id of an uploaded dataset with a row for each person."""
    running: ColumnName
    """The score, or the date, that decides who is treated."""
    outcomes: list[ColumnName] = Field(min_length=1, max_length=50)
    """The results to estimate effects on: numbers or yes/no."""
    cutoff: Annotated[float, Field(ge=-LARGEST, le=LARGEST)] | ColumnName = 0
    """The cutoff in the score's units, a date such as `2015-09-01`, or the name of a column that holds each row's own
    cutoff. Rows are then pooled by distance from their cutoff."""
    treated_side: Literal["above", "below"] = "above"
    """Whether those `above` or `below` the cutoff are treated."""
    at_cutoff: Literal["treated", "untreated"] = "treated"
    """Whether a score exactly at the cutoff is treated. `untreated` is for a strict rule, such as "below 18"."""
    treatment: YesNoColumn | None = None
    """Who really received the treatment, as yes/no or as a dose. Giving it makes the design fuzzy. For words or
    codes, give `{"column": "status", "is": ["Enrolled"]}`."""
    covariates: list[ColumnName] = Field([], max_length=100)
    """Traits fixed before the score, to adjust for and to check for balance. Text becomes indicators."""
    balance: list[ColumnName] = Field([], max_length=100)
    """Further traits to check for balance without adjusting for them. A gap in one costs the estimate no row."""
    categorical: list[ColumnName] = Field([], max_length=200)
    """Numeric columns among `covariates` and `balance` whose values are categories."""
    cluster: ColumnName | None = None
    """Groups, such as schools, within which results may be correlated."""
    cluster_across_cutoff: bool = False
    """Whether standard errors allow for a cluster having rows on both sides. By default the two sides' variances are
    added, as in rdrobust, which makes intervals too wide when a cluster's rows on both sides rise and fall together."""
    weights: ColumnName | None = None
    """Each row's weight, which multiplies the kernel's. Rows with an empty or zero weight are set aside."""
    by: ColumnName | None = None
    """A column for each of whose values the analysis is repeated, bandwidths included."""
    kernel: Kernel = "triangular"
    """How a row's weight falls with its distance from the cutoff: `triangular`, `uniform` or `epanechnikov`."""
    bandwidth: Literal["mse", "ik"] | Width = "mse"
    """How far from the cutoff to look: `mse` (Calonico, Cattaneo and Titiunik), `ik` (Imbens and Kalyanaraman), or
    a distance in the score's units."""
    bias_bandwidth: Literal["same"] | Width | None = None
    """The bandwidth for the bias correction. By default `mse` chooses it, and otherwise it equals `bandwidth`.
    `same` makes them equal under `mse` too, for a wider interval that holds better where the outcome curves sharply."""
    widen_for_bias: bool = True
    """Whether to widen the interval of `effect_robust` when the data show that its bias correction falls short. It
    applies only where `mse` chooses both bandwidths. False always gives rdrobust's interval."""

    @field_validator("cutoff", "bandwidth", "bias_bandwidth", mode="before")
    @classmethod
    def _is_not_yes_or_no(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("This should be a number, not true or false")
        return value

    @field_validator("cutoff", mode="before")
    @classmethod
    def _date_as_text(cls, value: Any) -> Any:
        value = value.isoformat() if isinstance(value, date) else value
        if isinstance(value, str) and _ISO_DATE.fullmatch(value):
            try:
                datetime.fromisoformat(value)
            except ValueError:
                raise ValueError(f"'{value[:40]}' is no date. Write it as year-month-day, as in 2015-09-01") from None
        return value

    @field_validator("outcomes", "covariates", "balance")
    @classmethod
    def _has_no_repeats(cls, columns: list[str]) -> list[str]:
        return listed_once(columns)

    @field_validator("categorical")
    @classmethod
    def _names_traits(cls, columns: list[str], info: ValidationInfo) -> list[str]:
        traits = [*info.data.get("covariates", columns), *info.data.get("balance", columns)]
        if stray := [column for column in columns if column not in traits]:
            raise ValueError(f"{listing(stray)} must also be listed in 'covariates' or 'balance'")
        return columns

    @model_validator(mode="after")
    def _roles_are_distinct(self) -> Self:
        treatment = self.treatment_name
        clashes: list[tuple[str | None, Sequence[object], str]] = [
            (self.running, self.outcomes, "the running variable and an outcome"),
            (self.running, [self.cutoff], "the running variable and its cutoff"),
            (self.running, [treatment], "the running variable and the treatment"),
            (treatment, self.outcomes, "the treatment and an outcome"),
            (treatment, self.covariates, "the treatment and a covariate"),
            *((outcome, self.covariates, "an outcome and a covariate") for outcome in self.outcomes),
        ]
        for column, others, roles in clashes:
            if column in others:
                raise ValueError(f"Column '{column}' cannot be both {roles}")
        return self

    @model_validator(mode="after")
    def _has_clusters_to_share(self) -> Self:
        if self.cluster_across_cutoff and self.cluster is None:
            raise ValueError("'cluster_across_cutoff' needs a 'cluster' column")
        return self

    @property
    def cutoff_date(self) -> datetime | None:
        is_date = isinstance(self.cutoff, str) and _ISO_DATE.fullmatch(self.cutoff)
        return datetime.fromisoformat(str(self.cutoff)) if is_date else None

    @property
    def cutoff_column(self) -> str | None:
        return self.cutoff if isinstance(self.cutoff, str) and self.cutoff_date is None else None

    @property
    def treatment_name(self) -> str | None:
        return None if self.treatment is None else str(self.treatment)

    @property
    def traits(self) -> list[str]:
        """Every column that is checked for balance."""
        return list(dict.fromkeys([*self.covariates, *self.balance]))

    @property
    def checks_leftover_bias(self) -> bool:
        return self.widen_for_bias and self.bandwidth == "mse" and self.bias_bandwidth is None

    @property
    def direction(self) -> int:
        """1 if scores rise towards the treated side, and -1 if they fall."""
        return 1 if self.treated_side == "above" else -1

    @property
    def untreated_side(self) -> str:
        return "below" if self.treated_side == "above" else "above"

    @property
    def other_at_cutoff(self) -> str:
        return "untreated" if self.at_cutoff == "treated" else "treated"

    def columns(self) -> Iterator[ColumnUse]:
        yield from uses("running", self.dataset, self.running, "label" if self.cutoff_date else "number")
        yield from uses("outcomes", self.dataset, self.outcomes, "number")
        yield from uses("cutoff", self.dataset, self.cutoff_column, "number")
        yield from uses(
            "treatment", self.dataset, self.treatment, "number", if_words=name_the_yeses(str(self.treatment))
        )
        yield from covariate_uses("covariates", self.dataset, self.covariates, self.categorical)
        yield from covariate_uses("balance", self.dataset, self.balance, self.categorical)
        yield from uses("cluster", self.dataset, self.cluster, "label")
        yield from uses("weights", self.dataset, self.weights, "number")
        yield from uses("by", self.dataset, self.by, "label")

    def columns_in(self, profiles: Mapping[str, Sequence[ColumnProfile]]) -> Iterable[ColumnUse]:
        """The running variable and its cutoff may be dates, if both are."""
        find = ColumnFinder(profiles[self.dataset]).find
        running, cutoffs = find(self.running), find(self.cutoff_column) if self.cutoff_column else None
        if running is None:
            return self.columns()
        is_dated = self.cutoff_date is not None or (cutoffs is not None and cutoffs.type == "date")
        if running.type == "date" and not is_dated:
            raise SpecError.at("cutoff", self.needs_dated_cutoff, code="wrong_column_type")
        if is_dated and running.type not in ("date", "text"):
            raise SpecError.at("running", self.needs_dated_running, code="wrong_column_type")
        dated = ("running", "cutoff") if is_dated else ()
        return [replace(use, role="label") if use.field in dated else use for use in self.columns()]

    @property
    def needs_dated_cutoff(self) -> str:
        return (
            f"Column '{self.running}' holds dates, so give 'cutoff' as a date such as 2015-09-01, or a column of dates."
        )

    @property
    def needs_dated_running(self) -> str:
        return (
            f"The cutoff is a date, and column '{self.running}' was not read as dates. Choose a column of dates, or "
            "see the dataset's notes for how to have this one read so."
        )
