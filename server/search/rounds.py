"""The schedule in rounds, whose result depends on nothing but the problem and the settings."""

import math
from collections.abc import Callable

import numpy as np

from paretolab.common.algorithms.job import BreedingJob, Job
from paretolab.common.algorithms.surrogate.defaults import PILOT_DESIGNS
from paretolab.common.algorithms.task import Task
from paretolab.common.pareto.population import Population, join
from paretolab.common.util.arrays import Indices
from paretolab.common.util.decisions import LOG
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.schedule import Schedule
from paretolab.server.search.search_stopping import SearchStopping


class Rounds(Schedule):
    """Issues a round's jobs together, and merges them in their order when all are back.

    So the order of arrival cannot matter, and a resumed run issues the same round again.
    """

    has_rounds = True

    def __init__(
        self,
        evolution: Evolution,
        stopping: SearchStopping,
        end_round: Callable[[], None],
        issued: int,
    ) -> None:
        super().__init__(evolution, stopping, end_round, issued)
        self._jobs: list[Job] = []  # of the round that is out
        self._awaited = 0  # of its results

    def merge_arrivals(self) -> None:
        """Nothing: results wait for the end of their round."""

    def pending_ids(self) -> list[int]:
        """None: the state before a round gives the same round again."""
        return []

    def unmerged(self) -> Population:
        """The results of the round that is out."""
        parts = [job.children(np.flatnonzero(job.filled)) for job in self._jobs]
        return join([self._spec.empty_population(), *parts])

    def issue(self, wanted: int) -> list[Job]:
        """The next round, once the last one is in."""
        if self._jobs or self._stopping.reason or self.unissued <= 0:
            return []
        evolution = self._evolution
        enumeration = self._evolution.enumeration
        if first := self._given_job(most_in_pilot=PILOT_DESIGNS):
            self._jobs = [first]
            source = "the first designs, or added ones"
        elif suggester := evolution.inputs.suggester:
            count = min(self._room, evolution.plan.settings.batch)
            if not (job := self._suggested_job(suggester, self.issued, count, is_idle=True)):
                return []
            self._jobs = [job]
            source = "suggested by the generator"
        elif enumeration and enumeration.is_listing:
            designs = enumeration.unseen_designs(
                min(self._room, evolution.plan.settings.population)
            )
            self._jobs = [Job(self._spec, self.issued, designs)]
            source = "designs that have not been seen, since the budget can finish the space"
        else:
            self._jobs = self._breeding_jobs()
            source = "bred from the population"
        self._awaited = sum(job.size for job in self._jobs)
        last_id = self.issued + self._awaited - 1
        LOG.debug("Round %d has ids %d to %d: %s.", evolution.round, self.issued, last_id, source)
        self.issued += self._awaited
        return [job for job in self._jobs if job.size]

    def _breeding_jobs(self) -> list[Job]:
        """A job for each subpopulation. Where the budget ends, the last ones are short or empty."""
        evolution = self._evolution
        algorithm = self._evolution.plan.algorithm
        budget = self._stopping.expected_budget()
        context = evolution.context(budget, self._spec.no_designs())
        groups = algorithm.split(evolution.state, context)
        per_generation = sum(len(group.targets) for group in groups)
        generations = min(evolution.plan.settings.epoch, math.ceil(self._room / per_generation))
        left_for_last = self._room - (generations - 1) * per_generation
        jobs: list[Job] = []
        first_id = self.issued
        for number, group in enumerate(groups):
            in_last = min(left_for_last, len(group.targets))
            size = (generations - 1) * len(group.targets) + in_last
            task = Task(first_id, size, evolution.round, number, evolution.spent, budget, group)
            jobs.append(BreedingJob(algorithm, task))
            first_id += size
            left_for_last -= in_last
        return jobs

    def absorb(self, job: Job, ids: Indices) -> None:
        """Count the results, and merge the round when it has them all."""
        self._awaited -= len(ids)
        if self._awaited:
            return
        jobs = self._jobs
        self._jobs = []
        self._merge([Arrival(each.task, each.children()) for each in jobs])
        self._evolution.next_round()
        self._end_round()
