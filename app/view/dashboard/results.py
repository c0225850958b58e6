"""What a lab's run shows under its private link: its report and its files."""

import hmac
import itertools
import threading
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from paretolab.common.protocol.requests import OPEN_STATES, ListedRun
from paretolab.common.util.files import is_plain_file
from paretolab.common.util.scratch import TemporaryFolder
from paretolab.io import csv_writer
from paretolab.io.export import write_table
from paretolab.server.lab.queue import stored_entry
from paretolab.server.lab.runs import RUN_LOG
from paretolab.server.storage.kept_files import KEPT
from paretolab.server.storage.store import Store
from paretolab.server.storage.written_files import WRITTEN
from paretolab.view.pages import files_page
from paretolab.view.report.pictures import PICTURE_KINDS
from paretolab.view.write import read_report

MOST_LISTED_FILES = 5_000
# The tables and the report are made when they are asked for, since the folder has only those of
# the run's last stop.
FRONT_TABLE = "front.csv"
ALL_TABLE = "evaluations.csv"
SERVED_FOLDERS = (KEPT, WRITTEN)
# Any other file is only downloaded, so that nothing that a simulator has written runs as a page.
SHOWN_KINDS = {**PICTURE_KINDS, ".txt": "text/plain", ".log": "text/plain"}


class PrivateResults:
    """The results of the runs in a lab's folder, for those who have a run's secret."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._reading = threading.Lock()  # a large run takes much memory to read

    def content(
        self, name: str, secret: str, path: str, live: bool
    ) -> tuple[str, bytes | Path] | None:
        """The kind and the content of a run's file. `live` is whether the lab stands."""
        entry = stored_entry(self._folder, name)
        if not entry or not entry.secret:
            return None
        if not hmac.compare_digest(entry.secret.encode(), secret.encode()):
            return None
        folder = self._folder / entry.listed.name
        path = unquote(path)
        if path in ("", "report.html"):
            return "text/html", self._report(folder, live and entry.listed.state in OPEN_STATES)
        if path == "files.html":
            return "text/html", _list_of_files(folder, entry.listed)
        if path in (FRONT_TABLE, ALL_TABLE):
            return "text/csv", self._table(folder, path)
        is_served = path == RUN_LOG or path.partition("/")[0] in SERVED_FOLDERS
        file = folder / path
        if is_served and is_plain_file(file, folder):
            return SHOWN_KINDS.get(file.suffix.lower(), "application/octet-stream"), file
        return None

    def _report(self, folder: Path, live: bool) -> bytes:
        with self._reading:
            with Store.for_reading(folder) as store:
                report = read_report(store, live)
            return report.page(folder / "report.html").encode()

    def _table(self, folder: Path, name: str) -> bytes:
        with self._reading, Store.for_reading(folder) as store, TemporaryFolder() as temporary:
            if name == FRONT_TABLE:
                csv_writer.write_front(temporary, store.header().spec, store.final_designs())
            else:
                write_table(store, "all", temporary / name)
            return (temporary / name).read_bytes()


def _list_of_files(folder: Path, run: ListedRun) -> bytes:
    files = list(itertools.islice(_served_files(folder), MOST_LISTED_FILES + 1))
    contents = {
        "run": run.name,
        "state": run.state,
        "is_open": run.state in OPEN_STATES,
        "paths": [FRONT_TABLE, ALL_TABLE, *files[:MOST_LISTED_FILES]],
        "is_cut": len(files) > MOST_LISTED_FILES,
    }
    return files_page(f"Files of {run.name} · paretolab", contents).encode()


def _served_files(folder: Path) -> Iterator[str]:
    within = (sorted((folder / name).rglob("*")) for name in SERVED_FOLDERS)
    for file in itertools.chain([folder / RUN_LOG], *within):
        if is_plain_file(file, folder):
            yield file.relative_to(folder).as_posix()
