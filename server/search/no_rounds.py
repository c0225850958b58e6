"""The schedule without rounds, in which no slot waits for another."""

from collections.abc import Callable, Sequence

import numpy as np

from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.task import rng_for
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.schedule import Schedule
from paretolab.server.search.search_stopping import SearchStopping


class NoRounds(Schedule):
    """Breeds whenever it is asked to, from all that has arrived. So it does not repeat."""

    has_rounds = False

    def __init__(
        self,
        evolution: Evolution,
        stopping: SearchStopping,
        end_round: Callable[[], None],
        issued: int,
        pending: Sequence[int],
    ) -> None:
        """`pending` are the ids that were out when the run stopped."""
        super().__init__(evolution, stopping, end_round, issued)
        self._jobs: dict[int, Job] = {}  # those that are out, by their first ids
        self._arrivals: list[Arrival] = []
        self._to_reissue = sorted(pending)
        self._round_ended_at = evolution.spent

    def pending_ids(self) -> list[int]:
        """Every id that has been issued and has no result."""
        pending = [id for job in self._jobs.values() for id in job.open_ids().tolist()]
        return [*pending, *self._to_reissue]

    def unmerged(self) -> Population:
        """The results since the last breeding."""
        return join([self._spec.empty_population(), *(each.children for each in self._arrivals)])

    def issue(self, wanted: int) -> list[Job]:
        """One job at most: for ids that were out, for first designs, or for `wanted` children."""
        if wanted:
            self.merge_arrivals()
        if self._stopping.reason:
            return []
        job = self._reissued_job()
        if not job and (job := self._new_job(wanted)):
            self.issued += job.size
        if not job:
            return []
        self._jobs[job.first_id] = job
        return [job]

    def _new_job(self, wanted: int) -> Job | None:
        evolution = self._evolution
        plan = self._evolution.plan
        if plan.settings.asynchronous is False:  # rounds take over when all that is out is back
            return None
        if len(evolution.given_designs(self.issued)):
            return self._given_job(most_in_pilot=wanted)
        count = min(wanted, self._room)
        if count <= 0:
            return None
        if suggester := evolution.inputs.suggester:
            return self._suggested_job(suggester, self.issued, count, is_idle=not self._jobs)
        if (listed := self._listed_designs(count)) is not None:
            return Job(self._spec, self.issued, listed) if len(listed) else None
        if evolution.is_started:
            most = count if plan.settings.surrogate else len(evolution.state.population)
            return self._breeding_job(self.issued, min(count, most))
        # A lab may have more slots than there are first designs.
        rng = rng_for(plan.settings.seed, self.issued, 0)
        return Job(self._spec, self.issued, plan.algorithm.first_designs(count, rng))

    def _listed_designs(self, count: int) -> Floats | None:
        """The next designs of a small space, once breeding would mostly repeat the others."""
        if not (enumeration := self._evolution.enumeration):
            return None
        out = self.issued - self._evolution.spent
        if not enumeration.is_listing and enumeration.unseen > out + count:
            return None
        return enumeration.unseen_designs(count, besides=self._pending_designs())

    def _reissued_job(self) -> Job | None:
        """A job for the next consecutive ids that were out when the run stopped."""
        evolution = self._evolution
        ids = self._to_reissue
        if not ids:
            return None
        first_id = ids[0]
        algorithm = evolution.plan.algorithm
        first_designs = evolution.given_designs(first_id)
        most = min(len(ids), len(first_designs) or evolution.plan.settings.population)
        most = min(most, evolution.inputs.before_addition(first_id))
        count = 1
        while count < most and ids[count] == first_id + count:
            count += 1
        if len(first_designs):
            job = Job(self._spec, first_id, first_designs[:count])
        elif suggester := evolution.inputs.suggester:
            if not (suggested := self._suggested_job(suggester, first_id, count, not self._jobs)):
                return None
            job = suggested
        elif evolution.is_started:
            job = self._breeding_job(first_id, min(count, len(evolution.state.population)))
        else:
            rng = rng_for(algorithm.settings.seed, first_id, 0)
            job = Job(self._spec, first_id, algorithm.first_designs(count, rng))
        del ids[: job.size]
        return job

    def _breeding_job(self, first_id: int, count: int) -> Job:
        evolution = self._evolution
        budget = self._stopping.expected_budget()
        is_guided = evolution.plan.settings.surrogate
        pending = self._pending_designs() if is_guided else self._spec.no_designs()
        return evolution.single_job(first_id, count, budget, pending)

    def _pending_designs(self) -> Floats:
        """The designs that are being evaluated, or wait to be."""
        parts = [job.X[~job.filled] for job in self._jobs.values() if job.bred]
        return np.vstack([self._spec.no_designs(), *parts])

    def absorb(self, job: Job, ids: Indices) -> None:
        """Keep the results for the next merge."""
        self._arrivals.append(Arrival(job.task, job.children(ids - job.first_id)))
        if job.is_complete:
            del self._jobs[job.first_id]
        # Nothing reads the population before the next breeding, so one merge then will do.
        if not self._evolution.is_started or self.unissued <= 0:
            self.merge_arrivals()

    def merge_arrivals(self) -> None:
        """Merge every result that has come in."""
        arrivals = self._arrivals
        self._arrivals = []
        if not arrivals:
            return
        self._merge(arrivals)
        # For the callback, as many evaluations as a round would have count as one.
        spent = self._evolution.spent
        settings = self._evolution.plan.settings
        round_size = settings.batch or settings.population
        if self._stopping.reason or spent - self._round_ended_at >= round_size:
            self._round_ended_at = spent
            self._end_round()
