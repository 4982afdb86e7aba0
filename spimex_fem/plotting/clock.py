"""Model times as text: plain numbers, or dates if the run has a start date."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import pairwise

from matplotlib import dates
from matplotlib.ticker import MaxNLocator

from spimex_fem.base.errors import InputError
from spimex_fem.output.result import Result, manifest_of

_ROOM_FOR_LABELS = 36  # Characters under a chart.


def start_date_of(result: Result) -> str | None:
    return manifest_of(result).get("start_date")


def time_labels(times: Iterable[float], start_date: str | None) -> list[str]:
    """Dates show the time of day only if one of them needs it."""
    if start_date is None:
        return [f"t = {time:g}" for time in times]
    moments = [_moment(start_date, time) for time in times]
    if not any(moment.hour or moment.minute or moment.second for moment in moments):
        return [moment.date().isoformat() for moment in moments]
    precision = "seconds" if any(moment.second for moment in moments) else "minutes"
    return [moment.isoformat(" ", precision) for moment in moments]


def period_labels(edges: Iterable[float], start_date: str | None) -> list[str]:
    """From each edge to the next. A period of whole days is named by its first and last day."""
    edges = list(edges)
    if start_date is None:
        return [f"t = {start:g} to {end:g}" for start, end in pairwise(edges)]
    labels = time_labels(edges, start_date)
    ends = labels[1:] if ":" in labels[0] else time_labels([t - 1 for t in edges[1:]], start_date)
    return [a if a == b else f"{a} to {b}" for a, b in zip(labels[:-1], ends, strict=True)]


def time_ticks(first: float, last: float, start_date: str | None) -> list[tuple[float, str]]:
    """A few round times between these two, each with its label."""
    if start_date is None or last - first < 1 / 1440:
        ticks = [
            (float(t), f"{t:g}")
            for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(first, last)
        ]
    else:
        locator = dates.AutoDateLocator(tz="UTC", minticks=2, maxticks=5)
        days = locator.tick_values(_moment(start_date, first), _moment(start_date, last))
        origin = dates.date2num(_moment(start_date, 0))
        times = [float(day - origin) for day in days]
        ticks = list(zip(times, time_labels(times, start_date), strict=True))
    slack = 1e-9 * (last - first)
    inside = [tick for tick in ticks if first - slack <= tick[0] <= last + slack]
    is_crowded = sum(len(label) for _, label in inside) > _ROOM_FOR_LABELS
    return inside[::2] if is_crowded else inside


def _moment(start_date: str, days: float) -> datetime:
    """On the start date's own clock, to the second."""
    try:
        start = datetime.fromisoformat(start_date).replace(tzinfo=None)
        return start + timedelta(seconds=round(days * 86400))
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{days:g} days after the start {start_date!r} is not a date.") from None
