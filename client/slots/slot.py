"""One slot process, as its pool sees it."""

import contextlib
import os
import socket
import time
import uuid
from multiprocessing.connection import Connection
from pathlib import Path

from paretolab.client.slots.messages import Load
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import Lost, Ready, Ticket, Work
from paretolab.common.util import platform, process_tree


class Slot:
    """Starts the process, with `python` if the problem has an environment of its own."""

    def __init__(self, pool_mark: str, python: str | None = None) -> None:
        self.mark = f"{pool_mark}/{uuid.uuid4().hex}"
        # The user's own thread counts stand. The other libraries fall back on OpenMP's.
        threads = {} if "OMP_NUM_THREADS" in os.environ else platform.threads(1)
        environment = threads | os.environ | {process_tree.MARK: self.mark, "PYTHONUNBUFFERED": "1"}
        environment.pop("PARETOLAB_TOKEN", None)
        ours, theirs = socket.socketpair()
        with theirs:
            command = platform.python_module("paretolab.client.slots.main", python)
            self.process = platform.start_apart(command, environment, share=theirs)
        platform.end_with_this_process(self.process.pid)
        self.connection = Connection(ours.detach())
        self.ready: Ready | None = None
        self.ticket: Ticket | None = None
        self.folder: Path | None = None  # of its running evaluation
        self.is_waiting = False
        self.busy_seconds = 0.0
        self.since = time.monotonic()  # it was started, or its latest order began or ended
        self.memory = 0  # bytes
        self.has_worked = False  # since that was measured
        self.cancel_in: float | None = None
        # How its predecessor ended. That is told only once this one has loaded, which a PC
        # that is shutting down never gets to.
        self.pending_loss: Lost | None = None

    @property
    def unanswered(self) -> Ticket | None:
        """The order that it is working on, or whose loss it has yet to report."""
        return self.pending_loss.ticket if self.pending_loss else self.ticket

    @property
    def is_idle(self) -> bool:
        """Whether it has loaded the problem, and has no order."""
        return bool(self.ready and not self.ticket)

    def send(self, message: Load | Work) -> None:
        """Pass a message to the process."""
        with contextlib.suppress(OSError):  # a dead slot is noticed when it is next read
            self.connection.send_bytes(codec.pack(message))

    def begin(self, work: Work) -> None:
        """Give it an order, and start that order's clock."""
        self.ticket = work.ticket
        self.busy_seconds = 0.0
        self.cancel_in = None
        self.since = time.monotonic()
        self.has_worked = True
        self.send(work)

    def pass_time(self, seconds: float) -> None:
        """Count the time towards its order's time-out and cancellation."""
        if not self.is_waiting:
            self.busy_seconds += seconds
        if self.cancel_in is not None:
            self.cancel_in -= seconds

    def end(self, sweep: bool = True) -> int:
        """End the process, with `sweep` its stray descendants too, and return its exit status."""
        if sweep:
            process_tree.end_marked(self.mark)
        platform.kill_group(self.process.pid)
        self.process.kill()
        self.connection.close()
        return self.process.wait()
