"""Decides when which PC evaluates what for a check, and lets the ledger record what is believed."""

import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from paretolab.common.protocol.orders import Evaluate
from paretolab.common.record import Evaluations, Status
from paretolab.common.util.decisions import LOG
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.cross_check.findings import FINDINGS, Disagreement, Findings
from paretolab.server.scheduling.cross_check.front_checks import FrontChecks
from paretolab.server.scheduling.cross_check.front_sample import FrontSample
from paretolab.server.scheduling.cross_check.second_opinions import SecondOpinions
from paretolab.server.scheduling.cross_check.standings import Question, Standings
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Evaluated, Trial
from paretolab.server.scheduling.events import Assign, NoticeKind
from paretolab.server.scheduling.ledger import Ledger
from paretolab.server.scheduling.probing import FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS

# An answer is awaited this many times as long as it should take, and at least these seconds.
PATIENCE, LEAST_PATIENCE_SECONDS = 4, 2.0
RECENT_TIMES = 50
FAILURES_TO_MENTION = 3  # of a PC's checks in a row


class Check(NamedTuple):
    """An order that is out for a check."""

    question: Question
    number: int  # under which the slot evaluates it


class Checker:
    """Is told every result, and is asked for an order before and after the run's own work."""

    def __init__(
        self,
        ledger: Ledger,
        registry: ClientRegistry,
        findings: Findings,
        notify: Callable[[str, NoticeKind], None],
    ) -> None:
        self._ledger = ledger
        self._registry = registry
        self._notify = notify
        source = ledger.source
        store = ledger.store
        share = source.settings.cross_check_share
        self.findings = findings
        self.tolerance = Tolerance(source.spec, store, share, findings, ledger.held_results)
        self._standings = Standings(
            findings,
            self.tolerance,
            source.settings.noisy,
            store.records.has_reused_results(),
            lambda text: notify(text, "warning"),
        )
        self._front = FrontChecks(ledger, FrontSample(source, store, self.tolerance), findings)
        self.set_aside = findings.set_aside
        self._running: dict[Lease, Check] = {}
        self._questions: defaultdict[str, list[Question]] = defaultdict(list)  # of disputes
        self._unchecked: set[str] = set()  # the PCs that could work, and have yet to agree
        self._opening: Trial | None = None  # the trial of the first PCs, while nobody is believed
        self._opened_at = -math.inf
        # Until something has worked there is nothing to compare, and failures must count.
        self._has_worked = bool(len(ledger.designs_that_worked()))
        self._opinions = SecondOpinions(ledger, self.tolerance)
        self._held_since: dict[str, float] = {}
        self._asked_since: dict[str, float] = {}  # about a dispute, and not answered since
        self._failures: Counter[str] = Counter()  # of each PC's checks, in a row
        self._resting_until: dict[str, float] = {}
        self._seconds = deque([store.records.mean_seconds()], maxlen=RECENT_TIMES)
        self._now = 0.0
        self._last_news = -math.inf
        self._has_news = True
        self._were_able: list[str] = []
        self._is_saved = True
        self.has_work = True  # until it has seen that the run's end needs no more checks
        ledger.is_believed = self._is_believed
        self._keep_names()

    def _keep_names(self) -> None:
        """Clients on one host get numbers in the order of their arrival, which must not change."""
        self._registry.earlier_names = {pc.client: name for name, pc in self.findings.pcs.items()}

    def _is_believed(self, name: str) -> bool:
        pc = self.findings.pcs.get(name)
        return bool(pc and pc.is_admitted) or not self._has_worked

    @property
    def _usual_seconds(self) -> float:
        return max(1e-9, statistics.median_high(self._seconds))

    def _patience(self, seconds: float = 0.0) -> float:
        """For an evaluation that has taken these seconds before, if that is known."""
        return max(LEAST_PATIENCE_SECONDS, PATIENCE * max(seconds, self._usual_seconds))

    def _is_awaited(self, lease: Lease, now: float) -> bool:
        return now <= lease.started + self._patience(self._running[lease].question.subject.seconds)

    @property
    def excluded(self) -> set[str]:
        """The PCs that get no work."""
        return self.set_aside | self._opinions.doubted

    def why_set_aside(self, name: str) -> Disagreement | None:
        """In what a PC differs from the others, while it gets no work."""
        return self.findings.disagreements[name] if name in self.set_aside else None

    def save(self) -> None:
        """Put the findings into the store. A verdict that withdraws results goes in with that."""
        if not self._is_saved and not self.findings.to_withdraw:
            self._is_saved = True
            self._ledger.store.put(FINDINGS, self.findings)

    # What has happened.

    def note_joined(self, client: ClientState) -> None:
        """A client has joined, or is back."""
        if self._registry.earlier_names.get(client.id) != client.name:
            self._ledger.discard_held(client.name)  # of an earlier client
        self._standings.note_joined(client.name, client.id)
        self._keep_names()
        self.set_aside = self.findings.set_aside
        self._has_news = True

    def screened(self, name: str, batch: Evaluations) -> Evaluations:
        """Take a PC's results before the ledger does, and return those that it may have."""
        if self._ledger.is_holding:  # the problem itself may have changed
            self._has_worked = self._has_worked or bool((batch.status == Status.OK).any())
            return self._opinions.screened(name, batch, self._present())
        self._note_results(name, batch)
        return batch

    def _present(self) -> list[str]:
        """The PCs that can work, or are about to."""
        return [
            client.name
            for client in self._registry.clients.values()
            if client in self._registry.workers
            or client.name in self._opinions.doubted
            or client.is_loading(self._now)
        ]

    def _note_results(self, name: str, batch: Evaluations) -> None:
        pc = self.findings.pcs[name]
        self._seconds.append(float(batch.seconds[0]))
        if pc.is_admitted and not self._opening:
            return
        self._has_news = True
        worked = batch[batch.status == Status.OK]
        if not worked:
            pc.has_results = pc.has_results or not self._has_worked
            return
        self._has_worked = True
        numbers = worked.ids.tolist()
        pc.first_result = pc.first_result or self.tolerance.evaluated(worked, name, numbers[0])
        opening = self._opening
        if opening and opening.subject.pc == name and not opening.answers.get(name):
            own = worked[worked.ids == opening.subject.number]
            if own and np.array_equal(own.X[0], opening.subject.design):
                self._note_answer(Question(opening), name, own)

    def end_recheck(self) -> None:
        """The stored results hold. A PC that gave them has agreed, and one that did not must."""
        pcs = self.findings.pcs
        for name, answer in self._opinions.matches.items():
            pcs[name].has_agreed = True
            pcs[name].first_result = pcs[name].first_result or answer
        for name in self._opinions.doubted:
            pcs[name].has_agreed = pcs[name].is_admitted = False
        self._opinions.doubted.clear()
        for batch in self._ledger.held_results():
            name = batch.provenance[0].client
            self._note_results(name, batch)
        self._has_news = True

    def is_check(self, lease: Lease) -> bool:
        """Whether an order is for a check."""
        return lease in self._running

    def note_report(self, lease: Lease, batches: list[Evaluations], now: float) -> None:
        """Take what has come of a check."""
        check = self._running[lease]
        rows = [each for each in batches if each.ids.tolist() == [check.number]]
        if not rows or rows[0].failures:
            self.note_failure(lease, rows[0].failures[0].reason if rows else "no result", now)
            return
        name = lease.client.name
        self.findings.checks += 1
        self._failures[name] = 0
        self._seconds.append(float(rows[0].seconds[0]))
        if check.question.trial is self._opening and rows[0].status[0] != Status.OK:
            self._opening = None  # it has stopped at a constraint, and spared the simulator
        elif self._note_answer(check.question, name, rows[0]):
            self._front.note_agreement(name, check.question.subject, lease.started)

    def _note_answer(self, question: Question, name: str, row: Evaluations) -> bool:
        answer = self.tolerance.evaluated(row, name, question.subject.number)
        self._has_news = True
        self._asked_since.pop(name, None)
        return self._standings.note_answer(question, answer)

    def note_failure(self, lease: Lease, reason: str, now: float) -> None:
        """A check has failed. Whether the PC can work at all is for `Blame` to find out."""
        question = self._running[lease].question
        name = lease.client.name
        self.findings.checks += 1
        self._has_news = True
        if question.trial is self._opening and not question.trial.answers:
            self._opening = None  # the design is not known to work
            return
        self._standings.note_failure(question, name)
        self._front.note_unanswered(question.subject, name)
        wait = FIRST_WAIT_SECONDS * 2 ** min(self._failures[name], 10)
        self._resting_until[name] = now + min(wait, LONGEST_WAIT_SECONDS)
        self._failures[name] += 1
        if self._failures[name] == FAILURES_TO_MENTION and name in self._unchecked:
            self._notify(
                f"{name}'s results do not count yet, since it fails the designs with which it "
                f"is to be checked: {cause_of(reason)}",
                "trouble",
            )

    def note_released(self, lease: Lease) -> None:
        """An order has ended, in whatever way."""
        if self._running.pop(lease, None):
            self._has_news = True

    # What follows.

    def review(self, now: float, is_tick: bool, expects_clients: bool) -> None:
        """Bring the verdicts and the plans up to date. It is quick if nothing is new."""
        ledger = self._ledger
        self._now = now
        if ledger.is_holding:
            self._opinions.review(self._present())
            return
        if not (self._has_news or is_tick or ledger.is_finished):
            return
        able = self._able(now)
        has_news = self._has_news or able != self._were_able
        self._were_able = able
        self._has_news = False
        if has_news:
            self._last_news = now
        is_disputing = False
        if (
            has_news
            or self._asked_since
            or not all(each.is_decided for each in self.findings.disputes)
        ):
            self._is_saved = False
            is_disputing = self._review_disputes(now, able, expects_clients)
        self._admit(now, able)
        self.set_aside = self.findings.set_aside
        able = [name for name in able if name not in self.set_aside]
        self._unchecked = {name for name in able if not self.findings.pcs[name].has_agreed}
        self._record_held_results(now, able)
        if self._opening and now > self._opened_at + self._patience() and self._held_since:
            self._opening = None  # other designs have come back, and this one may never
        under_way = self._under_way(now)
        self._front.plan(now, able, under_way, self._registry.slots, self._usual_seconds)
        if ledger.is_finished:
            self._review_end(now, is_disputing, expects_clients)

    def _able(self, now: float) -> list[str]:
        """The PCs that can evaluate for a check, in the order in which they joined."""
        left = self._ledger.source.stopping.to_deadline
        return [
            client.name
            for client in self._registry.clients.values()
            if client in self._registry.workers
            and now >= self._resting_until.get(client.name, now)
            and (client.seconds or 0) < left
            and not self._is_late(client, now)
        ]

    def _review_disputes(self, now: float, able: list[str], expects_clients: bool) -> bool:
        """Plan their questions, and return whether an open one waits for answers."""
        self._questions.clear()
        is_patient = now < self._last_news + self._patience()
        is_loading = any(each.is_loading(now) for each in self._registry.clients.values())
        is_waiting = False
        for dispute in list(self.findings.disputes):
            if dispute not in self.findings.disputes:
                continue
            voters = [name for name in able if name not in self.findings.set_aside]
            # One at a time, since the first verdict often settles the others.
            is_deferred = is_waiting and not dispute.is_decided
            questions = [] if is_deferred else list(self._standings.questions(dispute, voters))
            awaited = [name for name, _ in questions if not self._is_overdue(name, dispute, now)]
            may_come = (is_loading or expects_clients) and is_patient and not dispute.is_decided
            awaits = is_deferred or bool(awaited) or may_come
            self._standings.review(dispute, awaits)
            if dispute is self._opening:  # from now on it is asked as a dispute
                self._opening = None
            if dispute in self.findings.disputes:
                is_waiting = is_waiting or (awaits and not dispute.is_decided)
                self._plan_questions(dispute, voters if questions else [])
        if not is_waiting and not any(self._questions.values()) and not self._running:
            self._asked_since.clear()
        return is_waiting

    def _plan_questions(self, dispute: Trial, voters: list[str]) -> None:
        running = [(lease.client.name, check.question) for lease, check in self._running.items()]
        for name, question in self._standings.questions(dispute, voters):
            if (name, question) in running:
                running.remove((name, question))
            elif name not in self.findings.set_aside:
                self._questions[name].append(question)

    def _is_overdue(self, name: str, dispute: Trial, now: float) -> bool:
        """Whether a PC has let its answers be awaited for too long: first its turn, then them."""
        since = self._asked_since.setdefault(name, now)
        return now > since + 2 * self._patience(dispute.subject.seconds)

    def _admit(self, now: float, able: list[str]) -> None:
        standings = self._standings
        pcs = self.findings.pcs
        while standings.unsteady:
            self._ledger.discard_held(standings.unsteady.pop())
        standings.admit_those_that_agree()
        if standings.references:
            return
        held = self._ledger.held_counts()
        for name, _ in held.most_common():
            if not pcs[name].first_result or name in self.findings.set_aside:
                continue
            is_alone = able == [name]
            is_overdue = now > self._held_since.get(name, now) + self._patience()
            is_too_late = self._ledger.is_finished and len(able) < 2
            if is_too_late or (not self.findings.disputes and (is_alone or is_overdue)):
                standings.admit(name, "no other PC can check it")
                self._is_saved = False
                return

    def _record_held_results(self, now: float, able: list[str]) -> None:
        """Record those of admitted PCs. The others' must not hold the run up."""
        ledger = self._ledger
        for name in ledger.held_counts():
            if self._is_believed(name):
                ledger.record_held(name)
            elif name in self.set_aside:
                ledger.discard_held(name)
        self._held_since = {name: self._held_since.get(name, now) for name in ledger.held_counts()}
        for name, since in self._held_since.items():
            others = (self.findings.pcs[other] for other in able if other != name)
            is_late = now > since + self._patience() and any(pc.is_admitted for pc in others)
            if is_late or (name not in able and able):
                ledger.reopen_held(name)

    def _under_way(self, now: float) -> dict[int, str]:
        """The PC that is repeating each evaluation. One that takes too long is passed over."""
        found = {}
        for lease, check in self._running.items():
            if self._is_awaited(lease, now):
                found[check.question.subject.number] = lease.client.name
            else:
                self._front.note_unanswered(check.question.subject, lease.client.name)
        return found

    def _review_end(self, now: float, is_disputing: bool, expects_clients: bool) -> None:
        is_checking = any(self._is_awaited(lease, now) for lease in self._running)
        awaits_admission = bool(self._unchecked & self._held_since.keys())
        awaits_pcs = expects_clients and len(self.findings.pcs) > 1
        has_work = is_disputing or is_checking or self._front.has_work or awaits_pcs
        has_work = has_work or (awaits_admission and now < self._last_news + self._patience())
        self.has_work = has_work and self._ledger.source.stopping.to_deadline > 0
        if not self.has_work:
            self._standings.leave_unsettled()
            self.findings.unconfirmed_pcs = self._front.unconfirmed_pcs()
            self.findings.left_out = dict(self._ledger.held_counts())
            self._is_saved = False

    # Orders.

    @property
    def orders_wanted(self) -> int:
        """How many more it could have out now."""
        asked = sum(map(len, self._questions.values()))
        return asked + len(self._unchecked) + self._front.orders_wanted

    @property
    def awaits_first_order(self) -> bool:
        """Whether the first PCs wait for a design that they can all evaluate."""
        return len(self._unchecked) > 1 and self._opened_at == -math.inf

    def is_needed(self, lease: Lease) -> bool:
        """Whether a check's answer could still be of use."""
        trial = self._running[lease].question.trial
        return trial.is_recorded or trial is self._opening or trial in self.findings.disputes

    def order_for(self, client: ClientState, now: float, is_idle: bool) -> Assign | None:
        """A check for one of the client's slots. Some are only for a slot that `is_idle`."""
        name = client.name
        if self._ledger.is_holding or not self._registry.has_seat:
            return None
        if now < self._resting_until.get(name, now):
            return None
        if (client.seconds or 0) >= self._ledger.source.stopping.to_deadline:
            return None
        if self._questions.get(name):
            return self._assign(client, self._questions[name].pop(0), now, "it is in dispute")
        must_agree = not self.findings.pcs[name].has_agreed or self._front.owes_a_check(name)
        if must_agree and self._is_due(client, now, is_idle):
            if trial := self._trial_for(name, now):
                return self._assign(client, Question(trial), now, "the PC is to be checked")
        elif not self._is_late(client, now) and (subject := self._front.take(name, now, is_idle)):
            trial = Trial(subject, is_recorded=True, confirms=True)
            return self._assign(client, Question(trial), now, "it is on the front")
        return None

    def _is_late(self, client: ClientState, now: float) -> bool:
        """Whether it has a check that nobody waits for any longer."""
        checks = (lease for lease in client.leases.values() if lease in self._running)
        return not all(self._is_awaited(lease, now) for lease in checks)

    def _is_due(self, client: ClientState, now: float, is_idle: bool) -> bool:
        """Whether a PC that has yet to show that it agrees should begin a check now."""
        name = client.name
        patience = self._patience(client.seconds) if client.seconds else math.inf
        checks = (lease for lease in client.leases.values() if lease in self._running)
        if any(now <= lease.started + patience for lease in checks):
            return False
        if self._front.owes_a_check(name):
            return True
        if any(name in dispute.answers for dispute in self.findings.disputes):
            return False
        if name in self._held_since:
            return True
        # With one slot, the result and the check are in at the same time in either order.
        return not self._ledger.is_finished and (is_idle or client.capacity.evaluations > 1)

    def _trial_for(self, name: str, now: float) -> Trial | None:
        """What shows whether this PC agrees with the others."""
        opening = self._opening
        references = self._standings.references
        if opening and name not in (*opening.answers, *opening.failures, opening.subject.pc):
            has_believed_answer = any(map(self._is_believed, opening.answers))
            if has_believed_answer or not references:
                return opening
        if not references:
            is_disputed = any(self._questions.values()) or any(
                check.question.trial in self.findings.disputes for check in self._running.values()
            )
            return None if opening or is_disputed else self._open_trial(name, now)
        if subject := self._front.take_any(name, self._under_way(now)):
            return Trial(subject, is_recorded=True, confirms=True)
        others = [each for each in references if each.pc != name] or references
        return Trial(others[self._failures[name] % len(others)], is_recorded=True)

    def _open_trial(self, name: str, now: float) -> Trial | None:
        """Have the first PCs evaluate one design, so that all are judged by their first results."""
        is_first = self._opened_at == -math.inf
        for other, pc in self.findings.pcs.items():
            if other != name and pc.first_result and other not in self.set_aside:
                answers = {other: [pc.first_result.values]}
                self._opening = Trial(pc.first_result, False, answers, confirms=True)
                self._opened_at = now
                return self._opening
        for lease in self._registry.leases() if is_first else ():
            design = self._ledger.design(lease.rows[0]) if lease.rows else None
            if lease.client.name != name and design is not None:
                subject = Evaluated(lease.rows[0], design.copy(), lease.client.name, np.empty(0))
                self._opening = Trial(subject, is_recorded=False, confirms=True)
                self._opened_at = now
                return self._opening
        return None

    def _assign(self, client: ClientState, question: Question, now: float, why: str) -> Assign:
        subject = question.subject
        number = self._ledger.probe_number(subject.number)
        ticket = self._registry.assign(client, now, rows=(number,))
        self._running[client.leases[ticket.number]] = Check(question, number)
        label = self._ledger.label(subject.number)
        LOG.debug(
            "%s gets order %d, to check design %s: %s.", client.name, ticket.number, label, why
        )
        return Assign(client.id, ticket, Evaluate(np.array([number]), subject.design[None]))
