"""The DEALER socket. Each connection is one session, and any trouble gets a fresh socket."""

import contextlib
import sys
import time
from collections.abc import Iterator
from enum import Enum, auto

import zmq

from paretolab.client.transport.discovery import Discovery, speaks_zeromq
from paretolab.common import caps
from paretolab.common.protocol import codec, messages, parts
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import PcKeys
from paretolab.common.util.polling import readable

UNREACHABLE_SECONDS = 5.0
NOT_FOUND_SECONDS = 8.0
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)


class Signal(Enum):
    """What has happened to the connection itself."""

    CONNECTED = auto()
    DISCONNECTED = auto()
    UNREACHABLE = auto()
    WRONG_TOKEN = auto()
    NOT_FOUND = auto()


class ServerConnection:
    """Keeps connecting to the server. Without an address, it looks for that on the LAN."""

    def __init__(
        self,
        address: Address | None,
        keys: PcKeys,
        part_bytes: int = parts.PART_BYTES,
        user_keys: tuple[bytes, bytes] | None = None,
    ) -> None:
        """With `user_keys`, the public and the secret one, it comes as a user and not as a PC."""
        self.address = address
        self.keys = keys
        self._part_bytes = part_bytes
        self._own_keys = user_keys or (keys.client_public, keys.client_secret)
        self._discovers = address is None
        self._discovery: Discovery | None = None
        self.joiner = parts.Joiner()
        self._context = zmq.Context()
        self.sockets: list[zmq.Socket[bytes]] = []  # the DEALER and its monitor, while open
        self.connected = False
        self._rejections = 0
        self._heard = self._spoke = self._open_at = time.monotonic()

    def _try_to_open(self) -> Iterator[Signal]:
        if self._discovers:
            self._discovery = self._discovery or Discovery(self.keys)
            self.address = self._discovery.next_address()
        if self.address:
            self._open(self.address)
        elif time.monotonic() > self._open_at + NOT_FOUND_SECONDS:
            self._open_at = time.monotonic()
            yield Signal.NOT_FOUND

    def _end_discovery(self) -> None:
        if self._discovery:
            self._discovery.close()
        self._discovery = None

    def _open(self, address: Address) -> None:
        dealer = self._context.socket(zmq.DEALER)
        dealer.linger = 0
        dealer.sndhwm = 0  # bounded by the slots: each has one result at a time
        dealer.ipv6 = address.is_ipv6
        dealer.maxmsgsize = caps.MESSAGE_BYTES
        dealer.reconnect_ivl = 150
        dealer.curve_serverkey = self.keys.server_public
        dealer.curve_publickey, dealer.curve_secretkey = self._own_keys
        # Sending succeeds whether or not the handshake did; only the monitor tells.
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _HANDSHAKE_FAILED
        self.sockets = [dealer, dealer.get_monitor_socket(watched)]
        self.joiner = parts.Joiner()
        dealer.connect(f"tcp://{address}")
        self._heard = time.monotonic()

    def reset(self, pause: float = 0.0, linger_ms: int = 0) -> None:
        """Drop the connection, and try a new one after `pause` seconds."""
        if self.sockets:
            dealer, monitor = self.sockets
            dealer.disable_monitor()
            monitor.close(linger=0)
            dealer.close(linger=linger_ms)
        self.sockets = []
        self.connected = False
        self._open_at = time.monotonic() + pause

    def close(self) -> None:
        """End the connection, with a moment for the last message to leave."""
        self.reset(linger_ms=200 if self.connected else 0)
        self._end_discovery()
        self._context.term()

    def send(self, message: messages.FromClient) -> None:
        """Send it if there is a connection. Parts are joined only within a session."""
        is_whole = isinstance(message, (messages.Hello, messages.PcReport))
        frame = codec.encode(message)
        if is_whole:
            self.send_frame(frame)
            return
        for part in parts.split(frame, self._part_bytes):
            self.send_frame(part)

    def send_frame(self, frame: bytes) -> None:
        """Send these bytes as they are, if there is a connection."""
        if self.connected:
            self._spoke = time.monotonic()
            with contextlib.suppress(zmq.Again):
                self.sockets[0].send(frame, zmq.NOBLOCK)

    def receive(self) -> Iterator[Signal | bytes]:
        """The signals and the whole frames since the last call. It may raise `ProtocolError`."""
        if not self.sockets and time.monotonic() >= self._open_at:
            yield from self._try_to_open()
        sockets = self.sockets
        # Messages first: a server says that it has finished just before it disconnects.
        ready = readable(sockets)
        has_event = bool(sockets) and sockets[1] in ready
        while sockets and sockets[0] in ready:
            self._heard = time.monotonic()
            if (frame := self.joiner.add(sockets[0].recv())) is not None:
                yield frame
            yield from self._keep_alive()
            ready = readable(sockets[:1]) if self.sockets is sockets else []
        if has_event and self.sockets is sockets:
            yield from self._interpret(_read_event(sockets[1]))
        yield from self._keep_alive()

    def _interpret(self, event: int) -> Iterator[Signal]:
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected = True
            self._rejections = 0
            self._heard = time.monotonic()
            self._end_discovery()
            yield Signal.CONNECTED
        elif self.connected:
            self.reset()
            yield Signal.DISCONNECTED
        else:
            self.reset(pause=0.3)
            # One failed handshake may be a server that was just starting or stopping.
            self._rejections += 1
            if self._rejections % 3 == 0 and self.address:
                # A port forwarder with nothing behind it fails the handshake as a wrong token does.
                is_wrong = not self._discovers and speaks_zeromq(self.address)
                yield Signal.WRONG_TOKEN if is_wrong else Signal.UNREACHABLE

    def _keep_alive(self) -> Iterator[Signal]:
        now = time.monotonic()
        if self.connected and now - self._heard > messages.SILENCE_SECONDS:
            self.reset()
            yield Signal.DISCONNECTED
        elif self.connected and now - self._spoke > messages.HEARTBEAT_SECONDS:
            self.send(messages.Heartbeat())
        elif self.sockets and not self.connected and now - self._heard > UNREACHABLE_SECONDS:
            self.reset()
            yield Signal.UNREACHABLE


def _read_event(monitor: zmq.Socket[bytes]) -> int:
    """The number of a monitor's next event. pyzmq's reader would import asyncio, which is slow."""
    event_and_value, _ = monitor.recv_multipart()
    return int.from_bytes(event_and_value[:2], sys.byteorder)
