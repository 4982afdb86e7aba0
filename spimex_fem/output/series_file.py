"""series.csv, which grows by whole rows, and is cut back to a checkpoint on resuming."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from spimex_fem.base.errors import InputError
from spimex_fem.base.text import decode
from spimex_fem.output import folder as files
from spimex_fem.output.belonging import CURE, may_be_rounded


class SeriesFile:
    """For one rank. A checkpoint keeps `last_lines`, the last row and the line before it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / files.SERIES
        self._columns: list[str] = []
        self.last_lines: list[str] = []

    def append(self, row: Mapping[str, float | str]) -> None:
        lines = [] if self._columns else [",".join(row)]
        # A model that is assigned later may have other columns, or have them in another order.
        columns = self._columns or list(row)
        lines.append(",".join(str(row.get(name, "nan")) for name in columns))
        with self._path.open("ab", buffering=0) as file:
            files.append_whole(file, _text(lines).encode())  # Half a row reads as other numbers.
        self._columns, self.last_lines = columns, [*self.last_lines, *lines][-2:]

    def sync(self) -> None:
        """Put the rows on the disk."""
        with self._path.open("ab") as file:
            os.fsync(file.fileno())

    def lines_up_to(self, time: float, last_lines: Sequence[str]) -> list[str]:
        """The header and the rows up to a checkpoint's, even if an editor has saved them again.

        The last one is taken from the checkpoint's `last_lines`, if it has them.
        """
        path = self._path
        lines = decode(path.read_bytes()).split("\n") if path.exists() else []
        times = [_time_in(line) for line in lines]
        mends = bool(last_lines) and _time_in(last_lines[0]) in times
        if mends:
            kept = lines[: times.index(_time_in(last_lines[0])) + 1]
            # Unless the user has added or removed columns.
            mends = kept[0].count(",") == last_lines[1].count(",")
        if mends:
            kept.append(last_lines[1])
        elif time in times:
            kept = lines[: times.index(time) + 1]
        else:
            raise InputError(
                f"{path} has lost its row for t = {time!r}. Restore the file, "
                "or start afresh with --overwrite."
            )
        _require_whole_rows(path, kept)
        if mends and not any(_is_same_row(line, last_lines[0]) for line in lines):
            raise InputError(
                f"{path} does not have the checkpoint's last rows: it is another run's, or was "
                f"changed. {CURE}"
            )
        return kept

    def replace(self, lines: list[str]) -> None:
        """Go on after these."""
        files.write_atomically(self._path, _text(lines))
        self._columns, self.last_lines = lines[0].split(","), lines[-2:]


def _text(lines: Sequence[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _time_in(line: str) -> float | str:
    """A row's time, or the first word of any other line."""
    first = line.partition(",")[0]
    return float(first) if _is_number(first) else first


def _is_same_row(line: str, written: str) -> bool:
    pairs = zip(line.split(","), written.split(","), strict=False)
    return _time_in(line) == _time_in(written) and all(
        may_be_rounded(float(a), float(b)) for a, b in pairs if _is_number(a) and _is_number(b)
    )


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _require_whole_rows(path: Path, lines: Sequence[str]) -> None:
    names = lines[0].split(",")
    for number, line in enumerate(lines, start=1):
        cells = line.split(",")
        if number == 1:
            is_whole = names[0] == "time"
        else:
            numbers = (cell for name, cell in zip(names, cells, strict=False) if name != "date")
            is_whole = not line or (len(cells) == len(names) and all(map(_is_number, numbers)))
        if not is_whole:
            delete = "delete that line, " * (1 < number < len(lines))
            raise InputError(
                f"line {number} of {path} is damaged or cut short. Restore the file, {delete}"
                "or start afresh with --overwrite."
            )
