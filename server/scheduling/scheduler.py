"""The scheduler: a state machine with no socket and no clock of its own."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from paretolab.common import caps
from paretolab.common.algorithms.surrogate.defaults import Pace
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.messages import SILENCE_SECONDS, Capacity, Lost, Ticket
from paretolab.common.protocol.orders import BatchResult, OrderResult
from paretolab.common.record import Evaluations, Failure, Status
from paretolab.common.util.arrays import any_of
from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling import events
from paretolab.server.scheduling.abort_policy import AbortPolicy
from paretolab.server.scheduling.blame import Blame
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.cross_check.checker import Checker
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.dispatch import Dispatcher
from paretolab.server.scheduling.events import Action, CancelOrder, DropClient, Event
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.pacing import Pacing
from paretolab.server.scheduling.permits import Permits
from paretolab.server.scheduling.start_barrier import ClientQuorum, StartBarrier
from paretolab.server.search.termination import StopReason

STALL_SECONDS = 2.0
MOST_REMARKS = 5
# While this many orders and evaluations are out, no client's word adds to them.
MOST_ADOPTED = 2 * caps.POPULATION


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


class Scheduler:
    """Call `handle` with each event, and with a `Tick` several times a second."""

    def __init__(
        self,
        ledger: Ledger,
        quorum: ClientQuorum,
        shares_pcs: bool = False,
        findings: Findings | None = None,
    ) -> None:
        """A run that `shares_pcs` with others uses only the slots that it is granted.

        Given `findings`, it checks its clients against each other, and keeps the outcome there.
        """
        self.ledger = ledger
        self.source = ledger.source
        self.store = ledger.store
        ledger.open_jobs()
        self.registry = ClientRegistry(self.source.spec.seats)
        self.blame = Blame(ledger, self.registry, self._notify, self._count_workers)
        self.abort_policy = AbortPolicy(ledger, self.registry, self.blame)
        self._pacing = Pacing(ledger, self.registry)
        self._dispatcher = Dispatcher(ledger, self.registry, self.blame, self._pacing)
        self.checker = None
        if findings:
            self.checker = Checker(ledger, self.registry, self.blame, findings, self._notify)
        self._permits = None
        if shares_pcs:
            self._permits = Permits(ledger, self.registry, self.blame, self.checker, self._notify)
        self.turned_away: dict[str, str] = {}  # why, by the clients' names
        self.sizer = self._dispatcher.sizer
        self.timings = Timings()
        self.notices: deque[events.Notice] = deque(maxlen=1000)  # whoever shows one pops it
        self.barrier = StartBarrier(quorum, resumed=self.store.held_a_run)
        self.working = False  # whether work may go out, and so whether the run's clock runs
        self._excluded = self.checker.excluded if self.checker else set()
        self._remarks: set[str] = set()
        self._now = 0.0
        self._actions: list[Action] = []

    def handle(self, event: Event, now: float) -> list[Action]:
        """Take what has happened, and return what to do about it."""
        self._pass_time(now)
        if isinstance(event, events.Tick):
            self._expire()
            self._advise()
            may_work = self.working or self._permits  # it keeps no permit that it cannot use
            if may_work and self._pacing.nothing_more_can_finish():
                self.source.stopping.stop(StopReason.TIME)
        elif isinstance(event, events.Joined):
            self._join(event)
        elif isinstance(event, events.TurnedAway):
            self._note_turned_away(event)
        elif isinstance(event, events.Granted | events.OtherRuns | events.CutOff):
            self._hear_lab(event)
        elif client := self.registry.clients.get(event.client):
            client.heard = now
            self._hear(client, event)
        if not isinstance(event, events.Heard | events.Fetching):
            self._probe_pcs()
            # A permit that is left unused goes back before the next tick.
            is_grant_for_copy = isinstance(event, events.Granted) and self._wants_copies()
            is_tick = isinstance(event, events.Tick)
            self._review_checks(is_tick)
            self._dispatch(repeat_stragglers=is_tick or is_grant_for_copy)
            self._dispatch_checks(is_idle=True)
            if self.working and not self.barrier.gathering(now):
                self.blame.settle_if_nothing_works(now)
        actions = self._actions
        self._actions = []
        return actions

    def claims(self) -> events.Claims | None:
        """What a lab has yet to hear, after the latest events. Unused permits go back with it."""
        return self._permits.claims(self._now) if self._permits else None

    @property
    def is_over(self) -> bool:
        """Whether it is done: for good, or until a recheck or a withdrawal is acted on."""
        if not self.checker or self.ledger.is_holding:
            return self.ledger.is_finished
        is_closed = self.ledger.is_finished and not self.checker.has_work
        return is_closed or self.awaits_withdrawal

    @property
    def awaits_withdrawal(self) -> bool:
        """Whether the store has results that are no longer believed."""
        return bool(self.checker and self.checker.findings.to_withdraw)

    def end_recheck(self) -> None:
        """The stored results hold, so the run's new ones may be recorded."""
        if self.checker:
            self.checker.end_recheck()
        self.ledger.release()

    def is_believed(self, client_id: str) -> bool:
        """Whether what this client has sent counts, so that it may forget it."""
        client = self.registry.clients.get(client_id)
        return client is not None and self.ledger.is_believed(client.name)

    def may_send_files(self, client_id: str) -> bool:
        """Whether a client's files for a design can be taken for those of its recorded result."""
        pcs = self.checker.findings.pcs.values() if self.checker else ()
        return not any(pc.client == client_id and not pc.is_admitted for pc in pcs)

    def _disagrees(self, client: ClientState) -> bool:
        return bool(self.checker and client.name in self.checker.set_aside)

    def _review_checks(self, is_tick: bool) -> None:
        if not (checker := self.checker):
            return
        expects_clients = not self.barrier.is_open or self.barrier.gathering(self._now)
        checker.review(self._now, is_tick, expects_clients)
        if is_tick or self.ledger.is_finished:
            self.blame.drop_settled()
        if (excluded := checker.excluded) != self._excluded:
            before = self._excluded
            self._excluded = excluded
            for client in self.registry.clients.values():
                if client.name in excluded - before:
                    self.blame.forget(client, self._now)
                self._note_change(client)
            self._count_workers()

    def _dispatch_checks(self, is_idle: bool) -> None:
        """Give each free slot a check, if there is one for it: one to every client in turn."""
        if not (self.checker and self.working and self.checker.orders_wanted) or self.is_over:
            return
        free = [client for client in self.registry.free if client in self.registry.workers]
        while free:
            orders = [(each, self.checker.order_for(each, self._now, is_idle)) for each in free]
            self._actions += [order for _, order in orders if order]
            free = [client for client, order in orders if order and client in self.registry.free]

    def _notify(self, text: str, kind: events.NoticeKind = "trouble") -> None:
        LOG.debug("%s", text)
        self.notices.append(events.Notice(text, kind))

    def _advise(self) -> None:
        if self.working and (advice := self.source.advice(self._pace())):
            self._notify(advice, "advice")

    def _pass_time(self, now: float) -> None:
        if self.working:
            self.timings.seconds += now - self._now
            self.timings.available += (now - self._now) * self.registry.slots
            self.source.note_time(self.source.stopping.elapsed + now - self._now)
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
                LOG.debug("%s has loaded the problem.", client.name)
                client.loaded = True
                client.load_failure = None
                client.fetched = None
                self._count_workers()
                self._note_change(client)
            case events.CapacityChanged(capacity=capacity):
                self._change_capacity(client, capacity)
            case events.CannotLoad(reason=reason):
                if reason != client.load_failure:
                    self._notify(f"{client.name} cannot run the problem: {reason}")
                client.loaded = False
                client.load_failure = reason
                client.fetched = None
                self._note_change(client)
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
        cores = self.source.spec.cores
        slots = max(1, event.slots // cores)
        client = ClientState(event.client, event.name, slots, now, now, event.last_ticket)
        if earlier := self.registry.clients.get(event.client):
            self.registry.remove(earlier)
            self._take_back(earlier)
            client.evaluations = earlier.evaluations
        self.registry.add(client)
        if self.checker:
            self.checker.note_joined(client)
        self._note_change(client)
        self.turned_away.pop(event.name, None)
        if not earlier:
            text = f"{client.name} joined with {event.slots} slot(s)"
            if cores > 1:
                text += f", for {slots} evaluation(s) of {cores} cores at a time"
            self._notify(f"{text}.", "arrival")
        if earlier or event.running:
            LOG.debug("%s is back, and keeps its %d order(s).", client.name, len(event.running))
        self._adopt(client, event.running)
        self.barrier.note_arrival(now)
        self._count_workers()

    def _adopt(self, client: ClientState, running: Iterable[Ticket]) -> None:
        """Count as out the orders that a client has gone on with. Any others may be repeated."""
        room = MOST_ADOPTED - self.registry.orders_out - self.registry.rows_out.total()
        for ticket in running:
            if ticket.number in client.leases:
                continue
            room -= 1 + len(ticket.ids)
            if room >= 0 and len(client.leases) < 2 * caps.SLOTS:
                client.last_ticket = max(client.last_ticket, ticket.number)
                self.registry.hold(Lease(client, ticket.number, self._now, rows=ticket.ids))

    def _note_turned_away(self, event: events.TurnedAway) -> None:
        is_news = self.turned_away.get(event.name) != event.why
        if is_news and len(self.turned_away) < caps.CLIENTS:
            self.turned_away[event.name] = event.why
            self._notify(f"{event.name} was refused: {event.why}.")

    def _change_capacity(self, client: ClientState, capacity: Capacity) -> None:
        """A suspended client's orders go to the others, and nothing is held against them."""
        earlier = client.capacity
        client.capacity = capacity
        if capacity.is_suspended:
            self._take_back(client)
        self._adopt(client, capacity.resumed)
        self._note_change(client)
        self._count_workers()
        if capacity.is_suspended and not earlier.is_suspended:
            self._notify(f"{client.name} is suspended: {capacity.why}.", "arrival")
        elif capacity.why and not capacity.is_suspended and not capacity.evaluations:
            self._notify(f"{client.name} {capacity.why}.")
        elif earlier.is_suspended and not capacity.is_suspended:
            self._notify(f"{client.name} is lent again.", "arrival")

    def _note_change(self, client: ClientState) -> None:
        """Give a client the slots that it offers, as far as the run may use them."""
        if self._permits:
            self._permits.note_change(client)
        else:
            self.registry.resize(client, client.capacity.evaluations)

    def _hear_lab(self, event: events.Granted | events.OtherRuns | events.CutOff) -> None:
        assert self._permits
        if isinstance(event, events.Granted):
            self._permits.grant(event.client, event.count)
        elif isinstance(event, events.CutOff):
            if lease := self._permits.long_orders.cut_off(event, self._now):
                self._cancel(lease, "other runs wait for its slot")
        else:
            self._permits.is_shared = event.is_shared
            self._permits.late_orders = 0

    def _wants_copies(self) -> bool:
        return bool(self._permits and self._permits.late_orders)

    def _remove(self, client: ClientState, why: str) -> None:
        self._notify(f"{client.name} {why}.")
        self.registry.remove(client)
        self.registry.departures.append((client, why))
        self._take_back(client)
        client.loaded = False
        self._note_change(client)
        self._actions.append(DropClient(client.id))

    def _take_back(self, client: ClientState) -> None:
        for lease in list(client.leases.values()):
            LOG.debug("Order %d is taken back from %s.", lease.number, client.name)
            self._release(lease)
        self.blame.forget(client, self._now)
        self._count_workers()

    def _release(self, lease: Lease) -> None:
        """End a lease, and queue again whatever it leaves undone."""
        self.registry.release(lease)
        self.blame.note_released(lease)
        if self.checker:
            self.checker.note_released(lease)
        if self._permits:
            self._permits.note_released(lease)
        undone = [id for id in lease.rows if not self.blame.holds(id)]
        self.ledger.put_back(undone, lease.stages)

    def _count_workers(self) -> None:
        loaded = (client for client in self.registry.clients.values() if client.loaded)
        willing = (
            each for each in loaded if each.capacity.evaluations and each.name not in self._excluded
        )
        able = [client for client in willing if self.blame.can_work(client, self._now)]
        self.registry.set_workers(self.barrier.admit(able))

    def _expire(self) -> None:
        for client in list(self.registry.clients.values()):
            if self._now - client.heard > SILENCE_SECONDS:
                self._remove(client, "fell silent; its work goes to the others")
        for lease in self.registry.leases():
            if not lease.cancelled and not self._is_needed(lease):
                self._cancel(lease, "it is no longer needed")
        if self._permits and self._permits.is_shared:
            self._permits.late_orders = self._dispatcher.count_late(self._now)
        self._count_workers()

    def _is_needed(self, lease: Lease) -> bool:
        if self._disagrees(lease.client):
            return False
        if self.checker and self.checker.is_check(lease):
            return self.checker.is_needed(lease)
        return self._dispatcher.is_needed(lease)

    def _cancel(self, lease: Lease, why: str) -> None:
        lease.cancelled = True
        LOG.debug("Order %d on %s is cancelled: %s.", lease.number, lease.client.name, why)
        self._actions.append(CancelOrder(lease.client.id, lease.number))

    def _accept(self, client: ClientState, number: int, report: OrderResult) -> None:
        lease = client.leases.get(number)
        LOG.debug("%s finished order %d in %.3g s.", client.name, number, report.seconds)
        if self._disagrees(client):
            if lease:
                self._release(lease)
            return
        if lease:
            self.abort_policy.if_algorithm_fails(lease, report.fault)
        self.ledger.note_layouts(client.name, report.layouts)
        for remark in report.remarks:
            if remark not in self._remarks and len(self._remarks) < MOST_REMARKS:
                self._remarks.add(remark)
                self._notify(f"{client.name}: {remark}", "warning")
        for proposal in report.proposals:
            # Breeding is cheap to repeat, and a late proposal may be for a task that a restarted
            # server has since made differently.
            if lease and proposal.first_id in lease.stages:
                self.ledger.propose(proposal)
        if lease and self.checker and self.checker.is_check(lease):
            self.checker.note_report(lease, [each.batch for each in report.outcomes], self._now)
        else:
            for outcome in report.outcomes:
                self._take_results(client, lease, outcome)
        if lease:
            evaluating = sum(float(outcome.batch.seconds.sum()) for outcome in report.outcomes)
            self.timings.evaluation += evaluating
            breeding = max(0.0, report.seconds - evaluating)
            if lease.stages and self.source.settings.surrogate:
                self.timings.surrogate += breeding
                self._dispatcher.supply.note_fit(self._now - lease.started)
            else:
                self.timings.breeding += breeding
            self.timings.communication += max(0.0, self._now - lease.started - report.seconds)
            self._release(lease)

    def _take_results(self, client: ClientState, lease: Lease | None, outcome: BatchResult) -> None:
        """Record what worked or stopped at a constraint. The failures are for `blame` to record."""
        batch = outcome.batch
        if self.checker and not (batch := self.checker.screened(client.name, batch, self._now)):
            return
        if not any_of(batch.status):
            self._note_pace(client, batch)
            client.evaluations += self.ledger.record(batch, client.name, outcome.survivors)
        else:
            # One that stopped at a constraint may have spared the simulator, so it is not timed.
            if complete := batch[batch.status == Status.OK]:
                self._note_pace(client, complete)
            client.evaluations += self.ledger.record(batch[~batch.failed], client.name)
        if batch.failures:
            self.sizer.has_failures = True
        self.blame.note_results(lease, batch, self._now)

    def _note_pace(self, client: ClientState, batch: Evaluations) -> None:
        seconds = float(batch.seconds.sum()) / len(batch)
        self.sizer.note(seconds)
        self._pacing.note(client, seconds, self._pace())
        client.seconds = seconds if client.seconds is None else 0.8 * client.seconds + 0.2 * seconds

    def _pace(self) -> Pace:
        designs_at_once = math.ceil(self.ledger.designs_in(self.registry.slots))
        return Pace(self.sizer.seconds or 0.0, designs_at_once)

    def _abort(self, client: ClientState, lost: Lost) -> None:
        if not (lease := client.leases.get(lost.ticket.number)):
            return
        LOG.debug("%s ended order %d without a result: %s.", client.name, lease.number, lost.kind)
        if lost.kind == "cancelled" or self._disagrees(client):
            pass
        elif self.checker and self.checker.is_check(lease):
            self.checker.note_failure(lease, lost.reason, lost.seconds, self._now)
        else:
            self.sizer.singly = True
            design = self.blame.design_of(lease)
            if design is not None:
                self.sizer.has_failures = True
                failure = Failure(lease.rows[0], lost.kind, lost.reason)
                row = Evaluations.of_failure(design, failure, lost.seconds)
                self.blame.note_results(lease, row, self._now)
            self.abort_policy.if_breeding_crashes(lease, lost.reason)
        self.timings.evaluation += lost.seconds
        self._release(lease)

    def _probe_pcs(self) -> None:
        for client in self.blame.review_pcs(self._now):
            if not self.registry.has_seat:
                return
            if probe := self._dispatcher.probe(client, self._now, "it may not work"):
                self._actions.append(probe)

    def _dispatch(self, repeat_stragglers: bool) -> None:
        source = self.source
        registry = self.registry
        now = self._now
        left = self.ledger.evaluations_of(source.left)
        forecast = None if self.sizer.seconds is None else self.sizer.seconds * left
        was_working = self.working
        self.working = self.barrier.lets_work_out(now, registry, forecast)
        if self.working and not was_working:
            LOG.debug("Work goes out, to %d slot(s).", registry.slots)
        elif was_working and not self.working:
            why = "more clients are expected" if registry.workers else "no client can work"
            LOG.debug("No work goes out, and the run's clock stands still, since %s.", why)
        self._dispatch_checks(is_idle=False)
        stragglers = None
        progress = self.working
        while progress and not (self.ledger.is_finished or self.is_over):
            progress = False
            eligible = None  # once a client has got nothing: those that still might
            free = [client for client in registry.free if client in registry.workers]
            if free and source.has_rounds:
                self._dispatcher.fill_queue(now)
                if not (repeat_stragglers or self.ledger.has_queue or self.blame.suspects):
                    return
            if self.ledger.queued_stages:
                # A slot that has bred before has the code loaded, and is several times quicker.
                free.sort(key=lambda client: not client.has_bred)
            for client in self._pacing.in_time(free):
                if client not in registry.free or (eligible is not None and client not in eligible):
                    continue
                self._dispatcher.fill_queue(now)
                assign = self._dispatcher.next_order(client, now)
                if not assign and repeat_stragglers:
                    if stragglers is None:
                        stragglers = self._dispatcher.stragglers(now)
                    assign = self._dispatcher.repeat(client, now, stragglers)
                if assign:
                    self._actions.append(assign)
                    progress = True
                    if self.checker and self.checker.awaits_first_order:
                        self._dispatch_checks(is_idle=False)
                elif not repeat_stragglers and eligible is None:
                    eligible = self.blame.may_retry_or_probe(now)
                    if not eligible:
                        return
