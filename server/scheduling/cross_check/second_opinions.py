"""Keeps an odd PC from deciding a recheck, which would blame its fault on the problem."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from paretolab.common.record import Evaluations, Origin, Status
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Evaluated
from paretolab.server.scheduling.ledger import Ledger

MOST_OPINIONS = 3  # PCs that must differ from a stored result, before the problem is suspected


class SecondOpinions:
    """A PC that does not give a stored result gets no more work, while others try that design."""

    def __init__(self, ledger: Ledger, tolerance: Tolerance) -> None:
        self._ledger = ledger
        self._tolerance = tolerance
        self.doubted: set[str] = set()
        self.matches: dict[str, Evaluated] = {}  # by PC, a result that is as it was stored
        self._differences: Counter[int] = Counter()
        self._suspects_the_problem = False

    def screened(self, name: str, batch: Evaluations, present: Collection[str]) -> Evaluations:
        """The batch without those of the recheck's results that another PC is to give instead."""
        is_kept = np.ones(len(batch), bool)
        for row, number in enumerate(batch.ids.tolist()):
            stored = self._stored_for(number)
            if stored is None or batch.failed[row]:
                continue
            answer = self._tolerance.evaluated(batch[row : row + 1], name, number)
            values = self._tolerance.in_case(stored, number)
            if not self._tolerance.agree(number, values, answer.values):
                is_kept[row] = not self._doubts(name, number, present)
            elif batch.status[row] == Status.OK:
                self.matches[name] = answer
        return batch if is_kept.all() else batch[is_kept]

    def review(self, present: Collection[str]) -> None:
        """If only doubted PCs are left, theirs is the only answer to be had."""
        if self.doubted and present and not set(present) - self.doubted:
            self._suspect_the_problem()

    def _stored_for(self, number: int) -> Evaluations | None:
        stored = self._ledger.rechecked_by(number)
        if stored is None or stored.failures:
            return None
        if stored.provenance[0].origin is Origin.REUSED:
            return stored
        return self._ledger.store.records.find(int(stored.ids[0]))  # with all its values

    def _doubts(self, name: str, number: int, present: Collection[str]) -> bool:
        if self._suspects_the_problem:
            return False
        if name not in self.doubted:
            self._differences[number] += 1
            others = set(present) - self.doubted - {name}
            if not others or self._differences[number] >= MOST_OPINIONS:
                self._suspect_the_problem()
                return False
        self.doubted.add(name)
        return True

    def _suspect_the_problem(self) -> None:
        """It has changed or is noisy, which the recheck tells apart."""
        self._suspects_the_problem = True
        self.doubted.clear()
