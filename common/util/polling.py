"""Waits for sockets to have something to read."""

import time
from collections.abc import Iterable

import zmq

# As plain numbers: arithmetic on pyzmq's flags took a third of a client's time for each order.
_READABLE = int(zmq.POLLIN)
_WRITABLE = int(zmq.POLLOUT)


def readable(
    sources: Iterable[zmq.Socket[bytes] | int], seconds: float = 0.0, full: Iterable[int] = ()
) -> list[object]:
    """Those of the sockets and descriptors that can be read, after at most this long a wait.

    The wait also ends when one of them that is `full` can be written to again.
    """
    poller = zmq.Poller()
    for source in sources:
        poller.register(source, _READABLE)
    for source in full:
        poller.modify(source, _READABLE | _WRITABLE)
    if not poller.sockets:
        time.sleep(seconds)
        return []
    return [source for source, events in poller.poll(int(seconds * 1000)) if events & ~_WRITABLE]
