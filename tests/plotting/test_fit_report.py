"""The report of a fit to points, made of forecasts whose figures are known."""

import csv
from datetime import datetime

import numpy as np
import pytest
import shapely
from browser import Reader, chromium
from geo_files import SQUARE, placed, write

import spimex_fem as sf
from spimex_fem.inference.fitting.estimate import Estimate, Fitted
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.runner.fitting.point_report import PointFindings
from spimex_fem.runner.fitting.study import Setting
from spimex_fem.space.space import discretisation_of

START, HOSTILE = datetime(2020, 1, 1), "<img src=x onerror=alert(1)>"


def write_findings(folder, *, is_tested):
    """All events lie in the east, where the model's rate is highest, and the baseline's lowest."""
    random = np.random.default_rng(0)
    xy = shapely.get_coordinates(placed(shapely.multipoints(random.uniform(1, 2, (600, 2)))))
    days = np.datetime64(START, "D") + (np.arange(600) // 5).astype("m8[D]")
    rows = "".join(f"{day},{x},{y}\n" for day, (x, y) in zip(days, xy, strict=True))
    (folder / "events.csv").write_text("date,lon,lat\n" + rows)
    halves = [shapely.box(-2, -2, 0, 2), shapely.box(0, -2, 2, 2)]
    wards = write(
        folder / "wards.gpkg", halves, name=["a", "b"], sign=["West", HOSTILE], pop=[300, 100]
    )
    records = sf.Records(folder / "events.csv", date="date")
    space = sf.city(
        write(folder / "town.gpkg", [SQUARE]),
        0.2,
        layers={"people": sf.Layer(wards, density="pop")},
        records={"events": records},
    )
    nodes, test = discretisation_of(space), (60, 120) if is_tested else None
    keys = sf.Fit(
        ["2020-01-31", "2020-03-01"], **{"districts": wards, "label": "sign"} if is_tested else {}
    )
    whole, weights = nodes.whole_mesh(), space.gather(space.weights)
    setting = Setting(space, "events", records, keys, START, (30, 60), test, whole, weights)
    x, events = space.gather(space.points[:, 0]), nodes.events["events"].between(START, 60, 120)
    maps = {"model": 3 + x, "fading_density": 3 - x, "frozen_density": 3 - x, "uniform": 3 + 0 * x}
    rates = {name: np.tile(values / 12, (60, 1)) for name, values in maps.items()}
    periods, edges = np.arange(300) // 5, np.arange(60.0, 121)
    forecasts = Forecasts(whole, weights, START, edges, events, periods, rates, {})
    estimate = Estimate({"fast_days": 12.34}, [Fitted("fast_days", 12.34, 10, 15)], 0.0, True)
    findings = PointFindings(setting, 1)
    return findings.write(folder, sf.near_repeat(), estimate, [], forecasts if is_tested else None)


def test_the_report_says_what_the_forecasts_hold(tmp_path):
    outcome = write_findings(tmp_path, is_tested=True)
    with (tmp_path / "scores.csv").open() as file:
        header, model, *others = csv.reader(file)
    assert (
        " ".join(header)
        == "method events log_gain hit_1 hit_5 hit_10 lead lead_low lead_high expected"
    )
    assert [row[0] for row in others] == ["fading_density", "frozen_density", "uniform"]
    assert float(model[2]) == pytest.approx(np.log(4.5 / 3), abs=0.01)
    assert float(model[-1]) == pytest.approx(16 * 60 * 3 / 12, rel=2e-3)
    with chromium() as browser:
        reader = Reader(browser.new_page(), tmp_path / "report.html")
        text = reader.page.inner_text("body")
        reader.choose("share of the time in the top 5%")
    for words in (
        "The model is better than the baseline",
        "Records reflect reporting and enforcement",
        "Acting on a forecast feeds back",
        "Warning: records.events: train holds only 150 events",
        "fast_days\t12.3\t10 to 15\tdays for which",
        "300 events, where the model expected 240",
        "Warning: the model expected 240 events in the test period, 20% fewer than the 300",
        "still flagged after 30 days\t",
        f"{HOSTILE}\t100.0%\t100.0%\t",
        "West\t0.0%\t0.0%\t",
    ):
        assert words in text
    people = text.partition("West\t")[2].split("%\t")[3]
    assert float(people) == pytest.approx(75, abs=0.1)
    assert any("better than the baseline" in line for line in outcome.lines)


def test_a_fit_without_a_test_claims_nothing(tmp_path):
    assert not write_findings(tmp_path, is_tested=False).scores
    assert "has not been tested" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "scores.csv").exists()
