"""Caches on this machine, and how they are kept small."""

import contextlib
import math
import os
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from paretolab.common.util import platform, watchdog

UNUSED_DAYS = 30
DAY = 86_400  # seconds


def user_folder() -> Path:
    """This user's cache folder for paretolab.

    Accounts may share a home, as in a container. Nobody then takes the usual place unless it is
    theirs already, since that would lock the others out.
    """
    usual = platformdirs.user_cache_path("paretolab").resolve()
    existing = [each for each in (usual, *usual.parents) if os.access(each, os.F_OK)]
    if sys.platform != "win32" and existing[0].stat().st_uid != os.getuid():
        for folder in existing:
            if folder != usual and os.access(folder, os.W_OK):
                return folder / f"paretolab-{os.getuid()}"
    return usual


class Hold:
    """Keeps a folder from being swept, until it is closed or this object or process goes.

    PCs may share a home folder without seeing each other's locks, so a folder in the cache is also
    marked as used, now and every day.
    """

    def __init__(self, folder: Path, is_exclusive: bool = False) -> None:
        released = threading.Event()
        descriptors = platform.hold_folder(folder, is_exclusive)
        self._finalizer = weakref.finalize(self, _release, descriptors, released)
        if folder.is_relative_to(user_folder()):
            os.utime(folder)
            threading.Thread(target=_renew, args=(folder, released), daemon=True).start()

    def close(self) -> None:
        """Let the folder be swept again."""
        self._finalizer()


def _release(descriptors: list[int], released: threading.Event) -> None:
    released.set()
    for descriptor in descriptors:
        with contextlib.suppress(OSError):
            os.close(descriptor)


def _renew(folder: Path, released: threading.Event) -> None:
    while not released.wait(DAY):
        with contextlib.suppress(OSError):
            os.utime(folder)


def seconds_unused(path: Path) -> float:
    """The time since a file or a folder was last changed, or marked as used."""
    return time.time() - path.stat().st_mtime


def remove(path: Path) -> None:
    """Delete a file or a folder, as far as that is possible."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            watchdog.remove_folder(str(path))
        else:
            path.unlink()


def size_of(path: Path) -> int:
    """The bytes in a file, or in all the files of a folder."""
    files: Iterable[Path] = [path]
    if path.is_dir():
        files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    size = 0
    for file in files:
        with contextlib.suppress(OSError):
            size += file.lstat().st_size
    return size


def sweep(paths: Iterable[Path], most_bytes: int, spared_days: float = -math.inf) -> None:
    """Remove what is long unused, and then the least recently used until the rest fits.

    A folder that a process holds stays.
    """
    ages = {}
    for path in paths:
        with contextlib.suppress(OSError):
            ages[path] = seconds_unused(path)
    for path in sorted(ages, key=ages.__getitem__):
        most_bytes -= size_of(path)
        kept_days = spared_days if most_bytes < 0 else UNUSED_DAYS
        with contextlib.suppress(OSError):
            # Its age is read again, since the sizes may have taken a while.
            if seconds_unused(path) > kept_days * DAY:
                _remove_unless_held(path)


def _remove_unless_held(path: Path) -> None:
    if not path.is_dir():
        path.unlink()
    elif not platform.is_folder_held(path):
        # Renamed first, so that nobody takes what is half removed for whole.
        remove(path.rename(path.with_name(f"removed-{uuid.uuid4().hex[:8]}")))
