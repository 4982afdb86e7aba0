"""A table's dates and times, from one column or several. Times stay as the clock showed them."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spimex_fem.base.errors import InputError
from spimex_fem.geo.input_keys import Missing
from spimex_fem.geo.tables import numerals
from spimex_fem.geo.tables.days import BadDay, parse_days
from spimex_fem.geo.tables.numbers import parse_columns
from spimex_fem.geo.tables.table import Column, Table, as_text, distinct, free_text, some
from spimex_fem.geo.tables.weeks import NAMES_A_WEEK, WEEKS_CURE, first_day, with_weekday

type Dates = NDArray[np.datetime64]

# The day from which each kind of number counts, and its unit in seconds.
_COUNTS = {"excel": ("1899-12-30", 86_400), "unix": ("1970", 1), "unix_ms": ("1970", 1e-3)}
# What follows a time's first colon, once the fraction of a second is gone.
_AFTER_THE_HOUR = re.compile(
    r"(?i)([0-5]\d)(?::([0-5]\d|60))?\s*(?:([ap])\.?\s?m\.?)?\s*"
    r"(z|(?:utc|gmt)?\s*[-+]\d\d?:?(?:\d\d)?|[a-z]{1,3}t|utc)?(?:\s+(\d{4}))?"
)
# ISO's 20160304T170500 and SAS's 04MAR2016:17:05:00, each with the usual way to write it.
_COMPACT_TIMES = (
    (r"^(\d{8})T(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d\d[A-Za-z]{3}\d+):", r"\1 "),
)
_NAMES_A_MONTH = re.compile(r"(?i)^mm?$|mo|mth|m[eê]s|maand")
_UP_TO_THE_HOUR = re.compile(r"(.*?)(?:^|,?\s+|(?<=\d)[T_])(\d\d?)", re.DOTALL)


def read_dates(
    table: Table,
    columns: str | Sequence[str],
    notes: list[str],
    date_format: str | None = None,
    missing: Missing = (),
    weeks: str | None = None,
) -> Dates:
    """datetime64[s] for each row, and NaT where it has none.

    `columns` is one, or [date, time], or [year, month, day, hour, minute, second] as far as given.
    `date_format` is that of `strptime`, or "excel", "unix" or "unix_ms" for numbers.
    With `weeks`, "iso" or "mmwr", they hold a year and a week, which stands for its first day.
    """
    names = [columns] if isinstance(columns, str) else list(columns)
    first = table.text(names[0])
    remarks: list[str] = []
    reader = _Reader(remarks, {str(code).casefold() for code in missing}, weeks)
    has_weeks = weeks or re.search("%[UWV]", date_format or "")
    if not (weeks or date_format):
        remarks += _doubt_months(table, names)
    try:
        if len(names) == 2 and not has_weeks and not _all_match(first, r"\d{4}"):
            day_format = date_format and re.split(r"[ T]*%[HI]", date_format)[0]
            days = read_dates(table, names[0], [], day_format, missing).astype("M8[D]")
            times = pc.if_else(np.isnat(days), "", table.text(names[1]))
            clock = reader.dates(_on_day_zero(times, reader), None)
            dates = days + (clock - np.datetime64("1970-01-01"))  # 24:00 is the next midnight.
            dates = np.where(np.isnat(clock), days, dates)
        elif len(names) > 1:
            parts = [table.text(name) for name in names]
            dates = reader.dates(reader.joined(parts, as_they_are=bool(date_format)), date_format)
        elif date_format in _COUNTS or (not date_format and _are_milliseconds(first)):
            start, unit = _COUNTS[date_format or "unix_ms"]
            seconds = (parse_columns(table, names, missing)[:, 0] * unit).round()
            if (far := np.abs(seconds) > 1e10).any():
                raise BadDay(int(far.argmax()), "this number is no date. Check date_format.")
            dates = np.datetime64(start, "s") + seconds.astype("m8[s]")
            if date_format == "excel":
                is_1904 = np.array([origin.counts_from_1904 for origin in table.origins])
                dates[is_1904[table.origin]] += np.datetime64("1904-01-01") - np.datetime64(start)
            else:
                remarks.append("read the dates as time since 1970, so in the time zone UTC")
        else:
            dates = reader.dates(first, date_format)
    except BadDay as bad:
        raise InputError(f"{table.place(bad.index)}, column {some(names)}: {bad}") from None
    notes += remarks
    return dates.astype("M8[s]", copy=False)


def _doubt_months(table: Table, names: list[str]) -> list[str]:
    """A year and a number up to 12 are read as a month, but may be a week or a quarter."""
    forms = {1: [r"(\d{4}\D?\d\d?|\d\d?\D\d{4})"], 2: [r"\d{4}", r"\d\d?(\.0)?"]}.get(len(names))
    if not forms or not all(map(_all_match, map(table.text, names), forms)):
        return []
    as_months = '"%Y %m"' if len(names) == 2 else '"%Y-%m" or the like'
    cure = f"For weeks, give {WEEKS_CURE}. For months, give date_format = {as_months}"
    if NAMES_A_WEEK.search(names[-1]):
        raise InputError(f"the column {names[-1]!r} seems to number weeks. {cure}.")
    is_doubtful = len(names) == 2 and not _NAMES_A_MONTH.search(names[1])
    return [f"warning: took the column {names[-1]!r} for months. {cure}"] * is_doubtful


def _are_milliseconds(texts: Column) -> bool:
    """They have 13 digits since September 2001. Twelve alone could be like 201603041705."""
    is_long = _all_match(texts, r"\d{11,13}")
    return is_long and pc.any(pc.match_substring_regex(texts, r"^\d{13}$")).as_py()


def _all_match(texts: Column, pattern: str) -> bool:
    """Whether there are cells with digits, and they all have this form."""
    start = texts[:10_000]
    with_digits = start.filter(pc.match_substring_regex(start, r"\d"))
    return bool(pc.all(pc.match_substring_regex(with_digits, f"^{pattern}$")).as_py())


def _on_day_zero(times: Column, reader: "_Reader") -> Column:
    """A column of times as dates. Whole numbers are hours, or like 1330 if any is that long."""
    texts, which = distinct(times)
    texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
    texts = ["" if reader.is_missing(text) else text for text in texts]
    are_hours = all(int(text) <= 24 or len(text) < 3 for text in texts if text.isdecimal())
    for k, text in enumerate(texts):
        if text.isdecimal():
            text = f"{text}:00" if are_hours else f"{int(text) // 100}:{int(text) % 100:02}"
        # A spreadsheet or a database may have put a day of its own before the time.
        clock = re.sub(r"^\d+[-/.]\d+[-/.]\d+[T ]", "", text)
        texts[k] = text and f"1970-01-01 {clock}"
    return pa.chunked_array([pa.array(texts, pa.string()).take(which)])


class _Reader:
    """Parses each distinct day and each distinct time once, which makes millions of rows quick."""

    def __init__(self, notes: list[str], missing: set[str], weeks: str | None) -> None:
        self._notes, self._missing, self._weeks = notes, missing, weeks

    def joined(self, parts: list[Column], *, as_they_are: bool) -> Column:
        """Year, month and so on as one text, which is empty if a part of the day is."""
        tidy = []
        for k, part in enumerate(parts):
            texts, which = distinct(part)
            absent = None if k < 3 else "00"
            texts = [absent if self.is_missing(t) else t.removesuffix(".0") for t in texts]
            tidy.append(pa.array([t and t.zfill(2) for t in texts], pa.string()).take(which))
        if as_they_are:
            text = pc.binary_join_element_wise(*tidy, " ")
        else:
            text = pc.binary_join_element_wise(*tidy[:3], "-")
            if clock := tidy[3:]:
                time = pc.binary_join_element_wise(*clock, *["00"] * (len(clock) == 1), ":")
                text = pc.binary_join_element_wise(text, time, " ")
        return as_text(pa.chunked_array([text]))

    def dates(self, texts: Column, date_format: str | None) -> Dates:
        day_format, *clock_format = re.split(r"[ T,]*%[HI]:", date_format or "", maxsplit=1)
        if re.search("%[HIcX]", day_format) or re.search("%[Yymdb]", "".join(clock_format)):
            whole, which = distinct(texts)
            return self._days(whole, which, date_format)[which]
        heads, tails = _split_at_colon(texts)
        head_texts, head = distinct(heads)
        tail_texts, tail = distinct(tails)
        del heads, tails
        free_text()
        seconds, half_days, years = self._clocks(tail_texts, tail, texts)
        if any(years):  # As in "Tue Jan 5 14:30:00 2016".
            moved = pc.replace_substring_regex(texts, r"^(.*) (\d+:.*) (\d{4})$", r"\1 \3 \2")
            if not moved.equals(texts):
                return self.dates(moved, date_format)
        day_texts: dict[str, int] = {}
        day, hours = np.zeros((2, len(head_texts)), dtype=np.int32)
        for k, text in enumerate(head_texts):
            if found := text.endswith(":") and _UP_TO_THE_HOUR.fullmatch(text[:-1]):
                text, hours[k] = found[1] or text, int(found[2])
            day[k] = day_texts.setdefault(text, len(day_texts))
        day, hour, half_day = day[head], hours[head], half_days[tail]
        if (bad := hour > np.where(half_day < 0, 24, 12)).any():
            raise _bad_time(texts, int(bad.argmax()))
        hour = np.where(half_day < 0, hour, hour % 12 + 12 * half_day)
        days = self._days(list(day_texts), day, day_format)
        dates = days[day]
        dates += (3600 * hour + seconds[tail]).astype("m8[s]")
        return dates

    def is_missing(self, text: str) -> bool:
        return numerals.is_missing(text) or text.casefold() in self._missing

    def _days(self, texts: list[str], which: NDArray[np.int32], date_format: str | None) -> Dates:
        """The distinct `texts` as dates. `which` says what rows have each."""
        texts = [text.removeprefix("'") for text in texts]
        known = [k for k, text in enumerate(texts) if not self.is_missing(text)]
        days = np.full(len(texts), "NaT", dtype="M8[s]")
        try:
            if self._weeks:
                days[known] = [first_day(texts[k], self._weeks, n) for n, k in enumerate(known)]
            elif date_format:
                days[known] = [_formatted(texts[k], date_format, n) for n, k in enumerate(known)]
            else:
                days[known] = parse_days([texts[k] for k in known], self._notes)
        except BadDay as bad:
            raise BadDay(int((which == known[bad.index]).argmax()), str(bad)) from None
        return days

    def _clocks(
        self, tails: list[str], which: NDArray[np.int32], texts: Column
    ) -> tuple[NDArray[np.int32], NDArray[np.int32], list[str]]:
        """Seconds past the hour; 0 for AM, 1 for PM and −1 for neither; and any years."""
        seconds, half_days = np.zeros(len(tails), np.int32), np.full(len(tails), -1, np.int32)
        zones, years = set(), []
        for k, tail in enumerate(tails):
            if not tail:
                continue
            if not (found := _AFTER_THE_HOUR.fullmatch(tail)):
                raise _bad_time(texts, int((which == k).argmax()))
            seconds[k] = 60 * int(found[1]) + int(found[2] or 0)
            half_days[k] = "ap".index(found[3].lower()) if found[3] else -1
            zones.add(found[4])
            years.append(found[5])
        if named := sorted(filter(None, zones)):
            self._notes.append(
                f"the times name a time zone ({some(named)}), and are taken as written, "
                "without converting them"
            )
        elif zones:
            self._notes.append("the times name no time zone, and are taken as written")
        return seconds, half_days, years


def _split_at_colon(texts: Column) -> tuple[Column, Column]:
    """Each text up to and with its first colon, and the rest without fractions of a second."""
    heads, tails = [], []
    for chunk in texts.chunks:
        if not pc.all(pc.match_substring(chunk, ":")).as_py():
            chunk = pc.replace_substring_regex(
                chunk, r"^([^:]*\s\d\d?)\s*([aApP][mM])$", r"\1:00 \2"
            )
        if pc.any(pc.match_substring_regex(chunk, r"^\d{8}T|^\d\d[A-Za-z]{3}\d+:")).as_py():
            for pattern, usual in _COMPACT_TIMES:
                chunk = pc.replace_substring_regex(chunk, pattern, usual)
        marked = pc.replace_substring(chunk, ":", ":\n", max_replacements=1)
        parts = pc.split_pattern(pc.binary_join_element_wise(marked, "", "\n"), "\n", max_splits=1)
        tail = pc.utf8_trim_whitespace(pc.list_element(parts, 1))
        if pc.any(pc.match_substring_regex(tail, "[.,]")).as_py():
            tail = pc.replace_substring_regex(tail, r"^(\d\d:\d\d)[.,]\d+", r"\1")
        heads.append(pc.list_element(parts, 0))
        tails.append(tail)
    return pa.chunked_array(heads, pa.string()), pa.chunked_array(tails, pa.string())


def _formatted(text: str, date_format: str, index: int) -> datetime.datetime:
    try:
        return datetime.datetime.strptime(*with_weekday(text, date_format)).replace(tzinfo=None)
    except (ValueError, re.error):
        # A workbook's true dates stand among those that it holds as text.
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text) and not date_format.startswith("%Y-"):
            return _formatted(text, "%Y-%m-%d", index)
        raise BadDay(
            index, f"{text[:40]!r} does not fit date_format = {date_format!r}. Correct one of them."
        ) from None


def _bad_time(texts: Column, row: int) -> BadDay:
    text = texts[row].as_py().removeprefix("1970-01-01 ")
    return BadDay(row, f"{text[:40]!r} has no time like 23:59 or 11:59:00 PM. Correct it.")
