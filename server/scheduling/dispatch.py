"""Chooses what a free slot does next."""

import math

import numpy as np

from paretolab.common import limits
from paretolab.common.algorithms.task import Task
from paretolab.common.protocol.orders import Breed, Evaluate, Evolve
from paretolab.server.scheduling.chunking import ORDER_SECONDS, Pace
from paretolab.server.scheduling.clients import Lease, Member, Roster
from paretolab.server.scheduling.events import Assign
from paretolab.server.scheduling.failure_attribution import Verdicts
from paretolab.server.scheduling.ledger import Ledger

# An order is never repeated to gain less than this.
STRAGGLER_SECONDS = 0.5
MOST_COPIES = 3


class Dispatcher:
    def __init__(self, ledger: Ledger, roster: Roster, pace: Pace, verdicts: Verdicts) -> None:
        self._ledger, self._roster, self._pace, self._verdicts = ledger, roster, pace, verdicts
        self._discrete = len(ledger.search.algorithm.space.discrete) > 0
        self._wave_orders = self._wave_size = 0

    def stock_up(self, slots: int) -> None:
        """Have the search issue what it can. Asynchronous: just enough to keep slots fed."""
        ledger, pace = self._ledger, self._pace
        # Repeats are common among discrete designs, however cheap they are.
        ledger.remembering = not ledger.search.settings.noisy and (self._discrete or not pace.fast)
        wanted = 0
        if ledger.search.asynchronous and not ledger.unbred:
            # A few children ahead hide the breeding round trip; more would have stale parents.
            ahead = math.ceil(slots / 8)
            per_order = min(pace.rows_in(ORDER_SECONDS), ledger.search.settings.population // 4 + 1)
            coming = ledger.queued_rows + len(self._roster.stages_out) * ahead
            if coming < ahead or len(self._roster.free) * per_order > coming + ahead:
                wanted = max(ahead, per_order)
        ledger.open_jobs(wanted)

    def next_order(self, member: Member, now: float, slots: int) -> Assign | None:
        return (
            self._second_opinion(member, now, urgent_only=True)
            or self._tasks(member, now, slots)
            or self._rows(member, now, slots)
            or self._second_opinion(member, now, urgent_only=False)
        )

    def _second_opinion(self, member: Member, now: float, urgent_only: bool) -> Assign | None:
        if not self._verdicts:
            return None
        for id in self._verdicts.for_second_opinion(member, urgent_only):
            if id not in self._roster.rows_out and self._ledger.design(id) is not None:
                return self._evaluate(member, now, [id])
        return None

    def _tasks(self, member: Member, now: float, slots: int) -> Assign | None:
        ledger = self._ledger
        # Many small tasks share a message. Long ones go singly, so that none waits on another.
        count = 1 if ledger.search.settings.epoch > 1 else math.ceil(len(ledger.unbred) / slots)
        tasks: dict[int, Task] = {}
        size = 0
        while ledger.unbred and len(tasks) < count and size < limits.POPULATION_BYTES // 4:
            stage = ledger.unbred.popleft()
            if stage not in self._roster.stages_out and (task := ledger.unbred_task(stage)):
                tasks[stage] = task
                size += len(task.group.members) * ledger.search.spec.row_bytes
        return self._step(member, now, tasks) if tasks else None

    def _step(self, member: Member, now: float, tasks: dict[int, Task]) -> Assign:
        whole = (
            self._pace.allows_whole_tasks
            and not self._ledger.remembering
            and all(map(self._ledger.is_untouched, tasks))
        )
        order = Evolve(list(tasks.values())) if whole else Breed(list(tasks.values()))
        return Assign(member.client, self._roster.lend(member, now, stages=tuple(tasks)), order)

    def _rows(self, member: Member, now: float, slots: int) -> Assign | None:
        def free(id: int) -> bool:
            return id not in self._roster.rows_out and not self._verdicts.holds(id)

        if not self._ledger.queued_rows:
            return None
        count = None if self._pace.keeps_batches else self._order_size(member, slots)
        ids = self._ledger.take_rows(count, free)
        if not self._ledger.queued_rows and not self._roster.stages_out:
            self._wave_orders = 0
        return self._evaluate(member, now, ids) if ids else None

    def _order_size(self, member: Member, slots: int) -> int:
        """Orders go out in waves of one per slot, all alike but for being less on a slow PC."""
        ledger, pace = self._ledger, self._pace
        if self._wave_orders <= 0 or pace.singly:
            being_bred = filter(None, map(ledger.unbred_task, self._roster.stages_out))
            waiting = ledger.queued_rows + sum(map(ledger.search.algorithm.batch_size, being_bred))
            self._wave_orders, self._wave_size = slots, pace.rows_per_order(waiting, slots)
        self._wave_orders -= 1
        speed = min(1.0, pace.seconds / member.pace) if pace.seconds and member.pace else 1.0
        return max(1, round(self._wave_size * speed))

    def _evaluate(self, member: Member, now: float, ids: list[int]) -> Assign:
        order = Evaluate(np.array(ids), np.array([self._ledger.design(id) for id in ids]))
        return Assign(member.client, self._roster.lend(member, now, rows=tuple(ids)), order)

    def is_needed(self, lease: Lease) -> bool:
        ledger = self._ledger
        return any(map(ledger.is_open, lease.rows)) or any(map(ledger.unbred_task, lease.stages))

    def repeat_straggler(self, member: Member, now: float, oldest: list[Lease]) -> Assign | None:
        """A copy of an order that `member` would probably finish before its holder."""
        pace = member.pace or self._pace.seconds
        if pace is None or (member.streak and not member.successes):
            return None
        for lease in oldest:
            if lease.member is member or lease.recalled:
                continue
            out = self._roster.rows_out if lease.rows else self._roster.stages_out
            copies = max((out[id] for id in lease.rows or lease.stages), default=MOST_COPIES)
            elapsed = now - lease.started
            # What is overdue will probably take as long again.
            remaining = max(elapsed, (lease.member.pace or 0) * len(lease.rows) - elapsed)
            worthwhile = max(STRAGGLER_SECONDS, 2 * pace * len(lease.rows))
            if copies >= MOST_COPIES or remaining < worthwhile * copies**2:
                continue
            if ids := [id for id in lease.rows if self._can_repeat(id)]:
                return self._evaluate(member, now, ids)
            tasks = {stage: self._ledger.unbred_task(stage) for stage in lease.stages}
            if unbred := {stage: task for stage, task in tasks.items() if task}:
                return self._step(member, now, unbred)
        return None

    def _can_repeat(self, id: int) -> bool:
        return self._ledger.design(id) is not None and not self._verdicts.holds(id)
