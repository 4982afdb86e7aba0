"""fields.pvd, which lists the finished frames. It grows in place, by one entry for each."""

import os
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
    """`checksum` is the last line of the file that belongs to this time, if that is recorded."""

    time: float
    file: str
    checksum: str = ""


def write_collection(folder: Path, frames: Sequence[Frame]) -> None:
    entries = "".join(map(_entry, frames))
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
        frames, is_whole = _parse(path.read_bytes())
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
    if not is_whole:
        # A machine that goes down can tear the entry that was being added, and no other.
        if not frames or len(files.frame_files(folder)) > len(frames) + 1:
            raise InputError(f"{path} is damaged. Restore it, or start afresh with --overwrite.")
        warn_here(f"{path} is cut short. It lists the frames up to t = {frames[-1].time:g}.")
    return frames


def _entry(frame: Frame) -> str:
    """A checksum is an XML comment and a line feed."""
    tag = f'<DataSet timestep="{frame.time!r}" part="0" file="{frame.file}"/>'
    return tag + (frame.checksum or "\n")


def _parse(content: bytes) -> tuple[list[Frame], bool]:
    """The entries before any damage, and whether there was none."""
    parser: Any = ElementTree.XMLPullParser(["end", "comment"])
    frames: list[Frame] = []
    try:
        parser.feed(content)
        for event, item in parser.read_events():
            if item.tag == "DataSet":
                frames.append(Frame(float(item.attrib["timestep"]), item.attrib["file"]))
            elif event == "comment" and frames and item.text.startswith(" crc32 "):
                frames[-1] = Frame(frames[-1].time, frames[-1].file, f"<!--{item.text}-->\n")
        parser.close()
    except (ElementTree.ParseError, KeyError, ValueError):
        return frames, False
    return frames, True
