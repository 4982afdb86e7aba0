"""A river or a road that is thinner than a city's cells is either a barrier, or named."""

import pytest
import shapely
from geo_files import SQUARE, mesh_of, said, write

import spimex_fem as sf

RIVER = shapely.box(0, -3, 0.1, 3)
THIN = "thinner than a cell"


@pytest.mark.parametrize(("half_width", "is_lost"), [(0, True), (0.05, True), (0.4, False)])
def test_a_strip_along_a_road_holds_or_is_named(tmp_path, caplog, half_width, is_lost):
    road = write(tmp_path / "road.gpkg", [shapely.LineString([(0.05, -3), (0.05, 3)])])
    layers = {"to_road": sf.Layer(road, distance=True)}
    space = sf.city(write(tmp_path / "city.gpkg", [SQUARE]), 0.4, layers=layers)
    model = sf.from_equations({"u": "div(D*grad(u))"}, {"D": f"to_road > {half_width}"})
    simulation = sf.Simulation(model, space, {"u": "x < -1"}, step=0.5, scheme="implicit")
    simulation.run(5)
    crossed = space.integrate(simulation.field("u") * (space.points[:, 0] > 0.5))
    assert (crossed > 0.1) if is_lost else (crossed < 1e-12)
    assert (f"model.D has a feature {THIN}" in caplog.text) == is_lost


def test_the_inside_of_a_lake_is_not_thin_but_a_spot_is(tmp_path, caplog):
    shapes = {"to_lake": shapely.Point(0, 0).buffer(1), "to_well": shapely.Point(1.3, 1.4)}
    layers = {
        name: sf.Layer(write(tmp_path / f"{name}.gpkg", [shape]), distance=True)
        for name, shape in shapes.items()
    }
    space = sf.city(write(tmp_path / "city.gpkg", [SQUARE]), 0.25, layers=layers)
    model = sf.from_equations({"u": "laplace(u)"})
    for seed in ("to_lake < 0.01", "to_lake == 0", "to_well < 0.5", "exp(-to_well)"):
        sf.Simulation(model, space, {"u": seed})
    assert not caplog.text
    sf.Simulation(model, space, {"u": "to_well < 0.03"})
    assert THIN in caplog.text


@pytest.mark.parametrize(
    ("cut", "size", "is_lost"),
    [
        (RIVER, 0.4, True),
        (shapely.box(0, -1, 0.1, 3), 0.4, True),
        (RIVER, 0.15, False),
        (shapely.Point(0, 0).buffer(1), 0.4, False),
        (shapely.Point(0, 0).buffer(0.05), 0.4, False),
    ],
)
def test_an_excluded_river_that_is_filled_is_named(tmp_path, cut, size, is_lost):
    domain = mesh_of(tmp_path, SQUARE, size=size, exclude=[write(tmp_path / "cut.gpkg", [cut])])
    assert ("warning: domain.exclude" in said(domain)) == is_lost
    assert not is_lost or "make the size there less than 0.1" in said(domain)


@pytest.mark.parametrize(("width", "is_named"), [(0.1, True), (0.001, False), (0.35, False)])
def test_a_strait_that_is_closed_is_named(tmp_path, width, is_named):
    islands = SQUARE.difference(shapely.box(0, -3, width, 3))
    assert ("joins separate parts" in said(mesh_of(tmp_path, islands, size=0.4))) == is_named


@pytest.mark.parametrize(
    ("shape", "is_named"),
    [
        (RIVER, True),
        (shapely.Point(0.3, 0.2).buffer(0.03), True),
        (shapely.box(-1, -1, 1, 1) | shapely.box(0, 0, 0.05, 3) | shapely.box(0, 0, 3, 0.05), True),
        (shapely.box(-1, -1, 0.3, 1), False),
        (shapely.box(1.999, -3, 5, 3), False),
    ],
)
def test_a_thin_polygon_of_a_layer_is_named(tmp_path, shape, is_named):
    file = write(tmp_path / "zones.gpkg", [shape], speed=[0.0])
    domain = mesh_of(tmp_path, SQUARE, layers={"speed": sf.Layer(file, value="speed", fill=1)})
    assert (THIN in said(domain)) == is_named
