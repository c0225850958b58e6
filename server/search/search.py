"""What the scheduler sees of a search, with or without rounds."""

from collections.abc import Callable

from paretolab.common.algorithms.job import Job
from paretolab.common.pareto.population import Population
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Indices
from paretolab.server.search.checkpoint import Checkpoint, FinalDesigns, final_designs
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.no_rounds import NoRounds
from paretolab.server.search.redo import Redo
from paretolab.server.search.rounds import Rounds
from paretolab.server.search.schedule import Schedule
from paretolab.server.search.stopping import Stopping
from paretolab.server.search.termination import StopReason


def open_search(inputs: SearchInputs, checkpoint: Checkpoint | None = None) -> "Search":
    """A new search, or the one that the checkpoint was taken of."""
    return Search(inputs, checkpoint or Checkpoint.empty(inputs.spec))


class Search:
    """Issues jobs, and absorbs their results. Its schedule decides when each of the two happens."""

    def __init__(self, inputs: SearchInputs, saved: Checkpoint) -> None:
        self.evolution = Evolution(inputs, saved)
        self.stopping, self.redo = Stopping(self.evolution), Redo(saved.redo)
        self._callback: Callable[[], bool] | None = None
        shared = (self.evolution, self.stopping, self._end_round, saved.issued)
        self._schedule: Schedule
        if saved.pending or not (self._plans_rounds() or self._can_exhaust_the_space()):
            self._schedule = NoRounds(*shared, saved.pending)
        else:
            self._schedule = Rounds(*shared)
        self.evolution.take_reused(starts_early=not self.has_rounds)
        if not self.redo:
            self.stopping.check()

    def _plans_rounds(self) -> bool:
        return self.settings.asynchronous is False

    def _can_exhaust_the_space(self) -> bool:
        """Whether the budget has room for every design. Only rounds make sure of them all."""
        enumeration, stopping = self.evolution.enumeration, self.stopping
        return bool(enumeration and stopping.budget and enumeration.unseen <= stopping.left)

    @property
    def spec(self) -> Spec:
        """The problem."""
        return self.evolution.inputs.spec

    @property
    def settings(self) -> Settings:
        """Those of the plan. Do not keep them while its pilot is running."""
        return self.evolution.plan.settings

    @property
    def has_rounds(self) -> bool:
        """Whether it goes in rounds now. It turns to them if its pilot finds evaluations quick."""
        return self._schedule.has_rounds

    @property
    def stop_reason(self) -> StopReason | None:
        """Why it is over, if it is."""
        return self.stopping.reason

    @property
    def issued(self) -> int:
        """The ids below this have been handed out."""
        return self._schedule.issued

    @property
    def unissued(self) -> int:
        """The ids that the budget still has."""
        return self._schedule.unissued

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
        if not self.has_rounds and self._plans_rounds() and not self._schedule.pending_ids():
            self._schedule.merge_arrivals()
            self._schedule = Rounds(self.evolution, self.stopping, self._end_round, self.issued)
        return self._schedule.issue(wanted)

    def absorb(self, job: Job, ids: Indices) -> None:
        """Note that the job has been told the results with these ids."""
        if not self.redo:
            self._schedule.absorb(job, ids)
            return
        self.redo.finish(job.first_id)
        self.evolution.replace_result(job.children())
        if suggester := self.evolution.inputs.suggester:
            suggester.ingest(job.children())
        if not self.redo:
            self.stopping.check()

    def checkpoint(self) -> Checkpoint:
        """What a restarted server needs, besides the stored evaluations, to go on from here."""
        self._schedule.merge_arrivals()
        return self.evolution.checkpoint(self._schedule.pending_ids(), self.redo.waiting())

    def unmerged(self) -> Population:
        """The results that it has absorbed, and that its evolution does not reflect yet."""
        return self._schedule.unmerged()

    def final_designs(self) -> FinalDesigns:
        """The front and the population, with every result so far."""
        return final_designs(self.checkpoint(), self.unmerged(), self.settings.archive)

    def _end_round(self) -> None:
        if self._callback and self._callback():
            self.stopping.stop(StopReason.CALLBACK)
