"""Changes one variable at a time, so that `check` can tell which of them change nothing."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from paretolab.analysis.no_effect import find_no_effect, simulated_results
from paretolab.analysis.pairs import LEAST_STEP, outcomes_of
from paretolab.common.pareto.population import Population, join
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.space import Space
from paretolab.common.problem.spec import Spec
from paretolab.common.util.arrays import Floats
from paretolab.common.util.text import counted, listed
from paretolab.common.util.times import duration

# The trials may take this long, or as long as the first evaluations did.
TRIAL_SECONDS = 60.0
# How often a variable is changed: before the next one has its turn, before it is given up, and if
# evaluations are quick. A variable may matter only in a corner, or only under one choice.
FIRST_TRIES, USUAL_TRIES, MOST_TRIES = 3, 12, 60
QUICK_SECONDS = 3.0
MOST_TRIED = 1_000  # variables
OFFERS = 50  # values from which one is taken that the limits allow


class Trials:
    """Evaluates further designs until each objective has varied, and each variable has shown."""

    def __init__(
        self,
        spec: Spec,
        evaluate: Callable[[Floats], Population],
        admissibility: Admissibility | None,
        expressions: Collection[str],
        rng: np.random.Generator,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`evaluate` takes one design."""
        self._spec = spec
        self._space = Space(spec.variables)
        self._expressions = expressions
        self._evaluate = evaluate
        self._admissibility = admissibility
        self._rng = rng
        self._clock = clock
        self._started = 0.0
        self._allowed = TRIAL_SECONDS
        self._designs: list[Population] = []  # all that were evaluated
        self._bases: list[Population] = []  # working ones, from which a variable is changed
        self._drawn = 0
        self._variables = self._space.free_variables
        self._open = list(self._variables)  # those that have shown no effect yet
        self._changes = dict.fromkeys(self._open, 0)  # how often each was changed and evaluated

    def run(
        self, working: list[Population], seconds_so_far: float, is_noisy: bool
    ) -> Iterator[str]:
        """Go on from the designs that have worked, and give the lines to show."""
        self._designs = list(working)
        self._bases = list(working)
        self._started = self._clock()
        self._allowed = max(TRIAL_SECONDS, seconds_so_far)
        if not self._open:
            return
        yield f"Trying what each variable changes, for up to about {duration(self._allowed)}."
        self._vary_objectives()
        if not is_noisy:
            self._vary_variables()
        designs = join(self._designs)
        found = find_no_effect(self._spec, designs, self._expressions, may_fit=False)
        tied = {column: pairs for column, pairs in found.tied.items() if column in self._open}
        if is_noisy:
            yield "No variable was tried, since even a repeated design gives other results."
        else:
            yield from self._account(tied, len(designs) - len(working))
        yield from (f"Warning: {text}" for text in replace(found, tied=tied).warnings())

    def _vary_variables(self) -> None:
        columns = self._open[:MOST_TRIED]
        for column in columns:
            self._try(column, range(FIRST_TRIES))
        for attempt in self._attempts(FIRST_TRIES):
            for column in sorted({*columns} & {*self._open}):
                self._try(column, range(attempt, attempt + 1))

    def _attempts(self, first: int) -> Iterator[int]:
        for attempt in range(first, MOST_TRIES):
            if attempt >= USUAL_TRIES and self._elapsed() > QUICK_SECONDS:
                return
            yield attempt

    def _elapsed(self) -> float:
        return self._clock() - self._started

    def _has_time(self) -> bool:
        return self._elapsed() < self._allowed

    def _vary_objectives(self) -> None:
        for _ in self._attempts(len(self._bases)):
            bases = join(self._bases)
            F = bases.F[~bases.lacks_objectives]
            if not self._has_time() or (F[:1] != F).any(axis=0).all():
                return
            self._draw_base()

    def _draw_base(self) -> None:
        """Evaluate a random design, unless that has been done."""
        self._drawn += 1
        X = self._space.sample(1, self._rng)
        if self._admissibility:
            X = self._admissibility.first_designs(X, self._rng)
        if not any(np.array_equal(X, base.X) for base in self._bases):
            design = self._evaluate(X[0])
            self._designs.append(design)
            if not design.failed[0]:
                self._bases.append(design)

    def _try(self, column: int, attempts: range) -> None:
        """Change the variable in one base after another, until a result changes."""
        for attempt in attempts:
            if attempt >= len(self._bases) and self._drawn < MOST_TRIES and self._has_time():
                self._draw_base()
            if not self._has_time():
                return
            base = self._bases[attempt % len(self._bases)]
            changed = self._changed(base.X[0], column, to_bound=attempt % 3 == 2)
            if changed is None:
                continue
            trial = self._evaluate(changed)
            self._designs.append(trial)
            # A failure shows that the variable gets there, if the design worked with another value.
            results = simulated_results(self._spec, join([base, trial]), self._expressions)
            if trial.failed[0] or outcomes_of(results).any():
                self._open.remove(column)
                return
            self._changes[column] += 1

    def _changed(self, design: Floats, column: int, to_bound: bool) -> Floats | None:
        """The design with another value for this variable alone, if the limits allow one."""
        space = self._space
        offers = np.tile(design, (OFFERS, 1))
        own = self._variables[column]
        offers[:, own] = space.sample(OFFERS, self._rng)[:, own]
        if to_bound and column not in space.places:
            offers[:2, column] = self._rng.permutation([space.lower[column], space.upper[column]])
        if self._admissibility:
            offers, violation = self._admissibility.check(offers)
            has_moved_others = np.delete(offers != design, own, axis=1).any(axis=1)
            offers = offers[(violation == 0) & ~has_moved_others]
        steps = abs(space.to_search(offers) - space.to_search(design[None]))[:, own].max(axis=1)
        least_step = 0 if column in space.choices else LEAST_STEP * space.width[column]
        return next(iter(offers[steps > least_step]), None)

    def _account(self, tied: Collection[int], evaluations: int) -> Iterator[str]:
        free = len(self._variables)
        yield (
            f"{free - len(self._open):,} of {counted(free, 'variable')} changed a result, in "
            f"{counted(evaluations, 'further evaluation')}."
        )
        unsettled = [column for column in self._open if column not in tied]
        why = "as the time was up"
        if self._has_time():
            why = "as the limits or the repair allow no change of one alone"
            if free > MOST_TRIED:
                why = f"as only the first {MOST_TRIED:,} are"
        if untried := [column for column in unsettled if not self._changes[column]]:
            yield f"Not tried, {why}: {self._names(untried)}."
        if undecided := [column for column in unsettled if self._changes[column]]:
            yield f"Without effect so far, but tried too little to tell: {self._names(undecided)}."

    def _names(self, columns: list[int]) -> str:
        variables = (self._spec.variables[column] for column in columns)
        return listed(each.order or each.name for each in variables)
