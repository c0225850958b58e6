"""Decides whether a failed evaluation is the design's fault or the PC's."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from paretolab.common.protocol.orders import Batch
from paretolab.server.scheduling.clients import Member

# Failing this many orders in a row makes a PC suspect; being wrong this often sets it aside.
PATIENCE = 3
# A shutdown kills evaluations too, so a design is blamed only for being killed this often.
KILLS_FORGIVEN = 2


@dataclass
class Doubt:
    row: Batch
    failed_on: list[Member] = field(default_factory=list)


class Verdicts:
    """A failure stays in doubt until something shows that the PC was not the cause.

    That is so when the same PC next succeeds, when a PC that has worked before fails the design
    too, or when there is nobody else to ask.
    """

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._doubts: dict[int, Doubt] = {}
        self._kills: Counter[int] = Counter()

    def __bool__(self) -> bool:
        return bool(self._doubts)

    def holds(self, id: int) -> bool:
        """Whether the design waits for a verdict, and not for another try."""
        return id in self._doubts and len(self._doubts[id].failed_on) > self._retries

    def _held(self) -> list[tuple[int, Doubt]]:
        return [(id, doubt) for id, doubt in self._doubts.items() if self.holds(id)]

    def note_failure(self, member: Member, row: Batch) -> None:
        id = int(row.ids[0])
        if row.failures[0].kind == "killed":
            self._kills[id] += 1
            if self._kills[id] <= KILLS_FORGIVEN:
                return
        doubt = self._doubts.setdefault(id, Doubt(row))
        doubt.row = row
        doubt.failed_on.append(member)

    def note_successes(self, member: Member, batch: Batch) -> Iterator[Member]:
        """Yield the other members whose failures these successes expose once too often."""
        for id in self._doubts.keys() & batch.ids.tolist() if self._doubts else ():
            for other in dict.fromkeys(self._doubts.pop(id).failed_on):
                if other is not member and other.streak:
                    other.strikes += 1
                    if other.strikes == PATIENCE:
                        yield other

    def vouched_for_by(self, member: Member) -> list[Doubt]:
        """The failures that stand now that `member` has succeeded."""
        if member.streak > PATIENCE:
            return []  # it may have been broken for a while
        return self._close(id for id, doubt in self._held() if member in doubt.failed_on)

    def undisputed(self, judges: list[Member], others_may_come: bool) -> list[Doubt]:
        """The failures that a second PC has confirmed, or that no judge is left to dispute."""
        judges = [judge for judge in judges if judge.successes or judge.streak < PATIENCE]

        def stands(doubt: Doubt) -> bool:
            first, last = doubt.failed_on[0], doubt.failed_on[-1]
            if last is not first and last.successes:
                return True
            nobody_to_ask = all(judge in doubt.failed_on for judge in judges)
            return nobody_to_ask and not (others_may_come and not last.successes)

        return self._close(id for id, doubt in self._held() if stands(doubt))

    def for_second_opinion(self, judge: Member, urgent_only: bool) -> Iterator[int]:
        if judge.successes or judge.streak < PATIENCE:
            for id, doubt in self._held():
                urgent = doubt.failed_on[-1].streak >= PATIENCE
                if judge not in doubt.failed_on and (urgent or not urgent_only):
                    yield id

    def acquit(self, member: Member) -> list[int]:
        """Void the failures of a member that is gone or set aside, and return their ids."""
        ids = [id for id, doubt in self._doubts.items() if member in doubt.failed_on]
        for id in ids:
            doubt = self._doubts[id]
            doubt.failed_on = [other for other in doubt.failed_on if other is not member]
            if not doubt.failed_on:
                del self._doubts[id]
        return ids

    def _close(self, ids: Iterable[int]) -> list[Doubt]:
        return [self._doubts.pop(id) for id in list(ids)]
