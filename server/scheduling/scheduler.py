"""The scheduler: a state machine with no socket and no clock of its own."""

from collections import deque
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.messages import SILENCE_SECONDS, Lost
from paretolab.common.protocol.orders import Batch, Failure, OrderResult, failed_batch
from paretolab.server.scheduling import events
from paretolab.server.scheduling.clients import ClientState, Lease
from paretolab.server.scheduling.dispatch import Dispatcher
from paretolab.server.scheduling.events import Action, CancelOrder, DropClient, Event
from paretolab.server.scheduling.failure_attribution import SuspectFailure
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.start_barrier import ClientQuorum, StartBarrier

QUARANTINE_SECONDS = 300.0
STALL_SECONDS = 2.0


@dataclass
class Timings:
    """The time since work first went out, then seconds summed over all slots."""

    seconds: float = 0.0
    available: float = 0.0
    evaluation: float = 0.0
    breeding: float = 0.0
    communication: float = 0.0  # from the event that led to an order to its result, less the work
    server: float = 0.0  # the part of that spent preparing the order; the loop measures it


class Scheduler:
    """Call `handle` with each event, and with a `Tick` several times a second."""

    def __init__(self, ledger: Ledger, quorum: ClientQuorum) -> None:
        self.ledger, self.search, self.store = ledger, ledger.search, ledger.store
        self._dispatcher = dispatcher = Dispatcher(ledger)
        self.registry, self.sizer = dispatcher.registry, dispatcher.sizer
        self._attribution = dispatcher.attribution
        self.timings = Timings()
        self.notices: deque[events.Notice] = deque(
            maxlen=1000
        )  # for the user; whoever shows one pops it
        self.barrier = StartBarrier(quorum, resumed=ledger.store.held_a_run)
        self.slots = 0  # of the clients that may work
        self.working = False  # whether work may go out, and so whether the run's clock runs
        self._workers: set[ClientState] = set()
        self._now = 0.0
        self._actions: list[Action] = []
        ledger.open_jobs()

    def handle(self, event: Event, now: float) -> list[Action]:
        self._pass_time(now)
        if isinstance(event, events.Tick):
            self._expire()
        elif isinstance(event, events.Joined):
            self._join(event)
        elif client := self.registry.clients.get(event.client):
            client.heard = now
            self._hear(client, event)
        if not isinstance(event, events.Heard):
            self._attribute_failures()
            self._dispatch(repeat_stragglers=isinstance(event, events.Tick))
        actions, self._actions = self._actions, []
        return actions

    def _notify(self, text: str, kind: events.NoticeKind = "trouble") -> None:
        self.notices.append(events.Notice(text, kind))

    def _pass_time(self, now: float) -> None:
        if self.working:
            self.timings.seconds += now - self._now
            self.timings.available += (now - self._now) * self.slots
            self.search.tell_time(self.search.elapsed + now - self._now)
        if now - self._now > STALL_SECONDS:
            # It was the server that was not listening, so the silence is not the clients' fault.
            for client in self.registry.clients.values():
                client.heard += now - self._now
        self._now = now

    def _hear(self, client: ClientState, event: Event) -> None:
        match event:
            case events.Loaded(numpy=version):
                if version and version != np.__version__:
                    self._notify(
                        f"{client.name} has numpy {version!r} and the server {np.__version__!r}, "
                        "so this run may not repeat bit for bit."
                    )
                client.loaded, client.load_failure = True, None
                self._count_workers()
            case events.CannotLoad(reason=reason):
                if reason != client.load_failure:
                    self._notify(f"{client.name} cannot run the problem: {reason}")
                client.loaded, client.load_failure = False, reason
                self._take_back(client)
            case events.Left(why=why):
                self._remove(client, why)
            case events.Reported(number=number, report=report):
                try:
                    self._accept(client, number, report)
                except ProtocolError as error:
                    self._remove(client, f"sent {error}")
            case events.Aborted(lost=lost):
                self._abort(client, lost)

    def _join(self, event: events.Joined) -> None:
        now = self._now
        client = ClientState(event.client, event.name, event.slots, now, now, event.last_ticket)
        if earlier := self.registry.clients.get(event.client):
            self._take_back(earlier)
            self.registry.remove(earlier)
            client.evaluations, client.successes = earlier.evaluations, earlier.successes
        self.registry.add(client)
        if not earlier:
            self._notify(f"{client.name} joined with {client.slots} slot(s).", "arrival")
        for ticket in {ticket.number: ticket for ticket in event.running}.values():
            client.last_ticket = max(client.last_ticket, ticket.number)
            self.registry.hold(Lease(client, ticket.number, now, rows=ticket.ids))
        self.barrier.note_arrival(now)
        self._count_workers()

    def _remove(self, client: ClientState, why: str) -> None:
        self._notify(f"{client.name} {why}.")
        self._take_back(client)
        self.registry.remove(client)
        self._count_workers()
        self._actions.append(DropClient(client.id))

    def _take_back(self, client: ClientState) -> None:
        for lease in list(client.leases.values()):
            self._release(lease)
        self.ledger.put_back(self._attribution.discard_failures_of(client))
        self._count_workers()

    def _release(self, lease: Lease) -> None:
        """End a lease, and queue again whatever it leaves undone."""
        self.registry.release(lease)
        undone = [id for id in lease.rows if not self._attribution.holds(id)]
        self.ledger.put_back(undone, lease.stages)

    def _count_workers(self) -> None:
        able = [client for client in self.registry.clients.values() if client.can_work(self._now)]
        self._workers = set(self.barrier.admit(able))
        self.slots = sum(client.slots for client in self._workers)

    def _expire(self) -> None:
        for client in list(self.registry.clients.values()):
            if self._now - client.heard > SILENCE_SECONDS:
                self._remove(client, "fell silent; its work goes to the others")
        for lease in self.registry.leases():
            if not lease.cancelled and not self._dispatcher.is_needed(lease):
                lease.cancelled = True
                self._actions.append(CancelOrder(lease.client.id, lease.number))
        self._count_workers()

    def _accept(self, client: ClientState, number: int, report: OrderResult) -> None:
        lease = client.leases.get(number)
        for proposal in report.proposals:
            # Breeding is cheap to repeat, and a late proposal may be for a task that a restarted
            # server has since made differently.
            if lease and proposal.first_id in lease.stages:
                self.ledger.propose(proposal)
        evaluating = 0.0
        for outcome in report.outcomes:
            batch, survivors = outcome.batch, outcome.survivors
            evaluating += float(batch.seconds.sum())
            if batch.failures:
                for row in np.flatnonzero(batch.failed):
                    self._fail(client, batch[row : row + 1])
                batch, survivors = batch[~batch.failed], None
            if not len(batch):
                client.streak += 1
                continue
            self._succeed(client, batch)
            client.evaluations += self.ledger.record(batch, client.name, survivors)
        if lease:
            self.timings.evaluation += evaluating
            self.timings.breeding += max(0.0, report.seconds - evaluating)
            self.timings.communication += max(0.0, self._now - lease.started - report.seconds)
            self._release(lease)

    def _succeed(self, client: ClientState, batch: Batch) -> None:
        seconds = float(batch.seconds.sum()) / len(batch)
        self.sizer.note(seconds)
        client.seconds = seconds if client.seconds is None else 0.8 * client.seconds + 0.2 * seconds
        if self._attribution:
            for broken in list(self._attribution.note_successes(client, batch)):
                self._quarantine(broken)
            self._record_failures(self._attribution.confirmed_by(client))
        client.successes += len(batch)
        client.streak = client.strikes = 0

    def _fail(self, client: ClientState, row: Batch) -> None:
        self.sizer.has_failures = True
        id = int(row.ids[0])
        if self.ledger.is_open(id):
            self._attribution.note_failure(client, row)

    def _abort(self, client: ClientState, lost: Lost) -> None:
        if lost.kind != "cancelled":
            self.sizer.singly = True
            ids = lost.ticket.ids
            if len(ids) == 1 and (design := self.ledger.design(ids[0])) is not None:
                failure = Failure(ids[0], lost.kind, lost.reason)
                self._fail(client, failed_batch(self.search.spec, design, failure, lost.seconds))
                client.streak += 1
        if lease := client.leases.get(lost.ticket.number):
            self.timings.evaluation += lost.seconds
            self._release(lease)

    def _quarantine(self, client: ClientState) -> None:
        self._notify(
            f"{client.name} fails designs that work elsewhere. It is set aside for "
            f"{QUARANTINE_SECONDS / 60:.0f} minutes, and its work is redone."
        )
        client.quarantined_until, client.strikes = self._now + QUARANTINE_SECONDS, 0
        self.ledger.put_back(self._attribution.discard_failures_of(client))
        self._count_workers()

    def _attribute_failures(self) -> None:
        if not self._attribution:
            return
        clients = self.registry.clients.values()
        others = [each for each in clients if each in self._workers or each.is_loading(self._now)]
        if others:
            gathering = self.barrier.gathering(self._now)
            self._record_failures(self._attribution.undisputed(others, gathering))

    def _record_failures(self, suspects: list[SuspectFailure]) -> None:
        for suspect in suspects:
            client = suspect.failed_on[-1]
            client.evaluations += self.ledger.record(suspect.row, client.name)

    def _dispatch(self, repeat_stragglers: bool) -> None:
        search, now = self.search, self._now
        seconds = self.sizer.seconds
        forecast = None if seconds is None else seconds * search.left
        self.working = self.barrier.lets_work_out(now, self.registry, len(self._workers), forecast)
        oldest = None
        progress = self.working
        while progress and not search.stop_reason:
            progress = False
            for client in [client for client in self.registry.free if client in self._workers]:
                self._dispatcher.fill_queue(self.slots)
                assign = self._dispatcher.next_order(client, now, self.slots)
                if not assign and repeat_stragglers:
                    oldest = oldest or sorted(self.registry.leases(), key=attrgetter("started"))
                    assign = self._dispatcher.repeat(client, now, oldest)
                if assign:
                    self._actions.append(assign)
                    progress = True
                elif not repeat_stragglers and not self._attribution:
                    return  # there is nothing for the others either
