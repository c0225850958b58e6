"""The open evaluations: which wait to be bred, which to be evaluated, and which are in."""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Callable, Iterable

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms.task import Subpopulation, Task
from paretolab.common.pareto.population import Population, join
from paretolab.common.protocol.codec import ProtocolError
from paretolab.common.protocol.orders import Batch, Proposal
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.scheduling.evaluation_cache import REMEMBERED, EvaluationCache
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.jobs import Job
from paretolab.server.search.search import Search
from paretolab.server.storage.store import Store
from paretolab.server.transport.validation import fits_group

# The first designs are queued in this many parts, before anything is known about their cost.
FIRST_PARTS = 32


class Ledger:
    """Every id is recorded exactly once, by the first result to name it.

    A stage of a task is known by the id of its first row. The queues may hold entries that have
    been settled since; they are dropped when they come up.
    """

    def __init__(self, search: Search, store: Store) -> None:
        self.search = search
        self.store = store
        self.caching = not search.settings.noisy
        self.unbred: deque[int] = deque()
        self.unevaluated: deque[list[int]] = deque()
        self.queued_rows = 0
        self._cache = EvaluationCache(store, len(search.spec.objectives))
        self._jobs: dict[int, Job] = {}
        self._first_ids: list[int] = []

    def open_jobs(self, wanted: int = 0) -> None:
        """Take on what the search has to offer. Stored results complete their rows at once."""
        while jobs := self.search.issue(wanted):
            wanted = 0
            for job in jobs:
                if job.size:
                    self._jobs[job.first_id] = job
                    insort(self._first_ids, job.first_id)
            for job in jobs:
                self._open(job)

    def _open(self, job: Job) -> None:
        if not job.size:
            self.search.absorb(job.task, job.children(job.stage))
            return
        if job.task:
            job.stage = slice(0, self.search.algorithm.batch_size(job.task))
            self.unbred.append(job.first_id)
        for batch in self.store.earlier_batches(job.first_id, job.first_id + job.size):
            self._fill(job, batch)
            self._settle(job)
        if not job.task:
            ids = job.waiting_ids()
            for part in np.array_split(ids, min(FIRST_PARTS, max(1, len(ids)))):
                self._queue(job, part)

    def _job_of(self, id: int) -> Job | None:
        place = bisect_right(self._first_ids, id)
        job = self._jobs[self._first_ids[place - 1]] if place else None
        return job if job and id < job.first_id + job.size else None

    def is_open(self, id: int) -> bool:
        job = self._job_of(id)
        return job is not None and not job.filled[id - job.first_id]

    def design(self, id: int) -> Floats | None:
        """The design of an open id, if it has been bred."""
        job = self._job_of(id)
        if not job or not job.bred:
            return None
        row = id - job.first_id
        return job.X[row] if row < job.stage.stop and not job.filled[row] else None

    def unbred_task(self, stage_id: int) -> Task | None:
        job = self._job_of(stage_id)
        return job.task if job and not job.bred and job.next_id == stage_id else None

    def is_untouched(self, stage_id: int) -> bool:
        """Whether a task can run on from this stage without repeating an evaluation."""
        job = self._job_of(stage_id)
        return job is not None and not job.filled[job.stage.start :].any()

    def take_rows(self, count: int | None, free: Callable[[int], bool]) -> list[int]:
        """Up to `count` queued ids; with None, the next part just as it was queued."""
        taken: list[int] = []
        while self.unevaluated and len(taken) < (count or 1):
            part = self.unevaluated.popleft()
            if count and len(part) > count - len(taken):
                part, rest = part[: count - len(taken)], part[count - len(taken) :]
                self.unevaluated.appendleft(rest)
            self.queued_rows -= len(part)
            taken += [id for id in part if free(id) and self.design(id) is not None]
        return list(dict.fromkeys(taken))

    def put_back(self, ids: Iterable[int]) -> None:
        if part := [id for id in ids if self.design(id) is not None]:
            self.unevaluated.appendleft(part)
            self.queued_rows += len(part)

    def propose(self, proposal: Proposal) -> None:
        job = self._job_of(proposal.first_id)
        if not job or job.bred or job.next_id != proposal.first_id:
            return
        if len(proposal.X) != job.stage.stop - job.stage.start:
            raise ProtocolError("a proposal has the wrong number of designs")
        ids = job.waiting_ids()
        job.X[ids - job.first_id] = proposal.X[ids - proposal.first_id]
        job.bred = True
        self._queue(job, ids)

    def _queue(self, job: Job, ids: Indices) -> None:
        unknown, known = ids.tolist(), list[Batch]()
        if self.caching:
            unknown, known = self._cache.look_up(ids, job.X[ids - job.first_id])
        if unknown:
            self.unevaluated.append(unknown)
            self.queued_rows += len(unknown)
        for batch in known:
            self.record(batch, REMEMBERED)

    def record(self, batch: Batch, client: str, survivors: Subpopulation | None = None) -> int:
        """Store the rows that are still open, and return how many those were."""
        recorded = start = 0
        ids = sorted(batch.ids.tolist())
        ordered = batch if ids == batch.ids.tolist() else batch[np.argsort(batch.ids)]
        while start < len(ids):
            job = self._job_of(ids[start])
            end = bisect_left(ids, job.first_id + job.size) if job else start + 1
            part, start = ordered if end - start == len(ids) else ordered[start:end], end
            if job and (repeated := job.filled[part.ids - job.first_id]).any():
                part = part[~repeated]
            if job and len(part):
                self._record_in(job, part, client, survivors if part is batch else None)
                recorded += len(part)
        return recorded

    def _record_in(
        self, job: Job, batch: Batch, client: str, survivors: Subpopulation | None
    ) -> None:
        self.store.add(batch, client)
        duplicates = self._cache.learn(batch, keep=self.caching and client != REMEMBERED)
        self._fill(job, batch)
        if survivors and job.task and batch.ids[0] == job.next_id:
            done = job.task.done + len(batch)
            consecutive = batch.ids[-1] == job.first_id + done - 1
            if consecutive and fits_group(survivors, job.task.group):
                self._move_on(job, replace(job.task, group=survivors, done=done))
        self._settle(job)
        for duplicate in duplicates:
            self.record(duplicate, REMEMBERED)

    def _fill(self, job: Job, batch: Batch) -> None:
        job.fill(batch)
        if self.search.asynchronous:
            self.search.absorb(job.task, job.children(batch.ids - job.first_id))

    def _settle(self, job: Job) -> None:
        """Pass the stages that are complete, and close the job after its last."""
        algorithm = self.search.algorithm
        while job.task and algorithm.survives_in_group and job.task.done < job.size:
            if not job.filled[job.stage].all():
                return
            self._move_on(job, algorithm.advance(job.task, job.children(job.stage)))
        if job.filled.all():
            del self._jobs[job.first_id]
            self._first_ids.remove(job.first_id)
            if not self.search.asynchronous:
                self.search.absorb(job.task, job.children(slice(0, job.size)))

    def _move_on(self, job: Job, task: Task) -> None:
        job.task, job.bred = task, False
        if task.done < job.size:
            job.stage = slice(task.done, task.done + self.search.algorithm.batch_size(task))
            self.unbred.append(job.next_id)

    def checkpoint(self) -> Checkpoint:
        jobs = self._jobs.values() if self.search.asynchronous else ()
        open_ids = [job.first_id + int(row) for job in jobs for row in np.flatnonzero(~job.filled)]
        return self.search.checkpoint(open_ids)

    def unmerged(self) -> Population:
        """The recorded evaluations that the search's state does not reflect yet."""
        jobs = () if self.search.asynchronous else self._jobs.values()
        partial = [job.children(np.flatnonzero(job.filled)) for job in jobs]
        return join([self.search.spec.empty_population(), *self.search.unmerged, *partial])
