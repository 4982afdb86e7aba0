"""Scores for forecasts of dated points.

The log gain is the mean over events of ln(rate at the event ÷ the map's mean rate). A hit rate is
the share of the events in the places that were flagged. Neither depends on a map's overall level.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.inference.fitting.forecasts import Forecasts
from spimex_fem.inference.scoring.flags import Flags, Ranking
from spimex_fem.inference.scoring.lead import Lead, resampled_lead

BASELINE = "fading_density"
# The shares of the area on a hit-rate curve, and the one whose places are followed in time.
AREAS = np.arange(401) / 400
FOLLOWED = 0.05
_PERCENTS = (1, 5, 10)
_WEEK = 7
# A total is off if it misses by more than this share, and by so many of Poisson's deviations.
_OFF, _DEVIATIONS = 0.05, 3


@dataclass(frozen=True)
class PointScores:
    """`rows` are those of scores.csv, and `curves` have each method's hit rate at each of AREAS.

    `flags` are of the model and the baseline.
    """

    rows: dict[str, dict[str, float]]
    lead: Lead
    curves: dict[str, Floats]
    flags: dict[str, Flags]

    def doubts(self) -> list[str]:
        """A warning if the model's total is off, which no other score shows."""
        expected, events = self.rows["model"]["expected"], self.rows["model"]["events"]
        if abs(expected - events) <= max(_OFF * events, _DEVIATIONS * expected**0.5):
            return []
        return [
            f"the model expected {expected:,.0f} events in the test period, "
            f"{abs(expected / events - 1):.0%} {'more' if expected > events else 'fewer'} than the "
            f"{events:,.0f} that were recorded. Its maps may rank places well, but do not rely on "
            "their level. Look for a trend, a season or a change in the recording."
        ]


def score_points(forecasts: Forecasts) -> PointScores:
    numbers, weeks = forecasts.events.numbers, _weeks(forecasts)
    # Rounded, so that an event midway between two nodes goes to the same one on any rank count.
    hats = sparse.csr_array(forecasts.events.hats, copy=True)
    hats.data = hats.data.round(9)
    hats.sort_indices()
    places = np.asarray(hats.argmax(axis=1)).ravel()
    gains = {name: _gains(forecasts, rates) for name, rates in forecasts.rates.items()}
    rows, curves, flags, leads = {}, {}, {}, {}
    for name, rates in forecasts.rates.items():
        ranking, followed = _rank(forecasts, rates, places, follow=name in ("model", BASELINE))
        if followed:
            flags[name] = Flags.of(followed, np.diff(forecasts.edges), forecasts.weights)
        curves[name] = np.array([np.average(ranking.flagged(a), weights=numbers) for a in AREAS])
        with np.errstate(invalid="ignore"):
            ahead = np.where(gains[name] == gains[BASELINE], 0, gains[name] - gains[BASELINE])
        leads[name] = resampled_lead(
            np.bincount(weeks, numbers * ahead), np.bincount(weeks, numbers)
        )
        rows[name] = {
            "events": float(numbers.sum()),
            "log_gain": float(np.average(gains[name], weights=numbers)),
            **{f"hit_{p}": float(np.interp(p / 100, AREAS, curves[name])) for p in _PERCENTS},
            **dict(zip(("lead", "lead_low", "lead_high"), leads[name], strict=True)),
            "expected": float(np.diff(forecasts.edges) @ rates @ forecasts.weights),
        }
    return PointScores(rows, leads["model"], curves, flags)


def _weeks(forecasts: Forecasts) -> Ints:
    """Each event's group. Those of one forecast stay together, so a group may be several weeks."""
    edges = forecasts.edges
    length = _WEEK * np.ceil(np.diff(edges).max() / _WEEK - 1e-9)
    return ((edges[:-1] - edges[0]) / length + 1e-9).astype(np.int64)[forecasts.period_of]


def _gains(forecasts: Forecasts, rates: Floats) -> Floats:
    hats, periods = forecasts.events.hats.tocoo(), forecasts.period_of
    at_events = np.bincount(hats.row, hats.data * rates[periods[hats.row], hats.col], len(periods))
    means = np.array([np.average(row, weights=forecasts.weights) for row in rates])[periods]
    is_real = (at_events > 0) & (means > 0)
    # A row that stands for no record must not count, however unlikely it was.
    gains = np.where(forecasts.events.numbers > 0, -np.inf, 0.0)
    gains[is_real] = np.log(at_events[is_real] / means[is_real])
    return np.where(np.abs(gains) < 1e-13, 0, gains)


def _rank(
    forecasts: Forecasts, rates: Floats, places: Ints, *, follow: bool
) -> tuple[Ranking, list[sparse.csr_array]]:
    """Of each event's place on its own period's map, and if asked the flags of each period."""
    events, rows = Ranking(np.empty(len(places)), np.empty(len(places))), []
    for period, row in enumerate(rates):
        if period == 0 or not np.array_equal(row, rates[period - 1]):
            ranking = Ranking.of(row, forecasts.weights)
        its = forecasts.period_of == period
        events.above[its], events.tied[its] = ranking.above[places[its]], ranking.tied[places[its]]
        if follow:
            rows.append(sparse.csr_array(ranking.flagged(FOLLOWED)[None]))
    return events, rows
