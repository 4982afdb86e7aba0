"""The same cases, laid out as different agencies publish them."""

import numpy as np
import pytest
import shapely
from geo_files import SQUARE, mesh_of, real, write
from numpy import nan
from numpy.testing import assert_array_equal

from spimex_fem.base.errors import InputError
from spimex_fem.geo.building import build_domain
from spimex_fem.geo.counts import read_counts
from spimex_fem.geo.input_keys import DomainFile, Records

DAYS = np.datetime64("2024-01-01") + np.arange(60)
CASES = np.random.default_rng(0).poisson(30, (60, 2))
WIDE = {"wide": True, "date": None, "count": None}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    domain, halves = (
        mesh_of(folder, SQUARE, size=1),
        [shapely.box(x, -2, x + 2, 2) for x in (-2, 0)],
    )
    districts = write(folder / "wards.gpkg", halves, ward=["a", "b"], name=["West", "East"])

    def read(text, **keys):
        (folder / "n.csv").write_text(text)
        keys = {"districts": districts, "on": "ward", "date": "date", "count": "n"} | keys
        notes = []
        table = read_counts(Records(folder / "n.csv", **keys), domain, notes)
        return table, "\n".join(notes)

    return read


def long(counts, days=DAYS):
    """A count of None has no row."""
    rows = (
        f'{day},{ward},"{count}"\n'
        for day, row in zip(days, counts, strict=False)
        for ward, count in zip("ab", row, strict=False)
        if count is not None
    )
    return "date,ward,n\n" + "".join(rows)


def test_running_totals_are_noticed_despite_corrections(read):
    totals = CASES.cumsum(axis=0)
    totals[5::12] -= 50
    assert "give cumulative = true" in read(long(totals))[1]
    assert "warning" not in read(long(totals), cumulative=False)[1]
    assert "warning" not in read(long(CASES))[1]
    assert "too often to be running totals" in read(long(CASES), cumulative=True)[1]


@pytest.mark.parametrize(
    "totals, keys, counts",
    [
        ([0, 10, 21, 33], {}, [0, 10, 11, 12]),
        ([5, 10, "", 33, 40], {}, [nan, 5, nan, nan, 7]),
        ([0, 10, 21, 19, 31], {}, [0, 10, 11, nan, 12]),
        ([0, 10, 21, 0, 0, 55, 66], {}, [0, 10, 11, nan, 0, nan, 11]),
        ([0, 10, 210, 33, 45], {}, [0, 10, nan, nan, 12]),
        ([0, 100, 210, 208], {}, [0, 100, 110, nan]),
        ([0, 10, 210, 33], {}, [0, 10, nan, nan]),
        ([None, 4, None, 9], {"absent": "zero"}, [0, 4, 0, 5]),
    ],
)
def test_running_totals_are_differenced(read, totals, keys, counts):
    table, _ = read(long([(total, 0) for total in totals]), cumulative=True, **keys)
    assert_array_equal(table.values[:, 0], counts)


def test_a_negative_count_is_missing_and_told(read):
    table, said = read(long([(9, 3), (-2, 4), (8, -5), (7, 2)]))
    assert_array_equal(table.values, [(9, 3), (nan, 4), (8, nan), (7, 2)])
    assert "warning: corrections make 2 of the counts negative, by 7 in all" in said


def test_daily_reports_that_turn_weekly(read):
    reported = np.r_[0:21, 27:56:7]
    totals = CASES.cumsum(axis=0)[reported]
    counts = np.diff(totals, axis=0, prepend=0)
    padded = np.zeros((56, 2), int)
    padded[reported] = counts
    with pytest.raises(InputError, match=r'from 2024-01-21 they are 7 days apart.*absent = "next"'):
        read(long(counts, DAYS[reported]))
    assert 'give absent = "next"' in read(long(padded))[1]
    for text, keys in (
        (long(counts, DAYS[reported]), {"absent": "next"}),
        (long(padded), {"absent": "next"}),
        (long(totals, DAYS[reported]), {"cumulative": True}),
        (long(padded.cumsum(axis=0)), {"cumulative": True, "absent": "next"}),
    ):
        table, _ = read(text, **keys)
        assert_array_equal(table.edges[1:], DAYS[reported + 1])
        assert_array_equal(table.values[1:], counts[1:])


def test_one_district_that_skips_a_report(read):
    table, _ = read(long([(5, 3), (None, 4), (11, 5), (6, 2)]), absent="next")
    assert_array_equal(table.values[:, 0], [5, nan, nan, 6])


def test_weekly_dates_that_may_end_their_week(read):
    assert "warning: Saturday 2024-01-06" in read(long(CASES, DAYS[5::7]))[1]
    assert "warning" not in read(long(CASES, DAYS[::7]))[1]


@pytest.mark.parametrize(
    "names, keys",
    [
        ("1/1/24,1/8/24,1/15/24", {}),
        ("X2024.01.01,X2024.01.08,X2024.01.15", {}),
        ("2024-01-01 00:00:00,2024-01-08 00:00:00,2024-01-15 00:00:00", {}),
        ("202401,202402,202403", {"weeks": "iso"}),
        ("n_010124,n_080124,n_150124", {"date_format": "n_%d%m%y"}),
    ],
)
def test_a_column_for_each_date(read, names, keys):
    text = f'ward,2020,{names}\nb,900,4,<5,6\na,800,1,"1,200",\n'
    table, _ = read(text, **WIDE, **keys, label="name")
    assert table.names == ["West", "East"]
    assert_array_equal(table.edges, DAYS[:22:7])
    assert_array_equal(table.values, [(1, 4), (1200, nan), (nan, 6)])
    assert table.limits[1].tolist() == [0, 5]


def test_age_groups_are_added_up(read):
    def by_age(**groups):
        parts = (long(counts).splitlines()[1:] for counts in groups.values())
        rows = (f"{row},{age}\n" for age, part in zip(groups, parts, strict=True) for row in part)
        return "date,ward,n,age\n" + "".join(rows)

    table, said = read(by_age(young=CASES // 3, old=CASES - CASES // 3), repeats="sum")
    assert_array_equal(table.values, CASES)
    assert "warning" not in said
    assert "count twice" in read(by_age(young=CASES, old=CASES, all=2 * CASES), repeats="sum")[1]
    table, _ = read(by_age(young=[("<5", "<5"), (1, "")], old=[("<5", 9), (2, 3)]), repeats="sum")
    assert_array_equal(table.values, [(nan, nan), (3, nan)])
    assert table.limits.tolist() == [[9, 0], [0, 0]]


def test_rows_of_counts_that_stand_twice(read):
    text = long(CASES) + long(CASES[:3]).partition("\n")[2]
    assert_array_equal(read(text, repeats="drop")[0].values, CASES)
    assert "warning: all are added up: 6 of 126 rows" in read(text, repeats="sum")[1]


def test_zeros_that_are_left_out_and_a_list_of_cases(read):
    counts = [(2, 0), (0, 0), (1, 0), (3, 0)]
    table, _ = read(long([(a or None,) for a, _ in counts]), absent="zero")
    assert_array_equal(table.values, counts)
    cases = "".join(f"{day},a\n" * a for day, (a, _) in zip(DAYS, counts, strict=False))
    assert_array_equal(read("date,ward\n" + cases, count=None, repeats="sum")[0].values, counts)


@pytest.mark.parametrize(
    "cells, counts",
    [
        (["1,143", "2,000"], [1143, 2000]),
        (["1.143", "400"], [1143, 400]),
        (["12.000", "400"], [12, 400]),
    ],
)
def test_separators_of_thousands(read, cells, counts):
    assert read(long([(cell,) for cell in cells]))[0].values[:, 0].tolist() == counts


@pytest.mark.parametrize(
    "text, keys, message",
    [
        (long([("1.143",), ("2.250",)]), {}, "1.143 is not a count"),
        ("ward,2024-01,2024-02,2024-03\na,1,2,3\n", {}, "Give wide = true"),
        ("ward,2024-01,Jan 2024,2024-03\na,1,2,3\n", WIDE, "have one date"),
        ("ward,1/1/24,1/2/24\na,1,2\n", WIDE, "Give date_format"),
        (long(CASES), WIDE, "no column is named by a date"),
        (long(CASES) + "2024-01-01,a,3\n", {}, 'repeats = "sum"'),
        (long(CASES), {"count": None}, 'If each row is one case, give repeats = "sum"'),
        (long(CASES), {"weeks": "iso"}, "is not a year and a week"),
        (long(CASES), {"absent": 0}, "absent must be"),
    ],
    ids=range(9),
)
def test_a_refusal_names_the_key(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_new_york_states_running_totals():
    counties = real("new-york-state/counties.geojson")
    keys = {"districts": counties, "on": ["tile_id", "FIPS"], "wide": True, "cumulative": True}
    records = Records(real("new-york-state/cases_wide.csv"), **keys)
    table = read_counts(records, build_domain(DomainFile(counties, 20.0), {}), [])
    assert table.values[:, table.names.index("36001")].sum() == 2315
