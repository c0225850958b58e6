"""Finds what a function has written in its slot's copy of the problem's folder."""

import contextlib
import os
import stat
import time
from pathlib import Path

from paretolab.common import caps
from paretolab.common.protocol.messages import Written
from paretolab.common.util.files import UNTOUCHED

# The PC may be switched off at any time, so files are sent now and then: the more, the less often.
SEND_SECONDS = 30.0
SEND_BYTES_PER_SECOND = 5000


class WrittenFiles:
    """One slot's written files, and which of them have been sent."""

    def __init__(self, folder: Path, home: str, label: str) -> None:
        """`home` is the working folder within `folder`. `label` names the slot."""
        self._folder = folder
        self._home = folder / home
        self._label = label
        self._sent: dict[Path, tuple[int, int]] = {}
        self.due_at = time.monotonic() + SEND_SECONDS

    def forget(self) -> None:
        """Send every file again, since what was sent may not have arrived."""
        self._sent.clear()

    def changes(self) -> Written | None:
        """The files that have changed since they were last sent, as far as the caps allow."""
        files = {}
        left_out = []
        count = 0
        size = 0
        for path, state in self._written():
            base = self._base_of(path)
            name = os.fsencode(path.relative_to(base).as_posix()).decode(errors="replace")[-200:]
            length, _ = state
            fits = count < caps.WRITTEN_FILES and size + length <= caps.WRITTEN_BYTES
            if fits:
                count += 1
                size += length
            if self._sent.get(path) == state:
                continue
            self._sent[path] = state
            if not fits:
                left_out.append(name)
                continue
            try:
                with path.open("rb") as file:
                    files[name] = file.read(length)
            except OSError:
                left_out.append(name)
        sent = sum(map(len, files.values()))
        self.due_at = time.monotonic() + SEND_SECONDS + sent / SEND_BYTES_PER_SECOND
        if not files and not left_out:
            return None
        return Written(self._label, files, left_out[: caps.WRITTEN_FILES])

    def paths(self) -> list[tuple[Path, Path]]:
        """The written files, as (the folder from which it is named, the file)."""
        return [(self._base_of(path), path) for path, _ in self._written()]

    def _base_of(self, path: Path) -> Path:
        return self._home if path.is_relative_to(self._home) else self._folder

    def _written(self) -> list[tuple[Path, tuple[int, int]]]:
        """The written files with their sizes and times, the smallest first."""
        found = []
        for folder, folders, names in os.walk(self._folder):
            folders[:] = [name for name in folders if name != "__pycache__"]
            for path in (Path(folder, name) for name in names):
                with contextlib.suppress(OSError):
                    status = path.lstat()
                    if status.st_mtime != UNTOUCHED and stat.S_ISREG(status.st_mode):
                        found.append((path, (status.st_size, status.st_mtime_ns)))
        return sorted(found, key=lambda each: each[1][0])
