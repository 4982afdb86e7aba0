"""Tables of counts by district and period."""

import numpy as np
import pytest
import shapely
from geo_files import SQUARE, drawn, mesh_of, real, write

from spimex_fem.base.errors import InputError
from spimex_fem.geo.building import build_domain
from spimex_fem.geo.counts import read_counts
from spimex_fem.geo.input_keys import DomainFile, Records

WEST, EAST = shapely.box(-2, -2, -0.9, 2), shapely.box(-0.9, -2, 2, 2)
WEEKS = ("2021-03-06", "2021-03-13", "2021-03-20")


@pytest.fixture(scope="module")
def domain(tmp_path_factory):
    return mesh_of(tmp_path_factory.mktemp("city"), SQUARE, size=0.5)


@pytest.fixture
def read(domain, tmp_path):
    def read(west=(1, 2, 3), dates=WEEKS, column="date", shapes=(WEST, EAST), more="", **keys):
        rows = [f"{day},1,{count}\n{day},2,7\n" for day, count in zip(dates, west, strict=False)]
        (tmp_path / "n.csv").write_text(f"{column},zip,n\n" + "".join(reversed(rows)) + more)
        codes = [f"{k + 1:03}" for k in range(len(shapes))]
        districts = write(tmp_path / "zips.gpkg", shapes, ZIP=codes)
        named = {"districts": districts, "on": ["ZIP", "zip"], "date": column, "count": "n"}
        notes = []
        table = read_counts(Records(tmp_path / "n.csv", **named, **keys), domain, notes)
        return table, "\n".join(notes)

    return read


def test_counts_find_their_district_and_period(read, domain):
    table, said = read(date_marks="first")
    assert table.names == ["001", "002"]
    assert table.values.tolist() == [[1, 7], [2, 7], [3, 7]]
    assert "warning" not in said
    x = drawn(domain.mesh)[:, 0]
    assert table.cover @ (x + 3) == pytest.approx([4.4 * 1.55, 11.6 * 3.55], rel=1e-4)


@pytest.mark.parametrize(
    "dates, keys, first, last",
    [
        (WEEKS, {}, "2021-03-06", "2021-03-27"),
        (WEEKS, {"column": "week_ending"}, "2021-02-28", "2021-03-21"),
        (WEEKS, {"column": "WeekEndDate"}, "2021-02-28", "2021-03-21"),
        (WEEKS, {"column": "weekendingdate"}, "2021-02-28", "2021-03-21"),
        (WEEKS, {"column": "WkEnd"}, "2021-02-28", "2021-03-21"),
        (WEEKS, {"column": "date_to"}, "2021-02-28", "2021-03-21"),
        (("202052", "202053", "202101"), {"weeks": "mmwr"}, "2020-12-20", "2021-01-10"),
        (WEEKS, {"column": "calendar"}, "2021-03-06", "2021-03-27"),
        (WEEKS, {"date_marks": "last"}, "2021-02-28", "2021-03-21"),
        (("2021-W09", "2021-W10", "2021-W11"), {}, "2021-03-01", "2021-03-22"),
        (("2021-01", "2021-02", "2021-03"), {}, "2021-01-01", "2021-04-01"),
        (("2021-01-31", "2021-02-28", "2021-03-31"), {}, "2021-01-01", "2021-04-01"),
        (("2021-01-01", "2021-04-01", "2021-07-01"), {}, "2021-01-01", "2021-10-01"),
        (("2021-02-27", "2021-02-28", "2021-03-01"), {}, "2021-02-27", "2021-03-02"),
    ],
)
def test_the_dates_give_the_periods(read, dates, keys, first, last):
    table, _ = read(dates=dates, **keys)
    assert len(table.edges) == 4
    assert table.edges[[0, -1]].astype(str).tolist() == [first, last]


@pytest.mark.parametrize(
    "cell, keys, limit",
    [
        ("", {}, 0),
        ("NA", {}, 0),
        ("-1", {"missing": [-1]}, 0),
        ("", {"blank_below": 5}, 5),
        ("*", {"blank_below": 5}, 5),
        ("<5", {}, 5),
        ("<= 10", {"blank_below": 5}, 11),
        ("1-4", {}, 5),
    ],
)
def test_a_count_without_a_value_is_never_zero(read, cell, keys, limit):
    table, _ = read(west=(0, cell, 9), **keys)
    np.testing.assert_array_equal(table.values[:, 0], [0, np.nan, 9])
    assert table.limits.tolist() == [[0, 0], [limit, 0], [0, 0]]


def test_a_week_without_rows_is_missing(read):
    table, said = read(west=(1, 2, 3, 4), dates=(*WEEKS, "2021-04-03"), blank_below=5)
    np.testing.assert_array_equal(table.values[:, 0], [1, 2, 3, np.nan, 4])
    assert not table.limits.any()
    assert "warning: 2 of 10 counts have no row" in said


def test_only_the_periods_that_are_asked_for_count(read):
    table, _ = read(period=["2021-03-13", "2021-03-26"])
    np.testing.assert_array_equal(table.values[:, 0], [np.nan, 2, np.nan])


def test_what_looks_wrong_gets_a_warning(read):
    assert "give blank_below = 7" in read(west=("", 8, 9))[1]
    days = np.datetime64("2021-03-01") + np.arange(12)
    assert "running totals" in read(west=range(12), dates=days)[1]
    beyond = shapely.box(1.9, 2, 5, 5), shapely.box(8, 8, 9, 9)
    table, said = read(shapes=(WEST, EAST, *beyond), more=f"{WEEKS[0]},3,1\n{WEEKS[0]},77,1\n")
    assert table.names == ["001", "002"]
    for words in ("found no district: '77'", "found no row: '004'", "are left out: '003'"):
        assert words in said


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"west": (1, 2.5, 3)}, "line 4, column 'n': 2.5 is not a count. If it is a rate"),
        ({"more": f"{WEEKS[0]},1,4\n"}, "duplicate keys in 'zip' for one date"),
        ({"more": ",1,4\n"}, "line 8 has no date"),
        ({"more": "2021-03-28,1,4\n"}, "7 days apart, but 2021-03-20 is followed by 2021-03-28"),
        ({"dates": WEEKS[:1]}, "every row has the date 2021-03-06"),
        ({"shapes": (WEST, SQUARE)}, "polygons overlap"),
        ({"blank_below": 0.5}, "blank_below must be a whole number"),
    ],
)
def test_what_is_no_table_of_counts_is_refused(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)


def test_new_yorks_weekly_cases():
    areas, notes = real("new-york/modzcta.geojson"), []
    keys = {"districts": areas, "on": "modzcta", "date": "week_ending", "count": "cases"}
    records = Records(real("new-york/cases.csv.gz"), **keys)
    table = read_counts(records, build_domain(DomainFile(areas, 1.0), {}), notes)
    assert table.values.shape == (293, 177)
    assert np.nansum(table.values) == 3_616_583
    assert str(table.edges[0]) == "2020-03-01"
    assert "give blank_below = 5" in "".join(notes)
