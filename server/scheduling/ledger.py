"""The open evaluations: which wait to be bred, which to be evaluated, and which are in."""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Callable, Container, Iterable

import numpy as np
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.pareto.population import join
from paretolab.common.problem.case_records import Numbering
from paretolab.common.problem.units import require_same_unit
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.orders import Proposal
from paretolab.common.record import Evaluations, Origin, Provenance
from paretolab.common.util.arrays import Floats, Indices, any_of
from paretolab.common.util.decisions import LOG
from paretolab.server.scheduling.case_book import CaseBook
from paretolab.server.scheduling.evaluation_cache import EvaluationCache
from paretolab.server.scheduling.recheck import Recheck
from paretolab.server.search.search import Search
from paretolab.server.storage.store import Store

# The first designs are queued in this many parts, before anything is known about their cost.
FIRST_PARTS = 32


class Ledger:
    """Every id is recorded exactly once, by the first result to name it.

    The search knows a design by its id, and the rest of the scheduler knows an evaluation by its
    number. Without load cases they are the same. With them, the `CaseBook` lies between the two.

    A stage of a task is known by the id of its first row. The queues may hold entries that have
    been settled since; they are dropped when they come up.

    With a `recheck`, its evaluations go out first. The run's own go out beside them, but their
    results are held back until `release`, since they may belong to another problem.
    """

    def __init__(
        self, search: Search, store: Store, evaluated_with: str = "", recheck: Recheck | None = None
    ) -> None:
        self._evaluated_with = evaluated_with
        self.failures_in_a_row = 0
        self.search = search
        self.store = store
        self.caching = not search.settings.noisy
        self._unbred: deque[int] = deque()
        self.unevaluated: deque[list[int]] = deque()
        self.queued_rows = 0
        self._cache = EvaluationCache(store.records)
        self._jobs: dict[int, Job] = {}
        self._first_ids: list[int] = []
        self.recheck = recheck
        self._held: list[Evaluations] = []
        self._held_ids: set[int] = set()
        self.numbering = Numbering.of(search.spec)
        self._cases = CaseBook(search.spec, store) if search.spec.cases else None
        self._held_cases: dict[int, Evaluations] = {}  # by their numbers
        self._queue_rechecks()

    def _queue_rechecks(self) -> None:
        for id in reversed(self.recheck.issue() if self.recheck else []):
            self.put_back(self.numbering.numbers(id))

    def release(self) -> None:
        """End the recheck, and record the results that were held back."""
        held, self.recheck = self._held, None
        self._held, self._held_ids = [], set()
        for batch in held:
            self._record(batch)
        if self._cases:
            held, self._held_cases = list(self._held_cases.values()), {}
            self._cases.reload()
            self._record_cases(held, self._cases)

    def expects_failure(self, number: int) -> bool:
        """Whether this evaluation repeats a failure, so that one more needs no proof."""
        id = number // self.numbering.calls
        return self.recheck is not None and self.recheck.expects_failure(id)

    def open_jobs(self, wanted: int = 0) -> None:
        """Take on what the search has to offer. Stored results complete their rows at once."""
        while jobs := self.search.issue(wanted):
            wanted = 0
            for job in jobs:
                self._jobs[job.first_id] = job
                insort(self._first_ids, job.first_id)
            for job in jobs:
                self._open(job)

    def _open(self, job: Job) -> None:
        if job.task:
            self._unbred.append(job.first_id)
        for batch in self.store.earlier_batches(job.first_id, job.first_id + job.size):
            self._tell(job, batch)
        if self._cases:
            self._cases.restore(job.open_ids().tolist())
        if not job.task:
            ids = job.waiting_ids()
            for part in np.array_split(ids, min(FIRST_PARTS, max(1, len(ids)))):
                self._queue(job, part)

    def designs_that_worked(self) -> Floats:
        """Recent designs that this problem's simulator has evaluated from start to end."""
        evolution = self.search.evolution
        known = join([evolution.state.population, self.search.unmerged()])
        known = known[~known.lacks_objectives]
        doubtful = evolution.inputs.reused.ids
        if len(doubtful) and not self.recheck:
            on_trust = [batch.ids for batch in self.store.records.on_trust()]
            doubtful = np.intersect1d(doubtful, np.concatenate([doubtful[:0], *on_trust]))
        return known.X[~np.isin(known.ids, doubtful)]

    def _job_of(self, id: int) -> Job | None:
        place = bisect_right(self._first_ids, id)
        job = self._jobs[self._first_ids[place - 1]] if place else None
        return job if job and id < job.first_id + job.size else None

    def is_open(self, number: int) -> bool:
        """Whether this evaluation has been issued, and its result is still needed."""
        if not self._cases:
            return self._is_open_id(number)
        is_in = self._cases.has(number) or number in self._held_cases
        return not is_in and self._is_open_id(number // self.numbering.calls)

    def design(self, number: int) -> Floats | None:
        """The design of an open evaluation, if it has been bred."""
        if not self._cases:
            return self._design_of_id(number)
        id = number // self.numbering.calls
        if not self.is_open(number) or (bred := self._design_of_id(id)) is None:
            return None
        return bred if (begun := self._cases.design(id)) is None else begun

    def _is_open_id(self, id: int) -> bool:
        if self.recheck and (id in self._held_ids or self.recheck.design(id) is not None):
            return id not in self._held_ids
        job = self._job_of(id)
        return job is not None and not job.filled[id - job.first_id]

    def _design_of_id(self, id: int) -> Floats | None:
        if self.recheck and (design := self.recheck.design(id)) is not None:
            return design
        job = self._job_of(id)
        if not job or not job.bred or id in self._held_ids:
            return None
        row = id - job.first_id
        return job.X[row] if row < job.stage.stop and not job.filled[row] else None

    def unbred_task(self, stage_id: int) -> Task | None:
        """The task of this stage, if its designs are still to be bred."""
        job = self._job_of(stage_id)
        return job.task if job and not job.bred and job.next_id == stage_id else None

    def is_untouched(self, stage_id: int) -> bool:
        """Whether a task can run on from this stage without repeating an evaluation."""
        job = self._job_of(stage_id)
        return job is not None and job.is_untouched

    def take_rows(self, count: int | None, free: Callable[[int], bool]) -> list[int]:
        """Up to `count` queued evaluations; with None, the next part just as it was queued."""
        taken: list[int] = []
        while self.unevaluated and len(taken) < (count or 1):
            part = self.unevaluated.popleft()
            if count and len(part) > count - len(taken):
                part, rest = part[: count - len(taken)], part[count - len(taken) :]
                self.unevaluated.appendleft(rest)
            self.queued_rows -= len(part)
            taken += [each for each in part if free(each) and self.design(each) is not None]
        return list(dict.fromkeys(taken))

    @property
    def has_queue(self) -> bool:
        """Whether anything waits to be bred or evaluated."""
        return bool(self._unbred or self.queued_rows)

    @property
    def queued_stages(self) -> int:
        """How many stages wait to be bred."""
        return len(self._unbred)

    def take_tasks(self, count: int, out: Container[int]) -> dict[int, Task]:
        """Up to `count` tasks by their stages, as far as they fit in a message."""
        tasks: dict[int, Task] = {}
        size, members = 0, None
        while self._unbred and len(tasks) < count and size < caps.POPULATION_BYTES:
            stage = self._unbred.popleft()
            if stage not in out and (task := self.unbred_task(stage)):
                tasks[stage] = task
                # Members that several tasks share travel once.
                rows = (
                    len(task.group.targets)
                    if task.group.members is members
                    else len(task.group.members)
                )
                size, members = size + rows * self.search.spec.row_bytes, task.group.members
        return tasks

    def put_back(self, numbers: Iterable[int], stages: Iterable[int] = ()) -> None:
        """Queue again, at the front, whichever of these evaluations and stages are still open."""
        self._unbred.extendleft(filter(self.unbred_task, stages))
        if part := [number for number in numbers if self.design(number) is not None]:
            self.unevaluated.appendleft(part)
            self.queued_rows += len(part)

    def propose(self, proposal: Proposal) -> None:
        """Take a stage's bred designs and queue them, unless a copy came first."""
        job = self._job_of(proposal.first_id)
        if not job or job.bred or job.next_id != proposal.first_id:
            return
        if len(proposal.X) != job.stage.stop - job.stage.start:
            raise ProtocolError("a proposal has the wrong number of designs")
        job.propose(proposal.X)
        self._queue(job, job.waiting_ids())

    def _queue(self, job: Job, ids: Indices) -> None:
        unknown, known = ids.tolist(), list[Evaluations]()
        if cases := self._cases:
            for id in unknown:
                if (begun := cases.design(id)) is not None:
                    job.X[id - job.first_id] = begun
        if self.caching:
            unknown, known = self._cache.look_up(ids, job.X[ids - job.first_id])
        if cases:
            unknown = [n for id in unknown for n in self.numbering.numbers(id) if not cases.has(n)]
        if unknown:
            self.unevaluated.append(unknown)
            self.queued_rows += len(unknown)
        for batch in known:
            self._record(batch)

    def require_same_units(self, units: Iterable[tuple[str, str]]) -> None:
        """Refuse results whose units differ from those of the run's earlier ones."""
        for name, unit in units:
            if name in self.search.spec.names or name in self.search.spec.returned:
                require_same_unit(name, self.store.counters.units.setdefault(name, unit), unit)

    def record(
        self, batch: Evaluations, client: str, survivors: Subpopulation | None = None
    ) -> int:
        """Store a client's rows that are still open, and return how many those were."""
        searched = Provenance(Origin.SEARCHED, client, self._evaluated_with)
        provenance = (searched,) * len(batch)
        inputs = self.search.evolution.inputs
        if len(inputs.initial) or inputs.additions:
            origins = [*map(inputs.origin_of, (batch.ids // self.numbering.calls).tolist())]
            by_origin = {each: replace(searched, origin=each) for each in set(origins)}
            provenance = tuple(by_origin[each] for each in origins)
        batch = replace(batch, provenance=provenance)
        if not self._cases:
            return self._record(batch, survivors)
        return self._record_cases([batch[row : row + 1] for row in range(len(batch))], self._cases)

    def _record_cases(self, rows: list[Evaluations], book: CaseBook) -> int:
        to_store, designs, count = [], dict[int, Evaluations](), 0
        for row in rows:
            number = int(row.ids[0])
            id = number // self.numbering.calls
            if id in designs or not self.is_open(number):
                continue
            if self.recheck and self.recheck.design(id) is None:
                self._held_cases[number] = row
                count += 1
            elif stored := book.take(row):
                if not self.recheck:
                    to_store.append(stored)
                if design := book.settled(id):
                    designs[id] = design
        self.store.add_cases(to_store)
        if designs:
            self._record(Evaluations.joined(list(designs.values())))
        return count + len(to_store)

    def _record(self, batch: Evaluations, survivors: Subpopulation | None = None) -> int:
        if self.recheck:
            return self._hold(batch, self.recheck)
        recorded = start = 0
        as_given = batch.ids.tolist()
        ids = sorted(as_given)
        ordered = batch if ids == as_given else batch[np.argsort(batch.ids)]
        while start < len(ids):
            job = self._job_of(ids[start])
            end = bisect_left(ids, job.first_id + job.size) if job else start + 1
            part = ordered if end - start == len(ids) else ordered[start:end]
            start = end
            if job and any_of(repeated := job.filled[part.ids - job.first_id]):
                part = part[~repeated]
            if job and len(part):
                self._record_in(job, part, survivors if part is batch else None)
                recorded += len(part)
        return recorded

    def _hold(self, batch: Evaluations, recheck: Recheck) -> int:
        recheck.take(batch[np.array(recheck.owns(batch.ids), bool)])
        self._queue_rechecks()
        own = batch[np.array([*map(self._is_open_id, batch.ids.tolist())], bool)]
        if own:
            self._held.append(own)
            self._held_ids.update(own.ids.tolist())
        return len(own)

    def _record_in(self, job: Job, batch: Evaluations, survivors: Subpopulation | None) -> None:
        is_new = batch.provenance[0].origin is not Origin.REMEMBERED
        if not is_new:
            LOG.debug(
                "Design %d repeats %d, and gets its values.",
                batch.ids[0],
                batch.provenance[0].earlier_id,
            )
        self.store.add(batch, remember=self.caching and is_new)
        # Those that are being redone are known to have failed before.
        have_failed = len(batch.failures) == len(batch) and not self.search.redo
        self.failures_in_a_row = self.failures_in_a_row + len(batch) if have_failed else 0
        if self._cases:
            self._cases.forget(batch.ids.tolist())
        duplicates = self._cache.repeats_of(batch)
        self._tell(job, batch, survivors)
        for duplicate in duplicates:
            self._record(duplicate)

    def _tell(self, job: Job, batch: Evaluations, survivors: Subpopulation | None = None) -> None:
        stage = job.stage
        job.tell(batch, survivors)
        if job.is_complete:
            del self._jobs[job.first_id]
            self._first_ids.remove(job.first_id)
        elif job.stage != stage:
            self._unbred.append(job.next_id)
        self.search.absorb(job, batch.ids)
