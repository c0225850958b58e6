"""What the dashboard serves under each path: for one run, or for a lab with all its runs."""

import functools
import re
import threading
import time
from pathlib import Path

import msgspec

from paretolab.analysis.convergence import History
from paretolab.common.protocol.requests import OPEN_STATES
from paretolab.rendering.extras import plotly_script
from paretolab.server.lab.state_file import is_lab_folder, stored_state
from paretolab.server.storage.store import Store
from paretolab.view.dashboard.results import PrivateResults
from paretolab.view.data.page_data import RunReading
from paretolab.view.pages import dashboard_page, lab_page

MOST_FEEDS = 16
SHORTEST_REST_SECONDS = 0.4
# After each reading it rests this many times the processor time that the reading took.
REST_FACTOR = 10


class Feed:
    """One run's latest state, for all pages. It is read again if one asks when it is old."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._history = History()
        self._lock = threading.Lock()
        self._state = b""
        self._was_live = True
        self._stale_at = 0.0

    def state(self, live: bool) -> bytes:
        """The state as JSON. `live` says whether the run's server is still working."""
        with self._lock:
            if self._was_live and (not live or time.monotonic() >= self._stale_at):
                started = time.thread_time()
                with Store.for_reading(self._folder, quick=True) as store:
                    reading = RunReading.of(store, live, self._history)
                found = reading.final_designs(quick=live and not reading.progress.ending)
                self._state = msgspec.json.encode(reading.page_data(found))
                self._was_live = live
                rest = REST_FACTOR * (time.thread_time() - started)
                self._stale_at = time.monotonic() + max(SHORTEST_REST_SECONDS, rest)
            return self._state


class RunSite:
    """One run's page."""

    def __init__(self, folder: Path) -> None:
        self._feed = Feed(folder)
        self._page = dashboard_page().encode()

    def content(self, path: str, live: bool) -> tuple[str, bytes] | None:
        """The kind and the bytes of what is at this path. `live` is whether it has a server."""
        if path == "/":
            return "text/html", self._page
        if path == "/plotly.min.js":
            return "text/javascript", plotly_script().read_bytes()
        if path == "/state.json":
            return "application/json", self._feed.state(live)
        return None


class LabSite:
    """The queue and the PCs, and each run's own page under `/runs/NAME/`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._page = lab_page().encode()
        self._results = PrivateResults(folder)
        self._site_of = functools.lru_cache(MOST_FEEDS)(lambda name, *_: RunSite(folder / name))

    def content(self, path: str, live: bool) -> tuple[str, bytes | Path] | None:
        """The kind and the content of what is at this path. `live` is whether the lab stands."""
        if path == "/":
            return "text/html", self._page
        if private := re.fullmatch(r"/results/([^/]+)/([^/]+)/(.*)", path):
            return self._results.content(private[1], private[2], private[3], live)
        state = stored_state(self._folder)
        if path == "/state.json":
            fields = {"standing": live, "time": state.time, "runs": state.runs, "pcs": state.pcs}
            return "application/json", msgspec.json.encode(fields)
        named = re.fullmatch(r"/runs/([^/]+)(/.*)", path)
        runs = {run.name: run for run in state.runs}
        if not named or named[1] not in runs:
            return None
        run = runs[named[1]]
        is_live = live and run.state in OPEN_STATES
        # A feed takes a run that is over for final, so one that has gone on since gets another.
        site = self._site_of(run.name, run.submitted, None if is_live else run.evaluations)
        return site.content(named[2], is_live)


def site_for(folder: Path) -> RunSite | LabSite:
    """The site of the run or the lab in this folder."""
    return LabSite(folder) if is_lab_folder(folder) else RunSite(folder)
