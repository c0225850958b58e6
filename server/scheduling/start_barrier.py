"""When a run starts handing out work, and to how many clients."""

import math
from dataclasses import dataclass

from paretolab.server.scheduling.clients import ClientRegistry, ClientState

# However many keep arriving, gathering ends this long after the first.
LONGEST_GATHERING = 10.0


@dataclass(frozen=True)
class ClientQuorum:
    """How many clients a run waits for, and how many it uses."""

    fewest: int = 1  # clients to wait for before the start
    most: int | None = None
    gathering_seconds: float = 0.0  # how long after an arrival another is expected


class StartBarrier:
    """Clients that were started together arrive a little apart. Two things wait for the rest.

    A very short run would be over before they came. A resumed run would hand out work that they
    have finished in the meantime.
    """

    def __init__(self, quorum: ClientQuorum, resumed: bool) -> None:
        self.quorum = quorum
        self.is_open = False
        self._resumed = resumed
        self._first_arrival = math.inf
        self._last_arrival = -math.inf

    def note_arrival(self, now: float) -> None:
        """Note that a client has joined."""
        self._first_arrival = min(self._first_arrival, now)
        self._last_arrival = now

    def admit(self, able: list[ClientState]) -> list[ClientState]:
        """Those of the able clients that the run may use."""
        if self.quorum.most is None:
            return able
        return sorted(able, key=lambda client: client.id)[: self.quorum.most]

    def gathering(self, now: float) -> bool:
        """Whether more clients are expected at any moment."""
        expecting = now < self._last_arrival + self.quorum.gathering_seconds
        return expecting and now < self._first_arrival + LONGEST_GATHERING

    def lets_work_out(
        self, now: float, registry: ClientRegistry, seconds_of_work: float | None
    ) -> bool:
        """Whether orders may go out. `seconds_of_work` is what the run has left, if known."""
        if not self.is_open:
            able = sum(client.loaded for client in registry.clients.values())
            waiting = self._resumed and self.gathering(now)
            self.is_open = able >= self.quorum.fewest and not waiting
        if not self.is_open or not registry.slots:
            return False
        if not self.quorum.gathering_seconds or now > self._first_arrival + LONGEST_GATHERING:
            return True
        short = seconds_of_work is not None and seconds_of_work < 2
        loading = any(
            not (client.loaded or client.load_failure) for client in registry.clients.values()
        )
        return not (short and (loading or self.gathering(now)))
