"""A study as a source of jobs: it evaluates the designs that it is given, and breeds nothing."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.surrogate.defaults import MOST_MEMBERS
from paretolab.common.algorithms.task import AlgorithmState
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.dominance import best_by_rank_and_crowding
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.spec import Spec
from paretolab.common.record import Origin, Provenance
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Indices
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.job_source import DesignSource
from paretolab.server.search.stopping import Stopping
from paretolab.server.search.termination import StopReason

# From all the results so far, in the order of their ids, to the next designs. None ends the study.
NextStep = Callable[[Population], Floats | None]
# From all the results so far to the designs whose files are wanted.
ChoiceOfFiles = Callable[[Population], Population]
TO_CONFIRM = 100


class Study(DesignSource):
    """Goes in steps: first the given designs, and then any that `next_step` asks for.

    A step follows from the results before it alone, so a resumed study takes the same ones.
    """

    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        designs: Floats,
        next_step: NextStep | None,
        saved: Checkpoint,
        merged: Population,
        choice_of_files: ChoiceOfFiles | None = None,
    ) -> None:
        """`merged` are the stored results that the checkpoint reflects."""
        stopping = Stopping(settings.stop, settings.budget(), StopReason.STUDIED)
        super().__init__(spec, stopping, saved, reused=spec.empty_population())
        self._settings = settings
        self._designs = designs
        self._next_step = next_step
        self._choice_of_files = choice_of_files
        self._results = [merged]
        self._archive = Archive(settings.archive, saved.reserve, saved.waiting)
        self._best = saved.state.population
        self._spent = saved.issued
        self._step: Job | None = None  # that is out
        if not self.redo:
            stopping.check(self._spent)

    def _new_jobs(self, wanted: int) -> list[Job]:
        if self._step or self.stop_reason:
            return []
        designs = self._next_designs()
        if designs is None:
            self.stopping.stop(StopReason.STUDIED)
            return []
        self._step = Job(self.spec, self._spent, designs)
        return [self._step]

    def _next_designs(self) -> Floats | None:
        if self._spent < len(self._designs):
            return self._designs[self._spent :]
        if not self._next_step:
            return None
        results = join(self._results)
        return self._next_step(results[np.argsort(results.ids)])

    def _absorb_new(self, job: Job, ids: Indices) -> None:
        if job.is_complete:
            self._step = None
            self._spent += job.size
            self._merge(job.children())
            self.stopping.check(self._spent)

    def _replace_failure(self, result: Population) -> None:
        self._best = self._best[self._best.ids != result.ids[0]]
        self._merge(result)

    def _merge(self, results: Population) -> None:
        self._results.append(results)
        self._archive.offer(results)
        best = join([self._best, results])
        if len(best) > self._settings.population:
            best = best[best_by_rank_and_crowding(best, self._settings.population)]
        self._best = best

    @property
    def issued(self) -> int:
        """The ids below this have been handed out."""
        return self._step.end if self._step else self._spent

    @property
    def spent(self) -> int:
        """The designs of the steps that are complete."""
        return self._spent

    @property
    def archive(self) -> Archive:
        """The non-dominated designs of the steps that are complete."""
        return self._archive

    @property
    def population(self) -> Population:
        """The best designs of the steps that are complete."""
        return self._best

    def unmerged(self) -> Population:
        """The results of the step that is out."""
        if not self._step:
            return self.spec.empty_population()
        return self._step.children(np.flatnonzero(self._step.filled))

    def checkpoint(self) -> Checkpoint:
        """Its state before the step that is out."""
        return Checkpoint(
            state=AlgorithmState(self._best),
            reserve=self._archive.reserve,
            waiting=self._archive.waiting,
            issued=self._spent,
            redo=list(self.redo.items()),
        )

    def designs_with_files(self) -> Population | None:
        """The designs whose `keep` files are wanted, or None if those are the front's."""
        if not self._choice_of_files:
            return None
        return self._choice_of_files(join([*self._results, self.unmerged()]))

    def ids_to_confirm(self) -> Indices:
        """Every result matters alike: the latest, and others from all over the study."""
        ids = np.sort(join([*self._results, self.unmerged()]).ids)
        return np.union1d(ids[-TO_CONFIRM:], ids[:: len(ids) // TO_CONFIRM + 1])

    def first_dependent_id(self, id: int) -> int:
        """The given designs depend on nothing."""
        return max(id, len(self._designs))

    @property
    def settings(self) -> Settings:
        """They never change."""
        return self._settings

    def provenance(self, ids: Indices, evaluated: Provenance) -> tuple[Provenance, ...]:
        """Every design of a study counts as swept."""
        return (replace(evaluated, origin=Origin.SWEPT),) * len(ids)

    @property
    def failures_to_give_up(self) -> int:
        """All the given designs at least, since any one may be meant to fail."""
        return min(max(len(self._designs), MOST_MEMBERS), self.stopping.id_limit)
