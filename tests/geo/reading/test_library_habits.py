"""What GDAL and Arrow would change in a file, or leave out, before the readers see it."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
import rasterio
import shapely
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pyproj import CRS
from scipy.io import netcdf_file

from spimex_fem.base.errors import InputError
from spimex_fem.geo.input_keys import Layer
from spimex_fem.geo.layers.rows import read_rows
from spimex_fem.geo.reading.rasters import read_raster
from spimex_fem.geo.reading.sources import read_table

POINT = {"type": "Point", "coordinates": [10, 50]}
AXIS = np.linspace(-0.1, 0.1, 40)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text):
    Path(name).write_text(text if isinstance(text, str) else json.dumps(text))
    return name


def rows(file, **keys):
    return read_rows(Layer(file, **keys), [])


def collection(properties, first=0, **members):
    features = [
        {"type": "Feature", "id": k, "properties": each, "geometry": POINT}
        for k, each in enumerate(properties, first)
    ]
    return {"type": "FeatureCollection", **members, "features": features}


def cells_of(file, **keys):
    local = CRS("+proj=laea +lat_0=50 +lon_0=10 +units=km")
    layer = Layer(file, raster="value", **keys)
    return read_raster(layer, shapely.box(-2, -2, 2, 2), local, []).values


@pytest.mark.parametrize("kind", ["geojson", "geojsonl", "topojson", "json"])
def test_dates_in_json_stay_as_written(kind):
    cells = [{"d": "14/03/16", "t": "10:00:00 PM"}, {"d": "25/12/16", "t": "12:30:00 AM"}]
    shapes = {
        "type": "GeometryCollection",
        "geometries": [POINT | {"properties": c} for c in cells],
    }
    esri = [{"attributes": each, "geometry": {"x": 10, "y": 50}} for each in cells]
    text = {
        "geojson": collection(cells),
        "geojsonl": "\n".join(map(json.dumps, collection(cells)["features"])).replace("/", r"\/"),
        "topojson": {"type": "Topology", "arcs": [], "objects": {"a": shapes}},
        "json": {"geometryType": "esriGeometryPoint", "features": esri},
    }[kind]
    dates = rows(saved(f"a.{kind}", text), date=["d", "t"], date_format="%d/%m/%y").dates
    assert_array_equal(dates, np.array(["2016-03-14T22:00", "2016-12-25T00:30"], "M8[s]"))


def test_a_features_number_is_its_id():
    file = saved("a.geojson", collection([{"n": 1}, {"n": 2}], first=17001))
    assert rows(file, density="n", select={"id": 17002}).numbers.tolist() == [2]


def test_a_feature_service_that_sent_a_part():
    pages = [saved(f"{k}.json", collection([{"n": 1}] * 2, k, numberMatched=6)) for k in (0, 2, 4)]
    assert len(rows(pages).features) == 6
    gml = (
        '<w:FeatureCollection xmlns:w="http://www.opengis.net/wfs/2.0" numberMatched="9" '
        'xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:a="a"><w:member><a:p><a:g><gml:Point>'
        "<gml:pos>10 50</gml:pos></gml:Point></a:g></a:p></w:member></w:FeatureCollection>"
    )
    for files in (pages[0], pages[1:], saved("a.gml", gml)):
        with pytest.raises(InputError, match="the server sent only"):
            rows(files)
    with pytest.raises(InputError, match="the server sent only"):
        read_table(pages[0], ["n"], [])


def test_kml_with_blank_numbers_and_a_line_among_the_points():
    def mark(data):
        return (
            f'<Placemark><ExtendedData><SchemaData schemaUrl="#s">{data}</SchemaData>'
            "</ExtendedData><Point><coordinates>10,50</coordinates></Point></Placemark>"
        )

    def kml(*folders):
        schema = '<Schema name="s" id="s"><SimpleField name="n" type="double"/></Schema>'
        body = "".join(f"<Folder><name>{k}</name>{f}</Folder>" for k, f in enumerate(folders))
        start = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
        return saved("a.kml", f"{start}{schema}{body}</Document></kml>")

    marks = "".join(mark(f'<SimpleData name="n">{n}</SimpleData>') for n in (5, "", "NA"))
    marks += mark('<SimpleData name="n"/>')
    assert_array_equal(rows(kml(marks), density="n").numbers, [5, np.nan, np.nan, np.nan])
    line = "<Placemark><LineString><coordinates>10,50 11,50</coordinates></LineString></Placemark>"
    assert len(rows(kml(marks + line, marks)).features) == 8
    assert len(rows(kml(marks + line)).features) == 4


def test_overpass_answers():
    bar = '<tag k="amenity" v="bar"/>'

    def bars(rest):
        text = f'<osm version="0.6"><node id="1" lat="50" lon="10">{bar}</node>{rest}</osm>'
        return rows(saved("a.osm", text), select={"amenity": "bar"}).features.coordinates()[0]

    way = f'<way id="9">{{}}<nd ref="2"/><nd ref="3"/><nd ref="4"/><nd ref="2"/>{bar}</way>'
    assert sorted(bars(way.format('<center lat="51" lon="11"/>'))[:, 0]) == [10, 11]
    assert len(bars(f'<node id="2" action="delete" lat="51" lon="10">{bar}</node>')) == 1
    with pytest.raises(InputError, match=r"^its ways have no positions"):
        bars(way.format(""))
    with pytest.raises(InputError, match=r"^the server stopped early"):
        bars("<remark> runtime error: Query timed out </remark>")


def test_parquets_own_types():
    columns = {
        "lon": [10.0] * 3,
        "lat": [50.0] * 3,
        "n": pa.array([999.9, 2, -666666666.0], pa.float32()),
        "day": ["2016-03-04"] * 3,
        "time": pa.array([600_000, 86_400_000, None], pa.duration("ms")),
    }
    pyarrow.parquet.write_table(pa.table(columns), "a.parquet")
    read = rows("a.parquet", density="n", missing=[999.9], date=["day", "time"])
    assert_array_equal(read.numbers, [np.nan, 2, np.nan])
    assert_array_equal(read.dates - np.datetime64("2016-03-04"), np.array([10, 1440, 0], "m8[m]"))
    assert len(rows("a.parquet", select={"n": 999.9}).features) == 1


def test_a_workbook_that_counts_from_1904():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["lon", "lat", "d"], [10, 50, 366]):
        book.active.append(row)
    book.save("a.xlsx")
    assert rows("a.xlsx", date="d", date_format="excel").dates == np.datetime64("1905-01-01")


@pytest.mark.parametrize("code, missing", [(-9999, []), (-77, [-77]), (-77, [-7.7])])
def test_codes_in_a_scaled_raster(code, missing):
    cells = np.full((20, 20), 200, "int16")
    cells[10, 10] = code
    place = rasterio.Affine(0.01, 0, 9.9, 0, -0.01, 50.1)
    with rasterio.open("a.tif", "w", "GTiff", 20, 20, 1, "EPSG:4326", place, "int16") as file:
        file.write(cells, 1)
        file.scales = (0.1,)
    assert_array_equal(np.unique(cells_of("a.tif", missing=missing)), [20, np.nan])


def test_netcdfs_second_code_and_uneven_axes():
    def netcdf(latitudes):
        with netcdf_file("a.nc", "w") as file:
            for name, axis, way in (("lat", latitudes, "north"), ("lon", 10 + AXIS, "east")):
                file.createDimension(name, 40)
                variable = file.createVariable(name, "f", (name,))
                variable[:], variable.units = axis, f"degrees_{way}"
            cells = file.createVariable("v", "f", ("lat", "lon"))
            cells[:], cells.units = 1 - 3 * np.eye(40), "degrees_C"
            for name, code in (("_FillValue", -1), ("missing_value", -2)):
                setattr(cells, name, np.float32(code))
        return "a.nc"

    assert_array_equal(np.unique(cells_of(netcdf(50 + AXIS))), [1, np.nan])
    with pytest.raises(InputError, match="'lat' is not evenly spaced"):
        cells_of(netcdf(50 + AXIS + 2 * AXIS**2))
