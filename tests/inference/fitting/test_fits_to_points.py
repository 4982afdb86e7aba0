"""`spimex fit` on a town whose events come from a branching process."""

import csv
import json
import signal
import subprocess
import time

import numpy as np
import pytest
from helpers import command, spimex
from towns import START, branching, write_records, write_town

import spimex_fem as sf
from spimex_fem.runner.fitting.point_report import PointFindings
from spimex_fem.runner.fitting.study import Outcome

TRUTH = {"floor": 0.6, "share": 0.6, "days": 12.0, "spread": 0.004}
CASE = f"""
[equations]
u = "div(spread*grad(u)) + (events - u)/days"
[model]
floor = 0.05
share = 0.3
days = 30
spread = 0.001
[domain]
file = "town.gpkg"
size = 0.25
[records.events]
file = "events.csv"
date = "when"
[time]
start = {START}
[fit]
train = [2020-01-15, 2020-03-15]
test = [2020-03-15, 2020-04-15]
rate = "floor + share*u"
free = ["floor", "share", "days", "spread"]
"""
TEST_START = 74


def simulated(seed=0, days=105):
    return branching(seed, days, TRUTH["floor"], [(TRUTH["share"], TRUTH["days"], TRUTH["spread"])])


def table(path):
    with path.open() as file:
        return {row.pop(next(iter(row))): row for row in csv.DictReader(file)}


def numbers(path):
    return np.array([[float(cell) for cell in row.values()] for row in table(path).values()])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    write_town(folder, *simulated())
    (folder / "case.toml").write_text(CASE)
    return folder


@pytest.fixture(scope="module")
def found(folder):
    return sf.read_case(folder / "case.toml").fit(folder / "out", quiet=True)


@pytest.fixture
def forecasts_of(folder, found, monkeypatch, tmp_path):
    """Those that are handed to the scores. The same fit is resumed, if it is the same."""
    kept = []
    monkeypatch.setattr(
        PointFindings, "write", lambda *given: kept.append(given[-1]) or Outcome({}, [])
    )
    (tmp_path / "fit.json").write_bytes((folder / "out" / "fit.json").read_bytes())

    def forecasts(settings):
        case, is_same = sf.read_case(folder / "case.toml", settings), "fit.horizon" not in settings
        case.fit(tmp_path, resume=is_same, overwrite=not is_same, quiet=True)
        return kept[-1]

    return forecasts


def test_a_fit_finds_the_truth_and_writes_it(folder, found):
    rows = table(folder / "out" / "parameters.csv")
    assert found.converged
    assert not found.verdicts
    for name, truth in TRUTH.items():
        value, low, high = (float(rows[name][key]) for key in ("value", "low", "high"))
        assert low < truth < high < 4 * low
        assert (value, (low, high)) == (found.values[name], found.intervals[name])
    gains = {name: row["log_gain"] for name, row in found.scores.items()}
    assert gains["model"] > gains["frozen_density"]
    assert gains["fading_density"] > gains["frozen_density"]
    assert table(folder / "out" / "scores.csv").keys() == gains.keys()


def test_the_fitted_case_runs_as_the_fit_did(folder, found, forecasts_of, caplog):
    simulation = sf.read_case(folder / "out" / "fitted.toml").simulation()
    simulation.run(TEST_START + 10)
    assert not caplog.text
    rate = found.values["floor"] + found.values["share"] * simulation.field("u")
    assert forecasts_of({}).rates["model"][10] == pytest.approx(rate, rel=1e-8)


@pytest.mark.parametrize("horizon", [1, pytest.param(7, marks=pytest.mark.slow)])
def test_a_forecast_knows_nothing_of_its_own_period_or_later(forecasts_of, tmp_path, horizon):
    times, points = simulated()
    cut = TEST_START + 14
    times[np.argmin(np.where(times >= cut, times, np.inf))] = cut  # At the very midnight.
    settings = {"fit.horizon": horizon} if horizon > 1 else {}
    before, after = (
        forecasts_of({**settings, "records.events.file": str(write_records(path, times, places))})
        for path, places in (
            (tmp_path / "a.csv", points),
            (tmp_path / "b.csv", np.where(times[:, None] >= cut, -points, points)),
        )
    )
    known = 14 // horizon + 1
    for name, rates in before.rates.items():
        assert np.array_equal(rates[:known], after.rates[name][:known]), name
        learns = not np.allclose(rates[known], after.rates[name][known])
        assert learns == (name in ("model", "fading_density"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fit.test": ["2020-03-01", "2020-04-01"]}, "test overlaps train"),
        ({"fit.test": ["2020-01-01", "2020-01-15"]}, "test lies before train"),
        ({"fit.train": [2020, 2021]}, "train must be two dates"),
        ({"time.start": "2020-02-01"}, "no later than train"),
        ({"records.events.until": "2020-04-14"}, "only until 2020-04-14, and test ends later"),
        ({"fit.label": "ZIP"}, "fit.label names a column of fit.districts"),
        ({"time.step": 0.3}, "do not land on"),
        ({"fit.free": ["shore"]}, "share"),
        ({"fit.free": ["days"], "fit.bounds": {"share": [0, 1]}}, "share, which is not fitted"),
        ({"model.share": "0.1*days"}, "model.share must be a number"),
        ({"fit.rate": "floor + u"}, "nothing reads share"),
        ({"fit.rate": "floor + share*u + events"}, "can only be a source"),
        ({"records.events.smooth": 0.1}, "Remove smooth"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(folder, tmp_path, settings, message):
    with pytest.raises(sf.InputError, match=message):
        sf.read_case(folder / "case.toml", settings).fit(tmp_path / "out", quiet=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("floor*u + share*u", "is zero where something was recorded"),
        ("share*u - floor", "negative"),
    ],
)
def test_a_rate_that_cannot_be_is_named(folder, tmp_path, rate, message):
    case = sf.read_case(folder / "case.toml", {"fit.rate": rate, "time.start": "2020-01-15"})
    with pytest.raises(sf.RunError, match=f"cannot start from the given values.*{message}"):
        case.fit(tmp_path, quiet=True)
    assert not (tmp_path / "fit.json").exists()


def test_a_fit_is_only_resumed_as_it_was(folder, found, tmp_path):
    def fit(settings, **keys):
        sf.read_case(folder / "case.toml", settings).fit(folder / "out", quiet=True, **keys)

    times, points = simulated()
    other = write_records(tmp_path / "other.csv", times[1:], points[1:])
    with pytest.raises(sf.InputError, match="already holds a fit"):
        fit({})
    for key, value in {
        "fit.horizon": 2,
        "model.days": 3,
        "records.events.file": str(other),
    }.items():
        with pytest.raises(sf.InputError, match=f"differs in {key.removesuffix('.file')}"):
            fit({key: value}, resume=True)


@pytest.mark.slow
def test_a_fit_that_is_stopped_and_resumed_on_other_ranks_ends_alike(folder, found):
    out = folder / "stopped"
    words = ["fit", folder / "case.toml", "-o", out]
    with subprocess.Popen(command(1, "-m", "spimex_fem", *words), stderr=subprocess.PIPE) as job:
        deadline = time.monotonic() + 120
        while not (out / "fit.json").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        job.send_signal(signal.SIGTERM)
        assert b"continue with --resume" in job.communicate(timeout=120)[1]
    answers = json.loads((out / "fit.json").read_text())["answers"]
    assert f"Resuming after {len(answers)} run" in spimex(*words, "--resume", ranks=2).stdout
    for name in ("parameters.csv", "scores.csv"):
        assert numbers(out / name) == pytest.approx(numbers(folder / "out" / name), rel=1e-4)


@pytest.mark.slow
def test_a_parameter_may_vary_by_period_and_the_fitted_case_keeps_that(tmp_path):
    random = np.random.default_rng(2)
    times = np.append(random.uniform(0, 20, 300), random.uniform(20, 40, 900))
    write_town(tmp_path, times, random.uniform(-2, 2, (len(times), 2)))
    (tmp_path / "case.toml").write_text(CASE.replace("test = [2020-03-15, 2020-04-15]", ""))
    settings = {"fit.train": [START, "2020-02-10"], "fit.rate": "floor + 0*share"}
    settings |= {"fit.free": ["floor"], "fit.periods": {"floor": 2}}
    found = sf.read_case(tmp_path / "case.toml", settings).fit(tmp_path / "out", quiet=True)
    for name, count in (("floor_1", 300), ("floor_2", 900)):
        poisson = count / 16 / 20 * np.exp(np.array([0, -1.96, 1.96]) / np.sqrt(count))
        assert (found.values[name], *found.intervals[name]) == pytest.approx(poisson, rel=1e-3)
    again = sf.read_case(tmp_path / "out" / "fitted.toml").fit(tmp_path / "again", quiet=True)
    assert again.values == pytest.approx(found.values, rel=1e-4)
