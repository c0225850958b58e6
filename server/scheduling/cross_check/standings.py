"""Decides from the PCs' answers which are believed, which are set aside, and what is withdrawn."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

from msgspec.structs import replace

from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling.cross_check.findings import Disagreement, Findings, Pc, Withdrawal
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Evaluated, Group, Question, Trial

# Equal answers on one PC, before a difference is taken for a fault and not for noise.
REPEATS, NOISY_REPEATS = 4, 6
SLIPS_OF_NOISE = 4  # so many, on more than one PC, show noise that has only two values
MOST_FAILURES = 2  # after which a PC has no say about that design


class Standings:
    """Takes answers, and keeps the findings up to date. It knows PCs only by their names."""

    def __init__(
        self,
        findings: Findings,
        tolerance: Tolerance,
        is_noisy: bool,
        has_reused: bool,
        warn: Callable[[str], None],
    ) -> None:
        """A run that `has_reused` results of other runs cannot go over to other values."""
        self._findings = findings
        self._pcs = findings.pcs
        self._tolerance = tolerance
        self._is_noisy = is_noisy
        self._has_reused = has_reused
        self._warn = warn
        self.unsteady: set[str] = set()  # PCs whose held results are yet to be dropped

    @property
    def _repeats(self) -> int:
        return NOISY_REPEATS if self._is_noisy or self._findings.slips else REPEATS

    @property
    def _expects_noise(self) -> bool:
        slips = self._findings.slips
        return self._is_noisy or (len(slips) >= SLIPS_OF_NOISE and len({*slips}) > 1)

    def note_joined(self, name: str, client: str) -> None:
        """A client that is new under its name has yet to agree."""
        earlier = self._pcs.get(name, Pc(""))
        if earlier.client == client:
            return
        self._pcs[name] = Pc(client, is_believed=earlier.is_believed)
        if earlier.is_believed:
            self._pcs[name].first_result = earlier.first_result
            self._pcs[name].early_until = earlier.early_until
        for dispute in self._findings.disputes:
            dispute.forget(name)

    @property
    def references(self) -> list[Evaluated]:
        """A result of each PC that is believed. There is none until one is."""
        return [pc.first_result for pc in self._pcs.values() if pc.is_believed and pc.first_result]

    def admit(self, name: str, why: str) -> None:
        """Let a PC's results count."""
        LOG.debug("%s's results count, since %s.", name, why)
        pc = self._pcs[name]
        pc.has_agreed = pc.is_admitted = pc.has_results = pc.is_believed = True

    # Answers.

    def note_answer(self, question: Question, answer: Evaluated) -> bool:
        """Take a PC's values, and return whether they agree with all the others so far."""
        trial = question.trial
        tolerance = self._tolerance
        if first := question.first_result:
            is_same = tolerance.agree(first.number, first.values, answer.values)
            trial.has_changed[answer.pc] = not is_same
            return False
        trial.answers.setdefault(answer.pc, []).append(answer.values)
        tolerance.note_repeats(answer.number, trial.answers[answer.pc], self._expects_noise)
        if trial in self._findings.disputes:
            return False
        groups = self._groups(trial)
        if len(groups) > 1:
            label = tolerance.numbering.label(answer.number)
            LOG.debug("Every PC is to evaluate design %s, since %s differs.", label, answer.pc)
            self._findings.disputes.append(trial)
            return False
        self._note_agreement(trial, groups[0])
        return True

    def note_failure(self, question: Question, name: str) -> None:
        """A failure gives no wrong value, so it only costs the PC its say."""
        trial = question.trial
        if question.first_result:
            trial.has_changed[name] = False
        else:
            trial.failures[name] = trial.failures.get(name, 0) + 1

    def _note_agreement(self, trial: Trial, group: Group) -> None:
        is_alone = len(group.pcs) + group.has_record < 2
        if is_alone or (self.references and not self._is_believed(group)):
            return
        subject = trial.subject
        for name in group.pcs:
            pc = self._pcs[name]
            pc.has_agreed = True
            answer = replace(subject, pc=name, values=trial.answers[name][-1])
            pc.first_result = pc.first_result or answer
        self._tolerance.note_agreement(subject.number, group.values[0], group.values[-1])
        set_aside = self._findings.set_aside
        others = [name for name in group.pcs if name != subject.pc and name not in set_aside]
        if trial.confirms and others and subject.pc in self._members(trial, group):
            confirmation = (subject.number, others[0])
            if confirmation not in self._findings.confirmed:
                self._findings.confirmed.append(confirmation)

    # Disputes.

    def questions(self, dispute: Trial, able: Collection[str]) -> Iterator[tuple[str, Question]]:
        """Each answer that a dispute still needs from one of these PCs."""
        set_aside = self._findings.set_aside
        voters = [name for name in able if name not in set_aside]
        voters = [name for name in voters if dispute.failures.get(name, 0) < MOST_FAILURES]
        needed = dict.fromkeys(voters, 1)
        needed |= {name: self._repeats for name in self._unsteady_in(dispute) if name in needed}
        groups = self._groups(dispute)
        if len(groups) > 1:
            leading = [name for name in groups[0].pcs if name in needed]
            others = [name for group in groups[1:] for name in group.pcs if name in needed]
            if not any(dispute.count_of(name) >= self._repeats for name in groups[0].pcs):
                needed |= dict.fromkeys(leading[:1], self._repeats)
            # If it is noise, one PC's repeats show that, and spare the others theirs.
            repeating = others if self._is_repeatable(dispute) else others[:1]
            needed |= dict.fromkeys(repeating, self._repeats)
        for name, count in needed.items():
            for _ in range(count - dispute.count_of(name)):
                yield name, Question(dispute)
        if sum(map(self._is_believed, groups)) > 1:
            for name in voters:
                pc = self._pcs[name]
                if pc.is_believed and pc.first_result and name not in dispute.has_changed:
                    yield name, Question(dispute, pc.first_result)

    def review(self, dispute: Trial, awaits_answers: bool) -> None:
        """End a dispute that has turned out to be noise, or decide one that has its answers."""
        if unsteady := self._unsteady_in(dispute):
            if not awaits_answers:
                self._note_slips(dispute, unsteady)
            return
        groups = self._groups(dispute)
        if len(groups) > 1 and not awaits_answers and self._is_repeatable(dispute):
            self._decide(dispute, groups)
            groups = self._groups(dispute)
        elif len(groups) == 1 and dispute.is_decided:
            self._reinstate(dispute, groups[0])
        elif len(groups) <= 1:
            self._findings.disputes.remove(dispute)
        for group in groups:
            if dispute.is_decided and not group.has_record:
                continue
            if len(groups) == 1 or self._is_believed(group):
                self._note_agreement(dispute, group)

    def _unsteady_in(self, dispute: Trial) -> list[str]:
        """The PCs whose own answers differ, by more than any noise that is known."""
        agree = partial(self._tolerance.agree, dispute.subject.number)
        answers = dispute.answers.items()
        return [name for name, own in answers if not all(agree(own[0], each) for each in own[1:])]

    def _note_slips(self, dispute: Trial, unsteady: list[str]) -> None:
        """That may be a PC's fault or rare noise. No PC is judged, and nothing is let pass."""
        findings = self._findings
        findings.slips += unsteady
        findings.is_strict = True
        for name in unsteady:
            LOG.debug("%s has given two values for one design.", name)
            self.unsteady.add(name)
            if not self._pcs[name].is_admitted:
                self._pcs[name].first_result = None
            dispute.forget(name)
        if not dispute.is_decided:
            findings.disputes.remove(dispute)

    def admit_those_that_agree(self) -> None:
        """A PC must have agreed once, and have sided with believed ones in every dispute."""
        waiting = {name for name, pc in self._pcs.items() if pc.has_agreed and not pc.is_admitted}
        for dispute in self._findings.disputes if waiting else ():
            passed = {name for name, count in dispute.failures.items() if count >= MOST_FAILURES}
            for group in self._groups(dispute) if not self._unsteady_in(dispute) else ():
                if group.has_record or (self._is_believed(group) and not dispute.is_decided):
                    passed.update(group.pcs)
            waiting &= passed
        for name in sorted(waiting - self._findings.set_aside):
            self.admit(name, "it agrees with the others")

    def leave_unsettled(self) -> None:
        """The run ends. A recorded result that is still in dispute cannot stand."""
        self._findings.unsettled = []
        for dispute in self._findings.disputes:
            groups = self._groups(dispute)
            if dispute.is_decided or len(groups) < 2:
                continue
            self._findings.unsettled.append(self._disagreement(dispute, groups[1], groups[0]))
            if dispute.is_recorded and dispute.confirms:
                dispute.confirms = False
                self._withdrawal.ids.add(self._id_of(dispute))

    def _groups(self, trial: Trial) -> list[Group]:
        """The best first. PCs that have lost an earlier dispute have no say."""
        left_out: set[str] = set()
        for earlier in self._findings.disputes:
            if earlier is trial:
                break
            left_out.update(earlier.losers)
        groups = trial.groups(partial(self._tolerance.agree, trial.subject.number), left_out)

        def order(group: Group) -> tuple[object, ...]:
            can_go_on = not (self._has_reused and self._replaces_everything(trial, group))
            strength = self._strength(trial, group, groups)
            return can_go_on, *strength, group.has_record, self._is_believed(group)

        return sorted(groups, key=order, reverse=True) if len(groups) > 1 else groups

    def _strength(self, trial: Trial, group: Group, groups: list[Group]) -> tuple[bool, int]:
        """Whether any member is as it was, and then how many it has."""
        members = self._members(trial, group)
        if self._is_believed(group) and sum(map(self._is_believed, groups)) == 1:
            # Against newcomers, it has the votes of the absent PCs that have agreed with it.
            believed = {name for name, pc in self._pcs.items() if pc.is_believed}
            members |= believed - trial.answers.keys()
        return any(not trial.has_changed.get(name) for name in members), len(members)

    def _members(self, trial: Trial, group: Group) -> set[str]:
        return {*group.pcs, trial.subject.pc} if group.has_record else {*group.pcs}

    def _is_believed(self, group: Group) -> bool:
        return group.has_record or any(self._pcs[name].is_believed for name in group.pcs)

    def _is_repeatable(self, dispute: Trial) -> bool:
        return any(len(each) >= self._repeats for each in dispute.answers.values())

    def _replaces_everything(self, trial: Trial, group: Group) -> bool:
        """Whether nothing links a group to the results so far."""
        unchanged = (name for name in group.pcs if not trial.has_changed.get(name))
        return not group.has_record and not any(self._pcs[name].is_believed for name in unchanged)

    # Verdicts.

    def _decide(self, dispute: Trial, groups: list[Group]) -> None:
        winners, *others = groups
        strength = self._strength(dispute, winners, groups)
        has_results = dispute.is_recorded or bool(self.references)
        starts_anew = has_results and self._replaces_everything(dispute, winners)
        ties = [self._strength(dispute, group, groups) == strength for group in others]
        self._reinstate(dispute, winners)
        for group, is_tie in zip(others, ties, strict=True):
            found = replace(self._disagreement(dispute, group, winners), is_tie=is_tie)
            if group.has_record:
                self._overrule_record(dispute, group, found)
            for name in group.pcs:
                self._set_aside(dispute, replace(found, pc=name))
        if starts_anew:
            self._start_anew(dispute)
        for name in winners.pcs:
            if dispute.has_changed.get(name):  # it is right here, but it has not always been
                self._distrust(name, dispute)
                dispute.forget(name)
        if not winners.has_record:  # later PCs are judged by the winners' values
            dispute.subject = replace(dispute.subject, pc=winners.pcs[0], values=winners.values[0])
            dispute.is_recorded = True
            dispute.confirms = False
        dispute.is_decided = True
        if not dispute.losers:
            self._findings.disputes.remove(dispute)

    def _disagreement(self, dispute: Trial, odd: Group, others: Group) -> Disagreement:
        name = odd.pcs[0] if odd.pcs else dispute.subject.pc
        given = replace(dispute.subject, pc=name, values=odd.values[0])
        names = others.pcs or [f"{dispute.subject.pc} earlier"]
        return self._tolerance.disagreement(given, names, others.values[0])

    def _reinstate(self, dispute: Trial, winners: Group) -> None:
        for name in set(dispute.losers).intersection(winners.pcs):
            dispute.losers.remove(name)
            self._findings.disagreements.pop(name, None)
            self._warn(f"{name} is no longer set aside, since it is among those that agree.")

    def _set_aside(self, dispute: Trial, found: Disagreement) -> None:
        if found.pc in dispute.losers:
            self._findings.disagreements[found.pc] = found  # it may no longer be a tie
            return
        dispute.losers.append(found.pc)
        self._announce(found)
        confirmed = self._findings.confirmed
        confirmed[:] = [(number, pc) for number, pc in confirmed if pc != found.pc]
        if self._pcs[found.pc].has_results:
            self._distrust(found.pc, dispute)

    def _overrule_record(self, dispute: Trial, group: Group, found: Disagreement) -> None:
        """The recorded result has lost. If its PC has nothing else wrong, that was a slip."""
        author = dispute.subject.pc
        found = replace(found, pc=author)
        if dispute.has_changed.get(author) is False and author not in group.pcs:
            self._withdrawal.ids.add(self._id_of(dispute))
        else:
            self._distrust(author, dispute)
        if author not in dispute.answers and author in self._pcs:  # it is away
            dispute.answers[author] = [dispute.subject.values]
            self._set_aside(dispute, found)
        elif author not in group.pcs:
            self._announce(replace(found, is_past=True))

    def _start_anew(self, dispute: Trial) -> None:
        """The run goes over to the winners' values, so no earlier verdict holds."""
        self._withdrawal.everything = True
        for name in self._pcs:
            self._distrust(name, dispute)
        dispute.has_changed.clear()
        for name in sorted(self._findings.set_aside.difference(dispute.losers)):
            self._findings.disagreements.pop(name, None)
            self._warn(f"{name} is no longer set aside, since it lost to withdrawn results.")
        self._findings.disputes[:] = [dispute]

    def _distrust(self, name: str, cause: Trial) -> None:
        """Withdraw all of a PC's results. It counts as new from now on."""
        self._withdrawal.pcs.add(name)
        if name in self._pcs:
            self._pcs[name] = Pc(self._pcs[name].client)
        self._findings.disputes[:] = [
            each
            for each in self._findings.disputes
            if each is cause or each.is_decided or each.subject.pc != name
        ]

    def _announce(self, found: Disagreement) -> None:
        self._findings.disagreements[found.pc] = found
        self._warn(found.describe())

    @property
    def _withdrawal(self) -> Withdrawal:
        self._findings.to_withdraw = self._findings.to_withdraw or Withdrawal()
        return self._findings.to_withdraw

    def _id_of(self, trial: Trial) -> int:
        return self._tolerance.numbering.split(trial.subject.number)[0]
