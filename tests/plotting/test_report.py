"""The report's map, used in a browser and compared with what it was made from."""

import io
import json
import re
import shutil

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import shapely
from browser import Reader, chromium, numbers
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.tri import LinearTriInterpolator, Triangulation
from PIL import Image
from pyproj import CRS, Transformer
from scipy.spatial import Delaunay

import spimex_fem as sf
from spimex_fem.cli import main
from spimex_fem.plotting.charts import Chart
from spimex_fem.plotting.explorer.content import Map
from spimex_fem.plotting.explorer.geography import read_districts
from spimex_fem.plotting.explorer.map_page import MapPage
from spimex_fem.space.grid import Grid
from spimex_fem.space.mesh_data import MeshData

MARKUP = "</script><!--<img src=x onerror=\"document.title='run'\"> {data} & é"
FADING = sf.Model("fading", [sf.Signal("u", initial=1)], reactions=lambda u, p: {"u": -u.u})
AREAS = {
    "West": shapely.box(-87.70, 41.80, -87.65, 41.88),
    MARKUP: shapely.box(-87.65, 41.80, -87.60, 41.88),
}


def write_areas(path, areas):
    features = [
        {
            "type": "Feature",
            "properties": {"kind": "ward", "size": 0.5 + k, "community": name},
            "geometry": shapely.geometry.mapping(shape),
        }
        for k, (name, shape) in enumerate(areas.items())
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def read(browser):
    page = browser.new_page(viewport={"width": 1000, "height": 760})
    return lambda path: Reader(page, path)


@pytest.fixture
def show(read, tmp_path):
    def show(content):
        page = MapPage("A map")
        page.map(content)
        page.save(tmp_path / "map.html")
        return read(tmp_path / "map.html")

    return show


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """A run with a layer and a start date, and its report with districts."""
    folder = tmp_path_factory.mktemp("report")
    areas = write_areas(folder / "areas.geojson", AREAS)
    space = sf.city(areas, size=0.8)
    space.layers["east"] = 1000 * space.points[:, 0]
    simulation = sf.Simulation(FADING, space, {"u": "10 + x + sin(y)"}, step=0.25)
    run = sf.run(simulation, folder / "run", end=2, every=0.5, quiet=True).folder
    manifest = json.loads((run / "spimex.json").read_text())
    (run / "spimex.json").write_text(json.dumps({**manifest, "start_date": "2020-02-28"}))
    assert main(["report", str(run), "--districts", str(areas)]) == 0
    return sf.load(run)


@pytest.fixture
def reader(read, city):
    return read(city.folder / "report.html")


def degrees(readout):
    north, west = re.match(r"([\d.]+)°N, ([\d.]+)°W", readout["position"]).groups()
    return -float(west), float(north)


def test_the_pointer_gives_the_value_the_position_and_the_district(reader, city):
    mesh = city.mesh
    to_km = Transformer.from_crs("OGC:CRS84", mesh.crs, always_xy=True)
    triangles = Triangulation(*mesh.vertices.T, mesh.cells)
    places = []
    for frame, across, down in [(4, 0.35, 0.2), (1, 0.65, 0.8)]:
        reader.slide(frame)
        readout = reader.point(across, down)
        places.append(place := degrees(readout))
        x, y = to_km.transform(*place)
        assert numbers(readout["position"]) == pytest.approx([x, y], abs=0.012)
        expected = LinearTriInterpolator(triangles, city.field("u", frame)[mesh.unknowns])(x, y)
        assert numbers(readout["value"]) == pytest.approx([float(expected)], rel=2e-3)
        assert AREAS[readout["district"]].contains(shapely.Point(place))
    assert places[0][0] < -87.65 < places[1][0] and places[0][1] > places[1][1]
    assert readout["district"] == MARKUP and reader.page.title() == "fading: run"
    reader.choose("east")
    assert numbers(reader.point(across, down)["value"]) == pytest.approx([1000 * x], abs=6)
    assert reader.point(0.01, 0.5) is None


def test_districts_are_drawn_until_they_are_switched_off(reader):
    def picture():
        return np.array(Image.open(io.BytesIO(reader.part("stage canvas").screenshot())), int)

    drawn = picture()
    reader.part("outlines").uncheck()
    reader.wait()
    changed = (np.abs(drawn - picture()) > 60).any(axis=2)
    height, width = changed.shape
    # The two districts meet in the middle of the map, and the name stands in the middle of its own.
    (columns,) = changed[height // 4, width // 4 : -width // 4].nonzero()
    assert len(columns) and columns + width // 4 == pytest.approx(width / 2, abs=2)
    assert changed[height // 2 - 5 : height // 2 + 5, width // 4 : width // 2 - 20].sum() > 50


def test_the_slider_the_series_and_play_keep_one_time(reader, city):
    def cursor():
        plot = reader.part("plot").bounding_box()
        return (reader.part("cursor").bounding_box()["x"] - plot["x"]) / plot["width"]

    assert reader.text("when") == "2020-03-01 00:00" and cursor() == pytest.approx(1, abs=0.01)
    reader.slide(3)
    assert reader.text("when") == "2020-02-29 12:00" and cursor() == pytest.approx(0.75, abs=0.01)
    mean = np.average(city.field("u", 3), weights=city.weights)
    assert float(reader.text("reading")) == pytest.approx(mean, rel=1e-5)
    assert reader.text("time-tick").startswith("2020-02-28")
    reader.part("plot").click()
    reader.wait()
    assert reader.text("when") == "2020-02-29 00:00"
    before = reader.colour(0.4, 0.3)
    reader.part("play").click()
    reader.page.wait_for_function("document.querySelector('.slider').value == 4")
    reader.wait()
    assert reader.text("when") == "2020-03-01 00:00" and reader.text("play") == "Play"
    assert reader.colour(0.4, 0.3)[1] < before[1] - 20
    # From the end it starts again, and a second press holds it.
    reader.part("play").evaluate("button => { button.click(); button.click() }")
    reader.page.wait_for_timeout(300)
    assert reader.text("when") == "2020-02-28 00:00"


def test_zooming_keeps_the_point_under_the_pointer_and_dragging_carries_it(reader):
    def at(across, down):
        return np.array(numbers(reader.point(across, down)["position"]))

    other, fixed = at(0.6, 0.3), at(0.4, 0.3)
    colour, mouse = reader.colour(0.4, 0.3), reader.page.mouse
    mouse.wheel(0, -400 * np.log(4))
    reader.page.wait_for_selector(".zoomed")
    assert at(0.6, 0.3) - fixed == pytest.approx((other - fixed) / 4, abs=0.02)
    assert at(0.4, 0.3) == pytest.approx(fixed, abs=0.01)
    mouse.down()
    mouse.move(*reader.pixel(0.7, 0.8))
    mouse.up()
    assert at(0.7, 0.8) == pytest.approx(fixed, abs=0.01)
    assert reader.colour(0.7, 0.8) == pytest.approx(colour, abs=2)
    reader.part("zoom-all").click()
    assert at(0.6, 0.3) == pytest.approx(other)


def domain(name):
    """A domain of 2 by 1 by 1, and the positions of its nodes."""
    if name == "tetrahedra":
        solid = dolfinx.mesh.create_box(MPI.COMM_SELF, [[0, 0, 0], [2, 1, 1]], [3, 3, 3])
        points = solid.geometry.x.copy()
        return MeshData(points, solid.geometry.dofmaps[0], np.arange(len(points))), points
    dim = ["line", "plane", "solid"].index(name) + 1
    grid = Grid((2, 1, 1)[:dim], (16, 6, 4)[:dim], (True, False, True)[:dim])
    points = grid.unknown_points(np.arange(np.prod(grid.shape)))
    return grid, np.pad(points, ((0, 0), (0, 3 - dim)))


@pytest.mark.parametrize("name", ["line", "plane", "solid", "tetrahedra"])
def test_a_field_of_either_sign_in_any_dimension(show, name):
    where, points = domain(name)
    reader = show(Map(where, layers={"v": points @ (1, 2, 0.4) - 1.5}))
    data = json.loads(reader.page.locator(".explorer script").text_content())
    (z,) = numbers(data["plane"]) or [0]
    assert (0.4 < z < 0.6) == (name in ("solid", "tetrahedra"))
    found = []
    for across, down in [(0.2, 0.6), (0.75, 0.3)]:
        readout = reader.point(across, down)
        x, y = [*numbers(readout["position"]), 0][:2]
        found += numbers(readout["value"])
        assert found[-1] == pytest.approx(x + 2 * y + 0.4 * z - 1.5, abs=2e-3)
        if name != "line":
            share = 0.5 + found[-1] / (2 * float(reader.text("high")))
            expected = colormaps["RdBu_r"](share, bytes=True)[:3]
            assert reader.colour(across, down) == pytest.approx(list(map(int, expected)), abs=6)
    assert found[0] < 0 and found[1] > found[0] + 1


def test_each_frame_says_how_high_it_reaches_and_where(reader, city, show):
    for frame in (0, 3):
        reader.slide(frame)
        values = city.field("u", frame)
        value, name, north, west = re.fullmatch(
            r"Highest: (\S+) (?:in|beside) (.*) at (.*)°N, (.*)°W", reader.text("extremes")
        ).groups()
        to_degrees = Transformer.from_crs(city.mesh.crs, "OGC:CRS84", always_xy=True)
        place = to_degrees.transform(*city.points[values.argmax()])
        assert float(value) == pytest.approx(values.max(), rel=1e-4) and name == MARKUP
        assert (-float(west), float(north)) == pytest.approx(place, abs=1e-4)
    # The peak of a solid need not lie in the plane that is drawn.
    solid, points = domain("solid")
    peak = 7.0 * (points == (0.5, 1, 0.25)).all(axis=1)
    reader = show(Map(solid, [0, 1], {"v": [0 * peak, peak]}))
    assert reader.text("extremes") == "Highest: 7.0000 at x = 0.5, y = 1, z = 0.25"
    reader.slide(0)
    assert reader.text("extremes") == "The same everywhere: 0"


def test_a_field_that_changes_sign_keeps_one_palette(read, tmp_path):
    model = sf.from_equations({"v": "-2"}, fields={"v": sf.Field(minimum=-np.inf)})
    simulation = sf.Simulation(model, sf.box([1, 1], 4, periodic=False), {"v": "1 + x"}, step=0.5)
    result = sf.run(simulation, tmp_path, end=1.5, every=1.5, quiet=True)
    sf.plotting.result_report(result).save(tmp_path / "report.html")
    reader = read(tmp_path / "report.html")
    reader.part("own-scale").check()
    for frame in (0, 1):
        reader.slide(frame)
        (value,) = numbers(reader.point(0.5, 0.5)["value"])
        expected = colormaps["RdBu_r"](0.5 + value / 4)[:3]
        assert value == pytest.approx(1.5 - 3 * frame, abs=0.1)
        assert np.array(reader.colour(0.5, 0.5)) / 255 == pytest.approx(expected, abs=0.02)
        (picture,) = sf.plotting.frame_figure(result, frame).axes[0].images
        assert picture.to_rgba(value)[:3] == pytest.approx(expected, abs=0.02)
    assert "Lowest: −2.0000 at x = 0, y = 0 and 4 other nodes" in reader.text("extremes")


def test_a_wide_picture_scrolls_on_a_phone_and_stays_legible(browser, tmp_path):
    page, figure = sf.plotting.Page("Wide"), Figure(figsize=(10, 2))
    figure.savefig(tmp_path / "wide.png")
    page.figure(figure, "A figure.")
    page.figure(tmp_path / "wide.png", "A file.")
    page.save(tmp_path / "wide.html")
    phone = browser.new_page(viewport={"width": 360, "height": 700})
    Reader(phone, tmp_path / "wide.html")
    assert phone.evaluate("[...document.images].map(image => image.width)") == [600, 600]
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    phone.close()


def test_a_periodic_box_is_closed_by_its_first_nodes(show):
    reader = show(Map(Grid((2,), (2,), (True,)), layers={"v": np.array([5.0, 1.0])}))
    readout = reader.point(0.85, 0.5)
    (x,) = numbers(readout["position"])
    assert x > 1.5 and numbers(readout["value"]) == pytest.approx([1 + 4 * (x - 1)], abs=3e-3)


def test_no_more_digits_are_shown_than_were_kept(show):
    # The middle of the line is flat, and its first node sets the range.
    cases = {
        "plain": (0, 1.23456789, "1.2346"),
        "large": (0, -123456789, "−1.2346e+8"),
        "tiny": (0, 1.23456789e-200, "1.2346e-200"),
        "nearly even": (1000, 1000.00123456, "1000.001235"),
        "drowned": (2, 1e-9, "0.0000"),
        "constant": (0.1, 0.1, "0.100000"),
        "lost": (1, np.nan, "no value"),
    }
    layers = {name: np.array([first, *[rest] * 4]) for name, (first, rest, _) in cases.items()}
    reader = show(Map(Grid((1,), (4,), (False,)), layers=layers))
    reader.point(0.6, 0.5)
    for name, (_, _, text) in cases.items():
        reader.choose(name)
        assert reader.text("value") == f"{name} = {text}"


def test_several_maps_share_a_page_and_text_stays_text(read, tmp_path):
    grid, times = Grid((1, 1), (1, 1), (False, False)), np.arange(3.0)
    page = MapPage(MARKUP)
    chart = Chart(MARKUP, times, {MARKUP: times, "other": -times})
    page.map(Map(grid, times, {MARKUP: np.outer(times, np.ones(4))}, charts=[chart]))
    page.text(MARKUP)
    page.map(Map(grid, [0, 7], {"second": lambda frame: np.full(4, frame)}))
    page.save(tmp_path / "two.html")
    reader = read(tmp_path / "two.html")
    reader.slide(1)
    assert reader.page.locator(".when").all_text_contents() == ["t = 1", "t = 7"]
    assert reader.point(0.5, 0.5)["value"] == f"{MARKUP} = 1.00000"
    assert reader.text("chart header") == f"{MARKUP}{MARKUP} 1other -1"
    assert reader.page.title() == MARKUP and not reader.page.locator("img").count()


def test_a_narrow_window_needs_no_sideways_scrolling(browser, city):
    page = browser.new_page(viewport={"width": 360, "height": 700})
    reader = Reader(page, city.folder / "report.html")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for name in ("when", "high", "zoom-all", "reading"):
        box = reader.part(name).bounding_box()
        assert 0 < box["x"] < box["x"] + box["width"] < 360, name
    assert reader.point(0.4, 0.5)["district"] == "West"
    page.close()


def test_districts_that_cannot_be_used_are_refused(city, tmp_path, capsys):
    files = {
        "miss the domain": {"Paris": shapely.box(2.3, 48.8, 2.4, 48.9)},
        "polygons": {"Loop": shapely.Point(-87.63, 41.88)},
    }
    target = tmp_path / "report.html"
    for complaint, areas in files.items():
        file = write_areas(tmp_path / "bad.geojson", areas)
        assert main(["report", str(city.folder), "--districts", str(file), "-o", str(target)]) == 2
        assert complaint in capsys.readouterr().err and not target.exists()
    words = ["report", str(city.folder), "-o", str(target), "--label", "size"]
    assert main(words) == 2 and "give districts too" in capsys.readouterr().err
    assert main([*words, "--districts", str(write_areas(file, AREAS))]) == 0
    assert '"names":["0.5","1.5"]' in target.read_text()
    with pytest.raises(sf.InputError, match="only a run on a city"):
        read_districts(file, Grid((1, 1), (1, 1), (False, False)).mesh_data())


def test_a_chromium_that_is_missing_fails_only_in_ci(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    for value, outcome in [("true", pytest.fail.Exception), ("", pytest.skip.Exception)]:
        monkeypatch.setenv("CI", value)
        with pytest.raises(BaseException, match="apt install chromium") as caught, chromium():
            pass
        assert caught.type is outcome


@pytest.mark.parametrize(
    ("fields", "frames"), [(9, 500), pytest.param(150, 2, marks=pytest.mark.slow)]
)
def test_100_000_nodes_of_noise_fit_in_15_mb(read, tmp_path, fields, frames):
    """Noise on a mesh in no order is what compresses worst."""
    random = np.random.default_rng(1)
    points = random.uniform(-20, 20, (100_000, 2))
    crs = CRS("+proj=laea +lat_0=-17 +lon_0=180 +datum=WGS84 +units=km").to_wkt()
    mesh = MeshData(points, Delaunay(points).simplices, np.arange(len(points)), crs)
    is_flat = np.hypot(*points.T) < 3
    noise = np.where(is_flat, 0.123456, random.uniform(-0.49, 0.49, len(points)))
    times = np.linspace(0, frames - 1, 200_000)
    spike = Chart("spike", times, {"": np.arange(len(times)) == 77_777})
    named = {f"f{k}": lambda frame: frame + noise for k in range(fields)}
    figure, page = Figure(figsize=(8, 8)), MapPage("Noise")
    figure.figimage(random.random((800, 800, 3)))
    page.map(Map(mesh, np.arange(frames), named, charts=[spike]))
    page.figure(figure, "Noise.")
    page.save(path := tmp_path / "large.html")
    assert 12e6 < path.stat().st_size < 15e6
    reader = read(path)
    kept, notes = int(reader.part("slider").get_attribute("max")) + 1, reader.text("notes")
    assert f"holds {kept} of {frames} frames" in notes and "rounded to 3 digits" in notes
    assert ("no room on the map for" in notes and "f149" in notes) == (fields == 150) == (kept == 1)
    west, east = reader.point(0.48, 0.5), reader.point(0.52, 0.5)
    assert west["value"] == f"f0 = {frames - 1}.123"
    for readout, side in [(west, "E"), (east, "W")]:
        south, longitude = re.match(rf"(.*)°S, (.*)°{side}", readout["position"]).groups()
        x, y = numbers(readout["position"])
        expected = [17 - y / 110.7, 180 - abs(x) / 106.5]  # By the km in a degree there.
        assert [float(south), float(longitude)] == pytest.approx(expected, abs=2e-4)
    assert "L388.9,0L" in reader.part("line").get_attribute("d")
