"""Puts a program's input files into an evaluation's folder, without copying a large one anew."""

import contextlib
import functools
import os
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from paretolab.common import caps
from paretolab.common.util.files import clone
from paretolab.common.util.scratch import TemporaryFolder

LARGE_BYTES = caps.MEGABYTE


class InputFiles:
    """A large file that an evaluation leaves unchanged is moved on to this process's next one.

    So it is never in two folders at once, as a link would be, and a change reaches no other design.
    """

    def __init__(self, home: Path, names: Sequence[str]) -> None:
        self._home = home
        self.names = names
        self._spares: dict[str, tuple[Path, tuple[int, ...]]] = {}

    @contextlib.contextmanager
    def placed_in(self, folder: Path, leave: bool) -> Iterator[None]:
        """Put the files into a folder for a while. With `leave`, the large ones stay there too."""
        large = {}
        for name in self.names:
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if not self._move_spare(name, path):
                clone(self._home / name, path)
            if not leave and path.stat().st_size >= LARGE_BYTES:
                large[name] = _state(path)
        try:
            yield
        finally:
            for name, state in large.items():
                with contextlib.suppress(OSError):
                    if _state(folder / name) == state:
                        self._put_aside(name, folder / name)

    def _move_spare(self, name: str, path: Path) -> bool:
        if name not in self._spares:
            return False
        spare, state = self._spares.pop(name)
        with contextlib.suppress(OSError):
            if _state(spare) == state:  # a process that the program left behind may have written
                spare.replace(path)
                return True
            spare.unlink()
        return False

    def _put_aside(self, name: str, path: Path) -> None:
        spare = _spare_folder(os.getpid()).path / uuid.uuid4().hex
        try:
            path.replace(spare)
        except OSError:  # on another disk
            path.unlink()
        else:
            self._spares[name] = (spare, _state(spare))


@functools.cache
def _spare_folder(process: int) -> TemporaryFolder:
    return TemporaryFolder()


def _state(path: Path) -> tuple[int, ...]:
    """It changes with the content, even if the program puts the modification time back."""
    status = path.lstat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_nlink
