"""A user's connection to a lab."""

import contextlib
import getpass
import re
import time
import uuid
from pathlib import Path
from typing import TypeVar

from paretolab.client.transport.connection import ServerConnection, Signal
from paretolab.common import VERSION
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec, messages, requests, transfer
from paretolab.common.protocol.address import Address
from paretolab.common.protocol.keys import derive_keys
from paretolab.common.protocol.requests import Answer, ListedRun, Request
from paretolab.common.util import platform, polling
from paretolab.engines import tokens
from paretolab.server.storage.database import FORMAT

SEARCH_SECONDS = 10.0
_Expected = TypeVar("_Expected", bound=Answer)
_FROM_LAB = Answer | messages.Rejoin
_COMMAND = re.compile(r"paretolab (submit --name|fetch|cancel) [\w.-]*\w", re.ASCII)


class LabIsAway(RunError):
    """The lab cannot be reached, or has gone while it was asked."""


class LabConnection:
    """Without an address, it finds the lab on the LAN. `user` is the name that the lab is given."""

    def __init__(self, address: str | None, token: str | None, user: str | None = None) -> None:
        self._given = None if address is None else Address.parse(address)
        self.user = _own_name() if user is None else user
        if not 0 < len(self.user) <= 64 or not self.user.isprintable():
            raise InputError(f"{self.user[:80]!r} cannot be a user's name. Give --user another.")
        given = {"--lab": address, "--user": user}
        # What a command needs to reach this lab as this user. A token is never shown.
        self.options = "".join(
            f" {flag} {platform.quote(value)}" for flag, value in given.items() if value
        )
        keys = derive_keys(tokens.chosen(token, may_generate=False))
        own_keys = (keys.user_public, keys.user_secret)
        self._connection = ServerConnection(self._given, keys, user_keys=own_keys)
        self._fresh_until = 0.0  # a connection that has lain idle may have been given up

    @property
    def address(self) -> Address | None:
        """Where the lab was last reached."""
        return self._connection.address

    def ask(self, request: Request, expected: type[_Expected]) -> _Expected:
        """The lab's answer. If it declines, its reason is raised."""
        try:
            self._connect()
            self._connection.send_frame(codec.encode(request))
            answer = self._next_answer()
        except codec.ProtocolError:
            answer = None
        if isinstance(answer, requests.Declined):
            raise InputError(self._with_options(answer.reason))
        if not isinstance(answer, expected):
            raise self._other_version()
        if isinstance(answer, requests.LabState):
            for run in answer.runs:
                run.note = self._with_options(run.note)
        return answer

    def _with_options(self, advice: str) -> str:
        return _COMMAND.sub(lambda command: command[0] + self.options, advice)

    def _other_version(self) -> InputError:
        return InputError(
            f"The lab at {self.address} has another version of paretolab than {VERSION}. "
            "Install the lab's."
        )

    def describe(self, name: str) -> requests.Described:
        """What a submission is compared with. A lab that could not open it is refused."""
        described = self.ask(requests.Describe(name, FORMAT), requests.Described)
        if described.format != FORMAT:
            raise self._other_version()
        return described

    def listed(self, name: str) -> ListedRun:
        """How one run stands."""
        return self.ask(requests.ListQueue(name), requests.LabState).runs[0]

    def upload(self, path: Path) -> str:
        """Send a run's database, and give the id under which the lab has it."""
        id = uuid.uuid4().hex
        for offset in range(0, path.stat().st_size, messages.PIECE_BYTES):
            piece = transfer.read_piece(path, messages.PieceRequest(id, offset))
            self.ask(requests.Upload(id, piece.size, offset, piece.content), requests.Accepted)
        return id

    def download(self, name: str, path: Path) -> None:
        """Write a run's folder, as a zip file, to a path that does not exist yet."""
        id = uuid.uuid4().hex
        receiver = transfer.Receiver(id, path)
        while not receiver.is_complete:
            offset = receiver.received
            answer = self.ask(requests.FetchRun(name, self.user, id, offset), requests.FolderPiece)
            if answer.size is None:  # it is still being packed
                time.sleep(0.05)
            elif not receiver.take(messages.Piece(id, answer.size, offset, answer.content)):
                raise RunError("A piece of the run's folder is out of place. Fetch it again.")

    def _connect(self) -> None:
        deadline = time.monotonic() + SEARCH_SECONDS
        connection = self._connection
        if time.monotonic() > self._fresh_until and connection.connected:
            connection.reset()
        while not connection.connected:
            for heard in connection.receive():
                if heard is Signal.WRONG_TOKEN:
                    raise InputError(
                        f"The server at {self._given} has another token, or is `paretolab server` "
                        "and no lab. Give --token what `paretolab token` prints on the lab."
                    )
                if heard is Signal.UNREACHABLE and self._given:
                    deadline = 0.0
            if not connection.connected and time.monotonic() > deadline:
                raise LabIsAway(self._unreachable())
            polling.readable(connection.sockets, 0.0 if connection.connected else 0.05)

    def _unreachable(self) -> str:
        if self._given:
            return (
                f"Cannot reach a lab at {self._given}. Check the address, that `paretolab lab` "
                "runs there, and its firewall."
            )
        return "No lab with this token was found on the LAN. Give its address: --lab HOST:PORT"

    def _next_answer(self) -> object:
        while True:
            for heard in self._connection.receive():
                if isinstance(heard, Signal):
                    raise LabIsAway(
                        f"The lab at {self.address} has gone. Try again when it is back."
                    )
                self._fresh_until = time.monotonic() + messages.SILENCE_SECONDS / 4
                return codec.decode(heard, _FROM_LAB)
            polling.readable(self._connection.sockets, 0.1)

    def close(self) -> None:
        """Hang up."""
        self._connection.close()


def _own_name() -> str:
    with contextlib.suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "unknown"
