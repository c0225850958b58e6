"""How many designs a search without rounds is asked for, and when.

A design that waits in the queue was chosen without the results that have come since. So the queue
holds no more than the slots will take while the next designs are being bred.
"""

import math
import statistics
from collections import deque

from paretolab.server.scheduling.chunking import ChunkSizer
from paretolab.server.scheduling.clients import ClientRegistry
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.pacing import Pacing

# A fit of the surrogate gives enough designs to keep it within this share of the slots' time.
FITTING_SHARE = 0.03
# The next fit starts while the queue would last this many fits' time.
LEAD = 1.5
# Fits go one at a time, so that each knows the last one's designs. Another starts beside those
# that are out if this many more designs are needed, or if they have taken this many times too long.
FULL_FIT, OVERDUE = 200, 4
FIRST_FIT_SECONDS = 1.0  # assumed until one has been timed


class Supply:
    """Says how many children to breed now, so that no slot idles and no design goes stale."""

    def __init__(
        self, ledger: Ledger, registry: ClientRegistry, sizer: ChunkSizer, pacing: Pacing
    ) -> None:
        self._ledger = ledger
        self._source = ledger.source
        self._registry = registry
        self._sizer = sizer
        self._pacing = pacing
        self._recent_fits: deque[float] = deque(maxlen=9)
        self._fit_seconds = FIRST_FIT_SECONDS
        self._last_fit_started = -math.inf

    def note_fit(self, seconds: float) -> None:
        """Take the time from a fit's order to its designs."""
        self._recent_fits.append(seconds)
        self._fit_seconds = statistics.median_low(self._recent_fits)

    def wanted(self, now: float) -> int:
        """The designs to ask the search for. With rounds it has nothing to be asked."""
        return math.ceil(self._ledger.designs_in(self._evaluations_wanted(now)))

    def _evaluations_wanted(self, now: float) -> int:
        source = self._source
        ledger = self._ledger
        if source.has_rounds or ledger.queued_stages:
            return 0
        if not source.is_breeding:
            return 0 if ledger.queued_rows else self._idle_slots()
        return self._from_surrogate(now) if source.settings.surrogate else self._from_breeding()

    def rows_per_order(self) -> int:
        """How many plainly bred designs share an order."""
        population = self._source.settings.population
        return self._sizer.rows_without_rounds(population, self._registry.slots)

    def _from_breeding(self) -> int:
        # A few orders ahead hide the breeding round trip; more would have stale parents.
        registry = self._registry
        per_order = self.rows_per_order()
        ahead = math.ceil(registry.slots / 8) * (1 if self._sizer.fast else per_order)
        coming = self._ledger.queued_rows + len(registry.stages_out) * ahead
        if coming < ahead or len(registry.free) * per_order > coming + ahead:
            return max(ahead, per_order)
        return 0

    def _from_surrogate(self, now: float) -> int:
        registry = self._registry
        queued = self._ledger.queued_rows
        taken_during_fit = min(registry.slots, self._pacing.rate * self._fit_seconds)
        lead = int(LEAD * taken_during_fit)
        if queued > lead or not (lead or registry.has_seat):
            return 0
        # Enough to last through this fit, and to leave the lead for the next.
        needed = self._idle_slots() + round(taken_during_fit) + lead - queued
        if now < self._last_fit_started + OVERDUE * max(self._fit_seconds, FIRST_FIT_SECONDS):
            being_bred = filter(None, map(self._ledger.unbred_task, registry.stages_out))
            coming = self._ledger.evaluations_of(sum(task.size for task in being_bred))
            if coming and needed < coming + FULL_FIT:
                return 0
            needed -= coming
        self._last_fit_started = now
        return min(FULL_FIT, needed) if needed > self._worth_a_fit() else self._worth_a_fit()

    def _worth_a_fit(self) -> int:
        """The fewest designs that repay a fit's time, but no more than a round would have."""
        seconds = self._pacing.seconds or math.inf
        count = math.ceil(self._fit_seconds / (FITTING_SHARE * seconds))
        return max(1, min(count, self._ledger.evaluations_of(self._source.settings.batch)))

    def _idle_slots(self) -> int:
        registry = self._registry
        free = self._pacing.in_time([each for each in registry.free if each in registry.workers])
        return min(registry.free_seats, sum(each.slots - len(each.leases) for each in free))
