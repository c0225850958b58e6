"""The scheduler: a state machine with no socket and no clock of its own."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.messages import SILENCE_SECONDS, Lost
from paretolab.common.protocol.orders import Batch, Failure, Report, failed_batch
from paretolab.server.scheduling import events
from paretolab.server.scheduling.chunking import Pace
from paretolab.server.scheduling.clients import Lease, Member, Roster
from paretolab.server.scheduling.dispatch import Dispatcher
from paretolab.server.scheduling.events import Action, Dismiss, Event, Recall
from paretolab.server.scheduling.failure_attribution import Doubt, Verdicts
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.start_barrier import Attendance, Gate

ASIDE_SECONDS = 300.0
STALL_SECONDS = 2.0
# A client that is still loading after this long is not waited for to judge a failure.
LOADING_SECONDS = 30.0


@dataclass
class Timings:
    """The time since work first went out, then seconds summed over all slots."""

    seconds: float = 0.0
    available: float = 0.0
    evaluation: float = 0.0
    breeding: float = 0.0
    communication: float = (
        0.0  # from the event that led to an order until its report, less the work
    )
    server: float = 0.0  # the part of that spent preparing the order; the loop measures it


class Scheduler:
    """Call `handle` with each event, and with a `Tick` several times a second."""

    def __init__(self, ledger: Ledger, attendance: Attendance) -> None:
        search = ledger.search
        self.ledger = ledger
        self.roster = Roster()
        self.pace = Pace(search.spec, search.settings)
        self.timings = Timings()
        self.notices: deque[str] = deque(maxlen=1000)  # for the user; whoever shows one pops it
        self.gate = Gate(attendance, resumed=ledger.store.held_a_run)
        self.slots = 0  # of the members that may work
        self.working = False  # whether work may go out, and so whether the run's clock runs
        self._workers: set[Member] = set()
        self._verdicts = Verdicts(search.settings.retries)
        self._dispatcher = Dispatcher(ledger, self.roster, self.pace, self._verdicts)
        self._now = 0.0
        self._actions: list[Action] = []
        ledger.open_jobs()

    def handle(self, event: Event, now: float) -> list[Action]:
        self._pass_time(now)
        if isinstance(event, events.Tick):
            self._expire()
        elif isinstance(event, events.Joined):
            self._join(event)
        elif member := self.roster.members.get(event.client):
            member.heard = now
            self._hear(member, event)
        if not isinstance(event, events.Heard):
            self._judge()
            self._dispatch(repeat_stragglers=isinstance(event, events.Tick))
        actions, self._actions = self._actions, []
        return actions

    def _pass_time(self, now: float) -> None:
        if self.working:
            self.timings.seconds += now - self._now
            self.timings.available += (now - self._now) * self.slots
            self.ledger.search.tell_time(self.ledger.search.elapsed + now - self._now)
        if now - self._now > STALL_SECONDS:
            # It was the server that was not listening, so the silence is not the clients' fault.
            for member in self.roster.members.values():
                member.heard += now - self._now
        self._now = now

    def _hear(self, member: Member, event: Event) -> None:
        match event:
            case events.Loaded(numpy=version):
                if version and version != np.__version__:
                    self.notices.append(
                        f"{member.name} has numpy {version!r} and the server {np.__version__!r}, "
                        "so this run may not repeat bit for bit."
                    )
                member.loaded, member.unfit = True, None
                self._count_workers()
            case events.CannotLoad(reason=reason):
                if reason != member.unfit:
                    self.notices.append(f"{member.name} cannot run the problem: {reason}")
                member.loaded, member.unfit = False, reason
                self._take_back(member)
            case events.Left(why=why):
                self._remove(member, why)
            case events.Reported(number=number, report=report):
                try:
                    self._accept(member, number, report)
                except ProtocolError as error:
                    self._remove(member, f"sent {error}")
            case events.Aborted(lost=lost):
                self._abort(member, lost)

    def _join(self, event: events.Joined) -> None:
        now = self._now
        member = Member(event.client, event.name, event.slots, now, now, event.last_ticket)
        if earlier := self.roster.members.get(event.client):
            self._take_back(earlier)
            self.roster.remove(earlier)
            member.evaluations, member.successes = earlier.evaluations, earlier.successes
        self.roster.add(member)
        if not earlier:
            self.notices.append(f"{member.name} joined with {member.slots} slot(s).")
        for ticket in {ticket.number: ticket for ticket in event.running}.values():
            member.last_ticket = max(member.last_ticket, ticket.number)
            self.roster.hold(Lease(member, ticket.number, now, rows=ticket.ids))
        self.gate.note_arrival(now)
        self._count_workers()

    def _remove(self, member: Member, why: str) -> None:
        self.notices.append(f"{member.name} {why}.")
        self._take_back(member)
        self.roster.remove(member)
        self._count_workers()
        self._actions.append(Dismiss(member.client))

    def _take_back(self, member: Member) -> None:
        for lease in list(member.leases.values()):
            self._release(lease)
        self.ledger.put_back(self._verdicts.acquit(member))
        self._count_workers()

    def _release(self, lease: Lease) -> None:
        """End a lease, and queue again whatever it leaves undone."""
        self.roster.release(lease)
        self.ledger.put_back(id for id in lease.rows if not self._verdicts.holds(id))
        self.ledger.unbred.extendleft(filter(self.ledger.unbred_task, lease.stages))

    def _count_workers(self) -> None:
        able = [member for member in self.roster.members.values() if member.can_work(self._now)]
        self._workers = set(self.gate.admit(able))
        self.slots = sum(member.slots for member in self._workers)

    def _expire(self) -> None:
        for member in list(self.roster.members.values()):
            if self._now - member.heard > SILENCE_SECONDS:
                self._remove(member, "fell silent; its work goes to the others")
        for lease in self.roster.leases():
            if not lease.recalled and not self._dispatcher.is_needed(lease):
                lease.recalled = True
                self._actions.append(Recall(lease.member.client, lease.number))
        self._count_workers()

    def _accept(self, member: Member, number: int, report: Report) -> None:
        lease = member.leases.get(number)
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
                    self._fail(member, batch[row : row + 1])
                batch, survivors = batch[~batch.failed], None
            if not len(batch):
                member.streak += 1
                continue
            self._succeed(member, batch)
            member.evaluations += self.ledger.record(batch, member.name, survivors)
        if lease:
            self.timings.evaluation += evaluating
            self.timings.breeding += max(0.0, report.seconds - evaluating)
            self.timings.communication += max(0.0, self._now - lease.started - report.seconds)
            self._release(lease)

    def _succeed(self, member: Member, batch: Batch) -> None:
        seconds = float(batch.seconds.sum()) / len(batch)
        self.pace.note(seconds)
        member.pace = seconds if member.pace is None else 0.8 * member.pace + 0.2 * seconds
        if self._verdicts:
            for broken in list(self._verdicts.note_successes(member, batch)):
                self._set_aside(broken)
            self._record_failures(self._verdicts.vouched_for_by(member))
        member.successes += len(batch)
        member.streak = member.strikes = 0

    def _fail(self, member: Member, row: Batch) -> None:
        self.pace.has_failures = True
        id = int(row.ids[0])
        if self.ledger.is_open(id):
            self._verdicts.note_failure(member, row)

    def _abort(self, member: Member, lost: Lost) -> None:
        if lost.kind != "cancelled":
            self.pace.singly = True
            ids = lost.ticket.ids
            if len(ids) == 1 and (design := self.ledger.design(ids[0])) is not None:
                failure = Failure(ids[0], lost.kind, lost.reason)
                self._fail(
                    member, failed_batch(self.ledger.search.spec, design, failure, lost.seconds)
                )
                member.streak += 1
        if lease := member.leases.get(lost.ticket.number):
            self.timings.evaluation += lost.seconds
            self._release(lease)

    def _set_aside(self, member: Member) -> None:
        self.notices.append(
            f"{member.name} fails designs that work elsewhere. It is set aside for "
            f"{ASIDE_SECONDS / 60:.0f} minutes, and its work is redone."
        )
        member.aside_until, member.strikes = self._now + ASIDE_SECONDS, 0
        self.ledger.put_back(self._verdicts.acquit(member))
        self._count_workers()

    def _judge(self) -> None:
        if not self._verdicts:
            return
        judges = [
            member
            for member in self.roster.members.values()
            if member in self._workers
            or not (member.loaded or member.unfit or self._now > member.joined + LOADING_SECONDS)
        ]
        if judges:
            self._record_failures(self._verdicts.undisputed(judges, self.gate.gathering(self._now)))

    def _record_failures(self, doubts: list[Doubt]) -> None:
        for doubt in doubts:
            member = doubt.failed_on[-1]
            member.evaluations += self.ledger.record(doubt.row, member.name)

    def _dispatch(self, repeat_stragglers: bool) -> None:
        search, now = self.ledger.search, self._now
        seconds = self.pace.seconds
        forecast = None if seconds is None else seconds * (search.budget - search.spent)
        self.working = self.gate.lets_work_out(now, self.roster, len(self._workers), forecast)
        oldest = None
        progress = self.working
        while progress and not search.ending:
            progress = False
            for member in [member for member in self.roster.free if member in self._workers]:
                self._dispatcher.stock_up(self.slots)
                assign = self._dispatcher.next_order(member, now, self.slots)
                if not assign and repeat_stragglers:
                    oldest = oldest or sorted(self.roster.leases(), key=lambda lease: lease.started)
                    assign = self._dispatcher.repeat_straggler(member, now, oldest)
                if assign:
                    self._actions.append(assign)
                    progress = True
                elif not repeat_stragglers and not self._verdicts:
                    return  # there is nothing for the others either
