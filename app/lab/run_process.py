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

from paretolab.analysis.failures import describe_failures
from paretolab.common.errors import ParetolabError
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import shorten
from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, printable
from paretolab.engines.backend import Backend
from paretolab.result import Result
from paretolab.run.driver import drive
from paretolab.run.launch import Launch
from paretolab.run.opening import reopen_run
from paretolab.run.steering import Continuation
from paretolab.run.summary import closing, opening
from paretolab.server.lab.runs import RUN_LOG, STOP_SECONDS
from paretolab.server.scheduling.cross_check.findings import Findings
from paretolab.server.snapshot import Snapshot
from paretolab.server.storage.store import Store
from paretolab.server.transport.relay import Relay
from paretolab.server.transport.run_line import Advanced, Begin, Ended, Opened, RunLine
from paretolab.view.progress import Log

# After its lab has died, a process has this long to save its run.
ORPHAN_SECONDS = 5.0


class ToLab(Log):
    """Writes the run's log, and tells the lab how the run stands."""

    def __init__(self, line: RunLine, store: Store) -> None:
        super().__init__(local=False)
        self._line = line
        self._store = store

    def update(self, snapshot: Snapshot) -> None:
        """Pass on its counts."""
        # Beside other runs it is often without a slot for a moment, which is not worth a line.
        super().update(replace(snapshot, waiting=snapshot.waiting and not snapshot.clients))
        counts = (snapshot.evaluations, snapshot.budget, snapshot.failures, snapshot.front)
        failing = describe_failures(self._store)
        left = snapshot.seconds_left
        odd = _disagreements(self._store)
        self._line.send(Advanced(*counts, left, _hindrance(snapshot), failing, odd))


def _disagreements(store: Store) -> list[str]:
    found = Findings.of(store).disagreements.values()
    return [f"{each.pc} disagrees: it {each.summary}" for each in found]


def _hindrance(snapshot: Snapshot) -> str:
    if snapshot.paused:
        return f"paused, as every PC fails: {snapshot.paused}"
    if snapshot.clients and all(each.state == "disagrees" for each in snapshot.clients):
        return "every PC that is here disagrees with its results"
    unable = [each for each in snapshot.clients if each.state == "cannot run"]
    if unable and len(unable) == len(snapshot.clients):
        return f"no PC can run it. {unable[0].name}: {cause_of(unable[0].note)}"
    return ""


def serve(folder: Path, wanted: Continuation, line: RunLine) -> Ended | None:
    """Run until the end. None if the lab has stopped it."""
    deadline = time.monotonic() + 2 * STOP_SECONDS
    while platform.is_locked(folder / "run.lock") and time.monotonic() < deadline:
        time.sleep(0.05)  # its last process is still saving it
    with reopen_run(
        folder, wanted.stop, retry_failed=False, is_new_here=True, steering=wanted.steering
    ) as run:
        run.store.commit()
        print(opening(run), flush=True)
        line.send(Opened(run.header.spec.cores))
        relay = Relay(line, stop=lambda: signal.raise_signal(signal.SIGINT))

        def tell_counts(result: Result) -> None:
            counts = (result.evaluations, run.header.budget, result.failures, len(result.F))
            failing = describe_failures(run.store)
            note = "its report is being written"
            line.send(Advanced(*counts, None, note, failing, _disagreements(run.store)))

        watching = contextlib.nullcontext(ToLab(line, run.store))
        end = drive(Launch(run, Backend(), relay=relay), watching, before_views=tell_counts)
        print(closing(run, end), flush=True)
    if end.state == "interrupted":
        return None
    if end.no_result:
        return Ended("failed", end.no_result.text)
    note = str(end.result.ending)
    if not len(end.result.F) and not run.header.study:
        note += ", and no design is feasible"
    return Ended("done", note)


def _read_continuation(line: RunLine) -> Continuation | None:
    """None if the lab has hung up first."""
    while line.is_open:
        for begin in line.read(Begin):
            return codec.unpack(begin.changes, Continuation) if begin.changes else Continuation()
    return None


def _end_with(lab: psutil.Process) -> None:
    """A run that is stuck in its user's code would not notice that its line has closed."""
    with contextlib.suppress(psutil.Error):
        while lab.is_running() and lab.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    time.sleep(ORPHAN_SECONDS)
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
        wanted = _read_continuation(line)
        ended = serve(folder, wanted, line) if wanted else None
    except ParetolabError as error:
        ended = Ended("failed", shorten(str(error)))
    except OSError as error:
        ended = Ended("failed", f"{error}. Ask the lab's administrator to look at its disk.")
    except KeyboardInterrupt:
        return
    if ended:
        with contextlib.suppress(OSError):
            print(printable(f"It has ended as {ended.state}: {ended.note}"), flush=True)
        line.send(ended)


if __name__ == "__main__":
    main()
