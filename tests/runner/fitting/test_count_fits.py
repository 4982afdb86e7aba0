"""Fits to counts that independent code has simulated."""

import csv

import numpy as np
import pytest
from browser import Reader, chromium
from helpers import spimex
from scipy import stats
from simulated_counts import NAMES, TRUTH, draw, true_means, write_case

import spimex_fem as sf


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(folder, name):
    return np.array([float(row[name] or "nan") for row in rows_of(folder / "expected.csv")])


pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def means():
    return true_means()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, means):
    """To counts without noise, so that only the discretisation can part it from the truth."""
    folder = tmp_path_factory.mktemp("counts")
    return folder, sf.read_case(write_case(folder, means.round())).fit(folder / "out", quiet=True)


def test_the_parameters_and_the_means_are_recovered(fitted, means):
    folder, fit = fitted
    assert fit.converged and fit.verdicts == {"dispersion": "at its minimum"}
    assert fit.values == pytest.approx({**TRUTH, "dispersion": 1e-6}, rel=0.05)
    assert column(folder / "out", "model") == pytest.approx(means.ravel(), rel=0.05, abs=0.5)


def test_the_likelihood_is_that_of_the_expected_counts(fitted):
    folder, fit = fitted
    mean, count, below = (column(folder / "out", key)[:64] for key in ("model", "count", "below"))
    dispersion = fit.values["dispersion"]
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    assert np.isnan(count).sum() == (below == 10).sum() + 1 > 3
    total = np.nansum(law.logpmf(count)) + np.nansum(law.logcdf(below - 1))
    assert fit.log_likelihood == pytest.approx(total)


def test_the_true_model_beats_both_baselines(fitted):
    folder, fit = fitted
    rows = {row["method"]: row for row in rows_of(folder / "out" / "scores.csv")}
    assert list(rows) == ["model", "no_movement", "last_value"]
    model, *others = (float(row["log_score"]) for row in rows.values())
    assert model > max(others) and model == pytest.approx(fit.scores["model"]["log_score"])
    before, last = column(folder / "out", "count")[32:64].reshape(2, 16)
    carried = np.where(np.isnan(last), before, last)
    assert np.isnan(last).any()
    assert column(folder / "out", "last_value")[-16:] == pytest.approx(carried)


def test_a_rival_and_the_intervals_follow_a_fitted_seed(tmp_path):
    """Steady counts, even over the town, to which the seed must be fitted with and without D."""
    path = write_case(tmp_path, np.random.default_rng(0).poisson(400, (7, 16)))
    settings = {"initial.I": "seed*exp(x/2)", "fit.rate": "1e4*I"}
    settings |= {"equations.I": "D*laplace(I)", "fit.free": ["D", "seed"]}
    settings |= {"fit.periods": {}, "fit.bounds": {"reporting": [0.99, 1]}, "time.step": 1}
    fit = sf.read_case(path, settings).fit(tmp_path / "out", quiet=True)
    wards = np.tile(np.diff(2 * np.exp(np.arange(-2, 3) / 2)), 28)
    unmoved, counts = (column(tmp_path / "out", key) for key in ("no_movement", "count"))
    assert unmoved / wards == pytest.approx(np.mean(unmoved / wards), rel=0.02)
    # The top of a negative binomial likelihood, for means far above 1/dispersion.
    assert np.nanmean((counts / unmoved)[:64]) == pytest.approx(1, rel=0.02)
    low, high = fit.intervals["seed"]
    assert low < 400 / 7e4 / np.sinh(1) < high < 1.1 * low


def test_two_ranks_forecast_the_same_without_seeing_the_test_period(fitted, means, tmp_path):
    counts = means.round()
    counts[4:] *= 3
    spimex("fit", write_case(tmp_path, counts), "-o", tmp_path / "out", ranks=2)
    for name in ("model", "no_movement", "last_value"):
        ours, theirs = (column(folder / "out", name) for folder in (fitted[0], tmp_path))
        np.testing.assert_allclose(theirs, ours, rtol=1e-3)
    assert float(rows_of(tmp_path / "out" / "scores.csv")[0]["cover_90"]) < 0.5


def test_names_stay_text_in_the_table_and_the_report(fitted):
    folder = fitted[0] / "out"
    assert rows_of(folder / "expected.csv")[1]["district"] == "'=1+1"
    with chromium() as browser:
        reader = Reader(browser.new_page(), folder / "report.html")
        text = reader.page.inner_text("body")
    for words in (
        NAMES[0],
        "The model is better than the baseline",
        "km² per day",
        "2021-01-17 to 2021-01-30 and on",
    ):
        assert words in text


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"fit.label": "ward"}, "counts take theirs from records.cases.label"),
        ({"records.cases.until": "2021-02-01"}, "until is for dated points"),
        ({"fit.horizon": 7}, "fit.horizon is for dated points"),
        ({"fit.train": ["2021-01-03", "2021-01-17"]}, "too few counts: train holds .* 2 periods"),
        ({"fit.test": ["2021-03-01", "2021-04-01"]}, "test holds no whole period"),
    ],
)
def test_what_cannot_be_fitted_is_refused(fitted, tmp_path, settings, message):
    with pytest.raises(sf.InputError, match=message):
        sf.read_case(fitted[0] / "case.toml", settings).fit(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_intervals_cover_at_about_their_rate(means, tmp_path):
    covered, forecast = [], []
    for seed in range(1, 11):
        case = sf.read_case(write_case(tmp_path, draw(means, seed)))
        fit = case.fit(tmp_path / "out", overwrite=True, quiet=True)
        covered.append([fit.intervals[k][0] <= v <= fit.intervals[k][1] for k, v in TRUTH.items()])
        forecast.append([fit.scores["model"][f"cover_{percent}"] for percent in (50, 90)])
    assert np.mean(covered) >= 0.88 and np.mean(covered, axis=0).min() >= 0.75
    assert np.mean(forecast, axis=0) == pytest.approx([0.5, 0.9], abs=0.06)
