"""Whether a PC can evaluate just now, as its latest results and probes show.

A probe repeats a design that has worked. It costs no budget, and its values are not kept.
"""

from dataclasses import dataclass

from paretolab.common.record import Evaluations, Failure

# Failures in a row that call for a probe. It doubles each time that the probe works, since a probe
# is as dear as a success.
FIRST_PATIENCE, MOST_PATIENCE = 3, 48
# One failed probe may be chance.
FAILED_PROBES = 2
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 1.0, 120.0


@dataclass
class Health:
    streak: int = 0  # failures since it was last shown to work
    has_worked: bool = False  # since it joined, or was last quarantined
    quarantine: Failure | None = None  # while it gets nothing but probes: the reason
    announced: bool = False  # whether the user was told of that
    probe_started: float | None = None
    _patience: int = FIRST_PATIENCE
    _failed_probes: int = 0
    _failure_seconds: float = 0.0
    _wait: float = FIRST_WAIT_SECONDS
    _probe_at: float = 0.0
    last_ticket: int = 0  # of the orders that it held at its latest failure

    def can_work(self, now: float) -> bool:
        """A probe that outlasts the failures will probably work, and may take hours."""
        started = self.probe_started
        promising = started is not None and now - started > 2 * self._failure_seconds + 2
        return not self.quarantine or promising

    def needs_probe(self, now: float) -> bool:
        if self.probe_started is not None:
            return False
        if self.quarantine:
            return now >= self._probe_at
        return self._failed_probes > 0 or self.streak >= self._patience

    def note_failure(self, row: Evaluations, last_ticket: int, is_probe: bool) -> bool:
        """Returns whether the PC is shown to be at fault."""
        self.streak += 1
        self._failure_seconds, self.last_ticket = float(row.seconds[0]), last_ticket
        self._failed_probes += is_probe
        return row.failures[0].of_pc or (is_probe and self._failed_probes >= FAILED_PROBES)

    def note_success(self, is_probe: bool) -> None:
        if is_probe and self.streak >= self._patience and not self._failed_probes:
            self._patience = min(MOST_PATIENCE, 2 * self._patience)
        self.streak = self._failed_probes = 0
        self.has_worked, self.quarantine, self.announced = True, None, False
        self._wait = FIRST_WAIT_SECONDS

    def begin_wait(self, failure: Failure, now: float) -> None:
        self.quarantine, self.has_worked = failure, False
        if now >= self._probe_at:  # otherwise this is one more failure of the same attempt
            self._probe_at, self._wait = now + self._wait, min(LONGEST_WAIT_SECONDS, 2 * self._wait)

    def end_wait(self) -> None:
        self._probe_at = 0.0
