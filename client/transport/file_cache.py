"""The problem files that this PC has received, by content hash, and the download of the rest."""

import contextlib
import errno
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

FIRST_PIECE_BYTES = 8192
SMALLEST_PIECE_BYTES = 1024
# A piece is lost if the link breaks, so each should take about this long.
PIECE_SECONDS = 1.0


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


class Download:
    """Gets one file after another. Its methods raise `OSError` if the files cannot be stored."""

    def __init__(self, welcome: Welcome, cache: FileCache) -> None:
        self._cache = cache
        self.size = welcome.size
        digests = set(welcome.manifest.files.values())
        self._missing = sorted(digest for digest in digests if not cache.has(digest))
        if self._missing:
            cache.make_room(digests, welcome.size)
        self._in_whole_files = sum(map(cache.received, digests - set(self._missing)))
        self.received = self._in_whole_files
        self._length = FIRST_PIECE_BYTES
        self._asked_at = 0.0

    def request(self) -> PieceRequest | None:
        """The request for the next piece, or None once every file is here and intact."""
        while self._missing and self._cache.has(self._missing[-1]):
            self._in_whole_files += self._cache.received(self._missing.pop())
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
            self._cache.complete(piece.id)

    def _receiver(self) -> transfer.Receiver:
        digest = self._missing[-1]
        return transfer.Receiver(digest, self._cache.partial(digest), self.size)


def _next_length(length: int, seconds: float) -> int:
    """The length to ask for after a piece of this length has taken so long to arrive."""
    factor = min(4, PIECE_SECONDS / max(seconds, 1e-3))
    return min(LARGEST_PIECE_BYTES, max(SMALLEST_PIECE_BYTES, int(length * factor)))
