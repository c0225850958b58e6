"""`run.db`: everything needed to continue a run or to read its results."""

import contextlib
import sqlite3
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.protocol.bundle import Bundle, digest_of
from paretolab.common.record import Evaluations, Origin, Status
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.storage import database, migration
from paretolab.server.storage.arrays import StoredArrays
from paretolab.server.storage.checksums import Damaged, check_seal, seal, unseal
from paretolab.server.storage.reading import open_for_reading
from paretolab.server.storage.records import HIGHEST_ID, Records
from paretolab.server.storage.run_header import Counters, RunHeader

# The files beside `run.db` that show the run as it was when it last ended.
VIEWS = ("report.html", "front.png")
# A run without a folder keeps this much of its record. Beside its numbers, a row and a batch take
# about the next two.
IN_MEMORY_BYTES, ROW_BYTES, BATCH_BYTES = 64 * caps.MEGABYTE, 100, 1000


class Store:
    """Everything that is read back is checked. Open one with `with`, which explains its errors.

    Add evaluations through the store, which counts them, and read them from `records`.
    """

    def __init__(self, connection: sqlite3.Connection, folder: Path | None) -> None:
        self.folder = folder
        # A run without a folder spares itself most of the writing, unless its PCs are checked.
        self.keeps_everything = folder is not None
        self._db = connection
        self.records = Records(connection)
        self.arrays = StoredArrays(connection)
        counters: Counters | None = self.get("tally", Counters)
        self.counters = counters or Counters()
        self.held_a_run = counters is not None
        self.end_of_ids = self.records.end_of_ids()
        # Without a folder, every evaluation, until they grow too many.
        self.in_memory: list[Evaluations] | None = []
        self._bytes_in_memory = 0
        # Reused rows that wait for their recheck. The search builds on them before they are added.
        self.offered: Evaluations | None = None
        self.additions = 0  # since it was opened, by which a caller knows that a commit is due

    @classmethod
    @contextlib.contextmanager
    def scratch(cls) -> Iterator[Self]:
        """For a run without a folder: it remembers designs and failures, while it is open."""
        with database.open_scratch() as connection:
            yield cls(connection, None)

    @classmethod
    @contextlib.contextmanager
    def for_writing(cls, folder: Path) -> Iterator[Self]:
        """Lock the folder and check all of it, so that no night's work is built on damage."""
        with database.open_for_writing(folder) as connection:
            migration.translate(connection)
            store = cls(connection, folder)
            store.check(thoroughly=True)
            migration.keep_translation(connection)
            yield store

    @classmethod
    @contextlib.contextmanager
    def for_reading(cls, folder: Path, quick: bool = False) -> Iterator[Self]:
        """One consistent view of the run, which a server may be writing meanwhile.

        `quick` does not go through the whole file to see that no evaluation is missing.
        """
        with open_for_reading(folder) as connection:
            migration.translate(connection)
            store = cls(connection, folder)
            if not quick:
                store.check(thoroughly=False)
            yield store

    def check(self, thoroughly: bool) -> None:
        """Refuse a file from which evaluations are missing or, `thoroughly`, any damage."""
        for table in database.TABLES if thoroughly else ("state", "batches", "failures"):
            if table == "arrays" and database.version_of(self._db) < 4:  # which brought that table
                continue
            [verdict] = self._db.execute(f"PRAGMA main.integrity_check({table})").fetchone()
            if verdict != "ok":
                raise Damaged(str(verdict).splitlines()[-1])
        counts = self.records.count_by_origin()
        evaluations = counts.total() - counts[Origin.REUSED]
        failures = sum(self.records.failures_by_kind().values())
        if (evaluations, failures) != (self.counters.evaluations, self.counters.failures):
            raise Damaged("the evaluations do not add up to their count")
        if thoroughly:
            for (sealed,) in self._db.execute("SELECT value FROM state"):
                check_seal(sealed)
            self.records.check_contents()
            self.arrays.check_contents()

    def get(self, key: str, kind: Any) -> Any:
        """The `kind` of value that was put under this key, or None."""
        found = self._db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return unseal(found[0], kind) if found else None

    def put(self, key: str, value: object) -> None:
        """Keep a value, if it keeps everything."""
        if self.keeps_everything:
            self._db.execute("REPLACE INTO state VALUES (?, ?)", (key, seal(value)))

    def drop(self, key: str) -> None:
        """Forget the value under this key."""
        self._db.execute("DELETE FROM state WHERE key = ?", (key,))

    def commit(self, to_disk: bool = False) -> None:
        """Any commit survives the process. `to_disk` is slower, and survives a power cut."""
        if self._db.in_transaction:
            self.put("tally", self.counters)
            self._db.commit()
        if to_disk and self.folder:
            database.flush(self.folder)

    def header(self) -> RunHeader:
        """What the run is. A folder without one is refused."""
        header: RunHeader | None = self.get("header", RunHeader)
        if header is None:
            raise database.no_run(self.folder)
        return header

    def begin(self, header: RunHeader, bundle: Bundle | None) -> None:
        """Make this the store of a new run."""
        for table in database.TABLES:
            self._db.execute(f"DELETE FROM {table}")
        self.counters = Counters()
        self.end_of_ids = 0
        self.held_a_run = False
        self.put("header", header)
        self.keep_bundle(bundle)

    def keep_bundle(self, bundle: Bundle | None) -> None:
        """Store the problem's files, in the place of any others."""
        self._db.execute("DELETE FROM files")
        if bundle and self.folder:
            self._db.executemany("INSERT INTO files VALUES (?, ?)", bundle.contents.items())

    def bundle(self) -> Bundle | None:
        """The problem's stored files, unless its function could not be stored."""
        if (manifest := self.header().code.manifest) is None:
            return None
        contents = dict(self._db.execute("SELECT digest, content FROM files"))
        for name, digest in manifest.files.items():
            content = contents.get(digest)
            if not isinstance(content, bytes) or digest_of(content) != digest:
                raise Damaged(f"its copy of {name} has changed")
        return Bundle(manifest, contents)

    def add(
        self, evaluations: Evaluations, remember: bool = False, is_needed: bool = False
    ) -> None:
        """Record the run's own evaluations, in the order of their ids.

        With `remember`, `Records.recall` will find them by their designs. With `is_needed`,
        `returned_by` will find them even without a folder.
        """
        self.counters.evaluations += len(evaluations)
        self.counters.failures += len(evaluations.failures)
        self.end_of_ids = max(self.end_of_ids, int(evaluations.ids[-1]) + 1)
        self.additions += 1
        self._keep(evaluations, remember, is_needed)

    def add_cases(self, rows: list[Evaluations]) -> None:
        """Keep single load cases, so that none is lost while its design waits for the others."""
        if self.keeps_everything and rows:
            self.additions += 1
            ordered = sorted(rows, key=lambda row: (int(row.cases[0]), int(row.ids[0])))
            self.records.add(Evaluations.joined(ordered))

    def drop_unfinished_cases(self) -> None:
        """Strike the cases of the designs that have no record yet, or have failed."""
        ids = {id for batch in self.records.cases(0, HIGHEST_ID) for id in batch.ids.tolist()}
        worked = (
            {id for batch in self.records.batches(0) for id in batch.ids[~batch.failed].tolist()}
            if ids
            else set()
        )
        self.records.strike_cases(ids - worked)

    def add_reused(self, evaluations: Evaluations) -> None:
        """Record evaluations that the run takes as known, without counting them.

        A failure only teaches the search, and is evaluated again if its design comes up.
        """
        self._keep(evaluations, remember=False, is_needed=True)
        self.records.remember(evaluations[~evaluations.failed])

    def replace(self, evaluation: Evaluations) -> None:
        """Record one evaluation in the place of the stored one that has its id."""
        old = self.records.strike_design(int(evaluation.ids[0]))
        self.counters.evaluations -= 1
        self.counters.failures -= len(old.failures)
        self.add(evaluation, remember=evaluation.status[0] != Status.WITHDRAWN)

    def strike(self, ids: set[int]) -> Evaluations:
        """Take some of the run's own designs out of the record, and return them in order."""
        struck = Evaluations.joined(self.records.strike_designs(ids))
        self.counters.evaluations -= len(struck)
        self.counters.failures -= len(struck.failures)
        self.end_of_ids = self.records.end_of_ids()
        if self.in_memory:
            rest = (batch[~np.isin(batch.ids, struck.ids)] for batch in self.in_memory)
            self.in_memory = [batch for batch in rest if batch]
        return struck[np.argsort(struck.ids)]

    def rewind(self, first_id: int) -> None:
        """Have the run go through its stored designs again, and choose anew from this id on."""
        self.records.strike_cases(range(first_id, HIGHEST_ID))
        self.drop("checkpoint")
        self.counters.issued = 0

    def _keep(self, evaluations: Evaluations, remember: bool, is_needed: bool = False) -> None:
        """`is_needed` has them stored even without a folder."""
        evaluations = self.arrays.take_from(evaluations)
        if self.keeps_everything or remember or is_needed:
            self.records.add(evaluations)
        else:
            self.records.add_failures(evaluations)
        if remember:
            self.records.remember(evaluations)
        if not self.folder and self.in_memory is not None:
            self.in_memory.append(evaluations)
            numbers = evaluations.X.nbytes + evaluations.values.nbytes
            rows_and_digests = len(evaluations) + 3 * sum(map(len, evaluations.arrays))
            self._bytes_in_memory += numbers + ROW_BYTES * rows_and_digests + BATCH_BYTES
            if self._bytes_in_memory > IN_MEMORY_BYTES:
                self.in_memory = None

    def returned_by(self, id: int) -> dict[str, Any]:
        """A design's numbers and arrays by their names, or nothing if it is not stored."""
        design = self.records.find(id)
        if not design and self.offered:
            design = self.offered[self.offered.ids == id]
        if not design:
            return {}
        numbers = dict(zip(design.names, design.values[0].tolist(), strict=True))
        return numbers | self.arrays.read(design.arrays_of(0))

    def reused(self, spec: Spec) -> Population:
        """The designs that the run took as known."""
        batches = self.records.of_origin(Origin.REUSED)
        return join([spec.empty_population(), *map(spec.population, batches)])

    def checkpoint(self) -> Checkpoint:
        """The search's latest saved state. Ids that were handed out since count as pending."""
        saved: Checkpoint | None = self.get("checkpoint", Checkpoint)
        saved = saved or Checkpoint.empty(self.header().spec)
        later = range(saved.issued, self.counters.issued)
        return replace(saved, issued=saved.issued + len(later), pending=(*saved.pending, *later))

    def reopen_failures(self) -> None:
        """Strike the failed evaluations from the record, so that the run does them again."""
        saved = self.checkpoint()
        failed = self.records.strike_failures()
        redo = dict(saved.redo)
        pending = set(saved.pending)
        for row in failed:
            # The search comes to those that it has not merged by itself.
            id = int(row.ids[0])
            if id < saved.issued and id not in pending:
                redo[id] = row.X[0]
        self.put("checkpoint", replace(saved, redo=sorted(redo.items(), key=itemgetter(0))))
        self.counters.evaluations -= len(failed)
        self.counters.failures = 0

    def sample(self, spec: Spec, most: int) -> Population:
        """The first evaluations and others from all over the run, the reused ones included."""
        count = self.counters.evaluations
        first_count = most // 10
        # Whole batches are read, so that the time does not grow with the run.
        stride = max(1, min(count // (4 * most), self.records.count_batches() // 200))
        step = max(1, count // stride // (4 * most))
        parts = [spec.empty_population()]
        for batch in self.records.spread_over_run(stride, below_id=first_count):
            designs = spec.population(batch)
            parts.append(designs[(designs.ids < first_count) | (designs.ids % step == 0)])
        found = join(parts)
        first, later = np.split(np.argsort(found.ids), [min(len(found), first_count)])
        later = np.random.default_rng(0).permutation(later)[: most - len(first)]
        return found[np.sort(np.append(first, later))]

    def earlier_batches(self, start: int, end: int) -> list[Evaluations]:
        """What a resumed run has stored already, among these ids."""
        return list(self.records.batches(start, end)) if start < self.end_of_ids else []

    def merged(self, spec: Spec, checkpoint: Checkpoint) -> Population:
        """The run's own evaluations that the checkpoint reflects, in the order of their ids."""
        batches = self.records.batches(0, checkpoint.issued)
        designs = join([spec.empty_population(), *map(spec.population, batches)])
        designs = designs[~np.isin(designs.ids, checkpoint.open_ids)]
        return designs[np.argsort(designs.ids)]

    def unmerged(self, spec: Spec, checkpoint: Checkpoint) -> Population:
        """The stored evaluations that the checkpoint does not reflect."""
        parts = [spec.empty_population()]
        open_ids = checkpoint.open_ids
        for batch in self.records.batches(min(open_ids, default=checkpoint.issued)):
            new = batch[(batch.ids >= checkpoint.issued) | np.isin(batch.ids, open_ids)]
            parts.append(spec.population(new))
        return join(parts)

    def front_size(self) -> int:
        """The size of the front so far, which is quicker to find than its designs."""
        header = self.header()
        saved = self.checkpoint()
        archive = Archive(header.settings.archive, saved.reserve, saved.waiting)
        return archive.front_size(self.unmerged(header.spec, saved))

    def final_designs(self) -> FinalDesigns:
        """Those of the run so far, finished or not."""
        header = self.header()
        saved = self.checkpoint()
        return final_designs(saved, self.unmerged(header.spec, saved), header.settings.archive)
