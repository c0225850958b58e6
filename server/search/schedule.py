"""When a search issues its jobs and merges their results: in rounds, or without."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from paretolab.common.algorithms.job import Job
from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Indices
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.inputs import Suggester
from paretolab.server.search.search_stopping import SearchStopping
from paretolab.server.search.termination import StopReason


class Schedule(ABC):
    """Hands out ids from `issued` on, and calls `end_round` after each round's worth."""

    has_rounds: ClassVar[bool]

    def __init__(
        self,
        evolution: Evolution,
        stopping: SearchStopping,
        end_round: Callable[[], None],
        issued: int,
    ) -> None:
        self._evolution = evolution
        self._spec = evolution.inputs.spec
        self._stopping = stopping
        self._end_round = end_round
        self.issued = issued

    @property
    def unissued(self) -> int:
        """The ids that the budget still has."""
        return self._stopping.id_limit - self.issued

    @property
    def _room(self) -> int:
        """Those of them that the next jobs may take."""
        return min(self.unissued, self._evolution.inputs.before_addition(self.issued))

    @abstractmethod
    def issue(self, wanted: int) -> list[Job]:
        """The jobs that can start now."""

    @abstractmethod
    def absorb(self, job: Job, ids: Indices) -> None:
        """Note that the job has been told the results with these ids."""

    @abstractmethod
    def merge_arrivals(self) -> None:
        """Bring the evolution as far up to date as the schedule allows."""

    @abstractmethod
    def pending_ids(self) -> list[int]:
        """The ids that are out, and that a restarted search would not issue again by itself."""

    @abstractmethod
    def unmerged(self) -> Population:
        """The results that it has absorbed, and that the evolution does not reflect yet."""

    def _given_job(self, most_in_pilot: int) -> Job | None:
        """A job for the first or the added designs that are due. A pilot takes a few at a time."""
        count = self.unissued
        if self._evolution.pilot.is_running:
            count = min(count, most_in_pilot)
        designs = self._evolution.given_designs(self.issued)[:count]
        return Job(self._spec, self.issued, designs) if len(designs) else None

    def _suggested_job(
        self, suggester: Suggester, first_id: int, count: int, is_idle: bool
    ) -> Job | None:
        designs = suggester.suggest(first_id, count, is_idle)
        if designs is None:
            self._stopping.stop(StopReason.NO_SUGGESTION)
        elif len(designs):
            return Job(self._spec, first_id, designs)
        return None

    def _merge(self, arrivals: list[Arrival]) -> None:
        newcomers = self._evolution.merge(arrivals, starts_early=not self.has_rounds)
        if suggester := self._evolution.inputs.suggester:
            suggester.ingest(newcomers)
        self._stopping.note_merged(newcomers, is_whole_round=self.has_rounds)
