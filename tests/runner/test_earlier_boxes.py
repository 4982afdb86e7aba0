"""Closed boxes that were stored with the masses of one triangulation."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, spimex

import spimex_fem as sf

CASE = ROOT / "tests/format1/closed.toml"
# From both releases, run to t = 2 without a break.
UNBROKEN = {"rho.min": 0.0611784166787, "A.max": 0.529844282469, "A.mass": 0.508877735113}


def copy_of(version, tmp_path):
    return shutil.copytree(ROOT / f"tests/format{version}/closed", tmp_path / "old")


def assert_continued(result):
    assert result.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert {name: result.series[name][-1] for name in UNBROKEN} == pytest.approx(UNBROKEN, rel=1e-9)
    masses = [result.weights @ result.field("A", frame) for frame in range(5)]
    in_series = np.interp(result.times, result.series["time"], result.series["A.mass"])
    np.testing.assert_allclose(masses, in_series, rtol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_a_closed_box_resumes_twice_on_its_own_masses(tmp_path, version, caplog):
    folder = copy_of(version, tmp_path)
    for end in (1.5, 2):
        result = sf.read_case(CASE, {"time.end": end}).run(folder, resume=True, quiet=True)
    assert_continued(result)
    assert caplog.text.count("without mirror symmetry") == 2


def test_it_resumes_under_mpirun(tmp_path):
    folder = copy_of(2, tmp_path)
    spimex("run", CASE, "--set", "time.end=2", "-o", folder, "--resume", ranks=2)
    assert_continued(sf.load(folder))


def test_what_a_script_has_set_is_kept(tmp_path):
    simulation = sf.read_case(CASE).simulation()
    simulation.set_parameters({"eta": 0.5})
    with pytest.raises(sf.InputError, match=r"differs in model\.eta"):
        sf.run(simulation, copy_of(2, tmp_path), end=2, resume=True, quiet=True)


def test_a_new_result_resumes_on_the_symmetric_box(tmp_path, caplog):
    for end in (0.1, 0.2):
        result = sf.read_case(CASE, {"time.end": end}).run(tmp_path, resume=True, quiet=True)
    assert result.weights[[0, 4, -5, -1]] == pytest.approx(0.1 / 4)
    assert not caplog.text
