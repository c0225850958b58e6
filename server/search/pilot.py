"""A search's algorithm and sizes, and the timed evaluations that some runs need to choose them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from paretolab.common.algorithms import make_algorithm
from paretolab.common.algorithms.auto.survival import best_first
from paretolab.common.algorithms.base import SearchMethod
from paretolab.common.algorithms.surrogate import defaults
from paretolab.common.algorithms.task import rng_for
from paretolab.common.loading.own_algorithm import algorithm_of
from paretolab.common.problem.filters import Filters
from paretolab.common.settings import Settings
from paretolab.common.util.arrays import Floats
from paretolab.common.util.decisions import LOG
from paretolab.server.search.enumeration import Enumeration
from paretolab.server.search.inputs import SearchInputs


@dataclass(frozen=True)
class Plan:
    """Settings, with the algorithm and the first population's designs that follow from them."""

    settings: Settings
    algorithm: SearchMethod[Any]
    first_designs: Floats


class Pilot:
    """Holds the plan of a search.

    Most runs have theirs from the start. One that only time limits begins with a provisional plan,
    and gets its real one once, when its first evaluations have shown how many will fit. One that
    only opens with the surrogate gets another when that opening is over.
    """

    def __init__(
        self, inputs: SearchInputs, space_at_start: Enumeration | None, decided: Settings | None
    ) -> None:
        """`decided` is what the pilot of a run that is resumed came to, if it has ended."""
        self._inputs = inputs
        self._space_at_start = space_at_start
        self._pace: defaults.Pace | None = None
        self._expected_budget = inputs.settings.budget() or defaults.SMALL_BUDGET
        self.decided = decided and replace(
            decided, stop=inputs.settings.stop, focus=inputs.settings.focus
        )
        self.plan = self._plan_for(self.decided or inputs.settings)

    @property
    def is_running(self) -> bool:
        """Whether the plan is still provisional."""
        return defaults.awaits_pace(self.plan.settings)

    def note_pace(self, pace: defaults.Pace, expected_budget: int) -> None:
        """Take the latest measurement of how quickly the lab evaluates, and what follows."""
        self._pace = pace
        self._expected_budget = expected_budget

    def decide(self, evaluated: int) -> None:
        """Make the real plan, if these many first designs are enough to go by."""
        if not self.is_running:
            return
        provisional = self.plan.settings
        needed = (provisional.population + 1) // 2  # with which the algorithm may start
        if self._pace:
            needed = min(needed, defaults.FEWEST_MEMBERS)
        if evaluated < needed:
            return
        # Designs that failed, or were stored before a restart, have shown no pace.
        pace = self._pace or defaults.Pace(defaults.SLOW_SECONDS, 1)
        self.decided = defaults.at_pace(provisional, pace, self._expected_budget)
        self.plan = self._plan_for(self.decided)
        LOG.debug(
            "At %.3g s for an evaluation on %d slots: %s, surrogate %s, population %d, batch %d.",
            *pace,
            "no rounds" if self.decided.asynchronous else "rounds",
            "on" if self.decided.surrogate else "off",
            self.decided.population,
            self.decided.batch,
        )

    def ends_opening(self, evaluated: int) -> bool:
        """Drop the surrogate if it has had its evaluations, and say whether that was now."""
        settings = self.plan.settings
        if not settings.opening or evaluated < settings.opening:
            return False
        plain = defaults.after_opening(settings)
        algorithm = make_algorithm(self._inputs.spec, plain, self._inputs.admissibility)
        self.plan = Plan(plain, algorithm, self.plan.first_designs)
        return True

    def _plan_for(self, settings: Settings) -> Plan:
        inputs = self._inputs
        own = algorithm_of(settings)
        algorithm = make_algorithm(inputs.spec, settings, inputs.admissibility, own)
        return Plan(settings, algorithm, self._first_designs(algorithm))

    def _first_designs(self, algorithm: SearchMethod[Any]) -> Floats:
        """The user's designs, and as many more as the first population needs."""
        settings = algorithm.settings
        space = self._space_at_start
        initial = self._inputs.initial
        reused = int((~self._inputs.reused.failed).sum())
        if self._inputs.suggester:
            return initial
        if space and space.unseen + reused <= settings.population:
            return np.vstack([initial, space.unseen_designs(space.unseen, initial)])
        missing = settings.population - len(initial) - reused
        if reused and defaults.awaits_pace(settings):  # reused designs cannot be timed
            missing = max(missing, defaults.PILOT_DESIGNS - len(initial))
        if missing <= 0:
            return initial
        # The earlier run may have had this seed, and so the usual first designs.
        rng = rng_for(settings.seed, reused, 0, 0, 0, 0) if reused else rng_for(settings.seed)
        hinted = self._best_hints(missing // 2)
        return np.vstack([initial, hinted, algorithm.first_designs(missing - len(hinted), rng)])

    def _best_hints(self, most: int) -> Floats:
        """The designs that the hints find best, unless the run has them already."""
        inputs = self._inputs
        if not (inputs.hints and most):
            return inputs.spec.no_designs()
        taken = {design.tobytes() for design in (*inputs.initial, *inputs.reused.X)}
        hints = Filters(inputs.spec, inputs.settings.focus).as_constraints(inputs.hints)
        best = hints.X[best_first(hints, most)]
        return best[[design.tobytes() not in taken for design in best]]
