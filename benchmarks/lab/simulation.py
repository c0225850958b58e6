"""A lab in simulated time, on which paretolab and its peers are given the same night.

The unit of time is the second, and an evaluation takes `SECONDS` on average. paretolab runs its
real scheduler, and a slot is held up for as long as each of its fits really takes on this machine.
"""

import heapq
import itertools
import sqlite3
import time
from dataclasses import dataclass

import numpy as np

from paretolab.client.slots.evaluator import Evaluator
from paretolab.client.slots.worker import Worker
from paretolab.common.problem.definition import Problem
from paretolab.common.protocol.orders import Setup
from paretolab.common.settings import read_settings
from paretolab.common.util.arrays import Floats
from paretolab.request import complete_settings
from paretolab.server.scheduling import events
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.ledger import PROBE_IDS, Ledger
from paretolab.server.scheduling.scheduler import Scheduler
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search import open_search
from paretolab.server.storage.database import create_tables
from paretolab.server.storage.store import Store

SECONDS, SIGMA, SLOTS_OF_A_PC = 10.0, 0.5, 4
TICK_SECONDS, MESSAGE_SECONDS = 0.25, 0.002


class Lab:
    """PCs that differ threefold in speed, and evaluations whose times are log-normal."""

    def __init__(self, slots: int, seed: int, seconds: float = SECONDS) -> None:
        self.slots, self._rng = slots, np.random.default_rng([seed, slots])
        parts = np.array_split(range(slots), -(-slots // SLOTS_OF_A_PC))
        self.slots_of_pc = [len(part) for part in parts]
        slowness = np.linspace(1, 3, len(parts))
        self._medians = seconds * slowness / slowness.mean() / np.exp(SIGMA**2 / 2)

    def duration(self, pc: int) -> float:
        """How long the next evaluation on this PC takes."""
        return float(self._medians[pc] * self._rng.lognormal(0, SIGMA))


@dataclass(frozen=True)
class Night:
    """What a method had found, and when."""

    finished: Floats  # when each evaluation ended
    F: Floats  # its minimised objectives; NaN unless it is feasible
    evaluating: float = 0.0  # the share of the slots' time, up to the last start of an evaluation
    fitting: float = 0.0
    checking: float = 0.0  # the share of the slots' time in the whole night
    unconfirmed_pcs: int = 0

    def found_by(self, seconds: float) -> Floats:
        """The objectives of the feasible designs that were known by then."""
        return self.F[(self.finished <= seconds) & ~np.isnan(self.F[:, 0])]


def run_paretolab(
    problem: Problem,
    lab: Lab,
    seconds: float,
    seed: int,
    is_deadline: bool = False,
    **given: object,
) -> Night:
    """A run with a limit of time, and with the defaults but for those `given`.

    If the limit `is_deadline`, as with `--until`, not even a check may go beyond it.
    """
    wanted = read_settings({"max_time": seconds, "seed": seed, **given})
    settings = complete_settings(problem.spec, wanted)
    database = sqlite3.connect(":memory:")
    create_tables(database)
    search = open_search(SearchInputs.of(problem, settings))
    store = Store(database, None)
    store.keeps_everything = True
    findings = Findings()
    checked = findings if settings.checks_pcs else None
    scheduler = Scheduler(Ledger(search, store), ClientQuorum(), findings=checked)
    worker = Worker(Evaluator(problem, restores_process=False), Setup(problem.spec, settings))
    agenda: list[tuple[float, int, events.Event]] = []
    numbers, finished, results = itertools.count(), [], []
    evaluations, fits, checks = [], [], [(0.0, 0.0)]  # when each began and ended
    authors, believed_from = [], {}

    def later(moment: float, event: events.Event) -> None:
        heapq.heappush(agenda, (moment, next(numbers), event))

    def carry_out(assign: events.Assign, now: float) -> None:
        started = time.process_time()
        report = worker.execute(assign.order)
        end = now + MESSAGE_SECONDS
        if report.proposals:
            end += time.process_time() - started
            fits.append((now, end))
        for outcome in report.outcomes:
            outcome.batch.seconds[:] = [lab.duration(int(assign.client)) for _ in outcome.batch.ids]
            end += outcome.batch.seconds.sum()
            evaluations.append((now, end))
            if outcome.batch.ids[0] >= PROBE_IDS:  # a check, or a probe after failures
                lease = scheduler.registry.clients[assign.client].leases[assign.ticket.number]
                checks.extend([] if lease.is_probe else [(now, end)])
                continue
            rows = problem.spec.population(outcome.batch)
            authors.extend([assign.client] * len(rows))
            finished.extend([end] * len(rows))
            results.append(np.where(rows.feasible[:, None], rows.F, np.nan))
        later(end, events.Reported(assign.client, assign.ticket.number, report))

    names = [str(pc) for pc in range(len(lab.slots_of_pc))]
    for name, slots in zip(names, lab.slots_of_pc, strict=True):
        later(0.0, events.Joined(name, name, slots))
        later(0.0, events.Loaded(name))
    later(TICK_SECONDS, events.Tick())
    while not scheduler.is_over:
        now, _, event = heapq.heappop(agenda)
        if is_deadline:
            search.stopping.note_deadline(seconds - now)
        if isinstance(event, events.Tick):
            later(now + TICK_SECONDS, event)
            for name in names:
                scheduler.handle(events.Heard(name), now)
        for action in scheduler.handle(event, now):
            if isinstance(action, events.Assign):
                carry_out(action, now)
        for name in filter(scheduler.is_believed, set(authors) - believed_from.keys()):
            if store.counters.evaluations:
                believed_from[name] = now
    # After this, slots are left idle on purpose: what they began could not finish.
    full = seconds - 2 * SECONDS
    shares = [np.ptp(np.minimum(spans, full), axis=1).sum() for spans in (evaluations, fits)]
    counted = np.maximum(finished, [believed_from.get(name, np.inf) for name in authors])
    return Night(
        counted,
        np.vstack(results),
        *np.array(shares) / (full * lab.slots),
        checking=np.ptp(np.minimum(checks, seconds), axis=1).sum() / (seconds * lab.slots),
        unconfirmed_pcs=len(findings.unconfirmed_pcs),
    )
