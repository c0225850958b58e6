"""The search without rounds, in which no slot waits for another: `--async`."""

import numpy as np

from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.surrogate.defaults import PILOT_DESIGNS
from paretolab.common.algorithms.task import rng_for
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.search.base import Search
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.stopping import Stopping


class SearchWithoutRounds(Search):
    """Breeds whenever it is asked to, from all that has arrived. So it does not repeat."""

    has_rounds = False

    def __init__(self, evolution: Evolution, stopping: Stopping, saved: Checkpoint) -> None:
        super().__init__(evolution, stopping, saved)
        self._jobs: dict[int, Job] = {}  # those that are out, by their first ids
        self._arrivals: list[Arrival] = []
        self._to_reissue = sorted(saved.pending)  # ids that were out when the run stopped
        self._round_ended_at = evolution.spent

    def checkpoint(self) -> Checkpoint:
        """The state with every result so far, and the ids that are out."""
        self._merge_arrivals()
        pending = [id for job in self._jobs.values() for id in job.open_ids().tolist()]
        return self.evolution.checkpoint([*pending, *self._to_reissue], self.redo.waiting())

    def unmerged(self) -> Population:
        """The results since the last breeding."""
        return join([self.spec.empty_population(), *(each.children for each in self._arrivals)])

    def _issue(self, wanted: int) -> list[Job]:
        if wanted:
            self._merge_arrivals()
        if self.stop_reason:
            return []
        job = self._reissued_job()
        if not job and (job := self._new_job(wanted)):
            self.issued += job.size
        if not job:
            return []
        self._jobs[job.first_id] = job
        return [job]

    def _new_job(self, wanted: int) -> Job | None:
        evolution, plan = self.evolution, self.evolution.plan
        if self.issued < len(plan.first_designs):
            return self._first_job(most_in_pilot=wanted if self.issued else PILOT_DESIGNS)
        count = min(wanted, self.unissued)
        if count <= 0:
            return None
        if evolution.is_started:
            most = count if plan.settings.surrogate else len(evolution.state.population)
            return self._breeding_job(self.issued, min(count, most))
        if not plan.settings.surrogate:
            return None
        # A small budget has fewer first designs than a lab may have slots.
        rng = rng_for(plan.settings.seed, self.issued, 0)
        return Job(plan.algorithm, self.issued, plan.algorithm.first_designs(count, rng))

    def _reissued_job(self) -> Job | None:
        """A job for the next consecutive ids that were out when the run stopped."""
        evolution, ids = self.evolution, self._to_reissue
        if not ids:
            return None
        first_id, first_designs = ids[0], evolution.plan.first_designs[ids[0] :]
        if not len(first_designs) and not evolution.is_started:
            return None
        most = min(len(ids), len(first_designs) or len(evolution.state.population))
        count = 1
        while count < most and ids[count] == first_id + count:
            count += 1
        del ids[:count]
        if len(first_designs):
            return Job(evolution.plan.algorithm, first_id, first_designs[:count])
        return self._breeding_job(first_id, count)

    def _breeding_job(self, first_id: int, count: int) -> Job:
        budget = self.stopping.expected_budget()
        return self.evolution.single_job(first_id, count, budget, self._pending_designs())

    def _pending_designs(self) -> Floats:
        """The designs that are being evaluated, if the surrogate is to keep clear of them."""
        if not self.settings.surrogate:
            return self.spec.no_designs()
        parts = [job.X[~job.filled] for job in self._jobs.values() if job.bred]
        return np.vstack([self.spec.no_designs(), *parts])

    def _absorb(self, job: Job, ids: Indices) -> None:
        self._arrivals.append(Arrival(job.task, job.children(ids - job.first_id)))
        if job.is_complete:
            del self._jobs[job.first_id]
        # Nothing reads the population before the next breeding, so one merge then will do.
        if job.task is None or self.unissued <= 0:
            self._merge_arrivals()

    def _merge_arrivals(self) -> None:
        arrivals, self._arrivals = self._arrivals, []
        if not arrivals:
            return
        self._merge(arrivals)
        # For the callback, as many evaluations as a round would have count as one.
        spent, settings = self.evolution.spent, self.settings
        round_size = settings.batch or settings.population
        if self.stop_reason or spent - self._round_ended_at >= round_size:
            self._round_ended_at = spent
            self._end_round()
