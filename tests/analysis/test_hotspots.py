"""Hotspots of fields whose peaks are known."""

import csv
import json
import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import spimex_fem as sf
from spimex_fem.cli import main

find = sf.analysis.find_hotspots


def peak(space, centre, diameter, period=np.inf):
    """A Gaussian of height 1, with this diameter at half height."""
    distances = np.abs(space.points - centre[: space.dim])
    return 0.5 ** (4 * (np.minimum(distances, period - distances) ** 2).sum(axis=1) / diameter**2)


@pytest.mark.parametrize(("dim", "side", "cells"), [(1, 2, 200), (2, 1, 100), (3, 1, 40)])
def test_a_hotspot_on_a_periodic_corner_is_one_and_whole(dim, side, cells):
    space = sf.box([side] * dim, cells)
    centres = side * np.array([[0, 0, 0], [0.5, 0.4, 0.6]])
    values = 5 + 3 * peak(space, centres[0], 0.2, side) + 2 * peak(space, centres[1], 0.24, side)
    spots = find(space, values, contrast=0.001)
    assert spots.positions == pytest.approx(centres[:, :dim])
    assert spots.heights == pytest.approx([8, 7], rel=1e-3)
    assert spots.diameters == pytest.approx([0.2, 0.24], rel=0.01)


def test_a_closed_box_keeps_opposite_edges_apart():
    space = sf.box([1, 1], 50, periodic=[False, True])
    assert len(find(space, peak(space, [0, 0], 0.2, 1))) == 2


def test_a_pit_nearby_does_not_widen_a_faint_hotspot():
    space = sf.box([1, 1], 100)
    bumps = peak(space, [0.25, 0.25], 0.1, 1) + peak(space, [0.75, 0.75], 0.1, 1)
    spots = find(space, 10 + bumps - 2 * peak(space, [0.25, 0.5], 0.02, 1))
    assert spots.diameters == pytest.approx([0.1, 0.1], rel=0.02)


def test_on_an_unstructured_mesh():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 70, 70)
    mesh.geometry.x[:, :2] += np.random.default_rng(0).uniform(-0.003, 0.003, (71**2, 2))
    space = sf.from_mesh(mesh)
    spots = find(space, 2 * peak(space, [0.3, 0.3], 0.2) + peak(space, [0.7, 0.75], 0.15))
    assert spots.positions == pytest.approx(np.array([[0.3, 0.3], [0.7, 0.75]]), abs=0.012)
    assert spots.diameters == pytest.approx([0.2, 0.15], rel=0.015)


def test_flat_fields_have_none_and_ripples_or_plateaus_add_none():
    space = sf.box([1, 1], 60)
    ripples = np.random.default_rng(0).uniform(-1, 1, space.size)
    for flat in (0 * ripples, 3 + 0 * ripples, 3 + 1e-9 * ripples):
        assert len(find(space, flat)) == 0
    hill = peak(space, [0.5, 0], 0.4, 1)
    assert len(find(space, np.minimum(hill, 0.6))) == 1
    rough = find(space, hill + 0.02 * ripples + 0.02)
    assert rough.diameters == pytest.approx([0.4], rel=0.05)


def test_a_citys_hotspots_land_on_the_map(tmp_path, capsys):
    ring = [[9.95, 49.97], [10.05, 49.97], [10.05, 50.03], [9.95, 50.03], [9.95, 49.97]]
    (tmp_path / "town.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    space = sf.city(tmp_path / "town.geojson", size=0.15)
    simulation = sf.Simulation(sf.crime(), space, {"A": peak(space, [2, -1], 1)}, step=0.01)
    result = sf.run(simulation, tmp_path / "out", end=0.01, every=0.01, quiet=True)
    for name in ("spots.geojson", "spots.csv"):
        words = ["--field", "A", "--frame", "0", "-o", str(tmp_path / name)]
        assert main(["hotspots", str(result.folder), *words]) == 0
    assert "1 hotspot of A at t = 0" in capsys.readouterr().out
    (feature,) = json.loads((tmp_path / "spots.geojson").read_text())["features"]
    expected = [10 + 2 / 111.3 / math.cos(math.radians(50)), 50 - 1 / 111.3]
    assert feature["geometry"]["coordinates"] == pytest.approx(expected, abs=0.002)
    assert feature["properties"]["diameter_km"] == pytest.approx(1, rel=0.05)
    (row,) = csv.DictReader((tmp_path / "spots.csv").read_text().splitlines())
    assert [float(row["longitude"]), float(row["latitude"])] == feature["geometry"]["coordinates"]
    none = find(result, np.ones(space.size))
    none.save(tmp_path / "none.geojson")
    assert json.loads((tmp_path / "none.geojson").read_text())["features"] == []
    panel = sf.plotting.frame_figure(result).axes[0]
    assert [text.get_text() for text in panel.texts] == ["2 km"]


def test_a_box_has_no_geojson(tmp_path):
    with pytest.raises(sf.InputError, match="needs a run on a map"):
        find(sf.box([1], 4), np.ones(4)).save(tmp_path / "spots.geojson")
