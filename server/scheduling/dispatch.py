"""Chooses what a free slot does next."""

import itertools
import math
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from paretolab.common.algorithms.task import Task
from paretolab.common.protocol.orders import Breed, Evaluate, Evolve
from paretolab.common.util import decisions
from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling.blame import Blame
from paretolab.server.scheduling.chunking import ORDER_SECONDS, ChunkSizer
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.events import Assign
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.pacing import Pacing
from paretolab.server.scheduling.supply import Supply

# An order is never repeated to gain less than this.
STRAGGLER_SECONDS, FIT_STRAGGLER_SECONDS = 0.5, 5.0
MOST_COPIES = 3
FAILURES_PER_SLOT = 3


class Dispatcher:
    """Makes the next order for a free slot: a probe, a retry, breeding, evaluating or a copy."""

    def __init__(
        self, ledger: Ledger, registry: ClientRegistry, blame: Blame, pacing: Pacing
    ) -> None:
        self._ledger = ledger
        self._source = ledger.source
        self.registry = registry
        self._blame = blame
        self.sizer = ChunkSizer(self._source.spec, self._source.settings)
        self.supply = Supply(ledger, registry, self.sizer, pacing)
        self._wave_orders = self._wave_size = 0

    def fill_queue(self, now: float) -> None:
        """Have the sources issue what they can. Without rounds: just enough to keep slots fed."""
        ledger = self._ledger
        sizer = self.sizer
        is_worth_looking_up = self._source.has_repeats or not sizer.fast
        ledger.caching = is_worth_looking_up and not self._source.settings.noisy
        # Such failures are only judged when nothing is out, so the supply has to end somewhere.
        most = max(self._source.settings.population, FAILURES_PER_SLOT * self.registry.slots)
        looks_broken = self._blame.failures_before_any_success >= ledger.evaluations_of(most)
        ledger.open_jobs(0 if looks_broken else self.supply.wanted(now))

    def next_order(self, client: ClientState, now: float) -> Assign | None:
        """The most urgent order for one of the client's slots, if there is any."""
        blame = self._blame
        if not self.registry.has_seat:
            return self._tasks(client, now)
        if not blame.suspects:
            return self._tasks(client, now) or self._rows(client, now)
        order = None
        if blame.needs_probe(client, now):
            order = self.probe(client, now, "it has failed several times in a row")
        to_retry = blame.to_retry_on(client, now, self.sizer.seconds or 0.0)
        order = order or self._retry(client, now, to_retry)
        order = order or self._tasks(client, now) or self._rows(client, now)
        if not order and blame.lacks_proof(client):
            order = self.probe(client, now, "a failure there waits, and there is no other work")
        return order or self._retry(client, now, blame.untried_on(client))

    def _retry(self, client: ClientState, now: float, ids: Iterable[int]) -> Assign | None:
        free = (id for id in ids if id not in self.registry.rows_out)
        bred = (id for id in free if self._ledger.design(id) is not None)
        count = 1 if self.sizer.singly else self.sizer.rows_in(ORDER_SECONDS)
        taken = list(itertools.islice(bred, count))
        return self._evaluate(client, now, taken, "another try after a failure") if taken else None

    def probe(self, client: ClientState, now: float, why: str) -> Assign | None:
        """An order for a design that has worked, to see whether the client still can."""
        probe = self._blame.start_probe(client, now)
        if probe is None:
            return None
        id = self._ledger.probe_number(probe.number)
        ticket = self.registry.assign(client, now, rows=(id,), is_probe=True)
        LOG.debug("%s gets order %d, a probe, since %s.", client.name, ticket.number, why)
        return Assign(client.id, ticket, Evaluate(np.array([id]), probe.design[None]))

    def _tasks(self, client: ClientState, now: float) -> Assign | None:
        # Many small tasks share a message. Long ones go singly, so that none waits on another.
        count = 1
        if self._source.settings.epoch == 1:
            count = math.ceil(self._ledger.queued_stages / self.registry.slots)
        tasks = self._ledger.take_tasks(count, self.registry.stages_out)
        return self._step(client, now, tasks, "next in the queue") if tasks else None

    def _step(self, client: ClientState, now: float, tasks: dict[int, Task], why: str) -> Assign:
        whole = (
            self.sizer.allows_whole_tasks
            and not self._source.spec.seats
            and self._ledger.is_believed(client.name)
            and self._ledger.allows_whole_tasks(tasks)
        )
        order = Evolve(list(tasks.values())) if whole else Breed(list(tasks.values()))
        ticket = self.registry.assign(client, now, stages=tuple(tasks))
        if decisions.is_shown():
            work = "breed and evaluate" if whole else "breed"
            what = f"{work} for {len(tasks)} task(s), from design {min(tasks)} on"
            LOG.debug("%s gets order %d, to %s: %s.", client.name, ticket.number, what, why)
        return Assign(client.id, ticket, order)

    def _rows(self, client: ClientState, now: float) -> Assign | None:
        def free(id: int) -> bool:
            return id not in self.registry.rows_out and not self._blame.holds(id)

        if not self._ledger.queued_rows:
            return None
        # Without rounds nothing repeats, and a whole untimed batch may keep a slot for hours.
        is_whole = self.sizer.keeps_batches and (self._source.has_rounds or self.sizer.fast)
        count = None if is_whole else self._order_size(client)
        if count and self._ledger.is_holding:  # so that little is done that may be thrown away
            count = 1
        ids = self._ledger.take_rows(count, free)
        if not self._ledger.queued_rows and not self.registry.stages_out:
            self._wave_orders = 0
        return self._evaluate(client, now, ids, "next in the queue") if ids else None

    def _order_size(self, client: ClientState) -> int:
        """Orders go out in waves of one per slot, all alike but for being less on a slow PC."""
        ledger = self._ledger
        sizer = self.sizer
        slots = self.registry.slots
        if not self._source.has_rounds and not self._source.settings.surrogate:
            # Smaller towards the end, so that the slots finish together.
            left = ledger.queued_rows + ledger.evaluations_of(self._source.unissued)
            self._wave_size = min(self.supply.rows_per_order(), math.ceil(left / slots))
        elif self._wave_orders <= 0 or sizer.singly:
            waiting = ledger.queued_rows + ledger.being_bred(self.registry.stages_out)
            self._wave_orders = slots
            self._wave_size = sizer.rows_per_order(waiting, slots)
        self._wave_orders -= 1
        speed = sizer.seconds / client.seconds if sizer.seconds and client.seconds else 1.0
        return max(1, round(self._wave_size * min(1.0, speed)))

    def _evaluate(self, client: ClientState, now: float, ids: list[int], why: str) -> Assign:
        order = Evaluate(np.array(ids), np.array([self._ledger.design(id) for id in ids]))
        ticket = self.registry.assign(client, now, rows=tuple(ids))
        if decisions.is_shown():
            what = decisions.designs_named([*map(self._ledger.label, sorted(ids))])
            LOG.debug(
                "%s gets order %d, to evaluate %s: %s.", client.name, ticket.number, what, why
            )
        return Assign(client.id, ticket, order)

    def is_needed(self, lease: Lease) -> bool:
        """Whether an order's result could still be of use."""
        ledger = self._ledger
        client = lease.client
        if lease.is_probe:
            return self._blame.awaits_probe(client)
        return any(map(ledger.is_open, lease.rows)) or any(map(ledger.unbred_task, lease.stages))

    def stragglers(self, now: float) -> list[Lease]:
        """The orders that the quickest free client might repeat, oldest first.

        Found once for all the free clients, or a large lab's idle slots would hold up the server.
        """
        if self._gets_new_work_soon():
            return []
        paces = (client.seconds or self.sizer.seconds for client in self.registry.free)
        seconds = min((pace for pace in paces if pace is not None), default=0.0)
        late = (each for each in self.registry.leases() if self.is_late(each, now, seconds))
        return sorted(late, key=attrgetter("started"))

    def count_late(self, now: float) -> int:
        """How many orders a client of the usual speed would probably finish sooner."""
        source = self._source
        seconds = self.sizer.seconds
        if seconds is None or (not source.has_rounds and source.unissued):
            return 0
        return sum(self.is_late(each, now, seconds) for each in self.registry.leases())

    def _gets_new_work_soon(self) -> bool:
        """Whether an idle slot only waits for the surrogate, which no straggler holds up."""
        source = self._source
        may_breed = not source.has_rounds and source.unissued > 0 and not self._ledger.is_holding
        return may_breed and bool(source.settings.surrogate and self.registry.stages_out)

    def is_late(self, lease: Lease, now: float, seconds: float) -> bool:
        """Whether a client that takes `seconds` per evaluation would probably finish it sooner."""
        out = self.registry.rows_out if lease.rows else self.registry.stages_out
        copies = max((out[id] for id in lease.rows or lease.stages), default=MOST_COPIES)
        elapsed = now - lease.started
        # What is overdue will probably take as long again.
        remaining = max(elapsed, (lease.client.seconds or 0) * len(lease.rows) - elapsed)
        is_fit = lease.stages and self._source.settings.surrogate
        least = FIT_STRAGGLER_SECONDS if is_fit else STRAGGLER_SECONDS
        worthwhile = max(least, 2 * seconds * len(lease.rows))
        return not lease.cancelled and copies < MOST_COPIES and remaining >= worthwhile * copies**2

    def repeat(self, client: ClientState, now: float, stragglers: list[Lease]) -> Assign | None:
        """A copy of an order that `client` would probably finish before its holder."""
        seconds = client.seconds or self.sizer.seconds
        if seconds is None or self._blame.failures_in_a_row(client) or not self.registry.has_seat:
            return None
        for lease in stragglers:
            if lease.client is client or not self.is_late(lease, now, seconds):
                continue
            why = f"a copy, as {lease.client.name} has had it for {now - lease.started:.3g} s"
            if ids := [id for id in lease.rows if self._can_repeat(id)]:
                # Or PCs could copy a crashing order from each other for ever, and blame no design.
                return self._evaluate(client, now, ids[:1] if self.sizer.singly else ids, why)
            tasks = {stage: self._ledger.unbred_task(stage) for stage in lease.stages}
            if unbred := {stage: task for stage, task in tasks.items() if task}:
                return self._step(client, now, unbred, why)
        return None

    def _can_repeat(self, id: int) -> bool:
        return self._ledger.design(id) is not None and not self._blame.holds(id)
