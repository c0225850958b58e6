"""The clients' sessions with one run. Messages become events here, and actions messages."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from paretolab.common import caps
from paretolab.common.errors import RunError
from paretolab.common.protocol import codec, messages, parts, transfer
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys
from paretolab.common.protocol.messages import FromClient, FromServer, Hello
from paretolab.common.util.decisions import LOG
from paretolab.common.util.text import printable
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Action, Event
from paretolab.server.transport.admission import ClientIdentity, refusal
from paretolab.server.transport.engine import Engine, RunDescription
from paretolab.server.transport.port import BACKLOG_FOR_ANSWER, BACKLOG_FOR_ORDER, Port

CURVE_OVERHEAD = 33
# At the end, the clients' files are waited for until none has sent any for this long.
COLLECT_SECONDS = 3.0
INTERRUPTED_COLLECT_SECONDS = 0.5

DISCONNECTED = "disconnected; its work goes to the others"
_ANSWERS = (messages.Welcome, messages.Piece, messages.Refused, messages.Rejoin)


class Link(Protocol):
    """Carries frames to and from the clients' connections, each of which has an identity."""

    def receive(self, seconds: float) -> Iterator[tuple[bytes, bytes | None]]:
        """What has come, waiting this long for the first. None says that a connection is gone."""

    def send(self, identity: bytes, frame: bytes, most_backlog: int) -> bool:
        """False if that connection is known to be gone, or to have left more bytes unread."""


@dataclass
class SessionState:
    """One connection of a client that has said hello."""

    client: str
    name: str
    received: int = 0  # results
    stored: int = 0
    joiner: parts.Joiner = field(default_factory=parts.Joiner)
    is_collecting: bool = False


class Sessions(Engine):
    """A session is one TCP connection, within which messages arrive once and in order."""

    part_bytes = parts.PART_BYTES

    def __init__(self, link: Link) -> None:
        self._link = link
        self._sessions: dict[bytes, SessionState] = {}
        self._identities: dict[str, bytes] = {}
        self._piece_requests: dict[str, messages.PieceRequest] = {}  # unanswered, by client
        self._events: deque[Event] = deque()
        self._written: list[tuple[str, messages.Written]] = []
        self._ack_at = 0.0
        self._data_at = 0.0
        self.more_runs = False  # keeps clients that would exit after one run
        self._finished: messages.Finished | None = None

    def start(self, description: RunDescription) -> None:
        self._description = description
        self._welcome = description.welcome()
        self._finished = None
        # Whoever still works on an earlier description must load this one.
        for identity in list(self._sessions):
            self._send(identity, messages.Rejoin())
        self._forget_sessions()

    def poll(self, timeout: float) -> Iterator[Event]:
        """Yields as it reads, so that the first slot of a burst need not wait for the last."""
        for identity, frame in self._link.receive(0.0 if self._events else timeout):
            if frame is None:
                self._drop(identity, DISCONNECTED)
            else:
                self._receive(identity, frame)
            yield from self._pending()
        if time.monotonic() > self._ack_at:
            self._ack_at = time.monotonic() + messages.HEARTBEAT_SECONDS
            for identity, session in list(self._sessions.items()):
                self._send(identity, messages.Ack(session.stored))
        yield from self._pending()

    def _pending(self) -> Iterator[Event]:
        while self._events:
            yield self._events.popleft()

    def _receive(self, identity: bytes, part: bytes) -> None:
        if self._finished:
            self._send(identity, self._finished)
            return
        try:
            session = self._sessions.get(identity)
            frame = session.joiner.add(part) if session else part
            if frame is None:
                assert session
                self._events.append(events.Heard(session.client))
                self._data_at = time.monotonic()
                return
            message: FromClient = codec.decode(frame, FromClient)
            if session:
                self._hear(identity, session, message)
            elif isinstance(message, Hello):
                self._greet(identity, message)
            else:
                self._send(identity, messages.Rejoin())
        except codec.ProtocolError as error:
            if isinstance(error, codec.ProtocolMismatch) and (client := ClientIdentity.of(part)):
                self._turn_away(client)
            # A client of another protocol learns of the mismatch from any answer.
            self._send(identity, messages.Rejoin())
            self._drop(identity, f"sent a malformed message ({printable(str(error), keep='')})")

    def _greet(self, identity: bytes, hello: Hello) -> None:
        others = len(self._identities.keys() - {hello.client})
        if refused := refusal(hello.version, others):
            self._turn_away(ClientIdentity(hello.name, hello.version))
            self._send(identity, refused)
            return
        self._sessions.pop(self._identities.get(hello.client, b""), None)
        name = printable(hello.name, keep="")
        self._sessions[identity] = SessionState(hello.client, name)
        self._identities[hello.client] = identity
        running = hello.running if hello.run == self._welcome.run else ()
        joined = events.Joined(hello.client, name, hello.slots, running, hello.last_ticket)
        self._events.append(joined)
        self._send(identity, self._welcome)
        if request := self._piece_requests.get(hello.client):  # lost with its last connection
            self._send(identity, request)

    def _turn_away(self, client: ClientIdentity) -> None:
        LOG.debug("%s is refused, since %s.", client.shown_name, client.why_refused())
        self._events.append(events.TurnedAway(client.shown_name, client.why_refused()))

    def _hear(self, identity: bytes, session: SessionState, message: FromClient) -> None:
        match message:
            case Hello():
                raise codec.ProtocolError("a second hello")
            case messages.Goodbye():
                self._drop(identity, events.SAID_GOODBYE)
                return
            case messages.PieceRequest():
                content = self._description.bundle.contents.get(message.id)
                if content is None:
                    raise codec.ProtocolError("a request for an unknown file")
                self._send(identity, transfer.read_piece(content, message))
            case messages.Written():
                self._written.append((session.name, message))
                self._data_at = time.monotonic()
            case messages.Piece():
                self._take_piece(session.client, message)
            case messages.Collected():
                session.is_collecting = False
            case messages.Done() | messages.Lost():
                session.received += 1
        self._events.append(self._description.event(session.client, message))

    def _take_piece(self, client: str, piece: messages.Piece) -> None:
        request = self._piece_requests.get(client)
        if request and request.id == piece.id and request.offset == piece.offset:
            del self._piece_requests[client]
            self._pieces += ((client, piece),)

    def _drop(self, identity: bytes, why: str) -> None:
        if session := self._sessions.pop(identity, None):
            del self._identities[session.client]
            self._events.append(events.Left(session.client, why))

    def _send(self, identity: bytes, message: FromServer) -> None:
        frame = codec.encode(message)
        if len(frame) + CURVE_OVERHEAD > caps.MESSAGE_BYTES:
            raise RunError("A task is too large for a message. Use a smaller --population.")
        is_answer = isinstance(message, _ANSWERS)
        most_backlog = len(frame) + BACKLOG_FOR_ANSWER if is_answer else BACKLOG_FOR_ORDER
        split = parts.split(frame, self.part_bytes)
        if not all(self._link.send(identity, part, most_backlog) for part in split):
            self._drop(identity, DISCONNECTED)

    def perform(self, action: Action) -> None:
        if (identity := self._identities.get(action.client)) is None:
            return
        if isinstance(action, events.Assign):
            order = codec.pack(action.order, shared=True)
            self._send(identity, messages.Work(action.ticket, order))
        elif isinstance(action, events.CancelOrder):
            self._send(identity, messages.Cancel(action.number))
        else:
            del self._sessions[self._identities.pop(action.client)]
            self._send(identity, messages.Rejoin())

    def acknowledge(self, is_believed: Callable[[str], bool]) -> None:
        for session in self._sessions.values():
            if is_believed(session.client):
                session.stored = session.received

    def written_files(self, final: bool | None = None) -> list[tuple[str, messages.Written]]:
        if final is not None and self._welcome.manifest.runs_python:
            for identity, session in list(self._sessions.items()):
                session.is_collecting = True
                self._send(identity, messages.Collect(final))
            self._data_at = time.monotonic()
            patience = COLLECT_SECONDS if final else INTERRUPTED_COLLECT_SECONDS
            while any(session.is_collecting for session in self._sessions.values()):
                list(Sessions.poll(self, 0.05))
                if time.monotonic() > self._data_at + patience:
                    break
        written, self._written = self._written, []
        return written

    def holders(self) -> Collection[str]:
        return list(self._identities)

    def fetch_kept(self, client: str, request: messages.PieceRequest) -> None:
        self._piece_requests[client] = request
        if identity := self._identities.get(client):
            self._send(identity, request)

    def finish(self, linger: float = 0.0) -> None:
        """Tell the clients that the run is over, and for `linger` seconds any that arrive."""
        self._finished = messages.Finished(self.more_runs)
        for identity in list(self._sessions):
            self._send(identity, self._finished)
        self._forget_sessions()
        until = time.monotonic() + linger
        while time.monotonic() < until:
            list(self.poll(0.05))

    def _forget_sessions(self) -> None:
        self._sessions.clear()
        self._identities.clear()
        self._piece_requests.clear()
        self._events.clear()


class PortEngine(Sessions):
    """The sessions of a server that has a port of its own, at this address."""

    def __init__(self, address: Address, keys: Keys) -> None:
        self._port = Port(address, keys)
        super().__init__(self._port)
        self.address = self._port.address

    def close(self) -> None:
        """Close the port, once the clients have heard that the run is over."""
        self._port.close(linger_seconds=1.0 if self._finished else 0.0)
