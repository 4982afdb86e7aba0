"""Whatever is written in one of the usual ways reads back as it was, or is refused."""

import csv
import datetime
import io

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from spimex_fem.base.errors import InputError
from spimex_fem.geo.reading.sources import read_table
from spimex_fem.geo.tables import text_files
from spimex_fem.geo.tables.dates import read_dates
from spimex_fem.geo.tables.numbers import read_numbers
from spimex_fem.geo.tables.periods import describe_gaps
from spimex_fem.geo.tables.table import Origin, Table

pytestmark = pytest.mark.filterwarnings("error")
MOMENTS = st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1))
CLEAR_DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %b %Y"]
DOUBTFUL_DAYS = ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%m-%y", "%y/%m/%d"]
# Each with the unit to which it keeps the time.
CLOCKS = {"": "D", " %H:%M": "m", " %I:%M:%S %p": "s", " %H:%M:%S.%f+02:00": "s", " %I%p": "h"}


def seeded(test):
    return seed(15)(settings(max_examples=80, deadline=None, database=None)(test))


def table_of(**columns):
    arrays = {name: pa.array(cells) for name, cells in columns.items()}
    return Table.of(arrays, len(next(iter(columns.values()))), Origin("a.csv"))


def dates_of(*texts, date_format=None, notes=None):
    return read_dates(table_of(d=texts), "d", [] if notes is None else notes, date_format)


@seeded
@given(
    st.lists(MOMENTS, min_size=1, max_size=6),
    st.sampled_from(CLEAR_DAYS + DOUBTFUL_DAYS),
    st.sampled_from(list(CLOCKS)),
)
def test_dates_come_back_or_are_refused_with_the_cure(moments, day, clock):
    texts = [moment.strftime(day + clock) for moment in moments]
    expected = np.array(moments, dtype=f"M8[{CLOCKS[clock]}]")
    assert (dates_of(*texts, date_format=day) == expected).all()
    try:
        assert (dates_of(*texts) == expected).all()
    except InputError as error:
        assert day in DOUBTFUL_DAYS
        assert f'"{day}"' in str(error)


@seeded
@given(st.lists(st.text("0123456789-/.: TZapmJn+,\n", max_size=22), min_size=1, max_size=3))
def test_any_text_gives_dates_or_a_message(texts):
    try:
        assert len(dates_of(*texts)) == len(texts)
    except InputError as error:
        assert str(error).startswith("row ")


@seeded
@given(
    rows=st.lists(
        st.tuples(st.text('ab é,;|\t"\n', max_size=6), st.none() | st.floats(0, 1e7)),
        min_size=1,
        max_size=12,
    ),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    grouping=st.sampled_from(["", ","]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Counts, by area\n\n"]),
    block=st.sampled_from([1, 30, 10_000]),
)
def test_tables_come_back(
    tmp_path_factory, rows, delimiter, mark, grouping, encoding, ending, title, block
):
    def written(number):
        marks = str.maketrans(".,", ",." if mark == "," else ".,")
        return "NA" if number is None else f"{number:{grouping}.2f}".translate(marks)

    text = io.StringIO()
    # The reader drops the padding after a quote, so no cell has a quote before a space.
    names = [name.replace('" ', '"a') for name, _ in rows]
    cells = [(name, written(number)) for name, (_, number) in zip(names, rows, strict=True)]
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([("name", "n"), *cells])
    file = tmp_path_factory.getbasetemp() / "table.csv"
    file.write_bytes((title + text.getvalue()).replace("\n", ending).encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "_BLOCK_CHARACTERS", block)
        table = read_table(file, ["name", "n"], [])
    assert table.text("name").to_pylist() == [name.strip() for name in names]
    expected = [np.nan if number is None else round(number, 2) for _, number in rows]
    np.testing.assert_allclose(read_numbers(table, "n", []), expected, rtol=1e-15)


@pytest.mark.parametrize(
    ("columns", "date_format", "expected"),
    [
        ({"y": [2016], "m": [3], "d": [4], "h": [17], "min": [5]}, None, "2016-03-04T17:05"),
        ({"y": ["2016"], "m": ["März"], "d": ["4.0"]}, None, "2016-03-04"),
        ({"y": ["2016"], "m": ["3"]}, None, "2016-03-01"),
        ({"d": ["4"], "m": ["3"], "y": ["2016"]}, "%d %m %Y", "2016-03-04"),
        ({"d": ["03/14/2016 12:00:00 AM"], "t": ["930"]}, None, "2016-03-14T09:30"),
        ({"d": ["04/03/2016"], "t": ["5:05 pm"]}, "%d/%m/%Y", "2016-03-04T17:05"),
        ({"d": ["2016-03-04T17:05:00.000Z"]}, None, "2016-03-04T17:05"),
        ({"d": ["20160304T170500Z"]}, None, "2016-03-04T17:05"),
        ({"d": ["04MAR2016:17:05:00"]}, None, "2016-03-04T17:05"),
        ({"d": ["Fri Mar 4 17:05:00 CST 2016"]}, None, "2016-03-04T17:05"),
        ({"d": ["2016-W09"]}, None, "2016-02-29"),
        ({"d": ["2020-20"]}, "%Y-%W", "2020-05-18"),
        ({"w": ["20"], "y": ["2020"]}, "%U %Y", "2020-05-17"),
        ({"d": ["2020-01"]}, "%G-%V", "2019-12-30"),
        ({"d": ["2020-W53"]}, "%Y-W%V", "2020-12-28"),
        ({"d": ["2016-03-04"], "t": ["24"]}, None, "2016-03-05"),
        ({"d": ["2016-03-04"], "t": ["2400"]}, None, "2016-03-05"),
        ({"d": ["2016-03-04"], "t": ["24:00:00"]}, None, "2016-03-05"),
        ({"d": [1457111100000]}, None, "2016-03-04T17:05"),
        ({"d": ["42433.5"]}, "excel", "2016-03-04T12:00"),
        ({"d": [datetime.datetime(2016, 3, 4, 17, 5)]}, None, "2016-03-04T17:05"),
    ],
)
def test_dates_in_several_columns_or_as_numbers(columns, date_format, expected):
    assert read_dates(table_of(**columns), list(columns), [], date_format) == np.datetime64(
        expected
    )


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["01/02/2016"], "could be 2 January 2016 or 1 February 2016"),
        (["13/02/2016", "02/13/2016"], "row 2.*different orders"),
        (["2016-01-01", "2016-02-30"], "row 2.*not a date"),
        (["42433"], '"excel"'),
        (["2016-01-01 25:00"], "no time like"),
        (["2016-01-01 13:00 PM"], "no time like"),
    ],
)
def test_dates_that_would_be_guesses(texts, message):
    with pytest.raises(InputError, match=message):
        dates_of(*texts)


@pytest.mark.parametrize("form", ["{y}-{w:02}", "{y}{w:02}", "KW {w}/{y}", "{y} week {w}"])
def test_iso_weeks_are_those_of_the_standard_library(form):
    mondays = np.arange("2014-12-29", "2027", 7, dtype="M8[D]")
    texts = [form.format(y=y, w=w) for y, w, _ in (day.isocalendar() for day in mondays.tolist())]
    assert (read_dates(table_of(d=texts), "d", [], weeks="iso") == mondays).all()


def test_mmwr_weeks_are_those_of_the_cdcs_calendars():
    table = table_of(week=[40, 53, 1, 53], year=[2017, 2014, 2015, 2025])
    sundays = read_dates(table, ["week", "year"], [], weeks="mmwr").astype("M8[D]")
    assert sundays.astype(str).tolist() == ["2017-10-01", "2014-12-28", "2015-01-04", "2025-12-28"]
    with pytest.raises(InputError, match=r"row 2.*2014 has no week 53"):
        read_dates(table, ["year", "week"], [], weeks="iso")


def test_numbers_up_to_12_are_not_months_in_silence():
    table, notes = table_of(y=[2023], wk=[2], q=[2], month=[2], year_week=["2023-02"]), []
    for names in (["y", "wk"], "year_week"):
        with pytest.raises(InputError, match='give weeks = "iso"'):
            read_dates(table, names, notes)
    assert read_dates(table, ["y", "month"], notes) == np.datetime64("2023-02-01")
    assert not notes
    read_dates(table, ["y", "q"], notes)
    assert "warning: took the column 'q' for months" in notes[0]


def test_a_stray_number_does_not_turn_hours_into_minutes():
    table = table_of(d=["2016-03-04", "2016-03-04", ""], t=["17.0", "99", "116"])
    with pytest.raises(InputError, match=r"row 2.*no time like"):
        read_dates(table, ["d", "t"], [])
    dates = read_dates(table, ["d", "t"], [], missing=[99])
    assert dates[:2].astype(str).tolist() == ["2016-03-04T17:00:00", "2016-03-04T00:00:00"]


def test_milliseconds_on_both_sides_of_13_digits():
    dates = dates_of("978307200000", "1009843200000")
    assert (dates == np.array(["2001", "2002"], "M8[s]")).all()


def test_the_time_zone_is_told():
    notes = []
    assert dates_of("2016-07-01T23:30-05:00", notes=notes) == np.datetime64("2016-07-01T23:30")
    assert "time zone ('-05:00'), and are taken as written" in notes[0]


def test_gaps_are_told_from_chance_and_from_the_calendar():
    random, days = np.random.default_rng(0), np.arange("2016", "2018", dtype="M8[D]")
    for per_day in (0.05, 1, 3, 50):
        assert not describe_gaps(np.repeat(days, random.poisson(per_day, len(days))))
    assert not describe_gaps(np.repeat(days[np.is_busday(days)], 50))
    assert not describe_gaps(np.repeat(days[::7], 50))
    no_march = days[days.astype("M8[M]") != np.datetime64("2017-03")]
    assert "from 2017-03-01 to 2017-03-31" in describe_gaps(no_march)[0]
    assert "1 of 24 months" in describe_gaps(no_march.astype("M8[M]").astype("M8[D]"))[1]
