"""Chooses what a free slot does next."""

import math

import numpy as np

from paretolab.common.algorithms.task import Task
from paretolab.common.protocol.orders import Breed, Evaluate, Evolve
from paretolab.server.scheduling.chunking import ORDER_SECONDS, ChunkSizer
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.events import Assign
from paretolab.server.scheduling.failure_attribution import FailureAttribution
from paretolab.server.scheduling.ledger import Ledger

# An order is never repeated to gain less than this.
STRAGGLER_SECONDS = 0.5
MOST_COPIES = 3


class Dispatcher:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._search, self._settings = ledger, ledger.search, ledger.search.settings
        self.registry = ClientRegistry()
        self.sizer = ChunkSizer(self._search.spec, self._settings)
        self.attribution = FailureAttribution(self._settings.retries)
        self._discrete = len(self._search.algorithm.space.discrete) > 0
        self._wave_orders = self._wave_size = 0

    def fill_queue(self, slots: int) -> None:
        """Have the search issue what it can. Asynchronous: just enough to keep slots fed."""
        ledger, sizer = self._ledger, self.sizer
        # Repeats are common among discrete designs, however cheap they are.
        ledger.caching = not self._settings.noisy and (self._discrete or not sizer.fast)
        wanted = 0
        if self._search.asynchronous and not ledger.queued_stages:
            # A few children ahead hide the breeding round trip; more would have stale parents.
            ahead = math.ceil(slots / 8)
            per_order = min(sizer.rows_in(ORDER_SECONDS), self._settings.population // 4 + 1)
            coming = ledger.queued_rows + len(self.registry.stages_out) * ahead
            if coming < ahead or len(self.registry.free) * per_order > coming + ahead:
                wanted = max(ahead, per_order)
        ledger.open_jobs(wanted)

    def next_order(self, client: ClientState, now: float, slots: int) -> Assign | None:
        return (
            self._retry(client, now, urgent_only=True)
            or self._tasks(client, now, slots)
            or self._rows(client, now, slots)
            or self._retry(client, now, urgent_only=False)
        )

    def _retry(self, client: ClientState, now: float, urgent_only: bool) -> Assign | None:
        if not self.attribution:
            return None
        for id in self.attribution.to_retry_on(client, urgent_only):
            if id not in self.registry.rows_out and self._ledger.design(id) is not None:
                return self._evaluate(client, now, [id])
        return None

    def _tasks(self, client: ClientState, now: float, slots: int) -> Assign | None:
        # Many small tasks share a message. Long ones go singly, so that none waits on another.
        count = 1 if self._settings.epoch > 1 else math.ceil(self._ledger.queued_stages / slots)
        tasks = self._ledger.take_tasks(count, self.registry.stages_out)
        return self._step(client, now, tasks) if tasks else None

    def _step(self, client: ClientState, now: float, tasks: dict[int, Task]) -> Assign:
        whole = (
            self.sizer.allows_whole_tasks
            and not self._ledger.caching
            and all(map(self._ledger.is_untouched, tasks))
        )
        order = Evolve(list(tasks.values())) if whole else Breed(list(tasks.values()))
        return Assign(client.id, self.registry.assign(client, now, stages=tuple(tasks)), order)

    def _rows(self, client: ClientState, now: float, slots: int) -> Assign | None:
        def free(id: int) -> bool:
            return id not in self.registry.rows_out and not self.attribution.holds(id)

        if not self._ledger.queued_rows:
            return None
        count = None if self.sizer.keeps_batches else self._order_size(client, slots)
        ids = self._ledger.take_rows(count, free)
        if not self._ledger.queued_rows and not self.registry.stages_out:
            self._wave_orders = 0
        return self._evaluate(client, now, ids) if ids else None

    def _order_size(self, client: ClientState, slots: int) -> int:
        """Orders go out in waves of one per slot, all alike but for being less on a slow PC."""
        ledger, sizer = self._ledger, self.sizer
        if self._wave_orders <= 0 or sizer.singly:
            being_bred = filter(None, map(ledger.unbred_task, self.registry.stages_out))
            waiting = ledger.queued_rows + sum(map(self._search.algorithm.batch_size, being_bred))
            self._wave_orders, self._wave_size = slots, sizer.rows_per_order(waiting, slots)
        self._wave_orders -= 1
        speed = sizer.seconds / client.seconds if sizer.seconds and client.seconds else 1.0
        return max(1, round(self._wave_size * min(1.0, speed)))

    def _evaluate(self, client: ClientState, now: float, ids: list[int]) -> Assign:
        order = Evaluate(np.array(ids), np.array([self._ledger.design(id) for id in ids]))
        return Assign(client.id, self.registry.assign(client, now, rows=tuple(ids)), order)

    def is_needed(self, lease: Lease) -> bool:
        ledger = self._ledger
        return any(map(ledger.is_open, lease.rows)) or any(map(ledger.unbred_task, lease.stages))

    def repeat(self, client: ClientState, now: float, oldest: list[Lease]) -> Assign | None:
        """A copy of an order that `client` would probably finish before its holder."""
        seconds = client.seconds or self.sizer.seconds
        if seconds is None or (client.streak and not client.successes):
            return None
        for lease in oldest:
            if lease.client is client or lease.cancelled:
                continue
            out = self.registry.rows_out if lease.rows else self.registry.stages_out
            copies = max((out[id] for id in lease.rows or lease.stages), default=MOST_COPIES)
            elapsed = now - lease.started
            # What is overdue will probably take as long again.
            remaining = max(elapsed, (lease.client.seconds or 0) * len(lease.rows) - elapsed)
            worthwhile = max(STRAGGLER_SECONDS, 2 * seconds * len(lease.rows))
            if copies >= MOST_COPIES or remaining < worthwhile * copies**2:
                continue
            if ids := [id for id in lease.rows if self._can_repeat(id)]:
                return self._evaluate(client, now, ids)
            tasks = {stage: self._ledger.unbred_task(stage) for stage in lease.stages}
            if unbred := {stage: task for stage, task in tasks.items() if task}:
                return self._step(client, now, unbred)
        return None

    def _can_repeat(self, id: int) -> bool:
        return self._ledger.design(id) is not None and not self.attribution.holds(id)
