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
        """Whether the file is here and intact. Asking marks it as lately used."""
        try:
            intact = digest_of_file(self.folder / digest) == digest
            (self.folder / digest).touch()
        except OSError:
            return False
        return intact

    def received(self, digest: str) -> int:
        """The bytes of a file that are here, whole or from a download that broke off."""
        for path in (self._partial(digest), self.folder / digest):
            with contextlib.suppress(OSError):
                return path.stat().st_size
        return 0

    def make_room(self, digests: Collection[str], size: int) -> None:
        """For a problem with these files, of this size in all. Or raises `OSError`."""
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        others = [path for path in self.folder.iterdir() if path.stem not in digests]
        needed = size - sum(map(self.received, digests))
        disk.sweep(others, caps.CACHE_BYTES - size)
        if shutil.disk_usage(self.folder).free < needed:
            disk.sweep(others, 0)
        if (free := shutil.disk_usage(self.folder).free) < needed:
            sizes = f"{needed / 1e6:,.1f} MB are needed and {free / 1e6:,.1f} MB are free"
            raise OSError(errno.ENOSPC, sizes)

    def add(self, digest: str, offset: int, content: bytes, is_last: bool) -> bool:
        """Returns whether the file is now complete and intact. If not, go on from `received`."""
        partial = self._partial(digest)
        if offset > self.received(digest) or (offset and not partial.exists()):
            return self.has(digest)  # another client has finished it, or swept it away
        try:
            partial.touch()
            with partial.open("rb+") as file:
                file.seek(offset)
                file.write(content)
                if is_last:
                    file.truncate()
            if is_last:
                with contextlib.suppress(FileNotFoundError):
                    partial.replace(self.folder / digest)
        except OSError:
            partial.unlink(missing_ok=True)
            raise
        return is_last and self.has(digest)

    def _partial(self, digest: str) -> Path:
        return self.folder / f"{digest}.partial"
