"""Whether the files in a folder are those of one run."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from spimex_fem.base.arrays import Floats
from spimex_fem.base.errors import InputError
from spimex_fem.base.notices import warn_here
from spimex_fem.output import checksum
from spimex_fem.output import folder as files
from spimex_fem.output.collection import Frame, problem_of_collection, read_collection

CURE = "Restore it, or start afresh with --overwrite."
# An editor may have held the numbers in single precision.
_SAME = 1e-6


def frames_of(folder: Path, manifest: Mapping[str, Any]) -> list[Frame]:
    """The frames, if the manifest is theirs. The checkpoint tells which of the two is foreign."""
    written = _written_by_checkpoint(folder)  # First, as a run may be adding to both.
    frames, listed = read_collection(folder), problem_of_collection(folder)
    described, saved = manifest.get("digest"), written.get("problem")
    if listed and listed != described:
        if saved and saved in (listed, described):
            odd = files.MANIFEST if saved == listed else files.COLLECTION
            raise checksum.replaced(folder / odd, CURE)
        raise _of_two_runs(folder, files.COLLECTION)
    if not listed and saved and saved != described:
        raise _of_two_runs(folder, files.CHECKPOINT)
    if saved in (None, described) and written.get("frames", 0) > len(frames):
        warn_here(f"{folder / files.COLLECTION} lists {len(frames)} of {written['frames']} frames.")
    return frames


def _of_two_runs(folder: Path, other: str) -> InputError:
    return InputError(
        f"{folder / files.MANIFEST} and {other} are from two different runs. Restore the one that "
        "was replaced, or start afresh with --overwrite."
    )


def _written_by_checkpoint(folder: Path) -> dict[str, Any]:
    """Nothing if it is lost or damaged, which only matters on resuming."""
    try:
        with (folder / files.CHECKPOINT).open("rb") as file:
            return dict(json.loads(file.readline(files.LONGEST_HEADER))["written"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def may_be_rounded(cell: float, value: float, size: float = 0.0) -> bool:
    """Whether a cell is the value, to its own last digit. The value's error grows with `size`."""
    if not math.isfinite(cell + value):
        return True
    digit = 10.0 ** int(Decimal(repr(float(cell))).normalize().as_tuple().exponent)
    return abs(cell - value) <= digit + _SAME * max(abs(value), size)


def warn_of_times_without_rows(
    folder: Path, frames: Iterable[Frame], series: Mapping[str, Floats]
) -> None:
    """A run gives each frame a row, though a kill may come between the two."""
    times = series.get("time", np.empty(0))
    for frame in frames:
        if not frame.time < times.max(initial=-np.inf):
            continue
        row = np.abs(times - frame.time).argmin()
        if math.isclose(times[row], frame.time, rel_tol=_SAME):
            continue
        cells = [column[row] for name, column in series.items() if name != "date"]
        has_all_digits = any(float(f"{x:.15g}") != x for x in cells if math.isfinite(x))
        if has_all_digits or not may_be_rounded(times[row], frame.time):
            warn_here(
                f"{folder / files.COLLECTION} has {frame.file} at t = {frame.time:g}, where "
                f"{files.SERIES} has no row. One of the two was changed, or is another run's."
            )
            return


def check_series(
    folder: Path,
    series: Mapping[str, Floats],
    frames: Sequence[Frame],
    figures: Callable[[int], Mapping[str, tuple[float, float]]],
) -> None:
    """Refuse a series that does not describe the first, second, middle and last frame with a row.

    `figures` gives a frame's columns, each as a value and a size.
    """
    times = series.get("time", np.empty(0))
    warn_of_times_without_rows(folder, [frame for frame in frames if frame.is_sealed], series)
    shared = np.flatnonzero(np.isin([frame.time for frame in frames], times)).tolist()
    for index in sorted({*shared[:2], *shared[len(shared) // 2 :][:1], *shared[-1:]}):
        try:
            own = {name: pair for name, pair in figures(index).items() if name in series}
        except InputError:
            continue  # A damaged frame is named where it is read.
        # Rounding may have given several rows this time.
        rows = np.flatnonzero(times == frames[index].time)
        if not own or not any(
            all(may_be_rounded(series[name][row], *pair) for name, pair in own.items())
            for row in rows
        ):
            raise InputError(
                f"{folder / files.SERIES} does not describe the frame at t = "
                f"{frames[index].time:g}: it is another run's, or was changed. {CURE}"
            )
