"""Where each warning stands on the page: serious ones at the top, notes at the end, cautions by what they qualify."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Remark:
    severity: str
    message: str


def severity_of(warning: Mapping[str, Any]) -> str:
    """A warning that was stored without a severity reads as a caution."""
    return str(warning.get("severity") or "caution")


@dataclass(frozen=True)
class Remarks:
    """`warnings` are those of a result's document."""

    warnings: Sequence[Mapping[str, Any]]

    def about(self, *names: str) -> list[Remark]:
        return _once(warning for warning in self.warnings if warning.get("about") in names)

    def at_top(self, elsewhere: Collection[str]) -> list[Remark]:
        """The serious warnings, and the cautions that are about nothing `elsewhere` on the page."""
        serious = [warning for warning in self.warnings if severity_of(warning) == "serious"]
        return _once([*serious, *self._unplaced("caution", elsewhere)])

    def notes(self, elsewhere: Collection[str]) -> list[Remark]:
        return _once(self._unplaced("note", elsewhere))

    def _unplaced(self, severity: str, elsewhere: Collection[str]) -> list[Mapping[str, Any]]:
        return [each for each in self.warnings if severity_of(each) == severity and each.get("about") not in elsewhere]


def _once(warnings: Iterable[Mapping[str, Any]]) -> list[Remark]:
    return list(dict.fromkeys(Remark(severity_of(warning), warning["message"]) for warning in warnings))
