"""The evaluations in `run.db`: its tables `batches`, `failures` and `memory`."""

import hashlib
import itertools
import json
import sqlite3
from collections import Counter
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.record import Arrays, Basis, Evaluations, Failure, Origin, Provenance
from paretolab.common.util.arrays import Floats, Indices, any_of
from paretolab.server.storage.checksums import (
    Damaged,
    Row,
    check_seal,
    checked,
    seal,
    unseal,
    with_checksum,
)

LOWEST_ID, HIGHEST_ID = -(2**62), 2**62
# A whole batch is read to find one evaluation, so a larger one is stored in parts.
BATCH_ROWS = 256


class BatchFacts(NamedTuple):
    """What a stored batch's rows have in common. These are columns, so queries can use them."""

    first_id: int
    last_id: int
    load_case: int
    size: int
    seconds: float
    origin: str
    client: str
    evaluated_with: str
    earlier_run: str
    basis: str


class BatchData(Struct, frozen=True, eq=False):
    """What differs between a stored batch's rows."""

    ids: Indices
    X: Floats
    status: Indices
    names: tuple[str, ...]
    values: Floats
    seconds: Floats
    earlier_ids: list[int | None]  # empty if no row has one
    attachments: tuple[bytes, ...] = ()
    arrays: tuple[Arrays, ...] = ()  # as their digests


_FACTS = f"{', '.join(BatchFacts._fields)}, checksum"
_NEW_BATCH = f"INSERT INTO batches ({_FACTS}, data) VALUES (?, ?{', ?' * len(BatchFacts._fields)})"
_LISTED = "SELECT value FROM json_each(?)"
_MEMORY = "SELECT key, load_case, id, checksum FROM memory"
_FAILURES = "SELECT id, load_case, kind, reason, origin, client, checksum FROM failures"


class Records:
    """Writes evaluations and reads them back, checked. It never commits.

    Unless a method says otherwise, it reads the records of whole designs, whose case is 0.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def add(self, evaluations: Evaluations) -> None:
        """Store rows that have their provenance, and are in the order of their ids."""
        start = 0
        kinds = zip(evaluations.cases.tolist(), map(_shared, evaluations.provenance), strict=True)
        for _, alike in itertools.groupby(kinds):
            end = start + len(list(alike))
            for first in range(start, end, BATCH_ROWS):
                stop = min(end, first + BATCH_ROWS)
                is_whole = stop - first == len(evaluations)
                self._add_batch(evaluations if is_whole else evaluations[first:stop])
            start = end
        self.add_failures(evaluations)

    def _add_batch(self, batch: Evaluations) -> None:
        ids = batch.ids.tolist()
        earlier_ids = [each.earlier_id for each in batch.provenance]
        if all(id is None for id in earlier_ids):
            earlier_ids = []
        case = int(batch.cases[0])
        seconds = sum(batch.seconds.tolist())
        facts = BatchFacts(ids[0], ids[-1], case, len(ids), seconds, *_shared(batch.provenance[0]))
        data = BatchData(
            batch.ids,
            batch.X,
            batch.status,
            batch.names,
            batch.values,
            batch.seconds,
            earlier_ids,
            batch.attachments,
            batch.arrays,
        )
        self._db.execute(_NEW_BATCH, (*with_checksum(*facts), seal(data)))

    def add_failures(self, evaluations: Evaluations) -> None:
        """Store only why these rows failed, if any did."""
        for failure in evaluations.failures:
            is_its_row = (evaluations.ids == failure.id) & (evaluations.cases == failure.case)
            origin, client, *_ = _shared(evaluations.provenance[is_its_row.argmax()])
            row = with_checksum(
                failure.id, failure.case, failure.kind, failure.reason, origin, client
            )
            self._db.execute("INSERT INTO failures VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def batches(self, start: int = LOWEST_ID, end: int = HIGHEST_ID) -> Iterator[Evaluations]:
        """The evaluations with ids from `start` up to `end`.

        Batches come by their last id, and may overlap a little. Given `end`, the query goes on
        through all the later batches, so to read only a few, leave it out and stop early.
        """
        for batch in self._select("last_id >= ? AND first_id < ? ORDER BY last_id", start, end):
            if batch.ids[0] < start or batch.ids[-1] >= end:
                batch = batch[(batch.ids >= start) & (batch.ids < end)]
            if len(batch):
                yield batch

    def cases(self, start: int, end: int) -> Iterator[Evaluations]:
        """The batches of single load cases that have any id from `start` up to `end`."""
        return self._select_any("load_case > 0 AND last_id >= ? AND first_id < ?", start, end)

    def of_origin(self, origin: Origin) -> Iterator[Evaluations]:
        """The evaluations that came into the run in this way."""
        return self._select("origin = ? ORDER BY last_id", origin.value)

    def spread_over_run(self, stride: int, below_id: int) -> Iterator[Evaluations]:
        """One batch in `stride`, and those that begin below an id."""
        place = "row_number() OVER (ORDER BY rowid) AS place"
        places = f"SELECT rowid, {place} FROM batches WHERE load_case = 0"
        spread = f"SELECT rowid FROM ({places}) WHERE place % ? = 0"
        return self._select(f"(rowid IN ({spread}) OR first_id < ?)", stride, below_id)

    def find(self, id: int, case: int = 0) -> Evaluations | None:
        """One evaluation, if it is stored."""
        batch = self._batch_with(id, case)
        return None if batch is None else batch[batch.ids == id]

    def _batch_with(self, id: int, case: int) -> Evaluations | None:
        later = self._select_any("last_id >= ? AND load_case = ? ORDER BY last_id", id, case)
        return next((batch for batch in later if id in batch.ids), None)

    def require(self, id: int, case: int) -> Evaluations:
        """One evaluation that another table names, and so must be there."""
        found = self.find(id, case)
        if found is None:
            raise Damaged(f"evaluation {id} is missing")
        return found

    def _select(self, condition: str, *parameters: object) -> Iterator[Evaluations]:
        return self._select_any(f"load_case = 0 AND {condition}", *parameters)

    def _select_any(self, condition: str, *parameters: object) -> Iterator[Evaluations]:
        query = f"SELECT {_FACTS}, data FROM batches WHERE {condition}"
        for *row, sealed in self._db.execute(query, parameters):
            yield self._batch_of(_facts_of(tuple(row)), unseal(sealed, BatchData))

    def _batch_of(self, facts: BatchFacts, data: BatchData) -> Evaluations:
        shared = (Origin(facts.origin), facts.client, facts.evaluated_with, facts.earlier_run)
        basis = Basis(facts.basis)
        provenance = tuple(Provenance(*shared, id, basis) for id in data.earlier_ids)
        batch = Evaluations(
            ids=data.ids,
            cases=np.full(len(data.ids), facts.load_case),
            X=data.X,
            status=data.status,
            names=data.names,
            values=data.values,
            seconds=data.seconds,
            provenance=provenance or (Provenance(*shared, None, basis),) * len(data.ids),
            attachments=data.attachments,
            arrays=data.arrays,
        )
        if not any_of(batch.status):
            return batch
        failed = batch.ids[batch.failed].tolist()
        return replace(batch, failures=tuple(self._failure(id, facts.load_case) for id in failed))

    def facts(self) -> Iterator[BatchFacts]:
        """Those of every batch, of single cases too, without reading its rows."""
        return map(_facts_of, self._db.execute(f"SELECT {_FACTS} FROM batches"))

    def count_batches(self) -> int:
        """How many batches are stored."""
        return int(
            self._db.execute("SELECT count(*) FROM batches WHERE load_case = 0").fetchone()[0]
        )

    def end_of_ids(self, of_cases: bool = False) -> int:
        """The id after the highest that is stored, or that a case is stored of. At least 0."""
        query = "SELECT max(last_id) FROM batches WHERE (load_case > 0) = ?"
        last_id = self._db.execute(query, (of_cases,)).fetchone()[0]
        return max(0, last_id + 1) if isinstance(last_id, int) else 0

    def count_by_origin(self) -> Counter[Origin]:
        """How many evaluations came into the run in each way."""
        counts: Counter[Origin] = Counter()
        for facts in self.facts():
            if not facts.load_case:
                counts[Origin(facts.origin)] += facts.size
        return counts

    def work_by_client(self) -> dict[str, tuple[int, float]]:
        """Each client's evaluations, and the seconds that they took. Told ones count as one's.

        Where clients have evaluated single load cases, it counts those.
        """
        work: dict[str, tuple[int, float]] = {}
        by_case = self.end_of_ids(of_cases=True) > 0
        for facts in self.facts():
            is_work = facts.origin not in (Origin.REMEMBERED, Origin.REUSED)
            if is_work and bool(facts.load_case) == by_case:
                label = Provenance(Origin(facts.origin), facts.client).label
                count, seconds = work.get(label, (0, 0.0))
                work[label] = (count + facts.size, seconds + facts.seconds)
        return work

    def mean_seconds(self) -> float:
        """What the run's own evaluations took on average; 0 if it has none."""
        work = self.work_by_client().values()
        return sum(seconds for _, seconds in work) / max(1, sum(count for count, _ in work))

    def failures(self, most: int = -1) -> Iterator[tuple[str, Failure]]:
        """The run's own failures, newest first, each after its `Provenance.label`."""
        query = f"{_FAILURES} WHERE origin != ? AND load_case = 0 ORDER BY id DESC LIMIT ?"
        rows = self._db.execute(query, (Origin.REUSED.value, most))
        return map(_failure_of, rows)

    def _failure(self, id: int, case: int) -> Failure:
        for row in self._db.execute(f"{_FAILURES} WHERE id = ? AND load_case = ?", (id, case)):
            return _failure_of(row)[1]
        raise Damaged(f"evaluation {id} lacks its failure")

    def failures_by_kind(self) -> dict[str, int]:
        """How many failures there are of each kind."""
        return dict(sorted(Counter(failure.kind for _, failure in self.failures()).items()))

    def strike_design(self, id: int) -> Evaluations:
        """Strike one design from the record, but not its cases, and return it."""
        self._db.execute("DELETE FROM memory WHERE id = ?", (id,))
        return self._strike_one(id, case=0)

    def strike_designs(self, ids: set[int]) -> list[Evaluations]:
        """The same for many. `memory` has no index of its ids, so it is gone through only once."""
        self._db.execute(f"DELETE FROM memory WHERE id IN ({_LISTED})", (json.dumps([*ids]),))
        struck = (self._strike(batch, ids) for batch in self._batches_to_change(are_cases=False))
        return [rows for rows in struck if rows]

    def strike_cases(self, ids: Container[int], clients: Container[str] | None = ()) -> None:
        """Strike the cases of these designs, and those that these clients gave. None means all."""
        for batch in self._batches_to_change(are_cases=True):
            is_theirs = clients is None or batch.provenance[0].client in clients
            self._strike(batch, range(HIGHEST_ID) if is_theirs else ids)

    def strike_failures(self) -> list[Evaluations]:
        """Strike the run's own failed designs, and return them. Cases that have worked may stay."""
        ids = [failure.id for _, failure in self.failures()]
        self._db.execute(f"DELETE FROM memory WHERE id IN ({_LISTED})", (json.dumps(ids),))
        failed = [self._strike_one(id, case=0) for id in ids]
        self._strike_failed_cases(set(ids))
        return failed

    def _strike_failed_cases(self, ids: set[int]) -> None:
        """A design that has no failed case has failed as a whole, and loses them all."""
        failures = (failure for batch in self.cases(0, HIGHEST_ID) for failure in batch.failures)
        failed_cases = [each for each in failures if each.id in ids]
        for failure in failed_cases:
            self._strike_one(failure.id, failure.case)
        self.strike_cases(ids.difference(each.id for each in failed_cases))

    def _batches_to_change(self, are_cases: bool) -> Iterator[Evaluations]:
        """One at a time, with no query left open."""
        for facts in [each for each in self.facts() if bool(each.load_case) == are_cases]:
            key = (facts.last_id, facts.load_case)
            [batch] = self._select_any("last_id = ? AND load_case = ?", *key)
            yield batch

    def _strike_one(self, id: int, case: int) -> Evaluations:
        batch = self._batch_with(id, case)
        if batch is None:
            raise Damaged(f"evaluation {id} is missing")
        return self._strike(batch, {id})

    def _strike(self, batch: Evaluations, ids: Container[int]) -> Evaluations:
        """Strike the rows of a stored batch that have these ids, and return them."""
        is_struck = np.array([id in ids for id in batch.ids.tolist()])
        struck = batch[is_struck]
        if struck:
            key = (int(batch.ids[-1]), int(batch.cases[0]))
            self._db.execute("DELETE FROM batches WHERE last_id = ? AND load_case = ?", key)
            failures = ((each.id, key[1]) for each in struck.failures)
            self._db.executemany("DELETE FROM failures WHERE id = ? AND load_case = ?", failures)
            if others := batch[~is_struck]:
                self._add_batch(others)
        return struck

    def take_on_trust(self) -> None:
        """Note that the code which gave the stored values is no longer the run's."""
        for facts in [each for each in self.facts() if each.basis == Basis.EVALUATED]:
            *_, basis, checksum = with_checksum(*facts._replace(basis=Basis.SAMPLED.value))
            self._db.execute(
                "UPDATE batches SET basis = ?, checksum = ? WHERE last_id = ? AND load_case = ?",
                (basis, checksum, facts.last_id, facts.load_case),
            )

    def has_reused_results(self) -> bool:
        """Whether it has results that another run has evaluated."""
        query = "SELECT 1 FROM batches WHERE origin = ? AND basis != ? LIMIT 1"
        return bool(self._db.execute(query, (Origin.REUSED.value, Basis.GIVEN.value)).fetchone())

    def on_trust(self) -> Iterator[Evaluations]:
        """The evaluations that are taken on trust."""
        return self._select("basis != ? ORDER BY last_id", Basis.EVALUATED.value)

    def remember(self, stored: Evaluations) -> None:
        """Let `recall` find these stored evaluations by their designs."""
        keys = map(design_key, stored.X)
        rows = map(with_checksum, keys, stored.cases.tolist(), stored.ids.tolist())
        self._db.executemany("INSERT OR IGNORE INTO memory VALUES (?, ?, ?, ?)", rows)

    def remembers_any(self) -> bool:
        """Whether `recall` could find anything."""
        return self._db.execute("SELECT 1 FROM memory LIMIT 1").fetchone() is not None

    def recall(self, design: Floats, case: int = 0) -> Evaluations | None:
        """The first remembered evaluation of exactly this design."""
        query = f"{_MEMORY} WHERE key = ? AND load_case = ?"
        row = self._db.execute(query, (design_key(design), case)).fetchone()
        if not row:
            return None
        found = self.require(checked(row)[2], case)
        return found if np.array_equal(found.X[0], design) else None

    def check_contents(self) -> None:
        """Check all that `facts` and `failures` do not read."""
        for (sealed,) in self._db.execute("SELECT data FROM batches"):
            check_seal(sealed)
        for row in self._db.execute(_MEMORY):
            checked(row)


def design_key(design: Floats) -> bytes:
    """The hash by which a design is remembered."""
    return hashlib.blake2b(design.tobytes(), digest_size=16).digest()


def _shared(provenance: Provenance) -> tuple[str, str, str, str, str]:
    """The parts of a provenance that are the same throughout a stored batch."""
    origin = str(provenance.origin)
    basis = str(provenance.basis)
    return origin, provenance.client, provenance.evaluated_with, provenance.earlier_run, basis


def _facts_of(row: Row) -> BatchFacts:
    return BatchFacts(*checked(row))


def _failure_of(row: Row) -> tuple[str, Failure]:
    id, case, kind, reason, origin, client = checked(row)
    return Provenance(Origin(origin), client).label, Failure(id, kind, reason, case=case)
