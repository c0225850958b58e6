"""Counts the bytes that wait to be sent on a connection, where ZeroMQ counts only messages."""

import contextlib
from collections import deque
from dataclasses import dataclass

import zmq

# Tracking a frame is slow, so one stands for this many bytes.
BLOCK_BYTES = 64 * 1024
FRAME_BYTES = 64  # what ZeroMQ holds for each frame, beside its content
TRACKER_SECONDS = 2.0


@dataclass
class FrameBlock:
    """Frames that were sent one after another. The tracker tells when the first has left."""

    tracker: zmq.MessageTracker
    size: int = 0


class Backlog:
    """The frames that were handed to ZeroMQ for one connection, and have not left yet."""

    def __init__(self) -> None:
        self._blocks: deque[FrameBlock] = deque()
        self._size = 0
        self._latest: FrameBlock | None = None

    def size(self) -> int:
        """In bytes. The rest of a block that has begun to leave is not counted."""
        while self._blocks and self._blocks[0].tracker.done:
            self._size -= self._blocks.popleft().size
        return self._size

    def exceeds(self, most: int) -> bool:
        """Whether more bytes than that are waiting."""
        if self.size() > most:
            _await_trackers()
        return self.size() > most

    def add(self, frame: bytes) -> bytes | zmq.Frame:
        """Count a frame, and give it in the form in which it must be sent."""
        sent: bytes | zmq.Frame = frame
        if not self._latest or self._latest.size >= BLOCK_BYTES:
            sent = zmq.Frame(frame, track=True, copy=False)
            assert sent.tracker
            self._latest = FrameBlock(sent.tracker)
            self._blocks.append(self._latest)
        size = len(frame) + FRAME_BYTES
        self._latest.size += size
        if self._blocks:
            self._size += size
        return sent


def _await_trackers() -> None:
    """Wait until the trackers know of all the frames that have left.

    A thread of pyzmq's tells them, in order, and on a busy machine it falls behind. So a frame is
    dropped here, and its own tracker is waited for.
    """
    tracker = zmq.Frame(b"last", track=True, copy=False).tracker
    assert tracker
    with contextlib.suppress(zmq.NotDone):
        tracker.wait(TRACKER_SECONDS)
