"""Columns by name, under the same rules when a request is checked and when it runs."""

from collections.abc import Collection, Iterable, Mapping
from typing import Generic, TypeVar

from estimators.core.phrasing import listing
from estimators.core.profile import folded_name

ColumnT = TypeVar("ColumnT")


class Named(Generic[ColumnT]):
    """Columns in order. A name finds its own column, or the only one that differs in spaces and letter case alone."""

    def __init__(self, columns: Mapping[str, ColumnT]) -> None:
        self.columns = dict(columns)
        self._alike: dict[str, list[str]] | None = None

    def find(self, name: str) -> str | None:
        if name in self.columns:
            return name
        if self._alike is None:
            self._alike = {}
            for known in self.columns:
                self._alike.setdefault(folded_name(known), []).append(known)
        alike = self._alike.get(folded_name(name), [])
        return alike[0] if len(alike) == 1 else None

    def line_up(self, others: Collection[str]) -> dict[str, str]:
        """For each column of another table, the name that it takes when its rows go under these."""
        under = {name: name for name in others}
        taken = set(under)
        for name in others:
            if (found := self.find(name)) is not None and found not in taken:
                under[name] = found
                taken.add(found)
        return under

    def put(self, name: str, column: ColumnT) -> None:
        if self._alike is not None and name not in self.columns:
            self._alike.setdefault(folded_name(name), []).append(name)
        self.columns[name] = column


def name_taken(name: str) -> str:
    return f"There is a column '{name}' already. Choose another name, or first drop it with 'select' or 'rename' it."


def on_both_sides(names: Iterable[str]) -> str:
    return (
        f"Both sides have {listing(names)}. List the columns to add in 'columns', give the join 'steps' with a "
        "'rename', or add to 'on' those that are part of the key."
    )
