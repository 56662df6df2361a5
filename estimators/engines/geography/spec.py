"""The parts of a request that say where things are."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, uses
from estimators.engines.geography.crs import known_code

Metres = Annotated[float, Field(gt=0, le=1e12)]
Kind = Literal["degrees", "metres", "score"]

GEOMETRY = "geometry"

_FIELDS: dict[Kind, tuple[str, ...]] = {"degrees": ("latitude", "longitude"), "metres": ("x", "y"), "score": ("score",)}


class Location(Part):
    """Give `latitude` and `longitude`, or `x` and `y`, or `score` and `cutoff`."""

    latitude: ColumnName | None = None
    """The column of latitudes, in WGS 84 degrees."""
    longitude: ColumnName | None = None
    """The column of longitudes, in WGS 84 degrees."""
    x: ColumnName | None = None
    """The column of the distance east, in the system and unit of `crs`, or else of the border's `crs`. With neither,
    it is in metres."""
    y: ColumnName | None = None
    """The column of the distance north, in the same projection and unit."""
    crs: str | None = Field(None, max_length=200)
    """The coordinate system of `x` and `y`, such as `EPSG:2289`."""
    score: ColumnName | None = None
    """The column of an ordinary running variable, whose units then stand for metres."""
    cutoff: float | None = None
    """The score at which treatment changes. It stands for the border."""

    @field_validator("crs")
    @classmethod
    def _known_system(cls, name: str | None) -> str | None:
        if name is not None and known_code(name) is None:
            raise ValueError("This names no known map projection. Give its code, as in 'EPSG:2289' or 'ESRI:102754'.")
        return name and known_code(name)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name for name, value in self if value is not None and name != "crs"}
        if self.crs is not None and given != {"x", "y"}:
            raise ValueError("'crs' is the system of 'x' and 'y'. Give those two with it, or leave it out.")
        if given not in ({"latitude", "longitude"}, {"x", "y"}, {"score", "cutoff"}):
            raise ValueError("Give 'latitude' and 'longitude', or 'x' and 'y', or 'score' and 'cutoff'.")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"Both coordinates name the column '{self.names[0]}'. Give each its own.")
        return self

    @property
    def kind(self) -> Kind:
        return next(kind for kind, fields in _FIELDS.items() if getattr(self, fields[0]) is not None)

    @property
    def placed_in(self) -> Kind:
        """The kind of its places once they are read: an `x` and a `y` with a `crs` become degrees."""
        return "degrees" if self.crs else self.kind

    @property
    def names(self) -> list[str]:
        return [getattr(self, field) for field in _FIELDS[self.kind]]

    def columns(self, path: str, dataset: str) -> Iterator[ColumnUse]:
        for field in _FIELDS[self.kind]:
            yield from uses(f"{path}.{field}", dataset, getattr(self, field), "number")


class Features(Part):
    """Features of an uploaded map: a shapefile, a GeoPackage, KML or GeoJSON."""

    dataset: DatasetId
    """The id of the map's dataset."""
    where: dict[ColumnName, Annotated[list[str | bool | int | float], Field(min_length=1, max_length=1000)]] = Field(
        default_factory=dict, max_length=20
    )
    """The values that a feature's attributes must have, as in `{"NAME": ["Milwaukee"]}`. By default, all are chosen."""

    def columns(self, path: str) -> Iterator[ColumnUse]:
        yield from uses(f"{path}.dataset", self.dataset, GEOMETRY, "label")
        for column in self.where:
            yield from uses(f"{path}.where.{column}", self.dataset, column, "label")


def _form_of(shapes: Any) -> str:
    named = isinstance(shapes, dict) and "type" not in shapes and not shapes.keys().isdisjoint(Features.model_fields)
    return "Features" if named or isinstance(shapes, Features) else "GeoJSON"


Shapes = Annotated[
    Annotated[dict[str, Any], Tag("GeoJSON")] | Annotated[Features, Tag("Features")], Discriminator(_form_of)
]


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
    """Its columns of coordinates. By default they are named and read as the people's are."""
