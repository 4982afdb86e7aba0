"""What a user asks of a fit: the keys of [fit]."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from spimex_fem.base import dates
from spimex_fem.base.errors import InputError, positive_number

type Span = tuple[float, float]

_MOST_PERIODS = 50


@dataclass(frozen=True)
class Fit:
    """`train` and `test` are each two dates, of which the first is in and the last is not.

    `free` names the parameters to fit, and `rate` is the expression that the records follow. Both
    default to the model's own. `bounds` gives a free parameter its [minimum, maximum], and
    `periods` lets one take its own value in each of so many equal parts of the training period.
    A forecast of points holds for `horizon` days. `observed` names the records, if there are
    several. `districts` is a map file for the report, and `label` its column of names. The search
    takes at most `iterations`.
    """

    train: Sequence[datetime.date | str]
    test: Sequence[datetime.date | str] | None = None
    _: KW_ONLY
    free: Sequence[str] | None = None
    rate: str | None = None
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    periods: Mapping[str, int] = field(default_factory=dict)
    horizon: float | None = None
    observed: str | None = None
    districts: str | Path | None = None
    label: str | None = None
    iterations: int = 200

    def __post_init__(self) -> None:
        self._check_dates()
        if self.free is not None and not (
            _is_list(self.free) and all(isinstance(name, str) for name in self.free)
        ):
            raise InputError(f'free must list names, like ["omega", "D"], not {self.free!r}.')
        for key, example in (("rate", "floor + a*u"), ("observed", "events"), ("label", "ZIP")):
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f'{key} must be text in quotes, like "{example}".')
        if not isinstance(self.districts, str | Path | None):
            raise InputError(f"districts must be the name of a file, not {self.districts!r}.")
        if not isinstance(self.bounds, Mapping) or not all(map(_is_range, self.bounds.values())):
            raise InputError(
                "bounds must give each name a minimum and a larger maximum, like "
                f"{{ beta = [-5, 5] }}, not {self.bounds!r}."
            )
        if not isinstance(self.periods, Mapping) or not all(
            _is_count(count) and count <= _MOST_PERIODS for count in self.periods.values()
        ):
            raise InputError(
                f"periods must give each name a whole number up to {_MOST_PERIODS}, like "
                f"{{ transmission = 6 }}, not {self.periods!r}."
            )
        if self.horizon is not None:
            positive_number("horizon", self.horizon)
        if not _is_count(self.iterations):
            raise InputError(f"iterations must be a whole number from 1, not {self.iterations!r}.")

    def _check_dates(self) -> None:
        train = _two_dates("train", self.train)
        if self.test is None:
            return
        test = _two_dates("test", self.test)
        if test[0] < train[1]:
            fault = "overlaps" if test[1] > train[0] else "lies before"
            raise InputError(
                f"test {fault} train, so the fit would have seen what it is scored on. Let test "
                f"begin on {dates.iso_text(train[1])} or later."
            )


def spans_of(keys: Fit, start_date: datetime.datetime | None) -> tuple[Span, Span | None]:
    """The training and the test period, as model times."""
    first = _two_dates("train", keys.train)[0]
    if start_date is None or start_date > first:
        raise InputError(
            f"the run must start at a date, no later than train: give time.start = "
            f"{dates.iso_text(first)}, or an earlier one so that records warm the model up."
        )

    def span(name: str, given: Any) -> Span:
        begin, end = ((day - start_date) / datetime.timedelta(1) for day in _two_dates(name, given))
        return begin, end

    return span("train", keys.train), None if keys.test is None else span("test", keys.test)


def _two_dates(name: str, given: Any) -> tuple[datetime.datetime, datetime.datetime]:
    if not (_is_list(given) and len(given) == 2 and all(map(dates.is_date, given))):
        raise InputError(f"{name} must be two dates, like [2016-01-01, 2017-01-01], not {given!r}.")
    first, last = (dates.as_date(name, day) for day in given)
    if first >= last:
        raise InputError(f"{name} must end after it starts. Its last day is not in it.")
    return first, last


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _is_range(pair: Any) -> bool:
    return (
        _is_list(pair)
        and len(pair) == 2
        and all(isinstance(end, Real) and not math.isnan(end) for end in pair)
        and pair[0] < pair[1]
    )
