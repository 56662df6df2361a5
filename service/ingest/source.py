"""Defines what every reader gives: column names, and the rows in batches that can be read more than once."""

import os
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Collection, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol, TypeVar

import pyarrow as pa

from estimators.core.phrasing import listing, nearest_name
from service.errors import UnreadableFile

LONGEST_NAME = 1000

# One array for each column: strings whose type is still to be inferred, or else int64, float64, bool or dates.
Batch = list[pa.Array]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

THREADS = min(4, os.cpu_count() or 1)


class TableSource(Protocol):
    """A table whose rows can be read in batches, as often as needed."""

    names: list[str]
    """Empty for a column that has no name."""
    delimiter: str | None
    """None for a format that declares its columns' types."""

    def map_batches(self, work: Callable[[Batch], Outcome], as_text: Collection[int]) -> Generator[Outcome, None, None]:
        """What `work` makes of every batch, in order. It gets the first batch alone, and then several at once.

        The columns at the positions `as_text` come as the file spells them.
        """

    def notes(self) -> list[str]:
        """What was detected or skipped. Complete once the batches have been read."""


def tidy_name(cell: str) -> str:
    """Return a column name with composed accents, single spaces and no invisible marks."""
    return " ".join(unicodedata.normalize("NFC", cell).replace("\ufeff", "").replace("\0", "").split())


def column_names(header: Sequence[str], place: str = "The file") -> list[str]:
    """Tidy a header's names, and refuse one that is too long or repeated. `place` starts the message."""
    names = [tidy_name(cell) for cell in header]
    if any(len(name) > LONGEST_NAME for name in names):
        raise UnreadableFile(
            f"{place} has a column name of more than {LONGEST_NAME:,} characters. Shorten it.", code="bad_header"
        )
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        positions = [position + 1 for position, name in enumerate(names) if name == repeated[0]]
        raise UnreadableFile(
            f"{place} repeats the column name {listing(repeated)} (columns {positions[0]} and {positions[1]}). "
            "Give each column its own name or, if the names stand in another row, set header_row.",
            code="duplicate_column",
        )
    return names


def with_blanks_named(names: Sequence[str]) -> list[str]:
    """Name each unnamed column by its position, as `column_3`."""
    taken = set(names)
    filled = []
    for position, name in enumerate(names, start=1):
        stand_in = f"column_{position}"
        while stand_in in taken:
            stand_in += "_"
        filled.append(name or stand_in)
    return filled


def text_positions(asked: Sequence[str], names: Sequence[str]) -> set[int]:
    """Find the positions of the `text_columns`, from 0.

    Spaces and letter case matter only between names that differ in nothing else.
    """
    exact = {name: position for position, name in enumerate(names)}
    folded = {name.casefold(): position for position, name in enumerate(names)}
    positions = set()
    for name in map(tidy_name, asked):
        position = exact.get(name, folded.get(name.casefold()))
        if position is None:
            message = f"text_columns lists '{name}', and the file has no such column. {nearest_name(name, names)}"
            raise UnreadableFile.at("text_columns", message, code="unknown_column")
        positions.add(position)
    return positions


def map_in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Generator[Outcome, None, None]:
    """Like `map`, on threads, and only a few items ahead of its consumer, so that memory stays bounded."""
    with ThreadPoolExecutor(THREADS, thread_name_prefix="ingest") as pool:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > THREADS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
