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
from paretolab.server.lab.state_file import is_lab_folder
from paretolab.server.storage.store import Store
from paretolab.view.dashboard.results import PrivateResults
from paretolab.view.data.lab_status import RunInLab, find_in_lab, read_lab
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
        self._read_as: tuple[bool, str] | None = None  # whether it was live, and its lab's word
        self._stale_at = 0.0

    def state(self, live: bool, in_lab: RunInLab | None) -> bytes:
        """The state as JSON. `live` says whether the run's server is still working."""
        read_as = (live, in_lab.situation.state if in_lab else "")
        with self._lock:
            if read_as != self._read_as or time.monotonic() >= self._stale_at:
                started = time.thread_time()
                with Store.for_reading(self._folder, quick=True) as store:
                    reading = RunReading.of(
                        store, live, self._history, shown_as=self._folder, in_lab=in_lab
                    )
                found = reading.final_designs(quick=live and not reading.progress.ending)
                self._state = msgspec.json.encode(reading.page_data(found))
                self._read_as = read_as
                rest = REST_FACTOR * (time.thread_time() - started)
                self._stale_at = time.monotonic() + max(SHORTEST_REST_SECONDS, rest)
            return self._state


class RunSite:
    """One run's page."""

    def __init__(self, folder: Path) -> None:
        self._feed = Feed(folder)
        self._page = dashboard_page().encode()

    def content(
        self, path: str, live: bool, in_lab: RunInLab | None = None
    ) -> tuple[str, bytes] | None:
        """The kind and the bytes of what is at this path. `live` is whether it has a server."""
        if path == "/":
            return "text/html", self._page
        if path == "/plotly.min.js":
            return "text/javascript", plotly_script().read_bytes()
        if path == "/state.json":
            return "application/json", self._feed.state(live, in_lab)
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
        if path == "/state.json":
            return "application/json", msgspec.json.encode(read_lab(self._folder, live).as_json())
        named = re.fullmatch(r"/runs/([^/]+)(/.*)", path)
        run = find_in_lab(self._folder, named[1], live) if named else None
        if not named or not run:
            return None
        # A run that has failed may be replaced by another of its name.
        site = self._site_of(run.listed.name, run.listed.submitted)
        return site.content(named[2], live and run.listed.state in OPEN_STATES, run)


def site_for(folder: Path) -> RunSite | LabSite:
    """The site of the run or the lab in this folder."""
    return LabSite(folder) if is_lab_folder(folder) else RunSite(folder)
