"""Several runs on one lab's PCs, in simulated time, with their real schedulers and real sharing."""

import heapq
import itertools
import random
import sqlite3
from dataclasses import dataclass, field

from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.pool import CROWDED_IDLE_SECONDS, IDLE_SECONDS
from paretolab.client.slots.worker import Worker
from paretolab.common import VERSION
from paretolab.common.protocol.messages import Capacity, Lost, PcReport
from paretolab.common.protocol.orders import Breed, Setup
from paretolab.common.settings import read_settings
from paretolab.request import complete_settings
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.scheduling import events
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.scheduler import Scheduler
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search
from paretolab.server.storage.database import create_tables
from paretolab.server.storage.store import Store

MESSAGE_SECONDS, TICK_SECONDS = 0.002, 0.5
LOAD_SECONDS = 1.0  # for a slot to start and load a problem
GIGABYTE = 2**30


@dataclass(eq=False)
class SharedRun:
    key: str
    user: str
    scheduler: Scheduler
    worker: Worker
    seconds: float  # the median of its evaluations
    breeding_seconds: float
    is_stuck: bool = False
    ended: float | None = None
    starts: list[float] = field(default_factory=list)  # of its orders
    cancelled: int = 0  # evaluations

    @property
    def spec(self):
        return self.scheduler.source.spec


@dataclass(eq=False)
class SharedPc:
    id: str
    slots: int
    slowness: float
    memory: int
    is_on: bool = True
    is_suspended: bool = False
    orders: dict = field(default_factory=dict)  # the ticket, by the run and the order's number
    idle_slots: list = field(default_factory=list)  # each loaded one's run, and since when

    def cores_of(self, run):
        return min(self.slots, run.spec.cores)

    @property
    def taken(self):
        return sum(self.cores_of(run) for run, _ in self.orders)

    @property
    def memory_taken(self):
        return sum(run.spec.memory or 0 for run, _ in self.orders)


class SharedLab:
    """Evaluations take log-normal times. A slot that changes runs has to load the problem."""

    def __init__(self, seed, sigma=0.5):
        self.rng, self.sigma = random.Random(seed), sigma
        self.now, self.sharing = 0.0, SlotSharing()
        self.runs, self.pcs = {}, {}
        self.evaluations = []  # each one's run, its slots, and when it began and ended
        self.at_each_tick = lambda: None
        self._agenda, self._numbers = [], itertools.count()
        self.later(TICK_SECONDS, self._tick)

    def later(self, seconds, action, *arguments):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._numbers), action, arguments))

    def run(self, until):
        """Until then, or until every run that has been submitted is over."""
        while self._agenda[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
            for key, granted in self.sharing.allocate(self.now):
                self.later(MESSAGE_SECONDS / 2, self._tell, self.runs[key], granted)
            if self.runs and not self.sharing.runs and not self._are_more_to_come():
                return

    def _are_more_to_come(self):
        return any(action == self.submit for _, _, action, _ in self._agenda)

    # What people do.

    def submit(self, user, problem, seconds, given, breeding_seconds=0.01):
        settings = complete_settings(problem.spec, read_settings(given))
        database = sqlite3.connect(":memory:")
        create_tables(database)
        store = Store(database, None)
        store.keeps_everything = True
        ledger = Ledger(open_search(SearchInputs.of(problem, settings)), store)
        worker = Worker(Evaluator(problem, restores_process=False), Setup(problem.spec, settings))
        scheduler = Scheduler(ledger, ClientQuorum(), shares_pcs=True, findings=Findings())
        key = f"run{len(self.runs)}"
        run = self.runs[key] = SharedRun(key, user, scheduler, worker, seconds, breeding_seconds)
        self.sharing.add_run(key, user, problem.spec.cores, self.now)
        self._tell_whether_shared()
        for pc in self.pcs.values():
            self._join(pc, run)
        return run

    def switch_on(self, slots, slowness=1.0, memory=64 * GIGABYTE):
        id = f"pc{len(self.pcs)}"
        pc = self.pcs[id] = SharedPc(id, slots, slowness, memory)
        self._report(pc)
        for run in self.going:
            self._join(pc, run)
        return pc

    def switch_off(self, pc):
        pc.is_on = False
        pc.orders.clear()
        self.sharing.remove_pc(pc.id)
        for run in self.going:
            self._tell(run, events.Left(pc.id, "left"))

    def suspend(self, pc, is_suspended):
        """Its owner stays, so it hands its orders back."""
        pc.is_suspended = is_suspended
        pc.orders.clear()
        if pc.is_on:
            self._report(pc)
            for run in self.going:
                self._tell_capacity(pc, run)

    def refuse_to_load(self, pc, run):
        pc.orders = {key: ticket for key, ticket in pc.orders.items() if key[0] is not run}
        self._tell(run, events.CannotLoad(pc.id, "no solver"))

    # What the lab, the runs and the PCs do.

    @property
    def going(self):
        return [self.runs[key] for key in self.sharing.runs]

    def _tell_whether_shared(self):
        for run in self.going:
            self.later(
                MESSAGE_SECONDS / 2, self._tell, run, events.OtherRuns(self.sharing.is_shared)
            )

    def _join(self, pc, run):
        if pc.is_on:
            self._tell(run, events.Joined(pc.id, pc.id, pc.slots))
            self._tell_capacity(pc, run)
            self.later(LOAD_SECONDS, self._tell, run, events.Loaded(pc.id))
            pc.idle_slots.append((run, self.now + LOAD_SECONDS))

    def _tell_capacity(self, pc, run):
        fitting = min(pc.slots // pc.cores_of(run), pc.memory // (run.spec.memory or 1))
        capacity = (
            Capacity(0, "in use", is_suspended=True) if pc.is_suspended else Capacity(fitting)
        )
        self._tell(run, events.CapacityChanged(pc.id, capacity))

    def _report(self, pc):
        busy, needs = {}, {run.key: run.spec.memory for run in self.going if run.spec.memory}
        for run, _ in pc.orders:
            busy[run.key] = busy.get(run.key, 0) + 1
        why = "in use" if pc.is_suspended else ""
        self.sharing.note_pc(PcReport(pc.id, pc.id, VERSION, pc.slots, pc.memory, why, busy, needs))

    def _tell(self, run, event):
        if run.ended is not None:
            return
        if run.is_stuck:
            if not isinstance(event, events.Tick | events.Heard):
                self.later(TICK_SECONDS, self._tell, run, event)
            return
        for action in run.scheduler.handle(event, self.now):
            if isinstance(action, events.Assign):
                self._begin(self.pcs[action.client], run, action)
            elif isinstance(action, events.CancelOrder):
                self._cancel(self.pcs[action.client], run, action.number)
        if run.scheduler.is_over:
            self._end(run)
        elif claims := run.scheduler.claims():
            self.later(MESSAGE_SECONDS / 2, self._hear, run, claims)

    def _hear(self, run, claims):
        if run.ended is None:
            self.sharing.note_claims(run.key, claims, self.now)

    def _end(self, run):
        run.ended = self.now
        for pc in self.pcs.values():
            pc.orders = {key: ticket for key, ticket in pc.orders.items() if key[0] is not run}
        self.sharing.remove_run(run.key)
        self._tell_whether_shared()

    def _begin(self, pc, run, assign):
        pc.orders[run, assign.ticket.number] = assign.ticket
        assert pc.taken <= pc.slots and pc.memory_taken <= pc.memory, "the PC is overbooked"
        run.starts.append(self.now)
        report = run.worker.execute(assign.order)
        begin = end = self.now + MESSAGE_SECONDS + self._loading_seconds(pc, run)
        if isinstance(assign.order, Breed):
            end += run.breeding_seconds
        for outcome in report.outcomes:
            times = outcome.batch.seconds
            times[:] = [
                pc.slowness * run.seconds * self.rng.lognormvariate(0, self.sigma) for _ in times
            ]
            end += times.sum()
        if report.outcomes:
            self.evaluations.append((run, pc.cores_of(run), begin, end))
        done = events.Reported(pc.id, assign.ticket.number, report)
        self.later(end - self.now, self._finish, pc, run, assign.ticket.number, done)

    def _loading_seconds(self, pc, run):
        is_crowded = len(pc.orders) + len(pc.idle_slots) > 2 * pc.slots
        patience = CROWDED_IDLE_SECONDS if is_crowded else IDLE_SECONDS
        pc.idle_slots = [each for each in pc.idle_slots if self.now - each[1] <= patience]
        if loaded := [each for each in pc.idle_slots if each[0] is run]:
            pc.idle_slots.remove(loaded[-1])
            return 0.0
        return LOAD_SECONDS

    def _finish(self, pc, run, number, event):
        if pc.orders.pop((run, number), None):
            pc.idle_slots.append((run, self.now))
            self._tell(run, event)

    def _cancel(self, pc, run, number):
        if ticket := pc.orders.get((run, number)):
            run.cancelled += any(map(run.scheduler.ledger.is_open, ticket.ids))
            lost = events.Aborted(pc.id, Lost(ticket, "cancelled"))
            self.later(1.0, self._finish, pc, run, number, lost)

    def _tick(self):
        self.later(TICK_SECONDS, self._tick)
        self.sharing.pass_time(self.now)
        pcs = [pc for pc in self.pcs.values() if pc.is_on]
        for pc in pcs:
            self._report(pc)
        for run in self.going:
            for pc in pcs if self.now % 4 < TICK_SECONDS and not run.is_stuck else ():
                run.scheduler.handle(events.Heard(pc.id), self.now)
            self._tell(run, events.Tick())
        self.at_each_tick()

    def slot_seconds(self, start, end, of=lambda run: True):
        """What these runs' evaluations took of the slots between two times."""
        spans = ((run, slots, min(e, end) - max(b, start)) for run, slots, b, e in self.evaluations)
        return sum(slots * max(0.0, seconds) for run, slots, seconds in spans if of(run))
