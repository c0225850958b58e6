"""When a run with `until` must stop evaluating, to have its files written by then."""

import math
import time

from paretolab.common.errors import InputError
from paretolab.common.settings import Termination
from paretolab.common.util.times import written_moment
from paretolab.server.storage.store import Store

# Seconds kept free for ending the clients and choosing the front, and more for each evaluation.
CLOSING, PER_EVALUATION = 1.0, 1e-4
# A report takes a few seconds. A longer run spares more, in case the server is slow or kept files
# are large: this times the square root of its seconds, which is two minutes for a night.
FOR_FILES = 0.7
# The key in the store of a lab's run for the seconds by which its user's clock was ahead of the
# lab's when they gave the deadline.
CLOCK_AHEAD = "clock_ahead"


def clock_ahead(store: Store) -> float:
    """The seconds by which the clock that the run's deadline goes by is ahead of this machine's."""
    return store.get(CLOCK_AHEAD, float) or 0.0


def time_for_deadline(store: Store) -> float:
    """The time now, by the clock that the run's deadline goes by."""
    return time.time() + clock_ahead(store)


class Deadline:
    """Measures the time that is left by the calendar, so waits and suspensions count."""

    def __init__(self, until: float, store: Store) -> None:
        self._store = store
        until -= clock_ahead(store)
        span = max(0.0, until - time.time())
        self._stop_at = until - CLOSING - (FOR_FILES * math.sqrt(span) if store.folder else 0.0)

    def seconds_of_work(self) -> float:
        """For how long evaluations may still run."""
        return self._stop_at - PER_EVALUATION * self._store.counters.evaluations - time.time()


def require_time_left(stop: Termination) -> None:
    """Refuse a new deadline that leaves no time to evaluate anything."""
    if stop.until is not None and stop.until < time.time() + 2 * CLOSING:
        raise InputError(
            f"--until {written_moment(stop.until)} leaves no time: it is now "
            f"{written_moment(time.time())} on this machine. Give a later time."
        )
