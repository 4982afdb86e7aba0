"""A run that outlasts its records says so."""

import numpy as np
import pytest
from towns import START, write_records, write_town

import spimex_fem as sf


@pytest.mark.parametrize(
    ("every", "end", "until", "words"),
    [
        (2, 65, None, ""),
        (2, 100, None, "the last is of 2020-02-28, and the run goes on for 41 more days"),
        (2, 100, "2020-04-10", ""),
        (2, 59, "2020-02-28", "complete until 2020-02-28, and the run goes on for 1 more day,"),
        (0.1, 60, None, ""),
        (0.1, 62, None, "give until = 2020-03-03"),
    ],
)
def test_a_silence_too_long_for_chance_gets_a_warning(tmp_path, caplog, every, end, until, words):
    times = np.arange(0.01, 60, every)
    write_town(tmp_path, times, np.random.default_rng(0).uniform(-1, 1, (len(times), 2)))
    records = {"events": sf.Records(tmp_path / "events.csv", date="when", until=until)}
    space = sf.city(tmp_path / "town.gpkg", 1, records=records)
    simulation = sf.Simulation(sf.near_repeat(), space, step=1, start=START)
    sf.run(simulation, tmp_path / "out", end=end, every=end, quiet=True)
    assert words in caplog.text
    assert bool(words) == ("days without events" in caplog.text)


def test_a_plan_and_a_fit_to_other_records_get_the_warning_too(tmp_path, caplog):
    times, points = np.arange(0, 20, 0.1), np.random.default_rng(0).uniform(-1, 1, (200, 2))
    write_town(tmp_path, times, points)
    write_records(tmp_path / "calls.csv", times[:100], points[:100])
    records = {k: sf.Records(tmp_path / f"{k}.csv", date="when") for k in ("events", "calls")}
    space = sf.city(tmp_path / "town.gpkg", 1, records=records)
    model = sf.from_equations({"u": "calls - (0.1 + c)*u"}, {"c": 0, "floor": 1})
    given = {"options": {"start": START, "step": 1}, "quiet": True}
    words = "records.calls: the last is of 2020-01-10, and the run goes on for 10 more days"
    keys = sf.Fit([START, "2020-01-21"], free=["floor"], rate="floor + u", observed="events")
    sf.fit(model, space, {"u": 0}, tmp_path / "fit", to=keys, **given)
    assert caplog.text.count(words) == 1
    assert words in (tmp_path / "fit" / "report.html").read_text()
    given |= {"objective": sf.Objective(running="u + c**2"), "end": 20}
    controls = {"c": sf.ControlLimits(maximum=0.1)}
    sf.optimise(model, space, {"u": 0}, tmp_path / "plan", controls=controls, **given)
    assert caplog.text.count(words) == 2
