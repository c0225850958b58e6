"""The connection between a lab and one run's process, and the messages on it.

The lab passes on the frames of the run's sessions unread, so its own work stays small.
"""

import contextlib
import socket
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias

import msgpack
from msgspec import Struct

from paretolab.common import caps
from paretolab.common.protocol import codec
from paretolab.common.protocol.downtime import Holdup
from paretolab.common.protocol.requests import ListedChange, ListedRun
from paretolab.server.scheduling.events import Claims, CutOff, Granted, OtherRuns

READ_BYTES = 256 * 1024


class Relayed(Struct, frozen=True, tag=True):
    """A frame from or for a session's connection. None says that the connection is gone."""

    identity: bytes
    frame: bytes | None
    most_backlog: int = 0  # as the port's `send` takes it
    address: str = ""  # of the PC that it comes from


class Begin(Struct, frozen=True, tag=True):
    """The lab's first message, and its only one until `Opened`: what the user wants changed."""

    changes: dict[str, bytes]  # by their ids, in their order


class Opened(Struct, frozen=True, tag=True):
    """The run has loaded its problem and stored the changes."""

    cores: int
    changes: list[ListedChange]


class Advanced(Struct, frozen=True, tag=True):
    """How far the run has come."""

    evaluations: int
    budget: int | None
    failures: int
    front: int
    seconds_left: float | None = None
    note: str = ""
    failing: str = ""
    disagreements: list[str] = []
    cut_off: str = ""
    holdup: Holdup | None = None
    warnings: list[str] = []
    odd_pcs: list[str] = []

    def copy_figures_to(self, listed: ListedRun) -> None:
        """Bring the run's entry up to date in all but its note."""
        for name in self.__struct_fields__:
            if name != "note":
                setattr(listed, name, getattr(self, name))


class Ended(Struct, frozen=True, tag=True):
    """The run's last message. A process that exits without it has crashed."""

    state: Literal["done", "failed"]
    note: str


ToRun: TypeAlias = Relayed | Granted | OtherRuns | CutOff
FromRun: TypeAlias = Relayed | Claims | Opened | Advanced | Ended


class RunLine:
    """Messages over one end of a socket pair. If that does not block, they wait in `unsent`."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self.unsent = bytearray()
        self._unpacker = msgpack.Unpacker(max_buffer_size=4 * caps.MESSAGE_BYTES)
        self.is_open = True

    def fileno(self) -> int:
        """The descriptor to wait on."""
        return self._socket.fileno()

    def send(self, message: Begin | ToRun | FromRun) -> None:
        """Queue the message, and send what can be sent."""
        self.unsent += codec.pack(message)
        self.flush()

    def flush(self) -> None:
        """Send what can be sent. That the other end is gone shows on reading."""
        try:
            while self.unsent:
                del self.unsent[: self._socket.send(self.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent.clear()

    def read(self, kind: Any) -> Iterator[Any]:
        """The messages that have come. Call this when the descriptor can be read."""
        content = b""
        with contextlib.suppress(ConnectionError):
            try:
                content = self._socket.recv(READ_BYTES)
            except BlockingIOError:
                return
        self.is_open = bool(content)
        self._unpacker.feed(content)
        for plain in self._unpacker:
            yield codec.convert(plain, kind)

    def close(self) -> None:
        """Hang up, which asks a run to stop."""
        self.is_open = False
        self._socket.close()
