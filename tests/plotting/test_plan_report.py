"""A plan's report, read in a browser and compared with plan.csv and the census."""

import csv
import json
import re

import numpy as np
import pytest
import shapely
from browser import Reader, chromium, numbers
from geo_files import ROOT, SQUARE, write
from matplotlib import colormaps

import spimex_fem as sf
from spimex_fem.cli import main
from spimex_fem.inference.plans import files as plan_files
from spimex_fem.inference.plans.findings import Findings, Trial
from spimex_fem.inference.plans.search import CONVERGED
from spimex_fem.runner.planning import optimise, resuming
from spimex_fem.runner.planning.places import read_census
from spimex_fem.space.space import discretisation_of

# West and east edge of each strip. One code has two, and one is narrower than a cell.
STRIPS = [(-2, -1), (-1, 0.1), (0.1, 0.16), (0.16, 1), (1, 2)]
ZIPS, PEOPLE = ["90001", "90002", "90003", "90004", "90001"], [100, 200, 400, 50, 250]
WEEKS = ["2021-11-07 to 2021-11-13", "2021-11-14 to 2021-11-20", "2021-11-21 to 2021-11-27"]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    shapes = [shapely.box(west, -2, east, 2) for west, east in STRIPS]
    zips = write(folder / "zips.gpkg", shapes, objectid=range(33, 38), zip=ZIPS, pop=PEOPLE)
    layers = {"people": sf.Layer(zips, density="pop", smooth=0.5)}
    return sf.city(write(folder / "town.gpkg", [SQUARE]), 1, layers=layers), zips


def plan(town, folder, **flags):
    """Harm moves from west to east. The run keeps only its first and last frame."""
    space, zips = town
    return sf.optimise(
        sf.from_equations({"u": "exp(x*(t - 9)/7 - closure)"}),
        space,
        {"u": 1},
        folder,
        end="2021-11-28",
        every=21,
        objective=sf.Objective(final="u", name="<b>harm</b>"),
        controls={"closure": sf.ControlLimits(maximum=2, budget=0.4, periods=3, districts=zips)},
        options={"step": 1, "start": "2021-11-07"},
        quiet=True,
        **flags,
    )


def values_of(folder):
    """From plan.csv: each district's value in each period."""
    values = {}
    with (folder / "plan.csv").open() as file:
        for row in csv.DictReader(file):
            values.setdefault(row["district"], []).append(float(row["value"]))
    return values


@pytest.fixture(scope="module")
def folder(town):
    return plan(town, town[1].with_name("out")).result.folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def table_after(page, heading):
    table = page.locator(f"h2:has-text('{heading}') ~ div table").first
    return table.evaluate("t => [...t.rows].map(row => [...row.cells].map(c => c.textContent))")


def test_the_map_has_the_plans_value_up_to_each_districts_edge_in_each_period(browser, folder):
    values = values_of(folder)
    assert list(values) == ["90001", "90002", "90004"]
    top = max(map(max, values.values()))
    assert min(map(min, values.values())) == 0 < top
    reader = Reader(
        browser.new_page(viewport={"width": 1000, "height": 760}), folder / "report.html"
    )
    reader.part("stage").scroll_into_view_if_needed()
    reader.part("outlines").uncheck()
    left, right = (numbers(reader.point(share, 0.3)["position"])[0] for share in (0.4, 0.6))
    assert reader.part("slider").get_attribute("max") == "2"
    for period, week in enumerate(WEEKS):
        reader.slide(period)
        assert reader.text("when") == week
        for code, (west, east) in zip(ZIPS, STRIPS, strict=True):
            for x in (west + 0.03, east - 0.03):
                across = 0.4 + 0.2 * (x - left) / (right - left)
                readout = reader.point(across, 0.3)
                assert readout["district"] == code
                if code not in values:  # It holds no node.
                    assert readout["value"] == "closure = no value"
                    continue
                value = values[code][period]
                assert numbers(readout["value"]) == pytest.approx([value], abs=1e-4)
                colour = list(map(int, colormaps["viridis"](value / top, bytes=True)[:3]))
                assert reader.colour(across, 0.3) == pytest.approx(colour, abs=3)
        highest = max(values, key=lambda code: values[code][period])
        assert reader.text("extremes").endswith(f" in {highest}")


def test_the_headline_the_schedule_and_the_shares(browser, folder):
    page, values = Reader(browser.new_page(), folder / "report.html").page, values_of(folder)
    assert page.inner_text("h1 + p").startswith("In the model, the plan lowers <b>harm</b> by ")
    header, *rows = table_after(page, "The schedule")
    assert [title.replace("\n", " ") for title in header] == ["district", *WEEKS]
    schedule = {row[0]: row[1:] for row in rows}
    assert schedule.pop("90003") == [""] * 3 and schedule.keys() == values.keys()
    for code, cells in schedule.items():
        assert list(map(float, cells)) == pytest.approx(values[code], abs=1e-3)
    shares = {row[0]: row[1:4] for row in table_after(page, "share of closure")[1:]}
    widths = {"90001": 2, "90002": 1.1, "90003": 0.06, "90004": 0.84}
    efforts = {code: widths[code] * sum(own) for code, own in values.items()}
    for code, people in {"90001": 35, "90002": 20, "90003": 40, "90004": 5}.items():
        expected = [100 * efforts.get(code, 0) / sum(efforts.values()), people, 25 * widths[code]]
        found = [float(cell[:-1] or 0) for cell in shares[code]]
        assert found == pytest.approx(expected, abs=0.02)


def test_a_phone_can_use_the_slider_the_tables_and_the_pictures(browser, folder):
    page = browser.new_page(viewport={"width": 360, "height": 700}, has_touch=True, is_mobile=True)
    reader = Reader(page, folder / "report.html")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    slider = reader.part("slider").bounding_box()
    assert slider["width"] > 180 and slider["height"] >= 44
    reader.part("back").tap()
    reader.wait()
    assert reader.text("when") == WEEKS[1]
    reader.part("stage canvas").tap(position={"x": 120, "y": 200})
    reader.wait()
    assert reader.text("district") == "90002"
    scales = page.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")
    assert len(scales) == 4 and min(scales) >= 0.6
    schedule = page.locator(".shaded")
    assert schedule.evaluate("box => { box.scrollLeft = 1000; return box.scrollLeft }") > 0
    first, last = (schedule.locator("td").nth(k).bounding_box() for k in (0, 3))
    assert 0 < first["x"] < last["x"] < 360 - last["width"]


def test_a_plain_report_does_not_replace_a_plans_or_a_fits(folder, tmp_path, capsys):
    before = (folder / "report.html").read_bytes()
    assert main(["report", str(folder), "--overwrite"]) == 0
    assert "At the end" in (folder / "run.html").read_text()
    (tmp_path / "fitted.toml").touch()
    for other, owner in ((folder, "plan"), (tmp_path, "fit")):
        assert main(["report", str(folder), "--overwrite", "-o", str(other / "report.html")]) == 2
        assert f"is the report of a {owner}" in capsys.readouterr().err
    assert (folder / "report.html").read_bytes() == before


@pytest.mark.slow
def test_a_search_that_kept_the_polygons_of_one_code_apart_resumes(town, tmp_path, monkeypatch):
    def write_search(folder, state, problem, write=plan_files.write_search):
        write(folder, state, {key: value for key, value in problem.items() if key != "joined"})

    def read_places(*arguments, joined, read=optimise.read_places):
        return read(*arguments, joined=False)

    with monkeypatch.context() as patch:
        patch.setattr(plan_files, "write_search", write_search)
        patch.setattr(optimise, "read_places", read_places)
        patch.setattr(optimise.Task, "_write", lambda *_: None)
        first = plan(town, tmp_path)
    assert plan(town, tmp_path, resume=True).objectives == pytest.approx(first.objectives)
    assert len(values_of(tmp_path)) == 4 and not resuming.joins_polygons(tmp_path)


def census_in(space, file, people=None):
    mesh, weights = discretisation_of(space).whole_mesh(), space.gather(space.weights)
    return read_census(space, mesh, weights, file, people)


def test_chicagos_shares_of_the_people_are_those_of_its_census():
    file = ROOT / "meshes/chicago_communities.geojson"
    layers = {"people": sf.Layer(file, density="population_2010", smooth=0.7)}
    census = census_in(sf.city(ROOT / "meshes/chicago.geojson", 1.0, layers=layers), file)
    rows = [feature["properties"] for feature in json.loads(file.read_text())["features"]]
    people = np.array([row["population_2010"] for row in rows])
    assert census.districts.names == [row["name"] for row in rows]
    np.testing.assert_allclose(census.people_shares, people / people.sum(), rtol=0.02)


def test_people_as_points_as_an_expression_and_as_a_script_has_changed_them(town, tmp_path):
    points = shapely.points([(-1.01, 0), (0.13, 1), (0.17, -1)])
    homes = {"people": sf.Layer(write(tmp_path / "homes.gpkg", points, n=[1, 2, 7]), density="n")}
    space = sf.city(town[1].with_name("town.gpkg"), 1, layers=homes)
    assert census_in(space, town[1]).people_shares == pytest.approx([0.1, 0, 0.2, 0.7])
    integrals = np.diff((np.array(STRIPS) + 2) ** 2 / 16).ravel()
    linear = pytest.approx([integrals[0] + integrals[4], *integrals[1:4]], abs=1e-3)
    assert census_in(space, town[1], "x + 2.001").people_shares == linear
    space.layers["people"] = space.points[:, 0] + 2.001
    changed = census_in(space, town[1])
    assert changed.people_shares == linear and "on the mesh" in changed.source


@pytest.mark.parametrize(
    ("objectives", "words"),
    [
        ((100, 80, 60, 50), "by 50%, from 100 with no control to 50. Simply spending .* 60.$"),
        ((100, 50.01, 60, 50), "evenly gives 50.01, so the plan's lead over that is marginal"),
        ((100, 1, 2, 0.5), "lead over that is marginal"),
        ((1e-6, 2e-6, 2e-6, 0.99e-6), "only a marginal difference: it lowers the objective by 1%"),
        ((100, 110, 120, 100), "no plan was found that beats doing nothing"),
        ((-1, -2, -2, -4), "lowers the objective from -1 with no control to -4"),
        ((0, 3, 4, 2), "raises the objective from 0"),
    ],
)
def test_a_marginal_win_reads_as_marginal(objectives, words):
    names = ("none", "uniform", "greedy", "optimised")
    trials = {k: Trial(None, v, *[None] * 4) for k, v in zip(names, objectives, strict=True)}
    headline = Findings((), {}, sf.Objective(final="u"), trials, CONVERGED, (), 0).headline()
    assert re.search(words, headline) and ("marginal" in headline) == ("marginal" in words)
