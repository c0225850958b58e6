"""The process in which a lab has one run: it resumes the run's folder, through the lab's port."""

import contextlib
import io
import os
import signal
import sys
import threading
import time
from pathlib import Path

import psutil
from msgspec.structs import replace

from paretolab.common.errors import ParetolabError
from paretolab.common.util import platform
from paretolab.common.util.text import printable
from paretolab.engines.backend import Backend
from paretolab.lab.changes import with_changes
from paretolab.result import Result
from paretolab.run.driver import drive
from paretolab.run.launch import Launch
from paretolab.run.opening import load_run
from paretolab.run.summary import closing, missed_additions, opening
from paretolab.server.lab.advice import as_fetched, explain_to_user, how_to_go_on
from paretolab.server.lab.log import DailyQuota
from paretolab.server.lab.runs import RUN_LOG, STOP_SECONDS
from paretolab.server.snapshot import Snapshot
from paretolab.server.storage.store import Store
from paretolab.server.transport.relay import Relay
from paretolab.server.transport.run_line import Begin, Ended, Opened, RunLine
from paretolab.view.data.figures import figures_of
from paretolab.view.data.situation import LABELS, describe_changes, describe_ending
from paretolab.view.progress import Log

# After its lab has died, a process has this long to save its run.
ORPHAN_SECONDS = 5.0
LOG_CHARACTERS = 500_000  # a day, of progress and of what the PCs do


class ToLab(Log):
    """Writes the run's log, and tells the lab how the run stands."""

    def __init__(self, line: RunLine, store: Store) -> None:
        super().__init__(local=False)
        self._line = line
        self._store = store
        self._quota = DailyQuota(super()._print, LOG_CHARACTERS, LOG_CHARACTERS)
        self._last_line = ""
        self._passed_on: Snapshot | None = None

    def _print(self, line: str) -> None:
        if line != self._last_line:  # a run may wait for PCs all day
            self._last_line = line
            self._quota.write("its progress and its PCs", line)

    def update(self, snapshot: Snapshot) -> None:
        """Pass on its counts."""
        # Beside other runs it is often without a slot for a moment, which is not worth a line.
        super().update(replace(snapshot, waiting=snapshot.waiting and not snapshot.clients))
        if snapshot is self._passed_on:  # it rests
            return
        self._passed_on = snapshot
        figures = figures_of(self._store, snapshot.budget, snapshot.front, is_going=True)
        self._line.send(replace(figures, note=_note_of(snapshot)))


def _note_of(snapshot: Snapshot) -> str:
    """What holds the run up. Why it has no PC at all, the lab knows better."""
    holdup = snapshot.holdup
    if not holdup or not snapshot.clients:
        return ""
    return f"{LABELS['paused']}: {holdup.cause}" if holdup.state == "paused" else holdup.cause


def serve(folder: Path, changes: dict[str, bytes], line: RunLine) -> Ended | None:
    """Run until the end. None if the lab has stopped it."""
    deadline = time.monotonic() + 2 * STOP_SECONDS
    while platform.is_locked(folder / "run.lock") and time.monotonic() < deadline:
        time.sleep(0.05)  # its last process is still saving it
    remedy = (
        "Have that restored, or fetch the run and submit your problem under another name, with "
        f"--reuse and that folder. {how_to_go_on(folder.name)}"
    )
    with load_run(folder, remedy, is_new_here=True) as loaded:
        run, settled = with_changes(loaded, changes)
        run.warnings += describe_changes(settled)
        line.send(Opened(run.header.spec.cores, settled))
        print(as_fetched(opening(run), folder), flush=True)
        relay = Relay(line, stop=lambda: signal.raise_signal(signal.SIGINT))

        def tell_counts(result: Result) -> None:
            figures = figures_of(run.store, run.header.budget, len(result.F), is_going=False)
            line.send(replace(figures, note="its report is being written"))

        watching = contextlib.nullcontext(ToLab(line, run.store))
        end = drive(Launch(run, Backend(), relay=relay), watching, before_views=tell_counts)
        print(as_fetched(closing(run, end, is_in_lab=True), folder), flush=True)
        missed = missed_additions(run.store)
    if end.state == "interrupted":
        return None
    if end.no_result:
        return Ended("failed", end.no_result.text)
    note = describe_ending(str(end.result.ending), bool(len(end.result.F) or run.header.study))
    return Ended("done", f"{note}; {missed}" if missed else note)


def _read_begin(line: RunLine) -> Begin | None:
    """None if the lab has hung up first."""
    while line.is_open:
        begin: Begin | None = next(line.read(Begin), None)
        if begin:
            return begin
    return None


def _end_with(lab: psutil.Process) -> None:
    """A run that is stuck in its user's code would not notice that its line has closed."""
    with contextlib.suppress(psutil.Error):
        while lab.is_running() and lab.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    time.sleep(ORPHAN_SECONDS)
    platform.kill_group(os.getpid())  # with whatever the problem has started
    os._exit(1)


def main() -> None:
    """Serve the lab that has started this process."""
    line = RunLine(platform.shared_socket())
    folder = Path(sys.argv[1])
    threading.Thread(target=_end_with, args=[psutil.Process(os.getppid())], daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a lab in the background ignores it
    try:
        with (folder / RUN_LOG).open("ab") as log:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())
                if isinstance(stream, io.TextIOWrapper):
                    stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        begin = _read_begin(line)
        ended = serve(folder, begin.changes, line) if begin else None
    except (ParetolabError, OSError) as error:
        ended = Ended("failed", explain_to_user(error, folder))
    except KeyboardInterrupt:
        return
    if ended:
        with contextlib.suppress(OSError):
            print(printable(f"It has ended as {ended.state}: {ended.note}"), flush=True)
        line.send(ended)


if __name__ == "__main__":
    main()
