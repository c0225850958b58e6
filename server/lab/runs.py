"""Starts, watches and stops the process of each run, so that no run can disturb another."""

import contextlib
import os
import socket
import subprocess
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from paretolab.common import caps
from paretolab.common.protocol.requests import QueueState
from paretolab.common.util import platform, polling
from paretolab.server.lab.advice import how_to_go_on
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.queue import QueueEntry, RunQueue
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.scheduling.events import Claims, OtherRuns
from paretolab.server.transport.run_line import Advanced, Begin, Ended, Opened, RunLine

RUN_LOG = "server.log"  # in the run folder
# The last places are kept for users who have no run going.
PLACES_FOR_FIRST_RUNS = 8
MOST_CRASHES = 3  # without a result in between
STOP_SECONDS = 10.0
SAVE_SECONDS = 30.0  # for the counts that the queue shows


class RunProcess:
    """Starts a run's process, which gets its folder and any changes. Closing `line` ends it."""

    def __init__(self, command: Sequence[str], entry: QueueEntry, folder: Path) -> None:
        self.entry = entry
        self.key = entry.key
        ours, theirs = socket.socketpair()
        ours.setblocking(False)
        environment = os.environ | platform.threads(1)
        environment.pop("PARETOLAB_TOKEN", None)
        with theirs:
            self.process = platform.start_apart([*command, str(folder)], environment, theirs)
        self.line = RunLine(ours)
        self.line.send(Begin(entry.waiting_changes))
        self.has_opened = False
        self.save_at = 0.0
        self.has_unsaved_counts = True
        self.pcs: set[str] = set()  # that it has worked on
        self.has_logged_failure = False


class Runs:
    """Gives the queue's runs their processes. `command` starts one."""

    def __init__(
        self, queue: RunQueue, sharing: SlotSharing, log: LabLog, command: Sequence[str]
    ) -> None:
        self._queue = queue
        self._sharing = sharing
        self._log = log
        self._command = command
        self.processes: dict[str, RunProcess] = {}  # by the runs' keys
        self._stopping: dict[RunProcess, float] = {}  # with when to kill each
        self._crashes: Counter[str] = Counter()

    def keys_for_pcs(self) -> list[str]:
        """The runs that PCs are to serve. One that restarts stays, so that they keep its work."""
        return [key for key, each in self.processes.items() if each.entry.has_opened]

    def start_what_waits(self) -> None:
        """Start waiting runs while there are places, first those of users with the fewest going."""
        going = Counter(each.entry.listed.user for each in self.processes.values())
        waiting = [each for each in self._queue if each.is_open and each.key not in self.processes]
        while waiting:
            entry = min(waiting, key=lambda each: going[each.listed.user])
            kept = PLACES_FOR_FIRST_RUNS if going[entry.listed.user] else 0
            if len(self.processes) >= caps.RUNNING_RUNS - kept:
                break
            waiting.remove(entry)
            going[entry.listed.user] += 1
            self._start(entry)
        for entry in waiting:
            entry.listed.state = "queued"
            entry.listed.note = "it waits for another run to end"

    def _start(self, entry: QueueEntry) -> None:
        try:
            started = RunProcess(self._command, entry, self._queue.folder_of(entry))
        except OSError as error:
            cause = f"Its process could not be started ({error}). Tell the lab's administrator."
            self.end(entry, "failed", f"{cause} {how_to_go_on(entry.listed.name)}")
            return
        self.processes[entry.key] = started
        entry.listed.loading = True
        entry.listed.holdup = None
        entry.listed.note = "its problem is being loaded"

    def hear(
        self, run: RunProcess, message: Claims | Opened | Advanced | Ended, now: float
    ) -> None:
        """Take what a run's process says about itself."""
        entry = run.entry
        listed = run.entry.listed
        match message:
            case Claims():
                self._sharing.note_claims(run.key, message, now)
            case Opened(cores=cores, changes=changes):
                # It has had them all, since each new change starts a new process.
                entry.waiting_changes = {}
                listed.changes = changes or listed.changes
                for refused in (each for each in changes if each.state == "refused"):
                    self._log.write(f"A change to {listed.name} was refused: {refused.note}")
                entry.has_opened = run.has_opened = True
                listed.loading = False
                listed.note = ""
                self._queue.note(entry)
                self._sharing.add_run(run.key, listed.user, cores, now)
                self._tell_whether_shared()
            case Advanced():
                if message.evaluations > listed.evaluations:
                    del self._crashes[run.key]
                    run.has_unsaved_counts = True
                if message.failing and not run.has_logged_failure:
                    run.has_logged_failure = True
                    self._log.write(f"In {listed.name} of {listed.user}, {message.failing}")
                if message.cut_off and not listed.cut_off:
                    self._log.write(f"{listed.name} of {listed.user} was {message.cut_off}.")
                for text in message.disagreements:
                    if text not in listed.disagreements:
                        self._log.write(f"In {listed.name} of {listed.user}, {text}.")
                message.copy_figures_to(listed)
                listed.note = message.note
                if run.has_unsaved_counts and now >= run.save_at:
                    run.has_unsaved_counts = False
                    run.save_at = now + SAVE_SECONDS
                    self._queue.note(entry)
            case Ended(state=state, note=note):
                self.end(entry, state, note)

    def _tell_whether_shared(self) -> None:
        for key in self._sharing.runs:
            self.processes[key].line.send(OtherRuns(self._sharing.is_shared))

    def notice_exits(self) -> None:
        """A process may have died with its line open, since a child of its own holds that too."""
        for run in list(self.processes.values()):
            if run.process.poll() is not None and not polling.readable([run.line.fileno()]):
                self.note_crash(run)

    def note_crash(self, run: RunProcess) -> None:
        """Restart a run whose process has gone without `Ended`, or fail it after a few times."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            run.process.wait(0.2)
        status = run.process.returncode
        listed = run.entry.listed
        how = "stopped answering" if status is None else platform.describe_exit(status)
        self._crashes[run.key] += 1
        if self._crashes[run.key] >= MOST_CRASHES:
            remedy = f"Fetch it, and its {RUN_LOG} may say why. {how_to_go_on(listed.name)}"
            self.end(run.entry, "failed", f"Its process {how}, {MOST_CRASHES} times. {remedy}")
        else:
            self._log.write(f"The process of {listed.name} {how}, and is started again.")
            self.restart(run.entry)

    def restart(self, entry: QueueEntry) -> None:
        """Give it a new process. Its PCs work on meanwhile."""
        self._stop(entry)
        self._start(entry)

    def end(self, entry: QueueEntry, state: QueueState, note: str) -> None:
        """Take a run out of the lab's work, and give its place to the next."""
        self._stop(entry)
        listed = entry.listed
        listed.state = state
        listed.note = note
        listed.seconds_left = None
        listed.ended = time.time()
        entry.needs_recount = state != "done"  # one that is done has told its last figures
        del self._crashes[entry.key]
        self._queue.note(entry)
        self._log.write(
            f"{listed.name} of {listed.user} has ended as {state}, after {listed.evaluations:,} "
            f"evaluation(s): {note}"
        )

    def _stop(self, entry: QueueEntry) -> None:
        if run := self.processes.pop(entry.key, None):
            run.line.close()
            # One that is loading has nothing to save, and could take the folder from the next.
            self._stopping[run] = time.monotonic() + STOP_SECONDS if run.has_opened else 0.0
            self.reap()
            self._sharing.remove_run(run.key)
            self._tell_whether_shared()
        entry.listed.loading = False
        entry.listed.holdup = None

    def is_stopping(self, entry: QueueEntry) -> bool:
        """Whether an earlier process of this run may still be saving it."""
        return any(each.entry is entry for each in self._stopping)

    def kill_stopped(self, entry: QueueEntry) -> None:
        """Wait for no earlier process of this run, whose folder is about to go."""
        for run in [each for each in self._stopping if each.entry is entry]:
            self._stopping[run] = 0.0
        self.reap()

    def reap(self) -> None:
        """Forget the processes that have stopped, and kill those that take too long over it."""
        for run, deadline in list(self._stopping.items()):
            if run.process.poll() is not None or time.monotonic() > deadline:
                platform.kill_group(run.process.pid)
                run.process.kill()
                run.process.wait()
                del self._stopping[run]

    def close(self) -> None:
        """Stop every process. The runs stay in the queue."""
        for run in list(self.processes.values()):
            self._stop(run.entry)
            self._queue.note(run.entry)
        while self._stopping:
            self.reap()
            time.sleep(0.02)
