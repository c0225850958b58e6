"""The population, the archive and the surrogate's history, as evaluated designs come in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.job import BreedingJob, Job
from paretolab.common.algorithms.task import Offspring, Task
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.dominance import best_by_rank_and_crowding
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.filters import Filters
from paretolab.common.record import Status
from paretolab.common.util.arrays import Floats
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.elements import ElementCache, RecordReader
from paretolab.server.search.enumeration import Enumeration
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.pilot import Pilot, Plan


class Arrival(NamedTuple):
    """Evaluated designs, with the task that bred them if one did."""

    task: Task | None
    children: Population


class Evolution:
    """What every kind of search has learned so far. It knows nothing of work that is out."""

    def __init__(self, inputs: SearchInputs, saved: Checkpoint) -> None:
        self.inputs = inputs
        space_at_start = Enumeration.at_start(inputs)
        self.pilot = Pilot(inputs, space_at_start, saved.paced)
        self.enumeration = space_at_start and space_at_start.restored(saved)
        self.state = saved.state
        self.archive = Archive(inputs.settings.archive, saved.reserve, saved.waiting)
        self._history = saved.history or inputs.spec.empty_population()
        self.is_started = saved.started  # whether the algorithm has taken over the population
        self.round = saved.round  # keys the random streams
        self.spent = saved.issued - len(saved.pending)  # the evaluations that it reflects
        self.elements = ElementCache(inputs.spec)
        self.read_record: RecordReader | None = None  # once the run has a store
        self._set_aside = saved.set_aside
        self.pilot.ends_opening(self.spent)

    @property
    def plan(self) -> Plan:
        """The settings and the algorithm that are in force."""
        return self.pilot.plan

    def given_designs(self, first_id: int) -> Floats:
        """The first or the added designs that have this id and the next ones. There may be none."""
        for addition in self.inputs.additions:
            if addition.first_id <= first_id < addition.end:
                return addition.X[first_id - addition.first_id :]
        return self.plan.first_designs[first_id:][: self.inputs.before_addition(first_id)]

    def next_round(self) -> None:
        """Move on to new random streams."""
        self.round += 1

    def context(self, budget: int, pending: Floats) -> RoundContext:
        """What the algorithm splits by. The `pending` designs are being evaluated."""
        settings = self.plan.settings
        elements = None
        if settings.surrogate and self.read_record:
            focus = Filters(self.inputs.spec, settings.focus)
            history = focus.as_constraints(self._history)
            elements = self.elements.tables_for(history, self.read_record)
        return RoundContext(
            settings.seed,
            self.round,
            self.spent,
            budget,
            self.archive,
            self._history,
            pending,
            self.inputs.hints,
            elements,
        )

    def single_job(self, first_id: int, count: int, budget: int, pending: Floats) -> Job:
        """A job that breeds `count` children from the population as it stands."""
        self.next_round()
        algorithm = self.plan.algorithm
        group = algorithm.split_one(self.state, self.context(budget, pending), count)
        task = Task(first_id, count, self.round, 0, self.spent, budget, group)
        return BreedingJob(algorithm, task)

    def take_reused(self, starts_early: bool) -> None:
        """Begin with the reused designs, if there are any and nothing has come before them."""
        reused = self.inputs.reused
        plan = self.plan
        if not reused or len(self.state.population):
            return
        self.archive.offer(reused)
        self._history = plan.algorithm.remember(self._history, reused)
        working = reused[~reused.failed]
        best = working[best_by_rank_and_crowding(working, plan.settings.population)]
        if len(plan.first_designs):
            self.state = replace(self.state, population=best)
        else:
            self._admit(best, starts_early)

    def merge(self, arrivals: Sequence[Arrival], starts_early: bool) -> Population:
        """Take in evaluated designs, and return them all.

        With `starts_early`, breeding may begin when half of the first population is in.
        """
        if not_bred := [children for task, children in arrivals if task is None]:
            self._admit(join(not_bred), starts_early)
        algorithm = self.plan.algorithm
        if offsprings := [Offspring(task, children) for task, children in arrivals if task]:
            self.state = algorithm.merge(self.state, offsprings)
        newcomers = join([children for _, children in arrivals])
        self.archive.offer(newcomers)
        self._history = algorithm.remember(self._history, newcomers)
        self.spent += len(newcomers)
        if self.plan.settings.opening or self._set_aside:
            self._follow_opening()
        return newcomers

    def _follow_opening(self) -> None:
        """After a guided opening, begin again from the first population, and later join the two.

        The surrogate is greedy, and may have settled on a local front that a long search would
        have passed by. So its population is set aside for half of the remaining budget.
        """
        settings = self.inputs.settings
        if self.pilot.ends_opening(self.spent):
            self._history = self.inputs.spec.empty_population()
            if first := self._set_aside:
                self._set_aside = self.state.population
                self.state = self.plan.algorithm.start(first)
        if self.plan.settings.opening or not self._set_aside:
            return
        halfway = (settings.opening + (settings.budget() or 0)) / 2
        # Meanwhile the front may stand still, which `--stall` would take for the end.
        if self.spent >= halfway or settings.stop.stall:
            both = join([self.state.population, self._set_aside])
            self._breed_from_best(both, self.plan.settings.population)
            self._set_aside = None

    def _admit(self, newcomers: Population, starts_early: bool) -> None:
        """Add designs that no algorithm bred, and start it once there are enough."""
        everyone = join([self.state.population, newcomers])
        self.pilot.decide(evaluated=self.spent + len(newcomers))
        algorithm = self.plan.algorithm
        size = self.plan.settings.population
        if len(everyone) > size:
            everyone = everyone[best_by_rank_and_crowding(everyone, size)]
        self.state = replace(self.state, population=everyone)
        needed = max((size + 1) // 2, algorithm.fewest_members) if starts_early else size
        if not self.is_started and len(everyone) >= needed and not self.pilot.is_running:
            self.state = algorithm.start(everyone)
            self._set_aside = everyone if self.plan.settings.opening else None
            self.is_started = True

    def replace_result(self, result: Population) -> None:
        """Put one design's new result in the place of its old one, wherever that still is."""
        self.archive.offer(result)
        others = self._history[self._history.ids != result.ids[0]]
        self._history = self.plan.algorithm.remember(others, result)
        population = self.state.population
        places = np.flatnonzero(population.ids == result.ids[0])[:1]
        population = population.replaced(places, result[: len(places)])
        self.state = replace(self.state, population=population)

    def follow_new_focus(self) -> None:
        """Make the population anew from the best that is known, since other designs are wanted."""
        if self.is_started:
            known = join([self.state.population, self.archive.peek(), self._history])
            self._breed_from_best(known, len(self.state.population))

    def _breed_from_best(self, known: Population, count: int) -> None:
        known = known[np.unique(known.ids, return_index=True)[1]]
        judged = Filters(self.inputs.spec, self.plan.settings.focus).as_constraints(known)
        best = np.resize(best_first(judged, count), count)
        self.state = replace(self.state, population=known[best])

    def start_over_from(self, everything: Population) -> None:
        """Make the archive, the history and the population anew, since results have changed.

        What the algorithm has learned about its operators stays.
        """
        nothing = self.inputs.spec.empty_population()
        algorithm = self.plan.algorithm
        self.archive = Archive(self.archive.size, nothing, everything)
        evaluated = everything[everything.status != Status.WITHDRAWN]
        self._history = algorithm.remember(nothing, evaluated)
        best = everything[best_by_rank_and_crowding(everything, self.plan.settings.population)]
        self.is_started = self.is_started and len(best) >= algorithm.fewest_members
        members = algorithm.start(best).population if self.is_started else best
        self.state = replace(self.state, population=members)
        self._set_aside = None
        self.enumeration = Enumeration.at_start(self.inputs)
        if self.enumeration:
            self.enumeration.mark(everything.X, left=0, round_size=0)

    def checkpoint(self, pending: Sequence[int], redo: list[tuple[int, Floats]]) -> Checkpoint:
        """Its state, with the ids that are out and the failures that are to be done again."""
        return Checkpoint(
            state=self.state,
            reserve=self.archive.reserve,
            waiting=self.archive.waiting,
            started=self.is_started,
            round=self.round,
            issued=self.spent + len(pending),
            pending=tuple(pending),
            enumeration=self.enumeration.packed() if self.enumeration else b"",
            enumerating=bool(self.enumeration and self.enumeration.is_listing),
            redo=redo,
            history=self._history,
            paced=self.pilot.decided,
            set_aside=self._set_aside,
        )
