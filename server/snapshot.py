"""How a run stands at one moment: for the progress bar, `status` and the dashboard."""

import os
import time
from collections import deque
from typing import Literal

from msgspec import Struct

from paretolab.common.protocol.messages import SelfChecks
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.clients import ClientState
from paretolab.server.scheduling.scheduler import Scheduler

# Rates are averaged over this long, or over a few evaluations if those take longer.
RATE_SECONDS = 10.0

Activity = Literal[
    "loading",
    "working",
    "idle",
    "set aside",
    "disagrees",
    "cannot run",
    "suspended",
    "turned away",
    "disconnected",
]


class ClientSnapshot(Struct, frozen=True):
    """How one client stands."""

    name: str
    slots: int
    state: Activity
    evaluations: int  # since it joined
    rate: float  # evaluations per second
    note: str = ""
    self_checks: SelfChecks = ()


class Snapshot(Struct, frozen=True):
    """How the run stands."""

    pid: int
    time: float  # seconds since the epoch
    waiting: bool  # for clients
    evaluations: int
    budget: int | None  # None if only time limits the run
    failures: int
    front: int
    elapsed: float
    rate: float
    seconds_left: float | None
    clients: list[ClientSnapshot]
    paused: str | None = None  # the cause, while evaluations fail on every PC
    unblamed: int = 0  # failed designs that wait for a verdict
    is_resting: bool = False  # whether no new one need follow for a long while


class Observer:
    """Takes snapshots of a scheduler, and keeps the earlier counts that its rates need."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._history: deque[tuple[float, int, dict[str, int]]] = deque(maxlen=1000)
        self._front = (-1, 0)  # evaluations merged, and the front's size then

    def snapshot(self, now: float) -> Snapshot:
        """How the run stands now."""
        scheduler = self._scheduler
        source = scheduler.source
        counters = scheduler.store.counters
        clients = list(scheduler.registry.clients.values())
        waiting = not scheduler.working
        seconds, earlier, by_client = self._window(now, clients, waiting)
        rate = (counters.evaluations - earlier) / seconds
        budget = source.stopping.budget
        left = [(budget - counters.evaluations) / rate] if budget and rate else []
        if source.settings.stop.limits_time:
            left.append(max(0.0, source.stopping.seconds_left))
        unblamed = scheduler.blame.unblamed()
        spent = source.spent
        archive = source.archive
        if self._front[0] != spent:
            self._front = (spent, min(archive.size, len(archive.peek())))
        return Snapshot(
            pid=os.getpid(),
            time=time.time(),
            waiting=waiting,
            evaluations=counters.evaluations,
            budget=budget,
            failures=counters.failures,
            unblamed=unblamed.count if unblamed else 0,
            front=self._front[1],
            elapsed=source.stopping.elapsed,
            rate=rate,
            seconds_left=min(left, default=None),
            paused=cause_of(scheduler.blame.pause.failure.reason)
            if scheduler.blame.pause
            else None,
            clients=[
                _describe(each, scheduler, by_client.get(each.id, 0), seconds) for each in clients
            ]
            + [
                ClientSnapshot(name, 0, "turned away", 0, 0.0, why)
                for name, why in scheduler.turned_away.items()
            ],
        )

    def _window(
        self, now: float, clients: list[ClientState], waiting: bool
    ) -> tuple[float, int, dict[str, int]]:
        """The length of the averaging window, and the counts at its start."""
        history = self._history
        count = self._scheduler.store.counters.evaluations
        length = max(RATE_SECONDS, 5 * (self._scheduler.sizer.seconds or 0))
        if waiting:
            history.clear()
        if not history or now - history[-1][0] > length / 20:
            history.append((now, count, {client.id: client.evaluations for client in clients}))
        while now - history[0][0] > length:
            history.popleft()
        return max(now - history[0][0], 1e-3), history[0][1], history[0][2]


def _describe(
    client: ClientState, scheduler: Scheduler, earlier: int, seconds: float
) -> ClientSnapshot:
    state: Activity = "working" if client.leases else "idle"
    note = client.capacity.why
    if disagreement := scheduler.checker and scheduler.checker.why_set_aside(client.name):
        state = "disagrees"
        note = disagreement.summary
    elif client.capacity.is_suspended:
        state = "suspended"
    elif client.load_failure:
        state = "cannot run"
        note = client.load_failure
    elif not client.loaded:
        state = "loading"
        if client.fetched == 1:
            note = "is installing packages or loading the problem"
        elif client.fetched is not None:
            note = f"has {client.fetched:.0%} of the files"
    elif not client.capacity.evaluations:
        state = "cannot run"
    elif failure := scheduler.blame.why_set_aside(client):
        state = "set aside"
        note = cause_of(failure.reason)
    rate = max(0.0, (client.evaluations - earlier) / seconds)
    offer = client.capacity
    return ClientSnapshot(
        client.name, offer.evaluations, state, client.evaluations, rate, note, offer.self_checks
    )
