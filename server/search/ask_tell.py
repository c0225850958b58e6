"""The search for a caller who evaluates the designs itself, and tells the results in any order."""

from collections.abc import Callable

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from paretolab.common.algorithms.task import Subpopulation, Task, rng_for
from paretolab.common.pareto.population import Population
from paretolab.common.problem.admissible.admissibility import NEAR, Admissibility
from paretolab.common.record import Status
from paretolab.common.util.arrays import Floats, Mask
from paretolab.server.search.checkpoint import Checkpoint
from paretolab.server.search.evolution import Arrival, Evolution
from paretolab.server.search.inputs import SearchInputs
from paretolab.server.search.search_stopping import SearchStopping

# Without a budget, the sizes and the cooling are those of this one.
PLANNED_BUDGET = 200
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
        """These rows, with the same counts."""
        return replace(self, X=self.X[rows], labels=self.labels[rows], numbers=self.numbers[rows])


class AskTellSearch:
    """Has no rounds and no jobs. A design gets its id when it is told, so none is ever open."""

    def __init__(
        self,
        inputs: SearchInputs,
        saved: Checkpoint,
        asked: Asked | None,
        is_known: Callable[[Floats], bool],
    ) -> None:
        """`is_known` says whether a design has been told before."""
        self.evolution = Evolution(inputs, saved)
        self.stopping = SearchStopping(self.evolution)
        self.stopping.check(self.evolution.spent)
        self._settings = inputs.settings
        self._is_known = is_known
        nothing = Asked(inputs.spec.no_designs(), np.empty((0, len(LABELS))), np.empty(0))
        self.asked = asked or nothing

    def checkpoint(self) -> Checkpoint:
        """Its state, apart from `asked`."""
        return self.evolution.checkpoint(pending=(), redo=[])

    def ask(self, count: int, within: Admissibility | None = None) -> Floats:
        """New designs: fewer than `count` only if the budget or the space has no more.

        `within` takes the place of the problem's admissibility, in this search from now on.
        """
        before = len(self.asked.X)
        enumeration = self.evolution.enumeration
        goal = before + min(count, max(0, self.stopping.left))
        first = self._unasked_first_designs()[: goal - before]
        if within:
            self.evolution.plan.algorithm.admissibility = within
            rng = rng_for(self._settings.seed, self.asked.count, 0, 0)
            first = within.first_designs(first, rng) if len(first) else first
        self._note(first)
        for _ in range(TRIES):
            if wanted := goal - len(self.asked.X):
                self._breed(wanted)
        if enumeration and (wanted := goal - len(self.asked.X)):
            unseen = enumeration.unseen_designs(
                enumeration.unseen if within else wanted, self.asked.X
            )
            if within and len(unseen):
                unseen = unseen[(within.check(unseen)[0] == unseen).all(axis=1)]
            self._note(unseen[:wanted])
        for _ in range(TRIES):
            if not enumeration and (wanted := goal - len(self.asked.X)):
                self._note(self._spread_designs(wanted))
        new = self.asked.X[before:]
        return new if len(new) or within or not enumeration else self._ask_again(goal - before)

    def _ask_again(self, count: int) -> Floats:
        """Pending designs that were evidently dropped, since a later one has been told."""
        asked = self.asked
        rows = np.flatnonzero(asked.numbers < asked.newest_told)[:count]
        self.asked = asked.only(~np.isin(np.arange(len(asked.X)), rows))
        self._note(asked.X[rows], asked.labels[rows])
        return asked.X[rows]

    def _unasked_first_designs(self) -> Floats:
        """The first designs that are still needed. Those told unasked stand in for them."""
        missing = self._settings.population - self.evolution.spent - len(self.asked.X)
        return self.evolution.plan.first_designs[self.asked.count :][: max(0, missing)]

    def _spread_designs(self, count: int) -> Floats:
        self.evolution.next_round()
        rng = rng_for(self._settings.seed, self.evolution.round, 0)
        return self.evolution.plan.algorithm.first_designs(count, rng)

    def _planned_budget(self) -> int:
        so_far = max(PLANNED_BUDGET, int(1.25 * self.evolution.spent))
        return self._settings.stop.evaluations or so_far

    def _still_expected(self) -> Floats:
        """The designs that the surrogate keeps clear of, without those evidently dropped."""
        asked = self.asked
        return asked.X[asked.numbers > asked.newest_told - 2 * self._settings.population]

    def _breed(self, count: int) -> None:
        if not self.evolution.is_started:
            self._note(self._spread_designs(count))
            return
        job = self.evolution.single_job(0, count, self._planned_budget(), self._still_expected())
        assert job.task
        data = job.task.group.data
        labels = np.column_stack([data.get(name, np.zeros(count)) for name in LABELS])
        self._note(job.ask()[1], labels)

    def _note(self, X: Floats, labels: Floats | None = None) -> None:
        """Add to `asked` those of the designs that are new."""
        asked = self.asked
        rows = []
        X = X + 0.0  # so that -0.0 has the bytes of 0.0
        seen = {design.tobytes() for design in asked.X}
        for row, design in enumerate(X):
            if self._settings.noisy or not (design.tobytes() in seen or self._is_known(design)):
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
        """Take evaluated designs, whose ids go on from those so far."""
        arrivals = []
        for row, design in enumerate(results.X):
            task = self._task_of(int(results.ids[row]), self._settle(design))
            arrivals.append(Arrival(task, results[row : row + 1]))
        if arrivals:
            newcomers = self.evolution.merge(arrivals, starts_early=True)
            self.stopping.note_merged(newcomers, is_whole_round=False)

    def _task_of(self, id: int, labels: Floats) -> Task | None:
        """A task that could have bred this one design, so that its operator gets the credit."""
        if not np.isfinite(labels).all():
            return None
        evolution = self.evolution
        data = dict(zip(LABELS, labels[:, None], strict=True))
        group = Subpopulation(evolution.state.population, np.zeros(1, int), data)
        return Task(id, 1, evolution.round, 0, evolution.spent, self._planned_budget(), group)

    def amend(self, everything: Population, told_again: Floats) -> None:
        """Go on from these evaluations, some of which have been replaced or withdrawn."""
        for design in told_again:
            self.drop(design, is_exact=True)
        self.evolution.start_over_from(everything[everything.status != Status.WITHDRAWN])
        self.stopping = SearchStopping(self.evolution)
        self.stopping.check(self.evolution.spent)

    def drop(self, design: Floats, is_exact: bool) -> bool:
        """Stop waiting for a design, and return whether it was pending."""
        row = self._row_of(design, 0.0 if is_exact else NEAR)
        if row is not None:
            self.asked = self.asked.only(np.arange(len(self.asked.X)) != row)
        return row is not None

    def _row_of(self, design: Floats, within: float) -> int | None:
        """The pending design that is nearest to this one, if any is near."""
        distances = self.evolution.plan.algorithm.space.gaps(design, self.asked.X).max(axis=1)
        return int(distances.argmin()) if distances.min(initial=np.inf) <= within else None

    def _settle(self, design: Floats) -> Floats:
        """Strike the asked design that this is, if any, and return its labels."""
        asked = self.asked
        row = self._row_of(design, NEAR)
        if row is None:
            return np.full(len(LABELS), np.nan)
        newest = max(asked.newest_told, float(asked.numbers[row]))
        self.asked = replace(asked.only(np.arange(len(asked.X)) != row), newest_told=newest)
        return np.asarray(asked.labels[row])
