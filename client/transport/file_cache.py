"""The problem files that this PC has received, kept by content hash."""

import contextlib
import errno
import shutil
from collections.abc import Collection
from pathlib import Path

from paretolab.common import caps
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.util import disk


class FileCache:
    """Several clients may share the folder. Problems run on copies, so none can spoil it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        disk.sweep(folder.iterdir(), caps.CACHE_BYTES)

    def has(self, digest: str) -> bool:
        """Whether the file is here and intact. It is marked as used, or deleted if damaged."""
        path = self.folder / digest
        with contextlib.suppress(OSError):
            if digest_of_file(path) == digest:
                path.touch()
                return True
            path.unlink()
        return False

    def received(self, digest: str) -> int:
        """The bytes of a file that are here, whole or from a download that broke off."""
        for path in (self.partial(digest), self.folder / digest):
            with contextlib.suppress(OSError):
                return path.stat().st_size
        return 0

    def make_room(self, digests: Collection[str], size: int) -> None:
        """Make room for a problem with these files, of this size in all, or raise `OSError`."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        others = [path for path in self.folder.iterdir() if path.stem not in digests]
        needed = size - sum(map(self.received, digests))
        disk.sweep(others, caps.CACHE_BYTES - size)
        if shutil.disk_usage(self.folder).free < needed:
            disk.sweep(others, 0)
        if (free := shutil.disk_usage(self.folder).free) < needed:
            sizes = f"{needed / 1e6:,.1f} MB are needed and {free / 1e6:,.1f} MB are free"
            raise OSError(errno.ENOSPC, sizes)

    def partial(self, digest: str) -> Path:
        """Where a file lies while it arrives."""
        return self.folder / f"{digest}.partial"

    def complete(self, digest: str) -> None:
        """Give a file that has arrived its name, unless another client has just done so."""
        with contextlib.suppress(FileNotFoundError):
            self.partial(digest).replace(self.folder / digest)
