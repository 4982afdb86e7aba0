"""The folder of compiled code, which runs share. It stays whole without locks."""

import atexit
import contextlib
import fcntl
import functools
import hashlib
import os
import platform
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

# Work this old was left by a run that was killed.
_ABANDONED_SECONDS = 86_400


def cache_folder(kind: str) -> Path:
    """A folder under $XDG_CACHE_HOME or ~/.cache, or among the temporary files if need be."""
    for root in (_home_cache, _temporary_cache):
        with contextlib.suppress(OSError, RuntimeError):
            folder = root() / kind
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    folder = _cache_of_this_process() / kind
    folder.mkdir(exist_ok=True)
    return folder


def _home_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "spimex_fem")


def _temporary_cache() -> Path:
    """Its code is loaded, so it serves only if no other user can have written to it."""
    root = Path(tempfile.gettempdir(), f"spimex_fem-{os.getuid()}")
    root.mkdir(mode=0o700, exist_ok=True)
    found = root.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(root)
    return root


@functools.cache
def _cache_of_this_process() -> Path:
    root = tempfile.mkdtemp(prefix="spimex_fem-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)


def key_of(*parts: object) -> str:
    """A name for code that is made from these parts. Machines that share a cache may differ in
    their C library, and what was linked against one need not load with another.
    """
    system = (platform.system(), platform.machine(), platform.libc_ver())
    return hashlib.sha256(repr((parts, system)).encode()).hexdigest()[:32]


@contextlib.contextmanager
def locked(folder: Path, key: str = "") -> Iterator[None]:
    """Wait for other processes' work on a like key, which saves doing it twice."""
    with contextlib.ExitStack() as held:
        # Some cluster file systems have no locks.
        with contextlib.suppress(OSError):
            fcntl.flock(held.enter_context((folder / f"lock{key[:2]}").open("a")), fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def workshop(folder: Path) -> Iterator[Path]:
    """A folder that no other process uses, in which to build what `publish` then shares."""
    for old in folder.glob("building-*"):
        with contextlib.suppress(OSError):
            if time.time() - old.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(old)
    with tempfile.TemporaryDirectory("", "building-", folder, ignore_cleanup_errors=True) as own:
        yield Path(own)


def publish(built: Path, target: Path) -> None:
    """Give a finished file its name. A whole one stays, for another machine may be running it."""
    _seal(target, built.read_bytes()).touch()
    try:
        target.hardlink_to(built)
    except OSError:  # The name is taken, or the file system has no links.
        if not is_whole(target):
            built.replace(target)


def is_whole(target: Path) -> bool:
    """Whether a file is as it was published. Loading damaged code kills the process, or worse."""
    try:
        return _seal(target, target.read_bytes()).exists()
    except OSError:
        return False


def _seal(target: Path, content: bytes) -> Path:
    """An empty file that vouches for this content by its name.

    Two runs that compile at once may get different bytes. Each leaves a seal, so either may win.
    """
    return target.with_name(f"{target.name}.{hashlib.sha256(content).hexdigest()[:32]}")
