"""Starts, watches and replaces the slot processes. No user code runs in this process."""

import contextlib
import os
import subprocess
import time
import uuid
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import zmq
from msgspec.structs import replace

from paretolab.client.slots.folders import EvaluationFolders
from paretolab.client.slots.messages import FolderInUse, FromSlot, Load, Restart, Waiting
from paretolab.client.slots.slot import Slot
from paretolab.client.slots.written import WrittenFiles
from paretolab.common.errors import FOLDER_KEPT
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import (
    Done,
    LoadFailed,
    Lost,
    Ready,
    Ticket,
    Work,
    Written,
    shorten,
)
from paretolab.common.util import disk, platform, polling, process_tree
from paretolab.common.util.decisions import LOG, designs_named

# A cancelled order may finish first: that is often cheaper than starting a new process.
CANCEL_GRACE_SECONDS = 1.0
EXIT_SECONDS = 1.5
POLL_SECONDS = 0.1

SlotEvent: TypeAlias = Ready | LoadFailed | Done | Lost


class SlotPool:
    """Each slot has a folder of its own under `parent`, with a copy of the problem's files.

    Those are removed when this closes, or when this process is killed.
    """

    def __init__(self, count: int, parent: Path) -> None:
        self._count, self._mark, self._scratch = count, uuid.uuid4().hex, disk.Scratch(parent)
        watchdog = platform.python_module("paretolab.common.util.process_tree")
        self._watchdog = platform.start_apart(
            [*watchdog, self._mark, str(self._scratch.path)], os.environ
        )
        # Started before there is a problem, so that their imports are done when one comes.
        self._slots = [Slot(self._mark) for _ in range(count)]
        self._load: Load | None = None
        self._are_used = False
        self._backlog: deque[Work] = deque()
        self._written: list[WrittenFiles] = []
        self._unsent: list[Written] = []
        self.ready: Ready | None = None

    @property
    def descriptors(self) -> list[int]:
        """The slots' connections, while they have a problem."""
        return [slot.connection.fileno() for slot in self._slots] if self._load else []

    @property
    def running(self) -> tuple[Ticket, ...]:
        """The orders that have been submitted and not yet answered."""
        held = [
            each.pending_loss.ticket if each.pending_loss else each.ticket for each in self._slots
        ]
        return (*filter(None, held), *(work.ticket for work in self._backlog))

    def load(self, request: Load) -> None:
        """Have every slot load this problem in place of any other."""
        self.unload()
        self._load, self._are_used = request, True
        self._run_folder = self._scratch.path / request.welcome.run
        written = [self._start(index) for index in range(self._count)]
        self._written = written if request.welcome.manifest.runs_python else []

    def _start(self, index: int) -> WrittenFiles:
        assert self._load
        folder, home = self._run_folder / str(index + 1), self._load.welcome.manifest.home
        disk.remove(folder / "spare")
        self._slots[index].send(replace(self._load, scratch=str(folder)))
        return WrittenFiles(folder / "problem", home, f"slot{index + 1}-{uuid.uuid4().hex[:4]}")

    def unload(self) -> None:
        """Replace the slots by fresh ones, so that no run inherits another's state."""
        if self._are_used:
            self._end_all()
            self._unsent += self.written_files()
            disk.remove(self._run_folder)
            self._slots = [Slot(self._mark) for _ in range(self._count)]
        self._load = self.ready = None
        self._are_used, self._written = False, []
        self._backlog.clear()

    def submit(self, work: Work) -> None:
        """Queue an order for the next free slot."""
        if self.ready:
            self._backlog.append(work)
            self._hand_out()
        else:
            LOG.debug("Order %d is dropped, since the problem is not loaded.", work.ticket.number)

    def _hand_out(self) -> None:
        for number, slot in enumerate(self._slots, 1):
            if self._backlog and slot.ready and not slot.ticket:
                work = self._backlog.popleft()
                what = designs_named(work.ticket.ids) if work.ticket.ids else "breeding"
                LOG.debug("Slot %d starts order %d: %s.", number, work.ticket.number, what)
                slot.begin(work)

    def cancel(self, number: int) -> None:
        """End the slot that has this order, unless it finishes in a moment."""
        for slot in self._slots:
            if slot.ticket and slot.ticket.number == number:
                slot.cancel_in = CANCEL_GRACE_SECONDS

    def written_files(self, only_due: bool = False, again: bool = False) -> list[Written]:
        """What the function has written since the last call or, with `again`, at all."""
        found, self._unsent = self._unsent, []
        for files in self._written:
            if again:
                files.forget()
            if not only_due or time.monotonic() >= files.due_at:
                found += filter(None, [files.changes()])
        return found

    def written_paths(self) -> list[tuple[Path, Path]]:
        """Each file that the function has written, with its slot's working folder."""
        return [found for files in self._written for found in files.paths()]

    def finish(self) -> None:
        """Let the idle slots exit by themselves, which flushes the files that they hold open."""
        idle = [slot for slot in self._slots if self._load and not slot.ticket]
        deadline = time.monotonic() + EXIT_SECONDS
        for slot in idle:
            slot.connection.close()
        for slot in idle:
            with contextlib.suppress(subprocess.TimeoutExpired):
                slot.process.wait(max(0.0, deadline - time.monotonic()))
        self._load = self.ready = None

    def wait(self, also: Sequence[zmq.Socket[bytes]] = ()) -> list[SlotEvent]:
        """Read the slots and enforce time limits, after a moment's wait for them or for `also`."""
        sources: list[zmq.Socket[bytes] | int] = [*also, *self.descriptors]
        started = time.monotonic()
        readable = polling.readable(sources, POLL_SECONDS)
        if not sources:
            time.sleep(POLL_SECONDS)
        # A long gap means that the PC slept, which must not count towards a time-out.
        waited = min(1.0, time.monotonic() - started)
        events: list[SlotEvent] = []
        loading_or_loaded = self._slots if self._load else []
        for index, slot in enumerate(loading_or_loaded):
            slot.pass_time(waited)
            if slot.connection.fileno() in readable or slot.process.poll() is not None:
                heard = self._read(index)
            else:
                heard = None
                self._enforce_limits(index)
            if isinstance(heard, LoadFailed):
                self.unload()
                return [*events, heard]
            events += filter(None, [heard])
        if not self.ready and self._load and all(slot.ready for slot in self._slots):
            self.ready = self._slots[0].ready
            events += filter(None, [self.ready])
        self._hand_out()
        return events

    def _read(self, index: int) -> SlotEvent | None:
        slot = self._slots[index]
        try:
            # A child of the dead slot may keep the connection open, with nothing to read.
            if slot.process.returncode is not None and not slot.connection.poll():
                raise EOFError
            message: FromSlot = codec.unpack(slot.connection.recv_bytes(), FromSlot)
        except (EOFError, OSError, codec.ProtocolError):
            return self._reap(index)
        match message:
            case FolderInUse(path=path):
                slot.folder = Path(path) if path else None
            case Waiting():
                slot.is_waiting = message.is_waiting
            case Restart(python=python):
                assert self._load
                LOG.debug("Slot %d restarts with %s, which has the packages.", index + 1, python)
                slot.end()
                self._load = replace(self._load, python=python)
                self._replace(index, slot.pending_loss)
            case Ready():
                LOG.debug("Slot %d has loaded the problem.", index + 1)
                pending_loss, slot.pending_loss, slot.ready = slot.pending_loss, None, message
                return pending_loss
            case _:
                if isinstance(message, Done):
                    LOG.debug("Slot %d has finished order %d.", index + 1, message.ticket.number)
                slot.ticket = slot.folder = None
                return message
        return None

    def _reap(self, index: int) -> LoadFailed | None:
        slot = self._slots[index]
        with contextlib.suppress(subprocess.TimeoutExpired):
            slot.process.wait(timeout=0.5)  # for its own exit status, not that of our kill
        status = slot.end()
        reason, killed = platform.describe_exit(status), platform.killed_from_outside(status)
        # On Windows a kill has the status of an ordinary error, which would repeat for ever.
        if not slot.ready and (not killed or platform.WINDOWS):
            return LoadFailed(f"The process {reason} while it loaded the problem.")
        LOG.debug("Slot %d restarts, since its process %s.", index + 1, reason)
        lost = slot.pending_loss
        if slot.ticket:
            told = f"The process {reason}."
            lost = Lost(slot.ticket, "killed" if killed else "crash", told, slot.busy_seconds)
        self._replace(index, lost)
        return None

    def _enforce_limits(self, index: int) -> None:
        slot = self._slots[index]
        if not slot.ticket or not self._load:
            return
        timeout, seconds = self._load.welcome.timeout, slot.busy_seconds
        if slot.cancel_in is not None and slot.cancel_in < 0:
            lost = Lost(slot.ticket, "cancelled")
        elif timeout is not None and slot.ticket.ids and seconds > timeout:
            lost = Lost(slot.ticket, "timeout", f"No result within {timeout:g} s.", seconds)
        else:
            return
        why = "is no longer needed" if lost.kind == "cancelled" else "has timed out"
        LOG.debug("Slot %d restarts, since order %d %s.", index + 1, lost.ticket.number, why)
        slot.end()
        self._replace(index, lost)

    def _replace(self, index: int, lost: Lost | None) -> None:
        assert self._load
        if folder := self._slots[index].folder:
            parent = Path(self._load.evaluations) if self._load.evaluations else None
            if not lost or lost.kind == "cancelled":
                disk.remove(folder)
            elif EvaluationFolders(parent).keep_failed(folder, self._load.welcome.manifest.files):
                lost = replace(lost, reason=shorten(f"{FOLDER_KEPT}{folder}\n{lost.reason}"))
        self._slots[index] = Slot(self._mark, self._load.python)
        self._slots[index].pending_loss = lost
        if self._written:
            # The new slot puts back any of the problem's files that the old one had changed.
            self._unsent += filter(None, [self._written[index].changes()])
        self._start(index)

    def _end_all(self) -> None:
        process_tree.end_marked(self._mark)
        for slot in self._slots:
            slot.end(sweep=False)
            if slot.folder:
                disk.remove(slot.folder)

    def close(self) -> None:
        """End the slots and remove their folders."""
        self._end_all()
        self._scratch.close()
        self._watchdog.communicate()
