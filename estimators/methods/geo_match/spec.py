"""The request of `geo-match`."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, YesNoColumn, covariate_uses, listed_once, uses
from estimators.engines.geography.features import check_shapes
from estimators.engines.geography.geojson import read_border
from estimators.engines.geography.spec import Features, Location, Metres, Nearby, Shapes
from estimators.engines.pairs.spec import Columns, PairTestSpec

DesignName = Literal["covariates", "distance", "combined"]
DESIGNS: tuple[DesignName, ...] = ("covariates", "distance", "combined")
MOST_FINE_CATEGORIES = 200
NEEDS_TREATMENT = (
    "Name the yes/no column in 'treatment', or give a 'border' of polygons alone, whose inside is treated."
)


class Fine(Part):
    """The matched treated and their controls have the same count in every category (equation 5)."""

    column: ColumnName
    """The column to balance. Without `bins`, each of its values is a category."""
    bins: (
        Annotated[int, Field(ge=2, le=MOST_FINE_CATEGORIES)]
        | Annotated[list[float], Field(min_length=1, max_length=MOST_FINE_CATEGORIES - 1)]
        | None
    ) = None
    """How many bins of equal count to cut a numeric column into, or the values to cut it at. A bin holds its top."""

    @field_validator("bins", mode="wrap")
    @classmethod
    def _count_or_cuts(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            bins = handler(value)
        except ValidationError:
            raise ValueError(f"Give a count from 2 to {MOST_FINE_CATEGORIES}, or a list of values to cut at.") from None
        if isinstance(bins, list) and any(low >= high for low, high in pairwise(bins)):
            raise ValueError("The values to cut at must rise.")
        return bins


class NearFine(Fine):
    """Fine balance that may be off by a few people."""

    slack: int = Field(ge=0, le=10**9)
    """By how many the matched treated and their controls may differ in each category."""


class Mean(Part):
    """The means of the matched treated and their controls lie close together (equation 6)."""

    column: ColumnName
    """The numeric or yes/no column to balance."""
    tolerance: float | None = Field(None, ge=0, le=1e100)
    """The largest difference allowed, in the column's units."""
    std_tolerance: float | None = Field(None, ge=0, le=100)
    """The largest difference allowed, in pooled standard deviations before matching."""

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if (self.tolerance is None) == (self.std_tolerance is None):
            raise ValueError("Give either 'tolerance' or 'std_tolerance'.")
        return self


class FarPenalty(Part):
    """Adds `weight × max(0, distance − beyond_m)` to a pair's cost."""

    beyond_m: float = Field(ge=0, le=1e12)
    """The distance, in metres, at which the penalty starts."""
    weight: float = Field(ge=0, le=1e6)
    """The extra cost of each metre beyond it."""


class GeoMatchSpec(PairTestSpec):
    """People on two sides of a border, and the rules for pairing them."""

    dataset: DatasetId
    """The id of an uploaded dataset with a row for each person."""
    id: ColumnName | None = None
    """The column of unique ids. Without it, rows are numbered from 1."""
    location: Location | None = None
    """Where each person is. Without it, only the `covariates` design runs."""
    border: Shapes | None = None
    """Features of an uploaded map, which are merged; or any GeoJSON with lines or polygons, in the coordinates of
    `location` or of its own `crs`. A polygon's border is its outline."""
    treatment: YesNoColumn | None = Field(None, validate_default=True)
    """The yes/no column that says who is on the treated side. Without it, those inside the border's polygons are."""
    border_distance: ColumnName | None = None
    """In place of `border`: the column that holds the metres to it. A sign only serves to check the sides."""
    buffer_m: Metres | None = None
    """Only people within this many metres of the border are matched."""
    balance_buffers_m: list[Metres] | None = Field(None, max_length=20)
    """The buffers of the `buffer_balance` table. By default five, up to `buffer_m`. An empty list leaves it out."""
    nearby: list[Nearby] = Field(default_factory=list, max_length=10)
    """Covariates to make from other datasets, such as the median price of the houses sold near each person."""
    strata: Columns = Field(default_factory=list)
    """Columns on which the two members of a pair agree, in every design."""
    covariates: Columns = Field(default_factory=list)
    """The columns on which the `covariates` design seeks alike pairs: by default, those that the constraints name.
    Every design reports its balance on them."""
    categorical: Columns = Field(default_factory=list)
    """Numeric columns to treat as categories."""
    exact: Columns = Field(default_factory=list)
    """Columns on which the two members of a pair agree, in the `covariates` and `combined` designs."""
    fine: list[Fine] = Field(default_factory=list, max_length=50)
    """Columns with the same distribution on both sides, in the `covariates` and `combined` designs."""
    near_fine: list[NearFine] = Field(default_factory=list, max_length=50)
    """Like `fine`, with a slack in each category's count."""
    mean: list[Mean] = Field(default_factory=list, max_length=50)
    """Columns with close means on both sides, in the `covariates` and `combined` designs."""
    balance_within: Columns = Field(default_factory=list)
    """Columns, such as the district, inside which `fine`, `near_fine` and `mean` must hold. Pairs stay inside too."""
    designs: list[DesignName] | None = Field(None, min_length=1, max_length=3)
    """The designs to run. By default, every one for which the request gives what it needs."""
    pair_reward: Metres | Literal["median", "max_pairs"] = "median"
    """What a pair is worth (λ): metres, the `median` cost of a possible pair, or `max_pairs` for the most pairs and
    then the least distance. Given metres, the `covariates` design uses its own median."""
    caliper_m: float | None = Field(None, ge=0, le=1e12)
    """No pair of the `distance` and `combined` designs is further apart than this many metres."""
    far_penalty: FarPenalty | None = None
    """An extra cost for long pairs, in the `distance` and `combined` designs."""
    time_limit_s: float = Field(300, gt=0, le=86_400)
    """Seconds for all the matching together. A design that runs out of its share returns its best match so far."""
    gap: float = Field(1e-4, ge=0, le=1)
    """A design stops once its objective is proven to be within this share of the best possible."""

    # A check of two fields sits on the later one, so that the error names it. A field that failed its own check is
    # absent from `info.data`, and adds no second complaint.

    @field_validator("border")
    @classmethod
    def _readable_border(cls, border: Shapes | None, info: ValidationInfo) -> Shapes | None:
        if border is not None and "location" in info.data:
            check_shapes(border, info.data["location"], "border")
        return border

    @field_validator("treatment")
    @classmethod
    def _sides_are_known(cls, treatment: YesNoColumn | None, info: ValidationInfo) -> YesNoColumn | None:
        if treatment is None and {"border", "location"} <= info.data.keys():
            border = info.data["border"]
            if border is None or (isinstance(border, dict) and not read_border(border).only_polygons):
                raise ValueError(NEEDS_TREATMENT)
        return treatment

    @field_validator("border_distance")
    @classmethod
    def _one_border(cls, column: str | None, info: ValidationInfo) -> str | None:
        if column is not None and info.data.get("border") is not None:
            raise ValueError("Give 'border' or 'border_distance', not both.")
        return column

    @field_validator("buffer_m", "balance_buffers_m")
    @classmethod
    def _buffer_has_a_border(cls, buffer: Any, info: ValidationInfo) -> Any:
        if buffer and _lacks(info, "border", "border_distance"):
            location = info.data.get("location")
            if "location" in info.data and (location is None or location.kind != "score"):
                raise ValueError("A buffer lies around a border. Give 'border' or 'border_distance' too.")
        if isinstance(buffer, list) and buffer and max(buffer) > (info.data.get("buffer_m") or max(buffer)):
            raise ValueError("These buffers cannot be wider than 'buffer_m'.")
        return buffer

    @field_validator("pair_reward", mode="wrap")
    @classmethod
    def _metres_or_rule(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError("Give a positive number of metres, 'median' or 'max_pairs'.") from None

    @field_validator("nearby", "balance_buffers_m", "caliper_m", "far_penalty")
    @classmethod
    def _has_a_location(cls, value: Any, info: ValidationInfo) -> Any:
        if value not in (None, []) and _lacks(info, "location"):
            raise ValueError(f"'{info.field_name}' works on distances, so it needs a 'location'.")
        return value

    @field_validator("nearby")
    @classmethod
    def _same_coordinates(cls, entries: list[Nearby], info: ValidationInfo) -> list[Nearby]:
        listed_once([entry.name for entry in entries])
        location = info.data.get("location")
        for entry in entries:
            if location and entry.location and entry.location.placed_in != location.placed_in:
                raise ValueError(
                    f"'{entry.name}' must have the same kind of coordinates as the people's 'location', unless every "
                    "'x' and 'y' has its 'crs'."
                )
        return entries

    @field_validator("designs")
    @classmethod
    def _can_run(cls, designs: list[str] | None, info: ValidationInfo) -> list[str] | None:
        for design in listed_once(designs or []):
            if design != "covariates" and _lacks(info, "location"):
                raise ValueError(f"The '{design}' design needs a 'location'.")
            if design == "covariates" and _lacks(info, "covariates", "exact", "fine", "near_fine", "mean"):
                raise ValueError("The 'covariates' design needs 'covariates' to match on.")
        return designs

    @model_validator(mode="after")
    def _distinct_roles(self) -> Self:
        if self.location is None and not self.balanced_columns:
            raise ValueError("There is nothing to match on. Give a 'location', or 'covariates', or both.")
        treatment = self.treatment and str(self.treatment)
        placing = [*(self.location.names if self.location else []), self.border_distance]
        matched_on = {*self.balanced_columns, *self.strata, *self.balance_within, *placing}
        if seen := [name for name in self.outcomes if name in {*matched_on, treatment, self.id}]:
            raise ValueError(
                f"Matching must not see an outcome. Name {listing(seen)} in 'outcomes' or elsewhere, not both."
            )
        if self.cluster is not None and self.cluster in (treatment, *self.outcomes):
            raise ValueError("'cluster' names groups such as households. It cannot be the treatment or an outcome.")
        if treatment and treatment in matched_on:
            raise ValueError(f"The members of a pair differ in '{self.treatment}', so it cannot be matched on.")
        in_use = {*placing, treatment, self.id, self.cluster}
        if taken := [entry.name for entry in self.nearby if entry.name in in_use]:
            raise ValueError(f"In 'nearby', {listing(taken)} is already the name of a column. Choose another.")
        if unused := [name for name in self.categorical if name not in matched_on]:
            raise ValueError(f"'categorical' lists {listing(unused)}, which must be in 'covariates' too.")
        return self

    @property
    def boundary(self) -> str | None:
        """What sentences call the line between the two sides, if the request has one."""
        if self.border is not None or self.border_distance is not None:
            return "border"
        return "cutoff" if self.location is not None and self.location.kind == "score" else None

    @property
    def unit(self) -> str:
        """What follows a distance in a sentence. A score has no unit."""
        return "" if self.location is not None and self.location.kind == "score" else " m"

    @property
    def constrained_columns(self) -> list[str]:
        entries: list[Fine | Mean] = [*self.fine, *self.near_fine, *self.mean]
        return list(dict.fromkeys([*self.exact, *(entry.column for entry in entries)]))

    @property
    def unbinned_columns(self) -> list[str]:
        """The finely balanced columns of which each value is a category."""
        return [entry.column for entry in (*self.fine, *self.near_fine) if not entry.bins]

    @property
    def balanced_columns(self) -> list[str]:
        """The columns of the balance table."""
        return list(dict.fromkeys([*self.covariates, *self.constrained_columns, *(near.name for near in self.nearby)]))

    @property
    def chosen_designs(self) -> list[DesignName]:
        if self.designs is not None:
            return [design for design in DESIGNS if design in self.designs]
        if self.location is None:
            return ["covariates"]
        return list(DESIGNS) if self.covariates or self.constrained_columns else ["distance", "combined"]

    @property
    def has_constraints(self) -> bool:
        """Without any, the `combined` design is the `distance` design again."""
        return bool(self.constrained_columns or self.balance_within)

    def repeats_distance(self, design: str | None) -> bool:
        return design == "combined" and "distance" in self.chosen_designs and not self.has_constraints

    def columns(self) -> Iterator[ColumnUse]:
        made = {entry.name for entry in self.nearby}
        yield from (use for use in self._own_columns() if use.column not in made)
        if self.location is None:
            return
        yield from self.location.columns("location", self.dataset)
        if isinstance(self.border, Features):
            yield from self.border.columns("border")
        for position, entry in enumerate(self.nearby):
            yield from uses(f"nearby.{position}.value", entry.dataset, entry.value, "number")
            yield from (entry.location or self.location).columns(f"nearby.{position}.location", entry.dataset)

    def _own_columns(self) -> Iterator[ColumnUse]:
        yield from uses("treatment", self.dataset, self.treatment, "yes_no")
        yield from uses("outcomes", self.dataset, self.outcomes, "number")
        yield from uses("border_distance", self.dataset, self.border_distance, "number")
        yield from covariate_uses("covariates", self.dataset, self.covariates, self.categorical)
        for field in ("id", "cluster", "strata", "exact", "balance_within"):
            yield from uses(field, self.dataset, getattr(self, field), "label")
        for field in ("fine", "near_fine", "mean"):
            for position, entry in enumerate(getattr(self, field)):
                role: Literal["number", "label"] = "number" if field == "mean" or entry.bins else "label"
                yield from uses(f"{field}.{position}.column", self.dataset, entry.column, role)


def _lacks(info: ValidationInfo, *fields: str) -> bool:
    return all(field in info.data and not info.data[field] for field in fields)
