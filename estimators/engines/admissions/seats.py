"""Dividing each school's seats into blocks, and finding who may take them."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.data.labels import combine, labels
from estimators.engines.admissions.market import Intakes, People, Seats
from estimators.engines.admissions.spec import MOST_SEATS, RELEASED, Admissions, SeatBlock
from estimators.engines.admissions.warnings import MISSING_BLOCK_VALUE, NOBODY_ELIGIBLE, SEATS_OUTSIDE_BLOCKS

_ONE_BLOCK = SeatBlock(name="all", share=1)


def read_seats(
    admissions: Admissions,
    inputs: Inputs,
    people: People,
    intakes: Intakes,
    warnings: list[Notice],
    capacity: Ints | None = None,
) -> Seats:
    """Divide each intake's seats into blocks, and find who may take each.

    `capacity`, for each intake, stands in for the schools table's. Where it is -1, the blocks' seats decide, and where
    it is 0 the school is closed, whatever they say.
    """
    blocks, frame = admissions.seat_blocks or [_ONE_BLOCK], inputs[admissions.schools.dataset]
    if capacity is None:
        column = admissions.schools.capacity
        capacity = np.full(len(intakes), -1) if column is None else _seat_counts(frame, column, intakes)
    if blocks[0].share is not None:
        counts = largest_remainder(capacity, [block.share or 0 for block in blocks])
    else:
        counts = np.column_stack([_seat_counts(frame, block.seats or "", intakes) for block in blocks])
        counts[capacity == 0] = 0
    spare = _unclaimed(capacity, counts.sum(axis=1), intakes, warnings)
    group, open_to = _groups(blocks, admissions, inputs, people, warnings)
    names = (*(block.name for block in blocks), RELEASED)
    return Seats(names, np.column_stack([counts, spare]), group, open_to, admissions.unfilled == "release")


def largest_remainder(capacity: Ints, shares: Sequence[float]) -> Ints:
    """Whole seats for each capacity and share. The earlier block wins a tie, so the arithmetic is exact."""
    exact = [Fraction(share).limit_denominator(10**7) for share in shares]
    total = sum(exact)
    sizes, inverse = np.unique(capacity, return_inverse=True)
    counts = np.empty((len(sizes), len(shares)), dtype=np.int64)
    for row, size in enumerate(sizes.tolist()):
        whole, remainders = zip(*(divmod(share * size, total) for share in exact), strict=True)
        counts[row] = whole
        by_remainder = sorted(range(len(shares)), key=remainders.__getitem__, reverse=True)
        counts[row, by_remainder[: size - sum(whole)]] += 1
    return counts[inverse]


def _seat_counts(frame: pd.DataFrame, column: str, intakes: Intakes) -> Ints:
    seats = numbers(frame, column)[intakes.row]
    wrong = ~((seats >= 0) & (seats <= MOST_SEATS) & (seats == np.floor(seats)))
    if wrong.any():
        raise DataError(
            f"Column '{column}' of the schools table is empty or not a number of seats in "
            f"{rows(intakes.row[wrong])}. Write a whole number from 0 to {MOST_SEATS:,} there.",
            code="invalid_capacity",
        )
    return seats.astype(np.int64)


def _unclaimed(capacity: Ints, claimed: Ints, intakes: Intakes, warnings: list[Notice]) -> Ints:
    spare = np.where(capacity < 0, 0, capacity - claimed)
    if (spare < 0).any():
        raise DataError(
            f"The seat blocks hold more seats than the school's capacity in {rows(intakes.row[spare < 0])} of the "
            "schools table. Correct the blocks' seats or the capacity, or give the blocks a 'share' each in place of "
            "'seats', so that they follow the capacity.",
            code="blocks_exceed_capacity",
        )
    if spare.any():
        warnings.append(SEATS_OUTSIDE_BLOCKS(rows=rows(intakes.row[spare > 0]), block=RELEASED))
    return spare


def _groups(
    blocks: Sequence[SeatBlock], admissions: Admissions, inputs: Inputs, people: People, warnings: list[Notice]
) -> tuple[Ints, Bools]:
    """Each applicant's seat-block group, and the blocks open to each group."""
    eligible = np.ones((len(people), len(blocks) + 1), dtype=bool)
    reserved = [position for position, block in enumerate(blocks) if block.column]
    if not reserved:
        return np.zeros(len(people), dtype=np.int64), eligible[:1]
    frame = inputs[admissions.applicants_dataset]
    columns = {block.column: labels(frame, block.column) for block in blocks if block.column}
    for name, column in columns.items():
        if not column.present.all():
            warnings.append(MISSING_BLOCK_VALUE(column=name, rows=rows(~column.present)))
    for position in reserved:
        block = blocks[position]
        column = columns[block.column or ""]
        eligible[:, position] = column.is_one_of(block.values or ())[people.row]
        if not eligible[:, position].any():
            warnings.append(NOBODY_ELIGIBLE(values=listing(block.values or ()), column=block.column, block=block.name))
    group = combine([(~eligible[:, position]).astype(np.int64) for position in reserved], len(people))
    return group, eligible[np.unique(group, return_index=True)[1]]
