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
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import shorten
from paretolab.common.util import platform
from paretolab.common.util.text import cause_of, printable
from paretolab.lab.fetching import NO_EFFECT
from paretolab.run.launch import GATHERING_SECONDS
from paretolab.run.lifecycle import Run, RunOutcome, StartedOver
from paretolab.run.opening import reopen_run
from paretolab.run.steering import Continuation
from paretolab.run.summary import closing, opening
from paretolab.server.lab.runs import RUN_LOG, STOP_SECONDS
from paretolab.server.scheduling.start_barrier import ClientQuorum
from paretolab.server.snapshot import Snapshot
from paretolab.server.transport.relay import Relay
from paretolab.server.transport.run_line import Advanced, Begin, Ended, Opened, RunLine
from paretolab.view.progress import Log
from paretolab.view.write import write_views

# After its lab has died, a process has this long to save its run.
ORPHAN_SECONDS = 5.0


class ToLab(Log):
    """Writes the run's log, and tells the lab how the run stands."""

    def __init__(self, line: RunLine) -> None:
        super().__init__(local=False)
        self._line = line

    def update(self, snapshot: Snapshot) -> None:
        """Pass on its counts."""
        # Beside other runs it is often without a slot for a moment, which is not worth a line.
        super().update(replace(snapshot, waiting=snapshot.waiting and not snapshot.clients))
        counts = (snapshot.evaluations, snapshot.budget, snapshot.failures, snapshot.front)
        self._line.send(Advanced(*counts, snapshot.seconds_left, _hindrance(snapshot)))


def _hindrance(snapshot: Snapshot) -> str:
    if snapshot.paused:
        return f"paused, as every PC fails: {snapshot.paused}"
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
        outcome = _execute(
            run, Relay(line, stop=lambda: signal.raise_signal(signal.SIGINT)), ToLab(line)
        )
        result = outcome.result
        run.store.put(NO_EFFECT, outcome.no_effect)
        run.store.commit()
        counts = (result.evaluations, run.header.budget, result.failures, len(result.F))
        line.send(Advanced(*counts, note="its report is being written"))
        written = write_views(run.store, result.contents.found)
        print(closing(run, outcome, written), flush=True)
    if not result.ending or written.interrupted:
        return None
    if not result.evaluations:
        return Ended("failed", "The time was up before any evaluation had finished.")
    return Ended(
        "done",
        result.ending
        + ("" if len(result.F) or run.header.study else ", and no design is feasible"),
    )


def _execute(run: Run, relay: Relay, watcher: ToLab) -> RunOutcome:
    # Only a run that goes on has PCs to wait for, which may hold its results.
    has_begun = run.store.counters.elapsed > 0
    quorum = ClientQuorum(gathering_seconds=GATHERING_SECONDS if has_begun else 0.0)
    try:
        return run.execute(relay, quorum, watcher)
    except StartedOver:
        return run.execute(relay, ClientQuorum(), watcher)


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
    line, folder = RunLine(platform.shared_socket()), Path(sys.argv[1])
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
