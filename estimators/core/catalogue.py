"""The catalogue of warnings: each one's code, severity and wording, declared once and listed in the manual."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from estimators.core.result import Notice, Severity


@dataclass(frozen=True)
class WarningKind:
    """A warning that can be raised. Calling it with the facts that its `{fields}` name gives the `Notice`.

    `when` tells the manual what raises it. `about` names the term, table or figure that it qualifies, or None for the
    whole result. `doubt` is the clause by which the summary names it when it is serious, in a board's words, with no
    capital or full stop. A milder kind that has a doubt becomes serious when it is called with `serious=True`.
    """

    code: str
    severity: Severity
    when: str
    message: str
    about: str | None = None
    doubt: str | None = None

    def __call__(self, *, serious: bool = False, about: str | None = None, **facts: Any) -> Notice:
        severity = "serious" if serious else self.severity
        if severity == "serious" and self.doubt is None:
            raise ValueError(f"The serious warning {self.code} needs a doubt.")
        doubt = self.doubt.format(**facts) if self.doubt and severity == "serious" else None
        return Notice(self.code, self.message.format(**facts), about or self.about, severity, doubt)


class Catalogue:
    """The warnings of a method or an engine, followed by those of the catalogues that it includes.

    One code may have several kinds, where its wording or its severity has cases. One of them then says `when`.
    """

    def __init__(self, *included: "Catalogue") -> None:
        self.own: list[WarningKind] = []
        self.included = included

    def __iter__(self) -> Iterator[WarningKind]:
        return iter(dict.fromkeys([*self.own, *(kind for catalogue in self.included for kind in catalogue)]))

    def note(self, code: str, message: str, *, when: str = "", about: str | None = None) -> WarningKind:
        """What the method did with the data, or how to read a number. It casts no doubt on any finding."""
        return self._add(WarningKind(code, "note", when, message, about))

    def caution(
        self, code: str, message: str, *, when: str = "", about: str | None = None, doubt: str | None = None
    ) -> WarningKind:
        """A reason to look closer. The findings stand, but they may be less exact or less general than they seem."""
        return self._add(WarningKind(code, "caution", when, message, about, doubt))

    def serious(self, code: str, message: str, *, when: str = "", about: str | None = None, doubt: str) -> WarningKind:
        """Evidence that a finding may be wrong."""
        return self._add(WarningKind(code, "serious", when, message, about, doubt))

    def _add(self, kind: WarningKind) -> WarningKind:
        self.own.append(kind)
        return kind
