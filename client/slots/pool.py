"""Starts, watches and replaces the slot processes. No user code runs in this process."""

import contextlib
import os
import socket
import subprocess
import time
import uuid
from collections import deque
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeAlias

import zmq
from msgspec import Struct

from paretolab.client import process_tree
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Done, LoadFailed, Lost, Ready, Ticket, Welcome, Work
from paretolab.common.util import platform

# A cancelled order may finish first: that is often cheaper than starting a new process.
CANCEL_GRACE_SECONDS = 1.0
POLL_SECONDS = 0.1

SlotEvent: TypeAlias = Ready | LoadFailed | Done | Lost


class Load(Struct, frozen=True):
    welcome: Welcome
    folder: str  # holds the problem's files
    evaluations: str | None  # where evaluations get their folders


class Slot:
    def __init__(self, pool_mark: str) -> None:
        self.mark = f"{pool_mark}/{uuid.uuid4().hex}"
        own = {process_tree.MARK: self.mark, "PYTHONUNBUFFERED": "1"}
        environment = os.environ | platform.ONE_THREAD | own
        environment.pop("PARETOLAB_TOKEN", None)
        ours, theirs = socket.socketpair()
        with theirs:
            command = platform.python_module("paretolab.client.slots.main")
            self.process = platform.start_apart(command, environment, share=theirs)
        self.connection = Connection(ours.detach())
        self.ready: Ready | None = None
        self.ticket: Ticket | None = None
        self.busy_seconds = 0.0
        self.cancel_at: float | None = None
        # How its predecessor ended. That is told only once this one has loaded, which a PC
        # that is shutting down never gets to.
        self.pending_loss: Lost | None = None

    def send(self, message: Load | Work) -> None:
        with contextlib.suppress(OSError):  # a dead slot is noticed when it is next read
            self.connection.send_bytes(codec.pack(message))

    def end(self, sweep: bool = True) -> int:
        if sweep:
            process_tree.end_marked(self.mark)
        platform.kill_group(self.process.pid)
        self.process.kill()
        self.connection.close()
        return self.process.wait()


class SlotPool:
    """Everything in `scratch` is removed when this closes, or when this process is killed."""

    def __init__(self, count: int, scratch: Path) -> None:
        self._count, self._mark = count, uuid.uuid4().hex
        command = [
            *platform.python_module("paretolab.client.process_tree"),
            self._mark,
            str(scratch),
        ]
        self._watchdog = platform.start_apart(command, os.environ)
        # Started before there is a problem, so that their imports are done when one comes.
        self._slots = [Slot(self._mark) for _ in range(count)]
        self._load: Load | None = None
        self._backlog: deque[Work] = deque()
        self.ready: Ready | None = None

    @property
    def descriptors(self) -> list[int]:
        return [slot.connection.fileno() for slot in self._slots] if self._load else []

    @property
    def running(self) -> tuple[Ticket, ...]:
        held = [
            slot.pending_loss.ticket if slot.pending_loss else slot.ticket for slot in self._slots
        ]
        return (*filter(None, held), *(work.ticket for work in self._backlog))

    def load(self, request: Load) -> None:
        self.unload()
        self._load = request
        for slot in self._slots:
            slot.send(request)

    def unload(self) -> None:
        """Replace the slots by fresh ones, so that no run inherits another's state."""
        if self._load:
            self._end_all()
            self._slots = [Slot(self._mark) for _ in range(self._count)]
        self._load = self.ready = None
        self._backlog.clear()

    def submit(self, work: Work) -> None:
        if self.ready:
            self._backlog.append(work)
            self._hand_out()

    def _hand_out(self) -> None:
        for slot in self._slots:
            if self._backlog and slot.ready and not slot.ticket:
                work = self._backlog.popleft()
                slot.ticket, slot.busy_seconds, slot.cancel_at = work.ticket, 0.0, None
                slot.send(work)

    def cancel(self, number: int) -> None:
        for slot in self._slots:
            if slot.ticket and slot.ticket.number == number:
                slot.cancel_at = slot.busy_seconds + CANCEL_GRACE_SECONDS

    def wait(self, also: Sequence[zmq.Socket[bytes]] = ()) -> list[SlotEvent]:
        """Read the slots and enforce time limits, after a moment's wait for them or for `also`."""
        sources, started = [*also, *self.descriptors], time.monotonic()
        readable = zmq.select(sources, [], [], POLL_SECONDS)[0]
        if not sources:
            time.sleep(POLL_SECONDS)
        waited = time.monotonic() - started
        events: list[SlotEvent] = []
        for index, slot in enumerate(self._slots if self._load else []):
            # A long gap means that the PC slept, which must not count towards a time-out.
            slot.busy_seconds += min(waited, 1.0)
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
            message: SlotEvent = codec.unpack(
                slot.connection.recv_bytes(), Ready | LoadFailed | Done
            )
        except (EOFError, OSError, codec.ProtocolError):
            return self._reap(index)
        if isinstance(message, Ready):
            pending_loss, slot.pending_loss, slot.ready = slot.pending_loss, None, message
            return pending_loss
        slot.ticket = None
        return message

    def _reap(self, index: int) -> LoadFailed | None:
        slot = self._slots[index]
        with contextlib.suppress(subprocess.TimeoutExpired):
            slot.process.wait(timeout=0.5)  # for its own exit status, not that of our kill
        status = slot.end()
        reason, killed = platform.describe_exit(status), platform.killed_from_outside(status)
        if not slot.ready and not killed:
            return LoadFailed(f"The process {reason} while it loaded the problem.")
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
        if slot.cancel_at is not None and seconds > slot.cancel_at:
            lost = Lost(slot.ticket, "cancelled")
        elif timeout is not None and slot.ticket.ids and seconds > timeout:
            lost = Lost(slot.ticket, "timeout", f"No result within {timeout:g} s.", seconds)
        else:
            return
        slot.end()
        self._replace(index, lost)

    def _replace(self, index: int, pending_loss: Lost | None) -> None:
        slot = self._slots[index] = Slot(self._mark)
        slot.pending_loss = pending_loss
        if self._load:
            slot.send(self._load)

    def _end_all(self) -> None:
        process_tree.end_marked(self._mark)
        for slot in self._slots:
            if not slot.connection.closed:
                slot.end(sweep=False)

    def close(self) -> None:
        self._end_all()
        self._watchdog.communicate()
