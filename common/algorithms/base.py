"""What every algorithm provides. Both halves are pure: no I/O, no clock, no hidden state."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.algorithms import migration
from paretolab.common.algorithms.task import (
    AlgorithmState,
    ElementTables,
    Offspring,
    Subpopulation,
    Task,
    rng_for,
)
from paretolab.common.pareto.archive import Archive
from paretolab.common.pareto.dominance import best_by_rank_and_crowding
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import DEFAULT_MIGRATION, Settings, read_fields
from paretolab.common.util.arrays import Floats, Indices

OptionsT = TypeVar("OptionsT", bound=Struct)
ISLAND_MEMBERS = 25
FRESH_VALUES = 3  # random ones, beside the active members', for an inactive variable


@dataclass(frozen=True)
class RoundContext:
    """What the server knows when it splits, beyond the algorithm's own state."""

    seed: int
    round: int
    spent: int
    budget: int
    archive: Archive
    history: Population | None = None  # what `remember` has kept
    pending: Floats | None = None  # with `--async`, the designs that are being evaluated
    hints: Population | None = None  # which only the surrogate reads
    elements: ElementTables | None = None  # of the history's arrays, likewise

    def rng(self) -> np.random.Generator:
        """The server's random stream for this round."""
        return rng_for(self.seed, self.round)


class SearchMethod(ABC, Generic[OptionsT]):
    """The server calls `split` and `merge`; a client calls `breed`.

    On an island, `survive` runs between generations, on whichever side has the children.
    """

    summary: ClassVar[str]
    options_type: type[OptionsT]
    default_population: ClassVar[int] = 100
    can_run_async: ClassVar[bool] = False
    # Only if the problem has a repair, or limits on its variables.
    admissibility: Admissibility | None = None

    as_evaluated: Callable[[Floats], Floats] | None = None  # if the problem rounds its designs

    def __init__(self, spec: Spec, settings: Settings) -> None:
        self.spec = spec
        self.settings = settings
        self.space = Space(spec.variables)
        self.options = read_fields(
            self.options_type, settings.options, f"{settings.algorithm} option"
        )

    @classmethod
    def default_subpopulations(cls, population: int) -> int:
        """Into how many parts a population of this size is split, unless the user says."""
        # Slow evaluations are handed out singly, so more subpopulations would only repeat the
        # donors in more messages.
        return min(16, max(1, population // 50))

    @classmethod
    def default_islands(cls, population: int, given: Settings) -> int:
        """Likewise, for a run on islands."""
        return max(cls.default_subpopulations(population), min(16, population // ISLAND_MEMBERS))

    @property
    @abstractmethod
    def fewest_members(self) -> int:
        """The smallest group that `breed` can work with."""

    @property
    def breeds_apart(self) -> bool:
        """Whether a subpopulation draws on its own members alone."""
        return self.settings.has_islands

    @property
    def survives_in_group(self) -> bool:
        """Whether a task's members change as it goes, so that it ends holding its survivors."""
        return self.settings.has_islands

    @property
    def shuffles_everyone(self) -> bool:
        """Whether a shuffle deals all the members anew, unless the user says how many."""
        return True

    # The server's half.

    def first_designs(self, count: int, rng: np.random.Generator) -> Floats:
        """The designs of the first population, made admissible."""
        designs = self.sample(count, rng)
        return self.admissibility.first_designs(designs, rng) if self.admissibility else designs

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Designs that are spread over the space."""
        return self.space.sample(count, rng)

    def start(self, population: Population) -> AlgorithmState:
        """The state after the first population has been evaluated."""
        return AlgorithmState(population)

    def remember(self, history: Population, newcomers: Population) -> Population:
        """The earlier evaluations that it needs besides its population."""
        return history

    def split(self, state: AlgorithmState, context: RoundContext) -> list[Subpopulation]:
        """Divide the population into the subpopulations of one round."""
        population = state.population
        parts = self.settings.subpopulations
        if not self.breeds_apart:
            return [Subpopulation(population, rows) for rows in _dealt(len(population), parts)]
        islands = self.migrated(population, context, context.rng())
        return [Subpopulation(population[rows], np.arange(len(rows))) for rows in islands]

    def migrated(
        self, population: Population, context: RoundContext, rng: np.random.Generator
    ) -> list[Indices]:
        """The rows of each island, once the migrants have arrived."""
        settings = self.settings
        islands = self.residents(len(population))
        kind = settings.migration or DEFAULT_MIGRATION
        if kind == "none":
            return islands
        if kind == "shuffle":
            return migration.shuffled(islands, settings.migrants, rng)
        best = self.chooser(population, context)
        return migration.exchanged(islands, settings.migrants, kind == "ring", population.ids, best)

    def residents(self, count: int) -> list[Indices]:
        """The rows in which `merge` has left each island's members."""
        return _dealt(count, self.settings.subpopulations)

    def chooser(self, population: Population, context: RoundContext) -> migration.Chooser:
        """How an island picks its migrants, and those who stay when others have arrived."""
        return lambda rows, count, island: rows[best_by_rank_and_crowding(population[rows], count)]

    def split_one(self, state: AlgorithmState, context: RoundContext, count: int) -> Subpopulation:
        """With `--async`: one group of `count` targets, at most the population's size."""
        return Subpopulation(
            state.population, context.rng().permutation(len(state.population))[:count]
        )

    @abstractmethod
    def merge(self, state: AlgorithmState, offsprings: Sequence[Offspring]) -> AlgorithmState:
        """The next state. If the budget ends within a round, a task has few children or none."""

    def fitness(self, population: Population) -> Floats | None:
        """One number per design, for the algorithms and problems that have one."""
        return population.F[:, 0] if len(self.spec.objectives) == 1 else None

    # The client's half.

    @abstractmethod
    def breed(self, task: Task) -> Floats:
        """One design for each of the group's targets."""

    @abstractmethod
    def survive(self, task: Task, children: Population) -> Subpopulation:
        """The group once the children of `next_designs` have competed with its members."""

    def batch_size(self, task: Task) -> int:
        """How many designs can be evaluated before the members must be brought up to date."""
        return min(len(task.group.targets), task.size - task.done)

    def next_designs(self, task: Task) -> Floats:
        """Breed the task's next lot of children, and make them admissible."""
        parents = self._with_inactive_values(task) if self.spec.inputs.conditional else task
        designs = self.breed(parents)[task.position : task.position + self.batch_size(task)]
        if not self.admissibility:
            return designs
        rng = rng_for(self.settings.seed, task.round, task.subpopulation, task.done, 0)
        return self.admissibility.children(designs, task.group.members.X, rng)

    def _with_inactive_values(self, task: Task) -> Task:
        """The task, in whose members each inactive variable has an active member's value.

        Otherwise a child that turns a variable on would always find it at its lower bound.
        """
        members = task.group.members
        rng = rng_for(self.settings.seed, task.round, task.subpopulation, task.generation, 1)
        is_inactive = self.spec.inputs.inactive(members.X)
        X = self.space.sample(len(members), rng)
        for column in np.flatnonzero(is_inactive.any(axis=0)):
            active = members.X[~is_inactive[:, column], column]
            X[:, column] = rng.choice(np.append(active, X[:FRESH_VALUES, column]), len(X))
        members = replace(members, X=np.where(is_inactive, X, members.X))
        return replace(task, group=replace(task.group, members=members))

    def advance(self, task: Task, children: Population) -> Task:
        """The task after these children have been evaluated."""
        group = self.survive(task, children) if self.survives_in_group else task.group
        return replace(task, group=group, done=task.done + len(children))

    def rng(self, task: Task) -> np.random.Generator:
        """The random stream for the task's present generation."""
        return rng_for(self.settings.seed, task.round, task.subpopulation, task.generation)

    def spent(self, task: Task) -> int:
        """The run's evaluations before the task's current generation."""
        return task.spent + task.generation * self.settings.population

    def progress(self, task: Task) -> float:
        """The share of the budget that has been spent, from 0 to 1."""
        return min(1.0, self.spent(task) / task.budget)


@functools.lru_cache(maxsize=4)
def _dealt(count: int, parts: int) -> list[Indices]:
    """That many rows, in consecutive parts. They are the same in every round."""
    return np.array_split(np.arange(count), parts)


def gather_survivors(offsprings: Sequence[Offspring]) -> Population:
    """The next population, where each group has chosen its own survivors."""
    groups = [offspring.task.group for offspring in offsprings]
    return join([group.members[group.targets] for group in groups])
