"""Starts, watches and replaces the slot processes. No user code runs in this process."""

import contextlib
import itertools
import math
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
from paretolab.client.slots.host import PoolUse, SlotHost
from paretolab.client.slots.memory import MemoryGauge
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
# Where runs share a PC, an idle slot is kept this long, or longer if it was slow to load.
IDLE_SECONDS = 120.0
# Only this long if the runs have twice as many slots as the PC lends, or too much memory.
CROWDED_IDLE_SECONDS = 3.0

SlotEvent: TypeAlias = Ready | LoadFailed | Done | Lost


class SlotPool:
    """The slots for one run at a time. Each has a folder of its own, with the problem's files.

    It starts `first_count` slots at once, and further ones as orders come. One that `shares_pc`
    with other runs' pools ends those that idle.
    """

    def __init__(
        self, count: int, host: SlotHost, shares_pc: bool = False, first_count: int | None = None
    ) -> None:
        self._count = count
        self._host = host
        self._shares_pc = shares_pc
        self._mark = f"{host.mark}/{uuid.uuid4().hex}"
        self._first_count = first_count or count
        self._slots: dict[int, Slot] = {}  # by the numbers of their folders
        self._load: Load | None = None
        self._environment: disk.Hold | None = None  # also while no slot runs in it
        self._load_seconds = 0.0
        self._are_used = False
        self._backlog: deque[Work] = deque()
        self._handed_back: list[Lost] = []
        self._written: dict[int, WrittenFiles] = {}
        self._unsent: list[Written] = []
        self.ready: Ready | None = None
        self.gauge = MemoryGauge(None)
        self.use = PoolUse()
        self._start_blank()

    def _start_blank(self) -> None:
        """Start slots before there is a problem, so that their imports are done when one comes."""
        count = 0 if self._host.loan.suspended_for else self._first_count
        self._slots = {index: Slot(self._mark) for index in range(count)}

    @property
    def has_problem(self) -> bool:
        """Whether it has loaded one, or is loading it."""
        return self._load is not None

    @property
    def running(self) -> tuple[Ticket, ...]:
        """The orders that have been submitted and not yet answered."""
        held = [slot.unanswered for slot in self._slots.values() if slot.unanswered]
        return (*held, *(work.ticket for work in self._backlog))

    def load(self, request: Load) -> None:
        """Have the slots load this problem in place of any other."""
        self.unload()
        self._load = request
        self._are_used = True
        self._run_folder = self._host.folder / request.welcome.run
        self.gauge = MemoryGauge(request.welcome.memory)
        for index in range(self._first_count):
            if (blank := self._slots.get(index)) and blank.process.poll() is not None:
                self._slots.pop(index).end()
            self._start(index)

    def _start(self, index: int) -> None:
        assert self._load
        folder = self._run_folder / str(index + 1)
        manifest = self._load.welcome.manifest
        if written := self._written.get(index):
            # The new slot puts back any of the problem's files that the old one had changed.
            if changes := written.changes():
                self._unsent.append(changes)
        elif manifest.runs_python:
            label = f"slot{index + 1}-{uuid.uuid4().hex[:4]}"
            self._written[index] = WrittenFiles(folder / "problem", manifest.home, label)
        disk.remove(folder / "spare")
        if index not in self._slots:
            self._slots[index] = Slot(self._mark, self._load.python)
        self._slots[index].since = time.monotonic()
        self._slots[index].send(replace(self._load, scratch=str(folder)))

    def unload(self) -> None:
        """Replace the slots by fresh ones, so that no run inherits another's state."""
        if self._are_used:
            self._end_all()
            self._unsent += self.written_files()
            disk.remove(self._run_folder)
            self._start_blank()
        self._load = None
        self._environment = None
        self.ready = None
        self._are_used = False
        self._written = {}
        self._backlog.clear()
        self._handed_back.clear()
        self._note_use()

    def submit(self, work: Work) -> None:
        """Queue an order for the next free slot."""
        if self.ready:
            self._backlog.append(work)
            self._hand_out()
        else:
            LOG.debug("Order %d is dropped, since the problem is not loaded.", work.ticket.number)

    def drop_backlog(self) -> None:
        """Forget the orders that have not begun."""
        self._backlog.clear()

    def _hand_out(self) -> None:
        if not self._backlog or not self._load or self._host.loan.suspended_for:
            return
        for index, slot in sorted(self._slots.items()):
            if self._backlog and slot.ready and not slot.ticket:
                with self._host.starting:
                    if not self._host.has_room(self._cores, self.gauge.need):
                        return
                    work = self._backlog.popleft()
                    slot.ticket = work.ticket
                    self._note_use()
                ids = [str(id) for id in work.ticket.ids]
                what = designs_named(ids) if ids else "breeding"
                LOG.debug("Slot %d starts order %d: %s.", index + 1, work.ticket.number, what)
                slot.begin(work)
        loading = sum(not slot.ready for slot in self._slots.values())
        unused = (index for index in range(self._count) if index not in self._slots)
        for index in itertools.islice(unused, max(0, len(self._backlog) - loading)):
            self._start(index)

    @property
    def _cores(self) -> int:
        return min(self._count, self._load.welcome.cores) if self._load else 1

    def _note_use(self) -> None:
        slots = self._slots.values()
        starts = [slot.since for slot in slots if slot.ticket]
        memory = sum(slot.memory for slot in slots)
        latest = max(starts, default=-math.inf)
        folders = tuple(slot.folder for slot in slots if slot.folder)
        need = self.gauge.need
        self.use = PoolUse(len(starts), self._cores, need, len(slots), memory, latest, folders)
        self._host.note(self, self.use)

    def cancel(self, number: int) -> None:
        """End the slot that has this order, unless it finishes in a moment."""
        for work in [each for each in self._backlog if each.ticket.number == number]:
            self._backlog.remove(work)
            self._handed_back.append(Lost(work.ticket, "cancelled"))
        for slot in self._slots.values():
            if slot.ticket and slot.ticket.number == number:
                slot.cancel_in = CANCEL_GRACE_SECONDS

    def written_files(self, only_due: bool = False, again: bool = False) -> list[Written]:
        """What the function has written since the last call or, with `again`, at all."""
        found, self._unsent = self._unsent, []
        for files in self._written.values():
            if again:
                files.forget()
            if only_due and time.monotonic() < files.due_at:
                continue
            if changes := files.changes():
                found.append(changes)
        return found

    def written_paths(self) -> list[tuple[Path, Path]]:
        """Each file that the function has written, with its slot's working folder."""
        return [found for files in self._written.values() for found in files.paths()]

    def peak_memory(self) -> int:
        """The most bytes that one slot has been seen to take."""
        self.gauge.look(self._slots.values(), at_once=True)
        return self.gauge.peak

    def finish(self) -> None:
        """Let the idle slots exit by themselves, which flushes the files that they hold open."""
        _let_exit([slot for slot in self._slots.values() if self._load and not slot.ticket])
        self._load = None
        self.ready = None

    def wait(self, also: Sequence[zmq.Socket[bytes]] = ()) -> list[SlotEvent]:
        """Read the slots and enforce their limits, after a moment's wait for them or for `also`."""
        slots = dict(self._slots) if self._load else {}
        sources: list[zmq.Socket[bytes] | int] = [*also]
        sources += [slot.connection.fileno() for slot in slots.values()]
        started = time.monotonic()
        readable = polling.readable(sources, POLL_SECONDS)
        is_suspended = bool(self._host.loan.suspended_for)
        # A long gap means that the PC slept, which must not count towards a time-out.
        waited = 0.0 if is_suspended else min(1.0, time.monotonic() - started)
        events: list[SlotEvent] = [*self._handed_back]
        self._handed_back.clear()
        for index, slot in slots.items():
            slot.pass_time(waited)
            if slot.connection.fileno() in readable or slot.process.poll() is not None:
                heard = self._read(index)
            else:
                heard = None
                self._enforce_limits(index)
            if isinstance(heard, LoadFailed):
                self.unload()
                return [*events, heard]
            if heard:
                events.append(heard)
        if self._load and not is_suspended:
            events += self._become_ready()
            self._hand_out()
            if self._host.measures:
                self._keep_within_the_loan()
        self._note_use()
        return events

    def _become_ready(self) -> list[Ready]:
        if self.ready:
            return []
        if not self._slots:  # they were ended while the PC was suspended
            self._start(0)
        answers = [slot.ready for slot in self._slots.values()]
        self.ready = answers[0] if all(answers) else None
        return [self.ready] if self.ready else []

    def _keep_within_the_loan(self) -> None:
        """End slots that idle for long. If memory is short, end idle ones, or else the newest."""
        host = self._host
        now = time.monotonic()
        self.gauge.look(self._slots.values())
        self._note_use()
        lacks_memory = host.lacks_memory
        idle_limit = CROWDED_IDLE_SECONDS if lacks_memory else self._idle_limit()
        idle = [index for index, slot in self._slots.items() if slot.ready and not slot.ticket]
        spare = [index for index in idle if now - self._slots[index].since > idle_limit]
        if spare and self.ready:
            _let_exit([self._slots[index] for index in spare])
            for index in spare:
                LOG.debug("Slot %d ends, since it is idle.", index + 1)
                self._slots.pop(index).end()
        elif lacks_memory and self._has_the_newest_of_several_orders():
            index = max(self._slots.keys() - idle, key=lambda index: self._slots[index].since)
            LOG.debug("Slot %d ends, since memory is short.", index + 1)
            self.gauge.note_shortage()
            self._give_up(index)

    def _idle_limit(self) -> float:
        """The seconds for which an idle slot is kept while there is memory to spare."""
        if not self._shares_pc:
            return math.inf
        if sum(use.processes for use in self._host.uses) > 2 * self._host.slots:
            return CROWDED_IDLE_SECONDS
        return max(IDLE_SECONDS, 10 * self._load_seconds)

    def _has_the_newest_of_several_orders(self) -> bool:
        uses = self._host.uses
        is_newest = self.use.latest_start == max(use.latest_start for use in uses)
        return is_newest and sum(use.orders for use in uses) > 1

    def _give_up(self, index: int) -> None:
        """End a slot and hand back its order, which is not to blame."""
        slot = self._slots.pop(index)
        slot.end()
        if slot.folder:
            disk.remove(slot.folder)
        if slot.unanswered:
            self._handed_back.append(Lost(slot.unanswered, "cancelled"))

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
                self._environment = disk.Hold(Path(python).parents[1])
                self._replace(index, slot.pending_loss)
            case Ready():
                LOG.debug("Slot %d has loaded the problem.", index + 1)
                self._load_seconds = time.monotonic() - slot.since
                slot.since = time.monotonic()
                slot.ready = message
                pending_loss, slot.pending_loss = slot.pending_loss, None
                return pending_loss
            case _:
                if isinstance(message, Done):
                    LOG.debug("Slot %d has finished order %d.", index + 1, message.ticket.number)
                slot.ticket = None
                slot.folder = None
                slot.since = time.monotonic()
                slot.has_worked = True
                if self._host.measures and not self.gauge.is_tried:
                    self.gauge.look([slot], at_once=True)
                    self.gauge.is_tried = isinstance(message, Done) and bool(message.ticket.ids)
                return message
        return None

    def _reap(self, index: int) -> LoadFailed | None:
        if self._host.loan.suspended_for:  # it was ended to free its memory
            self._give_up(index)
            return None
        slot = self._slots[index]
        with contextlib.suppress(subprocess.TimeoutExpired):
            slot.process.wait(timeout=0.5)  # for its own exit status, not that of our kill
        status = slot.end()
        reason = platform.describe_exit(status)
        killed = platform.killed_from_outside(status)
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
        welcome = self._load.welcome
        timeout = welcome.timeout if slot.ticket.ids else welcome.breeding_timeout
        seconds = slot.busy_seconds
        if slot.cancel_in is not None and slot.cancel_in < 0:
            lost = Lost(slot.ticket, "cancelled")
        elif timeout is not None and seconds > timeout:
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
        self._start(index)

    def _end_all(self) -> None:
        process_tree.end_marked(self._mark)
        for slot in self._slots.values():
            slot.end(sweep=False)
            if slot.folder:
                disk.remove(slot.folder)

    def close(self) -> None:
        """End the slots and remove their folders."""
        self._end_all()
        self._slots = {}
        self._host.note(self, None)
        if self._are_used:
            disk.remove(self._run_folder)


def _let_exit(slots: Sequence[Slot]) -> None:
    deadline = time.monotonic() + EXIT_SECONDS
    for slot in slots:
        slot.connection.close()
    for slot in slots:
        with contextlib.suppress(subprocess.TimeoutExpired):
            slot.process.wait(max(0.0, deadline - time.monotonic()))
