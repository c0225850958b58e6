"""Recognises designs that were evaluated before, or are being evaluated now."""

import numpy as np
from msgspec.structs import replace

from paretolab.common.record import Evaluations, Origin, Provenance
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.storage.records import Records, design_key

# A search in a discrete space returns to a few designs again and again.
RECENT_ANSWERS = 1000


class EvaluationCache:
    """A remembered answer is recorded under its new id like any other, so it changes no result."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self._under_way: dict[bytes, list[int]] = {}  # the evaluating id, then those that wait
        self._keys: dict[int, bytes] = {}
        self._recent: dict[bytes, Evaluations] = {}

    def look_up(self, ids: Indices, X: Floats) -> tuple[list[int], list[Evaluations]]:
        """The ids that need evaluating, and the answers known. Duplicates wait for `repeats_of`."""
        unknown = []
        known = []
        may_be_known = self._records.remembers_any()  # spares a first population its queries
        for id, design in zip(ids.tolist(), X, strict=True):
            key = design_key(design)
            if key in self._under_way:
                self._under_way[key].append(id)
            elif may_be_known and (answer := self._recall(key, design)):
                known.append(_repeat(answer, id))
            else:
                self._under_way[key] = [id]
                self._keys[id] = key
                unknown.append(id)
        return unknown, known

    def _recall(self, key: bytes, design: Floats) -> Evaluations | None:
        if key not in self._recent and (answer := self._records.recall(design)):
            if len(self._recent) >= RECENT_ANSWERS:
                self._recent.clear()
            self._recent[key] = answer[np.array([0])]  # a copy, which lets the rest of its batch go
        return self._recent.get(key)

    def repeats_of(self, finished: Evaluations) -> list[Evaluations]:
        """The answers for the duplicates that have waited for these evaluations."""
        if not self._keys:
            return []
        return [
            _repeat(finished[row : row + 1], duplicate)
            for row, id in enumerate(finished.ids.tolist())
            if id in self._keys
            for duplicate in self._under_way.pop(self._keys.pop(id))[1:]
        ]


def _repeat(answer: Evaluations, id: int) -> Evaluations:
    """One evaluation's values, as the remembered answer for another id."""
    first = answer.provenance[0]
    provenance = Provenance(
        Origin.REMEMBERED,
        evaluated_with=first.evaluated_with,
        earlier_id=int(answer.ids[0]),
        basis=first.basis,
    )
    return replace(
        answer,
        ids=np.array([id]),
        seconds=np.zeros(1),
        failures=tuple(replace(failure, id=id) for failure in answer.failures),
        provenance=(provenance,),
    )
