"""Every warning on locations, the border's coordinates and the values made from nearby places."""

from estimators.core.catalogue import Catalogue

WARNINGS = Catalogue()

MAY_BE_SWAPPED = WARNINGS.serious(
    "coordinates_may_be_swapped",
    "'{latitude}' is given as the latitude and '{longitude}' as the longitude. If they are swapped, every distance is "
    "wrong: exchange them in 'location'.",
    when="The column given as the latitude is named like a longitude, and the other like a latitude.",
    doubt="latitude and longitude seem to be swapped",
)
LOOK_LIKE_DEGREES = WARNINGS.serious(
    "coordinates_look_like_degrees",
    "{columns} are read as metres, but look like degrees. If they are, every distance is wrong: give them as "
    "'latitude' and 'longitude'.",
    when="`x` and `y` have the size and the spread of degrees.",
    doubt="coordinates that look like degrees are read as metres",
)
ZERO_COORDINATES = WARNINGS.caution(
    "zero_coordinates",
    "{columns} are both 0 in {rows}, which is a point at sea. They count as having no location. Geocode them again to "
    "include them.",
    when="Some rows lie at latitude and longitude 0, and count as having no location.",
)
CRS_IGNORED = WARNINGS.caution(
    "crs_ignored",
    "The border's 'crs' is {crs}, which its coordinates do not fit. They are read as {unit}, like the location. If "
    "that is wrong, so is every distance: correct the 'crs'.",
    when="The border's coordinates do not fit its `crs`.",
)
COORDINATES_CONVERTED = WARNINGS.note(
    "coordinates_converted",
    "The border's 'crs' is {crs}. The location's 'x' and 'y' are read in that system too. Every distance in the "
    "request and in the result is in metres on the ground.",
    when="`x` and `y` are read in the border's `crs`, which is not plain metres.",
)
MISSING_NEARBY_ROWS = WARNINGS.note(
    "missing_nearby_rows",
    "The dataset for nearby '{name}' lacks one of {columns} in {rows} of {total:,}. They count in no median.",
    when="Some rows of a `nearby` dataset lack a value or a location.",
)
