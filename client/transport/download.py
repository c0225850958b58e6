"""Fetches the files of a problem that are not in the cache."""

import time

from paretolab.client.transport.file_cache import FileCache
from paretolab.common.protocol.messages import CHUNK_BYTES, Chunk, Fetch, Welcome

# A chunk is lost if the link breaks, so each should take about this long.
CHUNK_SECONDS = 1.0
FIRST_CHUNK_BYTES = 8192


class Download:
    """Its methods raise `OSError` if the files cannot be stored."""

    def __init__(self, welcome: Welcome, cache: FileCache) -> None:
        self._cache, self.size = cache, welcome.size
        digests = set(welcome.manifest.files.values())
        self._missing = sorted(digest for digest in digests if not cache.has(digest))
        if self._missing:
            cache.make_room(digests, welcome.size)
        self._whole = sum(map(cache.received, digests - set(self._missing)))
        self._chunk_bytes, self._asked_at = FIRST_CHUNK_BYTES, 0.0
        self.received = self._whole

    def request(self) -> Fetch | None:
        """None once every file is here."""
        if not self._missing:
            return None
        offset, self._asked_at = self._cache.received(self._missing[-1]), time.monotonic()
        self.received = min(self.size, self._whole + offset)
        return Fetch(self._missing[-1], offset, self._chunk_bytes, self.received)

    def take(self, chunk: Chunk) -> None:
        """Store a chunk that was asked for, and fit the next one's size to the link's speed."""
        if not self._missing or chunk.digest != self._missing[-1]:
            return
        if len(chunk.content) == self._chunk_bytes:
            factor = min(4, CHUNK_SECONDS / max(time.monotonic() - self._asked_at, 1e-3))
            self._chunk_bytes = min(CHUNK_BYTES, max(1024, int(self._chunk_bytes * factor)))
        if self._cache.add(chunk.digest, chunk.offset, chunk.content, chunk.last):
            self._whole += self._cache.received(self._missing.pop())
