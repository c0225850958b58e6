"""The `client` command's main loop. It serves a server or a lab, with that one's version."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from paretolab.client.lab_member import LabMember
from paretolab.client.owner.watch import OwnerWatch
from paretolab.client.releases import ConnectionLost, Release, get_release
from paretolab.client.session import LentPc, ServerIsLab, Session
from paretolab.client.transport.connection import ServerConnection
from paretolab.client.transport.contact import Contact, OtherVersion
from paretolab.common.errors import InputError
from paretolab.common.protocol import release
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import pc_keys

# After the server's version could not be had, or its client has failed.
RETRY_SECONDS = 30.0


@dataclass(frozen=True)
class Invocation:
    """How the client was started."""

    address: Address | None
    token: str
    give_up: float  # seconds without a server
    arguments: Sequence[str]  # on its command line, for a client of another version
    is_stand_in: bool  # whether a client of another version has started this one


class Supervisor:
    """Holds the connection, and goes from one kind of server to the next."""

    def __init__(
        self, pc: LentPc, invocation: Invocation, watch: OwnerWatch, say: Callable[[str], None]
    ) -> None:
        self._pc = pc
        self._invocation = invocation
        self._watch = watch
        self._say = say
        self.stopping = threading.Event()
        self._retry_at = 0.0
        self._status = 0

    def serve(self) -> int:
        """Work until `stopping` is set, and return the exit status."""
        given = self._invocation
        with contextlib.ExitStack() as stack:
            # The slots start first, since a full token's keys take a while.
            self._session = Session(self._pc)
            stack.callback(lambda: self._session.close())
            connection = ServerConnection(given.address, pc_keys(given.token))
            stack.callback(connection.close)
            self._contact = Contact(connection, self._say, given.give_up)
            self._contact.was_ever_welcome = given.is_stand_in
            while not self.stopping.is_set():
                try:
                    self._serve_this_version()
                except OtherVersion as other:
                    if given.is_stand_in:
                        return release.OTHER_VERSION_STATUS
                    self._serve_other_version(other)
        return self._status

    def _serve_this_version(self) -> None:
        try:
            self._session.serve(self._contact, self.stopping)
        except ServerIsLab:
            with self._without_session():
                LabMember(self._pc, self._contact).serve(self.stopping)

    def _serve_other_version(self, other: OtherVersion) -> None:
        if time.monotonic() < self._retry_at:
            self._contact.connection.reset(pause=2.0)
            return
        try:
            found = get_release(other.address, self._contact.connection.keys)
        except ConnectionLost:
            self._contact.connection.reset(pause=1.0)
        except InputError as error:
            self._retry_at = time.monotonic() + RETRY_SECONDS
            self._contact.turned_away(f"{other} {error}")
        else:
            self._contact.was_ever_welcome = True
            self._hand_over(found)

    def _hand_over(self, found: Release) -> None:
        """That version's client follows the owner's rules itself."""
        given = self._invocation
        self._say(f"The server runs paretolab {found.version}, so this PC does too.")
        with self._without_session(), self._watch.set_aside():
            status = found.stand_in(given.arguments, given.token, self.stopping)
        if status == release.OTHER_VERSION_STATUS or self.stopping.is_set():
            return
        has_given_up = status == 1 and given.give_up < math.inf
        if status == 0 or has_given_up:
            self._status = status
            self.stopping.set()
        else:  # a version that cannot start must not cost a visit to every PC
            self._retry_at = time.monotonic() + RETRY_SECONDS
            self._say(f"The client of {found.version} has failed. It will be started again.")

    @contextlib.contextmanager
    def _without_session(self) -> Iterator[None]:
        self._session.close()
        try:
            yield
        finally:
            if not self.stopping.is_set():
                self._session = Session(self._pc)
                self._contact.start_afresh()
