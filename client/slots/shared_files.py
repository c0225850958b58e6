"""Has evaluations take turns at a file that lies outside their own folders.

A wrapper that names `in.txt` by its full path would otherwise read another design's results. What
is seen are the files that Python overwrites, and a command's working folder and redirections.
Appending is safe, and so is a file that the code locks.
"""

import contextlib
import hashlib
import os
import re
import socket
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from paretolab.common.errors import EvaluationFailed
from paretolab.common.util import disk, platform

_OWN_LOCKS = ("fcntl.flock", "fcntl.lockf", "msvcrt.locking")
_REDIRECTION = re.compile(r"""(?<!>)> *("[^"]+"|'[^']+'|[^\s>&;|]+)""")


class SharedFiles:
    """The locks that one slot holds on such files. `own` are the folders that need none."""

    def __init__(self, own: Iterable[Path], on_waiting: Callable[[bool], None]) -> None:
        self._ignored = (
            *(f"{folder.resolve()}{os.sep}" for folder in own),
            "/dev/",
            "/proc/",
            "\\\\.\\",
        )
        self._on_waiting = on_waiting
        self._process = os.getpid()
        self._held: dict[int, str] = {}  # by their places in the file of locks
        self._is_evaluating = False
        self._is_locking = False
        self.contended: set[str] = set()
        with contextlib.suppress(OSError):
            disk.user_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
            locks = disk.user_folder() / "turns.lock"
            self._locks = os.open(locks, os.O_RDWR | os.O_CREAT, 0o600)
            self._home_device = os.fstat(self._locks).st_dev
            sys.addaudithook(self._on_event)

    def __enter__(self) -> None:
        self._is_evaluating = True

    def __exit__(self, *exception: object) -> None:
        self._is_evaluating = False
        while self._held:
            place, _ = self._held.popitem()
            platform.unlock_byte(self._locks, place)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._is_evaluating or self._is_locking:
            return
        if event == "open":
            flags = arguments[2]
            if flags & (os.O_WRONLY | os.O_RDWR) and not flags & (os.O_APPEND | os.O_EXCL):
                self._take_turn(arguments[0])
        elif event == "os.system":
            self._on_command(arguments[0], ".")
        elif event == "subprocess.Popen":
            self._on_command(arguments[1], arguments[2] or ".")
        elif event == "os.rename":
            self._take_turn(arguments[1])
        elif event in _OWN_LOCKS and self._held:
            self._leave_to_the_code(arguments[0])

    def _on_command(self, command: Any, folder: Any) -> None:
        words = [command] if isinstance(command, str | bytes | os.PathLike) else command
        self._take_turn(folder, is_folder=True)
        for target in _REDIRECTION.finditer(" ".join(map(os.fsdecode, words))):
            self._take_turn(Path(os.fsdecode(folder), target[1].strip("\"'")))

    def _take_turn(self, file: Any, is_folder: bool = False) -> None:
        if isinstance(file, int) or os.getpid() != self._process:
            return
        path = os.path.realpath(os.fsdecode(file))
        is_ignored = (path + os.sep).startswith(self._ignored) or "__pycache__" in path
        if is_ignored or Path(path).is_dir() != is_folder:
            return
        place = self._place_of(path)
        self._is_locking = True
        try:
            if place not in self._held and not platform.lock_byte(self._locks, place, wait=False):
                self._wait_for(place, path)
            self._held[place] = path
        except OSError:
            pass  # this file system has no locks
        finally:
            self._is_locking = False

    def _place_of(self, path: str) -> int:
        """PCs that share a home folder share the files on its disk, and no others."""
        pc = socket.gethostname()
        with contextlib.suppress(OSError):
            if Path(path).parent.stat().st_dev == self._home_device:
                pc = ""
        name = os.fsencode(f"{pc}:{os.path.normcase(path)}")
        return int.from_bytes(hashlib.blake2b(name, digest_size=5).digest())

    def _wait_for(self, place: int, path: str) -> None:
        self._on_waiting(True)
        started = time.monotonic()
        is_locked = platform.lock_byte(self._locks, place, wait=True)
        self._on_waiting(False)
        if not is_locked:
            raise EvaluationFailed("killed", f"Two evaluations waited for each other at {path}.")
        if time.monotonic() - started > 0.01:
            self.contended.add(path)

    def _leave_to_the_code(self, descriptor: int) -> None:
        self._is_locking = True
        for place, path in list(self._held.items()):
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), Path(path).stat()):
                    platform.unlock_byte(self._locks, place)
                    del self._held[place]
        self._is_locking = False
