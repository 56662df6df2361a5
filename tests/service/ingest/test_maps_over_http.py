import numpy as np
import pandas as pd
import pytest
import shapely

from tests.service.ingest.map_files import geojson, geopackage, kmz, zipped_shapefile
from tests.service.ingest.test_maps import STATE_PLANE, moved

WARDS = [{"WARD": 1, "CITY": "Milwaukee"}, {"WARD": 2, "CITY": "Milwaukee"}, {"WARD": 3, "CITY": "Wauwatosa"}]
SHAPES = [shapely.box(2_520_000 + 6000 * k, 380_000, 2_526_000 + 6000 * k, 386_000) for k in range(3)]


@pytest.mark.parametrize("write", [zipped_shapefile, geopackage, geojson, kmz])
def test_geo_match_merges_a_maps_features_and_takes_treatment_from_them(user, write):
    random = np.random.default_rng(0)
    east, north = random.uniform(2_523_000, 2_535_000, 300), random.uniform(382_000, 384_000, 300)
    degrees = shapely.get_coordinates(moved(shapely.points(east, north), STATE_PLANE, "OGC:CRS84"))
    people = pd.DataFrame({"lon": degrees[:, 0], "lat": degrees[:, 1], "y": 5.0 * (east < 2_532_000)})
    people["y"] += random.normal(0, 0.1, 300)
    shapes = moved(SHAPES, STATE_PLANE, "OGC:CRS84") if write is kmz else SHAPES
    request = {
        "dataset": user.upload(people),
        "location": {"latitude": "lat", "longitude": "lon"},
        "border": {"dataset": user.upload(write(WARDS, shapes, STATE_PLANE)), "where": {"CITY": ["Milwaukee"]}},
        "buffer_m": 300,
        "outcomes": ["y"],
    }
    job = user.submit("geo-match", request)
    result = user.result(job)
    assert user.table(job, "findings")[0]["estimate"] == pytest.approx(5, abs=0.1)
    # Nobody is near the border for being near the line between the city's two wards.
    near = np.count_nonzero(np.abs(east - 2_532_000) * 1200 / 3937 <= 300)
    assert near in [step["rows"] for step in result["sample"]]
