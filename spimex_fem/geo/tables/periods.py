"""Which rows lie in a period, and whether their dates cover it."""

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.errors import InputError
from spimex_fem.geo.input_keys import Period
from spimex_fem.geo.tables.dates import Dates

# A stretch without records is a gap if chance would leave one in fewer files than this share.
_BY_CHANCE = 1e-4
_DAY, _SECOND = np.timedelta64(1, "D"), np.timedelta64(1, "s")


def in_period(dates: Dates, period: Period | None, notes: list[str]) -> NDArray[np.bool_]:
    """The first day is in, and the last is not. Without a period, each row with a date is in."""
    chosen = ~np.isnat(dates)
    if not chosen.any():
        raise InputError("no row has a date. Check the key date.")
    if not chosen.all():
        notes.append(f"left out {(~chosen).sum():,} of {len(dates):,} rows, which have no date")
    days = np.unique(dates[chosen].astype("M8[D]"))
    span = f"the dates run from {days[0]} to {days[-1]}"
    if period is None:
        notes.append(span)
    else:
        start, end = (np.datetime64(day, "s") for day in period)
        chosen &= (dates >= start) & (dates < end)
        if not chosen.any():
            raise InputError(f"no row lies in the period from {period[0]} to {period[1]}: {span}.")
        notes.append(f"{chosen.sum():,} of {len(dates):,} rows lie in the period; {span}")
    notes += describe_gaps(dates[chosen], period, days)
    return chosen


def _day_of_month(days: Dates) -> NDArray[np.int64]:
    return (days - days.astype("M8[M]")).astype(np.int64)


def describe_gaps(
    dates: Dates, period: Period | None = None, days: Dates | None = None
) -> list[str]:
    """A warning of stretches without records that are too long for chance, if there are any.

    `days` are those of the whole table, which tell its rhythm where a short period cannot.
    """
    own = np.unique(dates.astype("M8[D]"))
    days = own if days is None or len(own) > 2 else days
    notes = []
    # Records by the year, the month or the week leave no gap between one and the next.
    unit, step = "D", 1
    if len(days) > 1 and (days == days.astype("M8[M]")).all():
        unit, word = ("Y", "year") if (days == days.astype("M8[Y]")).all() else ("M", "month")
        notes.append(f"every date is the first of its {word}")
    elif len(days) > 1 and np.ptp(_day_of_month(days + _DAY)) == 0:
        unit = "M"  # The last of each month, or any other one day of it.
    elif len(days) > 2 and not (np.diff(days).astype(int) % 7).any():
        step = 7
    days, marks = own, own.astype(f"M8[{unit}]")
    one = np.array(1, dtype=f"m8[{unit}]")
    if period is not None:
        start, last = np.datetime64(period[0], "D"), np.datetime64(period[1], "s") - _SECOND
        before, after = start.astype(marks.dtype) - one, last.astype(marks.dtype) + one
        marks = np.concatenate([[before], marks, [after]])
    empty = (np.diff(marks).astype(int) - 1) // step
    if not empty.any():
        return notes
    # The rate at which records come, by how many share a date, or by how many dates have any.
    # They come in clusters, so at most a few of each day count as independent.
    crowd = len(dates) / len(days)
    rate = min(max(crowd - 1 / crowd, len(days) / (len(days) + np.sort(empty)[:-1].sum())), 4)
    longest_by_chance = np.log(len(days) / _BY_CHANCE) / rate
    if crowd > 20:  # So many leave no date empty, unless none are kept at weekends.
        has_weekends_off = unit == "D" and step == 1 and (empty > 0).mean() > 0.1
        longest_by_chance = 2 * has_weekends_off
    gaps = np.flatnonzero(empty > longest_by_chance)
    if len(gaps):
        word = {"D": "weeks" if step == 7 else "days", "M": "months", "Y": "years"}[unit]
        longest = gaps[empty[gaps].argmax()]
        notes.append(
            f"warning: the dates have {len(gaps):,} gap{'s' * (len(gaps) > 1)}, with no record in "
            f"{empty[gaps].sum():,} of {len(days) + empty.sum():,} {word}. The longest is from "
            f"{marks[longest] + one} to {marks[longest + 1] - one}. Check that the file is complete"
        )
    return notes
