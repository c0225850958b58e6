"""What the dashboard serves under each path: for one run, or for a lab with all its runs."""

import functools
import re
from pathlib import Path

import msgspec

from paretolab.common.protocol.requests import OPEN_STATES
from paretolab.rendering.extras import plotly_script
from paretolab.server.lab.state_file import is_lab_folder, stored_state
from paretolab.view.dashboard.feed import Feed
from paretolab.view.pages import dashboard_page, lab_page

MOST_FEEDS = 16


class RunSite:
    """One run's page."""

    def __init__(self, folder: Path) -> None:
        self._feed, self._page = Feed(folder), dashboard_page().encode()

    def content(self, path: str, live: bool) -> tuple[str, bytes] | None:
        """The kind and the bytes of what is at this path. `live` is whether it has a server."""
        if path == "/":
            return "text/html", self._page
        if path == "/plotly.min.js":
            return "text/javascript", plotly_script().read_bytes()
        return ("application/json", self._feed.state(live)) if path == "/state.json" else None


class LabSite:
    """The queue and the PCs, and each run's own page under `/runs/NAME/`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._page = folder, lab_page().encode()
        self._site_of = functools.lru_cache(MOST_FEEDS)(lambda name, *_: RunSite(folder / name))

    def content(self, path: str, live: bool) -> tuple[str, bytes] | None:
        """The same as a run's."""
        if path == "/":
            return "text/html", self._page
        state = stored_state(self._folder)
        if path == "/state.json":
            fields = {"standing": live, "time": state.time, "runs": state.runs, "pcs": state.pcs}
            return "application/json", msgspec.json.encode(fields)
        named = re.fullmatch(r"/runs/([^/]+)(/.*)", path)
        if not named or not (run := next((e for e in state.runs if e.name == named[1]), None)):
            return None
        is_live = live and run.state in OPEN_STATES
        # A feed takes a run that is over for final, so one that has gone on since gets another.
        site = self._site_of(run.name, run.submitted, None if is_live else run.evaluations)
        return site.content(named[2], is_live)


def site_for(folder: Path) -> RunSite | LabSite:
    """That of the run or the lab in this folder."""
    return LabSite(folder) if is_lab_folder(folder) else RunSite(folder)
