"""A search as a source of jobs, with or without rounds."""

from collections.abc import Callable
from functools import cached_property

from msgspec.structs import replace

from paretolab.common.algorithms.job import Job
from paretolab.common.algorithms.surrogate.defaults import MOST_MEMBERS, QUICK_SECONDS, Pace
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.population import Population
from paretolab.common.record import Provenance
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Indices
from paretolab.server.search.advice import Adviser
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.elements import RecordReader
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.job_source import DesignSource
from paretolab.server.search.no_rounds import NoRounds
from paretolab.server.search.rounds import Rounds
from paretolab.server.search.schedule import Schedule
from paretolab.server.search.search_stopping import SearchStopping
from paretolab.server.search.termination import StopReason


def open_search(inputs: SearchInputs, checkpoint: Checkpoint | None = None) -> "Search":
    """A new search, or the one that the checkpoint was taken of."""
    return Search(inputs, checkpoint or Checkpoint.empty(inputs.spec))


class Search(DesignSource):
    """Chooses designs by what it has found. Its schedule decides when it issues and merges."""

    stopping: SearchStopping

    def __init__(self, inputs: SearchInputs, saved: Checkpoint) -> None:
        self.evolution = Evolution(inputs, saved)
        super().__init__(inputs.spec, SearchStopping(self.evolution), saved, inputs.reused)
        self._inputs = inputs
        self._adviser = Adviser(self.evolution, self.stopping)
        self._callback: Callable[[], bool] | None = None
        shared = (self.evolution, self.stopping, self._end_round, saved.issued)
        self._schedule: Schedule
        if saved.pending or not (self._plans_rounds() or self._can_exhaust_the_space()):
            self._schedule = NoRounds(*shared, saved.pending)
        else:
            self._schedule = Rounds(*shared)
        self.evolution.take_reused(starts_early=not self.has_rounds)
        if not self.redo:
            self.stopping.check(self.spent)

    def _plans_rounds(self) -> bool:
        return self.settings.asynchronous is False

    def _can_exhaust_the_space(self) -> bool:
        """Whether the budget has room for every design. Only rounds make sure of them all."""
        enumeration = self.evolution.enumeration
        return bool(enumeration and self.stopping.budget and enumeration.unseen <= self.left)

    def call_after_rounds(self, callback: Callable[[], bool]) -> None:
        """Have this called after each round. It ends the search by returning true."""
        self._callback = callback

    def _end_round(self) -> None:
        if self._callback and self._callback():
            self.stopping.stop(StopReason.CALLBACK)

    def _new_jobs(self, wanted: int) -> list[Job]:
        if not self.has_rounds and self._plans_rounds() and not self._schedule.pending_ids():
            self._schedule.merge_arrivals()
            self._schedule = Rounds(self.evolution, self.stopping, self._end_round, self.issued)
        return self._schedule.issue(wanted)

    def _absorb_new(self, job: Job, ids: Indices) -> None:
        self._schedule.absorb(job, ids)

    def _replace_failure(self, result: Population) -> None:
        self.evolution.replace_result(result)
        if self._inputs.suggester:
            self._inputs.suggester.ingest(result)

    @property
    def issued(self) -> int:
        """The ids below this have been handed out."""
        return self._schedule.issued

    @property
    def spent(self) -> int:
        """The evaluations that its evolution reflects."""
        return self.evolution.spent

    @property
    def archive(self) -> Archive:
        """That of its evolution."""
        return self.evolution.archive

    @property
    def population(self) -> Population:
        """The designs that it breeds from."""
        return self.evolution.state.population

    def unmerged(self) -> Population:
        """The results that it has absorbed, and that its evolution does not reflect yet."""
        return self._schedule.unmerged()

    def checkpoint(self) -> Checkpoint:
        """Its state, with as many results merged as its schedule allows."""
        self._schedule.merge_arrivals()
        return self.evolution.checkpoint(self._schedule.pending_ids(), list(self.redo.items()))

    @property
    def settings(self) -> Settings:
        """Those of the plan. Do not keep them while its pilot is running."""
        return self.evolution.plan.settings

    def provenance(self, ids: Indices, evaluated: Provenance) -> tuple[Provenance, ...]:
        """The user's initial and added designs are told apart from the searched ones."""
        if not (len(self._inputs.initial) or self._inputs.additions):
            return (evaluated,) * len(ids)
        origins = [self._inputs.origin_of(id) for id in ids.tolist()]
        by_origin = {origin: replace(evaluated, origin=origin) for origin in set(origins)}
        return tuple(by_origin[origin] for origin in origins)

    @property
    def failures_to_give_up(self) -> int:
        """The first population, or more where that would be too few to tell."""
        settings = self.settings
        count = len(self.evolution.plan.first_designs)
        has_small_default = settings.surrogate and settings.batch != settings.population
        if has_small_default or self._inputs.suggester:
            count = max(count, MOST_MEMBERS)
        if self.reused:  # a few failures beside a known front show nothing
            return max(count, settings.population)
        return min(count, self.stopping.id_limit)

    @property
    def has_rounds(self) -> bool:
        """Whether it goes in rounds now. It turns to them if its pilot finds evaluations quick."""
        return self._schedule.has_rounds

    @property
    def is_breeding(self) -> bool:
        """Whether the algorithm has taken over the first population."""
        return self.evolution.is_started and not self._inputs.suggester

    @cached_property
    def has_repeats(self) -> bool:
        """Only real variables that nothing repairs hardly ever repeat."""
        has_discrete = len(self.evolution.plan.algorithm.space.discrete) > 0
        return bool(has_discrete or self._inputs.admissibility or self.reused)

    def note_pace(self, pace: Pace, designs_per_second: float) -> None:
        """The expected budget and the pilot's plan follow from it."""
        pilot = self.evolution.pilot
        if self.settings.stop.limits_time:
            # Rounds and the messages of quick evaluations leave slots idle.
            are_busy = pilot.is_running or (pace.seconds >= QUICK_SECONDS and not self.has_rounds)
            self.stopping.note_rate(designs_per_second if are_busy else None)
        if pilot.is_running:
            pilot.note_pace(pace, self.stopping.expected_budget())

    def advice(self, pace: Pace) -> str | None:
        """Of a missing surrogate, or a batch that leaves slots idle."""
        return self._adviser.advice(pace, self.has_rounds)

    def read_records_with(self, read: RecordReader) -> None:
        """The surrogate models the arrays."""
        self.evolution.read_record = read

    def begin(self) -> None:
        """A generator may now hear the stored results."""
        if self._inputs.suggester:
            self._inputs.suggester.begin()

    def finish(self) -> None:
        """A generator may now close down."""
        if self._inputs.suggester:
            self._inputs.suggester.finalize()
