"""Joins the parts of the checks between PCs, for the scheduler."""

import math
from collections.abc import Callable

from paretolab.common.record import Evaluations, Status
from paretolab.common.util.text import cause_of
from paretolab.server.scheduling.blame import Blame
from paretolab.server.scheduling.clients import ClientRegistry, ClientState, Lease
from paretolab.server.scheduling.cross_check.admission import Admission
from paretolab.server.scheduling.cross_check.findings import FINDINGS, Disagreement, Findings
from paretolab.server.scheduling.cross_check.front_checks import FrontChecks
from paretolab.server.scheduling.cross_check.front_sample import FrontSample
from paretolab.server.scheduling.cross_check.polls import Polls
from paretolab.server.scheduling.cross_check.running_checks import RunningChecks
from paretolab.server.scheduling.cross_check.second_opinions import SecondOpinions
from paretolab.server.scheduling.cross_check.standings import Standings
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Question, Trial
from paretolab.server.scheduling.events import Assign, NoticeKind
from paretolab.server.scheduling.ledger import Ledger

FAILURES_TO_MENTION = 3  # of a PC's checks in a row


class Checker:
    """Is told every result, and is asked for an order before and after the run's own work."""

    def __init__(
        self,
        ledger: Ledger,
        registry: ClientRegistry,
        blame: Blame,
        findings: Findings,
        notify: Callable[[str, NoticeKind], None],
    ) -> None:
        self._ledger = ledger
        self._registry = registry
        self._blame = blame
        self.findings = findings
        self._notify = notify
        source = ledger.source
        store = ledger.store
        share = source.settings.cross_check_share
        self._tolerance = Tolerance(source.spec, store, share, findings, ledger.held_results)
        self._standings = Standings(
            findings,
            self._tolerance,
            source.settings.noisy,
            store.records.has_reused_results(),
            lambda text: notify(text, "warning"),
        )
        self._running = RunningChecks(ledger, registry, findings)
        self._polls = Polls(findings, self._standings, self._running)
        sample = FrontSample(source, store, self._tolerance, findings.pcs)
        self._front = FrontChecks(ledger, sample, findings)
        self._admission = Admission(
            ledger, registry, findings, self._tolerance, self._standings, self._running, self._front
        )
        self._opinions = SecondOpinions(ledger, registry, self._tolerance)
        self.set_aside = findings.set_aside
        self.has_work = True  # until it has seen that the run's end needs no more checks
        self._has_news = True
        self._last_news = -math.inf
        self._were_able: list[str] = []
        self._is_saved = True
        ledger.is_believed = self._admission.is_believed
        self._keep_names()

    def _keep_names(self) -> None:
        """Clients on one host get numbers in the order of their arrival, which must not change."""
        self._registry.earlier_names = {pc.client: name for name, pc in self.findings.pcs.items()}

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

    def screened(self, name: str, batch: Evaluations, now: float) -> Evaluations:
        """Take a PC's results before the ledger does, and return those that it may have."""
        if batch.status[0] == Status.OK:
            self._running.note_seconds(float(batch.seconds[0]))
        self._running.has_just_failed[name] = batch.status[-1] == Status.FAILED
        if self._ledger.is_holding:  # the problem itself may have changed
            return self._opinions.screened(name, batch, now)
        self._has_news |= self._admission.note_results(name, batch)
        return batch

    def end_recheck(self) -> None:
        """The stored results hold. A PC that gave them has agreed, and one that did not must."""
        pcs = self.findings.pcs
        for name, answer in self._opinions.matches.items():
            pcs[name].has_agreed = True
            pcs[name].first_result = pcs[name].first_result or answer
            self._admission.has_worked = True
        for name in self._opinions.doubted:
            pcs[name].has_agreed = pcs[name].is_admitted = False
        self._opinions.doubted.clear()
        for batch in self._ledger.held_results():
            self._admission.note_results(batch.provenance[0].client, batch)
        self._has_news = True

    def is_check(self, lease: Lease) -> bool:
        """Whether an order is for a check."""
        return lease in self._running.questions

    def note_report(self, lease: Lease, batches: list[Evaluations], now: float) -> None:
        """Take what has come of a check."""
        row = next((each for each in batches if tuple(each.ids.tolist()) == lease.rows), None)
        if row is None:
            self.note_failure(lease, "no result", 0.0, now)
            return
        if row.failures:
            self.note_failure(lease, row.failures[0].reason, float(row.seconds[0]), now)
            return
        question = self._running.questions[lease]
        name = lease.client.name
        self.findings.checks += 1
        self._running.failures[name] = 0
        self._running.has_just_failed[name] = False
        self._polls.note_answer(name)
        if question.trial is self._admission.opening and row.status[0] != Status.OK:
            self._admission.opening = None  # it stops at a constraint, and spares the simulator
            return
        self._running.note_seconds(float(row.seconds[0]))
        answer = self._tolerance.evaluated(row, name, question.subject.number)
        if self._standings.note_answer(question, answer):
            self._front.note_agreement(name, question.trial, lease.started)

    def note_failure(self, lease: Lease, reason: str, seconds: float, now: float) -> None:
        """A check has failed. Whether the PC can work at all is for `Blame` to find out."""
        question = self._running.questions[lease]
        name = lease.client.name
        self.findings.checks += 1
        if not question.trial.is_recorded and not question.trial.answers:
            if question.trial is self._admission.opening:  # its design is not known to work
                self._admission.opening = None
            return
        self._blame.note_failed_check(lease.client, seconds)
        self._standings.note_failure(question, name)
        self._front.note_unanswered(question.subject, name)
        self._running.note_failure(name, now)
        has_agreed = self.findings.pcs[name].has_agreed
        if self._running.failures[name] == FAILURES_TO_MENTION and not has_agreed:
            self._notify(
                f"{name}'s results do not count yet, since it fails the designs with which it "
                f"is to be checked: {cause_of(reason)}",
                "trouble",
            )

    def note_released(self, lease: Lease) -> None:
        """An order has ended, in whatever way."""
        if self._running.questions.pop(lease, None):
            self._has_news = True

    # What follows.

    def review(self, now: float, is_tick: bool, expects_clients: bool) -> None:
        """Bring the verdicts and the plans up to date. It is quick if nothing is new."""
        ledger = self._ledger
        running = self._running
        if ledger.is_holding:
            self._opinions.review(now)
            return
        if not (self._has_news or is_tick or ledger.is_finished):
            return
        is_outage = self._review_outage(now)
        clients = self._registry.clients.values()
        able = [client.name for client in clients if running.is_able(client, now)]
        has_news = self._has_news or able != self._were_able
        self._were_able = able
        self._has_news = False
        if has_news:
            self._last_news = now
        is_patient = now < self._last_news + running.patience()
        if has_news or self._polls.depends_on_time:
            self._is_saved = False
            are_coming = expects_clients or any(client.is_loading(now) for client in clients)
            self._polls.review(now, able, more_may_come=are_coming and is_patient)
        self.set_aside = self.findings.set_aside
        able = [name for name in able if name not in self.set_aside]
        self._is_saved &= not ledger.held_counts()
        self._admission.review(now, able)
        for lease, question in running.questions.items():
            if not running.is_awaited(lease, now):
                self._front.note_unanswered(question.subject, lease.client.name)
        lab = running.lab_at_work(able, now)
        self._front.plan(now, lab)
        if ledger.is_finished:
            awaits_pcs = expects_clients and len(self.findings.pcs) > 1
            awaits_admission = is_patient and self._admission.could_save_results
            awaits_answers = bool(running.under_way(now)) or self._polls.awaits_answers
            awaits_slots = self._front.has_work
            awaits_recovery = self._awaits_recovery(now, is_outage, is_patient)
            awaited = (awaits_pcs, awaits_admission, awaits_answers, awaits_slots, awaits_recovery)
            self._review_end(any(awaited))

    def _review_outage(self, now: float) -> bool:
        """Forget the checks that broken PCs have failed. Return whether no PC seems to work.

        That begins before the pause does, since a failure may take as long as a result.
        """
        running = self._running
        broken = self._blame.set_aside
        for name in broken:
            running.forget_failures(name)
            self._front.forget_failures(name)
            for dispute in self.findings.disputes:
                dispute.failures.pop(name, None)
        others = [each for each in self._registry.workers if each.name not in broken]
        failing = [each for each in others if running.is_failing(each, now)]
        if not (broken or failing):
            return False
        if not all(each in failing or running.is_held_up(each, now) for each in others):
            return False
        running.put_off_grace()
        self._front.put_off_closing()
        return True

    def _awaits_recovery(self, now: float, is_outage: bool, is_patient: bool) -> bool:
        """Whether a check that is owed must wait for PCs to work again, as the search would."""
        running = self._running
        is_soon = is_patient and (self._blame.is_probing or running.is_any_resting(now))
        if not (is_outage or is_soon) or running.seconds_left <= running.usual_seconds:
            return False
        return self.findings.has_open_dispute or self._front.lacks_confirmation()

    def _review_end(self, has_work: bool) -> None:
        self.has_work = has_work and self._running.seconds_left > 0
        if not self.has_work:
            self._standings.leave_unsettled()
            self.findings.unconfirmed_pcs = self._front.unconfirmed_pcs()
            self.findings.left_out = dict(self._ledger.unreplaced_held_counts())
            self._is_saved = False

    # Orders.

    @property
    def orders_wanted(self) -> int:
        """How many more it could have out now."""
        admissions = len(self._admission.unchecked)
        return self._polls.orders_wanted + admissions + self._front.orders_wanted

    def awaits(self, client: ClientState) -> bool:
        """Whether it has a check for this PC that must be made before the run can end."""
        name = client.name
        if self._polls.awaits(name):
            return True
        if not self._ledger.is_finished or name not in self._were_able:
            return False
        return self._front.has_work_for(name) or self._admission.is_due(client, is_idle=False)

    @property
    def awaits_first_order(self) -> bool:
        """Whether it should be asked again as soon as the run has an order out."""
        return self._admission.awaits_first_order

    def is_needed(self, lease: Lease) -> bool:
        """Whether a check's answer could still be of use."""
        trial = self._running.questions[lease].trial
        is_opening = trial is self._admission.opening
        return trial.is_recorded or is_opening or trial in self.findings.disputes

    def order_for(self, client: ClientState, now: float, is_idle: bool) -> Assign | None:
        """A check for one of the client's slots. Some are only for a slot that `is_idle`."""
        name = client.name
        running = self._running
        if self._ledger.is_holding or not self._registry.has_seat:
            return None
        if not running.may_start_on(client, now):
            return None
        if question := self._polls.take(name):
            return running.assign(client, question, now, "it is in dispute")
        is_due = self._admission.is_due(client, is_idle) or self._front.owes_a_check(name)
        if is_due and not self._is_being_checked(client, now):
            if trial := self._admission.trial_for(name, now, self._polls.awaits_answers):
                return running.assign(client, Question(trial), now, "the PC is to be checked")
        elif running.is_able(client, now) and (subject := self._front.take(name, now, is_idle)):
            trial = Trial(subject, is_recorded=True, confirms=True)
            return running.assign(client, Question(trial), now, "it is on the front")
        return None

    def _is_being_checked(self, client: ClientState, now: float) -> bool:
        """Whether it has a check that does not seem to hang, by the PC's own pace."""
        patience = self._running.patience(client.seconds) if client.seconds else math.inf
        return any(now <= lease.started + patience for lease in self._running.held_by(client))
