"""Recognises top and bottom codes, such as the Census Bureau's `250,000+` and `2,500-`."""

import re
from dataclasses import dataclass

import pyarrow as pa

from service.ingest.values.shapes import Shape, Trait, classify
from service.ingest.values.tally import EXAMPLES, NUMBERS, SHOWS_COMMA, SHOWS_POINT, CellGroup, ColumnTally

# Files of several years may hold a code from each.
MOST_CODES = 3
_GROUPED = re.compile(r"\D*[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*[-+]")


@dataclass(frozen=True)
class LimitCodes:
    """A column's codes as they are written, its tally without their signs, and any decimal mark that they imply."""

    cells: tuple[str, ...]
    tally: ColumnTally
    decimal: str | None


def find_limit_codes(tally: ColumnTally) -> LimitCodes | None:
    """Return the codes of a column that has them.

    `3+` among a few small numbers is a category, and `12-` is an accountant's minus unless the column shows otherwise.
    """
    if not tally.signed_last or len(tally.signed_last) > 2 * MOST_CODES:
        return None
    tops, bottoms = ([cell for cell in tally.signed_last if cell.endswith(sign)] for sign in "+-")
    others = [cell for cell in tally.of(NUMBERS).examples if cell not in bottoms]
    if not others or max(len(tops), len(bottoms)) > MOST_CODES:
        return None
    grouped = [found[1] for cell in tally.signed_last if (found := _GROUPED.fullmatch(cell))]
    decimal = {",": ".", ".": ","}[grouped[0]] if grouped and not tally.shapes & (SHOWS_POINT | SHOWS_COMMA) else None
    mark = decimal or ("," if tally.shapes & SHOWS_COMMA else ".")
    sizes = [_size(cell, mark) for cell in others]
    if any(max(sizes) > _size(top, mark) for top in tops) and len(tops) == 1:
        return None
    if bottoms and min(sizes) < min(_size(bottom, mark) for bottom in bottoms):
        return None
    if not tops:
        # The Bureau writes its codes with a comma, and its estimates without.
        is_coded = grouped == [","] and len(bottoms) == 1 and all(re.fullmatch(r"\d{4,}", cell) for cell in others)
    elif grouped:
        is_coded = len(grouped) >= len(tops)
    else:
        is_coded = len(tops) == 1 and (len(bottoms) == 1 or len(others) >= EXAMPLES)
    return LimitCodes(tally.signed_last, _without_signs(tally, tops), decimal) if is_coded else None


def _size(cell: str, decimal: str) -> float:
    digits = re.sub(rf"[^\d{decimal}]", "", cell).replace(",", ".")
    size = float(digits) if re.fullmatch(r"\d+\.?\d*|\.\d+", digits) else 0
    return -size if re.match(r"\D*[-−(]", cell) else size


def _without_signs(tally: ColumnTally, tops: list[str]) -> ColumnTally:
    seen: dict[Shape, CellGroup] = {shape: group for shape, group in tally.seen.items() if shape != Shape.TOP_CODE}
    if not tops:
        return ColumnTally(seen, tally.traits - {Trait.ACCOUNTING_MINUS})
    shapes, traits = classify(pa.array([top[:-1].strip() for top in tops], pa.string()))
    for shape in map(Shape, set(shapes.tolist())):
        seen[shape] = seen.get(shape, CellGroup()).plus(tally.seen[Shape.TOP_CODE])
    return ColumnTally(seen, (tally.traits | traits) - {Trait.ACCOUNTING_MINUS})
