"""Numbered weeks. Week 1 is the one that holds 4 January, in both calendars."""

import datetime
import re

from spimex_fem.geo.tables.days import BadDay

# The weekday on which a week begins, with Monday as 0.
_FIRST_WEEKDAY = {"iso": 0, "mmwr": 6}
_YEAR, _WEEK = r"(?P<year>(?:1[89]|2[01])\d\d)", r"(?P<week>\d\d?)"
# 2023-40, 202340, 2023 week 40 or KW 40/2023. But 2023.1 may be a number that has lost its 0.
_FORMS = (rf"\D*{_YEAR}(?!\.\d$)\D*{_WEEK}", rf"\D*{_WEEK}\D+{_YEAR}")
NAMES_A_WEEK = re.compile(r"(?i)week|woche|sem[ae][in]|settim|(^|[^a-z])(wk|kw|ew|mmwr)|wk$")
WEEKS_CURE = 'weeks = "iso" if they begin on Monday, or "mmwr" for the CDC\'s, from Sunday'


def is_week(text: str) -> bool:
    return any(re.fullmatch(form, text) for form in _FORMS)


def first_day(text: str, calendar: str, index: int) -> datetime.date:
    """Of the week that the text names. `index` is the text's, for a message."""
    found = next(filter(None, (re.fullmatch(form, text) for form in _FORMS)), None)
    if not found:
        raise BadDay(
            index, f"{text[:40]!r} is not a year and a week, like 2023-40. Check date and weeks."
        )
    year, week = int(found["year"]), int(found["week"])
    day = _week_one(year, calendar) + datetime.timedelta(weeks=week - 1)
    if week < 1 or day >= _week_one(year + 1, calendar):
        raise BadDay(
            index, f'{year} has no week {week} with weeks = "{calendar}". Check the year and weeks.'
        )
    return day


def with_weekday(text: str, date_format: str) -> tuple[str, str]:
    """The arguments for `strptime`, which ignores a week unless it also has a weekday."""
    if "%V" in date_format and "%d" not in date_format:
        date_format = date_format.replace("%Y", "%G")
    if re.search("%[UWV]", date_format) and not re.search("%[aAuwdj]", date_format):
        return f"{text} {0 if '%U' in date_format else 1}", f"{date_format} %w"
    return text, date_format


def _week_one(year: int, calendar: str) -> datetime.date:
    fourth = datetime.date(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() - _FIRST_WEEKDAY[calendar]) % 7)
