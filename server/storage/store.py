"""`run.db`: everything needed to continue a run or to read its results."""

import contextlib
import sqlite3
from collections import Counter
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.pareto.population import Evaluations, Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle, digest_of
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Batch, Failure
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.storage import database
from paretolab.server.storage.checksums import (
    Damaged,
    check_seal,
    checked,
    checksum,
    seal,
    unseal,
)
from paretolab.server.storage.reading import open_for_reading

REUSED = "(reused)"  # stands where a client's name would
IN_MEMORY_BYTES = 64 * caps.MEGABYTE
_FACTS = "first_id, last_id, size, client, seconds"  # what a batch's checksum covers


class RunHeader(Struct, frozen=True, eq=False):
    """What a run is, and how it was last started."""

    run: str
    spec: Spec
    settings: Settings
    manifest: Manifest | None  # None if the function could not be pickled
    fingerprint: dict[str, str]  # the code's parts by name, to notice changes
    source: str  # PROBLEM as it was given, a file by its full path
    initial: Floats
    versions: dict[str, str]
    bind: str | None = None
    clients: int = 0
    reuse: tuple[str, ...] = ()  # where the reused evaluations came from
    announce: bool = True


class Counters(Struct):
    evaluations: int = 0
    failures: int = 0
    issued: int = 0  # with --async, the ids handed out so far
    elapsed: float = 0.0
    ending: str | None = None
    units: dict[str, str] = {}  # in which the results came, by their names


class Store:
    """Everything that is read back is checked. Open one with `with`, which explains its errors."""

    def __init__(self, connection: sqlite3.Connection, folder: Path | None) -> None:
        self.folder, self._db = folder, connection
        self._checksum = "checksum" if database.version_of(connection) > 1 else "NULL"
        counters: Counters | None = self.get("tally", Counters)
        last_id = self._db.execute("SELECT max(last_id) FROM batches").fetchone()[0]
        self.end_of_ids: int = last_id + 1 if isinstance(last_id, int) else 0
        self.counters, self.held_a_run = counters or Counters(), counters is not None
        self.failing_streak = 0
        # Without a folder, the batches with their clients, until they grow too many.
        self.in_memory: list[tuple[str, Batch]] | None = []

    @classmethod
    @contextlib.contextmanager
    def scratch(cls) -> Iterator[Self]:
        """For a run without a folder: it remembers designs and failures, while it is open."""
        with database.open_scratch() as connection:
            yield cls(connection, None)

    @classmethod
    @contextlib.contextmanager
    def for_writing(cls, folder: Path) -> Iterator[Self]:
        with database.open_for_writing(folder) as connection:
            cls(connection, folder)._check_everything()
            database.migrate(connection)
            yield cls(connection, folder)

    @classmethod
    @contextlib.contextmanager
    def for_reading(cls, folder: Path, quick: bool = False) -> Iterator[Self]:
        """One consistent view of the run, which a server may be writing meanwhile.

        `quick` does not go through the whole file to see that no evaluation is missing.
        """
        with open_for_reading(folder) as connection:
            store = cls(connection, folder)
            if not quick:
                store._check_complete("state", "batches", "failures")
            yield store

    def _check_complete(self, *tables: str) -> None:
        for table in tables:
            if (found := self._db.execute(f"PRAGMA integrity_check({table})").fetchone()) != (
                "ok",
            ):
                raise Damaged(str(found[0]).splitlines()[-1])
        evaluations = sum(count for count, _ in self.work_by_client().values())
        failures = sum(self.failures_by_kind().values())
        if (evaluations, failures) != (self.counters.evaluations, self.counters.failures):
            raise Damaged("the evaluations do not add up to their count")

    def _check_everything(self) -> None:
        """Before a run goes on, so that no night's work is built on a damaged file."""
        self._check_complete("state", "files", "batches", "failures", "memory")
        for (sealed,) in self._db.execute(
            "SELECT value FROM state UNION ALL SELECT data FROM batches"
        ):
            check_seal(sealed)
        for row in self._db.execute(f"SELECT key, id, answer, {self._checksum} FROM memory"):
            checked(row)

    def get(self, key: str, kind: Any) -> Any:
        found = self._db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return unseal(found[0], kind) if found else None

    def put(self, key: str, value: object) -> None:
        if self.folder:
            self._db.execute("REPLACE INTO state VALUES (?, ?)", (key, seal(value)))

    def commit(self, to_disk: bool = False) -> None:
        """Any commit survives the process. `to_disk` is slower, and survives a power cut."""
        if self._db.in_transaction:
            self.put("tally", self.counters)
            self._db.commit()
        if to_disk and self.folder:
            database.flush(self.folder)

    def header(self) -> RunHeader:
        header: RunHeader | None = self.get("header", RunHeader)
        if header is None:
            raise database.no_run(self.folder)
        if header.versions["paretolab"] == "1.0.0":  # it had no surrogate
            return replace(header, settings=replace(header.settings, surrogate=False))
        return header

    def begin(self, header: RunHeader, bundle: Bundle | None) -> None:
        """Make this the store of a new run."""
        for table in ("state", "files", "batches", "failures", "memory"):
            self._db.execute(f"DELETE FROM {table}")
        self.counters, self.end_of_ids, self.held_a_run = Counters(), 0, False
        self.put("header", header)
        if bundle and self.folder:
            self._db.executemany("INSERT INTO files VALUES (?, ?)", bundle.contents.items())

    def bundle(self) -> Bundle | None:
        if (manifest := self.header().manifest) is None:
            return None
        contents = dict(self._db.execute("SELECT digest, content FROM files"))
        for name, digest in manifest.files.items():
            if (
                not isinstance(content := contents.get(digest), bytes)
                or digest_of(content) != digest
            ):
                raise Damaged(f"its copy of {name} has changed")
        return Bundle(manifest, contents)

    def reused(self, spec: Spec) -> Population:
        """The evaluations that the run took as known. Their ids are negative."""
        reused: Population | None = self.get("reused", Population)
        return reused or spec.empty_population()

    def put_reused(self, reused: Population) -> None:
        self.put("reused", reused)
        if self.in_memory is not None and not self.folder:
            self.in_memory.append((REUSED, Batch(*reused.arrays, np.zeros(len(reused)))))

    def find(self, id: int) -> Evaluations | None:
        if id >= 0:
            return next((batch for _, batch in self.batches(id, id + 1)), None)
        reused = self.reused(self.header().spec)
        return reused[reused.ids == id] or None

    def checkpoint(self) -> Checkpoint:
        saved: Checkpoint | None = self.get("checkpoint", Checkpoint)
        saved = saved or Checkpoint.empty(self.header().spec)
        later = range(saved.issued, self.counters.issued)
        return replace(saved, issued=saved.issued + len(later), pending=(*saved.pending, *later))

    def add(self, batch: Batch, client: str) -> None:
        """Record evaluations, in the order of their ids."""
        self.counters.evaluations += len(batch)
        self.counters.failures += len(batch.failures)
        all_failed = len(batch.failures) == len(batch)
        self.failing_streak = self.failing_streak + len(batch) if all_failed else 0
        self.end_of_ids = max(self.end_of_ids, int(batch.ids[-1]) + 1)
        if self.folder:
            facts = (
                int(batch.ids[0]),
                int(batch.ids[-1]),
                len(batch),
                client,
                float(batch.seconds.sum()),
            )
            row = (*facts, seal(replace(batch, failures=())), checksum(*facts))
            self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        elif self.in_memory is not None:
            self.in_memory.append((client, batch))
            size = self.counters.evaluations * (batch.X[0].nbytes + batch.G[0].nbytes + 100)
            if size + 1000 * len(self.in_memory) > IN_MEMORY_BYTES:
                self.in_memory = None
        for failure in batch.failures:
            failed = (failure.id, failure.kind, failure.reason, client)
            self._db.execute(
                "INSERT INTO failures VALUES (?, ?, ?, ?, ?)", (*failed, checksum(*failed))
            )

    def reopen_failures(self) -> None:
        """Strike the failed evaluations from the record, so that the run does them again."""
        saved, spec = self.checkpoint(), self.header().spec
        # Each failure is a batch of its own.
        rows = [self._evaluation(failure.id) for _, failure in self.failures()]
        failed = join([spec.empty_population(), *map(spec.population, rows)])
        # The search comes to those that it has not merged by itself.
        merged = failed[(failed.ids < saved.issued) & ~np.isin(failed.ids, saved.pending)]
        redo = dict(saved.redo) | dict(zip(merged.ids.tolist(), merged.X, strict=True))
        self.put("checkpoint", replace(saved, redo=sorted(redo.items(), key=itemgetter(0))))
        self._db.execute("DELETE FROM batches WHERE last_id IN (SELECT id FROM failures)")
        self._db.execute("DELETE FROM memory WHERE id IN (SELECT id FROM failures)")
        self._db.execute("DELETE FROM failures")
        self.counters.evaluations -= len(failed)
        self.counters.failures = 0

    def batches(self, start: int = 0, end: int = 2**62) -> Iterator[tuple[str, Batch]]:
        """The evaluations with ids from `start` up to `end`, with their clients' names.

        Batches come by their last id, and may overlap a little.
        """
        query = f"SELECT data, {_FACTS}, {self._checksum} FROM batches WHERE last_id >= ?"
        for data, *facts in self._db.execute(
            f"{query} AND first_id < ? ORDER BY last_id", (start, end)
        ):
            batch: Batch = unseal(data, Batch)
            if len(batch := batch[(batch.ids >= start) & (batch.ids < end)]):
                failures = tuple(map(self._failure, batch.ids[batch.failed].tolist()))
                yield checked(tuple(facts))[3], replace(batch, failures=failures)

    def sample(self, spec: Spec, most: int) -> Population:
        """The first evaluations and others from all over the run, the reused ones included."""
        count = self.counters.evaluations
        # Whole batches are read, so that the time does not grow with the run.
        batches = self._db.execute("SELECT count(*) FROM batches").fetchone()[0]
        stride = max(1, min(count // (4 * most), batches // 200))
        query = "SELECT data FROM batches WHERE rowid % ? = 0 OR first_id < ?"
        rows = self._db.execute(query, (stride, most // 10))
        step, parts = max(1, count // stride // (4 * most)), [self.reused(spec)]
        for batch in (unseal(data, Batch) for (data,) in rows):
            parts.append(spec.population(batch[(batch.ids < most // 10) | (batch.ids % step == 0)]))
        found = join(parts)
        first, later = np.split(np.argsort(found.ids), [min(len(found), most // 10)])
        later = np.random.default_rng(0).permutation(later)[: most - len(first)]
        return found[np.sort(np.append(first, later))]

    def _evaluation(self, id: int) -> Batch:
        for _, batch in self.batches(id, id + 1):
            return batch
        raise Damaged(f"evaluation {id} is missing")

    def earlier_batches(self, start: int, end: int) -> list[Batch]:
        return [batch for _, batch in self.batches(start, end)] if start < self.end_of_ids else []

    def unmerged(self, spec: Spec, checkpoint: Checkpoint) -> Population:
        """The stored evaluations that the checkpoint does not reflect."""
        parts, open_ids = [spec.empty_population()], checkpoint.open_ids
        for _, batch in self.batches(min(open_ids, default=checkpoint.issued)):
            new = batch[(batch.ids >= checkpoint.issued) | np.isin(batch.ids, open_ids)]
            parts.append(spec.population(new))
        return join(parts)

    def final_designs(self) -> FinalDesigns:
        """Those of the run so far, finished or not."""
        header, saved = self.header(), self.checkpoint()
        return final_designs(saved, self.unmerged(header.spec, saved), header.settings.archive)

    def _failure(self, id: int) -> Failure:
        for _, failure in self._failures("WHERE id = ?", id):
            return failure
        raise Damaged(f"evaluation {id} lacks its failure")

    def failures(self, most: int = -1) -> Iterator[tuple[str, Failure]]:
        """Newest first, with their clients' names."""
        return self._failures("ORDER BY id DESC LIMIT ?", most)

    def _failures(self, which: str, number: int) -> Iterator[tuple[str, Failure]]:
        query = f"SELECT id, kind, reason, client, {self._checksum} FROM failures {which}"
        for id, kind, reason, client in map(checked, self._db.execute(query, (number,))):
            yield client, Failure(id, kind, reason)

    def failures_by_kind(self) -> dict[str, int]:
        return dict(sorted(Counter(failure.kind for _, failure in self.failures()).items()))

    def work_by_client(self) -> dict[str, tuple[int, float]]:
        """Each client's evaluations, and the seconds that they took."""
        work: dict[str, tuple[int, float]] = {}
        rows = self._db.execute(f"SELECT {_FACTS}, {self._checksum} FROM batches")
        for _, _, size, client, seconds in map(checked, rows):
            before = work.get(client, (0, 0.0))
            work[client] = (before[0] + size, before[1] + seconds)
        return work

    def cache_results(self, keys: list[bytes], batch: Evaluations) -> None:
        values = np.concatenate([batch.F, batch.G], axis=1).astype("<f8")
        rows = zip(keys, batch.ids.tolist(), (row.tobytes() for row in values), strict=True)
        query = "INSERT OR IGNORE INTO memory VALUES (?, ?, ?, ?)"
        self._db.executemany(query, ((*row, checksum(*row)) for row in rows))

    def cached_result(self, key: bytes, design: Floats, objectives: int) -> Batch | None:
        found = self._db.execute("SELECT * FROM memory WHERE key = ?", (key,)).fetchone()
        if not found:
            return None
        _, id, values = checked(found)
        if found[-1] is None:  # format 1 vouched only for the evaluation itself
            return stored if (design == (stored := self._evaluation(id)).X).all() else None
        F, G = np.hsplit(np.frombuffer(values, "<f8")[None], [objectives])
        failures = (self._failure(id),) if np.isposinf(np.append(F, G)).all() else ()
        return Batch(np.array([id]), design[None], F, G, np.zeros(1), failures)
