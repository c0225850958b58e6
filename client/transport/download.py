"""Fetches the files of a problem that are not in the cache."""

import time

from msgspec.structs import replace

from paretolab.client.transport.file_cache import FileCache
from paretolab.common.protocol import transfer
from paretolab.common.protocol.messages import Piece, PieceRequest, Welcome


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
        self._length = transfer.FIRST_PIECE_BYTES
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
            self._length = transfer.next_length(self._length, time.monotonic() - self._asked_at)
        receiver = self._receiver()
        if receiver.take(piece) and receiver.is_complete:
            self._cache.complete(piece.id)

    def _receiver(self) -> transfer.Receiver:
        digest = self._missing[-1]
        return transfer.Receiver(digest, self._cache.partial(digest), self.size)
