"""Takes each frame at the lab's port to a run, to the list of PCs, or to the request handler."""

import time
from dataclasses import dataclass

from paretolab.common import caps
from paretolab.common.protocol import codec, messages, requests
from paretolab.common.protocol.messages import SILENCE_SECONDS, FromClient, Hello, PcReport
from paretolab.server.lab.pcs import Pcs
from paretolab.server.lab.request_handler import RequestHandler
from paretolab.server.lab.runs import RunProcess, Runs
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.transport.admission import ClientIdentity, refusal
from paretolab.server.transport.port import BACKLOG_FOR_ANSWER, Port
from paretolab.server.transport.run_line import Relayed

# What may wait for a run that does not read. Beyond it, sessions are told to come again.
MOST_UNSENT_BYTES = 2 * caps.MESSAGE_BYTES
# A user's answers are long, and one that has left may still be counted for a moment.
BACKLOG_FOR_USER = 2 * caps.MEGABYTE
_FROM_USER = requests.Request | messages.Heartbeat


@dataclass
class Route:
    """The run that a session's connection belongs to."""

    run: RunProcess
    address: str  # of the PC
    heard: float


class Router:
    """Only a connection that has come with the user's key reaches the request handler."""

    def __init__(
        self, port: Port, runs: Runs, pcs: Pcs, sharing: SlotSharing, handler: RequestHandler
    ) -> None:
        self._port = port
        self._runs = runs
        self._pcs = pcs
        self._handler = handler
        self._sharing = sharing
        self._routes: dict[bytes, Route] = {}  # by the connections' identities
        self._keys: list[str] = []

    def take(self, identity: bytes, frame: bytes, now: float) -> None:
        """Pass on or answer a frame that has just come to the port."""
        if route := self._routes.get(identity):
            self._pass_on(identity, route, frame, now)
            return
        peer = self._port.peer()
        try:
            if peer.is_user:
                self._hear_user(identity, frame, peer.host)
            else:
                self._hear_pc(identity, frame, peer.host, now)
        except codec.ProtocolError as error:
            if isinstance(error, codec.ProtocolMismatch) and (client := ClientIdentity.of(frame)):
                self._pcs.turn_away(client, peer.host)
            # Whoever speaks another protocol learns of the mismatch from any answer.
            self._send(identity, messages.Rejoin())

    def _hear_user(self, identity: bytes, frame: bytes, host: str) -> None:
        request = codec.decode(frame, _FROM_USER)
        if not isinstance(request, messages.Heartbeat):
            answer = self._handler.answer(request, host)
            self._port.send(identity, codec.encode(answer), BACKLOG_FOR_USER)

    def _hear_pc(self, identity: bytes, frame: bytes, host: str, now: float) -> None:
        message: FromClient = codec.decode(frame, FromClient)
        if isinstance(message, messages.Goodbye):
            self._pcs.leave(identity, time.time())
        elif isinstance(message, messages.Heartbeat):
            pass  # a PC would take `Rejoin` to mean that this is no lab, and drop its work
        elif not isinstance(message, (Hello, PcReport)):
            self._send(identity, messages.Rejoin())
        elif refused := refusal(message.version, len(self._pcs.members.keys() - {message.client})):
            self._pcs.turn_away(ClientIdentity(message.name, message.version), host)
            self._send(identity, refused)
        elif isinstance(message, Hello) and message.lab_run:
            self._route(identity, host, message.lab_run, frame, now)
        else:
            if isinstance(message, PcReport):
                self._pcs.note(identity, host, message, now)
            self._tell_runs(identity, message.client)

    def _route(self, identity: bytes, host: str, key: str, hello: bytes, now: float) -> None:
        share = self._sharing.runs.get(key)
        if not share or share.is_silent:
            self._send(identity, messages.Rejoin())
            return
        self._routes[identity] = Route(self._runs.processes[key], host, now)
        self._pass_on(identity, self._routes[identity], hello, now)

    def _pass_on(self, identity: bytes, route: Route, frame: bytes, now: float) -> None:
        route.heard = now
        line = route.run.line
        if line.is_open and len(line.unsent) < MOST_UNSENT_BYTES:
            line.send(Relayed(identity, frame, address=route.address))
        else:
            self._cut(identity)
            self._send(identity, messages.Rejoin())

    def deliver(self, run: RunProcess, relayed: Relayed) -> None:
        """Send a run's frame to one of that run's sessions."""
        route = self._routes.get(relayed.identity)
        if not route or route.run is not run:
            return
        if not self._port.send(relayed.identity, relayed.frame or b"", relayed.most_backlog):
            self._cut(relayed.identity)

    def _cut(self, identity: bytes) -> None:
        line = self._routes.pop(identity).run.line
        if line.is_open:
            line.send(Relayed(identity, None))

    def forget_silent(self, now: float) -> None:
        """Drop the routes of connections that are long gone."""
        routes = self._routes.items()
        for identity in [each for each, route in routes if now - route.heard > 4 * SILENCE_SECONDS]:
            self._cut(identity)

    def announce_runs(self) -> None:
        """Tell the PCs at once if the runs have changed, or what they are to keep loaded."""
        keys = self._runs.keys_for_pcs()
        ids = self._sharing.pcs_with_news if keys == self._keys else list(self._pcs.members)
        self._keys = keys
        for id in ids:
            self._tell_runs(self._pcs.members[id].identity, id)

    def _tell_runs(self, identity: bytes, pc: str) -> None:
        to_keep = self._sharing.to_keep_on(pc)
        self._send(identity, messages.LabRuns(self._runs.keys_for_pcs(), to_keep))

    def _send(self, identity: bytes, message: messages.Message) -> None:
        self._port.send(identity, codec.encode(message), BACKLOG_FOR_ANSWER)
