"""Warnings by severity. The place that raises one chooses, since the same fault can be slight or grave.

`about` names the term, table or figure that a warning qualifies. None qualifies the whole result.
"""

from estimators.core.result import Notice


def note(code: str, message: str, about: str | None = None) -> Notice:
    """What the method did with the data, or how to read a number. It casts no doubt on any finding."""
    return Notice(code, message, about, "note")


def caution(code: str, message: str, about: str | None = None) -> Notice:
    """A reason to look closer. The findings stand, but they may be less exact or less general than they seem."""
    return Notice(code, message, about, "caution")


def serious(code: str, message: str, about: str | None = None, *, doubt: str) -> Notice:
    """Evidence that a finding may be wrong.

    `doubt` is the clause by which the summary names it, in a board's words, with no capital or full stop: "the
    groups differed before the programme began". The summary gives equal clauses once.
    """
    return Notice(code, message, about, "serious", doubt)
