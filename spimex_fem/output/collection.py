"""fields.pvd, which lists the finished frames. It grows in place, by one entry for each."""

import os
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from spimex_fem.base.errors import InputError
from spimex_fem.base.notices import warn_here
from spimex_fem.output import folder as files

_OPENING = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
_CLOSING = "</Collection>\n</VTKFile>\n"


class Frame(NamedTuple):
    """`checksum` is the last line of the file that belongs to this time, if that is recorded.

    An entry that `is_sealed` has a checksum of its own, which covers the time.
    """

    time: float
    file: str
    checksum: str = ""
    is_sealed: bool = True


def write_collection(folder: Path, frames: Sequence[Frame], problem: str = "") -> None:
    """`problem` is the manifest's digest."""
    entries = f"<!-- problem {problem} -->\n" * bool(problem) + "".join(map(_entry, frames))
    files.write_atomically(folder / files.COLLECTION, _OPENING + entries + _CLOSING)


def add_to_collection(folder: Path, frame: Frame) -> None:
    """Write its entry over the closing tags of what `write_collection` wrote."""
    entry = _entry(frame).encode()
    with (folder / files.COLLECTION).open("r+b", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        # Blanks take the room first, so that a full disk leaves valid XML.
        files.append_whole(file, b" " * len(entry))
        file.seek(size - len(_CLOSING))
        file.write(entry + _CLOSING.encode())
        os.fsync(file.fileno())


def read_collection(folder: Path) -> list[Frame]:
    """Without a whole collection, the frames' times are not known, and so that is an error."""
    path = folder / files.COLLECTION
    try:
        frames, is_whole = _parse(path)
    except FileNotFoundError:
        # The first frame may have been written before the collection.
        if len(files.frame_files(folder)) <= 1 and not (folder / files.SERIES).exists():
            return []
        raise InputError(
            f"{path} is missing, and it has the frames' times. Restore it, or start afresh "
            "with --overwrite."
        ) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    for number, frame in enumerate(frames):
        is_in_order = not number or frames[number - 1].time < frame.time
        if Path(frame.file).stem != f"{number:06d}" or not is_in_order:
            raise _changed(path, number)
    if not is_whole:
        # A machine that goes down can tear the entry that was being added, and no other.
        if not frames or len(files.frame_files(folder)) > len(frames) + 1:
            raise InputError(f"{path} is damaged. Restore it, or start afresh with --overwrite.")
        warn_here(f"{path} is cut short. It lists the frames up to t = {frames[-1].time:g}.")
    return frames


def problem_of_collection(folder: Path) -> str | None:
    """The digest of the manifest with which it was written, if that is recorded."""
    path = folder / files.COLLECTION
    found = path.exists() and re.search(rb"<!-- problem (\w+) -->", path.read_bytes())
    return found[1].decode() if found else None


def _changed(path: Path, number: int) -> InputError:
    return InputError(
        f"{path} is damaged: the entry for frame {number} is lost or changed. Restore it, or "
        "start afresh with --overwrite."
    )


def _seal(frame: Frame) -> str:
    return f" entry {zlib.crc32(f'{frame.time!r} {frame.file}'.encode()):08x} "


def _entry(frame: Frame) -> str:
    """A checksum is an XML comment and a line feed."""
    tag = f'<DataSet timestep="{frame.time!r}" part="0" file="{frame.file}"/>'
    return tag + f"<!--{_seal(frame)}-->" * frame.is_sealed + (frame.checksum or "\n")


def _parse(path: Path) -> tuple[list[Frame], bool]:
    """The entries before any damage, and whether there was none."""
    parser: Any = ElementTree.XMLPullParser(["end", "comment"])
    frames: list[Frame] = []
    try:
        parser.feed(path.read_bytes())
        for event, item in parser.read_events():
            if item.tag == "DataSet":
                time, file = float(item.attrib["timestep"]), item.attrib["file"]
                frames.append(Frame(time, file, is_sealed=False))
            elif event == "comment" and frames and item.text.startswith(" entry "):
                if item.text != _seal(frames[-1]):
                    raise _changed(path, len(frames) - 1)
                frames[-1] = Frame(*frames[-1][:3], is_sealed=True)
            elif event == "comment" and frames and item.text.startswith(" crc32 "):
                frames[-1] = Frame(*frames[-1][:2], f"<!--{item.text}-->\n", frames[-1].is_sealed)
        parser.close()
    except InputError:
        raise
    except (ElementTree.ParseError, KeyError, ValueError):
        return frames, False
    return frames, True
