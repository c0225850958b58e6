"""The lab's main loop. It runs no user's code, and waits for nothing but its sockets."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from filelock import FileLock, Timeout
from msgspec.structs import replace

from paretolab.common import caps
from paretolab.common.errors import InputError
from paretolab.common.protocol.announcement import reachable_at
from paretolab.common.protocol.downtime import (
    FROZEN_SECONDS,
    RECENT_SECONDS,
    RESTART_SECONDS,
    Downtime,
    Holdup,
    with_downtime,
)
from paretolab.common.protocol.requests import LabState, ListedRun
from paretolab.common.util import disk, platform, polling
from paretolab.common.util.sizes import written_size
from paretolab.common.util.times import duration
from paretolab.server.interrupts import Interrupts
from paretolab.server.lab.log import LabLog
from paretolab.server.lab.pcs import Pcs
from paretolab.server.lab.queue import OWN_FOLDER, QueueEntry, RunQueue
from paretolab.server.lab.recount import ReadFigures, Recounts
from paretolab.server.lab.request_handler import RequestHandler
from paretolab.server.lab.router import Router
from paretolab.server.lab.runs import RunProcess, Runs
from paretolab.server.lab.sharing import SlotSharing
from paretolab.server.lab.state_file import StateFiles, lock_of, stored_state
from paretolab.server.lab.transfers import Transfers
from paretolab.server.scheduling.events import CutOff
from paretolab.server.scheduling.long_orders import OVERDUE_SECONDS
from paretolab.server.transport.port import Port
from paretolab.server.transport.run_line import FromRun, Relayed

POLL_SECONDS = 0.1
HOUSEKEEPING_SECONDS = 0.5
MEASURE_SECONDS = 30.0
STUCK = "its process is busy or stuck, so its idle slots go to other runs"


@contextlib.contextmanager
def open_lab(
    folder: Path,
    port: Port,
    run_command: Sequence[str],
    read_figures: ReadFigures,
    show: Callable[[str], None],
    dashboard: str,
) -> Iterator["Lab"]:
    """The lab in this folder, with its queue.

    `run_command` starts a run's process, and `dashboard` is the address of its page, if any.
    """
    if (folder / "run.db").exists():
        raise InputError(f"{folder} is a run folder. Give the lab a folder of its own.")
    try:
        (folder / OWN_FOLDER).mkdir(parents=True, exist_ok=True)
        lock = FileLock(lock_of(folder), thread_local=False).acquire(1.0)
    except Timeout:
        raise InputError(f"Another lab is using {folder}. Choose another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} ({error.strerror}). Choose another --out.") from None
    with lock:
        try:
            lab = Lab(folder.resolve(), port, run_command, read_figures, show, dashboard)
        except OSError as error:
            raise InputError(
                f"Cannot use {error.filename or folder} ({error.strerror}). Free some disk space, "
                "or mend or delete it: the queue is rebuilt from the run folders."
            ) from None
        with contextlib.closing(lab):
            yield lab


class Lab:
    """Joins the port, the runs' processes and the sharing of slots to a clock."""

    def __init__(
        self,
        folder: Path,
        port: Port,
        run_command: Sequence[str],
        read_figures: ReadFigures,
        show: Callable[[str], None],
        dashboard: str,
    ) -> None:
        self._state_files = StateFiles(folder)
        self._port = port
        self._log = LabLog(folder, show)
        self._queue = RunQueue(folder, self._log)
        self._sharing = SlotSharing()
        self._runs = Runs(self._queue, self._sharing, self._log, run_command)
        self._pcs = Pcs(self._sharing, self._log)
        self._transfers = Transfers(folder / OWN_FOLDER / "transfers")
        handler = RequestHandler(
            self._queue, self._runs, self._transfers, self._log, self.state, dashboard
        )
        self._router = Router(port, self._runs, self._pcs, self._sharing, handler)
        self._measurer = ThreadPoolExecutor(1)
        self._sizes: dict[QueueEntry, Future[int]] = {}  # of the run folders
        self._housekeeping_at = 0.0
        self._measure_at = 0.0
        self._recounts = Recounts(self._queue, self._runs, read_figures)
        self._address = str(reachable_at(port.address)[0])
        self._awake_at = time.time()
        self._monotonic_began = self._awake_at - time.monotonic()  # in seconds since the epoch
        self._downtimes: list[Downtime] = []
        self._go_on_from(stored_state(folder))

    def _go_on_from(self, earlier: LabState) -> None:
        self._pcs.go_on_from(earlier)
        self._downtimes = earlier.downtimes
        was_away = earlier.address and self._awake_at - earlier.time > RESTART_SECONDS
        if earlier.pid:
            self._note_downtime(Downtime("killed", earlier.time, self._awake_at))
        elif was_away and any(entry.is_open for entry in self._queue):
            self._note_downtime(Downtime("closed", earlier.time, self._awake_at))

    def serve(self, interrupts: Interrupts) -> None:
        """Serve the users, the PCs and the runs until an interrupt."""
        waiting = sum(entry.is_open for entry in self._queue)
        self._log.write(f"The lab is open at {self._port.address}, with {waiting} run(s) to go.")
        while not interrupts.requested:
            if (now := time.monotonic()) >= self._housekeeping_at:
                self._housekeeping_at = now + HOUSEKEEPING_SECONDS
                self._do_housekeeping(now)
            self._read()
            self._grant()
            self._router.announce_runs()
        self._log.write("The lab is closing. The same command goes on with its runs.")

    def _read(self) -> None:
        runs = {run.line.fileno(): run for run in self._runs.processes.values()}
        full = [descriptor for descriptor, run in runs.items() if run.line.unsent]
        ready = polling.readable([*self._port.sockets, *runs], POLL_SECONDS, full)
        now = time.monotonic()
        for descriptor in full:
            runs[descriptor].line.flush()
        for descriptor in runs.keys() & set(ready):
            self._hear_run(runs[descriptor], now)
        if any(socket in ready for socket in self._port.sockets):
            for identity, frame in self._port.receive(0.0):
                self._router.take(identity, frame, now)

    def _hear_run(self, run: RunProcess, now: float) -> None:
        for message in run.line.read(FromRun):
            if isinstance(message, Relayed):
                self._router.deliver(run, message)
            elif self._runs.processes.get(run.key) is run:
                self._runs.hear(run, message, now)
        if not run.line.is_open and self._runs.processes.get(run.key) is run:
            self._runs.note_crash(run)

    def _grant(self) -> None:
        for key, granted in self._sharing.allocate(time.monotonic()):
            run = self._runs.processes[key]
            run.line.send(granted)
            if isinstance(granted, CutOff):
                continue
            listed = run.entry.listed
            if listed.state != "running":
                listed.state = "running"
                self._queue.note(run.entry)  # after a kill its PCs work on without a new grant
            pc = self._pcs.members[granted.client]
            place = f"{pc.name} at {pc.address}"
            if place not in run.pcs and len(run.pcs) < caps.CLIENTS:
                run.pcs.add(place)
                news = f"{listed.name} of {listed.user} runs on {place}."
                self._log.write_about_pc(pc.address, news)

    def _do_housekeeping(self, now: float) -> None:
        self._note_freeze()
        self._sharing.pass_time(now)
        self._pcs.expire(now, time.time())
        self._router.forget_silent(now)
        self._runs.notice_exits()
        self._runs.reap()
        self._recounts.step()
        self._runs.start_what_waits()
        self._transfers.drop_abandoned()
        self._limit_folders(now)
        self._queue.save_the_rest()
        self._state_files.store(self.state())

    def _note_freeze(self) -> None:
        moment = time.time()
        if moment - self._awake_at > FROZEN_SECONDS:
            self._note_downtime(Downtime("frozen", self._awake_at, moment))
        self._awake_at = moment

    def _note_downtime(self, latest: Downtime) -> None:
        recent = [each for each in self._downtimes if latest.ended - each.ended < RECENT_SECONDS]
        self._downtimes = with_downtime(recent, latest)

    def _limit_folders(self, now: float) -> None:
        """End a run before its folder fills the disk that the others need."""
        for entry in [each for each, size in self._sizes.items() if size.done()]:
            if self._sizes.pop(entry).result() > caps.RUN_FOLDER_BYTES and entry.is_open:
                most = written_size(caps.RUN_FOLDER_BYTES)
                remedy = f"Get it with `paretolab fetch {entry.listed.name}`, and resume it there."
                self._runs.end(entry, "failed", f"Its folder has grown beyond {most}. {remedy}")
        if now >= self._measure_at and not self._sizes:
            self._measure_at = now + MEASURE_SECONDS
            self._queue.forget_deleted()
            for entry in (run.entry for run in self._runs.processes.values()):
                self._sizes[entry] = self._measurer.submit(
                    disk.size_of, self._queue.folder_of(entry)
                )

    def state(self, only: QueueEntry | None = None) -> LabState:
        """The queue and the PCs as they stand, or `only` one run."""
        if only:
            return LabState(time.time(), [self._listed(only)], [])
        names = {key: self._runs.processes[key].entry.listed.name for key in self._sharing.runs}
        runs = [*map(self._listed, self._queue)]
        pcs = self._pcs.listed(names)
        return LabState(time.time(), runs, pcs, self._address, os.getpid(), self._downtimes)

    def _listed(self, entry: QueueEntry) -> ListedRun:
        if not (share := self._sharing.runs.get(entry.key)):
            return entry.listed
        note = entry.listed.note
        holdup = entry.listed.holdup
        # A run that is alone holds every slot, so there the PCs tell how many it uses.
        slots = share.own.slots if self._sharing.is_shared else self._pcs.slots_at_work(entry.key)
        if share.is_silent and (holdup or not note):  # any other note says what keeps it busy
            note = STUCK
            holdup = self._freeze_of(entry, share.heard) or holdup
        elif not note and not share.own.slots:
            note = self._why_no_slot() if self._pcs.members else "it waits for a PC to join"
        return replace(entry.listed, slots=slots, note=note, holdup=holdup)

    def _freeze_of(self, entry: QueueEntry, heard: float) -> Holdup | None:
        """None while a run that is silent may only be busy."""
        run = self._runs.processes[entry.key]
        silence = time.monotonic() - heard
        if silence < FROZEN_SECONDS and not platform.is_suspended(run.process.pid):
            return None
        return Holdup("frozen", STUCK, heard + self._monotonic_began)

    def _why_no_slot(self) -> str:
        holder = max(self._sharing.runs.values(), key=lambda run: run.ages.oldest)
        if holder.ages.oldest < OVERDUE_SECONDS or holder.is_silent:
            return "it waits for a slot"
        name = self._runs.processes[holder.key].entry.listed.name
        return f"it waits for a slot; {name} has held one for {duration(holder.ages.oldest)}"

    def close(self) -> None:
        """Stop the runs' processes."""
        self._runs.close()
        self._recounts.close()
        self._state_files.store(replace(self.state(), pid=None))
        self._transfers.close()
        self._measurer.shutdown(cancel_futures=True)
