"""A lab in simulated time. Its PCs do real work, and misbehave as a seed dictates."""

import heapq
import itertools
import math
import random
import sqlite3
from collections import Counter

import numpy as np
from msgspec.structs import replace

from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.worker import Worker
from paretolab.common.problem.space import Space
from paretolab.common.protocol.messages import SILENCE_SECONDS, Lost
from paretolab.common.protocol.orders import BatchResult, Setup
from paretolab.common.record import Failure, Status
from paretolab.server.scheduling import events
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.cross_check.withdrawal import withdraw
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.scheduler import Scheduler
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search
from paretolab.server.search.study import Study
from paretolab.server.storage.database import create_tables
from paretolab.server.storage.store import Store
from paretolab.server.transport.validation import check_report

RESTART_SECONDS = 1.2  # of a slot, after which its crash is told


class Crash(BaseException):
    """Raised by a problem's code in place of ending its process. Its text is the kind of loss."""


class CountingStore(Store):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.recorded = Counter()

    def add(self, batch, remember=False, is_needed=False):
        self.recorded.update(batch.ids.tolist())
        super().add(batch, remember, is_needed)

    def strike(self, ids):
        self.recorded -= Counter(ids)
        return super().strike(ids)


def failing(report, reason, of_pc=False):
    outcomes = []
    for batch in (outcome.batch for outcome in report.outcomes):
        failures = tuple(Failure(id, "exception", reason, of_pc) for id in batch.ids.tolist())
        status, values = np.full(len(batch), Status.FAILED), np.full_like(batch.values, np.nan)
        outcomes.append(
            BatchResult(replace(batch, status=status, values=values, failures=failures))
        )
    return replace(report, outcomes=outcomes)


class Pc:
    def __init__(self, name, slots, worker, slowness):
        self.name, self.slots, self.worker, self.slowness = name, slots, worker, slowness
        self.on = True
        self.disk_full_until = 0.0
        self.running = {}
        self.last_ticket = 0


class SimulatedLab:
    """`duration(rng)` gives one evaluation's time. `chaos` is the chance of each mishap.

    With `study`, it evaluates those designs and does not search.
    """

    def __init__(
        self,
        problem,
        settings,
        seed=0,
        duration=lambda rng: 1.0,
        chaos=0.0,
        recheck=None,
        study=None,
    ):
        self.problem, self.settings = problem, settings
        self.rng, self.duration, self.chaos = random.Random(seed), duration, chaos
        database = sqlite3.connect(":memory:")
        create_tables(database)
        self.store = CountingStore(database, None)
        self.store.keeps_everything = True
        self.study = study
        self.space = Space(problem.spec.variables)
        self._start_server(recheck)
        self.now, self.pcs, self.log = 0.0, {}, []
        self.tick_seconds, self.breeding_seconds = 1.0, 0.001
        self.failure_seconds = None  # if a design fails sooner than it would finish
        self.outage_until, self.outage_reason = 0.0, "no licence"
        self.troubles = ["outage", "full disk"]  # those that are yet to strike
        self.fails_at_once, self.calls = seed % 2 == 0, 0
        self.checks = self.rewinds = 0
        self.steady = set()  # the PCs that are never switched off
        self._agenda, self._order = [], itertools.count()

    def _start_server(self, recheck=None):
        store, spec = self.store, self.problem.spec
        if not store.get("checkpoint", Checkpoint):
            store.put("checkpoint", Checkpoint.empty(spec))
        saved = store.checkpoint()
        if self.study is None:
            self.search = open_search(SearchInputs.of(self.problem, self.settings), saved)
        else:
            merged = store.merged(spec, saved)
            self.search = Study(spec, self.settings, self.study, None, saved, merged)
        self.search.note_time(store.counters.elapsed)
        self.ledger = Ledger(self.search, store, recheck=recheck)
        self.findings = Findings.of(store) if self.settings.checks_pcs else None
        self.scheduler = Scheduler(self.ledger, ClientQuorum(), findings=self.findings)

    def restart_server(self):
        """As after a kill, or once results have been withdrawn. What it had held back is lost."""
        store, search = self.store, self.search
        store.counters.elapsed = search.stopping.elapsed
        store.counters.issued = 0 if search.has_rounds else search.issued
        store.put("checkpoint", search.checkpoint())
        has_gone_back = False
        if self.scheduler.awaits_withdrawal:
            _, has_gone_back = withdraw(store, search, self.findings)
        elif self.scheduler.checker:
            self.scheduler.checker.save()
        notices = self.scheduler.notices
        self._start_server()
        self.scheduler.notices = notices
        if has_gone_back:
            self.rewinds += 1
            for pc in self.pcs.values():
                pc.running.clear()
        for pc in self.pcs.values():
            self._join(pc)

    def later(self, delay, action, *arguments):
        heapq.heappush(self._agenda, (self.now + delay, next(self._order), action, arguments))

    def switch_on(self, slots=1, slowness=1.0, problem=None, name=None):
        """With a `name`, it is a new client on that PC."""
        problem = problem or self.problem
        # Watching the tests' own modules would take a third of the time.
        evaluator = Evaluator(problem, restores_process=False)
        worker = Worker(evaluator, Setup(problem.spec, self.settings))
        id = f"pc{len(self.pcs)}"
        pc = self.pcs[id] = Pc(id, slots, worker, slowness)
        pc.host = name or id
        self._join(pc)
        return pc

    def _join(self, pc):
        if pc.on:
            running = tuple(pc.running.values())
            self.tell(events.Joined(pc.name, pc.host, pc.slots, running, pc.last_ticket))
            self.tell(events.Loaded(pc.name))

    def tell(self, event):
        for action in self.scheduler.handle(event, self.now):
            self.log.append((self.now, action))
            pc = self.pcs[action.client]
            if isinstance(action, events.Assign) and pc.on:
                self._work(pc, action)
            elif isinstance(action, events.CancelOrder) and action.number in pc.running:
                lost = Lost(pc.running[action.number], "cancelled")
                self.later(0.5, self._deliver, pc, action.number, events.Aborted(pc.name, lost))
            elif isinstance(action, events.DropClient):
                self.later(0.5, self._join, pc)
        self.check_invariants()

    def _work(self, pc, assign):
        number = pc.last_ticket = assign.ticket.number
        pc.running[number] = assign.ticket
        assert len(pc.running) <= pc.slots
        lease = self.scheduler.registry.clients[pc.name].leases[number]
        is_check = self.scheduler.checker and self.scheduler.checker.is_check(lease)
        self.checks += bool(is_check)
        assert lease.is_probe or is_check or all(map(self.ledger.is_open, assign.ticket.ids))
        try:
            report = pc.worker.execute(assign.order)
        except Crash as crash:
            lost = Lost(assign.ticket, str(crash) or "crash", "The process exited with status 1.")
            self.later(RESTART_SECONDS, self._deliver, pc, number, events.Aborted(pc.name, lost))
            return
        if self.now < pc.disk_full_until:
            report = failing(report, "No space left on device", of_pc=True)
        elif self.now < self.outage_until:
            report = failing(report, self.outage_reason)
        check_report(report, self.problem.spec, self.space)
        seconds = self.breeding_seconds if report.proposals else 0.001
        for outcome in report.outcomes:
            times = outcome.batch.seconds
            times[:] = [pc.slowness * self.duration(self.rng) for _ in times]
            if self.failure_seconds:
                times[outcome.batch.failed] = self.failure_seconds
            if self.now < self.outage_until and self.fails_at_once:
                times /= 1000
            seconds += float(times.sum())
            self.calls += len(times)
        if self.rng.random() < self.chaos:
            seconds += self.rng.uniform(0, 15)
        self.later(seconds, self._deliver, pc, number, events.Reported(pc.name, number, report))

    def _deliver(self, pc, number, event):
        if not pc.on:
            if pc.name in self.pcs:  # asleep, perhaps: it delivers late if it wakes
                self.later(3, self._deliver, pc, number, event)
        elif pc.running.pop(number, None):
            self.tell(event)
            if self.rng.random() < self.chaos:
                self.later(self.rng.uniform(0, 5), self._deliver_again, self.rewinds, event)

    def _deliver_again(self, rewinds, event):
        if rewinds == self.rewinds:  # or else its client has forgotten the run
            self.tell(event)

    def _wake(self, pc):
        pc.on = True
        self._join(pc)

    def _tick(self):
        self.later(self.tick_seconds, self._tick)
        awake = [pc for pc in self.pcs.values() if pc.on]
        for pc in awake:
            self.tell(events.Heard(pc.name))
        if self.rng.random() < self.chaos:
            self._mishap(awake)
        self.tell(events.Tick())
        for member in self.scheduler.registry.clients.values():
            assert self.now - member.heard <= SILENCE_SECONDS

    def _mishap(self, awake):
        mishap = self.rng.choice(["join", "vanish", "sleep", "leave", "reconnect", *self.troubles])
        # Before anything has worked, an outage looks like a broken problem.
        too_early = mishap == "outage" and not self.store.counters.evaluations
        if mishap == "join" or not awake or too_early:
            self.switch_on(self.rng.randint(1, 3), self.rng.uniform(1, 3))
            return
        pc = self.rng.choice(awake)
        if mishap == "outage":
            self.troubles.remove(mishap)
            self.outage_until = self.now + self.rng.choice([0.01, 1, 5, 60])
            return
        if mishap == "full disk":
            pc.disk_full_until = self.now + self.rng.choice([1, 30, 300])
            return
        if mishap == "reconnect":
            self._join(pc)
            return
        if pc.name in self.steady:
            return
        pc.on = False
        if mishap == "sleep":
            self.later(self.rng.uniform(1, 15), self._wake, pc)
        elif mishap == "leave":
            self.tell(events.Left(pc.name, "left"))

    def run(self, until=None):
        if not self.now:
            self.later(self.tick_seconds, self._tick)
        while until is None or self._agenda[0][0] <= until:
            if self.scheduler.awaits_withdrawal:
                self.restart_server()
                continue
            if self.scheduler.is_over:
                break
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            assert self.now < 100_000, "the run is stuck"
            action(*arguments)
        return self.search.final_designs()

    def check_invariants(self):
        registry = self.scheduler.registry
        leases = list(registry.leases())
        assert registry.rows_out == Counter(id for lease in leases for id in lease.rows)
        assert registry.stages_out == Counter(id for lease in leases for id in lease.stages)
        for member in registry.clients.values():
            assert len(member.leases) <= member.slots
            assert (member in registry.free) == (len(member.leases) < member.slots)
        assert self.ledger.queued_rows == sum(map(len, self.ledger.unevaluated))
        recorded = self.store.recorded
        assert (
            len(recorded)
            == self.store.counters.evaluations
            <= (self.search.stopping.budget or math.inf)
        )
