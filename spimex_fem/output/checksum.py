"""The last line of each frame, mesh array and checkpoint, by which damage is found.

It holds the CRC-32 of the CRC-32s of the blocks before it, so that ranks can share the work.
It is an XML comment, which the readers of VTK's and NumPy's files pass over.
"""

import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from spimex_fem.base.errors import InputError

BLOCK = 1 << 20
_LINE = re.compile(rb"<!-- crc32 [0-9a-f]{8} -->\n")


def damaged(path: Path, cure: str = "Restore it, or run again.") -> InputError:
    return InputError(f"{path} is damaged or cut short: it is not as the run wrote it. {cure}")


def replaced(path: Path, cure: str = "Restore it, or run again.") -> InputError:
    return InputError(f"{path} is damaged: another file has taken its place. {cure}")


def block_sums(pieces: Iterable[bytes | memoryview]) -> list[int]:
    """The sum of each block of the joined pieces, which begin at the start of a block."""
    sums, room = [], 0
    for whole in pieces:
        piece = memoryview(whole)
        while piece:
            if not room:
                sums.append(0)
                room = BLOCK
            head, piece = piece[:room], piece[room:]
            sums[-1], room = zlib.crc32(head, sums[-1]), room - len(head)
    return sums


def last_line(sums: list[int]) -> bytes:
    return b"<!-- crc32 %08x -->\n" % zlib.crc32(np.array(sums, "<u4").tobytes())


class Checked:
    """An open file's `line`, if it has one, and the number of `blocks` that this covers."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, length = file, len(last_line([]))
        self._size = file.seek(max(file.seek(0, os.SEEK_END) - length, 0))
        ending = file.read(length)
        self.line = ending if _LINE.fullmatch(ending) else None
        self.blocks = -(-self._size // BLOCK)

    def sums(self, blocks: range) -> list[int]:
        self._file.seek(blocks.start * BLOCK)
        return block_sums(self._file.read(min(BLOCK, self._size - n * BLOCK)) for n in blocks)


def ending(path: Path) -> bytes:
    """The line that a file ends in, unchecked. It is empty if there is no such line or file."""
    if not path.exists():
        return b""
    with path.open("rb") as file:
        return Checked(file).line or b""


def verify(path: Path, *, required: bool, expected: str = "") -> None:
    """Refuse a file that does not match its checksum. Those of format 1 have none.

    `expected` is the line that the run gave the file of this name, if that is recorded.
    """
    with path.open("rb") as file:
        checked = Checked(file)
        if checked.line is None and not (required or expected):
            return
        if checked.line != last_line(checked.sums(range(checked.blocks))):
            raise damaged(path)
        if expected and checked.line != expected.encode():
            raise replaced(path)
