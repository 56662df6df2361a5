import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Transformer, network

from service.ingest.maps import systems
from tests.service.ingest.map_files import geojson, geopackage, kml, kmz, shapefile_parts, zipped_shapefile
from tests.service.ingest.test_guards import assert_read_or_explained
from tests.service.ingest.test_other_formats import parquet
from tests.service.ingest.test_text_files import zipped

pytestmark = pytest.mark.usefixtures("in_process")

STATE_PLANE = "EPSG:2289"
ROWS = [
    {"NAME": "Peña", "code": "007", "seats": 30, "share": 1.234},
    {"NAME": "Oak", "code": "012", "seats": 45, "share": 0.5},
    {"NAME": "Elm", "code": "100", "seats": 0, "share": 2.0},
]
WITH_HOLE = shapely.box(-88.0, 43.0, -87.9, 43.1).difference(shapely.box(-87.97, 43.03, -87.93, 43.07))
SHAPES = [
    WITH_HOLE,
    shapely.MultiPolygon([shapely.box(-88.2, 43, -88.1, 43.1), shapely.box(-88.4, 43, -88.3, 43.1)]),
    None,
]
WRITERS = [zipped_shapefile, geopackage, geojson, kml, kmz]
WITH_SYSTEM = WRITERS[:3]
IN_FEET = shapely.box(2_500_000, 350_000, 2_560_000, 410_000)


def moved(shape, source, target):
    transformer = Transformer.from_crs(source, target, always_xy=True)
    return shapely.transform(shape, transformer.transform, interleaved=False)


def shapes_of(found):
    return shapely.from_geojson(found.values["geometry"])


@pytest.mark.parametrize("write", WRITERS)
def test_a_map_gives_a_row_for_each_feature_with_its_shape(read, write):
    found = read(write(ROWS, SHAPES, "EPSG:4326"))
    assert {name: found.values[name] for name in ROWS[0]} == pd.DataFrame(ROWS).to_dict("list")
    assert found.types["geometry"] == "geometry"
    assert shapely.equals(shapes_of(found), SHAPES).tolist() == [True, True, False]
    assert "no shape in 1 row (3)" in found.notes


@pytest.mark.parametrize("write", [zipped_shapefile, geopackage, geojson, kml])
@pytest.mark.parametrize("shape", [shapely.Point(-88, 43), shapely.LineString([(-88, 43), (-87, 44)])])
def test_points_and_lines_are_read(read, write, shape):
    assert shapes_of(read(write(ROWS[:1], [shape])))[0] == shape


@pytest.mark.parametrize("write", WITH_SYSTEM)
def test_an_edge_that_is_straight_in_feet_keeps_its_course(read, write):
    found = read(write(ROWS[:1], [IN_FEET], STATE_PLANE))
    finely = shapely.segmentize(shapes_of(found)[0], 1e-4)
    back = shapely.points(shapely.get_coordinates(moved(finely, "OGC:CRS84", STATE_PLANE)))
    assert shapely.distance(back, IN_FEET.exterior).max() < 0.01
    assert STATE_PLANE in found.notes


@pytest.mark.parametrize("code", ["EPSG:3857", "EPSG:26916", "EPSG:3071", "EPSG:4269", "ESRI:102754"])
def test_any_system_gives_the_same_place(read, code):
    point = shapely.Point(-87.95, 43.05)
    found = read(zipped_shapefile(ROWS[:1], [moved(point, "OGC:CRS84", code)], code))
    assert shapes_of(found)[0].distance(point) < 1e-7


def test_an_outline_that_crosses_itself_loses_no_ground(read):
    bow = shapely.Polygon(np.array([(0, 0), (4000, 4000), (4000, 0), (0, 4000)]) + IN_FEET.bounds[:2])
    found = read(geojson(ROWS[:1], [bow], STATE_PLANE))
    assert moved(shapes_of(found)[0], "OGC:CRS84", STATE_PLANE).area == pytest.approx(4000**2 / 2)


@pytest.mark.parametrize("write", WITH_SYSTEM)
def test_a_grid_with_no_name_needs_crs(read, refused, write):
    content = write(ROWS[:1], [IN_FEET])
    if write is geojson:
        assert "Set crs" in read(content).notes
        assert "geometry" not in read(content).values
    else:
        assert refused(content).code == "unknown_crs"
    assert refused(content, crs="EPSG:4326").code == "unknown_crs"
    assert refused(content, crs="EPSG:99999").code == "unknown_crs"
    assert "outside the area" in read(content, crs="EPSG:26916").notes
    assert (
        read(content, crs="2289").values["geometry"]
        == read(write(ROWS[:1], [IN_FEET], STATE_PLANE), crs=STATE_PLANE).values["geometry"]
    )


def test_an_old_datum_gets_a_note(read):
    assert "may be off by" in read(zipped_shapefile(ROWS[:1], [WITH_HOLE], "EPSG:4267")).notes


def test_one_of_several_layers_is_chosen(read, refused):
    two = zipped(
        **shapefile_parts(ROWS, SHAPES, name="a/wards"), **shapefile_parts(ROWS[:1], SHAPES[:1], name="a/city")
    )
    more = (
        "CREATE TABLE city AS SELECT * FROM zones LIMIT 1; INSERT INTO gpkg_geometry_columns VALUES ('city', 'geom', 0)"
    )
    for content in (two, geopackage(ROWS, SHAPES, script=more)):
        assert refused(content).code == "several_layers"
        assert refused(content, layer="county").code == "unknown_layer"
        assert read(content, layer="City").values["NAME"] == read(content, layer=2).values["NAME"] == ["Peña"]
    folders = "".join(f"<Folder><name>{n}</name><Placemark><name>{n}1</name></Placemark></Folder>" for n in "ab")
    assert read(f"<kml>{folders}</kml>").values["folder"] == ["a", "b"]
    assert read(f"<kml>{folders}</kml>", layer="b").values["name"] == ["b1"]


def test_a_kmz_whose_first_file_is_only_an_index_gives_its_layer(read):
    index = "<kml><NetworkLink><Link><href>layers/zones.kml</href></Link></NetworkLink></kml>"
    assert read(zipped(**{"doc.kml": index, "layers/zones.kml": kml(ROWS, SHAPES)})).values["seats"] == [30, 45, 0]


def test_a_table_beside_a_shapefile_can_still_be_chosen(read):
    content = zipped(**shapefile_parts(ROWS, SHAPES), **{"seats.csv": "a\n1\n"})
    assert read(content, sheet="seats.csv").values == {"a": [1]}
    assert "'seats.csv'" in read(content).notes


@pytest.mark.parametrize(
    ("encoding", "declared"), [("cp1252", "1252"), ("cp1252", ""), ("cp1252", "UTF-8"), ("cp850", "OEM 850")]
)
def test_a_shapefiles_text_is_decoded(read, encoding, declared):
    parts = shapefile_parts(ROWS, SHAPES, encoding=encoding) | {"zones.cpg": declared}
    assert read(zipped(**{name.upper(): part for name, part in parts.items()})).values["NAME"][0] == "Peña"


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_shapefile_keeps_its_types_and_tells_alike_names_apart(read):
    row = {
        "population1": 1,
        "population2": 2,
        "geometry": "x",
        "GEOID": "55079",
        "made": date(2020, 1, 2),
        "open": True,
    }
    found = read(zipped_shapefile([row], SHAPES[:1]))
    assert [values[0] for values in found.values.values()][:-1] == list(row.values())
    assert list(found.values)[:3] == ["population", "population_2", "geometry_2"]


def test_a_deleted_record_takes_its_shape_with_it(read):
    parts = shapefile_parts(ROWS, SHAPES)
    parts["zones.dbf"] = parts["zones.dbf"].replace(b" Pe", b"*Pe")
    for content in (parts, {name: part for name, part in parts.items() if name != "zones.shx"}):
        found = read(zipped(**content))
        assert (found.values["NAME"], shapes_of(found)[0].equals(SHAPES[1])) == (["Oak", "Elm"], True)


def test_a_broken_shapefile_is_refused(refused):
    parts = shapefile_parts(ROWS, SHAPES)
    assert "Zip the .shp" in refused(parts["zones.shp"]).detail
    short = shapefile_parts(ROWS[:2], SHAPES[:2])["zones.dbf"]
    for part in (
        {"zones.dbf": short},
        {"zones.shp": parts["zones.shp"][:-30]},
        {"zones.dbf": parts["zones.dbf"][:-30]},
    ):
        assert refused(zipped(**parts | part)).code == "damaged_file"


def test_geojson_keeps_the_columns_of_a_json_table(read):
    content = geojson(ROWS[:2], SHAPES[:2])
    table, found = pd.json_normalize(json.loads(content)["features"]), read(content).values
    found["geometry.coordinates"] = list(map(json.loads, found["geometry.coordinates"]))
    assert {name: found[name] for name in table} == table.to_dict("list")


def test_a_damaged_shape_is_missing_and_its_row_is_named(read):
    found = read(kml(ROWS, SHAPES).replace(b"-88.2,", b"west,"))
    assert [shape is None for shape in found.values["geometry"]] == [False, True, True]
    assert "1 row (2) is damaged" in found.notes


def test_shapes_keep_their_type_in_a_table_made_from_a_map(read):
    shapes = read(geojson(ROWS, SHAPES)).values["geometry"]
    assert read(parquet({"geometry": shapes}), text_columns="geometry").types == {"geometry": "geometry"}
    assert read(parquet({"geometry": ["B+", "A"]})).types == {"geometry": "text"}


def test_no_reference_to_another_file_is_followed(read, refused, tmp_path):
    other = tmp_path / "other.kml"
    other.write_bytes(kml(ROWS, SHAPES))
    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    assert "not fetched" in refused(f"<kml>{link}</kml>").detail
    assert read(f"<kml>{link}<Placemark><name>own</name></Placemark></kml>").values["name"] == ["own"]
    entity = f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{other.as_uri()}">]><kml><Placemark><name>&e;</name></Placemark></kml>'
    assert "DOCTYPE" in refused(entity).detail
    view = "ALTER TABLE zones RENAME TO hidden; CREATE VIEW zones AS SELECT * FROM hidden"
    assert "view" in refused(geopackage(ROWS, SHAPES, script=view)).detail
    virtual = f"<OGRVRTDataSource>\n<SrcDataSource>{other}</SrcDataSource>\n</OGRVRTDataSource>\n"
    assert refused(virtual).code == "unsupported_format"
    assert not network.is_network_enabled()


@pytest.mark.parametrize(
    "system",
    [
        "+proj=longlat +nadgrids={}",
        "+init={}:1",
        'GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298],EXTENSION["PROJ4_GRIDS","{}"]],UNIT["degree",0.0174533]]',
        'BOUNDCRS[SOURCECRS[],ABRIDGEDTRANSFORMATION["a",PARAMETERFILE ["b","{}"]]]',
    ],
)
def test_a_system_that_names_a_file_never_reaches_proj(refused, monkeypatch, tmp_path, system):
    monkeypatch.setattr(systems, "CRS", None)
    content = zipped(**shapefile_parts(ROWS, SHAPES), **{"zones.prj": system.format(tmp_path / "grid")})
    assert refused(content).code == "unknown_crs"


def test_a_system_with_commands_for_proj_is_known_by_its_code():
    assert systems.read_system(CRS("EPSG:3857").to_wkt("WKT1_GDAL")).to_epsg() == 3857


PARTS = shapefile_parts(ROWS[:2], [IN_FEET, IN_FEET.buffer(10, 1)], STATE_PLANE)
PARTS["zones.prj"] = PARTS["zones.prj"].encode()
SOUND = PARTS | {write.__name__: write(ROWS, SHAPES, "EPSG:4326") for write in (geopackage, geojson, kml)}


@settings(max_examples=150)
@given(
    st.sampled_from(list(SOUND)),
    st.lists(st.tuples(st.integers(0, 10**6), st.binary(min_size=1, max_size=2)), min_size=1, max_size=3),
)
def test_any_damaged_map_is_read_or_explained(read, name, edits):
    content = SOUND[name]
    for place, written in edits:
        at = place % len(content)
        content = content[:at] + written + content[at + len(written) :]
    assert_read_or_explained(read, zipped(**PARTS | {name: content}) if name in PARTS else content)
