"""The median of a value near each person, such as the price of the houses sold within 500 m."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.method import Context
from estimators.core.phrasing import listing, number, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.engines.geography.crs import Conversion
from estimators.engines.geography.places import Places, read_places
from estimators.engines.geography.spec import Location, Nearby
from estimators.engines.geography.warnings import MISSING_NEARBY_ROWS

HOMES_A_BLOCK = 64
MOST_DISTANCES_HELD = 8_000_000


def nearby_values(
    people: Places,
    frame: pd.DataFrame,
    nearby: Nearby,
    location: Location,
    conversion: Conversion | None,
    warnings: list[Notice],
    context: Context,
) -> Floats:
    """Reads a `nearby` dataset, and gives the median of its value around each person, or NaN where there is none.

    Every person's place must be known.
    """
    try:
        sites, values = read_places(frame, location, warnings, conversion), numbers(frame, nearby.value)
    except DataError as error:
        raise DataError(f"In the dataset for nearby '{nearby.name}': {error.detail}", code=error.code) from None
    usable = sites.known & ~np.isnan(values)
    if not usable.all():
        columns = listing([nearby.value, *location.names])
        notice = MISSING_NEARBY_ROWS(name=nearby.name, columns=columns, rows=rows(~usable), total=len(usable))
        if not usable.any():
            raise DataError(f"{notice.message} That is every row: choose other columns.", code="nothing_nearby")
        warnings.append(notice)
    sites, values = sites.take(usable), values[usable]
    medians = medians_within(people, sites, values, nearby.radius_m, context)
    if np.isnan(medians).all():
        raise _nothing_nearby(people, sites, nearby)
    return medians


def medians_within(people: Places, sites: Places, values: Floats, radius: float, context: Context) -> Floats:
    """For each person, the median of `values`, one for each site, within `radius` metres. NaN where there is none."""
    homes, home_of = people.distinct()
    # With the sites in order of value, the middle of a home's neighbours is their median.
    order = np.argsort(values)
    points, halves, reach = sites.points[order], values[order] / 2, homes.chord(radius)
    tree = KDTree(points)
    medians = np.full(len(homes.values), np.nan)
    # Homes that lie together share one search of the tree.
    together = KDTree(homes.points).indices
    size = max(1, min(HOMES_A_BLOCK, MOST_DISTANCES_HELD // len(values)))
    for block in np.array_split(together, -(-len(together) // size)):
        context.check()
        own = homes.points[block]
        middle = own.mean(axis=0)
        around = 1.001 * (reach + np.linalg.norm(own - middle, axis=1).max())
        candidates = np.sort(np.array(tree.query_ball_point(middle, around), dtype=np.int64))
        near = cdist(own, points[candidates]) <= reach
        counts = np.count_nonzero(near, axis=1)
        starts, some = np.cumsum(counts) - counts, counts > 0
        middles = np.stack([starts + (counts - 1) // 2, starts + counts // 2])[:, some]
        medians[block[some]] = halves[candidates[np.flatnonzero(near)[middles] % len(candidates)]].sum(axis=0)
    return medians[home_of]


def _nothing_nearby(people: Places, sites: Places, nearby: Nearby) -> DataError:
    tree = KDTree(people.points)
    nearest, if_swapped = (float(tree.query(places.points)[0].min()) for places in (sites, sites.swapped()))
    found = f"Nobody has a row of the dataset for nearby '{nearby.name}' within {number(nearby.radius_m)} m."
    if if_swapped < nearest / 100:
        cure = "Its coordinates look swapped, or the people's are: exchange the two columns in one 'location'."
        return DataError(f"{found} {cure}", code="swapped_coordinates")
    cure = f"The nearest is {number(nearest)} m away. Widen 'radius_m', or check that dataset's coordinates."
    return DataError(f"{found} {cure}", code="nothing_nearby")
