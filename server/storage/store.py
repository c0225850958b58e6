"""`run.db`: everything needed to continue a run or to read its results."""

import contextlib
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import BaseFileLock
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import Manifest
from paretolab.common.protocol.orders import Batch, Failure
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.storage import database
from paretolab.server.storage.database import seal, unseal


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


class Counters(Struct):
    evaluations: int = 0
    failures: int = 0
    issued: int = 0  # with --async, the ids handed out so far
    elapsed: float = 0.0
    ending: str | None = None


class Store:
    """Use as a context manager, which turns SQLite's errors into messages."""

    def __init__(
        self, connection: sqlite3.Connection, folder: Path | None, lock: BaseFileLock | None = None
    ) -> None:
        self.folder = folder
        self._db, self._lock = connection, lock
        with self._explaining():
            counters: Counters | None = self.get("tally", Counters)
            last_id = self._db.execute("SELECT max(last_id) FROM batches").fetchone()[0]
        self.end_of_ids: int = 0 if last_id is None else last_id + 1
        self.counters, self.held_a_run = counters or Counters(), counters is not None
        self.failing_streak = 0

    @classmethod
    def scratch(cls) -> "Store":
        """For a run without a folder: it remembers designs and failures, and keeps nothing else."""
        return cls(database.open_scratch(), None)

    @classmethod
    def for_writing(cls, folder: Path) -> "Store":
        connection, lock = database.open_for_writing(folder)
        return cls(connection, folder, lock)

    @classmethod
    def for_reading(cls, folder: Path) -> "Store":
        """One consistent view of the run, which a server may be writing meanwhile."""
        return cls(database.open_for_reading(folder), folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._explaining():
            if error:
                raise error
        self._close()

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            with database.explained(self.folder):
                yield
        except BaseException:
            self._close()
            raise

    def _close(self) -> None:
        self._db.close()
        if self._lock:
            self._lock.release()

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
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def header(self) -> RunHeader:
        header: RunHeader | None = self.get("header", RunHeader)
        if header is None:
            raise database.no_run(self.folder)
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
        manifest = self.header().manifest
        contents = dict(self._db.execute("SELECT digest, content FROM files"))
        return Bundle(manifest, contents) if manifest else None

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
            row = (int(batch.ids[0]), int(batch.ids[-1]), len(batch), client)
            values = (float(batch.seconds.sum()), seal(replace(batch, failures=())))
            self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", row + values)
        for failure in batch.failures:
            failed = (failure.id, failure.kind, failure.reason, client)
            self._db.execute("INSERT INTO failures VALUES (?, ?, ?, ?)", failed)

    def batches(self, start: int = 0, end: int = 2**62) -> Iterator[tuple[str, Batch]]:
        """The evaluations with ids from `start` up to `end`, with their clients' names.

        Batches come by their last id, and may overlap a little.
        """
        query = "SELECT client, data FROM batches WHERE last_id >= ? AND first_id < ?"
        for client, data in self._db.execute(f"{query} ORDER BY last_id", (start, end)):
            batch: Batch = unseal(data, Batch)
            if len(batch := batch[(batch.ids >= start) & (batch.ids < end)]):
                failures = tuple(map(self._failure, batch.ids[batch.failed].tolist()))
                yield client, replace(batch, failures=failures)

    def earlier_batches(self, start: int, end: int) -> list[Batch]:
        return [batch for _, batch in self.batches(start, end)] if start < self.end_of_ids else []

    def unmerged(self, spec: Spec, checkpoint: Checkpoint) -> Population:
        """The stored evaluations that the checkpoint does not reflect."""
        parts = [spec.empty_population()]
        for _, batch in self.batches(min(checkpoint.pending, default=checkpoint.issued)):
            new = batch[(batch.ids >= checkpoint.issued) | np.isin(batch.ids, checkpoint.pending)]
            parts.append(spec.population(new))
        return join(parts)

    def final_designs(self) -> FinalDesigns:
        """Those of the run so far, finished or not."""
        header, saved = self.header(), self.checkpoint()
        return final_designs(saved, self.unmerged(header.spec, saved), header.settings.archive)

    def _failure(self, id: int) -> Failure:
        found = self._db.execute("SELECT * FROM failures WHERE id = ?", (id,)).fetchone()
        if not found:
            raise codec.ProtocolError(f"evaluation {id} lacks its failure")
        return Failure(*found[:3])

    def latest_failures(self, count: int) -> list[tuple[str, Failure]]:
        """Newest first, with their clients' names."""
        found = self._db.execute("SELECT * FROM failures ORDER BY id DESC LIMIT ?", (count,))
        return [(row[3], Failure(*row[:3])) for row in found]

    def failures_by_kind(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT kind, count(*) FROM failures GROUP BY kind"))

    def work_by_client(self) -> dict[str, tuple[int, float]]:
        """Each client's evaluations, and the seconds that they took."""
        query = "SELECT client, sum(size), sum(seconds) FROM batches GROUP BY client"
        return {client: (count, seconds) for client, count, seconds in self._db.execute(query)}

    def cache_results(self, keys: list[bytes], batch: Batch) -> None:
        values = np.concatenate([batch.F, batch.G], axis=1).astype("<f8")
        rows = zip(keys, batch.ids.tolist(), (row.tobytes() for row in values), strict=True)
        self._db.executemany("INSERT OR IGNORE INTO memory VALUES (?, ?, ?)", rows)

    def cached_result(self, key: bytes, design: Floats, objectives: int) -> Batch | None:
        found = self._db.execute("SELECT id, answer FROM memory WHERE key = ?", (key,)).fetchone()
        if not found:
            return None
        F, G = np.hsplit(np.frombuffer(found[1], "<f8")[None], [objectives])
        failures = (self._failure(found[0]),) if np.isinf(F[0, 0]) else ()
        return Batch(np.array([found[0]]), design[None], F, G, np.zeros(1), failures)
