"""spimex new --records"""

import tomllib
from datetime import date

import numpy as np
import pytest
import shapely
from geo_files import SQUARE, placed, write

import spimex_fem as sf
from spimex_fem.cli import main
from spimex_fem.space.space import discretisation_of


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    halves = [shapely.box(-2, -2, 0, 2), shapely.box(0, -2, 2, 2)]
    write(tmp_path / "town.gpkg", halves, ward=["a", "b"])
    return ["new", "cases/case.toml", "--boundary", "town.gpkg", "--records", "records.csv"]


def write_points(folder, days, header="Date,east,north,kind"):
    random = np.random.default_rng(0)
    points = shapely.multipoints(random.uniform(*SQUARE.bounds[::2], (2 * days, 2)))
    xy = shapely.get_coordinates(placed(points, "EPSG:3435"))
    dates = np.datetime64("2015-01-01") + (np.arange(len(xy)) // 2).astype("m8[D]")
    rows = [f"{day},{x:.0f},{y:.0f},007\n" for day, (x, y) in zip(dates, xy, strict=True)]
    (folder / "records.csv").write_text(f"{header}\n" + "".join(rows))


@pytest.mark.parametrize(
    "days, start, train, test, end",
    [
        (2557, (2017, 1, 6), (2020, 1, 3), (2021, 1, 1), (2021, 12, 31)),
        (90, (2015, 1, 1), (2015, 2, 3), (2015, 3, 3), (2015, 3, 31)),
    ],
)
def test_points_get_periods_that_suit_them(files, tmp_path, days, start, train, test, end):
    write_points(tmp_path, days)
    assert main([*files, "crs=EPSG:3435", "x=east", "y=north", "select.kind=007"]) == 0
    tables = tomllib.loads((tmp_path / "cases/case.toml").read_text())
    assert tables["time"]["start"] == date(*start)
    assert tables["fit"] == {
        "train": [date(*train), date(*test)],
        "test": [date(*test), date(*end)],
    }
    assert tables["records"]["events"]["select"] == {"kind": "007"}
    case = sf.read_case("cases/case.toml", {"domain.size": 1})
    assert len(discretisation_of(case.simulation().space).events["events"].dates) == 2 * days


def test_the_test_period_ends_where_the_records_are_complete(files, tmp_path):
    write_points(tmp_path, 90)
    assert main([*files, "crs=EPSG:3435", "x=east", "y=north", "until=2015-03-20"]) == 0
    tables = tomllib.loads((tmp_path / "cases/case.toml").read_text())
    assert tables["fit"]["test"][1] == date(2015, 3, 20)


def test_counts_get_a_case_that_starts_from_the_period_before(files, tmp_path, capsys):
    strips = [shapely.box(x, -2, x + 1, 2) for x in range(-2, 2)]
    (tmp_path / "town.gpkg").unlink()
    write(tmp_path / "town.gpkg", strips, ward=list("abcd"))
    days = np.datetime64("2021-01-09") + (7 * np.arange(20)).astype("m8[D]")
    rows = [f"{day},{ward},{20 + k % 9}\n" for k, day in enumerate(days) for ward in "abcd"]
    (tmp_path / "records.csv").write_text("week_ending,ward,n\n" + "".join(rows))
    assert main([*files, "count=n", "on=ward"]) == 0
    tables = tomllib.loads((tmp_path / "cases/case.toml").read_text())
    assert tables["fit"]["train"] == [date(2021, 2, 28), date(2021, 4, 25)]
    assert tables["fit"]["test"] == [date(2021, 4, 25), date(2021, 5, 23)]
    space = sf.read_case("cases/case.toml", {"domain.size": 1}).simulation().space
    assert space.integrate(space.layers["before"]) == pytest.approx(4 * 27)
    assert main(["mesh", "cases/case.toml", "-o", "town.msh", "--set", "domain.size=1"]) == 0
    said = "".join(capsys.readouterr())
    assert "rows lie in the period" in said
    assert "no record in" not in said


def test_wide_running_totals_start_from_the_new_cases(files, tmp_path):
    days = np.datetime64("2021-01-04") + 7 * np.arange(20)
    totals = np.cumsum(1000 + np.arange(20))
    cells = ",".join(f'"{total:,}"' for total in totals)
    text = f"Cases so far\nward,{','.join(map(str, days))}\na,{cells}\nb,{cells}\n"
    (tmp_path / "records.csv").write_text(text)
    assert main([*files, "on=ward", "cumulative=true"]) == 0
    space = sf.read_case("cases/case.toml", {"domain.size": 1}).simulation().space
    assert space.integrate(space.layers["before"]) == pytest.approx(2 * 1007)


def test_a_blank_first_cell_is_no_empty_table(files, tmp_path, capsys):
    write_points(tmp_path, 30)
    lines = (tmp_path / "records.csv").read_text().splitlines(keepends=True)
    (tmp_path / "records.csv").write_text("ref" + "".join(f",{line}" for line in lines))
    assert main([*files, "crs=EPSG:3435", "x=east", "y=north"]) == 0
    assert "60 points are inside" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words, message",
    [
        ([], "which column has the dates? Add date=COLUMN"),
        (["other.csv"], "give a pattern in quotes"),
        (["dat=from_date"], "Did you mean 'date'?"),
        (["--model", "crime"], "Remove --model"),
        (["date=from_date", "crs=EPSG:3435"], "three weeks or more"),
    ],
)
def test_nothing_is_written_for_bad_input(files, tmp_path, capsys, words, message):
    write_points(tmp_path, 10, "from_date,x,y,to_date")
    assert main([*files, *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "cases").exists()
