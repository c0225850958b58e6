"""Several runs on one lab's PCs, in simulated time, with their real schedulers and real sharing."""

import heapq
import itertools
import math
import random
import sqlite3
from collections import Counter
from dataclasses import dataclass, field

from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.host import LOADS_PER_SLOT
from paretolab.client.slots.memory import TRIAL_SECONDS
from paretolab.client.slots.pool import CANCEL_GRACE_SECONDS, IDLE_SECONDS, LONGEST_GRACE_SECONDS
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

MESSAGE_SECONDS = 0.002
POLL_SECONDS = 0.2  # for a PC to act on the lab's word, or to report a load
NEVER = 1e9  # seconds
GIGABYTE = 2**30


@dataclass(eq=False)
class SharedRun:
    key: str
    user: str
    scheduler: Scheduler
    worker: Worker
    seconds: float  # the median of its evaluations
    breeding_seconds: float = 0.01
    load_seconds: float = 1.0
    hanging: float = 0.0  # the share of its designs whose evaluation never ends
    is_stuck: bool = False
    ended: float | None = None
    starts: list[float] = field(default_factory=list)  # of its orders
    cancelled: int = 0  # evaluations
    submitted: float = 0.0

    @property
    def spec(self):
        return self.scheduler.source.spec

    @property
    def need(self):
        return self.spec.memory or 0


@dataclass(eq=False)
class Process:
    run: SharedRun
    since: float
    is_loaded: bool = False
    order: events.Assign | None = None
    work: list | None = None  # its entry among the lab's evaluations


@dataclass(eq=False)
class SharedPc:
    """It starts and ends its slots' processes as a client does. Each takes the declared memory."""

    id: str
    slots: int
    slowness: float
    memory: int
    bias: float = 0.0  # in every value that it gives
    is_on: bool = True
    is_suspended: bool = False
    processes: list = field(default_factory=list)
    backlog: list = field(default_factory=list)  # each order that waits, after its run
    to_keep: dict = field(default_factory=dict)
    serves: dict = field(default_factory=dict)  # by the runs: whether it has told them it is ready
    has_loaded: set = field(default_factory=set)

    def cores_of(self, run):
        return min(self.slots, run.spec.cores)

    @property
    def orders(self):
        begun = [(each.run, each.order) for each in self.processes if each.order]
        return {(run, order.ticket.number) for run, order in [*begun, *self.backlog]}

    @property
    def taken(self):
        return sum(self.cores_of(run) for run, _ in self.orders)

    @property
    def free_memory(self):
        return self.memory - sum(each.run.need for each in self.processes)

    def surplus(self):
        """For each run, its processes less those that its orders or the lab need."""
        orders = Counter(run for run, _ in self.orders)
        processes = Counter(each.run for each in self.processes)
        needed = {run: max(orders[run], self.to_keep.get(run.key, 0)) for run in self.serves}
        return {run: processes[run] - count for run, count in needed.items()}

    def spare(self):
        """The processes that can go, the longest idle first."""
        surplus = self.surplus()
        for process in sorted(self.processes, key=lambda each: each.since):
            if not process.order and surplus[process.run] > 0:
                surplus[process.run] -= 1
                yield process


class SharedLab:
    """Evaluations take log-normal times. A process must load a run's problem to work for it."""

    def __init__(self, seed, sigma=0.5, tick=0.5):
        self.rng, self.sigma = random.Random(seed), sigma
        self.tick = tick  # longer ones are quicker to simulate
        self.now, self.sharing = 0.0, SlotSharing()
        self.runs, self.pcs = {}, {}
        self.evaluations = []  # each one's run, its slots, and when it began and ended
        self.lost = []  # likewise, those that were ended before their result
        self.loads = []
        self.at_each_tick = lambda: None
        self._agenda, self._numbers = [], itertools.count()
        self.later(self.tick, self._tick)

    def later(self, seconds, action, *arguments):
        heapq.heappush(self._agenda, (self.now + seconds, next(self._numbers), action, arguments))

    def run(self, until):
        """Until then, or until every run that has been submitted is over."""
        while self._agenda[0][0] <= until:
            self.now, _, action, arguments = heapq.heappop(self._agenda)
            action(*arguments)
            for key, granted in self.sharing.allocate(self.now):
                self.later(MESSAGE_SECONDS / 2, self._tell, self.runs[key], granted)
            for id in self.sharing.pcs_with_news:
                self.later(POLL_SECONDS, self._keep, self.pcs[id], self.sharing.to_keep_on(id))
            if self.runs and not self.sharing.runs and not self._are_more_to_come():
                return

    def _are_more_to_come(self):
        return any(getattr(each[2], "func", each[2]) == self.submit for each in self._agenda)

    # What people do.

    def submit(self, user, problem, seconds, given, **times):
        settings = complete_settings(problem.spec, read_settings(given))
        database = sqlite3.connect(":memory:")
        create_tables(database)
        store = Store(database, None)
        store.keeps_everything = True
        ledger = Ledger(open_search(SearchInputs.of(problem, settings)), store)
        worker = Worker(Evaluator(problem, restores_process=False), Setup(problem.spec, settings))
        scheduler = Scheduler(ledger, ClientQuorum(), shares_pcs=True, findings=Findings())
        key = f"run{len(self.runs)}"
        run = SharedRun(key, user, scheduler, worker, seconds, submitted=self.now, **times)
        self.runs[key] = run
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
        self._end_processes(pc, pc.serves)
        self.sharing.remove_pc(pc.id)
        for run in self.going:
            self._tell(run, events.Left(pc.id, "left"))

    def suspend(self, pc, is_suspended):
        """Its owner stays, so it hands its orders back."""
        pc.is_suspended = is_suspended
        self._end_processes(pc, pc.serves)
        if pc.is_on:
            self._report(pc)
            for run in self.going:
                self._tell_capacity(pc, run)

    def refuse_to_load(self, pc, run):
        self._leave(pc, run)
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
            pc.serves[run] = False

    def _leave(self, pc, run):
        self._end_processes(pc, [run])
        pc.serves.pop(run, None)

    def _tell_capacity(self, pc, run):
        fitting = min(pc.slots // pc.cores_of(run), pc.memory // (run.spec.memory or 1))
        capacity = (
            Capacity(0, "in use", is_suspended=True) if pc.is_suspended else Capacity(fitting)
        )
        self._tell(run, events.CapacityChanged(pc.id, capacity))

    def _report(self, pc):
        if not pc.is_on:
            return
        report = PcReport(
            client=pc.id,
            name=pc.id,
            version=VERSION,
            slots=pc.slots,
            memory=pc.memory,
            suspended_for="in use" if pc.is_suspended else "",
            busy=Counter(each.run.key for each in pc.processes if each.order),
            needs={run.key: run.need for run in pc.serves if run.need},
            loaded=Counter(each.run.key for each in pc.processes if each.is_loaded),
        )
        self.sharing.note_pc(report)

    def _tell(self, run, event):
        if run.ended is not None:
            return
        if run.is_stuck:
            if not isinstance(event, events.Tick | events.Heard):
                self.later(self.tick, self._tell, run, event)
            return
        for action in run.scheduler.handle(event, self.now):
            if isinstance(action, events.Assign):
                self._take(self.pcs[action.client], run, action)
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
            self._leave(pc, run)
        self.sharing.remove_run(run.key)
        self._tell_whether_shared()

    def _keep(self, pc, to_keep):
        pc.to_keep = to_keep
        self._start_and_end_processes(pc)
        self._report(pc)

    def _start_and_end_processes(self, pc):
        if pc.is_suspended or not pc.is_on:
            return
        for process in list(pc.spare()):
            if process.is_loaded and self.now > process.since + IDLE_SECONDS:
                pc.processes.remove(process)
        is_memory_awaited = False
        for run, surplus in pc.surplus().items():
            for _ in range(-surplus):
                while pc.free_memory < run.need and (process := next(pc.spare(), None)):
                    self._end_process(pc, process)
                if pc.free_memory >= run.need:
                    self._load(pc, run)
                else:
                    is_memory_awaited = True
        for run in [each for each in pc.serves if each not in pc.has_loaded]:
            loading = [each for each in pc.processes if not each.is_loaded]
            if any(each.run is run for each in loading):
                continue
            briefly = sum(self.now < each.since + TRIAL_SECONDS for each in loading)
            if is_memory_awaited or pc.free_memory < run.need:
                self._tell_ready(pc, run)
            elif briefly < LOADS_PER_SLOT * pc.slots:
                self._load(pc, run)

    def _load(self, pc, run):
        process = Process(run, self.now, work=[run, 1, self.now, self.now + run.load_seconds])
        pc.processes.append(process)
        self.loads.append(process.work)
        self.later(run.load_seconds, self._loaded, pc, process)

    def _loaded(self, pc, process):
        if process in pc.processes:
            process.is_loaded, process.since = True, self.now
            pc.has_loaded.add(process.run)
            self._tell_ready(pc, process.run)
            self._hand_out(pc)
            self.later(POLL_SECONDS, self._report, pc)

    def _tell_ready(self, pc, run):
        if not pc.serves[run]:
            pc.serves[run] = True
            self.later(MESSAGE_SECONDS, self._tell, run, events.Loaded(pc.id))

    def _end_process(self, pc, process):
        pc.processes.remove(process)
        if process.work and process.work[3] > self.now:
            process.work[3] = self.now
            if process.order:  # a result that never came is of no use
                self.evaluations.remove(process.work)
                self.lost.append(process.work)

    def _end_processes(self, pc, runs):
        pc.backlog = [each for each in pc.backlog if each[0] not in runs]
        for process in [each for each in pc.processes if each.run in runs]:
            self._end_process(pc, process)

    def _take(self, pc, run, order):
        pc.backlog.append((run, order))
        assert pc.taken <= pc.slots, "the PC is overbooked"
        assert sum(each.need for each, _ in pc.orders) <= pc.memory, "the PC is overbooked"
        run.starts.append(self.now)
        self._hand_out(pc)
        if pc.backlog:
            self._start_and_end_processes(pc)

    def _hand_out(self, pc):
        for run, order in list(pc.backlog):
            idle = (each for each in pc.processes if each.is_loaded and not each.order)
            if process := next((each for each in idle if each.run is run), None):
                pc.backlog = [each for each in pc.backlog if each[1] is not order]
                self._begin(pc, process, order)

    def _begin(self, pc, process, order):
        run = process.run
        report = run.worker.execute(order.order)
        begin = end = self.now + MESSAGE_SECONDS
        if isinstance(order.order, Breed):
            end += run.breeding_seconds
        for outcome in report.outcomes:
            outcome.batch.values[:] += pc.bias
            times = outcome.batch.seconds
            times[:] = [pc.slowness * self._seconds_of(run, x) for x in outcome.batch.X]
            end += times.sum()
        process.order, process.work = order, None
        if report.outcomes:
            process.work = [run, pc.cores_of(run), begin, end]
            self.evaluations.append(process.work)
        done = events.Reported(pc.id, order.ticket.number, report)
        self.later(end - self.now, self._finish, pc, process, done)

    def _seconds_of(self, run, x):
        if math.modf(1000 * abs(x[0]))[0] < run.hanging:
            return NEVER
        return run.seconds * self.rng.lognormvariate(0, self.sigma)

    def _finish(self, pc, process, done):
        if process in pc.processes:
            process.order, process.work, process.since = None, None, self.now
            self._hand_out(pc)
            self._tell(process.run, done)

    def _cancel(self, pc, run, number):
        if (run, number) not in pc.orders:
            return
        is_begun = number not in [order.ticket.number for each, order in pc.backlog if each is run]
        grace = max(CANCEL_GRACE_SECONDS, min(run.load_seconds, LONGEST_GRACE_SECONDS))
        self.later(grace if is_begun else MESSAGE_SECONDS, self._hand_back, pc, run, number)

    def _hand_back(self, pc, run, number):
        orders = [order for each, order in pc.backlog if each is run]
        orders += [each.order for each in pc.processes if each.run is run and each.order]
        for order in [each for each in orders if each.ticket.number == number]:
            run.cancelled += any(map(run.scheduler.ledger.is_open, order.ticket.ids))
            pc.backlog = [each for each in pc.backlog if each[1] is not order]
            for process in [each for each in pc.processes if each.order is order]:
                self._end_process(pc, process)
            self._report(pc)
            self._tell(run, events.Aborted(pc.id, Lost(order.ticket, "cancelled")))

    def _tick(self):
        self.later(self.tick, self._tick)
        self.sharing.pass_time(self.now)
        pcs = [pc for pc in self.pcs.values() if pc.is_on]
        for pc in pcs:
            self._start_and_end_processes(pc)
            self._report(pc)
        for run in self.going:
            for pc in pcs if self.now % 4 < self.tick and not run.is_stuck else ():
                run.scheduler.handle(events.Heard(pc.id), self.now)
            self._tell(run, events.Tick())
        self.at_each_tick()

    def slot_seconds(self, start, end, of=lambda run: True, among=None):
        """What these runs' evaluations, or other work, took of the slots between two times."""
        work = self.evaluations if among is None else among
        spans = ((run, slots, min(e, end) - max(b, start)) for run, slots, b, e in work)
        return sum(slots * max(0.0, seconds) for run, slots, seconds in spans if of(run))
