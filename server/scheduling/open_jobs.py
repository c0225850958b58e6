"""Finds the job that an id belongs to."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator

import numpy as np

from paretolab.common.algorithms.job import Job
from paretolab.common.record import Evaluations
from paretolab.common.util.arrays import any_of
from paretolab.server.search.job_source import JobSource


class OpenJobs:
    """The jobs that lack results, each with the source that has issued it."""

    def __init__(self) -> None:
        self._first_ids: list[int] = []  # sorted
        self._jobs: dict[int, Job] = {}
        self._sources: dict[int, JobSource] = {}

    def add(self, job: Job, source: JobSource) -> None:
        """Take a job whose ids no other has."""
        insort(self._first_ids, job.first_id)
        self._jobs[job.first_id] = job
        self._sources[job.first_id] = source

    def remove(self, job: Job) -> None:
        """Forget a job that is complete."""
        del self._first_ids[bisect_left(self._first_ids, job.first_id)]
        del self._jobs[job.first_id]
        del self._sources[job.first_id]

    def with_id(self, id: int) -> Job | None:
        """The job that has this id, if one is open."""
        place = bisect_right(self._first_ids, id)
        job = self._jobs[self._first_ids[place - 1]] if place else None
        return job if job and id < job.first_id + job.size else None

    def source_of(self, job: Job) -> JobSource:
        """What has issued an open job."""
        return self._sources[job.first_id]

    def awaiting(self, batch: Evaluations) -> Iterator[tuple[Job, Evaluations]]:
        """Each job with those of the batch's designs that it lacks, in the order of their ids."""
        as_given = batch.ids.tolist()
        ids = sorted(as_given)
        ordered = batch if ids == as_given else batch[np.argsort(batch.ids)]
        start = 0
        while start < len(ids):
            if not (job := self.with_id(ids[start])):
                start += 1
                continue
            end = bisect_left(ids, job.end)
            part = ordered if end - start == len(ids) else ordered[start:end]
            start = end
            if any_of(repeated := job.filled[part.ids - job.first_id]):
                part = part[~repeated]
            if len(part):
                yield job, part
