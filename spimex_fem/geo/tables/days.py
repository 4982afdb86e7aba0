"""Days of the calendar, as people write them. A column is read in one order, or is refused."""

import contextlib
import datetime
import re
import unicodedata

from spimex_fem.base.errors import InputError

# How the months' names begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|dic",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ORDERS = ("mdy", "dmy", "ymd")


class BadDay(InputError):
    """`index` is that of the text at fault."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def parse_days(texts: list[str], notes: list[str]) -> list[datetime.date]:
    """A month or a year alone stands for its first day."""
    readings = [_readings(text) for text in texts]
    orders, witness = set(_ORDERS), 0
    for index, reading in enumerate(readings):
        if not reading:
            raise BadDay(
                index,
                f"{texts[index][:40]!r} is not a date like 2016-12-31. Correct it, list it under "
                'missing, or give date_format: "%d.%m.%Y" or the like, or "excel", "unix" or '
                '"unix_ms". For a year and a week, give weeks = "iso" or "mmwr".',
            )
        if not orders & reading.keys():
            raise BadDay(
                index,
                f"{texts[index]!r} and {texts[witness]!r} have day and month in different orders. "
                "Write all the dates in one way, best like 2016-12-31.",
            )
        if orders - reading.keys():
            orders, witness = orders & reading.keys(), index
    for index, reading in enumerate(readings):
        choices = {reading[order]: order for order in _ORDERS if order in orders}
        if len(choices) > 1:
            days = " or ".join(f"{day.day} {day:%B %Y}" for day in choices)
            cures = " or ".join(_format(texts[index], order) for order in choices.values())
            raise BadDay(
                index,
                f"{texts[index]!r} could be {days}, and no other row settles it. "
                f"Give date_format = {cures}.",
            )
    order = min(orders)
    if len(orders) < len(_ORDERS):
        notes.append(f"read dates like {texts[witness]!r} as {readings[witness][order]}")
    return [reading[order] for reading in readings]


def is_day(text: str) -> bool:
    """Whether it could be a day, a month or a year, in any order."""
    return bool(_readings(text))


def _readings(text: str) -> dict[str, datetime.date]:
    """The day that the text means in each order that it allows."""
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    if re.search("[年–−‐‑]", text):
        plain = re.sub(r"\D", " ", text)
    if week := re.fullmatch(r"(\d{4})-?w(\d\d)(?:-?(\d))?", plain):
        with contextlib.suppress(ValueError):
            day = datetime.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
            return dict.fromkeys(_ORDERS, day)
    plain = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|at)\b", " ", _WEEKDAY.sub("", plain))
    numbers, words = re.findall(r"\d+", plain), re.findall("[a-z]+", plain)
    if words:
        months = [k for k, start in enumerate(_MONTHS, 1) if re.match(start, words[0])]
        return _with_named_month(numbers, months[0]) if months and len(words) == 1 else {}
    lengths = [len(number) for number in numbers]
    if lengths == [8]:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    elif lengths in ([4], [4, 1], [4, 2], [1, 4], [2, 4]):
        numbers = [*sorted(numbers, key=len, reverse=True), "1", "1"][:3]
    if len(numbers) != 3:
        return {}
    if len(numbers[0]) == 4:
        return _in_any_order(_day(*numbers))
    days = {order: _day(*(numbers[order.index(part)] for part in "ymd")) for order in _ORDERS}
    return {order: day for order, day in days.items() if day}


def _with_named_month(numbers: list[str], month: int) -> dict[str, datetime.date]:
    if [len(number) for number in numbers] == [4]:
        numbers = ["1", *numbers]
    if len(numbers) != 2:
        return {}
    # Excel's 05-Jan-16 has the day first. Only a year of four digits stands before it.
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _in_any_order(_day(year, str(month), day))


def _in_any_order(day: datetime.date | None) -> dict[str, datetime.date]:
    return dict.fromkeys(_ORDERS, day) if day else {}


def _day(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    # Two digits mean 1969 to 2068, as in POSIX.
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return datetime.date(number, int(month), int(day)) if 1500 < number < 2300 else None
    except ValueError:
        return None


def _format(text: str, order: str) -> str:
    """The `date_format` that reads the text in this order."""
    parts = iter(order)

    def directive(number: re.Match[str]) -> str:
        part = next(parts)
        return "%Y" if len(number[0]) == 4 else f"%{part}"

    return '"' + re.sub(r"\d+", directive, text) + '"'
