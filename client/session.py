"""A session with a server: fetches its problem, and passes its orders to the slots."""

import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from paretolab.client import kept_files
from paretolab.client.slots.host import SlotHost
from paretolab.client.slots.messages import Load
from paretolab.client.slots.pool import SlotEvent, SlotPool
from paretolab.client.transport.connection import Signal
from paretolab.client.transport.contact import Contact
from paretolab.client.transport.file_cache import Download, FileCache
from paretolab.common import VERSION
from paretolab.common.protocol import messages
from paretolab.common.protocol.messages import (
    Capacity,
    Done,
    FromServer,
    LoadFailed,
    Lost,
    Ready,
    Welcome,
    shorten,
)
from paretolab.common.util import disk
from paretolab.common.util.decisions import LOG

# Someone may install the missing package meanwhile.
RETRY_LOAD_SECONDS = 30.0
PROGRESS_SECONDS = 5.0


@dataclass(frozen=True)
class LentPc:
    """What all the sessions of one client have in common."""

    id: str
    name: str
    host: SlotHost
    cache: FileCache
    evaluations: Callable[[str], Path | None]  # the folder for them, given a run's id
    once: bool  # whether to stop when a run ends
    kept_as: str = ""  # whose its kept files are. A run's own clients share theirs


class ServerIsLab(Exception):
    """The server has several runs, each of which needs a session of its own."""


class Session:
    """Serves run after run of one server or, given `lab_run`, the run of a lab with that key."""

    def __init__(self, pc: LentPc, lab_run: str = "", is_one_of_many: bool = False) -> None:
        self._pc = pc
        self._lab_run = lab_run
        self._cache = pc.cache
        self._files = pc.host.folder / f"files-{uuid.uuid4().hex[:8]}"  # the run's, by digest
        first_count = 1 if is_one_of_many else None
        self.slots = SlotPool(pc.host.slots, pc.host, bool(lab_run), first_count)
        self._run: Welcome | None = None
        self._evaluations: Path | None = None  # the run's folder for them
        self._in_session = False
        self._last_ticket = 0
        self._unstored: deque[Done | Lost] = deque()  # results to send again after a break
        self._stored = 0
        self._download: Download | None = None
        self._progress_at = 0.0
        self._fetch_at = math.inf  # after the problem could not be loaded, or not yet
        self._told = Capacity(0)  # as the server has it

    def serve(self, contact: Contact, stopping: threading.Event) -> None:
        """Work until `stopping` is set, as the last run's end does. It can go on after raising."""
        self._contact = contact
        self._connection = contact.connection
        self._stopping = stopping
        self._in_session = False
        while not stopping.is_set():
            for heard in contact.receive():
                if isinstance(heard, Signal):
                    self._on_signal(heard)
                else:
                    self._on_message(heard)
            for event in self.slots.wait(self._connection.sockets):
                self._hear_slots(event)
            now = time.monotonic()
            self._show_progress(now)
            if self._in_session:
                self._tell_capacity()
                self._send_written(only_due=True)
            if self._in_session and now > self._fetch_at:
                self._fetch()
        self._connection.send(messages.Goodbye())

    def close(self) -> None:
        """End the slots."""
        self.slots.close()
        disk.remove(self._files)

    def _tell_capacity(self) -> None:
        loan = self._pc.host.loan
        if loan.suspended_for:
            self.slots.drop_backlog()
            capacity = Capacity(0, loan.suspended_for, is_suspended=True)
        else:
            capacity = self.slots.gauge.capacity(loan, self._evaluations_by_cores())
        capacity = replace(capacity, self_checks=self._pc.host.self_checks)
        if capacity == self._told:
            return
        has_woken = self._told.is_suspended and not capacity.is_suspended
        resumed = self.slots.running if has_woken else ()
        self._connection.send(replace(capacity, resumed=resumed))
        is_new_count = capacity.evaluations != self._told.evaluations
        if capacity.why and is_new_count and not loan.suspended_for:
            self._tell(f"This PC {capacity.why}.")
        self._told = capacity

    def _evaluations_by_cores(self) -> int:
        assert self._run
        return max(1, self._pc.host.slots // self._run.cores)

    def _show_progress(self, now: float) -> None:
        arriving = len(self._connection.joiner.received)
        if not self._in_session or not (self._download or arriving):
            self._progress_at = now + PROGRESS_SECONDS
        elif now > self._progress_at:
            self._progress_at = now + PROGRESS_SECONDS
            if download := self._download:
                done = (download.received + arriving) / 1e6
                size = download.size / 1e6
                self._tell(f"Fetching the problem's files: {done:.3g} of {size:.3g} MB.")
            else:
                self._tell(f"Receiving a large order: {arriving / 1e6:.3g} MB so far.")

    def _send_written(self, only_due: bool = False, again: bool = False) -> None:
        for written in self.slots.written_files(only_due, again):
            self._connection.send(written)

    def _on_signal(self, signal: Signal) -> None:
        self._in_session = False
        pc = self._pc
        if signal is Signal.CONNECTED:
            self._connection.send(
                messages.Hello(
                    client=pc.id,
                    name=pc.name,
                    slots=pc.host.slots,
                    version=VERSION,
                    run=self._run.run if self._run else "",
                    running=self.slots.running,
                    last_ticket=self._last_ticket,
                    lab_run=self._lab_run,
                )
            )
        elif signal is Signal.DISCONNECTED and self._run:
            self._tell("Lost the server. Work goes on, and is delivered when it is back.")

    def _on_message(self, message: FromServer) -> None:
        match message:
            case messages.Work():
                self._last_ticket = message.ticket.number
                if not self._told.is_suspended:  # or the server has taken it back already
                    self.slots.submit(message)
            case messages.Ack(stored=stored):
                while self._stored < stored and self._unstored:
                    self._unstored.popleft()
                    self._stored += 1
            case messages.Cancel(number=number):
                LOG.debug("The server no longer needs order %d.", number)
                self.slots.cancel(number)
            case Welcome():
                self._join(message)
            case messages.Piece():
                self._fetch(message)
            case messages.Collect(final=final):
                if final:
                    self.slots.finish()
                self._send_written()
                self._connection.send(messages.Collected())
            case messages.PieceRequest():
                self._connection.send(
                    kept_files.answer(self._evaluations, message, self._pc.kept_as)
                )
            case messages.Rejoin():
                LOG.debug("Connecting anew, since the server does not know this session.")
                self._leave(pause=0.0 if self._in_session else 0.5)
            case messages.LabRuns():
                self._leave()
                raise ServerIsLab
            case messages.Finished(more=more):
                title = self._run.title if self._run and self._lab_run else ""
                self._tell(f"The run of {title} has ended." if title else "The run has ended.")
                self._leave(pause=0.3)
                if self._lab_run or (self._pc.once and not more):
                    self._stopping.set()
                else:
                    self._forget_run()

    def _join(self, welcome: Welcome) -> None:
        if not self._run or self._run.run != welcome.run:
            self._forget_run()
            self._run = welcome
            self._evaluations = self._pc.evaluations(welcome.run)
        self._in_session = True
        self._contact.was_ever_welcome = True
        address = self._connection.address
        self._tell(f"Joined {welcome.title} at {address} with {self._pc.host.slots} slot(s).")
        self._stored = 0
        self._told = Capacity(self._evaluations_by_cores())
        self._tell_capacity()
        for result in self._unstored:
            LOG.debug("Order %d's result goes again, since it may be lost.", result.ticket.number)
            self._connection.send(result)
        if self.slots.ready:
            self._connection.send(self.slots.ready)
            self._send_written(again=True)
        elif self.slots.has_problem:
            self._connection.send(messages.Loading())
        else:
            self._fetch()

    def _forget_run(self) -> None:
        self.slots.unload()
        disk.remove(self._files)
        self._unstored.clear()
        self.slots.written_files()  # of no use to another run
        self._run = None
        self._download = None
        self._fetch_at = math.inf

    def _fetch(self, piece: messages.Piece | None = None) -> None:
        """Begin the download or go on with it, and load the problem once all is here."""
        self._fetch_at = math.inf
        if not self._run or (piece and not self._download):
            return
        if self._pc.host.loan.suspended_for:  # loading may take as much as evaluating does
            self._download = None
            self._fetch_at = time.monotonic() + 1
            return
        try:
            if piece and self._download:
                self._download.take(piece)
            else:
                self._download = Download(self._run, self._cache, self._files)
        except OSError as error:
            self._download = None
            reason = f"Cannot store the problem's files in {self._cache.folder}: {error.strerror}."
            self._hear_slots(LoadFailed(shorten(f"{reason} Free some space there.")))
            return
        if request := self._download.request():
            self._connection.send(request)
            return
        if piece or self._run.manifest.requires:  # or there is little to wait for
            self._connection.send(messages.Loading())
        self._download = None
        evaluations = self._evaluations
        LOG.debug(
            "Loading the problem, since its %d file(s) are here.", len(self._run.manifest.files)
        )
        folder = str(evaluations) if evaluations else None
        self.slots.load(Load(self._run, str(self._files), folder, self._pc.kept_as))

    def _hear_slots(self, event: SlotEvent) -> None:
        if isinstance(event, LoadFailed):
            self._tell(f"Cannot run the problem: {event.reason}")
            self._fetch_at = time.monotonic() + RETRY_LOAD_SECONDS
        elif not isinstance(event, Ready):
            self._unstored.append(event)
            if not self._in_session:
                LOG.debug("Order %d's result waits for the server to be back.", event.ticket.number)
        if self._in_session:
            # The server answers with the next order, so it must know of a smaller capacity first.
            # But after a suspension it must first have the results, or it would order them again.
            if not self._told.is_suspended:
                self._tell_capacity()
            self._connection.send(event)

    def _leave(self, pause: float = 0.0) -> None:
        self._in_session = False
        self._connection.reset(pause)

    def _tell(self, text: str) -> None:
        self._contact.tell(text)
