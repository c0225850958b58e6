"""Keeps a run's budget and its running time, and says why the run is over."""

import math

from paretolab.common import caps
from paretolab.common.settings import Termination
from paretolab.common.util.decisions import LOG
from paretolab.server.search.termination import StopReason


class Stopping:
    """The rules that need no front. It has no clock. Once it has a `reason`, that stays."""

    def __init__(self, rules: Termination, budget: int | None, when_spent: StopReason) -> None:
        self._rules = rules
        self._when_spent = when_spent
        self.budget = budget  # None if only time limits the run
        self.id_limit = budget or caps.EVALUATIONS
        self.elapsed = 0.0
        self.to_deadline = math.inf  # the seconds in which `until` still lets it work
        self.reason: StopReason | None = None

    @property
    def seconds_left(self) -> float:
        """Until a limit of time ends the run; infinite if there is none."""
        return min(self.to_deadline, (self._rules.max_time or math.inf) - self.elapsed)

    def note_deadline(self, seconds: float) -> None:
        """Take the seconds of work that `until` leaves. It waits for nothing, not even redoing."""
        self.to_deadline = seconds
        if seconds <= 0:
            self.stop(StopReason.TIME)

    def note_time(self, elapsed: float, may_stop: bool) -> None:
        """Take the running time so far."""
        self.elapsed = elapsed
        if may_stop and self._rules.max_time is not None and elapsed >= self._rules.max_time:
            self.stop(StopReason.TIME)

    def check(self, spent: int) -> None:
        """Stop if a rule says so, after this many evaluations."""
        if spent >= self.id_limit:
            self.stop(self._when_spent)

    def stop(self, reason: StopReason) -> None:
        """End the run, unless it has ended already."""
        if not self.reason:
            self.reason = reason
            LOG.debug("The search stops, as %s.", reason.describe(self._rules, failures=0))

    def ending(self, failures: int) -> str | None:
        """Why the run is over, in words, if it is."""
        return self.reason and self.reason.describe(self._rules, failures)
