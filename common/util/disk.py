"""Caches and scratch folders on this machine, and how they are kept small."""

import contextlib
import math
import os
import shutil
import socket
import sys
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from paretolab.common.util import platform

UNUSED_DAYS = 30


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


class Scratch:
    """A folder for as long as its process lives. Making one removes those of the dead."""

    def __init__(self, parent: Path) -> None:
        from filelock import FileLock  # slow to import

        parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        # PCs may share a home folder without seeing each other's locks.
        host = socket.gethostname()
        for other in parent.iterdir():
            with contextlib.suppress(OSError):
                # Its lock file exists a moment before it is held.
                is_new = time.time() - other.stat().st_mtime < 60 and not (other / "held").exists()
                is_of_this_pc = other.name.rpartition("-")[0] == host
                if is_of_this_pc and not is_new and not platform.is_locked(other / "lock"):
                    remove(other)
        self.path = parent / f"{host}-{uuid.uuid4().hex[:8]}"
        self.path.mkdir(mode=0o700)
        self._lock = FileLock(self.path / "lock", thread_local=False)
        self._lock.acquire()
        (self.path / "held").touch()

    def close(self) -> None:
        """Give up the folder, and delete it."""
        self._lock.release()
        remove(self.path)


def remove(path: Path) -> None:
    """Delete a file or a folder, as far as that is possible."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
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
    """Remove what is long unused, and then the least recently used until the rest fits."""
    ages = {}
    for path in paths:
        with contextlib.suppress(OSError):
            ages[path] = time.time() - path.stat().st_mtime
    for path in sorted(ages, key=ages.__getitem__):
        most_bytes -= size_of(path)
        kept_days = spared_days if most_bytes < 0 else UNUSED_DAYS
        if ages[path] > kept_days * 86_400:
            remove(path)
