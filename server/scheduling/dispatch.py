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
# A probe's id lies this far beyond the run's, where no result can be taken for one of its own.
PROBE_IDS = 1_000_000


class Dispatcher:
    """Makes the next order for a free slot: a probe, a retry, breeding, evaluating or a copy."""

    def __init__(
        self, ledger: Ledger, registry: ClientRegistry, blame: Blame, pacing: Pacing
    ) -> None:
        self._ledger, self._search = ledger, ledger.search
        self.registry, self._blame = registry, blame
        self.sizer = ChunkSizer(self._search.spec, self._search.settings)
        self.supply = Supply(ledger, registry, self.sizer, pacing)
        evolution = self._search.evolution
        self._probes = itertools.count()
        # Repeats are common among such designs, however cheap they are.
        self._has_repeats = bool(
            len(evolution.plan.algorithm.space.discrete)
            or evolution.inputs.admissibility
            or evolution.inputs.reused
        )
        self._wave_orders = self._wave_size = 0

    def fill_queue(self, now: float) -> None:
        """Have the search issue what it can. Without rounds: just enough to keep slots fed."""
        ledger, sizer = self._ledger, self.sizer
        ledger.caching = not self._search.settings.noisy and (self._has_repeats or not sizer.fast)
        # Such failures are only judged when nothing is out, so the supply has to end somewhere.
        most = max(self._search.settings.population, FAILURES_PER_SLOT * self.registry.slots)
        looks_broken = self._blame.failures_before_any_success >= most * self._search.spec.calls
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
        numbers = self._ledger.numbering.numbers(
            self._search.issued + PROBE_IDS + next(self._probes)
        )
        id, design = numbers[probe.case], probe.design
        ticket = self.registry.assign(client, now, rows=(id,), is_probe=True)
        LOG.debug("%s gets order %d, a probe, since %s.", client.name, ticket.number, why)
        return Assign(client.id, ticket, Evaluate(np.array([id]), design[None]))

    def _tasks(self, client: ClientState, now: float) -> Assign | None:
        # Many small tasks share a message. Long ones go singly, so that none waits on another.
        count = 1
        if self._search.settings.epoch == 1:
            count = math.ceil(self._ledger.queued_stages / self.registry.slots)
        tasks = self._ledger.take_tasks(count, self.registry.stages_out)
        return self._step(client, now, tasks, "next in the queue") if tasks else None

    def _step(self, client: ClientState, now: float, tasks: dict[int, Task], why: str) -> Assign:
        whole = (
            self.sizer.allows_whole_tasks
            and not self._ledger.caching
            and not self._ledger.recheck
            and not self._search.spec.seats
            and not self._search.spec.cases
            and all(map(self._ledger.is_untouched, tasks))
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
        is_whole = self.sizer.keeps_batches and (self._search.has_rounds or self.sizer.fast)
        count = None if is_whole else self._order_size(client)
        if count and self._ledger.recheck:  # so that little is done that may be thrown away
            count = 1
        ids = self._ledger.take_rows(count, free)
        if not self._ledger.queued_rows and not self.registry.stages_out:
            self._wave_orders = 0
        return self._evaluate(client, now, ids, "next in the queue") if ids else None

    def _order_size(self, client: ClientState) -> int:
        """Orders go out in waves of one per slot, all alike but for being less on a slow PC."""
        ledger, sizer, slots = self._ledger, self.sizer, self.registry.slots
        calls = self._search.spec.calls
        if not self._search.has_rounds and not self._search.settings.surrogate:
            # Smaller towards the end, so that the slots finish together.
            left = ledger.queued_rows + calls * self._search.unissued
            self._wave_size = min(self.supply.rows_per_order(), math.ceil(left / slots))
        elif self._wave_orders <= 0 or sizer.singly:
            being_bred = filter(None, map(ledger.unbred_task, self.registry.stages_out))
            waiting = ledger.queued_rows + calls * sum(
                map(self._search.evolution.plan.algorithm.batch_size, being_bred)
            )
            self._wave_orders, self._wave_size = slots, sizer.rows_per_order(waiting, slots)
        self._wave_orders -= 1
        speed = sizer.seconds / client.seconds if sizer.seconds and client.seconds else 1.0
        return max(1, round(self._wave_size * min(1.0, speed)))

    def _evaluate(self, client: ClientState, now: float, ids: list[int], why: str) -> Assign:
        order = Evaluate(np.array(ids), np.array([self._ledger.design(id) for id in ids]))
        ticket = self.registry.assign(client, now, rows=tuple(ids))
        if decisions.is_shown():
            what = decisions.designs_named([*map(self._ledger.numbering.label, sorted(ids))])
            LOG.debug(
                "%s gets order %d, to evaluate %s: %s.", client.name, ticket.number, what, why
            )
        return Assign(client.id, ticket, order)

    def is_needed(self, lease: Lease) -> bool:
        """Whether an order's result could still be of use."""
        ledger, client = self._ledger, lease.client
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
        search, seconds = self._search, self.sizer.seconds
        if seconds is None or (not search.has_rounds and search.unissued):
            return 0
        return sum(self.is_late(each, now, seconds) for each in self.registry.leases())

    def _gets_new_work_soon(self) -> bool:
        """Whether an idle slot only waits for the surrogate, which no straggler holds up."""
        search = self._search
        may_breed = not search.has_rounds and search.unissued > 0 and not self._ledger.recheck
        return may_breed and bool(search.settings.surrogate and self.registry.stages_out)

    def is_late(self, lease: Lease, now: float, seconds: float) -> bool:
        """Whether a client that takes `seconds` per evaluation would probably finish it sooner."""
        out = self.registry.rows_out if lease.rows else self.registry.stages_out
        copies = max((out[id] for id in lease.rows or lease.stages), default=MOST_COPIES)
        elapsed = now - lease.started
        # What is overdue will probably take as long again.
        remaining = max(elapsed, (lease.client.seconds or 0) * len(lease.rows) - elapsed)
        is_fit = lease.stages and self._search.settings.surrogate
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
