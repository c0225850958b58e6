"""Puts each dispute's questions to the PCs, and says when it has waited long enough."""

from collections import defaultdict

from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.cross_check.running_checks import RunningChecks
from paretolab.server.scheduling.cross_check.standings import Standings
from paretolab.server.scheduling.cross_check.trial import Question, Trial


class Polls:
    """Open disputes go one at a time, since the first verdict often settles the others."""

    def __init__(self, findings: Findings, standings: Standings, running: RunningChecks) -> None:
        self._findings = findings
        self._standings = standings
        self._running = running
        self._questions: defaultdict[str, list[Question]] = defaultdict(list)
        self._asked_since: dict[str, float] = {}  # and has not answered since
        self.awaits_answers = False  # for a dispute that is open

    @property
    def orders_wanted(self) -> int:
        """How many questions wait for a slot."""
        return sum(map(len, self._questions.values()))

    @property
    def depends_on_time(self) -> bool:
        """Whether a verdict may follow from mere waiting."""
        return self._findings.has_open_dispute or bool(self._asked_since)

    def note_answer(self, name: str) -> None:
        """A PC has answered a check."""
        self._asked_since.pop(name, None)

    def awaits(self, name: str) -> bool:
        """Whether a dispute is open, and a question for this PC waits for a slot."""
        return self.awaits_answers and bool(self._questions.get(name))

    def take(self, name: str) -> Question | None:
        """The next question for this PC, if any."""
        questions = self._questions.get(name)
        return questions.pop(0) if questions else None

    def review(self, now: float, able: list[str], more_may_come: bool) -> None:
        """Have each dispute decided if it can be, and plan the questions that it still has."""
        findings = self._findings
        self._questions.clear()
        self.awaits_answers = False
        asked: set[str] = set()
        for name in self._running.without_slots():
            self._asked_since.pop(name, None)
        for dispute in list(findings.disputes):
            if dispute not in findings.disputes:  # a verdict on an earlier one has ended it
                continue
            is_deferred = self.awaits_answers and not dispute.is_decided
            voters = [] if is_deferred else able
            names = {name for name, _ in self._standings.questions(dispute, voters)}
            asked |= names
            awaited = [name for name in names if not self._is_overdue(name, dispute, now)]
            awaits = is_deferred or bool(awaited) or (more_may_come and not dispute.is_decided)
            self._standings.review(dispute, awaits)
            if dispute in findings.disputes:
                self.awaits_answers |= awaits and not dispute.is_decided
                self._plan(dispute, voters if names else [])
        self._asked_since = {name: self._asked_since[name] for name in asked}

    def _is_overdue(self, name: str, dispute: Trial, now: float) -> bool:
        """A PC has time to finish what it is doing, and then to answer."""
        since = self._asked_since.setdefault(name, now)
        return now > since + 2 * self._running.patience(dispute.subject.seconds)

    def _plan(self, dispute: Trial, voters: list[str]) -> None:
        out = [(lease.client.name, each) for lease, each in self._running.questions.items()]
        for name, question in self._standings.questions(dispute, voters):
            if (name, question) in out:
                out.remove((name, question))
            else:
                self._questions[name].append(question)
