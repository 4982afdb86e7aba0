"""Records that would mislead a fit each get their message."""

from datetime import datetime

import numpy as np
import pytest
from geo_files import DRAWING, real
from scipy import sparse

import spimex_fem as sf
from spimex_fem.geo.building import build_domain
from spimex_fem.geo.input_keys import DomainFile, Records
from spimex_fem.geo.records import placed_events
from spimex_fem.inference.fitting.record_checks import check_points
from spimex_fem.space.events import Events

START, TRAIN, TEST = datetime(2020, 1, 1), (366, 731), (731, 1096)


def check(count=3000, days=lambda d: d, points=lambda p: p, horizon=1, until=None):
    random = np.random.default_rng(5)
    dates = np.sort(days(np.datetime64("2020-01-01") + random.integers(0, 1096, count)))
    xy = points(random.uniform(-5, 5, (len(dates), 2)))
    hats = sparse.csr_array((len(dates), 1))
    events = Events(dates.astype("M8[s]"), xy, np.ones(len(dates)), hats)
    return check_points(events, START, TRAIN, TEST, crs=DRAWING, horizon=horizon, until=until)


def week(days):
    return days.astype("M8[W]").astype("M8[D]")


def month(days):
    return days.astype("M8[M]").astype("M8[D]")


def every(step, values, others):
    values[::step] = others
    return values


def test_good_records_get_no_message():
    assert check() == check(1000) == check(days=week, horizon=7) == []


def test_a_silence_at_the_end_is_no_gap_if_the_records_are_said_to_be_complete():
    assert check(days=lambda d: d[d < np.datetime64("2022-07")], until="2023-01-01") == []


@pytest.mark.parametrize(
    "fault, message",
    [
        ({"count": 50}, r"too few events: train holds \d+, and a fit needs at least 30"),
        ({"days": lambda d: d[d < np.datetime64("2022")]}, "test holds no event.*to 2021-12-31"),
        ({"days": month}, "every date is the first of its month"),
        (
            {"days": lambda d: month(d) + np.timedelta64(14, "D")},
            "every date is day 15 of its month",
        ),
        ({"days": week}, "every date is a Thursday.*horizon = 7"),
        ({"points": lambda p: 0 * p}, r"\(100.0%\) lie on one point"),
    ],
)
def test_what_cannot_be_fitted_is_refused(fault, message):
    with pytest.raises(sf.InputError, match=message):
        check(**fault)


@pytest.mark.parametrize(
    "fault, message",
    [
        ({"count": 600}, "Expect wide intervals"),
        ({"days": lambda d: d[d >= np.datetime64("2021")]}, "warms the model up"),
        ({"days": lambda d: d[d >= np.datetime64("2020-07")]}, "from 2020-01-01 to 2020-0"),
        ({"days": lambda d: d[month(d) != np.datetime64("2021-05")]}, "the dates have 1 gap"),
        ({"days": lambda d: d[d < np.datetime64("2022-07")]}, "to 2022-12-31"),
        ({"days": lambda d: every(4, d, month(d[::4]))}, "dates are the first of a month"),
        ({"points": lambda p: every(20, p, 0)}, "one point, at longitude -87.7000, latitude 41.8"),
        ({"points": lambda p: (p * 1.5).round()}, "lie on only"),
    ],
)
def test_what_misleads_gets_one_warning(fault, message):
    (warning,) = check(**fault)
    assert message in warning


def test_san_franciscos_missing_weeks_are_found():
    domain = build_domain(DomainFile(real("san-francisco/boundary.json"), 2.0), {})
    keys = Records(real("san-francisco/burglaries_alternate_weeks.csv.gz"), date="Dates")
    events = placed_events(keys, domain, domain.mesh, [])
    warnings = check_points(events, datetime(2012, 1, 1), TRAIN, TEST, crs=domain.mesh.crs)
    assert any("gaps, with no record in 5" in warning for warning in warnings)
