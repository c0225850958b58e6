"""Waits for sockets to have something to read."""

from collections.abc import Iterable

import zmq

# As a plain number: arithmetic on pyzmq's flags took a third of a client's time for each order.
_READABLE = int(zmq.POLLIN)


def readable(sources: Iterable[zmq.Socket[bytes] | int], seconds: float = 0.0) -> list[object]:
    """Those of the sockets and descriptors that can be read, after at most this long a wait."""
    poller = zmq.Poller()
    for source in sources:
        poller.register(source, _READABLE)
    return [source for source, events in poller.poll(int(seconds * 1000)) if events & _READABLE]
