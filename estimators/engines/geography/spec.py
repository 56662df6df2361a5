"""The parts of a request that say where things are."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, uses

Metres = Annotated[float, Field(gt=0, le=1e12)]
Kind = Literal["degrees", "metres", "score"]

_FIELDS: dict[Kind, tuple[str, ...]] = {"degrees": ("latitude", "longitude"), "metres": ("x", "y"), "score": ("score",)}


class Location(Part):
    """Give `latitude` and `longitude`, or `x` and `y`, or `score` and `cutoff`."""

    latitude: ColumnName | None = None
    """The column of latitudes, in WGS 84 degrees."""
    longitude: ColumnName | None = None
    """The column of longitudes, in WGS 84 degrees."""
    x: ColumnName | None = None
    """The column of metres east, in a map projection. If the border has a `crs`, it is in that system and its unit."""
    y: ColumnName | None = None
    """The column of the distance north, in the same projection and unit."""
    score: ColumnName | None = None
    """The column of an ordinary running variable, whose units then stand for metres."""
    cutoff: float | None = None
    """The score at which treatment changes. It stands for the border."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name, value in self if value is not None}
        if given not in ({"latitude", "longitude"}, {"x", "y"}, {"score", "cutoff"}):
            raise ValueError("Give 'latitude' and 'longitude', or 'x' and 'y', or 'score' and 'cutoff'.")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"Both coordinates name the column '{self.names[0]}'. Give each its own.")
        return self

    @property
    def kind(self) -> Kind:
        return next(kind for kind, fields in _FIELDS.items() if getattr(self, fields[0]) is not None)

    @property
    def names(self) -> list[str]:
        return [getattr(self, field) for field in _FIELDS[self.kind]]

    def columns(self, path: str, dataset: str) -> Iterator[ColumnUse]:
        for field in _FIELDS[self.kind]:
            yield from uses(f"{path}.{field}", dataset, getattr(self, field), "number")


class Nearby(Part):
    """A covariate made from a second dataset: the median of a value within a radius of each person."""

    name: ColumnName
    """What to call it. Use the name as you would a column's, in `covariates`, `fine` or `mean`."""
    dataset: DatasetId
    """The id of the dataset with a row for each place, such as a house sale."""
    value: ColumnName
    """Its column of values, such as the price."""
    radius_m: Metres = 500
    """The radius, in metres."""
    location: Location | None = None
    """Its columns of coordinates, of the same kind as the people's. By default they have the same names too."""
