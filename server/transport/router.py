"""The ROUTER socket: lets in holders of the token, and turns their messages into events."""

import errno
import hmac
import socket
import time
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import zmq
from zmq.utils import z85

from paretolab.common import VERSION, caps
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec, messages, parts
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys
from paretolab.common.protocol.messages import FromClient, FromServer, Hello
from paretolab.common.util import platform
from paretolab.common.util.decisions import LOG
from paretolab.common.util.text import printable
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Action, Event
from paretolab.server.transport.engine import Engine, RunDescription

# So that a flood of messages cannot keep the loop from its other duties.
MESSAGES_PER_POLL = 64
CURVE_OVERHEAD = 33
# As plain numbers, since arithmetic on pyzmq's flags is slow.
_AT_ONCE, _FIRST_FRAME = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
# At the end, the clients' files are waited for until none has sent any for this long.
COLLECT_SECONDS, INTERRUPTED_COLLECT_SECONDS = 3.0, 0.5


@dataclass
class Session:
    client: str
    name: str
    received: int = 0  # results
    stored: int = 0
    joiner: parts.Joiner = field(default_factory=parts.Joiner)
    is_collecting: bool = False
    owes_chunk: bool = False


class Router(Engine):
    """A session is one TCP connection, within which messages arrive once and in order."""

    part_bytes = parts.PART_BYTES

    def __init__(self, address: Address, keys: Keys) -> None:
        platform.allow_open_files(2 * caps.CLIENTS + 1024)
        self._client_key = z85.decode(keys.client_public)
        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = self._context.socket(zmq.REP)
        self._authenticator.bind("inproc://zeromq.zap.01")
        self._socket = router = self._context.socket(zmq.ROUTER)
        router.curve_server = True
        router.curve_secretkey = keys.server_secret
        # Without these two, CURVE admits any client whenever the authenticator is not there.
        router.zap_domain = b"paretolab"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.router_mandatory = True
        router.maxmsgsize = caps.MESSAGE_BYTES
        router.sndhwm = 0  # bounded by what clients ask for: an order for each slot, or a chunk
        router.backlog = caps.CLIENTS
        router.ipv6 = address.is_ipv6
        self.address = self._bind(address)
        self._poller = zmq.Poller()
        self._poller.register(router, zmq.POLLIN)
        self._poller.register(self._authenticator, zmq.POLLIN)
        self._sessions: dict[bytes, Session] = {}
        self._identities: dict[str, bytes] = {}
        self._events: deque[Event] = deque()
        self._written: list[tuple[str, messages.Written]] = []
        self._ack_at = self._data_at = 0.0
        self.more_runs = False  # keeps clients that would exit after one run
        self._finished: messages.Finished | None = None

    def _bind(self, address: Address) -> Address:
        try:
            host = f"[{address.host}]" if address.is_ipv6 else socket.gethostbyname(address.host)
            self._socket.bind(f"tcp://{host}:{address.port or '*'}")
        except (zmq.ZMQError, OSError) as error:
            self._context.destroy()
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                raise InputError(
                    f"Port {address.port} is already in use. Stop what is using it, "
                    "or choose another with --bind HOST:PORT."
                ) from None
            raise InputError(
                f"Cannot listen on {address} ({error.strerror}). "
                "Give --bind an address of this machine and a port above 1023."
            ) from None
        endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        return Address(address.host, int(endpoint.rpartition(":")[2]))

    def start(self, description: RunDescription) -> None:
        self._description, self._welcome, self._finished = description, description.welcome(), None
        # Whoever still works on an earlier description must load this one.
        for identity in list(self._sessions):
            self._send(identity, messages.Rejoin())
        self._forget_sessions()

    def poll(self, timeout: float) -> Iterator[Event]:
        """Yields as it reads, so that the first slot of a burst need not wait for the last."""
        ready = dict(self._poller.poll(0 if self._events else int(timeout * 1000)))
        if self._authenticator in ready:
            self._authenticate()
        for _ in range(MESSAGES_PER_POLL if self._socket in ready else 0):
            try:
                identity, *frames = self._socket.recv_multipart(_AT_ONCE)
            except zmq.Again:
                break
            self._receive(identity, frames)
            yield from self._pending()
        if time.monotonic() > self._ack_at:
            self._ack_at = time.monotonic() + messages.HEARTBEAT_SECONDS
            for identity, session in list(self._sessions.items()):
                self._send(identity, messages.Ack(session.stored))
        yield from self._pending()

    def _pending(self) -> Iterator[Event]:
        while self._events:
            yield self._events.popleft()

    def _authenticate(self) -> None:
        version, request, _, address, _, mechanism, *credentials = (
            self._authenticator.recv_multipart()
        )
        known = mechanism == b"CURVE" and hmac.compare_digest(credentials[0], self._client_key)
        verdict = "is let in" if known else "is refused, since its key is not the token's"
        LOG.debug("A connection from %s %s.", address.decode(errors="replace"), verdict)
        self._authenticator.send_multipart(
            [version, request, b"200" if known else b"400", b"", b"", b""]
        )

    def _receive(self, identity: bytes, frames: list[bytes]) -> None:
        if self._finished:
            self._send(identity, self._finished)
            return
        try:
            if len(frames) != 1:
                raise codec.ProtocolError("several frames")
            session = self._sessions.get(identity)
            if (frame := session.joiner.add(frames[0]) if session else frames[0]) is None:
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
            # A client of another protocol learns of the mismatch from any answer.
            self._send(identity, messages.Rejoin())
            self._drop(identity, f"sent a malformed message ({printable(str(error), keep='')})")

    def _greet(self, identity: bytes, hello: Hello) -> None:
        if hello.version != VERSION:
            # Other code could breed other designs, and the front would depend on who did the work.
            reason = (
                f"Version mismatch: the server runs paretolab {VERSION} and this client "
                f"{hello.version}. Install the same version on both."
            )
            self._refuse(identity, hello, reason)
        elif len(self._sessions) >= caps.CLIENTS and hello.client not in self._identities:
            reason = f"The server is full, with {caps.CLIENTS} clients. Use more slots on fewer."
            self._refuse(identity, hello, reason)
        else:
            self._sessions.pop(self._identities.get(hello.client, b""), None)
            name = printable(hello.name, keep="")
            self._sessions[identity] = Session(hello.client, name)
            self._identities[hello.client] = identity
            running = hello.running if hello.run == self._welcome.run else ()
            joined = events.Joined(hello.client, name, hello.slots, running, hello.last_ticket)
            self._events.append(joined)
            self._send(identity, self._welcome)

    def _refuse(self, identity: bytes, hello: Hello, reason: str) -> None:
        LOG.debug("%s is refused. %s", hello.name, reason)
        self._send(identity, messages.Refused(reason))

    def _hear(self, identity: bytes, session: Session, message: FromClient) -> None:
        match message:
            case Hello():
                raise codec.ProtocolError("a second hello")
            case messages.Goodbye():
                self._drop(identity, "left")
                return
            case messages.Fetch(digest=digest, offset=offset, size=size):
                content = self._description.bundle.contents.get(digest)
                if content is None:
                    raise codec.ProtocolError("a request for an unknown file")
                end = offset + size
                self._send(
                    identity,
                    messages.Chunk(digest, offset, content[offset:end], end >= len(content)),
                )
            case messages.Written():
                self._written.append((session.name, message))
                self._data_at = time.monotonic()
            case messages.KeptChunk() if session.owes_chunk:
                session.owes_chunk = False
                self._chunks += ((session.client, message),)
            case messages.Collected():
                session.is_collecting = False
            case messages.Done() | messages.Lost():
                session.received += 1
        self._events.append(self._description.event(session.client, message))

    def _drop(self, identity: bytes, why: str) -> None:
        if session := self._sessions.pop(identity, None):
            del self._identities[session.client]
            self._events.append(events.Left(session.client, why))

    def _send(self, identity: bytes, message: FromServer) -> None:
        frame = codec.encode(message)
        if len(frame) + CURVE_OVERHEAD > caps.MESSAGE_BYTES:
            raise RunError("A task is too large for a message. Use a smaller --population.")
        try:
            for part in parts.split(frame, self.part_bytes):
                self._socket.send(identity, _FIRST_FRAME)
                self._socket.send(part, _AT_ONCE)
        except zmq.ZMQError:
            self._drop(identity, "disconnected; its work goes to the others")

    def perform(self, action: Action) -> None:
        if (identity := self._identities.get(action.client)) is None:
            return
        if isinstance(action, events.Assign):
            self._send(
                identity, messages.Work(action.ticket, codec.pack(action.order, shared=True))
            )
        elif isinstance(action, events.CancelOrder):
            self._send(identity, messages.Cancel(action.number))
        else:
            del self._sessions[self._identities.pop(action.client)]
            self._send(identity, messages.Rejoin())

    def acknowledge(self) -> None:
        for session in self._sessions.values():
            session.stored = session.received

    def written_files(self, final: bool | None = None) -> list[tuple[str, messages.Written]]:
        if final is not None and self._welcome.manifest.runs_python:
            for identity, session in list(self._sessions.items()):
                session.is_collecting = True
                self._send(identity, messages.Collect(final))
            self._data_at = time.monotonic()
            patience = COLLECT_SECONDS if final else INTERRUPTED_COLLECT_SECONDS
            while any(session.is_collecting for session in self._sessions.values()):
                list(Router.poll(self, 0.05))
                if time.monotonic() > self._data_at + patience:
                    break
        written, self._written = self._written, []
        return written

    def holders(self) -> Collection[str]:
        return list(self._identities)

    def fetch_kept(self, client: str, request: messages.FetchKept) -> None:
        if identity := self._identities.get(client):
            self._sessions[identity].owes_chunk = True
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
        self._events.clear()

    def close(self) -> None:
        self._socket.close(linger=1000 if self._finished else 0)
        self._context.destroy()
