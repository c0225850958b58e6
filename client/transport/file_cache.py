"""The problem files that this PC has received, by content hash, and the download of the rest."""

import contextlib
import errno
import os
import shutil
import time
from collections.abc import Collection
from pathlib import Path

from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.protocol import transfer
from paretolab.common.protocol.bundle import digest_of_file
from paretolab.common.protocol.messages import LARGEST_PIECE_BYTES, Piece, PieceRequest, Welcome
from paretolab.common.util import disk
from paretolab.common.util.files import link

FIRST_PIECE_BYTES = 8192
SMALLEST_PIECE_BYTES = 1024
# A piece is lost if the link breaks, so each should take about this long.
PIECE_SECONDS = 1.0


class FileCache:
    """Clients on several PCs may share the folder, and any of them may remove a file at any time.

    So a file appears there only whole and is never changed, and a run uses links of its own.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        disk.sweep(folder.iterdir(), caps.CACHE_BYTES)

    def get(self, digest: str, target: Path) -> bool:
        """Put the file at `target`, if it is here and intact. A damaged one is deleted."""
        path = self.folder / digest
        with contextlib.suppress(OSError):
            if not link(path, target):
                shutil.copyfile(path, target)
            if digest_of_file(target) != digest:
                disk.remove(path)
            else:
                with contextlib.suppress(OSError):
                    os.utime(path)  # it is marked as used
                return True
        disk.remove(target)
        return False

    def put(self, source: Path) -> None:
        """Add a file that is named by its digest. A failure costs only a later run's download."""
        path = self.folder / source.name
        spare = source.with_suffix(".spare")
        with contextlib.suppress(OSError):
            if not path.exists():
                if not link(source, spare):
                    shutil.copyfile(source, spare)
                spare.replace(path)
        disk.remove(spare)

    def make_room(self, digests: Collection[str], size: int, needed: int) -> None:
        """Make room for a problem with these files, of this size in all, or raise `OSError`.

        `needed` are the bytes of it that have yet to come.
        """
        self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        others = [path for path in self.folder.iterdir() if path.name not in digests]
        disk.sweep(others, caps.CACHE_BYTES - size)
        if shutil.disk_usage(self.folder).free < needed:
            disk.sweep(others, 0)
        if (free := shutil.disk_usage(self.folder).free) < needed:
            sizes = f"{needed / 1e6:,.1f} MB are needed and {free / 1e6:,.1f} MB are free"
            raise OSError(errno.ENOSPC, sizes)


class Download:
    """Gathers a run's files in `folder`, which is this client's own, from the cache or the server.

    It goes on from what an earlier one has left there. Its methods raise `OSError` if the files
    cannot be stored.
    """

    def __init__(self, welcome: Welcome, cache: FileCache, folder: Path) -> None:
        self._cache = cache
        self.folder = folder
        self.size = welcome.size
        folder.mkdir(parents=True, exist_ok=True)
        digests = set(welcome.manifest.files.values())
        self._missing = sorted(digest for digest in digests if not self._has(digest))
        if self._missing:
            cache.make_room(digests, welcome.size, welcome.size - disk.size_of(folder))
        self._in_whole_files = sum(disk.size_of(folder / digest) for digest in digests)
        self.received = self._in_whole_files
        self._length = FIRST_PIECE_BYTES
        self._asked_at = 0.0

    def _has(self, digest: str) -> bool:
        """Whether the file is in the folder and intact, if need be from the cache."""
        path = self.folder / digest
        with contextlib.suppress(OSError):
            if digest_of_file(path) == digest:
                self._cache.put(path)
                return True
            path.unlink()
        return self._cache.get(digest, path)

    def request(self) -> PieceRequest | None:
        """The request for the next piece, or None once every file is here and intact."""
        while self._missing and self._has(self._missing[-1]):
            disk.remove(self._partial())
            self._in_whole_files += disk.size_of(self.folder / self._missing.pop())
        if not self._missing:
            return None
        request = self._receiver().request(self._length)
        self._asked_at = time.monotonic()
        self.received = min(self.size, self._in_whole_files + request.offset)
        return replace(request, received=self.received)

    def take(self, piece: Piece) -> None:
        """Store a piece that was asked for, and fit the next one's length to the link's speed."""
        if not self._missing or piece.id != self._missing[-1]:
            return
        if len(piece.content) == self._length:
            self._length = _next_length(self._length, time.monotonic() - self._asked_at)
        receiver = self._receiver()
        if receiver.take(piece) and receiver.is_complete:
            self._partial().replace(self.folder / piece.id)

    def _receiver(self) -> transfer.Receiver:
        return transfer.Receiver(self._missing[-1], self._partial(), self.size)

    def _partial(self) -> Path:
        """Where the next file lies while it arrives."""
        return self.folder / f"{self._missing[-1]}.partial"


def _next_length(length: int, seconds: float) -> int:
    """The length to ask for after a piece of this length has taken so long to arrive."""
    factor = min(4, PIECE_SECONDS / max(seconds, 1e-3))
    return min(LARGEST_PIECE_BYTES, max(SMALLEST_PIECE_BYTES, int(length * factor)))
