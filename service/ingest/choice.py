"""Finding the sheet, or the file of an archive, that `sheet` names."""

from collections.abc import Sequence

from estimators.core.phrasing import listing
from service.errors import UnreadableFile


def chosen(asked: str, names: Sequence[str], noun: str) -> str:
    """By its exact name, then whatever its letter case or folder, then by its position from 1."""
    if asked in names:
        return asked
    wanted = asked.strip().casefold()
    for name in names:
        if wanted in (name.strip().casefold(), name.rpartition("/")[2].casefold()):
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    message = f"There is no {noun} '{asked}'. Choose from {listing(names, most=20)}, by name or by position from 1."
    raise UnreadableFile.at("sheet", message, code="unknown_sheet")
