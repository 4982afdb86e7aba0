"""Scores of points, against closed forms and against plain loops."""

import math
import re
from datetime import datetime

import numpy as np
import pytest
from scipy import sparse

from spimex_fem.base.dates import dates_at
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.inference.scoring.lead import Lead, resampled_lead
from spimex_fem.inference.scoring.points import AREAS, score_points
from spimex_fem.plotting.fit_report.points import verdict_of
from spimex_fem.space.events import Events

START = datetime(2020, 1, 1)


def forecasts_on(nodes, x, days, model, baseline=None, numbers=None):
    """On an interval with these nodes. Scores need no more of a mesh than its weights and hats."""
    weights = np.convolve(np.diff(nodes), [0.5, 0.5])
    hats = sparse.csr_array(np.transpose([np.interp(x, nodes, e) for e in np.eye(len(nodes))]))
    numbers = np.ones(len(x)) if numbers is None else numbers
    events = Events(dates_at(days, START), x[:, None], numbers, hats)
    flat = np.ones_like(model)
    rates = {"model": model, "fading_density": flat if baseline is None else baseline}
    edges = np.arange(len(model) + 1.0)
    return Forecasts(None, weights, START, edges, events, days, {**rates, "uniform": flat}, {})


def test_a_linear_density_has_its_known_scores():
    """For the density 2x, the log gain is ln 2 − ½, and the top share a holds 1 − (1 − a)²."""
    nodes, x = np.linspace(0, 1, 201), np.sqrt((np.arange(14_000) + 0.5) / 14_000)
    model = np.arange(1, 29)[:, None] * nodes
    scores = score_points(forecasts_on(nodes, x, np.arange(len(x)) % 28, model))
    assert scores.rows["model"]["log_gain"] == pytest.approx(math.log(2) - 0.5, abs=1e-4)
    assert scores.rows["model"]["hit_10"] == pytest.approx(0.19, abs=1e-4)
    assert scores.curves["model"] == pytest.approx(1 - (1 - AREAS) ** 2, abs=1e-4)
    assert scores.lead.verdict("that", "").startswith("The model is better than that")


def test_scores_equal_those_of_plain_loops():
    random = np.random.default_rng(1)
    # Each place is a whole number of tiles, so flagging can be done tile by tile.
    nodes = np.append(0, np.cumsum(random.permutation([2] * 10 + [4] * 5 + [6] * 10)))
    tiles = np.abs(np.arange(100)[:, None] + 0.5 - nodes).argmin(axis=1)
    model, baseline = random.lognormal(size=(2, 21, len(nodes)))
    x, days = random.uniform(0, 100, 300), np.sort(random.integers(0, 21, 300))
    numbers = random.integers(1, 4, 300)
    rows = score_points(forecasts_on(nodes, x, days, model, baseline, numbers * 1.0)).rows
    x, days = np.repeat(x, numbers), np.repeat(days, numbers)

    def gain(maps):
        means = np.trapezoid(maps, nodes) / 100
        at_events = [np.interp(a, nodes, maps[day]) for a, day in zip(x, days, strict=True)]
        return np.log(at_events / means[days]).mean()

    def hit(place, day, percent):
        top = tiles[np.argsort(-model[day][tiles])[:percent]]
        return (top == tiles[int(place)]).sum() / (tiles == tiles[int(place)]).sum()

    assert rows["model"]["events"] == len(x)
    assert rows["model"]["log_gain"] == pytest.approx(gain(model))
    assert rows["model"]["lead"] == pytest.approx(gain(model) - gain(baseline))
    for percent in (1, 5, 10):
        hits = [hit(place, day, percent) for place, day in zip(x, days, strict=True)]
        assert rows["model"][f"hit_{percent}"] == pytest.approx(np.mean(hits))


def test_ties_do_not_flatter_a_flat_map_even_with_round_off():
    nodes, model = np.linspace(0, 1, 101), np.ones((7, 101))
    model[:, 0] += 1e-13
    rows = score_points(forecasts_on(nodes, np.zeros(7), np.arange(7), model)).rows
    for name in ("model", "uniform"):
        assert [rows[name][f"hit_{p}"] for p in (1, 5, 10)] == pytest.approx([0.01, 0.05, 0.1])
    assert rows["uniform"]["log_gain"] == 0


def test_an_event_that_was_ruled_out_loses_the_comparison():
    nodes = np.linspace(0, 1, 11)
    model = np.tile(nodes > 0.5, (28, 1)) * 1.0
    scores = score_points(forecasts_on(nodes, np.array([0.1, 0.9]), np.array([0, 27]), model))
    assert scores.rows["model"]["log_gain"] == -math.inf
    assert "worse than that: it gave no chance" in scores.lead.verdict("that", "")


def test_flags_that_move_are_told_from_flags_that_stay():
    nodes = np.arange(101.0)
    # Five places are flagged, and they move on by one each day.
    moving = np.array([1.0 + (np.abs(nodes - 10 - day) <= 2) for day in range(10)])
    fixed = np.tile(moving[0], (10, 1))
    flags = score_points(forecasts_on(nodes, np.ones(1), np.zeros(1, int), moving, fixed)).flags
    assert [flags["model"].still_flagged(lag) for lag in (1, 2, 5)] == pytest.approx([0.8, 0.6, 0])
    assert flags["model"].share_of_time()[[8, 9, 14]] == pytest.approx([0.1, 0.2, 0.5])
    assert flags["model"].share_on_places(0.9) == 0
    assert flags["fading_density"].still_flagged(9) == pytest.approx(1)
    assert flags["fading_density"].share_on_places(0.9) == pytest.approx(1)


def test_the_interval_is_of_weeks_and_not_of_events():
    """Each week's events share their fortune, so the interval is Student's for eight values."""
    nodes, days = np.array([0.0, 1.0]), np.repeat(np.arange(56), 20)
    weekly = np.array([0.3, -0.2, 0.1, 0.4, -0.1, 0.0, 0.2, 0.25])
    left = np.exp(np.repeat(weekly, 7))
    model = np.column_stack([left, 2 - left])
    lead = score_points(forecasts_on(nodes, np.zeros(len(days)), days, model)).lead
    assert lead.value == pytest.approx(weekly.mean())
    assert lead.high - lead.value == pytest.approx(2.365 * weekly.std(ddof=1) / 8**0.5, rel=0.03)
    assert "not distinguishable from" in lead.verdict("that", "")


@pytest.mark.parametrize("shape", [(5,), (26,), (5, 12)])
def test_intervals_of_a_lead_cover_at_their_rate(shape):
    random, covered = np.random.default_rng(2), []
    for _ in range(200):
        sizes = random.poisson(30, shape) + 1.0
        shared = sum(np.ix_(*(random.normal(size=n) for n in shape)))
        lead = resampled_lead(sizes * (0.7 + shared + random.normal(size=shape)), sizes)
        covered.append(lead.low < 0.7 < lead.high)
    assert 0.91 <= np.mean(covered) <= (0.985 if len(shape) == 1 else 1)


def test_two_weeks_decide_nothing():
    lead = resampled_lead(np.array([5.0, 5.1]), np.ones(2))
    assert "not distinguishable" in lead.verdict("it", "") and "too short" in lead.verdict("it", "")
    assert "worse than" in Lead(-1, -2, -0.5).verdict("it", "")


@pytest.mark.parametrize(
    ("lead", "words"),
    [
        ((0.013, 0.010, 0.017), "only marginally better .* 1.3% higher, .* as little as 1.0%"),
        ((0.9, 0.1, 1.7), "only marginally better .* as little as 10.5%"),
        ((-0.013, -0.017, -0.010), "only marginally worse .* 1.3% lower, .* as little as 1.0%"),
        ((0.2, 0.1, 0.3), r"is better than it: .*\)\.$"),
    ],
)
def test_a_slight_or_a_barely_significant_lead_is_called_marginal(lead, words):
    assert re.search(words, Lead(*lead).verdict("it", ""))


def test_a_win_over_the_baseline_names_a_simpler_map_that_beats_both():
    nodes, x = np.linspace(0, 1, 11), (np.arange(280) + 0.5) / 280
    maps = (np.tile(1 + slope * nodes, (28, 1)) for slope in (1, 50))
    verdict = verdict_of(score_points(forecasts_on(nodes, x, np.arange(280) % 28, *maps)))
    assert re.search("is better than .* The best score is that of a flat map", verdict)
