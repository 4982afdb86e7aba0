"""What makes dated points unfit for a fit, or its results misleading. It runs on one rank."""

from datetime import date, datetime, timedelta

import numpy as np
from pyproj import CRS

from spimex_fem.base.dates import as_date, dates_at, iso_text
from spimex_fem.base.errors import InputError
from spimex_fem.geo.geometry import projection
from spimex_fem.geo.tables.periods import describe_gaps
from spimex_fem.inference.fitting.keys import Span
from spimex_fem.space.events import Events

_FEWEST, _FEW = 30, 300
_FEW_TO_SCORE = 100
# Chance puts 3% of dates on the first of a month.
_HEAPED = 0.15
_CROWD, _CROWDED_SHARE, _HOPELESS_SHARE = 20, 0.01, 0.5
_PER_POINT = 10


def check_points(
    events: Events,
    start_date: datetime,
    train: Span,
    test: Span | None,
    *,
    crs: str | None = None,
    horizon: float = 1.0,
    until: date | str | None = None,
) -> list[str]:
    """Warnings about the records that the fit reads. What cannot be fitted at all is refused."""
    end = (test or train)[1]
    if until is not None and dates_at(end, start_date).item() > as_date("until", until):
        raise InputError(
            f"they are complete only until {until}, and {'test' if test else 'train'} ends later. "
            "Let it end by then."
        )
    warnings = _check_numbers(events, start_date, train, test)
    read = events.between(start_date, 0, end)
    warnings += _check_calendar(read, horizon)
    warnings += _check_places(read, crs)
    begin = 0 if read.times(start_date)[0] < train[0] else train[0]  # No warm-up is told above.
    first, last = (dates_at(time, start_date).item() for time in (begin, end))
    if until is not None:  # The user vouches for a silence at the end.
        last = read.dates[-1].item() + timedelta(seconds=1)
    for note in describe_gaps(read.dates, (first, last)):
        if note.startswith("warning: "):
            warnings.append(
                f"{note.removeprefix('warning: ')}. A fit takes a day without records for a day "
                "without events, so gaps distort the fitted rates and memories. Choose time.start, "
                "train and test within a complete stretch."
            )
    return warnings


def _check_numbers(
    events: Events, start_date: datetime, train: Span, test: Span | None
) -> list[str]:
    def count(span: Span) -> float:
        return float(events.between(start_date, *span).numbers.sum())

    first, last = (iso_text(day.astype("M8[D]")) for day in events.dates[[0, -1]])
    extent, warnings = f"The records run from {first} to {last}.", []
    if count(train) < _FEWEST:
        raise InputError(
            f"too few events: train holds {count(train):g}, and a fit needs at least {_FEWEST}. "
            f"{extent} Choose a longer period, or select more kinds of record."
        )
    if count(train) < _FEW:
        warnings.append(
            f"train holds only {count(train):g} events. Expect wide intervals, which may also "
            "cover less often than they say. A longer period would help."
        )
    if test and not count(test):
        raise InputError(f"test holds no event, so there is nothing to score. {extent}")
    if test and count(test) < _FEW_TO_SCORE:
        warnings.append(f"test holds only {count(test):g} events, so the scores are mostly chance.")
    if not count((0, train[0])):
        warnings.append(
            "no record before train warms the model up, so its first maps are blank. Let "
            "time.start and the records begin a year or more earlier, or let train begin later."
        )
    return warnings


def _check_calendar(events: Events, horizon: float) -> list[str]:
    days = events.dates.astype("M8[D]")
    distinct, day_of_month = np.unique(days), (days - days.astype("M8[M]")).astype(int) + 1
    after = distinct + np.timedelta64(1, "D")
    ends_a_month = (after == after.astype("M8[M]")).all()
    if len(distinct) > 1 and (np.ptp(day_of_month) == 0 or ends_a_month):
        day = "the last" if ends_a_month else f"day {day_of_month[0]}"
        raise InputError(
            f"every date is {'the first' if day == 'day 1' else day} of its month, so the records "
            "do not tell on which day an event happened. If another column has the day, name it "
            "in date. Otherwise add them up by district and month, and fit those counts."
        )
    if len(distinct) > 2 and not (np.diff(distinct).astype(int) % 7).any() and horizon % 7:
        raise InputError(
            f"every date is a {distinct[0].item():%A}, so the records are by the week. "
            "Forecast whole weeks, with horizon = 7 under [fit]."
        )
    share = np.average(day_of_month == 1, weights=events.numbers)
    if share > _HEAPED and np.ptp(distinct).astype(int) > 60:
        return [
            f"{share:.0%} of the dates are the first of a month, where chance gives 3%. That may "
            "stand for an unknown day, and it blurs what the fit says of short times."
        ]
    return []


def _check_places(events: Events, crs: str | None) -> list[str]:
    points, which = np.unique(events.points.round(3), axis=0, return_inverse=True)
    counts = np.bincount(which, events.numbers)
    total, most, point = counts.sum(), counts.max(), points[[counts.argmax()]]
    place = f"x = {point[0, 0]:g}, y = {point[0, 1]:g}"
    if crs:
        longitude, latitude = projection.transform(point, CRS(crs), projection.DEGREES)[0]
        place = f"longitude {longitude:.4f}, latitude {latitude:.4f}"
    crowd = (
        f"{most:,.0f} of {total:,.0f} records ({most / total:.1%}) lie on one point, at {place}. "
        "Records without an address are often put on a police station or a centre"
    )
    if most > _HOPELESS_SHARE * total:
        raise InputError(f"{crowd}. Remove them, or check the columns of the coordinates.")
    warnings = []
    if most >= max(_CROWD, _CROWDED_SHARE * total):
        warnings.append(f"{crowd}. If these are, remove them: they flatter every score.")
    if total > _PER_POINT * len(points):
        warnings.append(
            f"{total:,.0f} records lie on only {len(points):,} points. If positions are rounded, "
            "or are the centres of areas, the scores reward finding those points. Use a mesh no "
            "finer than their spacing, or fit counts by district."
        )
    return warnings
