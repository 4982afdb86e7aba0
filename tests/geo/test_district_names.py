"""Which column names the districts of a map file."""

import numpy as np
import pytest
import shapely
from geo_files import SQUARE, write

import spimex_fem as sf
from spimex_fem.plotting.explorer.geography import read_districts
from spimex_fem.space.space import discretisation_of

STRIPS = [shapely.box(x, -2, x + 1, 2) for x in range(-2, 2)]
ROWS, ZIPS = [33, 34, 35, 36], ["01001", "01002", "01003", "01004"]
GUIDS = [f"{{AB{k}-CDEF}}" for k in range(4)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    space = sf.city(write(tmp_path_factory.mktemp("town") / "town.gpkg", [SQUARE]), 1)

    def read(columns, label=None):
        file = write(tmp_path_factory.mktemp("strips") / "strips.geojson", STRIPS, **columns)
        return read_districts(file, discretisation_of(space).whole_mesh(), label)

    return read


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ({"objectid": ROWS, "zip": ZIPS}, ZIPS),
        ({"OBJECTID_1": ROWS, "GlobalID": GUIDS, "residents": ROWS, "ZCTA5CE10": ZIPS}, ZIPS),
        ({"num_homes": ROWS, "distance": ROWS, "GEOID": ZIPS}, ZIPS),
        ({"width": ROWS, "dist_km": [0.1234, 1.2345, 2, 3], "tile_id": ZIPS}, ZIPS),
        ({"objectid": ROWS, "pop": [4, 3, 2, 1]}, ["33", "34", "35", "36"]),
        ({"pop": ROWS}, ["#1", "#2", "#3", "#4"]),
        (
            {"fips": ZIPS, "name": ["Ash", "Elm", "Elm", "Oak"]},
            ["Ash", "Elm (01002)", "Elm (01003)", "Oak"],
        ),
        ({"fips": ZIPS, "name": ["Ash", "", "Elm", "Oak"]}, ["Ash", "01002", "Elm", "Oak"]),
    ],
)
def test_the_users_own_names_and_codes_come_before_row_numbers(read, columns, names):
    assert read(columns).names == names


def test_the_polygons_of_one_code_are_one_district(read):
    districts = read({"objectid": ROWS, "zip": ["7", "8", "9", "7"]})
    assert districts.names == ["7", "8", "9"] and "polygons of '7'" in districts.notes[0]
    np.testing.assert_allclose(shapely.area(districts.shapes), [8, 4, 4], rtol=1e-4)


def test_a_label_decides(read):
    columns = {"zip": ZIPS, "side": ["west", "west", "east", "east"], "ward": ["1", "", "2", "3"]}
    assert read(columns, "SIDE").names == ["west", "east"]
    with pytest.raises(sf.InputError, match="label: 'ward' is empty on feature 2"):
        read(columns, "ward")
