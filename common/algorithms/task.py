"""What passes between an algorithm's two halves."""

import numpy as np
from msgspec import Struct

from paretolab.common.pareto.population import Population
from paretolab.common.util.arrays import Floats, Indices


def rng_for(*key: int) -> np.random.Generator:
    """The random stream for a key that starts with the run's seed."""
    # The length goes first because numpy pads keys with zeros: (1, 2) would equal (1, 2, 0).
    words = [len(key), *key]
    # numpy would make this same array of a list, but slowly.
    entropy = np.array(words, np.uint32) if max(words) < 2**32 else words
    return np.random.Generator(np.random.PCG64(entropy))


class ElementTables(Struct, frozen=True, eq=False):
    """What some designs returned beyond their columns, such as arrays, with a row for each."""

    ids: Indices
    tables: dict[str, Floats]

    def of(self, ids: Indices) -> dict[str, Floats]:
        """The tables for other designs, with NaN for those that are not among these."""
        places = {id: row for row, id in enumerate(self.ids.tolist())}
        rows = np.array([places.get(id, -1) for id in ids.tolist()], np.int64)
        is_known = rows[:, None] >= 0
        return {key: np.where(is_known, each[rows], np.nan) for key, each in self.tables.items()}


class Subpopulation(Struct, frozen=True, eq=False):
    """A subpopulation with all that breeding from it may draw on."""

    members: Population
    targets: Indices  # the rows of `members` that get one child in each generation
    data: dict[str, Floats] = {}  # the algorithm's own arrays
    history: Population | None = None  # the evaluations that the surrogate is fitted to
    hints: Population | None = None  # and results of another version of the problem
    focus: tuple[str, ...] = ()  # it travels here since it may change while clients have the run
    elements: ElementTables | None = None  # of the history's arrays

    def can_replace(self, old: "Subpopulation") -> bool:
        """Whether a client's survivors can stand in for the group that it was sent."""
        return (
            len(self.members) == len(old.members)
            and self.targets.shape == old.targets.shape
            and bool(((self.targets >= 0) & (self.targets < len(self.members))).all())
            and self.data.keys() == old.data.keys()
            and all(self.data[name].shape == old.data[name].shape for name in old.data)
            and not any(np.isnan(array).any() for array in self.data.values())
        )


class Task(Struct, frozen=True, eq=False):
    """A group's work for one round: the evaluations `first_id` to `first_id + size`."""

    first_id: int
    size: int
    round: int
    subpopulation: int
    spent: int  # the run's evaluations before this round
    budget: int
    group: Subpopulation
    done: int = 0  # the evaluations that `group.members` already reflects

    @property
    def generation(self) -> int:
        """Within the round: above 0 only on an island."""
        return self.done // len(self.group.targets)

    @property
    def position(self) -> int:
        """The next target within the generation: above 0 only where parents change at once."""
        return self.done % len(self.group.targets)


class Offspring(Struct, frozen=True, eq=False):
    """Evaluated children: all of a task's, or with `--async` those that have just arrived."""

    task: Task
    children: Population

    @property
    def positions(self) -> Indices:
        """For each child, its parent's place in the group's `targets`."""
        return (self.children.ids - self.task.first_id) % len(self.task.group.targets)


class Survival(Struct, frozen=True, eq=False):
    """The question to a user's `survive`: which `count` of the candidates are kept?"""

    candidates: Population
    count: int
    progress: float
    key: tuple[int, ...]  # of its random stream


class AlgorithmState(Struct, frozen=True, eq=False):
    """All that an algorithm carries from round to round. It is saved in the run folder."""

    population: Population
    learned: dict[str, Floats] = {}
