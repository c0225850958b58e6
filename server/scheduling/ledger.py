"""The open evaluations: which wait to be bred, which to be evaluated, and which are in."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Container, Iterable

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.pareto.population import join
from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.layouts import Layout, require_same_layout
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.orders import Proposal
from paretolab.common.record import Evaluations, Origin, Provenance
from paretolab.common.util.arrays import Floats, Indices
from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling.case_book import CaseBook
from paretolab.server.scheduling.evaluation_cache import EvaluationCache
from paretolab.server.scheduling.held_results import HeldResults
from paretolab.server.scheduling.open_jobs import OpenJobs
from paretolab.server.scheduling.recheck import Recheck
from paretolab.server.search.job_source import DesignSource
from paretolab.server.storage.generations import record_generations
from paretolab.server.storage.records import design_key
from paretolab.server.storage.store import Store

# The first designs are queued in this many parts, before anything is known about their cost.
FIRST_PARTS = 32
# A probe's id lies this far beyond the run's, where no result can be taken for one of its own.
PROBE_IDS = 1_000_000


class Ledger:
    """Every id is recorded exactly once, by the first result to name it.

    A source of jobs knows a design by its id, and the rest of the scheduler knows an evaluation by
    its number. Without load cases they are the same. With them, the `CaseBook` lies between.

    A stage of a task is known by the id of its first row. The queues may hold entries that have
    been settled since; they are dropped when they come up.

    The jobs of a `recheck` go out first, and their results are not stored. The run's own go out
    beside them, but their results are held back until `release`: they may be of another problem.
    """

    def __init__(
        self,
        source: DesignSource,
        store: Store,
        evaluated_with: str = "",
        recheck: Recheck | None = None,
    ) -> None:
        self.source = source
        self.store = store
        source.read_records_with(store.returned_by)
        self._evaluated_with = evaluated_with
        self._recheck = recheck
        self.failures_in_a_row = 0
        self.caching = not source.settings.noisy
        self.queued_rows = 0
        self._jobs = OpenJobs()
        self._unbred: deque[int] = deque()
        self.unevaluated: deque[list[int]] = deque()
        self._cache = EvaluationCache(store.records)
        self._numbering = Numbering.of(source.spec)
        self._cases = CaseBook(source.spec, store) if source.spec.cases else None
        # The cache learns of reused designs only once they are believed. Their repeats wait for it.
        self._offered = {*map(design_key, source.reused.X)} if recheck else set()
        self._postponed: list[tuple[Job, Indices]] = []
        self._probes = 0
        self._held = HeldResults()
        self._layouts: defaultdict[str, dict[Layout, None]] = defaultdict(dict)  # by PC
        # Whether a PC's results count, by its name. Until they do, they are held back.
        self.is_believed: Callable[[str], bool] = lambda name: True
        self.closing_seconds = 0.0  # of a limited time, that are kept for the last checks
        self._held_answers: list[Evaluations] = []  # from the cache

    # What the sources have left to do.

    @property
    def is_holding(self) -> bool:
        """Whether results are held back, so that nothing may be saved or acknowledged."""
        return self._recheck is not None

    @property
    def is_finished(self) -> bool:
        """Whether it has nothing more to hand out: for good, or until `release`."""
        if self._recheck and self.source.stopping.to_deadline > 0:
            return self._recheck.is_decided
        return bool(self.source.stop_reason)

    @property
    def seconds_left(self) -> float:
        """For evaluations. Only a deadline cuts a recheck or the redoing of failures short."""
        stopping = self.source.stopping
        if self._recheck or self.source.redo:
            return stopping.to_deadline
        return stopping.seconds_left - self.closing_seconds

    def release(self) -> None:
        """End the recheck, and record the results that were held back."""
        self._recheck = None
        if self._cases:
            self._cases.reload()
        self._offered.clear()
        for job, ids in self._postponed:
            self._queue(job, ids)
        self._postponed.clear()
        for answer in self._held_answers:
            self._record_designs(answer)
        self._held_answers.clear()
        for name in filter(self.is_believed, self.held_counts()):
            self.record_held(name)

    def open_jobs(self, wanted: int = 0) -> None:
        """Take on what the sources have to offer. Stored results complete their rows at once."""
        if self._recheck:
            for job in reversed(self._recheck.issue()):
                self._jobs.add(job, self._recheck)
                self.put_back(self._numbering.numbers(job.first_id))
        while jobs := self.source.issue(wanted):
            wanted = 0
            self._open(jobs)

    def _open(self, jobs: list[Job]) -> None:
        """`jobs` are in the order of their ids. The store is read once for them all."""
        record_generations(self.store, self.source, jobs)
        for job in jobs:
            self._jobs.add(job, self.source)
        self._unbred.extend(job.first_id for job in jobs if job.task)
        for batch in self.store.earlier_batches(jobs[0].first_id, jobs[-1].end):
            for job, results in self._jobs.awaiting(batch):
                self._tell(job, results)
        if self._cases:
            self._cases.restore([id for job in jobs for id in job.open_ids().tolist()])
        for job in jobs:
            if not job.task and not job.is_complete:
                ids = job.waiting_ids()
                for part in np.array_split(ids, min(FIRST_PARTS, len(ids))):
                    self._queue(job, part)

    # Designs and their evaluations. No other part of the scheduler knows of load cases.

    def evaluations_of(self, designs: int) -> int:
        """How many evaluations that many designs take."""
        return designs * self._numbering.calls

    def designs_in(self, evaluations: float) -> float:
        """How many designs that many evaluations complete."""
        return evaluations / self._numbering.calls

    def label(self, number: int) -> str:
        """What the log calls an evaluation. A recheck's goes by the design that it repeats."""
        if self.is_open(number) and (stored := self.rechecked_by(number)):
            number = self._numbering.numbers(int(stored.ids[0]))[self._numbering.split(number)[1]]
        return self._numbering.label(number)

    def of_same_design(self, number: int) -> range:
        """The numbers of all the evaluations of this one's design."""
        return self._numbering.numbers(self._id_of(number))

    def probe_number(self, repeated: int) -> int:
        """An unused number, under which a slot does what it did for the `repeated` evaluation."""
        _, case = self._numbering.split(repeated)
        id = self.source.issued + PROBE_IDS + self._probes
        self._probes += 1
        return self._numbering.numbers(id)[case]

    def _id_of(self, number: int) -> int:
        return number // self._numbering.calls

    # What is open.

    def is_open(self, number: int) -> bool:
        """Whether this evaluation has been issued, and its result is still needed."""
        return self._job_awaiting(number) is not None

    def _job_awaiting(self, number: int) -> Job | None:
        if number in self._held.blocked or (self._cases and self._cases.has(number)):
            return None
        id = self._id_of(number)
        job = self._jobs.with_id(id)
        return job if job and not job.filled[id - job.first_id] else None

    def design(self, number: int) -> Floats | None:
        """The design of an open evaluation, if it has been bred."""
        job = self._job_awaiting(number)
        id = self._id_of(number)
        if not job or not job.bred or id - job.first_id >= job.stage.stop:
            return None
        begun = self._cases.design(id) if self._cases else None
        return job.X[id - job.first_id] if begun is None else begun

    def expects_failure(self, number: int) -> bool:
        """Whether this evaluation repeats a failure, so that one more needs no proof."""
        id = self._id_of(number)
        job = self._jobs.with_id(id)
        return job is not None and self._jobs.source_of(job).expects_failure(id)

    def rechecked_by(self, number: int) -> Evaluations | None:
        """The stored result that this evaluation is to give again, if it is the recheck's."""
        if not self._recheck or not self._is_of_recheck(number):
            return None
        return self._recheck.stored_for(self._id_of(number))

    def _is_of_recheck(self, number: int) -> bool:
        job = self._jobs.with_id(self._id_of(number))
        return job is not None and self._jobs.source_of(job) is self._recheck

    def unbred_task(self, stage_id: int) -> Task | None:
        """The task of this stage, if its designs are still to be bred."""
        job = self._unbred_job(stage_id)
        return job.task if job else None

    def _unbred_job(self, stage_id: int) -> Job | None:
        job = self._jobs.with_id(stage_id)
        return job if job and not job.bred and job.next_id == stage_id else None

    def being_bred(self, stages: Iterable[int]) -> int:
        """How many evaluations these stages will add to the queue."""
        jobs = filter(None, map(self._unbred_job, stages))
        return self.evaluations_of(sum(job.stage_size for job in jobs))

    def allows_whole_tasks(self, stages: Iterable[int]) -> bool:
        """Whether a slot may evaluate these stages' designs without showing them here first."""
        if self.caching or self._recheck or self._cases:
            return False
        return all(job and job.is_untouched for job in map(self._jobs.with_id, stages))

    def designs_that_worked(self) -> Floats:
        """Recent designs that this problem's simulator has evaluated from start to end."""
        known = join([self.source.population, self.source.unmerged()])
        known = known[~known.lacks_objectives]
        doubtful = self.source.reused.ids
        if len(doubtful) and not self._recheck:
            on_trust = [batch.ids for batch in self.store.records.on_trust()]
            doubtful = np.intersect1d(doubtful, np.concatenate([doubtful[:0], *on_trust]))
        return known.X[~np.isin(known.ids, doubtful)]

    # The queues.

    @property
    def has_queue(self) -> bool:
        """Whether anything waits to be bred or evaluated."""
        return bool(self._unbred or self.queued_rows)

    @property
    def queued_stages(self) -> int:
        """How many stages wait to be bred."""
        return len(self._unbred)

    def take_rows(self, count: int | None, free: Callable[[int], bool]) -> list[int]:
        """Up to `count` queued evaluations; with None, the next part just as it was queued."""
        taken: list[int] = []
        while self.unevaluated and len(taken) < (count or 1):
            part = self.unevaluated.popleft()
            if count and len(part) > (room := count - len(taken)):
                self.unevaluated.appendleft(part[room:])
                part = part[:room]
            self.queued_rows -= len(part)
            taken += [each for each in part if free(each) and self.design(each) is not None]
        return list(dict.fromkeys(taken))

    def take_tasks(self, count: int, out: Container[int]) -> dict[int, Task]:
        """Up to `count` tasks by their stages, as far as they fit in a message."""
        tasks: dict[int, Task] = {}
        size = 0
        members = None
        while self._unbred and len(tasks) < count and size < caps.POPULATION_BYTES:
            stage = self._unbred.popleft()
            if stage not in out and (task := self.unbred_task(stage)):
                tasks[stage] = task
                # Members that several tasks share travel once.
                group = task.group
                rows = len(group.targets) if group.members is members else len(group.members)
                size += rows * self.source.spec.row_bytes
                members = group.members
        return tasks

    def put_back(self, numbers: Iterable[int], stages: Iterable[int] = ()) -> None:
        """Queue again, at the front, whichever of these evaluations and stages are still open."""
        self._unbred.extendleft(filter(self.unbred_task, stages))
        if part := [number for number in numbers if self.design(number) is not None]:
            self.unevaluated.appendleft(part)
            self.queued_rows += len(part)

    def propose(self, proposal: Proposal) -> None:
        """Take a stage's bred designs and queue them, unless a copy came first."""
        if not (job := self._unbred_job(proposal.first_id)):
            return
        if len(proposal.X) != job.stage_size:
            raise ProtocolError("a proposal has the wrong number of designs")
        job.propose(proposal.X)
        self._queue(job, job.waiting_ids())

    def _queue(self, job: Job, ids: Indices) -> None:
        if self._offered and self.caching:
            keys = map(design_key, job.X[ids - job.first_id])
            is_offered = np.array([key in self._offered for key in keys], bool)
            self._postponed.append((job, ids[is_offered]))
            ids = ids[~is_offered]
        unknown = ids.tolist()
        answers: list[Evaluations] = []
        if cases := self._cases:
            for id in unknown:
                if (begun := cases.design(id)) is not None:
                    job.X[id - job.first_id] = begun
        if self.caching:
            unknown, answers = self._cache.look_up(ids, job.X[ids - job.first_id])
        if cases:
            unknown = [n for id in unknown for n in self._numbering.numbers(id) if not cases.has(n)]
        if unknown:
            self.unevaluated.append(unknown)
            self.queued_rows += len(unknown)
        if self._recheck:
            self._held_answers += answers
        else:
            for answer in answers:
                self._record_designs(answer)

    # Results.

    def note_layouts(self, client: str, layouts: Iterable[Layout]) -> None:
        """Take those in which a PC's results come. They are compared once the results count."""
        for each in layouts:
            self._layouts[client][each] = None

    def _require_same_layouts(self, client: str) -> None:
        spec = self.source.spec
        counters = self.store.counters
        for layout in self._layouts.pop(client, ()):
            # Other code may write other words. Whether it gives the same values is rechecked.
            if layout.place and counters.layouts_of != self._evaluated_with:
                counters.layouts.clear()
                counters.layouts_of = self._evaluated_with
            if layout.name in (*spec.names, *spec.returned, *spec.reduced_names):
                named = replace(layout, design=f"{layout.design} on {client}")
                require_same_layout(named, counters.units, counters.layouts)

    def record(
        self, batch: Evaluations, client: str, survivors: Subpopulation | None = None
    ) -> int:
        """Take a client's rows that are still open, and return how many were the run's own."""
        evaluated = Provenance(Origin.SEARCHED, client, self._evaluated_with)
        ids = batch.ids // self._numbering.calls if self._cases else batch.ids
        batch = replace(batch, provenance=self.source.provenance(ids, evaluated))
        batch = self.store.arrays.take_from(batch)  # so that what waits here takes no memory
        if self.is_believed(client):
            self._require_same_layouts(client)
            if not self._recheck:
                return self._record_evaluations(batch, survivors)
        numbers = batch.ids.tolist()
        is_open = np.array([self.is_open(number) for number in numbers], bool)
        is_check = np.array([self._is_of_recheck(number) for number in numbers], bool)
        if is_check.any():
            self._record_evaluations(batch[is_check])
        own = batch[is_open & ~is_check]
        self._held.add(client, own)
        return len(own)

    def held_counts(self) -> Counter[str]:
        """How many of each PC's results are held back."""
        return self._held.counts()

    def unreplaced_held_counts(self) -> Counter[str]:
        """The same, without those for which another PC's result has been recorded."""
        return Counter(
            batch.provenance[0].client
            for batch in self._held.batches()
            for number in batch.ids.tolist()
            if number in self._held.blocked or self.is_open(number)
        )

    def held_results(self) -> Iterable[Evaluations]:
        """All that are held back."""
        return self._held.batches()

    def record_held(self, client: str) -> None:
        """Record those of a PC, as far as no other has answered meanwhile."""
        self._require_same_layouts(client)
        for batch in self._held.take(client):
            self._record_evaluations(batch)

    def reopen_held(self, client: str) -> None:
        """Let other PCs evaluate what is held of this one's. The first to be believed counts."""
        self.put_back(self._held.unblock(client))

    def discard_held(self, client: str) -> None:
        """Drop those of a PC, and have them evaluated again."""
        self.reopen_held(client)
        self._held.take(client)
        self._layouts.pop(client, None)

    def _record_evaluations(
        self, batch: Evaluations, survivors: Subpopulation | None = None
    ) -> int:
        if not self._cases:
            return self._record_designs(batch, survivors)
        taken = []
        settled: dict[int, Evaluations] = {}
        for row, number in enumerate(batch.ids.tolist()):
            id = self._id_of(number)
            if id in settled or not self.is_open(number):
                continue
            if case := self._cases.take(batch[row : row + 1]):
                taken.append(case)
                if design := self._cases.settled(id):
                    settled[id] = design
        if not self._recheck:
            self.store.add_cases(taken)
        if settled:
            self._record_designs(Evaluations.joined(list(settled.values())))
        return len(taken)

    def _record_designs(self, batch: Evaluations, survivors: Subpopulation | None = None) -> int:
        recorded = 0
        for job, results in self._jobs.awaiting(batch):
            if self._jobs.source_of(job) is self.source:
                self._store(job, results, survivors if results is batch else None)
            else:
                self._tell(job, results)
            recorded += len(results)
        return recorded

    def _store(self, job: Job, results: Evaluations, survivors: Subpopulation | None) -> None:
        provenance = results.provenance[0]
        is_new = provenance.origin is not Origin.REMEMBERED
        if not is_new:
            repeated = provenance.earlier_id
            LOG.debug("Design %d repeats %d, and gets its values.", results.ids[0], repeated)
        may_be_modelled = self.source.settings.surrogate is not False
        self.store.add(results, remember=self.caching and is_new, is_needed=may_be_modelled)
        # Those that are being redone are known to have failed before.
        have_failed = len(results.failures) == len(results) and not self.source.redo
        self.failures_in_a_row = self.failures_in_a_row + len(results) if have_failed else 0
        if self._cases:
            self._cases.forget(results.ids.tolist())
        duplicates = self._cache.repeats_of(results)
        self._tell(job, results, survivors)
        for duplicate in duplicates:
            self._record_designs(duplicate)

    def _tell(self, job: Job, results: Evaluations, survivors: Subpopulation | None = None) -> None:
        source = self._jobs.source_of(job)
        stage = job.stage
        job.tell(results, survivors)
        if job.is_complete:
            self._jobs.remove(job)
        elif job.stage != stage:
            self._unbred.append(job.next_id)
        source.absorb(job, results)
