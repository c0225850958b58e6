"""The one open socket: lets in holders of the token, and hands out this version of paretolab."""

import contextlib
import errno
import hmac
import socket
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import zmq
from zmq.utils import z85

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol import codec, release
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import Keys
from paretolab.common.util import platform, polling
from paretolab.common.util.decisions import LOG
from paretolab.server.transport.backlog import Backlog

# So that a flood of messages cannot keep a loop from its other duties.
FRAMES_PER_POLL = 64
# What may wait for one connection, before an answer and before an order. A sound client reads each
# answer before it asks again, but it gets the orders for all its slots at once.
BACKLOG_FOR_ANSWER = caps.MEGABYTE // 8
BACKLOG_FOR_ORDER = caps.ROUND_BYTES
# What a lab's port holds of one connection's frames. PCs send long messages in small parts.
LAB_FRAME_BYTES = 2 * caps.MEGABYTE
LAB_FRAMES = 32
FORGET_SECONDS = 10.0
# As plain numbers, since arithmetic on pyzmq's flags is slow.
_AT_ONCE = int(zmq.NOBLOCK)
_FIRST_FRAME = int(zmq.NOBLOCK | zmq.SNDMORE)


class Peer(NamedTuple):
    """Who sent a frame."""

    is_user: bool  # whether they hold the full token, and came as a user
    host: str


class Port:
    """The ROUTER socket. Each connection has an identity. Only a lab `admits_users`."""

    def __init__(self, address: Address, keys: Keys, admits_users: bool = False) -> None:
        platform.allow_open_files((caps.RUNNING_RUNS + 2) * caps.CLIENTS)
        self._roles = {z85.decode(keys.client_public): b"pc"}
        if admits_users:
            self._roles[z85.decode(keys.user_public)] = b"user"
        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = self._context.socket(zmq.REP)
        self._authenticator.bind("inproc://zeromq.zap.01")
        router = self._context.socket(zmq.ROUTER)
        self._socket = router
        router.curve_server = True
        router.curve_secretkey = keys.server_secret
        # Without these two, CURVE admits any client whenever the authenticator is not there.
        router.zap_domain = b"paretolab"
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.router_mandatory = True
        router.maxmsgsize = LAB_FRAME_BYTES if admits_users else caps.MESSAGE_BYTES
        if admits_users:
            router.rcvhwm = LAB_FRAMES
        router.sndhwm = 0  # `send` sets the limit, in bytes
        router.tcp_keepalive = 1  # or the connection of a PC that was switched off stays for ever
        router.backlog = caps.CLIENTS
        router.ipv6 = address.is_ipv6
        self.address = self._bind(address)
        self.sockets = [router, self._authenticator]
        self._latest: zmq.Frame | None = None
        self._backlogs: defaultdict[bytes, Backlog] = defaultdict(Backlog)  # by the identities
        self._forget_at = 0.0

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

    def receive(self, seconds: float) -> Iterator[tuple[bytes, bytes]]:
        """Frames after their senders' identities, waiting this long for the first.

        A message of several frames comes as an empty one, which is no valid message either.
        """
        ready = polling.readable(self.sockets, seconds)
        if self._authenticator in ready:
            self._authenticate()
        if self._socket not in ready:
            return
        for _ in range(FRAMES_PER_POLL):
            try:
                identity = self._socket.recv(_AT_ONCE)
            except zmq.Again:
                break
            last = self._socket.recv(copy=False)
            self._latest = last
            frame = b"" if last.more else last.bytes
            while last.more:
                last = self._socket.recv(copy=False)
            if release.is_about_release(frame):
                with contextlib.suppress(codec.ProtocolError):
                    self.send(identity, release.answer(frame), BACKLOG_FOR_ANSWER)
            else:
                yield identity, frame

    def peer(self) -> Peer:
        """Who sent the latest frame. An identity would not tell, since its sender can choose it."""
        assert self._latest is not None
        role = self._latest.get("User-Id")
        host = self._latest.get("Peer-Address")
        return Peer(role == "user", str(host))

    def _authenticate(self) -> None:
        version, request, _, address, _, mechanism, *credentials = (
            self._authenticator.recv_multipart()
        )
        offered = credentials[0] if mechanism == b"CURVE" else b""
        roles = (role for key, role in self._roles.items() if hmac.compare_digest(offered, key))
        role = next(roles, b"")
        verdict = "is let in" if role else "is refused, since its key is not the token's"
        LOG.debug("A connection from %s %s.", address.decode(errors="replace"), verdict)
        status = b"200" if role else b"400"
        self._authenticator.send_multipart([version, request, status, b"", role, b""])

    def send(self, identity: bytes, frame: bytes, most_backlog: int) -> bool:
        """Send a frame. False if the connection is gone, or has more bytes than that unread."""
        self._forget_empty_backlogs()
        backlog = self._backlogs[identity]
        if backlog.exceeds(most_backlog):
            return False
        try:
            self._socket.send(identity, _FIRST_FRAME)
            self._socket.send(backlog.add(frame), _AT_ONCE)
        except zmq.ZMQError:
            return False
        return True

    def _forget_empty_backlogs(self) -> None:
        """Nothing tells that a connection has ended, but its frames are then dropped."""
        if (now := time.monotonic()) >= self._forget_at:
            self._forget_at = now + FORGET_SECONDS
            for identity in [each for each, held in self._backlogs.items() if not held.size()]:
                del self._backlogs[identity]

    def close(self, linger_seconds: float = 0.0) -> None:
        """Close the socket, and give what is still queued this long to leave."""
        self._socket.close(linger=int(1000 * linger_seconds))
        self._context.destroy()
