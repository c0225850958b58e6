"""Keeps a search's budget and its running time, and decides when it is over."""

import math

from paretolab.common import caps
from paretolab.common.algorithms.suggested import STUDY
from paretolab.common.pareto.population import Population
from paretolab.common.util.decisions import LOG
from paretolab.server.search.evolution import Evolution
from paretolab.server.search.termination import StopReason, TargetValueCondition


class Stopping:
    """Applies the stopping rules to an evolution. Once it has a `reason`, that stays."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution = evolution
        inputs, plan = evolution.inputs, evolution.plan
        self._rules = plan.settings.stop
        self.budget = plan.settings.budget(len(inputs.initial))  # None if only time limits it
        self.id_limit = self.budget or caps.EVALUATIONS
        self.elapsed = 0.0
        self.reason: StopReason | None = None
        self.to_deadline = math.inf  # the seconds in which `until` still lets it work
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

    @property
    def seconds_left(self) -> float:
        """Until a limit of time ends the search; infinite if there is none."""
        return min(self.to_deadline, (self._rules.max_time or math.inf) - self.elapsed)

    def expected_budget(self) -> int:
        """The budget, or else the evaluations that the time will allow."""
        spent, seconds = self._evolution.spent, max(0.0, self.seconds_left)
        rate = self._rate or (spent / self.elapsed if self.elapsed else None)
        if self.budget or not rate or math.isinf(seconds):
            return self.id_limit
        return min(self.id_limit, spent + 1 + int(rate * seconds))

    def note_rate(self, rate: float | None) -> None:
        """Take the evaluations per second from now on. None stands for the run's own so far."""
        self._rate = rate

    def note_deadline(self, seconds: float) -> None:
        """Take the seconds of work that `until` leaves. It waits for nothing, not even redoing."""
        self.to_deadline = seconds
        if seconds <= 0:
            self.stop(StopReason.TIME)

    def stop(self, reason: StopReason) -> None:
        """End the search, unless it has ended already."""
        if not self.reason:
            self.reason = reason
            LOG.debug("The search stops, as %s.", reason.describe(self._rules, failures=0))

    def note_time(self, elapsed: float, may_stop: bool) -> None:
        """Take the running time so far."""
        self.elapsed = elapsed
        if may_stop and self._rules.max_time is not None and elapsed >= self._rules.max_time:
            self.stop(StopReason.TIME)

    def note_merged(self, newcomers: Population, is_whole_round: bool) -> None:
        """Apply the rules after a merge. The front is looked at about once in a generation."""
        evolution, settings = self._evolution, self._evolution.plan.settings
        if evolution.enumeration:
            round_size = settings.batch or settings.population * settings.epoch
            left = self.left if is_whole_round else self.expected_budget() - evolution.spent
            evolution.enumeration.mark(newcomers.X, left, round_size)
        is_generation = evolution.spent - self._looked_at_front >= settings.population
        self.check(look_at_front=is_whole_round or is_generation)

    def check(self, look_at_front: bool = True) -> None:
        """Stop if a rule says so. Those that need the front take time to apply."""
        if not self.reason and (reason := self._reason_now(look_at_front)):
            self.stop(reason)

    def _reason_now(self, look_at_front: bool) -> StopReason | None:
        evolution, stall = self._evolution, self._rules.stall
        if any(evolution.spent < each.end <= self.id_limit for each in evolution.inputs.additions):
            return None
        if evolution.enumeration and not evolution.enumeration.unseen:
            return StopReason.EXHAUSTED
        if look_at_front:
            if self._target and self._target.reached(evolution.archive):
                return StopReason.TARGET
            if stall and self._generations_stalled() >= stall:
                return StopReason.STALL
            self._looked_at_front = evolution.spent
        return StopReason.BUDGET if self.left <= 0 else None

    def _generations_stalled(self) -> int:
        evolution = self._evolution
        front = evolution.archive.settle()
        if not front:  # with nothing feasible yet, nothing can stall
            return 0
        before_newest = max(0, int(front.ids.max()) + 1)
        return (evolution.spent - before_newest) // evolution.plan.settings.population

    def ending(self, failures: int) -> str | None:
        """Why the search is over, in words, if it is."""
        is_study = self._evolution.inputs.settings.algorithm == STUDY
        if is_study and self.reason in (StopReason.BUDGET, StopReason.NO_SUGGESTION):
            return StopReason.STUDIED.value
        return self.reason and self.reason.describe(self._rules, failures)
