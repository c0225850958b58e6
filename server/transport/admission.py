"""Whether a client may join, and what is known of one that may not."""

import contextlib

from msgspec import Struct

from paretolab.common import VERSION, caps
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Name, Refused
from paretolab.common.util.text import printable


class ClientIdentity(Struct, frozen=True):
    """What a client's first message has in every protocol."""

    name: Name
    version: Name

    @classmethod
    def of(cls, frame: bytes) -> "ClientIdentity | None":
        """Who sent this frame of another protocol, if it tells."""
        with contextlib.suppress(codec.ProtocolError):
            client: ClientIdentity = codec.unpack(frame, tuple[int, ClientIdentity])[1]
            return client
        return None

    @property
    def shown_name(self) -> str:
        """Its name, fit for a log."""
        return printable(self.name, keep="")

    def why_refused(self) -> str:
        """For the server's user, after the client's name."""
        if self.version == VERSION:
            return f"the server is full, with {caps.CLIENTS} clients"
        return f"it runs paretolab {printable(self.version, keep='')}, and the server {VERSION}"


def refusal(version: str, others: int) -> Refused | None:
    """The answer to a client of this version beside so many others, unless it may join."""
    if version != VERSION:
        # Other code could breed other designs, and the front would depend on who did the work.
        return Refused(
            f"Version mismatch: the server runs paretolab {VERSION} and this client {version}.",
            is_for_version=True,
        )
    if others >= caps.CLIENTS:
        return Refused(f"The server is full, with {caps.CLIENTS} clients. Use more slots on fewer.")
    return None
