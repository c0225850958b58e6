"""How many of the front's evaluations are confirmed, and when."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice, takewhile

from paretolab.server.scheduling.chunking import ORDER_SECONDS
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.scheduling.cross_check.front_sample import FrontSample, Need
from paretolab.server.scheduling.cross_check.running_checks import LabAtWork
from paretolab.server.scheduling.cross_check.trial import Evaluated, Trial
from paretolab.server.scheduling.cross_check.vouching import Vouching
from paretolab.server.scheduling.ledger import Ledger

# Of the run's evaluations: the checks that there may be on its way, and by its end. Only those that
# are owed go beyond that.
ONGOING_SHARE, FINAL_SHARE = 0.025, 0.048
# Between looks at the front, on the way. Even one check can cost a round an evaluation's time.
LOOK_SECONDS = 10.0
# A check waits this long for an idle slot, or for two evaluations, and then takes one from the run.
IDLE_WAIT_SECONDS = 10.0
# Before a limit that leaves no time afterwards, the last checks start so many evaluations early.
LAST_EVALUATIONS = 2.5
# A run with a limit of time keeps this many evaluations' time and these seconds for its last
# checks, but no more than this share of it all.
CLOSING_EVALUATIONS, CLOSING_SECONDS, CLOSING_SHARE = 6, 0.5, 0.05
# At the end, a particular PC is waited for during so many evaluations, or these seconds.
RING_EVALUATIONS, RING_SECONDS = 6, 2.0
MOST_TRIES = 2  # PCs that fail to repeat a design, before it is passed over
MOST_PASSED_OVER = 3  # of one PC's designs, before the rest are too


def _time_for_closing(total: float, seconds: float) -> float:
    """What a run of this length keeps for its last checks: nothing, if that could not do."""
    kept = min(CLOSING_EVALUATIONS * seconds + CLOSING_SECONDS, CLOSING_SHARE * total)
    return kept if kept >= 2 * seconds else 0.0


class FrontChecks:
    """Keeps a short list of evaluations that wait for another PC to repeat them."""

    def __init__(self, ledger: Ledger, sample: FrontSample, findings: Findings) -> None:
        self._ledger = ledger
        self._sample = sample
        self._findings = findings
        self._wanted: dict[Evaluated, Need] = {}
        self._urgent_from = math.inf
        self._look_at = LOOK_SECONDS  # of running time
        self._last_checked: dict[str, float] = {}  # when each PC's latest good check began
        self._last_confirmed: dict[str, float] = {}  # the same for another's check of its design
        self._last_checks_since = math.inf
        self._unanswered: defaultdict[Evaluated, set[str]] = defaultdict(set)
        self._closing_since = math.inf
        self._owed = Need.FIRST  # the least need that a check is made for then, whatever it costs
        self._most_checks = 0  # at the end, but for those that are owed
        self._kept_for: dict[Evaluated, set[str]] = {}  # the only PCs that may take one
        self._able: list[str] = []
        self._vouching = Vouching()
        self._owing: set[str] = set()  # the PCs that are to make a check of their own at the end
        self._unchecked: set[str] = set()  # those that cannot
        self._confirmed_away: set[str] = set()  # the absent PCs that have had their last checks

    @property
    def has_work(self) -> bool:
        """Whether any check waits for a slot."""
        return bool(self._wanted or self._owing)

    @property
    def orders_wanted(self) -> int:
        """How many checks wait for a slot."""
        return max(len(self._wanted), len(self._owing))

    def note_agreement(self, checker: str, trial: Trial, started: float) -> None:
        """A PC has given the same values again."""
        self._last_checked[checker] = started
        if trial.confirms and checker != trial.subject.pc:
            self._last_confirmed[trial.subject.pc] = started
        self._owing.discard(checker)

    def note_unanswered(self, subject: Evaluated, checker: str) -> None:
        """A PC has failed to repeat an evaluation, or takes too long."""
        self._unanswered[subject].add(checker)

    def forget_failures(self, checker: str) -> None:
        """A PC may be asked again for what it has not answered."""
        for names in self._unanswered.values():
            names.discard(checker)

    def put_off_closing(self) -> None:
        """The last checks begin anew."""
        self._closing_since = math.inf

    def plan(self, now: float, lab: LabAtWork) -> None:
        """Say what should be confirmed next."""
        if len(self._findings.pcs) < 2:
            return
        self._able = lab.able
        ledger = self._ledger
        stopping = ledger.source.stopping
        left = stopping.seconds_left
        made = self._findings.checks + len(lab.under_way)
        done = ledger.evaluations_of(ledger.store.counters.evaluations)
        ledger.closing_seconds = _time_for_closing(stopping.elapsed + left, lab.seconds)
        if ledger.is_finished or left <= ledger.closing_seconds:
            if now < self._closing_since:
                self._closing_since = now
                one_order_each = lab.slots * max(1, int(ORDER_SECONDS / lab.seconds))
                self._most_checks = min(int(FINAL_SHARE * done), made + one_order_each)
            self._plan_closing(now, lab, self._most_checks - made)
        elif lab.seconds_left <= LAST_EVALUATIONS * lab.checking_seconds:
            expected = done + lab.slots * left / lab.seconds
            self._plan_before_limit(now, lab, int(FINAL_SHARE * expected) - made)
        elif stopping.elapsed >= self._look_at:
            self._plan_on_the_way(now, lab, int(ONGOING_SHARE * done) - made)

    def _plan_on_the_way(self, now: float, lab: LabAtWork, room: int) -> None:
        """A PC that has left gets its last checks now, while the search can still recover."""
        believed = {name for name, pc in self._findings.pcs.items() if pc.is_believed}
        self._unchecked = believed.difference(lab.present)
        self._confirmed_away &= self._unchecked
        away = self._unchecked - self._confirmed_away
        if room <= 0 and not away:
            return
        self._look_at = self._ledger.source.stopping.elapsed + LOOK_SECONDS
        if not self._wanted:
            self._urgent_from = now + max(IDLE_WAIT_SECONDS, 2 * lab.seconds)
        self._choose(lab, min(len(lab.able), room))
        if away and lab.able:
            in_order = self._in_order(lab.able, lab.under_way)
            needed = takewhile(lambda pair: pair[1] >= Need.LEADING, in_order)
            owed = {each: need for each, need in needed if each.pc in away}
            self._wanted = owed | self._wanted
            self._confirmed_away |= away - {each.pc for each in owed}

    def _plan_before_limit(self, now: float, lab: LabAtWork, room: int) -> None:
        """Each PC has one design confirmed, by a PC that is quick enough to finish that."""
        self._last_checks_since = min(self._last_checks_since, now)
        self._choose(lab, room, least=Need.FIRST)
        done_with = self._lately_confirmed()
        self._wanted = {each: n for each, n in self._wanted.items() if each.pc not in done_with}
        self._kept_for = {
            subject: checkers
            for subject in self._wanted
            if (checkers := {name for name in lab.quick if self._may_repeat(name, subject)})
        }
        self._urgent_from = now

    def _plan_closing(self, now: float, lab: LabAtWork, room: int) -> None:
        """With its time up, a run waits only for each PC's first confirmation."""
        has_time = self._ledger.source.stopping.seconds_left >= lab.seconds
        self._owed = Need.LEADING if has_time else Need.FIRST
        if not has_time:
            self._last_checks_since = min(self._last_checks_since, self._closing_since)
        if self._findings.is_strict:
            self._owed = Need.SPREAD
        is_patient = now < self._closing_since + max(RING_SECONDS, RING_EVALUATIONS * lab.seconds)
        unchecked = self._unchecked_at_end()
        self._owing = self._able_to_check(unchecked, lab) if has_time and is_patient else set()
        self._unchecked = unchecked - self._owing
        self._choose(lab, room if has_time else 0, self._owed)
        # The ring's PC may be busy or slow, so half of the time is left for another.
        has_time_for_ring = now - self._closing_since < lab.seconds_left
        if not is_patient:  # any PC will do
            self._vouching = Vouching()
        elif has_time_for_ring:
            self._kept_for = self._ring(lab.able)
        self._urgent_from = now

    def _choose(
        self,
        lab: LabAtWork,
        room: int,
        owed: float = math.inf,
        least: Need = Need.SPREAD,
    ) -> None:
        """Want every evaluation whose need is `owed`, and others as far as there is `room`."""
        self._wanted = {}
        self._kept_for = {}
        checkers = dict(self._findings.confirmed) | lab.under_way
        checked = (each for each in self._sample.evaluations() if each.number in checkers)
        self._vouching = Vouching((checkers[each.number], each.pc) for each in checked)
        for subject, need in islice(self._in_order(lab.able, lab.under_way), lab.slots):
            if need < least or (need < owed and len(self._wanted) >= room):
                return
            self._wanted[subject] = need

    def _in_order(
        self, checkers: list[str], under_way: dict[int, str]
    ) -> Iterator[tuple[Evaluated, Need]]:
        """The unconfirmed evaluations that one of these PCs could repeat."""
        hopeless = [each for each, pcs in self._unanswered.items() if len(pcs) >= MOST_TRIES]
        passed_over = Counter(each.pc for each in hopeless)
        left_out = {each.subject.number for each in self._findings.disputes if not each.is_decided}
        for each in self._sample.evaluations():
            is_hopeless = each in hopeless or passed_over[each.pc] >= MOST_PASSED_OVER
            if is_hopeless or not any(self._may_repeat(name, each) for name in checkers):
                left_out.add(each.number)
        confirmed = self._confirmed_in_time() | under_way
        left_out |= dict(self._findings.confirmed).keys()
        return self._sample.in_order(confirmed, left_out, self._last_confirmed, self._unchecked)

    def _confirmed_in_time(self) -> dict[int, str]:
        """The confirmations that count, by the evaluations' numbers.

        When there is time for only one check of each PC, an old one will not do: the PC may have
        gone wrong since. It will if the PC has added nothing to the front after that design.
        """
        confirmed = dict(self._findings.confirmed)
        if self._last_checks_since == math.inf:
            return confirmed
        sample = sorted(self._sample.evaluations(), key=lambda each: each.number)
        latest = {each.pc: each.number for each in sample}
        covered = self._lately_confirmed() | {pc for pc in latest if latest[pc] in confirmed}
        old = {each.number for each in sample if each.pc not in covered}
        return {number: pc for number, pc in confirmed.items() if number not in old}

    def _may_repeat(self, checker: str, subject: Evaluated) -> bool:
        return checker != subject.pc and checker not in self._unanswered.get(subject, ())

    def _ring(self, able: list[str]) -> dict[Evaluated, set[str]]:
        """The evaluations that every run owes, each with the PC that follows its own in a ring.

        In pairs, two PCs with the same fault could confirm each other. They may also have the
        whole front, so the ring takes in one PC that has none of it.
        """
        authors = {each.pc for each in self._sample.evaluations()}
        ring = [name for name in able if name in authors]
        ring += [name for name in able if name not in authors][:1]
        following = dict(zip(ring, ring[1:] + ring[:1], strict=True))
        return {
            subject: {following[subject.pc]}
            for subject, need in self._wanted.items()
            if need >= Need.LEADING
            and subject.pc in following
            and self._may_repeat(following[subject.pc], subject)
        }

    @property
    def _has_several_authors(self) -> bool:
        return sum(pc.is_believed for pc in self._findings.pcs.values()) > 1

    def _unchecked_at_end(self) -> set[str]:
        """The PCs with designs on the front that have yet to show that they are still right."""
        if not self._has_several_authors:
            return set()
        authors = {each.pc for each in self._sample.evaluations()}
        checked = {name for name, at in self._last_checked.items() if at >= self._closing_since}
        return authors - checked

    def _able_to_check(self, names: set[str], lab: LabAtWork) -> set[str]:
        """Those of these PCs that have neither missed a check, nor are taken up by a dispute."""
        excused = {name for names in self._unanswered.values() for name in names}
        excused |= {name for dispute in self._findings.disputes for name in dispute.answers}
        return names.intersection(lab.able) - excused

    def lacks_confirmation(self) -> bool:
        """Whether a check is still owed at the end, whether or not any PC could make it."""
        if not self._has_several_authors:
            return False
        done = dict(self._findings.confirmed)
        confirmed = self._confirmed_in_time()
        in_order = self._sample.in_order(confirmed, done, self._last_confirmed, self._unchecked)
        return any(need >= self._owed for _, need in islice(in_order, 1))

    def unconfirmed_pcs(self) -> list[str]:
        """Of a run on several PCs, those with designs on the front that the last checks missed.

        It will do if a PC's confirmed design has been beaten since those began.
        """
        if not self._has_several_authors:
            return []
        confirmed = self._confirmed_in_time()
        sample = self._sample.evaluations()
        passed = {each.pc for each in sample if each.number in confirmed}
        return sorted({each.pc for each in sample} - passed - self._lately_confirmed())

    def _lately_confirmed(self) -> set[str]:
        return {pc for pc, at in self._last_confirmed.items() if at >= self._last_checks_since}

    def owes_a_check(self, name: str) -> bool:
        """Whether the run waits for this PC to repeat any evaluation."""
        return name in self._owing

    def has_work_for(self, name: str) -> bool:
        """Whether this PC could make any of the checks that wait for a slot."""
        return self.owes_a_check(name) or any(self._may_repeat(name, s) for s in self._wanted)

    def take(self, checker: str, now: float, is_idle: bool) -> Evaluated | None:
        """The next that is wanted, if this PC may have it now."""
        if is_idle or now >= self._urgent_from:
            for subject in sorted(self._wanted, key=lambda each: each not in self._kept_for):
                if self._may_repeat(checker, subject) and self._is_its_turn(checker, subject):
                    del self._wanted[subject]
                    self._vouching.note(checker, subject.pc)
                    return subject
        return None

    def _is_its_turn(self, checker: str, subject: Evaluated) -> bool:
        avoided = self._avoided_for(subject)
        preferred = self._kept_for.get(subject, set()) - avoided
        return checker in preferred if preferred else checker not in avoided

    def _avoided_for(self, subject: Evaluated) -> set[str]:
        """The PCs that its own vouches for, as long as another could repeat it."""
        resting = self._vouching.resting_on(subject.pc)
        others = (name for name in self._able if name not in resting)
        return resting if any(self._may_repeat(name, subject) for name in others) else set()

    def take_any(self, checker: str, under_way: dict[int, str]) -> Evaluated | None:
        """For a PC that is to be checked anyway: the one that it would be best to confirm."""
        if subject := self.take(checker, math.inf, is_idle=True):
            return subject
        in_order = (each for each, _ in self._in_order([checker], under_way))
        subject = next((each for each in in_order if checker not in self._avoided_for(each)), None)
        if subject:
            self._vouching.note(checker, subject.pc)
        return subject
