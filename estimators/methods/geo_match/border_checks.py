"""Whether the border, or the cutoff, is really what parts the treated from the controls."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import shapely

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Context
from estimators.core.phrasing import count_of, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.engines.geography import sides
from estimators.engines.geography.border import flat_lines, nearest_on_lines
from estimators.methods.geo_match.eligibility import Eligible
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import caution, serious

# Geocoding puts a few homes across the street. More than this share is a fault of the border or of the column.
MOST_MISPLACED = 0.05
# Nearer than this many metres, a person is on the border, and so on neither side.
ON_THE_LINE = 1e-3


def border_warnings(spec: GeoMatchSpec, eligible: Eligible, context: Context) -> Iterator[Notice]:
    """The checks are of the people who could be matched."""
    people = np.flatnonzero(eligible.sample.mask)
    treated = eligible.treated[people]
    if eligible.border is None:
        signed = _signed_distance(spec, eligible.frame)
        if signed is not None:
            sign = np.sign(np.nan_to_num(signed[people]))
            yield from _misplaced(spec, people, treated, sides.against_sign(sign, treated), ~np.isnan(signed[people]))
        return
    assert eligible.places and eligible.border_distance is not None  # noqa: PT018
    plane = eligible.places.take(people).plane()
    points, lines = plane.flatten(eligible.places.values[people]), flat_lines(eligible.border.lines, plane)
    polygons = sides.polygons_of([lines[rings] for rings in eligible.border.polygons])
    region = sides.regions(points, polygons, context)
    off_line = eligible.border_distance[people] > ON_THE_LINE
    if eligible.border.only_polygons:
        wrong, told = np.zeros(len(people), dtype=bool), np.ones(len(people), dtype=bool)
        wrong[off_line] = sides.against_region(region[off_line], treated[off_line])
    else:
        sign, line = sides.sides_of_lines(points, lines, context)
        wrong, told = sides.against_sign(sign * off_line, treated, line), (sign != 0) | ~off_line
    yield from _misplaced(spec, people, treated, wrong, told)
    if edges := sides.shared_edges(polygons, context):
        margin = np.bincount(region + 1, np.where(treated, 1, -1), len(polygons) + 1)[1:]
        inner = [edge for (first, second), edge in edges.items() if margin[first] * margin[second] >= 0]
        touching = len({position for pair in edges for position in pair})
        yield _shared_edges(spec, touching, len(polygons), _nearest_to(inner, points, lines, context))


def _signed_distance(spec: GeoMatchSpec, frame: pd.DataFrame) -> Floats | None:
    """The score less the cutoff, or else the column of distances if it has both signs."""
    if spec.location and spec.location.score and spec.location.cutoff is not None:
        return numbers(frame, spec.location.score) - spec.location.cutoff
    if spec.border_distance is None:
        return None
    distances = numbers(frame, spec.border_distance)
    return distances if (distances < 0).any() and (distances > 0).any() else None


def _misplaced(spec: GeoMatchSpec, people: Ints, treated: Bools, wrong: Bools, told: Bools) -> Iterator[Notice]:
    """`told` marks those whose side is known."""
    if not wrong.any():
        return
    share, count = float(wrong[told].mean()), int(told.sum())
    whose = "who could be matched" + ("" if told.all() else " and whose side can be told")
    line, code, cure = "border", "wrong_side", "Check the border and the locations, then correct or remove those rows."
    if spec.location and spec.location.kind == "score":
        line, code, cure = "cutoff", "cutoff_crossed", "Check 'cutoff', or use the fuzzy design of 'rd'."
    message = (
        f"Of the {count_of(count, 'person', 'people')} {whose}, the side of the {line} disagrees with "
        f"'{spec.treatment}' in {rows(people[wrong])}. They are matched as that column says, so a pair may "
        f"lie on one side, and those who crossed may have chosen to. {cure}"
    )
    # A small group can be wholly misplaced and still be a small share of everyone.
    most_of_a_group = any(2 * wrong[group].sum() > group.sum() for group in (treated & told, ~treated & told))
    if share > MOST_MISPLACED or most_of_a_group:
        yield serious(code, message, doubt=f"treatment does not follow the side of the {line}")
    else:
        yield caution(code, message)


def _nearest_to(edges: Sequence[shapely.Geometry], points: Floats, lines: list[Floats], context: Context) -> Bools:
    """The points for which the nearest part of the border is one of these edges."""
    found = np.zeros(len(points), dtype=bool)
    if edges:
        nearest = shapely.points(nearest_on_lines(points, lines, context)[0])
        found[shapely.STRtree(nearest).query(np.array(edges), "dwithin", sides.SAME_EDGE)[1]] = True
    return found


def _shared_edges(spec: GeoMatchSpec, touching: int, polygons: int, misled: Bools) -> Notice:
    message = (
        f"Of the border's {polygons:,} polygons, {touching:,} share an edge with another, and every edge counts as "
        f"border. For {int(misled.sum()):,} of the {count_of(len(misled), 'person', 'people')} who could be matched, "
        "the nearest is a shared edge that does not part the treated from the controls. Merge (dissolve) the polygons "
        "of the treated area into one and give that alone, or give only the line between the two areas."
    )
    if spec.buffer_m is not None and misled.mean() > MOST_MISPLACED:
        return serious("shared_edges", message, doubt="edges between the border's own polygons are taken for border")
    return caution("shared_edges", message)
