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
from paretolab.client.slots.memory import TRIAL_SECONDS, MemoryGauge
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
from paretolab.common.util.times import duration

# A cancelled order may finish first: that is often cheaper than starting a new process.
# Where runs share a PC, it has as long as loading took, within these bounds.
CANCEL_GRACE_SECONDS, LONGEST_GRACE_SECONDS = 1.0, 15.0
EXIT_SECONDS = 1.5
POLL_SECONDS = 0.1
# Where runs share a PC, an idle slot is kept this long, or longer if it was slow to load.
IDLE_SECONDS = 120.0
HOPELESS_LOAD_SECONDS = 1200.0  # a first load that must give up its memory after this has failed
NEXT_ORDER_SECONDS = 0.2  # a slot that has idled for less is probably about to get one

SlotEvent: TypeAlias = Ready | LoadFailed | Done | Lost


class SlotPool:
    """The slots for one run at a time. Each has a folder of its own, with the problem's files.

    It loads `first_count` slots ahead, in memory that is spare, and further ones as orders come
    or `to_keep` rises. One that `shares_pc` with other runs' pools ends those that idle.
    """

    def __init__(
        self, count: int, host: SlotHost, shares_pc: bool = False, first_count: int | None = None
    ) -> None:
        self._count = count
        self._host = host
        self._shares_pc = shares_pc
        self._mark = f"{host.mark}/{uuid.uuid4().hex}"
        # Under an owner's limit, the first slot shows how many more will fit.
        self._first_count = 1 if host.loan.is_memory_chosen else first_count or count
        self._blank: list[Slot] = []
        self._slots: dict[int, Slot] = {}  # by the numbers of their folders
        self._load: Load | None = None
        self._environment: disk.Hold | None = None  # also while no slot runs in it
        self._load_seconds = 0.0
        self._are_used = False
        self._backlog: deque[Work] = deque()
        self._handed_back: list[Lost] = []
        self._written: dict[int, WrittenFiles] = {}
        self._unsent: list[Written] = []
        self._loaded: Ready | None = None  # as a slot has said
        self._failed_run = ""  # whose problem could not be loaded
        self._waits_for_memory = False
        self.to_keep = 0  # the slots that a lab wants loaded
        self.ready: Ready | None = None
        self.gauge = MemoryGauge(None)
        self.use = PoolUse()
        self._start_blank()

    def _start_blank(self) -> None:
        """Start slots before there is a problem, so that their imports are done when one comes."""
        count = 0 if self._host.loan.suspended_for or self._shares_pc else self._first_count
        self._blank = [Slot(self._mark) for _ in range(count)]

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
        with contextlib.suppress(OSError):  # it shows that the run's kept files are in use
            self._run_folder.mkdir(exist_ok=True)
        self.gauge = MemoryGauge(request.welcome.memory)
        self._start_slots()
        while self._blank:
            self._blank.pop().end()
        self._note_use()

    def _start_slots(self) -> None:
        """Start those that are needed as memory allows, or else the first ones if it is spare."""
        host = self._host
        wanted = self._needed(self.to_keep)
        ahead = 0 if self._loaded else self._first_count
        self._waits_for_memory = False
        unused = (index for index in range(self._count) if index not in self._slots)
        for index in itertools.islice(unused, max(0, max(wanted, ahead) - len(self._slots))):
            with host.starting:
                if len(self._slots) >= wanted:
                    if host.is_busy_loading or self._need > host.spare_memory:
                        return
                elif not host.has_room_to_load(self._need):
                    self._waits_for_memory = True
                    return
                self._slots[index] = self._new_slot()
                self._note_use()
            self._send_problem(index)

    def _needed(self, to_keep: int) -> int:
        return max(to_keep, len(self.running))

    @property
    def _need(self) -> int:
        """The bytes to set aside for a slot that loads or works."""
        if self._loaded or self.gauge.is_declared or not self._load:
            return self.gauge.need
        return max(self.gauge.need, self._host.guess_at_size())

    def _new_slot(self) -> Slot:
        assert self._load
        while self._blank:
            blank = self._blank.pop(0)
            if blank.process.poll() is None:
                return blank
            blank.end()
        return Slot(self._mark, self._load.python)

    def _send_problem(self, index: int) -> None:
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
        self.ready = self._loaded = None
        self._are_used = self._waits_for_memory = False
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
            if self._backlog and slot.is_idle:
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

    @property
    def _cores(self) -> int:
        return min(self._count, self._load.welcome.cores) if self._load else 1

    def _note_use(self) -> None:
        slots = self._slots.values()
        active = [slot for slot in slots if not slot.is_idle]
        loading = [slot for slot in active if not slot.ready]
        recently = time.monotonic() - TRIAL_SECONDS
        need = self._need
        spare = self._spare_slots()
        self.use = PoolUse(
            orders=len(active) - len(loading),
            cores=self._cores,
            need=need,
            processes=len(slots) + len(self._blank),
            memory=sum(slot.memory for slot in slots),
            latest_start=max((slot.since for slot in active), default=-math.inf),
            loaded=len(slots) - len(loading),
            loading=len(loading),
            loading_briefly=sum(slot.since > recently for slot in loading),
            resident=self.gauge.resident if self._loaded else 0,
            promised=sum(min(slot.memory, need) if slot.is_idle else need for slot in slots),
            awaited=need if self._waits_for_memory else 0,
            spare_since=self._slots[spare[0]].since if spare else math.inf,
            folders=tuple(slot.folder for slot in slots if slot.folder),
        )
        self._host.note(self, self.use)

    def _spare_slots(self) -> list[int]:
        """Those that no order needs, the longest idle first. A lab's wish yields to a shortage."""
        to_keep = 0 if self._host.lacks_memory else self.to_keep
        unused = [index for index, slot in self._slots.items() if not slot.unanswered]
        unused.sort(key=lambda index: self._slots[index].since)
        return unused[: max(0, len(self._slots) - self._needed(to_keep))]

    def cancel(self, number: int) -> None:
        """End the slot that has this order, unless it finishes in a moment."""
        for work in [each for each in self._backlog if each.ticket.number == number]:
            self._backlog.remove(work)
            self._handed_back.append(Lost(work.ticket, "cancelled"))
        reloading = min(self._load_seconds, LONGEST_GRACE_SECONDS) if self._shares_pc else 0.0
        for slot in self._slots.values():
            if slot.ticket and slot.ticket.number == number:
                slot.cancel_in = max(CANCEL_GRACE_SECONDS, reloading)
            elif self._shares_pc and slot.unanswered and slot.unanswered.number == number:
                self._handed_back.append(Lost(slot.unanswered, "cancelled"))
                slot.pending_loss = None  # its load may never end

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
                return [*events, self._fail_to_load(heard)]
            if heard:
                events.append(heard)
        if self._load and not is_suspended:
            self._hand_out()
            self._start_slots()
            events += self._become_ready()
            if self._host.measures and (failure := self._keep_within_the_loan()):
                events.append(self._fail_to_load(failure))
        self._note_use()
        return events

    def _fail_to_load(self, failure: LoadFailed) -> LoadFailed:
        assert self._load
        self._failed_run = self._load.welcome.run
        self.unload()
        return failure

    def _become_ready(self) -> list[Ready]:
        """With no memory to load ahead, it is ready all the same, and loads when it is needed."""
        assert self._load
        answer = self.ready
        if self._loaded and (self.ready or all(slot.ready for slot in self._slots.values())):
            answer = self._loaded
        elif not self._slots and self._need > self._host.spare_memory:
            answer = None if self._failed_run == self._load.welcome.run else Ready()
        if not answer or answer == self.ready:
            return []
        self.ready = answer
        return [answer]

    def _keep_within_the_loan(self) -> LoadFailed | None:
        """End slots that idle for long. If memory is short, end spare ones, or else the newest."""
        host = self._host
        self.gauge.look(self._slots.values())
        self._note_use()
        first_spare_since = min(use.spare_since for use in host.uses)
        if spare := self._spare_slots():
            slot = self._slots[spare[0]]
            unused_seconds = time.monotonic() - slot.since
            is_in_the_way = (host.spare_memory < 0 or host.lacks_memory) and (
                slot.since <= first_spare_since and unused_seconds > NEXT_ORDER_SECONDS
            )
            if is_in_the_way and not self._loaded and unused_seconds > HOPELESS_LOAD_SECONDS:
                return LoadFailed(
                    f"Loading it had not ended after {duration(unused_seconds)}, and other runs "
                    "need its memory. See whether its imports or its set-up wait for something."
                )
            if is_in_the_way or (slot.ready and unused_seconds > self._idle_limit()):
                LOG.debug("Slot %d ends, since it is not needed.", spare[0] + 1)
                _let_exit([slot] if slot.ready else [])
                self._slots.pop(spare[0]).end()
        elif host.lacks_memory and first_spare_since == math.inf and self._is_newest_of_several():
            index = max(self._slots, key=lambda index: self._slots[index].since)
            LOG.debug("Slot %d ends, since memory is short.", index + 1)
            self.gauge.note_shortage()
            self._give_up(index)
        return None

    def _idle_limit(self) -> float:
        """The seconds for which an idle slot is kept while there is memory to spare."""
        return max(IDLE_SECONDS, 10 * self._load_seconds) if self._shares_pc else math.inf

    def _is_newest_of_several(self) -> bool:
        """Whether the PC's latest order or load is this run's, and is not its only one."""
        uses = self._host.uses
        is_newest = self.use.latest_start == max(use.latest_start for use in uses)
        return is_newest and sum(use.orders + use.loading for use in uses) > 1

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
                self.gauge.resident = 0  # that was the installer's
                self._load = replace(self._load, python=python)
                self._environment = disk.Hold(Path(python).parents[1])
                self._replace(index, slot.pending_loss)
            case Ready():
                LOG.debug("Slot %d has loaded the problem.", index + 1)
                self._load_seconds = time.monotonic() - slot.since
                slot.since = time.monotonic()
                slot.ready = self._loaded = message
                slot.has_worked = True
                if self._host.measures:
                    self.gauge.look([slot], at_once=True)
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
        if lost.kind == "cancelled" and self._shares_pc:  # the slot may go to another run
            LOG.debug("Slot %d ends, since order %d is cancelled.", index + 1, lost.ticket.number)
            self._give_up(index)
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
        self._send_problem(index)

    def _end_all(self) -> None:
        process_tree.end_marked(self._mark)
        for slot in [*self._slots.values(), *self._blank]:
            slot.end(sweep=False)
            if slot.folder:
                disk.remove(slot.folder)
        self._slots = {}
        self._blank = []

    def close(self) -> None:
        """End the slots and remove their folders."""
        self._end_all()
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
