"""The periods of a table that has one date for each: days, weeks, months or years."""

import re

import numpy as np

from spimex_fem.base.arrays import Ints
from spimex_fem.base.errors import InputError
from spimex_fem.geo.input_keys import Records, listed
from spimex_fem.geo.tables.dates import Dates

_DAY = np.timedelta64(1, "D")
_NAMES_AN_END = re.compile(
    r"(?i)(^|[^a-z]|week|wk|month|period|date|report)end(s|e|ed|ing)?(date|day|dt|[^a-z]|$)"
    r"|(^|[^a-z])(w[/_]?e|to|thru|through|until|fin|bis|last.?day)([^a-z]|$)"
)
_NAMES_A_START = re.compile(
    r"(?i)start|begin|commenc|first|(^|[^a-z])(from|w/c|week.?of)([^a-z]|$)"
)
# So many equal intervals in a row, each longer than the usual one, are another rhythm of reports.
_RHYTHM = 3


def periods_of(dates: Dates, keys: Records, notes: list[str]) -> tuple[Dates, Ints]:
    """The days on which the periods start, with the day after the last, and each date's period."""
    days, which = np.unique(dates.astype("M8[D]"), return_inverse=True)
    if len(days) < 2:
        raise InputError(f"every row has the date {days[0]}. A fit needs several periods.")
    marks = keys.date_marks or _marks_by_name(keys)
    is_guess = marks is None
    marks = marks or ("last" if _start_months(days + _DAY) else "first")
    bounds = days + _DAY if marks == "last" else days
    unit = "M" if _start_months(bounds) else "D"
    places = bounds.astype(f"M8[{unit}]").astype(np.int64)
    length = _length(np.diff(places), days, unit, keys)
    numbers = (places - places[0]) // length
    start = places[0] - length * (marks == "last")
    edges = (start + length * np.arange(numbers[-1] + 2)).astype(f"M8[{unit}]").astype("M8[D]")
    note = f"{len(edges) - 1:,} periods of {_span(length, unit)} from {edges[0]}"
    if (length, unit) != (1, "D"):
        other = "first" if marks == "last" else "last"
        note += f"; a date is the {marks} day of its period"
        if unit == "D" and not (keys.date_marks or keys.weeks):
            note += f', unless you give date_marks = "{other}"'
    notes.append(note)
    # Only a Monday is sure to begin a week. And a total is mostly that up to its date.
    is_doubtful = keys.cumulative or (length % 7 == 0 and days[0].item().weekday() != 0)
    if is_guess and is_doubtful and unit == "D" and length > 1:
        notes.append(
            f"warning: {days[0].item():%A} {days[0]} is taken as the first day of its period, but "
            'such dates are often the last. Give date_marks = "last" or "first"'
        )
    return edges, numbers[which]


def _marks_by_name(keys: Records) -> str | None:
    """Whether a date is the "first" or the "last" day of its period, if the keys tell."""
    column = re.sub("(?<=[a-z])(?=[A-Z])", " ", "".join(listed(keys.date)[:1]))
    if keys.weeks or re.search("%[UWV]$", keys.date_format or ""):
        return "first"
    if _NAMES_AN_END.search(column) and not _NAMES_A_START.search(column):
        return "last"
    return "first" if _NAMES_A_START.search(column) else None


def _length(steps: Ints, days: Dates, unit: str, keys: Records) -> int:
    """Of one period, from the `steps` between the dates."""
    if keys.weeks:
        return 7
    if keys.cumulative or keys.absent == "next" or keys.lists_cases:
        return int(np.gcd.reduce(steps))
    lengths, counts = np.unique(steps, return_counts=True)
    length = int(lengths[0 if keys.absent else counts.argmax()])
    cure = 'If each row holds all since the row before, give absent = "next"'
    if (odd := steps % length != 0).any():
        first, second = days[odd.argmax() :][:2]
        raise InputError(
            f"most dates are {_span(length, unit)} apart, but {first} is followed by {second}. "
            "Periods must be of one length. Months are dated by their first day, or by their "
            f'last with date_marks = "last". {cure}.'
        )
    for k in () if keys.absent else range(len(steps) - _RHYTHM + 1):
        if steps[k] > length and (steps[k : k + _RHYTHM] == steps[k]).all():
            raise InputError(
                f"most dates are {_span(length, unit)} apart, but from {days[k]} they are "
                f'{_span(int(steps[k]), unit)} apart. {cure}. If not, give "missing" or "zero".'
            )
    return length


def _start_months(days: Dates) -> bool:
    return bool((days == days.astype("M8[M]")).all())


def _span(length: int, unit: str) -> str:
    return f"{length} {'month' if unit == 'M' else 'day'}{'s' * (length > 1)}"
