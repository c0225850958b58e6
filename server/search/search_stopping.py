"""The stopping rules that look at what a search has found, and the budget that it can expect."""

import math

from paretolab.common.pareto.population import Population
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.stopping import Stopping
from paretolab.server.search.termination import StopReason, TargetValueCondition


class SearchStopping(Stopping):
    """Applies all the stopping rules to an evolution."""

    def __init__(self, evolution: Evolution) -> None:
        inputs = evolution.inputs
        plan = evolution.plan
        budget = plan.settings.budget(len(inputs.initial))
        super().__init__(plan.settings.stop, budget, StopReason.BUDGET)
        self._evolution = evolution
        self._rate: float | None = None  # evaluations per second, if every slot is kept busy
        self._looked_at_front = evolution.spent
        self._target = None
        if self._rules.target:
            self._target = TargetValueCondition(
                self._rules.target, plan.algorithm, inputs.true_front
            )

    @property
    def left(self) -> int:
        """The evaluations that the budget still has."""
        return self.id_limit - self._evolution.spent

    def expected_budget(self) -> int:
        """The budget or that of the opening, or else the evaluations that the time will allow."""
        spent = self._evolution.spent
        if opening := self._evolution.plan.settings.opening:
            return min(opening, self.id_limit)
        seconds = max(0.0, self.seconds_left)
        rate = self._rate or (spent / self.elapsed if self.elapsed else None)
        if self.budget or not rate or math.isinf(seconds):
            return self.id_limit
        return min(self.id_limit, spent + 1 + int(rate * seconds))

    def note_rate(self, rate: float | None) -> None:
        """Take the evaluations per second from now on. None stands for the run's own so far."""
        self._rate = rate

    def note_merged(self, newcomers: Population, is_whole_round: bool) -> None:
        """Apply the rules after a merge. The front is looked at about once in a generation."""
        evolution = self._evolution
        settings = evolution.plan.settings
        if evolution.enumeration:
            round_size = settings.batch or settings.population * settings.epoch
            left = self.left if is_whole_round else self.expected_budget() - evolution.spent
            evolution.enumeration.mark(newcomers.X, left, round_size)
        is_generation = evolution.spent - self._looked_at_front >= settings.population
        self.check(evolution.spent, look_at_front=is_whole_round or is_generation)

    def check(self, spent: int, look_at_front: bool = True) -> None:
        """Stop if a rule says so. Those that need the front take time to apply."""
        evolution = self._evolution
        additions = evolution.inputs.additions
        if self.reason or any(spent < each.end <= self.id_limit for each in additions):
            return
        if evolution.enumeration and not evolution.enumeration.unseen:
            self.stop(StopReason.EXHAUSTED)
        elif look_at_front:
            self._check_front()
            self._looked_at_front = spent
        super().check(spent)

    def _check_front(self) -> None:
        if self._target and self._target.reached(self._evolution.archive):
            self.stop(StopReason.TARGET)
        elif self._rules.stall and self._generations_stalled() >= self._rules.stall:
            self.stop(StopReason.STALL)

    def _generations_stalled(self) -> int:
        evolution = self._evolution
        front = evolution.archive.settle()
        if not front:  # with nothing feasible yet, nothing can stall
            return 0
        before_newest = max(0, int(front.ids.max()) + 1)
        return (evolution.spent - before_newest) // evolution.plan.settings.population
