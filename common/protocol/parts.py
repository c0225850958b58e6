"""Cuts a long frame into parts.

ZeroMQ shows nothing of a frame until all of it is there, which on a slow link looks like silence.
"""

from collections.abc import Iterator

from paretolab.common import caps
from paretolab.common.protocol.codec import ProtocolError

PART_BYTES = 4096
# No msgpack starts with 0xc1.
_MORE = b"\xc1\x00"
_LAST = b"\xc1\x01"


def split(frame: bytes, size: int = PART_BYTES) -> Iterator[bytes]:
    """The frame itself if it is short, or else its marked parts."""
    if len(frame) <= size:
        yield frame
        return
    for start in range(0, len(frame), size):
        yield (_MORE if start + size < len(frame) else _LAST) + frame[start : start + size]


class Joiner:
    """Puts frames together from the parts of one connection, which arrive in order."""

    def __init__(self) -> None:
        self.received = bytearray()

    def add(self, part: bytes) -> bytes | None:
        """The frame, if this completes one."""
        if not part.startswith((_MORE, _LAST)):
            return part
        self.received += memoryview(part)[2:]
        if len(self.received) > caps.MESSAGE_BYTES:
            raise ProtocolError("too long")
        if part.startswith(_MORE):
            return None
        frame, self.received = bytes(self.received), bytearray()
        return frame
