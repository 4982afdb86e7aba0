"""The case that `spimex new --records` writes: a fit, with periods that suit the records."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.dates import as_date
from spimex_fem.base.errors import InputError, about
from spimex_fem.base.text import spreadsheet_cell
from spimex_fem.case import tables as toml
from spimex_fem.cli.toml_text import seen_from, toml_lines, toml_value
from spimex_fem.geo.building import build_domain
from spimex_fem.geo.count_rows import date_columns
from spimex_fem.geo.count_table import CountTable
from spimex_fem.geo.counts import read_counts
from spimex_fem.geo.domain import Domain
from spimex_fem.geo.input_keys import PATH_KEYS, DomainFile, Records, listed
from spimex_fem.geo.reading.sources import read_table
from spimex_fem.geo.records import dated_points
from spimex_fem.geo.tables.table import some
from spimex_fem.models.builtin import MEANINGS, near_repeat

_DAY = np.timedelta64(1, "D")
_YEAR, _LONGEST_WARM_UP = 364, 3 * 364
_TRAINED_PERIODS, _TESTED_PERIODS = 8, 4
_HEAD = """# Fit this with:  mpirun -n 2 spimex fit CASE.toml -o out
# Then open out/report.html.

[domain]
file = {file}
size = {size:g}   # the edge length in km{keys}
"""
_POINTS = """
[records.events]{records}

[model]
name = "near_repeat"   # The fit starts from its defaults, or from values given here:
{parameters}

[time]
start = {start}   # records before the training period only warm the model up

[fit]
train = [{train}, {test}]   # the first day is in, and the last is not
test = [{test}, {end}]
# horizon = 7   # the days for which each forecast holds
# districts = "wards.geojson"   # the report lists how the flagged area falls on these
"""
_COUNTS = """
[records.cases]{records}

# The cases per km² of the period before training, from which the run starts. The table has
# the records' counts as they were read.
[layers.before]{before}

[equations]   # shares of the residents, who stay put; infection spreads to neighbours
S = "-transmission*S*I"
E = "transmission*S*I - E/latent_days"
I = "D*laplace(I) + E/latent_days - I/infectious_days"

[model]
latent_days = 2   # Give those of your disease.
infectious_days = 3
# A stand-in, per km². Replace it by [layers.people], from a census or a raster.
people = 10000
transmission = 0.4   # The fit starts from these four.
D = 0.05
seed = {seed:.2g}
seed_everywhere = 1e-4

[initial]
E = "seed*before/max(people, 1) + seed_everywhere"
I = "E"
S = "1 - E - I"

[fit]
train = [{train}, {test}]   # the first day is in, and the last is not
test = [{test}, {end}]
rate = "people*E/latent_days"   # new cases per km² and day
free = ["transmission", "D", "seed", "seed_everywhere"]
periods = {{ transmission = {parts} }}   # it takes a value in each part of train
"""


def fit_case(
    case: Path, boundary: DomainFile, area: float, words: Sequence[str]
) -> dict[Path, str]:
    """The files to write. `words` are the file of records, and their keys as KEY=VALUE."""
    keys = _keys(boundary, words)
    with about("--records"):
        records = Records(**keys)
    domain, notes = build_domain(replace(boundary, size=area**0.5 / 30), {}), list[str]()
    for key in {*PATH_KEYS, "districts"} & keys.keys():
        keys[key] = seen_from(case, keys[key])
    with about("--records"):
        if records.are_counts:
            table, tidy = (
                read_counts(records, domain, notes),
                case.with_name(f"{case.stem}-counts.csv"),
            )
            body, beside = _counts(table, keys, tidy.name, notes), {tidy: _tidy_text(table)}
        else:
            body, beside = _points(records, keys, domain, notes), {}
    print(*notes, sep="\n")
    given = {k: getattr(boundary, k) for k in ("crs", "override_crs", "layer", "select")}
    size = area**0.5 / (60 if records.are_counts else 130)
    head = _HEAD.format(
        file=toml_value(seen_from(case, listed(boundary.file)[0])),
        size=float(f"{size:.2g}"),
        keys=toml_lines({key: value for key, value in given.items() if value}),
    )
    return {case: head + body, **beside}


def _keys(boundary: DomainFile, words: Sequence[str]) -> dict[str, Any]:
    settings = {"records.events.file": words[0]}
    for word in words[1:]:
        if "=" not in word:
            raise InputError(
                f"--records: after one file come keys such as date=Date, and not {word!r}. "
                "For several files, give a pattern in quotes."
            )
        key, value = toml.parse_setting(word)
        # A column may be called 2020, and a code may be written 007.
        is_text = key != "blank_below" and type(value) in (int, float)
        settings[f"records.events.{key}"] = word.partition("=")[2] if is_text else value
    keys = toml.with_settings({}, settings)["records"]["events"]
    if "on" in keys and "table" not in keys and "districts" not in keys:
        keys["districts"] = boundary.file
        keys |= {k: v for k in ("crs", "override_crs", "layer") if (v := getattr(boundary, k))}
    if "date" not in keys and not keys.get("wide"):
        with about(words[0]):
            known = [*listed(keys.get("on"))[-1:], *listed(keys.get("count"))] * (
                "districts" in keys
            )
            header = read_table(words[0], known, []).header
            if "districts" in keys and "count" not in keys and len(date_columns(header)) > 2:
                keys["wide"] = True
            else:
                keys["date"] = _date_column(header)
    return keys


def _date_column(header: Sequence[str]) -> str | list[str]:
    years = [name for name in header if re.search("(?i)year", name)]
    for pattern in ("^dates?$", "date", "time|week|month|day"):
        names = [name for name in header if re.search(pattern, name, re.IGNORECASE)]
        if len(names) == 1:
            if len(years) == 1 and re.fullmatch(r"(?i)(iso|mmwr|epi)?.?(week|month)", names[0]):
                names = years + names
            print(f"Taking the dates from the column{'s' * (len(names) > 1)} {some(names)}.")
            return names if len(names) > 1 else names[0]
        if names:
            break
    raise InputError(
        f"which column has the dates? Add date=COLUMN after the file. It has {some(header, 30)}."
    )


def _points(records: Records, keys: Mapping[str, Any], domain: Domain, notes: list[str]) -> str:
    """The last year is the test, and the one before it the training. Short records get thirds."""
    counted = replace(records, density=records.count or records.density, count=None)
    dates = dated_points(counted, domain, notes).dates
    assert dates is not None
    # A few dates are often far too early. And the last day may not be whole.
    first, end = dates[[len(dates) // 100, -1]].astype("M8[D]")
    end = end if records.until is None else np.datetime64(as_date("until", records.until), "D")
    span = min(int((end - first) / _DAY) // 21 * 7, _YEAR) * _DAY
    if not span:
        raise InputError(f"the records run from {first} to {end}. A fit needs three weeks or more.")
    train = end - 2 * span
    meanings = MEANINGS["near_repeat"]
    values = [f"# {k} = {v:g}   # {meanings[k]}" for k, v in near_repeat().values.items()]
    return _POINTS.format(
        records=toml_lines(keys),
        parameters="\n".join(values),
        start=max(first, train - _LONGEST_WARM_UP * _DAY),
        train=train,
        test=end - span,
        end=end,
    )


def _counts(table: CountTable, keys: Mapping[str, Any], tidy_file: str, notes: list[str]) -> str:
    """The last periods that have counts. One before them gives the start."""
    filled = np.flatnonzero(~np.isnan(table.values).all(axis=1))
    if len(filled) < 5:
        raise InputError(f"only {len(filled)} periods have counts. A fit needs five or more.")
    # Daily counts are taken by the week.
    days = int((table.edges[-1] - table.edges[-2]) / _DAY)
    unit = min(max(7 // days, 1), max(len(filled) // (_TRAINED_PERIODS + _TESTED_PERIODS + 1), 1))
    tested = min(_TESTED_PERIODS * unit, len(filled) // 4)
    trained = min(_TRAINED_PERIODS * unit, len(filled) - tested - 1)
    last_before, first_tested = filled[-tested - trained - 1], filled[-tested]
    period, (test, end) = table.edges[last_before:][:2], table.edges[[first_tested, filled[-1] + 1]]
    before = {"file": keys["districts"], "table": tidy_file, "density": "count"}
    before |= {key: keys[key] for key in ("crs", "override_crs", "layer") if key in keys}
    on = [keys.get("label") or listed(keys["on"])[0], "district"]
    before |= {"on": on, "date": "start", "period": list(period)}
    notes.append(
        "The case has stand-ins for the people and the disease: give yours. It is for the last "
        "periods. For others, move layers.before.period with fit.train and fit.test."
    )
    return _COUNTS.format(
        records=toml_lines(keys),
        before=toml_lines(before),
        seed=7 / days,
        train=period[1],
        test=test,
        end=end,
        parts=max(trained // (2 * unit), 1),
    )


def _tidy_text(table: CountTable) -> str:
    """A row for each period and district, which a layer can read whatever the records' layout."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = list(map(spreadsheet_cell, table.names))
    writer.writerow(["start", "district", "count"])
    for start, counts in zip(table.edges, table.values, strict=False):
        cells = ("" if np.isnan(count) else f"{count:.0f}" for count in counts)
        writer.writerows([start, *row] for row in zip(names, cells, strict=True))
    return text.getvalue()
