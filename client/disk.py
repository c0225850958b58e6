"""What a client keeps on its PC's disk, and how that is held within the limits."""

import contextlib
import math
import os
import shutil
import socket
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

import platformdirs

from paretolab.common import limits
from paretolab.common.util import platform

UNUSED_DAYS = 30
# In a run's folder of evaluations: the user has asked for all of them.
KEEP_MARK = ".keep"


def user_folder() -> Path:
    return platformdirs.user_cache_path("paretolab").resolve()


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
                if (
                    other.name.rpartition("-")[0] == host
                    and not is_new
                    and not platform.is_locked(other / "lock")
                ):
                    remove(other)
        self.path = parent / f"{host}-{uuid.uuid4().hex[:8]}"
        self.path.mkdir(mode=0o700)
        self._lock = FileLock(self.path / "lock", thread_local=False)
        self._lock.acquire()
        (self.path / "held").touch()

    def close(self) -> None:
        self._lock.release()
        remove(self.path)


def remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()


def size_of(path: Path) -> int:
    size, alone = 0, (str(path.parent), [""], [path.name])
    for folder, _, names in os.walk(path) if path.is_dir() else [alone]:
        for name in names:
            with contextlib.suppress(OSError):
                size += Path(folder, name).lstat().st_size
    return size


def sweep(paths: Iterable[Path], most_bytes: int, spared_days: float = -math.inf) -> None:
    """Remove what is long unused, and then the least recently used until the rest fits."""
    ages = {}
    for path in paths:
        with contextlib.suppress(OSError):
            ages[path] = time.time() - path.stat().st_mtime
    for path in sorted(ages, key=ages.__getitem__):
        most_bytes -= size_of(path)
        if ages[path] > (spared_days if most_bytes < 0 else UNUSED_DAYS) * 86_400:
            remove(path)


def sweep_evaluations(besides: str = "") -> None:
    runs = (each for each in user_folder().glob("evaluations/*") if each.name != besides)
    sweep(
        (run for run in runs if not (run / KEEP_MARK).exists() and not _in_use(run)),
        limits.KEPT_BYTES,
    )


def evaluations_of(run: str) -> Path:
    """The folder for a run's evaluations on a lab PC. Earlier runs' make room for it."""
    sweep_evaluations(besides=run)
    return user_folder() / "evaluations" / run


def _in_use(evaluations: Path) -> bool:
    """By another client on this PC, whose slots' folder has the run's name too."""
    running = user_folder() / "running"
    return any(
        platform.is_locked(mark.with_name("lock")) for mark in running.glob(f"*/{evaluations.name}")
    )
