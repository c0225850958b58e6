"""The engine of a run in a lab, whose clients' frames come and go through the lab's process."""

from collections import Counter
from collections.abc import Callable, Iterator

from paretolab.common.protocol.messages import Hello, Refused
from paretolab.common.util import polling
from paretolab.server.scheduling.events import Claims, CutOff, Event, Granted, OtherRuns
from paretolab.server.transport.client_quota import TOO_MANY_CLIENTS, ClientQuota
from paretolab.server.transport.engine import RunDescription
from paretolab.server.transport.run_line import Relayed, RunLine, ToRun
from paretolab.server.transport.sessions import Sessions


class Relay(Sessions):
    """Serves a run through its lab. It is its own link. `stop` is called if the lab hangs up."""

    serves_a_lab = True
    shares_pcs = True

    def __init__(self, line: RunLine, stop: Callable[[], None]) -> None:
        super().__init__(self)
        self._line = line
        self._stop = stop
        self._from_lab: list[Granted | OtherRuns | CutOff] = []
        self._granted: Counter[str] = Counter()
        self._is_shared = False
        self._quota = ClientQuota()
        self._address = ""  # from which the latest frame has come

    def start(self, description: RunDescription) -> None:
        """A run that starts over has a new scheduler, which must count on from the old one's."""
        super().start(description)
        self._from_lab = [
            OtherRuns(self._is_shared),
            *(Granted(client, count) for client, count in self._granted.items()),
        ]

    def poll(self, timeout: float) -> Iterator[Event]:
        """The sessions' events, and then the lab's."""
        yield from super().poll(0.0 if self._from_lab else timeout)
        while self._from_lab:
            yield self._from_lab.pop(0)

    def receive(self, seconds: float) -> Iterator[tuple[bytes, bytes | None]]:
        """The sessions' frames. What the lab itself says becomes an event."""
        line = self._line
        if not polling.readable([line.fileno()] if line.is_open else [], seconds):
            return
        for message in line.read(ToRun):
            if isinstance(message, Relayed):
                self._address = message.address
                yield message.identity, message.frame
                continue
            self._from_lab.append(message)
            if isinstance(message, Granted):
                self._granted[message.client] += message.count
            elif isinstance(message, OtherRuns):
                self._is_shared = message.is_shared
        if not line.is_open:
            self._stop()

    def _greet(self, identity: bytes, hello: Hello) -> None:
        if self._quota.admits(self._address, hello):
            super()._greet(identity, hello)
        else:
            self._send(identity, Refused(TOO_MANY_CLIENTS))

    def send(self, identity: bytes, frame: bytes, most_backlog: int) -> bool:
        """Have the lab send a frame. If the connection is gone, the lab says so later."""
        self._line.send(Relayed(identity, frame, most_backlog))
        return True

    def claim(self, claims: Claims) -> None:
        """Pass these on to the lab."""
        self._line.send(claims)
