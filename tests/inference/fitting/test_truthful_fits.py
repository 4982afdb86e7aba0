"""The step, the baselines and the totals of a fit to points, where each could mislead."""

import shutil

import numpy as np
import pytest
from helpers import spimex
from scipy import optimize
from towns import START, branching, town, write_town

import spimex_fem as sf
from spimex_fem.space.space import discretisation_of

CASE = f"""
[model]
name = "model.py:build"
[domain]
file = "town.gpkg"
size = 0.5
[records.events]
file = "events.csv"
date = "when"
[time]
start = {START}
[fit]
train = [2020-01-05, 2020-01-25]
test = [2020-01-25, 2020-02-15]
"""
MODEL = """
import spimex_fem as sf

def build():
    values = {"floor": 0.5, "share": 0.3, "days": 3}
    equations = {"u": "(events - u)/days"}
    return sf.from_equations(equations, values, rate="floor + share*u", free=list(values))
"""


def bursts(folder, seed=0, floor=1.0):
    """A floor and one fading kernel, which is the form of the model and of the baseline."""
    folder.mkdir(exist_ok=True)
    write_town(folder, *branching(seed, 45, floor, [(0.4, 0.6, 0)]))
    (folder / "model.py").write_text(MODEL)
    (folder / "case.toml").write_text(CASE)
    return folder / "case.toml"


def exact_days(space):
    """At the top of the likelihood, with sums over the events in place of steps."""
    events = discretisation_of(space).events["events"]
    times = (events.dates - np.datetime64(START)) / np.timedelta64(1, "D")
    hats, starts = events.hats.toarray(), np.arange(4, 24)
    seen = (times >= 4) & (times < 24)
    near, ages = hats[seen] / space.weights @ hats.T, starts[:, None] - times

    def loss(logarithms):
        floor, share, days = np.exp(logarithms)
        faded = share * np.where(ages > 0, np.exp(-abs(ages) / days) / days, 0)
        rates = floor + (near * faded[times[seen].astype(int) - 4]).sum(axis=1)
        return floor * space.weights.sum() * len(starts) + faded.sum() - np.log(rates).sum()

    return np.exp(optimize.minimize(loss, [0, -1, 0]).x[2])


@pytest.fixture(scope="module")
def chosen(tmp_path_factory):
    path = bursts(tmp_path_factory.mktemp("bursts"))
    case = sf.read_case(path, {"time.step": "auto"})
    return path, case.fit(path.parent / "out", quiet=True)


def test_the_step_is_chosen_to_suit_a_short_memory(chosen):
    path, found = chosen
    low, high = found.intervals["days"]
    error = np.log(found.values["days"] / exact_days(town(path.parent)))
    assert found.converged
    assert abs(error) < 0.5 * np.log(high / low) / 3.92
    assert f"step = {found.step}\n" in (path.parent / "out" / "fitted.toml").read_text()


def test_the_fitted_case_moves_with_its_project(chosen, tmp_path):
    path, found = chosen
    fitted = shutil.copytree(path.parent, tmp_path / "moved") / "out" / "fitted.toml"
    assert str(path.parent) not in fitted.read_text()
    assert sf.read_case(fitted).simulation().model.values == found.values


def test_a_given_step_that_is_too_long_is_kept_and_named(tmp_path, caplog):
    found = sf.read_case(bursts(tmp_path), {"time.step": 1}).fit(tmp_path / "out", quiet=True)
    assert found.step == 1
    assert found.scores
    for text in (caplog.text, (tmp_path / "out" / "report.html").read_text()):
        assert "a step of 1 is too long for the model" in text


@pytest.mark.slow
def test_two_ranks_choose_a_step_from_a_start_that_is_unstable(chosen, tmp_path):
    path, found = chosen
    said = spimex("fit", path, "-o", tmp_path, "--set", "model.days=0.3", ranks=2).stdout
    assert "A step of 1 is too long: the fit cannot start" in said
    days = sf.read_case(tmp_path / "fitted.toml").model.values["days"]
    assert days == pytest.approx(found.values["days"], rel=0.05)


@pytest.mark.slow
def test_a_forecast_that_fails_does_not_lose_the_search(tmp_path, caplog):
    """In the test period, the memory is too short for the step, and later the rate is negative."""
    path = bursts(tmp_path)
    (tmp_path / "model.py").write_text(MODEL.replace("/days", "/where(t < 25, days, 0.15)"))
    settings = {"time.step": 0.25, "fit.rate": "where(t < 45, floor + share*u, -1)"}
    with pytest.raises(sf.RunError, match=r"values are saved in .* negative.* use --resume"):
        longer = {**settings, "fit.test": ["2020-01-25", "2020-02-20"]}
        sf.read_case(path, longer).fit(tmp_path / "out", quiet=True)
    assert (tmp_path / "out" / "fitted.toml").exists()
    assert sf.read_case(path, settings).fit(tmp_path / "out", resume=True, quiet=True).scores
    assert "the forecasts fail with a step of 0.25, and take a shorter one" in caplog.text


@pytest.mark.slow
def test_a_model_beats_the_baseline_on_the_baselines_own_records_only_by_chance(tmp_path):
    rows = []
    for seed in range(12):
        settings = {"time.step": 0.25, "model.days": 1, "domain.size": 0.3}
        case = sf.read_case(bursts(tmp_path, seed, floor=0.3), settings)
        rows.append(case.fit(tmp_path / "out", overwrite=True, quiet=True).scores["model"])
    # At 2.5% each, three wins or more come once in 350 times.
    assert sum(row["lead_low"] > 0 for row in rows) <= 2
    assert np.mean([row["lead"] for row in rows]) < 0.01


@pytest.mark.slow
def test_near_repeat_does_not_pass_a_brief_memory_by(tmp_path):
    """Events shun the west half, so from a lasting memory the likelihood rises to a lower peak."""
    times, points = branching(2, 140, 0.12, [(0.3, 0.7, 0)])
    write_town(tmp_path, times[points[:, 0] > 0], points[points[:, 0] > 0])
    found = sf.fit(
        sf.near_repeat(slow_share=0, slow_spread=0, fast_spread=0, fast_days=100),
        town(tmp_path, 0.4),
        {},
        tmp_path / "out",
        to=sf.Fit(["2020-01-15", "2020-05-20"], free=["floor", "fast_share", "fast_days"]),
        options={"start": START, "step": 0.25},
        quiet=True,
    )
    assert found.intervals["fast_days"][0] < 0.7 < found.intervals["fast_days"][1] < 5


@pytest.mark.parametrize("initial", [{}, {"slow": "where(x > 0, 0.5, 0)"}])
def test_near_repeat_expects_the_right_total_of_steady_records(tmp_path, caplog, initial):
    """Four events a day in the east, under a memory that is far longer than the records."""
    points = np.random.default_rng(0).uniform([0, -2], [2, 2], (4 * 420, 2))
    write_town(tmp_path, np.arange(len(points)) / 4, points)
    found = sf.fit(
        sf.near_repeat(slow_days=2000, fast_share=0),
        town(tmp_path),
        initial,
        tmp_path / "out",
        to=sf.Fit(
            ["2020-05-20", "2020-10-07"],
            ["2020-10-07", "2021-02-24"],
            free=["floor", "slow_share"],
            horizon=7,
        ),
        options={"start": START, "step": 7},
        quiet=True,
    )
    for row in found.scores.values():
        assert row["expected"] == pytest.approx(4 * 140, rel=0.02)
    assert found.values["slow_share"] == pytest.approx(1, abs=0.1)
    assert "events in the test period" not in caplog.text
