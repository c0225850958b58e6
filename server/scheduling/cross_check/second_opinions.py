"""Keeps an odd PC from deciding a recheck, which would blame its fault on the problem."""

from collections import Counter

import numpy as np

from paretolab.common.record import Evaluations, Origin, Status
from paretolab.server.scheduling.clients import ClientRegistry
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Evaluated
from paretolab.server.scheduling.ledger import Ledger

MOST_OPINIONS = 3  # PCs that must differ from a stored result, before the problem is suspected


class SecondOpinions:
    """A PC that does not give a stored result gets no more work, while others try that design."""

    def __init__(self, ledger: Ledger, registry: ClientRegistry, tolerance: Tolerance) -> None:
        self._ledger = ledger
        self._registry = registry
        self._tolerance = tolerance
        self.doubted: set[str] = set()
        self.matches: dict[str, Evaluated] = {}  # by PC, a result that is as it was stored
        self._differences: Counter[int] = Counter()
        self._suspects_the_problem = False

    def screened(self, name: str, batch: Evaluations, now: float) -> Evaluations:
        """The batch without those of the recheck's results that another PC is to give instead."""
        is_kept = np.ones(len(batch), bool)
        for row, number in enumerate(batch.ids.tolist()):
            stored = self._stored_for(number)
            if stored is None or batch.failed[row]:
                continue
            answer = self._tolerance.evaluated(batch[row : row + 1], name, number)
            values = self._tolerance.in_case(stored, number)
            if not self._tolerance.agree(number, values, answer.values):
                is_kept[row] = not self._doubts(name, number, now)
            elif batch.status[row] == Status.OK:
                self.matches[name] = answer
        return batch if is_kept.all() else batch[is_kept]

    def review(self, now: float) -> None:
        """If only doubted PCs are left, theirs is the only answer to be had."""
        is_there = any(each.name in self.doubted for each in self._registry.clients.values())
        if is_there and not self._undoubted(now):
            self._suspect_the_problem()

    def _undoubted(self, now: float) -> set[str]:
        """The other PCs that can work, or are about to."""
        loading = (each for each in self._registry.clients.values() if each.is_loading(now))
        return {each.name for each in (*self._registry.workers, *loading)} - self.doubted

    def _stored_for(self, number: int) -> Evaluations | None:
        stored = self._ledger.rechecked_by(number)
        if stored is None or stored.failures:
            return None
        if stored.provenance[0].origin is Origin.REUSED:
            return stored
        return self._ledger.store.records.find(int(stored.ids[0]))  # with all its values

    def _doubts(self, name: str, number: int, now: float) -> bool:
        if self._suspects_the_problem:
            return False
        if name not in self.doubted:
            self._differences[number] += 1
            others = self._undoubted(now) - {name}
            if not others or self._differences[number] >= MOST_OPINIONS:
                self._suspect_the_problem()
                return False
        self.doubted.add(name)
        return True

    def _suspect_the_problem(self) -> None:
        """It has changed or is noisy, which the recheck tells apart."""
        self._suspects_the_problem = True
        self.doubted.clear()
