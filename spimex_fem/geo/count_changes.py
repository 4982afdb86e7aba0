"""From what was reported to the cases of each period: absent rows, totals and corrections."""

import numpy as np
from numpy.typing import NDArray

from spimex_fem.base.arrays import Floats, Ints
from spimex_fem.geo.input_keys import Records
from spimex_fem.geo.tables.dates import Dates

# Counts of their own period fall about as often as they rise, except while an epidemic grows.
_RISES_FOR_A_FALL, _FEWEST_PERIODS = 4, 5
# No period with so many cases in all follows one with none by chance.
_MANY = 50


def per_period(
    keys: Records, edges: Dates, values: Floats, limits: Floats, rows: Ints, notes: list[str]
) -> tuple[Dates, Floats, Floats]:
    """The `edges`, `values` and `limits` of a `CountTable`. `rows` says how many each count had."""
    absent, is_absent = keys.absent_counts, rows == 0
    if absent == "zero":
        values = _filled(values, is_absent, are_totals=bool(keys.cumulative))
        notes += [f"{is_absent.sum():,} counts have no row, and are 0"] * bool(is_absent.any())
        is_absent = np.zeros_like(is_absent)
    is_reported = ~is_absent.all(axis=1)
    if absent == "next":  # A date without a report may also have blanks, zeros or the old totals.
        news = np.diff(values, axis=0, prepend=np.nan) if keys.cumulative else np.nan_to_num(values)
        is_reported &= ((news != 0) & ~np.isnan(values) | (limits > 0)).any(axis=1)
        is_reported[[0, -1]] = True
    if (keys.cumulative or absent == "next") and not is_reported.all():
        notes.append(f"joined {(~is_reported).sum():,} periods without a report to the next")
        edges = edges[np.append(True, is_reported)]
        values, limits, is_absent = values[is_reported], limits[is_reported], is_absent[is_reported]
    notes += _describe_unknown(keys, values, limits, is_absent)
    if keys.cumulative:
        values = np.diff(values, axis=0, prepend=np.where(values[:1] == 0, 0, np.nan))
        notes.append("took the differences of running totals; a first total counts only if it is 0")
    elif absent == "next":  # These are of several periods, where other districts have one.
        values[1:][is_absent[:-1]], limits[1:][is_absent[:-1]] = np.nan, 0
    notes += _doubts(keys, values)
    return edges, _without_corrections(values, edges, notes), limits


def _filled(values: Floats, is_absent: NDArray[np.bool_], *, are_totals: bool) -> Floats:
    """With no cases where there is no row. A running total then stays as it was."""
    values = np.where(is_absent, 0, values)
    for period in range(1, len(values)) if are_totals else ():
        values[period] = np.where(is_absent[period], values[period - 1], values[period])
    return values


def _without_corrections(values: Floats, edges: Dates, notes: list[str]) -> Floats:
    """A negative count does not tell the new cases of its period, so it is missing.

    One wrong total makes a fall and a leap. So the rise before or after is missing too, if it is
    as large as the fall, and over twice the other. With no other, the fall must undo most of it.
    """
    falls, kept = np.argwhere(values < 0), np.where(values < 0, np.nan, values)
    leaps = set()
    for period, district in falls:
        counts = values[:, district]
        rises = np.flatnonzero(counts > 0)
        near = sorted([*rises[rises < period][-1:], *rises[rises > period][:1]], key=counts.take)
        leap, fall = counts[near].max(initial=0), -counts[period]
        usual = counts[near[0]] if len(near) == 2 else leap - fall
        if leap >= fall and leap > 2 * usual:
            kept[near[-1], district] = np.nan
            leaps.add((near[-1], district))
    if len(falls):
        notes.append(
            f"warning: corrections make {len(falls):,} of the counts negative, by "
            f"{-values[values < 0].sum():,.0f} in all, first in the period from "
            f"{edges[falls[0, 0]]}. They are left out as missing"
            + f", with {sum(values[k] for k in leaps):,.0f} in leaps beside them"
            * bool(leaps)
        )
    return kept


def _describe_unknown(
    keys: Records, values: Floats, limits: Floats, is_absent: NDArray[np.bool_]
) -> list[str]:
    absent, censored = int(is_absent.sum()), int((limits > 0).sum())
    blank, notes = int(np.isnan(values).sum()) - absent - censored, []
    if censored:
        notes.append(f"{censored:,} of {values.size:,} counts are only known to be small")
    if blank:
        notes.append(f"{blank:,} of {values.size:,} counts are blank, and taken as missing")
        smallest = values[values > 0].min(initial=np.inf)
        if keys.repeats == "sum":
            notes[-1] = f"warning: {notes[-1]}. So is a sum of which a part is blank or withheld"
        elif 1 < smallest < np.inf and (values == smallest).sum() > 2:
            notes[-1] = (
                f"warning: {notes[-1]}. No count is from 1 to {smallest - 1:.0f}: if small ones "
                f"are withheld, give blank_below = {smallest:.0f}, or the fit will be too high"
            )
    if absent:
        notes.append(f"{absent:,} of {values.size:,} counts have no row, and are taken as missing")
        if not keys.absent:
            notes[-1] = (
                f'warning: {notes[-1]}. Give absent = "zero" if the table leaves out its zeros, '
                '"next" if the next row includes their cases, or else "missing"'
            )
    return notes


def _doubts(keys: Records, values: Floats) -> list[str]:
    """Warnings of counts that seem not to be of their own period."""
    notes = []
    changes = np.concatenate([np.diff(counts[~np.isnan(counts)]) for counts in values.T])
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    may_be_totals = keys.cumulative is None and not keys.lists_cases
    if may_be_totals and len(values) >= _FEWEST_PERIODS and rises > _RISES_FOR_A_FALL * falls:
        notes.append(
            f"warning: the counts rise {rises:,} times and fall {falls:,} times. If they are "
            "running totals, give cumulative = true, and otherwise cumulative = false"
        )
    if keys.cumulative and falls and (values < 0).sum() > (values > 0).sum() / 2:
        notes.append("warning: they fall too often to be running totals. Check cumulative")
    totals = np.nansum(values, axis=1)
    silences = (values[:-1] == 0).any(axis=1) & (totals[:-1] == 0) & (totals[1:] >= _MANY)
    if silences.sum() > 1 and keys.absent != "next":
        notes.append(
            f"warning: {silences.sum():,} times, a period with no case at all is followed by one "
            'with many. If it had no report, and its cases came later, give absent = "next"'
        )
    return notes
