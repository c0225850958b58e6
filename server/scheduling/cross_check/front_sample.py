"""Chooses which of the evaluations behind the front another PC should repeat."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from enum import IntEnum

import numpy as np

from paretolab.common.problem.space import Space
from paretolab.common.record import Origin, Status
from paretolab.server.scheduling.cross_check.tolerance import Tolerance
from paretolab.server.scheduling.cross_check.trial import Evaluated
from paretolab.server.search.job_source import DesignSource
from paretolab.server.storage.store import Store

# A whole-numbered variable with at most so many values is treated as a choice.
FEW_VALUES = 6


class Need(IntEnum):
    """Why an evaluation is worth repeating. The highest comes first."""

    SPREAD = 0  # it lies far from those on which its PC was checked
    LATEST = 1  # it is its PC's last, and the PC may have changed
    NEW_CHOICE = 2  # its PC has not been checked with that material, say, or in that load case
    FIRST = 3  # none of its PC's is confirmed


class FrontSample:
    """The stored evaluations that matter, in the order in which they should be confirmed."""

    def __init__(self, source: DesignSource, store: Store, tolerance: Tolerance) -> None:
        self._source = source
        self._store = store
        self._tolerance = tolerance
        space = Space(source.spec.variables)
        self._space = space
        few = space.discrete[(space.upper - space.lower)[space.discrete] < FEW_VALUES]
        self._choices = np.union1d(space.choices, few).astype(np.int64)
        self._by_id: dict[int, list[Evaluated]] = {}
        self._read_at = -1

    def evaluations(self) -> list[Evaluated]:
        """Those that this problem has given, on a PC."""
        if self._read_at != self._store.counters.evaluations:
            self._read_at = self._store.counters.evaluations
            known = self._by_id
            ids = self._source.ids_to_confirm().tolist()
            self._by_id = {id: known.get(id) or self._read(id) for id in ids if id >= 0}
        return [each for of_design in self._by_id.values() for each in of_design]

    def _read(self, id: int) -> list[Evaluated]:
        records = self._store.records
        row = records.find(id)
        if not row or row.status[0] != Status.OK or row.provenance[0].is_on_trust:
            return []
        if row.provenance[0].origin is Origin.REMEMBERED:
            first_id = row.provenance[0].earlier_id
            return self._read(first_id) if first_id is not None and first_id >= 0 else []
        tolerance = self._tolerance
        numbers = tolerance.numbering.numbers(id)
        rows = [row] if not self._source.spec.cases else []
        rows += filter(None, (records.find(id, n + 1) for n in range(len(self._source.spec.cases))))
        return [
            tolerance.evaluated(each, each.provenance[0].client, numbers[max(0, case - 1)])
            for each in rows
            for case in each.cases.tolist()
        ]

    def in_order(
        self,
        confirmed: Mapping[int, str],
        left_out: Container[int],
        last_checked: Mapping[str, float],
    ) -> Iterator[tuple[Evaluated, Need]]:
        """The others, each on the assumption that those before it will be confirmed.

        `confirmed` gives the PC that has repeated an evaluation, or is doing so.
        """
        everything = self.evaluations()
        if not everything:
            return
        X = np.array([each.design for each in everything])
        choices = [self._choices_of(each) for each in everything]
        latest = {each.pc: each for each in sorted(everything, key=lambda each: each.number)}
        seen: defaultdict[str, set[tuple[int, float]]] = defaultdict(set)
        distances = {pc: np.full(len(X), np.inf) for pc in latest}
        lacking = set(latest)
        waiting = {row for row, each in enumerate(everything) if each.number not in left_out}

        def take(row: int, checker: str) -> None:
            waiting.discard(row)
            lacking.discard(everything[row].pc)
            gaps = np.linalg.norm(self._space.gaps(X[row], X), axis=1)
            for pc in distances.keys() & {everything[row].pc, checker}:
                seen[pc] |= choices[row]
                distances[pc] = np.minimum(distances[pc], gaps)

        def need_of(row: int) -> Need:
            pc = everything[row].pc
            if pc in lacking:
                return Need.FIRST
            if not choices[row] <= seen[pc]:
                return Need.NEW_CHOICE
            return Need.LATEST if latest[pc] is everything[row] else Need.SPREAD

        def priority(row: int) -> tuple[float, ...]:
            each = everything[row]
            if (need := need_of(row)) == Need.FIRST:
                return need, -last_checked.get(each.pc, -np.inf), each.number
            return need, len(choices[row] - seen[each.pc]), distances[each.pc][row]

        for row, each in enumerate(everything):
            if each.number in confirmed:
                take(row, confirmed[each.number])
        while waiting:
            row = max(waiting, key=priority)
            yield everything[row], need_of(row)
            take(row, "")

    def _choices_of(self, evaluated: Evaluated) -> set[tuple[int, float]]:
        """Each column with its value. The load case counts as one more."""
        case = self._tolerance.numbering.split(evaluated.number)[1]
        values = evaluated.design[self._choices].tolist()
        return {(-1, case), *zip(self._choices.tolist(), values, strict=True)}
