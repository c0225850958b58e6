"""Temporary folders, which go when their process does, however it ends.

A process that ends in order removes them itself, and its watchdog does if it is killed. After a
power cut, the next process that makes one in the same place removes those that nobody holds.
"""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import uuid
import weakref
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from paretolab.common.util import disk, platform, watchdog

# Names a folder that is removed with the slot, on the disk of its evaluations.
SCRATCH = "PARETOLAB_SCRATCH"
PREFIX = "paretolab-"
KEPT_MARK = ".kept"
# A folder exists a moment before it is held.
NEW_SECONDS = 60


def slot_scratch() -> Path | None:
    """The folder for a slot's temporary files, if this process is one."""
    named = os.environ.get(SCRATCH)
    return Path(named) if named and Path(named).is_dir() else None


def _usual_place() -> Path:
    """A slot has its own, since a watchdog that it started would be ended together with it."""
    return slot_scratch() or Path(tempfile.gettempdir())


class Scratch:
    """A folder in `parent`, or else in the usual place, with a lock and a watchdog.

    `command` starts a watchdog that has more to do than the usual one.
    """

    def __init__(self, parent: Path | None = None, command: Sequence[str] = ()) -> None:
        parent = (parent or _usual_place()).resolve()
        parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        self.path = parent / f"{_prefix_of_this_pc()}{uuid.uuid4().hex[:8]}"
        self._watchdog = _Watchdog(command)
        with contextlib.ExitStack() as stack:
            stack.callback(self._watchdog.dismiss)
            stack.callback(_remove_unless_kept, self.path)
            self._watchdog.watch([self.path])
            self.path.mkdir(mode=0o700)
            stack.callback(disk.Hold(self.path, is_exclusive=True).close)
            _remove_abandoned(beside=self.path)
            self._finalizer = weakref.finalize(self, _close_own, stack.pop_all(), os.getpid())

    def remove_at_death(self, folders: Iterable[Path]) -> None:
        """Name the folders elsewhere that must go too, should this process be killed now."""
        self._watchdog.watch([self.path, *folders])

    def keep(self) -> None:
        """Close it, but leave the folder for good."""
        (self.path / KEPT_MARK).touch()
        self.close()

    def close(self) -> None:
        """Remove the folder. That also happens when this object goes."""
        self._finalizer()


class TemporaryFolder:
    """An empty folder, until it is closed or this object goes. As a context it gives its path.

    Those of one process in one `parent` share a `Scratch`. A slot's own folder needs none.
    """

    def __init__(self, parent: Path | None = None) -> None:
        parent = parent or _usual_place()
        if parent == slot_scratch():
            scratch = None
            place = parent
        else:
            scratch = _shared_scratch(parent)
            place = scratch.path
        self.path = Path(tempfile.mkdtemp(prefix="", dir=place))
        self._finalizer = weakref.finalize(self, _remove_own, self.path, os.getpid(), scratch)

    def close(self) -> None:
        """Remove the folder."""
        self._finalizer()

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *exception: object) -> None:
        self.close()


_shared: weakref.WeakValueDictionary[tuple[int, Path], Scratch] = weakref.WeakValueDictionary()


def _shared_scratch(parent: Path) -> Scratch:
    key = (os.getpid(), parent.resolve())
    scratch = _shared.get(key)
    if scratch is None or not scratch.path.is_dir():
        scratch = _shared[key] = Scratch(parent)
    return scratch


class _Watchdog:
    """The line to the watchdog's process. Threads may share it."""

    def __init__(self, command: Sequence[str]) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._folders: list[str] = []
        self._writing = threading.RLock()
        self._has_more_to_do = bool(command)
        if command:
            self._process = platform.start_apart(command, os.environ)
        # Where Python is built into another program, `sys.executable` would start that program.
        elif Path(sys.executable).name.lower().startswith(("python", "pypy")):
            with contextlib.suppress(OSError):
                command = [sys.executable, "-I", "-S", watchdog.__file__]
                self._process = platform.start_apart(command, os.environ)

    def watch(self, folders: Iterable[Path]) -> None:
        names = [str(folder.absolute()) for folder in folders]
        with self._writing:
            if names != self._folders and self._process and self._process.stdin:
                self._folders = names
                with contextlib.suppress(OSError):  # somebody has ended it
                    self._process.stdin.write(f"{json.dumps(names)}\n".encode())

    def dismiss(self) -> None:
        with self._writing:
            self.watch([])
            process, self._process = self._process, None
        if process:
            if not self._has_more_to_do:
                process.kill()  # it may still be starting
            process.communicate()


def _prefix_of_this_pc() -> str:
    return f"{PREFIX}{zlib.crc32(socket.gethostname().encode(errors='replace')):08x}"


def _close_own(stack: contextlib.ExitStack, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked worker
        stack.close()


def _remove_own(folder: Path, owner: int, _kept_alive: Scratch | None) -> None:
    if os.getpid() == owner:
        disk.remove(folder)


def _remove_unless_kept(folder: Path) -> None:
    if not (folder / KEPT_MARK).exists():
        disk.remove(folder)


def _remove_abandoned(beside: Path) -> None:
    for other in beside.parent.glob(f"{PREFIX}*"):
        if other == beside or not re.fullmatch(f"{PREFIX}[0-9a-f]{{16}}", other.name):
            continue
        with contextlib.suppress(OSError):
            is_this_users = other.lstat().st_uid == beside.stat().st_uid
            if is_this_users and _is_abandoned(other):
                _remove_unless_kept(other)


def _is_abandoned(folder: Path) -> bool:
    age = disk.seconds_unused(folder)
    if folder.name.startswith(_prefix_of_this_pc()):
        has_content = any(path.name != platform.HOLD_FILE for path in folder.iterdir())
        is_due = has_content or age > NEW_SECONDS
    else:  # another PC's locks may not show here, but in the cache it renews what it holds
        is_due = folder.is_relative_to(disk.user_folder()) and age > disk.UNUSED_DAYS * disk.DAY
    return is_due and not platform.is_folder_held(folder)
