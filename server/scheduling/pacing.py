"""How long evaluations take, and what the time that is left still allows."""

import math
import statistics
from collections import deque

from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.server.scheduling.clients import ClientRegistry, ClientState
from paretolab.server.scheduling.ledger import Ledger

RECENT_TIMES = 50


class Pacing:
    """Keeps the source told of the lab's rate, and says which clients can finish in time."""

    def __init__(self, ledger: Ledger, registry: ClientRegistry) -> None:
        self._ledger = ledger
        self._registry = registry
        self._source = ledger.source
        self._recent: deque[float] = deque(maxlen=RECENT_TIMES)
        self._is_limited = self._source.settings.stop.limits_time
        if self._is_limited and (stored := ledger.store.records.mean_seconds()):
            self._recent.append(stored)

    @property
    def seconds(self) -> float | None:
        """What an evaluation takes on average, once one has been timed."""
        return max(1e-9, sum(self._recent) / len(self._recent)) if self._recent else None

    @property
    def rate(self) -> float:
        """The evaluations per second while every slot is busy; 0 until one has been timed."""
        return self._registry.slots / (self.seconds or math.inf)

    def note(self, client: ClientState, seconds: float, pace: Pace) -> None:
        """Take one more evaluation's time on a client, and the lab's usual pace."""
        self._recent.append(seconds)
        client.recent_seconds.append(seconds)
        self._source.note_pace(pace, self._ledger.designs_in(self.rate))

    def in_time(self, clients: list[ClientState]) -> list[ClientState]:
        """Those on which an evaluation that starts now will more likely finish than not.

        That goes by the median of each client's latest times.
        """
        if not self._is_limited or not self._recent:
            return clients
        left = self._ledger.seconds_left
        usual = statistics.median_low(self._recent)
        return [each for each in clients if _usual_seconds(each, usual) <= left]

    def nothing_more_can_finish(self) -> bool:
        """Whether there are clients, none is working, and none has time for an evaluation."""
        workers = [*self._registry.workers]
        if not self._is_limited or not workers or self._registry.rows_out:
            return False
        return not self.in_time(workers)


def _usual_seconds(client: ClientState, otherwise: float) -> float:
    return statistics.median_low(client.recent_seconds) if client.recent_seconds else otherwise
