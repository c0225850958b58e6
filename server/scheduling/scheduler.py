"""The scheduler: a state machine with no socket and no clock of its own."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.common.algorithms.task import Subpopulation
from paretolab.common.errors import RunError
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.messages import SILENCE_SECONDS, Lost
from paretolab.common.protocol.orders import BatchResult, OrderResult
from paretolab.common.record import Evaluations, Failure, Status
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling import events
from paretolab.server.scheduling.advice import Adviser
from paretolab.server.scheduling.clients import ClientState, Lease
from paretolab.server.scheduling.dispatch import Dispatcher
from paretolab.server.scheduling.events import Action, CancelOrder, DropClient, Event
from paretolab.server.scheduling.failure_attribution import SuspectFailure
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.start_barrier import ClientQuorum, StartBarrier

STALL_SECONDS = 2.0
# After an outage, the PCs have this long to show that they work too before one is singled out.
RECOVERY_SECONDS = 5.0
MOST_REMARKS = 5
# Breeding is repeatable, so a task that has ended this many slots will end the next one too.
MOST_BREEDING_CRASHES = 5


@dataclass
class Timings:
    """The time since work first went out, then seconds summed over all slots."""

    seconds: float = 0.0
    available: float = 0.0
    evaluation: float = 0.0
    breeding: float = 0.0
    surrogate: float = 0.0  # breeding, where the surrogate guides it
    communication: float = 0.0  # from the event that led to an order to its result, less the work
    server: float = 0.0  # the part of that spent preparing the order; the loop measures it


@dataclass(frozen=True)
class Pause:
    """Every PC is quarantined."""

    since: float
    failure: Failure


class Scheduler:
    """Call `handle` with each event, and with a `Tick` several times a second."""

    def __init__(self, ledger: Ledger, quorum: ClientQuorum) -> None:
        self.ledger, self.search, self.store = ledger, ledger.search, ledger.store
        ledger.open_jobs()
        self._dispatcher = dispatcher = Dispatcher(ledger)
        self.registry, self.sizer = dispatcher.registry, dispatcher.sizer
        self._attribution = dispatcher.attribution
        self.timings = Timings()
        self.notices: deque[events.Notice] = deque(maxlen=1000)  # whoever shows one pops it
        self.barrier = StartBarrier(quorum, resumed=self.store.held_a_run)
        self.working = False  # whether work may go out, and so whether the run's clock runs
        self.pause: Pause | None = None
        self._adviser = Adviser(self.search)
        self._quarantined: dict[ClientState, float] = {}  # since when
        self._remarks: set[str] = set()
        self._crashed_on: defaultdict[int, list[ClientState]] = defaultdict(list)  # by stage
        self._now = 0.0
        self._actions: list[Action] = []

    def handle(self, event: Event, now: float) -> list[Action]:
        self._pass_time(now)
        if isinstance(event, events.Tick):
            self._expire()
            self._advise()
        elif isinstance(event, events.Joined):
            self._join(event)
        elif client := self.registry.clients.get(event.client):
            client.heard = now
            self._hear(client, event)
        if not isinstance(event, events.Heard | events.Fetching):
            self._probe_quarantined()
            self._dispatch(repeat_stragglers=isinstance(event, events.Tick))
            self._settle_if_nothing_works()
        actions, self._actions = self._actions, []
        return actions

    def _notify(self, text: str, kind: events.NoticeKind = "trouble") -> None:
        self.notices.append(events.Notice(text, kind))

    def _advise(self) -> None:
        pace = Pace(self.sizer.seconds or 0.0, self.registry.slots)
        if self.working and (advice := self._adviser.advice(pace)):
            self._notify(advice, "advice")

    def _pass_time(self, now: float) -> None:
        if self.working:
            self.timings.seconds += now - self._now
            self.timings.available += (now - self._now) * self.registry.slots
            self.search.note_time(self.search.stopping.elapsed + now - self._now)
        if now - self._now > STALL_SECONDS:
            # It was the server that was not listening, so the silence is not the clients' fault.
            for client in self.registry.clients.values():
                client.heard += now - self._now
        self._now = now

    def _hear(self, client: ClientState, event: Event) -> None:
        match event:
            case events.Fetching(share=share):
                client.fetched = share
            case events.Loaded(numpy=version):
                if version and version != np.__version__:
                    self._notify(
                        f"{client.name} has numpy {version!r} and the server {np.__version__!r}, "
                        "so this run may not repeat bit for bit."
                    )
                client.loaded, client.load_failure, client.fetched = True, None, None
                self._count_workers()
            case events.CannotLoad(reason=reason):
                if reason != client.load_failure:
                    self._notify(f"{client.name} cannot run the problem: {reason}")
                client.loaded, client.load_failure, client.fetched = False, reason, None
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
        now, cores = self._now, self.search.spec.cores
        slots = max(1, event.slots // cores)
        client = ClientState(event.client, event.name, slots, now, now, event.last_ticket)
        if earlier := self.registry.clients.get(event.client):
            self.registry.remove(earlier)
            self._take_back(earlier)
            client.evaluations = earlier.evaluations
        self.registry.add(client)
        if not earlier:
            share = f", for {slots} evaluation(s) of {cores} cores at a time" * (cores > 1)
            self._notify(f"{client.name} joined with {event.slots} slot(s){share}.", "arrival")
        for ticket in {ticket.number: ticket for ticket in event.running}.values():
            client.last_ticket = max(client.last_ticket, ticket.number)
            self.registry.hold(Lease(client, ticket.number, now, rows=ticket.ids))
        self.barrier.note_arrival(now)
        self._count_workers()

    def _remove(self, client: ClientState, why: str) -> None:
        self._notify(f"{client.name} {why}.")
        self.registry.remove(client)
        self._take_back(client)
        self._actions.append(DropClient(client.id))

    def _take_back(self, client: ClientState) -> None:
        for lease in list(client.leases.values()):
            self._release(lease)
        self.ledger.put_back(self._attribution.discard_failures_of(client, self._now))
        self._quarantined.pop(client, None)
        client.health.quarantine = None
        self._count_workers()

    def _release(self, lease: Lease) -> None:
        """End a lease, and queue again whatever it leaves undone."""
        self.registry.release(lease)
        undone = [id for id in lease.rows if not self._attribution.holds(id)]
        self.ledger.put_back(undone, lease.stages)

    def _count_workers(self) -> None:
        able = [client for client in self.registry.clients.values() if client.can_work(self._now)]
        self.registry.set_workers(self.barrier.admit(able))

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
        self.ledger.require_same_units(report.units)
        for remark in report.remarks:
            if remark not in self._remarks and len(self._remarks) < MOST_REMARKS:
                self._remarks.add(remark)
                self._notify(f"{client.name}: {remark}", "warning")
        for proposal in report.proposals:
            # Breeding is cheap to repeat, and a late proposal may be for a task that a restarted
            # server has since made differently.
            if lease and proposal.first_id in lease.stages:
                self.ledger.propose(proposal)
        for outcome in report.outcomes:
            self._take_results(client, lease, outcome)
        if lease:
            evaluating = sum(float(outcome.batch.seconds.sum()) for outcome in report.outcomes)
            self.timings.evaluation += evaluating
            breeding = max(0.0, report.seconds - evaluating)
            if lease.stages and self.search.settings.surrogate:
                self.timings.surrogate += breeding
            else:
                self.timings.breeding += breeding
            self.timings.communication += max(0.0, self._now - lease.started - report.seconds)
            self._release(lease)

    def _take_results(self, client: ClientState, lease: Lease | None, outcome: BatchResult) -> None:
        """Without a lease nothing tells when a failure happened, so its design is simply redone."""
        batch = outcome.batch
        if not batch.status.any():
            self._succeed(client, lease, batch, outcome.survivors)
            return
        # These may have spared the simulator, so they tell neither its time nor that it works.
        if (is_cut_short := batch.status == Status.STOPPED).any():
            self._attribution.forget(batch.ids[is_cut_short].tolist())
            client.evaluations += self.ledger.record(batch[is_cut_short], client.name)
            batch = batch[~is_cut_short]
        failed = np.flatnonzero(batch.failed).tolist()
        # Rows are evaluated in order, so a success speaks for the failures before it.
        last_success = np.flatnonzero(~batch.failed).max(initial=-1)
        for row in failed:
            if lease and row < last_success:
                self._fail(lease, batch[row : row + 1], lease.number - 1)
        if last_success >= 0:
            self._succeed(client, lease, batch[~batch.failed], None)
        for row in failed:
            if lease and row > last_success:
                self._fail(lease, batch[row : row + 1], client.last_ticket)

    def _succeed(
        self,
        client: ClientState,
        lease: Lease | None,
        batch: Evaluations,
        survivors: Subpopulation | None,
    ) -> None:
        seconds = float(batch.seconds.sum()) / len(batch)
        self.sizer.note(seconds)
        self.search.evolution.pilot.note_pace(Pace(self.sizer.seconds or 0.0, self.registry.slots))
        client.seconds = seconds if client.seconds is None else 0.8 * client.seconds + 0.2 * seconds
        self._attribution.note_successes(batch)
        client.evaluations += self.ledger.record(batch, client.name, survivors)
        if not lease:
            return
        if self._attribution:
            self._record_failures(self._attribution.confirmed_by(lease, self._now))
        if lease.number > client.health.last_ticket:
            self._note_working(lease)

    def _note_working(self, lease: Lease) -> None:
        client, was_announced = lease.client, lease.client.health.announced
        client.health.note_success(lease.is_probe)
        if self._quarantined.pop(client, None) is not None:
            self._count_workers()
            if was_announced and not self.pause:
                self._notify(f"{client.name} works again.")
        if self.pause and lease.started >= self.pause.since:
            self.pause = None
            self._notify("Evaluations work again, and the run goes on.", "warning")
            for other in self._quarantined:
                other.health.end_wait()
                self._quarantined[other] = self._now + RECOVERY_SECONDS
        for other, since in self._quarantined.items():
            if lease.started >= since:
                self._announce(other, "fails designs that work elsewhere")

    def _fail(self, lease: Lease, row: Evaluations, last_ticket: int) -> None:
        client, failure = lease.client, row.failures[0]
        self.sizer.has_failures = True
        if lease.is_probe:
            self._attribution.note_failed_probe(failure)
        elif self.ledger.is_open(failure.id):
            self._attribution.note_failure(lease, row, last_ticket)
        if client.health.note_failure(row, last_ticket, lease.is_probe):
            self._quarantine(client, failure)

    def _abort(self, client: ClientState, lost: Lost) -> None:
        if not (lease := client.leases.get(lost.ticket.number)):
            return
        if lost.kind != "cancelled":
            self.sizer.singly = True
            design = self._dispatcher.only_design(lease)
            if design is not None:
                failure = Failure(lease.rows[0], lost.kind, lost.reason)
                row = Evaluations.of_failure(design, failure, lost.seconds)
                self._fail(lease, row, client.last_ticket)
            self._stop_if_breeding_crashes(lease, lost)
        self.timings.evaluation += lost.seconds
        self._release(lease)

    def _stop_if_breeding_crashes(self, lease: Lease, lost: Lost) -> None:
        """No design can be blamed for that. It may be a PC's fault, until it strikes on several."""
        for stage in filter(self.ledger.unbred_task, lease.stages):
            (clients := self._crashed_on[stage]).append(lease.client)
            is_everywhere = len({*clients}) >= min(
                MOST_BREEDING_CRASHES, len(self.registry.workers)
            )
            if is_everywhere and len(clients) >= MOST_BREEDING_CRASHES:
                raise RunError(
                    f"Breeding the next designs failed {len(clients)} times, so the run has "
                    f"stopped. {lost.reason} If the problem has a `repair` function, mend that; "
                    "otherwise free some memory. Then start the run again."
                )

    def _quarantine(self, client: ClientState, failure: Failure) -> None:
        self._record_failures(self._attribution.cause_of_outage(client))
        self.ledger.put_back(self._attribution.discard_failures_of(client, self._now))
        client.health.begin_wait(failure, self._now)
        client.health.probe_started = None
        self._quarantined.setdefault(client, self._now)
        self._count_workers()
        if failure.of_pc:
            self._announce(client, "cannot evaluate")

    def _announce(self, client: ClientState, what: str) -> None:
        if client.health.quarantine and not client.health.announced:
            client.health.announced = True
            cause = cause_of(client.health.quarantine.reason)
            self._notify(f"{client.name} {what}. It is set aside until it works again: {cause}")

    def _probe_quarantined(self) -> None:
        for client in list(self._quarantined):
            is_free = client in self.registry.free and self.registry.has_seat
            if not is_free or not client.health.needs_probe(self._now):
                continue
            if probe := self._dispatcher.probe(client, self._now):
                self._actions.append(probe)
            else:  # nothing has worked yet, so only the run's own designs can tell
                client.health.quarantine = None
                del self._quarantined[client]
                self._count_workers()
        if not self._quarantined or self.registry.workers or self.pause:
            return
        if failure := next(reversed(self._quarantined)).health.quarantine:
            self.pause = Pause(self._now, failure)
            self._notify(
                f"Paused, because evaluations now fail on every PC: {cause_of(failure.reason)}\n"
                "These failures cost no budget. The run tries again with growing waits, and goes "
                "on by itself.",
                "warning",
            )

    def _settle_if_nothing_works(self) -> None:
        if not self._attribution or self._attribution.probe_designs or not self.working:
            return
        clients = self.registry.clients.values()
        awaited = any(each.leases or each.is_loading(self._now) for each in clients)
        if not (awaited or self._quarantined or self.barrier.gathering(self._now)):
            self._record_failures(self._attribution.undisputed(self._now))

    def _record_failures(self, suspects: list[SuspectFailure]) -> None:
        for suspect in suspects:
            suspect.client.evaluations += self.ledger.record(suspect.row, suspect.client.name)

    def _dispatch(self, repeat_stragglers: bool) -> None:
        search, registry, now = self.search, self.registry, self._now
        forecast = None if self.sizer.seconds is None else self.sizer.seconds * search.stopping.left
        self.working = self.barrier.lets_work_out(now, registry, forecast)
        stragglers = None
        progress = self.working
        while progress and not search.stop_reason:
            progress = False
            eligible = None  # once a client has got nothing: those that still might
            for client in [client for client in registry.free if client in registry.workers]:
                if eligible is not None and client not in eligible:
                    continue
                self._dispatcher.fill_queue()
                assign = self._dispatcher.next_order(client, now)
                if not assign and repeat_stragglers:
                    if stragglers is None:
                        stragglers = self._dispatcher.stragglers(now)
                    assign = self._dispatcher.repeat(client, now, stragglers)
                if assign:
                    self._actions.append(assign)
                    progress = True
                elif not repeat_stragglers and eligible is None:
                    eligible = self._dispatcher.may_retry_or_probe(now)
                    if not eligible:
                        return
