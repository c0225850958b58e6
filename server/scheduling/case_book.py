"""The load cases that are in, of the designs that still wait for others."""

import numpy as np
from msgspec.structs import replace

from paretolab.common.problem.case_records import Numbering, design_record
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Basis, Evaluations, Provenance
from paretolab.common.util.arrays import Floats
from paretolab.server.storage.store import Store

_AND = " + "


class CaseBook:
    """Gathers evaluations by their numbers, and makes a design's record when it is settled.

    A design's first case to arrive decides which design its id stands for. A server that is started
    again without rounds may breed another one for that id, and their cases must never be mixed.
    """

    def __init__(self, spec: Spec, store: Store) -> None:
        self._spec = spec
        self._store = store
        self._numbering = Numbering.of(spec)
        self._rows: dict[int, dict[int, Evaluations]] = {}  # by id, and by the case's place
        self._end_of_stored = store.records.end_of_ids(of_cases=True)

    def restore(self, open_ids: list[int]) -> None:
        """Take in what is stored for these ids, which are in order."""
        if not open_ids or open_ids[0] >= self._end_of_stored:
            return
        wanted = set(open_ids)
        for batch in self._store.records.cases(open_ids[0], open_ids[-1] + 1):
            for row, id in enumerate(batch.ids.tolist()):
                if id in wanted:
                    self._rows.setdefault(id, {})[int(batch.cases[row]) - 1] = batch[row : row + 1]

    def reload(self) -> None:
        """Read the stored cases again, since they may now be taken on trust."""
        self.restore(sorted(self._rows))

    def has(self, number: int) -> bool:
        """Whether this evaluation is in."""
        id, case = self._numbering.split(number)
        return case in self._rows.get(id, ())

    def design(self, id: int) -> Floats | None:
        """The design of an id that has some of its cases."""
        rows = self._rows.get(id)
        return next(iter(rows.values())).X[0] if rows else None

    def take(self, row: Evaluations) -> Evaluations | None:
        """Add one evaluation, and return it as it is stored. None if it is of another design."""
        id, case = self._numbering.split(int(row.ids[0]))
        design = self.design(id)
        if design is not None and not row.failures and not np.array_equal(design, row.X[0]):
            return None
        failures = tuple(replace(each, id=id, case=case + 1) for each in row.failures)
        stored = replace(row, ids=np.array([id]), cases=np.array([case + 1]), failures=failures)
        self._rows.setdefault(id, {})[case] = stored
        return stored

    def settled(self, id: int) -> Evaluations | None:
        """A design's record, if all its cases are in or one has failed. It is then forgotten."""
        rows = self._rows[id]
        if len(rows) < self._numbering.calls and not any(row.failures for row in rows.values()):
            return None
        del self._rows[id]
        parts = [row.provenance[0] for _, row in sorted(rows.items())]
        return design_record(self._spec, id, rows).coming_from(_together(parts))

    def forget(self, ids: list[int]) -> None:
        """Drop what it has of designs that have got their results in another way."""
        for id in ids:
            self._rows.pop(id, None)


def clients_in(provenance: Provenance) -> list[str]:
    """The clients that have evaluated a design's cases."""
    return provenance.client.split(_AND)


def _together(parts: list[Provenance]) -> Provenance:
    identities = {each.evaluated_with for each in parts}
    return replace(
        parts[0],
        client=_AND.join(dict.fromkeys(each.client for each in parts)),
        evaluated_with=identities.pop() if len(identities) == 1 else "",
        basis=Basis.SAMPLED if any(each.is_on_trust for each in parts) else Basis.EVALUATED,
    )
