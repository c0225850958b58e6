"""How a run stands at one moment, as its server sees it, and what it remembers of its troubles."""

import os
import time
from collections import Counter, deque

from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.protocol.downtime import (
    FROZEN_SECONDS,
    RESTART_SECONDS,
    Downtime,
    Holdup,
    with_downtime,
)
from paretolab.common.protocol.messages import SelfChecks
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.activity import activity_of
from paretolab.server.scheduling.clients import ClientState
from paretolab.server.scheduling.events import SAID_GOODBYE, Activity
from paretolab.server.scheduling.scheduler import Scheduler

SNAPSHOT = "snapshot"  # the latest one's key in the store
# Rates are averaged over this long, or over a few evaluations if those take longer.
RATE_SECONDS = 10.0
MOST_ABSENT = 100
NO_PC_YET = "no PC has joined"
NO_PC_LEFT = "every PC has gone"
AVAILABLE = ("working", "idle")


class ClientSnapshot(Struct, frozen=True):
    """How one client stands."""

    name: str
    slots: int
    state: Activity
    evaluations: int  # under this name, in the whole run
    rate: float  # evaluations per second
    note: str = ""
    self_checks: SelfChecks = ()
    # In seconds since the epoch. A change between working and idle does not count.
    since: float | None = None
    lost: bool = False  # whether it has gone without saying so

    def disconnected(
        self, since: float | None, why: str = "", lost: bool = False
    ) -> "ClientSnapshot":
        """The same client once it has gone. Its note keeps any trouble that it had."""
        notes = [why]
        if self.state in ("set aside", "disagrees", "cannot run", "turned away"):
            notes.append(f"its last state was '{self.state}': {cause_of(self.note)}")
        note = "; ".join(filter(None, notes))
        return replace(self, state="disconnected", rate=0.0, note=note, since=since, lost=lost)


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
    absent: list[ClientSnapshot] = []  # the clients that have gone
    holdup: Holdup | None = None
    downtimes: list[Downtime] = []  # those that are over
    is_alone: bool = False  # whether its server is known to be no lab's
    error: str = ""  # that has stopped the server

    def downtimes_at_stop(self) -> list[Downtime]:
        """All of them, if this was the server's last snapshot."""
        return _after_holdup(self.downtimes, self.holdup, self.time)


class Observer:
    """Takes snapshots of a scheduler. It goes on from the last one of an earlier server."""

    def __init__(self, scheduler: Scheduler, is_alone: bool) -> None:
        self._is_alone = is_alone
        self._scheduler = scheduler
        self._history: deque[tuple[float, int, dict[str, int]]] = deque(maxlen=1000)
        self._front = (-1, 0)  # the evaluations, and the front's size then
        self._present: dict[str, ClientSnapshot] = {}  # as in the latest snapshot, by name
        self._absent: dict[str, ClientSnapshot] = {}
        self._done_earlier: Counter[str] = Counter()  # by name, on connections that have ended
        self._holdup: Holdup | None = None
        self._downtimes: list[Downtime] = []
        self._taken_at: tuple[float, float] | None = None  # by the run's clock and the calendar
        if earlier := scheduler.store.get(SNAPSHOT, Snapshot):
            self._go_on_from(earlier)

    def _go_on_from(self, earlier: Snapshot) -> None:
        self._downtimes = earlier.downtimes_at_stop()
        for name, (count, _) in self._scheduler.store.records.work_by_client().items():
            self._done_earlier[name] = count
        why = "it has not joined since the server was started again"
        gone = [each.disconnected(earlier.time, why) for each in earlier.clients]
        for client in (*earlier.absent, *gone):
            self._keep_absent(replace(client, evaluations=self._done_earlier[client.name]))

    def snapshot(self, now: float) -> Snapshot:
        """How the run stands now. `now` is by a clock that stops while the server is suspended."""
        scheduler = self._scheduler
        source = scheduler.source
        counters = scheduler.store.counters
        moment = time.time()
        waiting = not scheduler.working
        seconds, earlier, by_client = self._window(now, waiting)
        rate = (counters.evaluations - earlier) / seconds
        budget = source.stopping.budget
        left = [(budget - counters.evaluations) / rate] if budget and rate else []
        if source.settings.stop.limits_time:
            left.append(max(0.0, source.stopping.seconds_left))
        unblamed = scheduler.blame.unblamed()
        pause = scheduler.blame.pause
        paused = cause_of(pause.failure.reason) if pause else None
        self._note_freeze(now, moment)
        self._note_departures(now, moment)
        self._note_present(by_client, seconds, moment)
        self._note_holdup(paused, moment)
        return Snapshot(
            pid=os.getpid(),
            time=moment,
            waiting=waiting,
            evaluations=counters.evaluations,
            budget=budget,
            failures=counters.failures,
            unblamed=unblamed.count if unblamed else 0,
            front=self._front_size(),
            elapsed=source.stopping.elapsed,
            rate=rate,
            seconds_left=min(left, default=None),
            paused=paused,
            clients=list(self._present.values()),
            absent=list(self._absent.values()),
            holdup=self._holdup,
            downtimes=self._downtimes,
            is_alone=self._is_alone,
        )

    def _window(self, now: float, waiting: bool) -> tuple[float, int, dict[str, int]]:
        """The length of the averaging window, and the counts at its start."""
        history = self._history
        clients = self._scheduler.registry.clients.values()
        count = self._scheduler.store.counters.evaluations
        length = max(RATE_SECONDS, 5 * (self._scheduler.sizer.seconds or 0))
        if waiting:
            history.clear()
        if not history or now - history[-1][0] > length / 20:
            history.append((now, count, {client.id: client.evaluations for client in clients}))
        while now - history[0][0] > length:
            history.popleft()
        return max(now - history[0][0], 1e-3), history[0][1], history[0][2]

    def _front_size(self) -> int:
        """With the results of the round that is out, as every reader of the folder has it."""
        count = self._scheduler.store.counters.evaluations
        if self._front[0] != count:
            source = self._scheduler.source
            self._front = (count, source.archive.front_size(source.unmerged()))
        return self._front[1]

    def _note_freeze(self, now: float, moment: float) -> None:
        earlier_now, earlier_moment = self._taken_at or (now, moment)
        self._taken_at = (now, moment)
        suspended = (moment - earlier_moment) - (now - earlier_now)
        if suspended > FROZEN_SECONDS:
            freeze = Downtime("frozen", moment - suspended, moment)
            self._downtimes = with_downtime(self._downtimes, freeze)

    def _note_departures(self, now: float, moment: float) -> None:
        registry = self._scheduler.registry
        while registry.departures:
            client, why = registry.departures.popleft()
            if client.evaluations:
                self._done_earlier[client.name] += client.evaluations
            offer = client.capacity
            unseen = ClientSnapshot(client.name, offer.evaluations, "idle", 0, 0.0)
            last = self._present.pop(client.name, unseen)
            last = replace(last, evaluations=self._done_earlier[client.name])
            # One that is started again before it is missed gets a number behind its name.
            others = (each for each in registry.clients.values() if each.joined >= client.heard)
            again = next((each for each in others if each.given_name == client.given_name), None)
            since = moment - (now - client.heard)
            if again:
                gone = last.disconnected(since, f"it has joined again as {again.name}")
            else:
                gone = last.disconnected(since, f"it {why.partition(';')[0]}", why != SAID_GOODBYE)
            self._keep_absent(gone)

    def _keep_absent(self, client: ClientSnapshot) -> None:
        """Names that did no work go first, so that a flood of those pushes out no real PC."""
        self._absent[client.name] = client
        if len(self._absent) > MOST_ABSENT:
            least = min(self._absent.values(), key=lambda each: each.evaluations > 0)
            del self._absent[least.name]

    def _note_present(self, counts: dict[str, int], seconds: float, moment: float) -> None:
        """`counts` are the clients' evaluations these `seconds` ago."""
        found = [
            ClientSnapshot(name, 0, "turned away", 0, 0.0, why)
            for name, why in self._scheduler.turned_away.items()
        ]
        for client in self._scheduler.registry.clients.values():
            rate = max(0.0, (client.evaluations - counts.get(client.id, 0)) / seconds)
            found.append(self._describe(client, rate))
        before = self._present
        self._present = {}
        for each in found:
            last = before.get(each.name)
            since = last.since if last and is_same_state(last.state, each.state) else moment
            self._present[each.name] = replace(each, since=since)
            self._absent.pop(each.name, None)

    def _describe(self, client: ClientState, rate: float) -> ClientSnapshot:
        state, note = activity_of(client, self._scheduler.blame, self._scheduler.checker)
        count = self._done_earlier[client.name] + client.evaluations
        offer = client.capacity
        return ClientSnapshot(
            client.name, offer.evaluations, state, count, rate, note, offer.self_checks
        )

    def _note_holdup(self, paused: str | None, moment: float) -> None:
        holdup = None
        if paused is not None and self._present:
            holdup = Holdup("paused", paused, moment)
        elif cause := _why_none_works(list(self._present.values()), bool(self._absent)):
            holdup = Holdup("waiting", cause, moment)
        earlier = self._holdup
        if holdup and earlier and (holdup.state, holdup.cause) == (earlier.state, earlier.cause):
            return
        self._downtimes = _after_holdup(self._downtimes, earlier, moment)
        self._holdup = holdup


def is_same_state(first: str, second: str) -> bool:
    """Whether a PC's state has lasted. It goes between working and idle all the time."""
    return first == second or (first in AVAILABLE and second in AVAILABLE)


def _why_none_works(clients: list[ClientSnapshot], have_any_gone: bool) -> str:
    """Empty if any of them can work."""
    states = {client.state for client in clients}
    if not states:
        return NO_PC_LEFT if have_any_gone else NO_PC_YET
    if not states.isdisjoint(AVAILABLE):
        return ""
    if "loading" in states:
        return "no PC has finished loading its problem"
    if states == {"disagrees"}:
        return "every PC that is here disagrees with its results"
    if states == {"suspended"}:
        return "every PC is suspended"
    odd = next(client for client in clients if client.state != "suspended")
    return f"no PC can run it. {odd.name}: {cause_of(odd.note)}"


def _after_holdup(earlier: list[Downtime], holdup: Holdup | None, ended: float) -> list[Downtime]:
    """The downtimes with this holdup, if it is worth remembering."""
    if not holdup or holdup.since is None:
        return earlier
    if holdup.state == "paused":
        return with_downtime(earlier, Downtime("paused", holdup.since, ended, holdup.cause))
    if holdup.cause == NO_PC_LEFT and ended - holdup.since > RESTART_SECONDS:
        return with_downtime(earlier, Downtime("no PCs", holdup.since, ended))
    return earlier
