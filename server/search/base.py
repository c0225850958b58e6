"""What the scheduler sees of a search, with or without rounds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from paretolab.common.algorithms.job import Job
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Indices
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.redo import Redo
from paretolab.server.search.stopping import Stopping
from paretolab.server.search.termination import StopReason


class Search(ABC):
    """Issues jobs, and absorbs their results. A subclass decides when each of the two happens."""

    has_rounds: ClassVar[bool]

    def __init__(self, evolution: Evolution, stopping: Stopping, saved: Checkpoint) -> None:
        self.evolution, self.stopping, self.redo = evolution, stopping, Redo(saved.redo)
        self.issued = saved.issued  # the ids below it have been handed out
        self._callback: Callable[[], bool] | None = None
        evolution.take_reused(starts_early=not self.has_rounds)
        if not self.redo:
            stopping.check()

    @property
    def spec(self) -> Spec:
        """The problem."""
        return self.evolution.inputs.spec

    @property
    def settings(self) -> Settings:
        """Those of the plan. Do not keep them while its pilot is running."""
        return self.evolution.plan.settings

    @property
    def stop_reason(self) -> StopReason | None:
        """Why it is over, if it is."""
        return self.stopping.reason

    @property
    def unissued(self) -> int:
        """The ids that the budget still has."""
        return self.stopping.id_limit - self.issued

    def call_after_rounds(self, callback: Callable[[], bool]) -> None:
        """Have this called after each round. It ends the search by returning true."""
        self._callback = callback

    def note_time(self, elapsed: float) -> None:
        """Take the running time so far. It cuts no redoing short."""
        self.stopping.note_time(elapsed, may_stop=not self.redo)

    def issue(self, wanted: int = 0) -> list[Job]:
        """The jobs that can start now. Without rounds, it breeds only for `wanted` children."""
        if self.redo:
            return self.redo.issue(self.evolution.plan.algorithm)
        return self._issue(wanted)

    def absorb(self, job: Job, ids: Indices) -> None:
        """Note that the job has been told the results with these ids."""
        if not self.redo:
            self._absorb(job, ids)
            return
        self.redo.finish(job.first_id)
        self.evolution.replace_result(job.children())
        if not self.redo:
            self.stopping.check()

    def final_designs(self) -> FinalDesigns:
        """The front and the population, with every result so far."""
        return final_designs(self.checkpoint(), self.unmerged(), self.settings.archive)

    @abstractmethod
    def checkpoint(self) -> Checkpoint:
        """What a restarted server needs, besides the stored evaluations, to go on from here."""

    @abstractmethod
    def unmerged(self) -> Population:
        """The results that it has absorbed, and that its evolution does not reflect yet."""

    @abstractmethod
    def _issue(self, wanted: int) -> list[Job]: ...

    @abstractmethod
    def _absorb(self, job: Job, ids: Indices) -> None: ...

    def _first_job(self, most_in_pilot: int) -> Job | None:
        """A job for the first designs that have not been issued. A pilot takes a few at a time."""
        evolution, count = self.evolution, self.unissued
        if evolution.pilot.is_running and not self.settings.batch:
            count = min(count, most_in_pilot)
        designs = evolution.plan.first_designs[self.issued : self.issued + count]
        return Job(evolution.plan.algorithm, self.issued, designs) if len(designs) else None

    def _merge(self, arrivals: list[Arrival]) -> None:
        newcomers = self.evolution.merge(arrivals, starts_early=not self.has_rounds)
        self.stopping.note_merged(newcomers, is_whole_round=self.has_rounds)

    def _end_round(self) -> None:
        if self._callback and self._callback():
            self.stopping.stop(StopReason.CALLBACK)
