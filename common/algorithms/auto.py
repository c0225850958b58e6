"""The default algorithm: several operators, in shares that follow their recent success."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from paretolab.common.algorithms.auto_operators import OPERATORS, Parents
from paretolab.common.algorithms.base import Algorithm, Occasion
from paretolab.common.algorithms.survival import best_first
from paretolab.common.arrays import Floats
from paretolab.common.population import Population, join
from paretolab.common.pruning import scaled
from paretolab.common.task import Brood, Group, State, Task


class AutoOptions(Struct, frozen=True):
    pass


class Auto(Algorithm[AutoOptions]):
    summary = "DE, SBMAC and time-variant mutation in shares that adapt; needs no tuning"
    options_type = AutoOptions
    can_run_async = True

    @property
    def fewest_members(self) -> int:
        return 4

    def start(self, population: Population) -> State:
        ordered = population[best_first(population, len(population))]
        return State(ordered, {"record": np.ones((2, len(OPERATORS)))})

    def split(self, state: State, occasion: Occasion) -> list[Group]:
        rng, parts = occasion.rng(), self.settings.subpopulations
        population, record = state.population, state.learned["record"]
        shares = np.array_split(rng.permutation(len(population)), parts)
        if self.breeds_apart:
            return [self._group(population[np.sort(r)], len(r), record, rng) for r in shares]
        return [self._group(population, len(rows), record, rng) for rows in shares]

    def spawn(self, state: State, occasion: Occasion, count: int) -> Group:
        return self._group(state.population, count, state.learned["record"], occasion.rng())

    def merge(self, state: State, broods: Sequence[Brood]) -> State:
        if self.survives_in_group:
            groups = [brood.task.group for brood in broods]
            everyone = join([group.members for group in groups])
            record = np.mean([group.data["record"] for group in groups], axis=0)
            return State(everyone[best_first(everyone, len(everyone))], {"record": record})
        used = np.concatenate([b.task.group.data["operator"][b.positions] for b in broods])
        children = join([brood.children for brood in broods])
        return self._compete(state, children, used, self.settings.population)

    def survive(self, task: Task, children: Population) -> Group:
        group = task.group
        before = State(group.members, group.data)
        used = group.data["operator"][: len(children)]
        after = self._compete(before, children, used, len(group.members))
        rng = self.rng(task).spawn(1)[0]
        return self._group(after.population, len(group.targets), after.learned["record"], rng)

    def breed(self, task: Task) -> Floats:
        group, space = task.group, self.space
        objectives = scaled(np.nan_to_num(group.members.F), 0.75)
        points = space.to_search(group.members.X)
        parents = Parents(points, objectives, self.progress(task), space, self.rng(task))
        children = points[group.targets]
        for number, operator in enumerate(OPERATORS.values()):
            if len(places := np.flatnonzero(group.data["operator"] == number)):
                children[places] = operator(parents, group.targets[places])
        return space.to_designs(children)

    def _group(
        self, members: Population, count: int, record: Floats, rng: np.random.Generator
    ) -> Group:
        rates = record[0] / record[1] + 1e-9
        bounds = np.cumsum(0.3 / len(rates) + 0.7 * rates / rates.sum())
        operator = np.searchsorted(bounds[:-1], rng.random(count)).astype(float)
        targets = (rng.random(count) ** 2 * len(members)).astype(np.int64)
        return Group(members, targets, {"operator": operator, "record": record})

    def _compete(self, state: State, children: Population, used: Floats, size: int) -> State:
        everyone = join([children, state.population])
        kept = best_first(everyone, size)
        numbers = used.astype(np.int64)
        wins = np.bincount(numbers[kept[kept < len(children)]], minlength=len(OPERATORS))
        tries = np.bincount(numbers, minlength=len(OPERATORS))
        record = state.learned["record"] * 0.8 ** (len(children) / size) + [wins, tries]
        return State(everyone[kept], {"record": record})
