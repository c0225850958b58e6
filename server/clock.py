"""A clock that stands still while this process is suspended."""

import threading
import time
from typing import Self

READ_SECONDS = 0.25
# A longer gap between two readings, in which no processor time was used, is a suspension.
LONGEST_GAP_SECONDS = 2.0


class RunningClock:
    """A thread reads it too, so that a long evaluation in this process leaves no gap."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._read_at = time.monotonic()
        self._used = time.process_time()
        self._suspended = 0.0

    def __enter__(self) -> Self:
        threading.Thread(target=self._keep_reading, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()

    def now(self) -> float:
        """The time in seconds, without the long gaps in which the process did not run."""
        with self._lock:
            now = time.monotonic()
            if now - self._read_at > READ_SECONDS:
                idle = now - self._read_at - (time.process_time() - self._used)
                self._suspended += idle - READ_SECONDS if idle > LONGEST_GAP_SECONDS else 0.0
                self._read_at = now
                self._used = time.process_time()
            return now - self._suspended

    def _keep_reading(self) -> None:
        while not self._closed.wait(READ_SECONDS):
            self.now()
