"""The files of a result, and who may write them."""

import contextlib
import csv
import fcntl
import io
import json
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from spimex_fem.base.errors import InputError

FORMAT = 2
MANIFEST = "spimex.json"
COLLECTION = "fields.pvd"
SERIES = "series.csv"
CHECKPOINT = "checkpoint.bin"
CASE = "resolved.toml"
PICTURE = "last_frame.png"
FRAMES, MESH = "frames", "mesh"
LONGEST_HEADER = 1 << 26
_LOCK = ".spimex.lock"
_OWN = {
    # The collection goes first, so that it never lists a frame that is gone.
    ".": "|".join(map(re.escape, (COLLECTION, SERIES, CHECKPOINT, CASE, PICTURE))),
    FRAMES: r"\d{6}\.vt[iu]",
    MESH: r"(points|weights|vertices|cells|unknowns|layer\d+)\.npy",
}


def new_partial(path: Path) -> Path:
    """An empty file in which to write `path` before it takes its name.

    The name is never used again: another machine may remember which file an old name stood for.
    """
    draft = path.with_name(f".{path.name}.{secrets.token_hex(6)}.partial")
    draft.touch(exist_ok=False)
    return draft


def partials(folder: Path, names: str) -> list[Path]:
    """The unfinished files in a folder whose final names match the pattern `names`."""
    return _matching(folder, rf"\.({names})(\.[0-9a-f]{{12}})?\.partial")


def _matching(folder: Path, pattern: str) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    return [path for path in paths if re.fullmatch(pattern, path.name)]


def write_atomically(path: Path, content: str | bytes) -> None:
    """Whatever happens, the file has either its old or its new content."""
    draft = new_partial(path)
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def append_whole(file: io.FileIO, data: bytes) -> None:
    """Add all of it, or on a full disk nothing."""
    size = file.seek(0, os.SEEK_END)
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        file.truncate(size)
        raise


def sync_names(*folders: Path) -> None:
    """Put on the disk which files they hold. Syncing a file does not save its name."""
    for folder in folders:
        with contextlib.suppress(OSError):  # Some file systems cannot sync a folder.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    write_atomically(path, text.getvalue())


def remove(folder: Path, names: Sequence[str]) -> None:
    """With what killed runs have left of them."""
    for name in names:
        for path in (folder / name, *partials(folder, re.escape(name))):
            path.unlink(missing_ok=True)


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        stored = int(manifest["format"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} holds no result: name the folder that a run wrote.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged.") from None
    if stored > FORMAT:
        raise InputError(
            f"{folder} has format {stored}, and this version reads up to {FORMAT}. "
            "Upgrade spimex_fem."
        )
    return manifest


def in_present_format(manifest: dict[str, Any], frames: int) -> dict[str, Any]:
    """The manifest of a result that is about to be continued after its first `frames`."""
    if manifest["format"] == FORMAT:
        return manifest
    return {**manifest, "format": FORMAT, "frames_of_format_1": frames}


def has_checksum(manifest: dict[str, Any], frame: int = 0) -> bool:
    """Whether a frame was written with one. The mesh is as old as the first frame."""
    return manifest["format"] > 1 and frame >= manifest.get("frames_of_format_1", 0)


def own_files(folder: Path) -> list[Path]:
    """The files that have a result's names, the manifest apart."""
    return [path for part, pattern in _OWN.items() for path in _matching(folder / part, pattern)]


def frame_files(folder: Path) -> list[Path]:
    return _matching(folder / FRAMES, _OWN[FRAMES])


def remove_partials(folder: Path) -> None:
    """Remove what killed runs have left unfinished."""
    for part, pattern in [*_OWN.items(), (".", re.escape(MANIFEST))]:
        for path in partials(folder / part, pattern):
            path.unlink(missing_ok=True)


def claim(folder: Path, *, may_reuse: bool) -> IO[str]:
    """Make the folder ours until the returned file is closed, or this process ends."""
    if not (folder / MANIFEST).exists() and (foreign := own_files(folder)):
        raise InputError(
            f"{foreign[0]} is no part of a result, and a run would replace it. "
            "Move it, or choose another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(
            f"another run is writing to {folder}. Wait, or choose another folder."
        ) from None
    except OSError:
        pass  # Some cluster file systems have no locks.
    if (folder / MANIFEST).exists() and not may_reuse:
        lock.close()
        raise InputError(
            f"{folder} already holds a result. Continue it with --resume, replace it with "
            "--overwrite, or choose another folder."
        )
    return lock


def clear(folder: Path) -> None:
    """Remove a result's files and no others. The manifest stays, to mark any that are left."""
    for path in own_files(folder):
        path.unlink()
    # Or a crash could leave the old checkpoint beside the new manifest.
    sync_names(folder)
