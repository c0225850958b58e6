"""A client's connection, with what it tells its user when the server is away or refuses it."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator

from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec, messages
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import PcKeys
from paretolab.common.protocol.messages import FromServer, SelfCheck, SelfChecks
from paretolab.common.util import polling
from paretolab.common.util.decisions import LOG

GIVE_ADDRESS = (
    "If one is running with this token, the network may block multicast (UDP port 5353). "
    "Then give its address: paretolab client HOST:PORT"
)


class OtherVersion(Exception):
    """The server at this address is of another version. The text says which."""

    def __init__(self, reason: str, address: Address) -> None:
        super().__init__(reason)
        self.address = address


class Contact:
    """Passes on the server's messages and the link's signals. Any signal ends a session."""

    def __init__(
        self, connection: ServerConnection, say: Callable[[str], None], give_up: float = math.inf
    ) -> None:
        """It gives up after so many seconds without a server."""
        self.connection = connection
        self._say = say
        self._give_up = give_up
        self._given_address = connection.address
        self.was_ever_welcome = False
        self._in_touch = time.monotonic()
        self._last_said = ""

    def receive(self) -> Iterator[Signal | FromServer]:
        """What has happened since the last call. Raises `OtherVersion`, or gives up."""
        try:
            for event in self.connection.receive():
                if isinstance(event, Signal):
                    yield self._explain(event)
                else:
                    yield self._screen(codec.decode(event, FromServer))
        except codec.ProtocolMismatch as mismatch:
            raise self._other_version(
                f"Protocol mismatch: the server speaks protocol {mismatch.theirs} and this client "
                f"{codec.PROTOCOL}."
            ) from None
        except codec.ProtocolError as error:
            self.tell(f"The server sent a malformed message ({error}). Reconnecting.")
            self.connection.reset(pause=1.0)
            yield Signal.DISCONNECTED
        self._give_up_if_alone()

    def _screen(self, message: FromServer) -> Signal | FromServer:
        if not isinstance(message, messages.Refused):
            return message
        if message.is_for_version:
            raise self._other_version(message.reason)
        self.turned_away(message.reason)
        return Signal.DISCONNECTED

    def _other_version(self, reason: str) -> OtherVersion:
        assert self.connection.address
        self.connection.reset()
        return OtherVersion(reason, self.connection.address)

    def _explain(self, signal: Signal) -> Signal:
        address = self.connection.address
        words = signal.name.lower().replace("_", " ")
        LOG.debug("The link to %s: %s.", address or "the server", words)
        if signal is Signal.NOT_FOUND:
            self.tell(f"No server found on the LAN. Still looking. {GIVE_ADDRESS}")
        elif signal is Signal.UNREACHABLE and address:
            self.tell(
                f"Cannot reach a server at {address}. Still trying; if one is running, "
                f"check the address and that its firewall lets in TCP port {address.port}."
            )
        elif signal is Signal.WRONG_TOKEN:
            self.turned_away(_wrong_token(address))
        return signal

    def _give_up_if_alone(self) -> None:
        now = time.monotonic()
        if self.connection.connected:
            self._in_touch = now
        elif now - self._in_touch > self._give_up:
            ending = f"for {self._give_up:g} s. Giving up."
            if self._given_address:
                raise RunError(f"No server at {self._given_address} {ending}")
            raise RunError(f"No server found {ending} {GIVE_ADDRESS}")

    def start_afresh(self) -> None:
        """Connect anew, after a time in which the connection was not looked after."""
        self._in_touch = time.monotonic()
        self.connection.reset()

    def turned_away(self, reason: str) -> None:
        """Handle a refusal: an error at the start, when somebody is there, and later a pause."""
        if not self.was_ever_welcome:
            raise InputError(reason)
        self.tell(reason)
        self.connection.reset(pause=2.0)

    def tell(self, text: str) -> None:
        """Tell the user, unless that is what they were told last."""
        if text != self._last_said:
            self._last_said = text
            self._say(text)


def _wrong_token(address: Address | None) -> str:
    return (
        f"Wrong token for the server at {address}. "
        "Paste the line that the server printed, with its --token."
    )


def check_server(address: Address | None, keys: PcKeys) -> SelfChecks:
    """Try one handshake, for what it tells of the server and the token. A wrong one is refused."""
    with contextlib.closing(ServerConnection(address, keys)) as connection:
        while not (heard := next(connection.receive(), None)):
            polling.readable(connection.sockets, 0.05)
        address = connection.address
    if heard is Signal.WRONG_TOKEN:
        raise InputError(_wrong_token(address))
    if heard is Signal.CONNECTED:
        return SelfCheck("server", True, f"It answers at {address}."), SelfCheck("token", True)
    if address:
        note = (
            f"Nothing answers at {str(address)[:150]}. The client keeps trying. If the server is "
            f"running, check the address and that its firewall lets in TCP port {address.port}."
        )
    else:
        note = f"None was found on the LAN. The client keeps looking. {GIVE_ADDRESS}"
    return SelfCheck("server", False, note), SelfCheck("token", False, "Only the server can tell.")
