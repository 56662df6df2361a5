"""What the requests of the lottery methods share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Protocol

from pydantic import BeforeValidator

from estimators.core.spec import ColumnName, YesNoColumn, refuse_repeats


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else [] if value is None else value


Columns = Annotated[
    list[ColumnName], BeforeValidator(_as_list, json_schema_input_type=list[ColumnName] | ColumnName | None)
]


class LotteryColumns(Protocol):
    """The fields by which a request names the columns of a file of applications."""

    @property
    def won(self) -> YesNoColumn: ...
    @property
    def lottery(self) -> list[str]: ...
    @property
    def student(self) -> str | None: ...
    @property
    def covariates(self) -> list[str]: ...
    @property
    def categorical(self) -> list[str]: ...
    @property
    def outcomes(self) -> list[str]: ...
    @property
    def by(self) -> str | None: ...
    @property
    def cluster(self) -> str | None: ...


def refuse_mixed_roles(spec: LotteryColumns, results: set[str]) -> None:
    """Raise `ValueError` if a list is too long, or if one of the lottery's `results` is named as fixed before it."""
    for field, most in [("lottery", 20), ("covariates", 200), ("categorical", 200), ("outcomes", 100)]:
        names = getattr(spec, field)
        if len(names) > most:
            raise ValueError(f"'{field}' takes at most {most} columns, and has {len(names):,}.")
        refuse_repeats(names, f"'{field}' lists")
    if strays := [name for name in spec.categorical if name not in spec.covariates]:
        raise ValueError(f"'categorical' names '{strays[0]}', which is not among 'covariates'. Add it there.")
    if spec.student in spec.lottery:
        raise ValueError(f"'{spec.student}' cannot name both the student and the lottery. Take it out of 'lottery'.")
    earlier: Mapping[str, Sequence[str | None]] = {
        "lottery": spec.lottery,
        "covariates": spec.covariates,
        "by": [spec.by],
        "student": [spec.student],
    }
    for field, columns in earlier.items():
        if late := [name for name in columns if name in results]:
            raise ValueError(
                f"'{field}' must be fixed before the lottery, but '{late[0]}' is one of its results. Leave it out."
            )
