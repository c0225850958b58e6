"""When a PC is due for a probe. What its results mean is for `blame` to say.

A probe repeats a design that has worked. It costs no budget, and its values are not kept.
"""

from dataclasses import dataclass

# Failures in a row that call for a probe. It doubles each time that the probe works, since a probe
# is as dear as a success.
FIRST_PATIENCE, MOST_PATIENCE = 3, 48
# Between the probes of a PC that is set aside. It doubles each time.
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 1.0, 120.0


@dataclass
class ProbeTimer:
    """Spaces out one PC's probes."""

    streak: int = 0  # its failures since it was last shown to work
    failed: int = 0  # the probes among them
    started: float | None = None  # the probe that is running
    _patience: int = FIRST_PATIENCE
    _failure_seconds: float = 0.0
    _wait: float = FIRST_WAIT_SECONDS
    _due_at: float = 0.0

    def is_due(self, now: float, is_set_aside: bool) -> bool:
        """Whether a probe should start."""
        if self.started is not None:
            return False
        if is_set_aside:
            return now >= self._due_at
        return self.failed > 0 or self.streak >= self._patience

    def is_promising(self, now: float) -> bool:
        """Whether a probe has outlasted the failures. It may take hours, and will probably work."""
        return self.started is not None and now - self.started > 2 * self._failure_seconds + 2

    def note_failure(self, seconds: float, is_probe: bool) -> None:
        """Count a failure that took this long."""
        self.streak += 1
        self._failure_seconds = seconds
        if is_probe:
            self.failed += 1

    def note_success(self, is_probe: bool) -> None:
        """Start over, since the PC works."""
        if is_probe and self.streak >= self._patience and not self.failed:
            self._patience = min(MOST_PATIENCE, 2 * self._patience)
        self.streak = self.failed = 0
        self._wait = FIRST_WAIT_SECONDS

    def begin_wait(self, now: float) -> None:
        """Put off the next probe of a PC that is set aside."""
        self.started = None
        if now >= self._due_at:  # otherwise this is one more failure of the same attempt
            self._due_at = now + self._wait
            self._wait = min(LONGEST_WAIT_SECONDS, 2 * self._wait)

    def end_wait(self) -> None:
        """Let the next probe start at once."""
        self._due_at = 0.0
