"""Looks at a run's results as an engineer would: after its first round, and at its end."""

from paretolab.analysis.no_effect import EXPRESSIONS, NoEffect, designs_to_look_at, find_no_effect
from paretolab.common.pareto.population import Population
from paretolab.common.problem.definition import Problem
from paretolab.common.simulator.problem import ProgramProblem
from paretolab.server.search.search import Search
from paretolab.server.storage.store import Store

NO_EFFECT = "no effect"  # the key in the store for the warnings at the end
# The first look comes after the first population, but within these counts of evaluations.
EARLIEST_LOOK, LATEST_LOOK = 8, 30
# Each further look waits until the count has doubled, and none comes after this count.
LAST_LOOK = 120
# Fitting takes some tenths of a second. That would show in a quicker run without a surrogate,
# which so gets it only at its end, and only if it is small.
SLOW_SECONDS = 2.0
FEW_EVALUATIONS, FEW_VARIABLES = 200, 12


def expressions_of(problem: Problem) -> list[str]:
    """The results that a problem.toml works out, and that so do not come from its program."""
    if isinstance(problem, ProgramProblem):
        return list(problem.function.outputs.expressions)
    return []


class Inspection:
    """Gives the warnings about constant objectives, and about variables without effect."""

    def __init__(self, problem: Problem, search: Search, store: Store) -> None:
        self._search = search
        self._store = store
        self._expressions = expressions_of(problem)
        self._next_look = min(max(search.settings.population or 0, EARLIEST_LOOK), LATEST_LOOK)
        self._named: set[int | str] = set()
        store.put(EXPRESSIONS, self._expressions)  # for the report, which has no problem to ask

    def so_far(self) -> list[str]:
        """The warnings if a look is due and finds something new. Call it as often as you like."""
        count = self._store.counters.evaluations
        if count < self._next_look or self._next_look > LAST_LOOK or self._search.stop_reason:
            return []
        self._next_look = 2 * count
        found = self._look(self._search.spec.empty_population(), is_early=True)
        named: set[int | str] = {*found.constants, *found.tied, *found.spare}
        if named <= self._named:
            return []
        self._named |= named
        return [f"Warning, after {count:,} evaluations: {text}" for text in found.warnings()]

    def at_end(self, front: Population) -> list[str]:
        """The warnings that hold for the run as it stands."""
        return self._look(front, is_early=False).warnings()

    def _look(self, front: Population, is_early: bool) -> NoEffect:
        search = self._search
        store = self._store
        is_slow = search.settings.surrogate or search.stopping.elapsed >= SLOW_SECONDS
        is_short = store.counters.evaluations <= FEW_EVALUATIONS
        is_small = is_short and len(search.spec.variables) <= FEW_VARIABLES
        return find_no_effect(
            search.spec,
            designs_to_look_at(store, search.spec, front),
            self._expressions,
            is_noisy=search.settings.noisy,
            is_early=is_early,
            may_fit=is_slow or (is_small and not is_early),
        )
