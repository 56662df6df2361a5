"""The base of every request, and how a request says which columns it reads."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from estimators.core.phrasing import listing

if TYPE_CHECKING:
    from estimators.core.profile import ColumnProfile

DatasetId = Annotated[str, Field(min_length=1, max_length=200)]
ColumnName = Annotated[str, Field(min_length=1, max_length=1000)]
# Fields whose keys are the user's columns or values, one of which may be called `dataset`.
USER_KEYED = frozenset({"columns", "limits", "on", "rename", "sum", "values", "where"})

# number: numbers or yes/no. yes_no: 0/1, true/false, yes/no, Y/N. covariate: numbers, or text that becomes
# indicators. label: anything, compared as trimmed text.
Role = Literal["number", "yes_no", "covariate", "label"]


class Part(BaseModel):
    """A request or a part of one. Unknown fields and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class ColumnIs(Part):
    """A yes/no column that is written in other words or codes."""

    model_config = ConfigDict(serialize_by_alias=True)

    column: ColumnName
    """The column to read."""
    values: list[str | bool | int | float] = Field(alias="is", min_length=1, max_length=1000)
    """The values that mean yes, in any letter case. Every other value means no, and an empty cell is missing."""

    def __str__(self) -> str:
        return self.column


# `str` gives the column's name, in either form.
YesNoColumn = ColumnName | ColumnIs


@dataclass(frozen=True)
class ColumnUse:
    """One column that a request reads. With several datasets, it must stand in at least one.

    `if_words` is the advice for a column that holds words where numbers are needed, if the request has a cure.
    """

    field: str
    datasets: tuple[str, ...]
    column: str
    role: Role
    if_words: str | None = None


def uses(
    field: str,
    dataset: str | tuple[str, ...],
    columns: str | ColumnIs | Iterable[str] | None,
    role: Role,
    *,
    if_words: str | None = None,
) -> Iterator[ColumnUse]:
    """The uses of a field that holds one column, a list of them, or nothing."""
    datasets = (dataset,) if isinstance(dataset, str) else dataset
    if isinstance(columns, ColumnIs):
        yield ColumnUse(f"{field}.column", datasets, columns.column, "label")
    elif isinstance(columns, str):
        yield ColumnUse(field, datasets, columns, role, if_words)
    else:
        for position, column in enumerate(columns or ()):
            yield ColumnUse(f"{field}.{position}", datasets, column, role, if_words)


def covariate_uses(
    field: str, dataset: str | tuple[str, ...], columns: Iterable[str], categorical: Iterable[str]
) -> Iterator[ColumnUse]:
    """Covariates, of which those listed in `categorical` may hold anything."""
    categories = set(categorical)
    for use in uses(field, dataset, columns, "covariate"):
        yield ColumnUse(use.field, use.datasets, use.column, "label" if use.column in categories else use.role)


def refuse_repeats(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} {listing(repeated)} more than once. Give each once.")


def listed_once(names: list[str]) -> list[str]:
    """A validator for a field, whose name the error already bears."""
    refuse_repeats(names, "This lists")
    return names


class Spec(Part):
    """What every request takes."""

    # The field that `replication_count` reads, for the error that it is over a service's limit.
    replications_field: ClassVar[str] = "bootstrap.replications"

    seed: int = Field(0, ge=0, lt=2**63)
    """Seeds every random step. The same data, request and seed give the same numbers."""
    level: float = Field(0.95, ge=0.5, lt=1)
    """The confidence level of intervals."""
    label: str | None = Field(None, max_length=200)
    """Your own name for this analysis, shown on the job and the report."""

    @field_validator("level")
    @classmethod
    def _short_of_certainty(cls, level: float) -> float:
        if level > 1 - 1e-12:
            raise ValueError("A level this near to 1 gives intervals without ends. Use one such as 0.95 or 0.99.")
        return level

    def columns(self) -> Iterable[ColumnUse]:
        """Every column that the method reads. No other is loaded."""
        raise NotImplementedError

    def columns_in(self, profiles: Mapping[str, Sequence["ColumnProfile"]]) -> Iterable[ColumnUse]:
        """The columns to load, given the profile of each dataset by its id.

        They are `columns()`, unless the request makes columns of its own. Such a request checks itself against the
        profiles here, and raises `SpecError`.
        """
        return self.columns()

    def whole_datasets(self) -> Iterable[str]:
        """Datasets of which every column is needed, because a result table repeats them."""
        return ()

    def replication_count(self) -> int:
        """The replications asked for, which a service may limit."""
        return 0


class FollowUpSpec(Spec):
    """A request that builds on a finished job of the method `follows`."""

    follows: ClassVar[str]

    fit: str = Field(min_length=1, max_length=200)
    """The id of the finished job to build on."""

    def columns(self) -> Iterable[ColumnUse]:
        return ()

    def columns_given(self, parent: Any) -> Iterable[ColumnUse]:
        """The columns read from the datasets of the parent's spec. Raises `SpecError` if that fit cannot serve."""
        raise NotImplementedError


def replace_datasets(request: Any, replace: Callable[[Any, str], Any], path: str = "") -> Any:
    """Copy a request, passing the value and the path of every field called `dataset` through `replace`."""
    if isinstance(request, list | tuple):
        return [replace_datasets(item, replace, f"{path}{position}.") for position, item in enumerate(request)]
    # A GeoJSON feature's properties are the user's own, and open data portals name one of them `dataset`.
    if not isinstance(request, dict) or request.get("type") in ("Feature", "FeatureCollection"):
        return request
    return {
        key: replace(value, f"{path}{key}")
        if key == "dataset" and value is not None and not isinstance(value, list | dict | int | float)
        else value
        if key in USER_KEYED
        else replace_datasets(value, replace, f"{path}{key}.")
        for key, value in request.items()
    }


def dataset_fields(part: Any, path: str = "") -> dict[str, str]:
    """The dataset ids in a validated request, by the path of their field."""
    found: dict[str, str] = {}
    if isinstance(part, BaseModel):
        for name in type(part).model_fields:
            value = getattr(part, name)
            if name == "dataset" and isinstance(value, str):
                found[f"{path}{name}"] = value
            else:
                found |= dataset_fields(value, f"{path}{name}.")
    elif isinstance(part, list | tuple):
        for position, item in enumerate(part):
            if isinstance(item, BaseModel):
                found |= dataset_fields(item, f"{path}{position}.")
    return found
