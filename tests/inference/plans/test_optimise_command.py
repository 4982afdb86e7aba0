"""`spimex optimise` on a town of three strips, as a user runs it."""

import csv
import html
import json
import os
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import command, spimex

import spimex_fem as sf
from spimex_fem.cli import main
from spimex_fem.inference.plans import files as plan_files

NAMES = ["=West", "<b>Middle</b>", "East"]
HARM, PEOPLE = [1, 4, 16], [600, 300, 100]
CASE = """
[equations]
u = "harm*exp(-patrol)"
[domain]
file = "town.geojson"
size = 0.25
[layers.harm]
file = "strips.geojson"
value = "harm"
[layers.people]
file = "strips.geojson"
density = "people"
[initial]
u = 1
[time]
end = 1
step = 0.125
[objective]
final = "u"
tolerance = 1e-5
[control.patrol]
maximum = 3
budget = 0.5
districts = "strips.geojson"
"""


def write_polygons(path, spans, properties):
    def feature(span, values):
        west, east = span
        ring = [[west, 0], [east, 0], [east, 0.01], [west, 0.01], [west, 0]]
        shape = {"type": "Polygon", "coordinates": [[[10 + x, y] for x, y in ring]]}
        return {"type": "Feature", "properties": values, "geometry": shape}

    features = list(map(feature, spans, properties))
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    strips = [(0, 0.01), (0.01, 0.02), (0.02, 0.03)]
    columns = zip(NAMES, HARM, PEOPLE, strict=True)
    values = [{"name": name, "harm": harm, "people": people} for name, harm, people in columns]
    write_polygons(folder / "town.geojson", [(0, 0.03)], [{}])
    write_polygons(folder / "strips.geojson", strips, values)
    write_polygons(folder / "east.geojson", strips[2:], values[2:])
    write_polygons(folder / "twice.geojson", [(0, 0.02), (0.01, 0.03)], values)
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


@pytest.fixture(scope="module")
def space(case):
    return sf.read_case(case).space()


@pytest.fixture(scope="module")
def found(case, space):
    return sf.read_case(case).optimise(case.parent / "out", space=space, quiet=True)


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def table_of(folder, heading):
    """The first table after this heading of the report, by its first column."""
    page = (folder / "report.html").read_text().partition(html.escape(heading))[2]
    rows = re.findall(r"<tr.*?</tr>", page.partition("</table>")[0])[1:]
    cells = [list(map(html.unescape, re.findall("<td[^>]*>(.*?)</td>", row))) for row in rows]
    return {row[0]: row[1:] for row in cells}


def test_the_plan_levels_the_harm_of_the_districts_that_it_patrols(found):
    result, (patrol,) = found.result, found.plan["patrol"]
    x, weights = result.points[:, 0], result.weights
    strip = np.digitize(x, np.linspace(x.min(), x.max(), 4)[1:-1] + 1e-6)
    rows = rows_of(result.folder / "plan.csv")
    assert [row["district"] for row in rows] == ["'=West", "<b>Middle</b>", "East"]
    values = np.array([float(row["value"]) for row in rows])
    # A node on a border may go to either side.
    is_clear = np.abs(np.abs(x - (x.min() + x.max()) / 2) - np.ptp(x) / 6) > 1e-3
    np.testing.assert_array_equal(patrol[is_clear], values[strip[is_clear]])
    left = [
        np.average(result.field("u")[patrol == value] - 1, weights=weights[patrol == value])
        for value in values
    ]
    assert found.converged
    assert values[0] == 0 and left[0] < left[1]
    assert left[1] == pytest.approx(left[2], rel=1e-3)
    assert np.average(patrol, weights=weights) == pytest.approx(0.5, rel=1e-4)


def test_the_comparison_has_four_plans(found):
    rows = rows_of(found.result.folder / "comparison.csv")
    assert list(rows[0]) == ["plan", "objective", "spent"]
    assert [row["plan"] for row in rows] == ["none", "uniform", "greedy", "optimised"]
    area = found.result.weights.sum()
    means = [float(row["objective"]) / area - 1 for row in rows]
    assert means[:2] == pytest.approx([7, 7 * np.exp(-0.5)], rel=0.02)
    assert means[3] < min(means[:3])
    assert [float(row["spent"]) for row in rows] == pytest.approx([0, 0.5, 0.5, 0.5], rel=1e-4)


def test_the_report_has_the_shares_and_the_caveats(found):
    folder = found.result.folder
    page = (folder / "report.html").read_text()
    for words in ("Converged", "for the model only", "assumed and not measured", "may be local"):
        assert words in page
    assert "<b>Middle" not in page
    shares = table_of(folder, "Each district's share")
    effort, people = ([float(shares[name][k][:-1]) for name in NAMES] for k in (0, 1))
    assert effort[0] == 0 and effort[2] > 80 and sum(effort) == pytest.approx(100, abs=0.02)
    assert people == pytest.approx([60, 30, 10], abs=0.01)


def test_what_is_only_moved_is_not_counted_as_prevented(tmp_path):
    """The control removes 2c from the left half, and half of that turns up on the right."""
    model = sf.from_equations({"u": "where(x < 0.5, -2*mean(c), mean(c))"})
    arguments = {"objective": sf.Objective(final="u"), "options": {"step": 0.25}, "quiet": True}
    controls = {"c": sf.ControlLimits(maximum=1, budget=0.5)}
    space = sf.box([1], 9, periodic=False)
    sf.optimise(model, space, {"u": 2}, tmp_path, end=1, controls=controls, **arguments)
    amounts = [float(row[0]) for row in table_of(tmp_path, "Prevented, or only").values()]
    assert amounts == pytest.approx([0.5, 0.25, 0.25], rel=1e-4)


def test_a_stopped_search_resumes(case, space, found, tmp_path, monkeypatch, capsys):
    write = plan_files.write_search

    def write_then_stop(folder, state, problem):
        write(folder, state, problem)
        if len(state.history) == 2:
            os.kill(os.getpid(), signal.SIGTERM)

    def optimise(settings=None, **flags):
        return sf.read_case(case, settings).optimise(tmp_path, space=space, **flags)

    with monkeypatch.context() as patch, pytest.raises(sf.RunError, match=r"SIGTERM.*--resume"):
        patch.setattr(plan_files, "write_search", write_then_stop)
        optimise()
    with pytest.raises(sf.InputError, match="already holds a search"):
        optimise()
    with pytest.raises(sf.InputError, match=r"control\.patrol\.budget: 0\.5 there, 0\.4 here"):
        optimise({"control.patrol.budget": 0.4}, resume=True)
    assert not optimise({"objective.iterations": 3}, resume=True).converged
    said = capsys.readouterr().out
    assert "Resuming after iteration 2" in said and "NOT converged within 3 iterations" in said
    assert "NOT converged" in (tmp_path / "report.html").read_text()
    resumed = optimise(resume=True)
    assert resumed.converged
    np.testing.assert_allclose(resumed.plan["patrol"], found.plan["patrol"], atol=1e-3)


@pytest.mark.slow
def test_two_ranks_find_the_same_plan(case, found, tmp_path):
    done = spimex("optimize", case, "-o", tmp_path, ranks=2)
    assert done.stdout.count("Converged after") == 1 and "iteration 1:" in done.stdout
    for name, column in (("plan.csv", "value"), ("comparison.csv", "objective")):
        ours, theirs = (rows_of(folder / name) for folder in (tmp_path, found.result.folder))
        assert [float(row[column]) for row in ours] == pytest.approx(
            [float(row[column]) for row in theirs], rel=1e-6
        )
    ours, theirs = (table_of(f, "Each district's share") for f in (tmp_path, found.result.folder))
    assert ours == theirs


@pytest.mark.slow
def test_a_job_that_is_ended_resumes_on_other_ranks(tmp_path):
    demo = Path(__file__).parents[3] / "demos/patrol_plan.toml"
    words = ["optimise", demo, "-o", tmp_path, "--set", "time.end=0.4", "control.patrol.periods=2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(command(2, "-m", "spimex_fem", *words), text=True, **pipes) as job:
        next(line for line in job.stdout if "iteration" in line)
        job.terminate()
        assert job.communicate(timeout=120)[1].count("continue with --resume") == 1
    said = spimex(*words, "--resume").stdout
    assert "Resuming after iteration" in said and "Converged after" in said


def test_places_outside_the_districts_get_nothing(case, space, tmp_path):
    settings = {"control.patrol.districts": "east.geojson"}
    found = sf.read_case(case, settings).optimise(tmp_path, space=space, quiet=True)
    (patrol,), x = found.plan["patrol"], found.result.points[:, 0]
    assert not patrol[x < x.min() + 0.66 * np.ptp(x)].any()
    assert np.average(patrol, weights=found.result.weights) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"control.patrol.budget": 4}, "cannot meet a budget of 4"),
        ({"control.patrol.minimum": 1}, "cannot meet a budget of 0.5"),
        ({"control.patrol.budget": 2, "control.patrol.districts": "east.geojson"}, "cover 3"),
        ({"control.patrol.districts": "twice.geojson"}, "polygons overlap"),
        ({"control.patrol.districts": "absent.shp"}, "absent.shp"),
        ({"control.patrol.periods": 1.5}, "whole number"),
        ({"control.patrol.maximum": 0}, "nothing to choose"),
        ({"control.patrol.budgt": 1}, "Did you mean 'budget'"),
        ({"control.patrol.people": "folk"}, "unknown name 'folk'"),
        ({"control.patrol.label": "nme"}, "Did you mean 'name'"),
        ({"control.patrol.label": 1}, "must name a column"),
        ({"objective.name": 1}, "must be words"),
        ({"control.budget": 1}, "under a name"),
        ({"control.harm.budget": 1}, "layer or series has that name"),
        ({"control.u.budget": 1}, "name is taken"),
        ({"control.other.budget": 1}, "control.other: no equation uses it"),
        ({"model.patrol": 1}, "both give its value"),
        ({"initial.u": "1 + patrol"}, "initial.u reads it"),
        ({"objective.final": "harm"}, "does not depend on the control patrol"),
        ({"objective.final": "v"}, "unknown name 'v'"),
        ({"objective.iterations": 0}, "whole number"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(case, space, found, settings, words):
    folder = found.result.folder
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    with pytest.raises(sf.InputError, match=re.escape(words)):
        sf.read_case(case, settings).optimise(folder, space=space, overwrite=True, quiet=True)
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


@pytest.mark.slow
def test_a_conserved_total_is_no_objective(tmp_path):
    model = sf.from_equations({"u": "laplace(u) - c*u", "v": "c*u"})
    aim = {
        "objective": sf.Objective(running="u + v"),
        "controls": {"c": sf.ControlLimits(budget=1)},
    }
    with pytest.raises(sf.InputError, match="does not depend on the control c"):
        sf.optimise(model, sf.box([1], 8), {"u": "1 + x", "v": 0}, tmp_path, end=0.2, **aim)


@pytest.mark.slow
def test_a_bound_at_which_the_model_has_no_meaning_is_refused(tmp_path):
    aim = {"objective": sf.Objective(final="A"), "controls": {"c": sf.ControlLimits(maximum=2)}}
    with pytest.raises(sf.InputError, match=r"control\.c\.maximum = 2: model\.gamma: must not"):
        sf.optimise(sf.crime(gamma="1 - c"), sf.box([1], 8), {}, tmp_path, end=1, **aim)


def test_a_case_without_controls_is_refused(tmp_path, capfd):
    small = Path(__file__).parents[2] / "small.toml"
    assert main(["optimise", str(small), "-o", str(tmp_path / "out")]) == 2
    assert "nothing to choose" in capfd.readouterr().err and not (tmp_path / "out").exists()


def test_a_plain_run_says_that_it_applies_no_control(found, space, tmp_path, caplog):
    resolved = sf.read_case(found.result.folder / "resolved.toml")
    result = resolved.run(tmp_path, space=space, quiet=True)
    assert "applies no control" in caplog.text
    assert result.weights @ result.field("u") == pytest.approx(found.objectives["none"])
