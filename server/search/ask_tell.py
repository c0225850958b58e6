"""The search for a caller who evaluates the designs itself, and tells the results in any order."""

import dataclasses
from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.algorithms.base import RoundContext
from paretolab.common.algorithms.task import Subpopulation, Task, rng_for
from paretolab.common.pareto.population import Population
from paretolab.common.problem.admissibility import Admissibility
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats, Mask
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.search import Search

# Without a budget, the sizes and the cooling are those of this one.
PLANNED_BUDGET = 200
# An experiment cannot set every digit. A design within this share of each range is the one asked.
NEAR = 0.01
TRIES = 4  # at breeding designs that are new
LABELS = ("operator", "offered")  # by which `auto` credits a child


class Asked(Struct, frozen=True, eq=False):
    """The designs that wait for results, oldest first."""

    X: Floats
    labels: Floats  # NaN for a design that was not bred
    numbers: Floats  # in the order of asking
    count: int = 0  # ever
    newest_told: float = 0  # by its number

    def only(self, rows: Mask) -> "Asked":
        return replace(self, X=self.X[rows], labels=self.labels[rows], numbers=self.numbers[rows])


class AskTellSearch(Search):
    """Asynchronous, but a design gets its id when it is told, so none is ever open."""

    def __init__(
        self,
        spec: Spec,
        settings: Settings,
        checkpoint: Checkpoint | None,
        admissibility: Admissibility | None,
        asked: Asked | None,
        is_known: Callable[[Floats], bool],
    ) -> None:
        super().__init__(spec, settings, None, checkpoint, None, admissibility)
        self.asynchronous, self._is_known = True, is_known
        self.asked = asked or Asked(spec.no_designs(), np.empty((0, len(LABELS))), np.empty(0))
        self.pending_designs = self._still_expected

    def _still_expected(self) -> Floats:
        """The surrogate keeps clear of these, so it must forget those evidently dropped."""
        asked = self.asked
        return asked.X[asked.numbers > asked.newest_told - 2 * self.settings.population]

    def _context(self) -> RoundContext:
        planned = self.settings.stop.evaluations or max(PLANNED_BUDGET, int(1.25 * self.spent))
        return dataclasses.replace(super()._context(), budget=planned)

    def ask(self, count: int) -> Floats:
        """Fewer than `count` only if the budget or the space has no more."""
        before = len(self.asked.X)
        goal = before + min(count, max(0, self.left))
        self._note(self._unasked_first_designs()[: goal - before])
        for _ in range(TRIES):
            if wanted := goal - len(self.asked.X):
                self._breed(wanted)
        if self._enumeration and (wanted := goal - len(self.asked.X)):
            self._note(self._enumeration.unseen_designs(wanted, self.asked.X))
        for _ in range(TRIES):
            if not self._enumeration and (wanted := goal - len(self.asked.X)):
                self._note(self._spread_designs(wanted))
        return self.asked.X[before:]

    def _unasked_first_designs(self) -> Floats:
        """Designs that were told without being asked for stand in for them."""
        missing = self.settings.population - self.spent - len(self.asked.X)
        return self._first_designs[self.asked.count :][: max(0, missing)]

    def _spread_designs(self, count: int) -> Floats:
        self.round += 1
        return self.algorithm.first_designs(count, rng_for(self.settings.seed, self.round, 0))

    def _breed(self, count: int) -> None:
        if not self.is_started:
            self._note(self._spread_designs(count))
            return
        job = self._split_one(0, count)
        assert job.task
        data = job.task.group.data
        labels = np.column_stack([data.get(name, np.zeros(count)) for name in LABELS])
        self._note(job.ask()[1], labels)

    def _note(self, X: Floats, labels: Floats | None = None) -> None:
        asked, rows = self.asked, []
        seen = {design.tobytes() for design in asked.X}
        for row, design in enumerate(X := X + 0.0):
            if self.settings.noisy or not (design.tobytes() in seen or self._is_known(design)):
                seen.add(design.tobytes())
                rows.append(row)
        labels = np.full((len(X), len(LABELS)), np.nan) if labels is None else labels
        self.asked = replace(
            asked,
            X=np.vstack([asked.X, X[rows]]),
            labels=np.vstack([asked.labels, labels[rows]]),
            numbers=np.append(asked.numbers, asked.count + np.array(rows)),
            count=asked.count + len(X),
        )

    def tell(self, results: Population) -> None:
        """Their ids go on from `spent`."""
        for row, design in enumerate(results.X):
            labels, task = self._settle(design), None
            if np.isfinite(labels).all():
                data = dict(zip(LABELS, labels[:, None], strict=True))
                group = Subpopulation(self.state.population, np.zeros(1, int), data)
                budget = self._context().budget
                task = Task(int(results.ids[row]), 1, self.round, 0, self.spent, budget, group)
            self._arrived.append((task, results[row : row + 1]))
        self._merge_arrived()
        self.issued = self.spent

    def _settle(self, design: Floats) -> Floats:
        """Strike the asked design that this is, if any, and return its labels."""
        asked, space = self.asked, self.algorithm.space
        gaps = abs(space.to_search(asked.X) - space.to_search(design[None]))
        gaps /= np.where(space.width > 0, space.width, 1)
        gaps[:, space.discrete] = gaps[:, space.discrete] > 0
        distances = gaps.max(axis=1)
        if distances.min(initial=np.inf) > NEAR:
            return np.full(len(LABELS), np.nan)
        row = int(distances.argmin())
        newest = max(asked.newest_told, float(asked.numbers[row]))
        self.asked = replace(asked.only(np.arange(len(distances)) != row), newest_told=newest)
        return np.asarray(asked.labels[row])
