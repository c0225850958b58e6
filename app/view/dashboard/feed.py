"""The dashboard's state as JSON. It is read only when a page asks, and shared by all pages."""

import threading
import time
from pathlib import Path

import msgspec

from paretolab.analysis.convergence import History
from paretolab.server.storage.store import Store
from paretolab.view.data.page_data import RunData

SHORTEST_REST_SECONDS = 0.4
# After each reading it rests this many times the processor time that the reading took.
REST_FACTOR = 10


class Feed:
    """One run's latest state, which is read again only when it has grown old."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._history = History()
        self._lock = threading.Lock()
        self._state, self._was_live = b"", True
        self._stale_at = 0.0

    def state(self, live: bool) -> bytes:
        """The state as JSON. `live` says whether the run's server is still working."""
        with self._lock:
            if self._was_live and (not live or time.monotonic() >= self._stale_at):
                started = time.thread_time()
                with Store.for_reading(self._folder, quick=True) as store:
                    run_data = RunData.of(store, live, self._history)
                found = run_data.final_designs(quick=live and not run_data.progress.ending)
                self._state = msgspec.json.encode(run_data.page_data(found))
                self._was_live = live
                rest = REST_FACTOR * (time.thread_time() - started)
                self._stale_at = time.monotonic() + max(SHORTEST_REST_SECONDS, rest)
            return self._state
