"""The checks that are out, how long each is waited for, and which PCs can take another."""

import math
import statistics
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from paretolab.common.protocol.orders import Evaluate
from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.cross_check.trial import Question
from paretolab.server.scheduling.events import Assign
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.probing import FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS

# An answer is awaited this many times as long as it should take, and at least these seconds.
PATIENCE, LEAST_PATIENCE_SECONDS = 4, 2.0
PATIENCES_OF_A_HANG = 5  # after which a check is not expected to end at all
RECENT_TIMES = 50
GRACE_SECONDS = 5.0  # for the last checks, beyond a length of time that is not a deadline


class LabAtWork(NamedTuple):
    """What a plan goes by."""

    present: list[str]  # the PCs that work for the run
    able: list[str]  # those that can take a check
    quick: list[str]  # those that usually make one within `checking_seconds`
    under_way: dict[int, str]  # by an evaluation's number, the PC that is repeating it
    slots: int
    seconds: float  # that an evaluation usually takes
    checking_seconds: float  # within which every PC's design can usually be repeated by another
    seconds_left: float  # for checks


class RunningChecks:
    """A check that is late goes on and its answer counts, but nothing waits for it."""

    def __init__(self, ledger: Ledger, registry: ClientRegistry, findings: Findings) -> None:
        self._findings = findings
        self._ledger = ledger
        self._registry = registry
        self.questions: dict[Lease, Question] = {}
        self.failures: Counter[str] = Counter()  # of each PC's checks, in a row
        self.has_just_failed: dict[str, bool] = {}  # a PC's latest evaluation, of whatever kind
        self._resting_until: dict[str, float] = {}
        self._grace = GRACE_SECONDS
        self._seconds: deque[float] = deque(maxlen=RECENT_TIMES)
        self._usual_seconds: float | None = None  # their median, once it is asked for
        if stored := ledger.store.records.mean_seconds():
            self._seconds.append(stored)

    def assign(self, client: ClientState, question: Question, now: float, why: str) -> Assign:
        """The order for a check, under a number that no evaluation of the run has."""
        subject = question.subject
        number = self._ledger.probe_number(subject.number)
        ticket = self._registry.assign(client, now, rows=(number,))
        self.questions[client.leases[ticket.number]] = question
        what = f"order {ticket.number}, to check design {self._ledger.label(subject.number)}"
        LOG.debug("%s gets %s: %s.", client.name, what, why)
        return Assign(client.id, ticket, Evaluate(np.array([number]), subject.design[None]))

    def note_seconds(self, seconds: float) -> None:
        """Take the time of one more evaluation."""
        self._seconds.append(seconds)
        self._usual_seconds = None

    def note_failure(self, name: str, now: float) -> None:
        """A PC whose check has failed gets no other for a while, which doubles each time."""
        wait = FIRST_WAIT_SECONDS * 2 ** min(self.failures[name], 10)
        self._resting_until[name] = now + min(wait, LONGEST_WAIT_SECONDS)
        self.failures[name] += 1
        self.has_just_failed[name] = True

    def forget_failures(self, name: str) -> None:
        """A PC may have its next check without a rest."""
        self.failures.pop(name, None)
        self._resting_until.pop(name, None)

    def put_off_grace(self) -> None:
        """The time beyond the run's length has been of no use so far, and does not count."""
        self._grace = GRACE_SECONDS + max(0.0, -self._ledger.source.stopping.seconds_left)

    def is_any_resting(self, now: float) -> bool:
        """Whether any PC gets no check for a while."""
        return any(now < until for until in self._resting_until.values())

    @property
    def usual_seconds(self) -> float:
        """What an evaluation takes. It is tiny until one has been timed."""
        if self._usual_seconds is None:
            self._usual_seconds = max(1e-9, statistics.median_high(self._seconds or [0.0]))
        return self._usual_seconds

    def lab_at_work(self, able: list[str], now: float) -> LabAtWork:
        """How the lab stands, given the PCs that can take a check."""
        workers = self._registry.workers
        timed = {client.name: client.seconds for client in workers if client.seconds}
        # The second quickest PC must check the quickest.
        checking_seconds = max([self.usual_seconds, *sorted(timed.values())[1:2]])
        return LabAtWork(
            present=[client.name for client in workers],
            able=able,
            quick=[name for name in able if timed.get(name, math.inf) <= checking_seconds],
            under_way=self._relied_on(now),
            slots=max(1, self._registry.slots),  # in a shared lab it may hold none just now
            seconds=self.usual_seconds,
            checking_seconds=checking_seconds,
            seconds_left=self.seconds_left,
        )

    @property
    def seconds_left(self) -> float:
        """For checks. Once there is a sign of wrong results, only a deadline cuts them short."""
        stopping = self._ledger.source.stopping
        if self._findings.is_strict or self._findings.has_open_dispute:
            return stopping.to_deadline
        return min(stopping.to_deadline, stopping.seconds_left + self._grace)

    def patience(self, seconds: float = 0.0) -> float:
        """For an evaluation that has taken these seconds before, if that is known."""
        if not self._seconds:
            return math.inf
        return max(LEAST_PATIENCE_SECONDS, PATIENCE * max(seconds, self.usual_seconds))

    def is_awaited(self, lease: Lease, now: float) -> bool:
        """Whether a check is not late yet."""
        return now <= lease.started + self.patience(self.questions[lease].subject.seconds)

    def under_way(self, now: float) -> dict[int, str]:
        """By an evaluation's number, the PC that is repeating it and is not late."""
        return {
            question.subject.number: lease.client.name
            for lease, question in self.questions.items()
            if self.is_awaited(lease, now)
        }

    def _relied_on(self, now: float) -> dict[int, str]:
        """The same, but with the time up a slow check is also made elsewhere, while it can be."""
        under_way = self.under_way(now)
        if self._ledger.source.stopping.seconds_left > 0:
            return under_way
        slow_from = self.patience() / 2
        recent = (each for each in self.questions if now < each.started + slow_from)
        numbers = {self.questions[lease].subject.number for lease in recent}
        return {number: name for number, name in under_way.items() if number in numbers}

    def without_slots(self) -> list[str]:
        """The PCs that a shared lab gives to other runs just now, so that they cannot answer."""
        return [client.name for client in self._registry.workers if not client.slots]

    def held_by(self, client: ClientState) -> list[Lease]:
        """The client's orders that are checks."""
        return [lease for lease in client.leases.values() if lease in self.questions]

    def may_start_on(self, client: ClientState, now: float) -> bool:
        """Whether a PC has rested from its failures, and could finish in the time left."""
        has_time = (client.seconds or self.usual_seconds) < self.seconds_left
        return has_time and now >= self._resting_until.get(client.name, now)

    def is_able(self, client: ClientState, now: float) -> bool:
        """Whether an answer can be expected from a PC in good time."""
        if client not in self._registry.workers or not self.may_start_on(client, now):
            return False
        return all(self.is_awaited(lease, now) for lease in self.held_by(client))

    def is_failing(self, client: ClientState, now: float) -> bool:
        """Whether a PC has just failed, and has an order that may yet show whether it works."""
        if not self.has_just_failed.get(client.name):
            return False
        hangs_from = PATIENCES_OF_A_HANG * self.patience()
        return any(now <= lease.started + hangs_from for lease in client.leases.values())

    def is_held_up(self, client: ClientState, now: float) -> bool:
        """Whether a PC has a check that is late, as when it waits for a licence, but may end."""
        waits = (
            (now - lease.started) / self.patience(self.questions[lease].subject.seconds)
            for lease in self.held_by(client)
        )
        return 1 < max(waits, default=0.0) <= PATIENCES_OF_A_HANG
