"""Every warning on locations, maps, zones and the values made from nearby places."""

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
FEATURES_WITHOUT_SHAPE = WARNINGS.caution(
    "features_without_shape",
    "The map for '{field}' has no line or polygon in {rows}. Such features are passed over. If they should have a "
    "shape, export the map again.",
    when="Some of a map's chosen features are points, or have no shape.",
)

BORDER_WARNINGS = Catalogue()

FEATURES_MERGED = BORDER_WARNINGS.note(
    "features_merged",
    "The border is made of {chosen:,} of the map's {total:,} features. Edges between their polygons are no part of it.",
    when="The border comes from several features of a map.",
)
MISSING_NEARBY_ROWS = BORDER_WARNINGS.note(
    "missing_nearby_rows",
    "The dataset for nearby '{name}' lacks one of {columns} in {rows} of {total:,}. They count in no median.",
    when="Some rows of a `nearby` dataset lack a value or a location.",
)

ZONE_WARNINGS = Catalogue()

OUTSIDE_ZONES = ZONE_WARNINGS.caution(
    "outside_zones",
    "No zone holds {rows} of the {total:,} with a location, so their zone is left empty. If the zones should cover "
    "everyone, check those addresses and the map.",
    when="Some rows with a location lie outside every zone.",
)
ZONES_OVERLAP = ZONE_WARNINGS.caution(
    "zones_overlap",
    "More than one zone holds {rows}, and the smallest counts. If the map has several kinds of zone, such as primary "
    "and high schools', choose one kind with 'where'.",
    when="Some rows lie in several zones, or on the edge between two.",
)
