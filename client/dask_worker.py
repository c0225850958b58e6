"""What runs on a Dask worker: the same slot processes that a ZeroMQ client has.

So a crash or a hang costs one evaluation there too, and never the worker.
"""

import contextlib
import queue
import threading
import time
from collections.abc import Iterator
from typing import Any

from paretolab.client import kept_files, run_folders
from paretolab.client.slots.host import SlotHost
from paretolab.client.slots.messages import Load
from paretolab.client.slots.pool import SlotEvent, SlotPool
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import Bundle
from paretolab.common.protocol.messages import (
    LoadFailed,
    PieceRequest,
    Ready,
    Welcome,
    Work,
    Written,
    shorten,
)
from paretolab.common.util import disk
from paretolab.common.util.scratch import TemporaryFolder

WATCH_SECONDS = 0.5


class _Run:
    """A pool of one slot for each of the worker's threads, since `SlotPool` is not thread-safe."""

    def __init__(self, welcome: Welcome, contents: dict[str, bytes], threads: int) -> None:
        self.closing = threading.Event()
        self.cancelled: set[int] = set()
        self.idle: queue.SimpleQueue[SlotPool] = queue.SimpleQueue()
        self._count = threads
        running = disk.user_folder() / "running"
        with contextlib.ExitStack() as stack:
            cache = stack.enter_context(TemporaryFolder(running))
            Bundle(welcome.manifest, contents).store_in(cache)
            self.evaluations = run_folders.evaluations_of(welcome.run)
            request = Load(welcome, str(cache), str(self.evaluations))
            for _ in range(threads):
                host = stack.enter_context(contextlib.closing(SlotHost(running)))
                slots = stack.enter_context(contextlib.closing(SlotPool(1, host)))
                slots.load(request)
                self.idle.put(slots)
            self._resources = stack.pop_all()

    @contextlib.contextmanager
    def pools(self, count: int) -> Iterator[list[SlotPool]]:
        taken = [self.idle.get() for _ in range(count)]
        try:
            yield taken
        finally:
            for slots in taken:
                self.idle.put(slots)

    def next_event(self, slots: SlotPool) -> SlotEvent:
        while slots.has_problem and not self.closing.is_set():
            for ticket in slots.running:
                if ticket.number in self.cancelled:
                    self.cancelled.discard(ticket.number)
                    slots.cancel(ticket.number)
            if events := slots.wait():
                return events[0]
        return LoadFailed("The slot has been closed.")

    def close(self) -> list[Written]:
        self.closing.set()
        with self.pools(self._count) as pools, self._resources:
            for slots in pools:
                slots.finish()
            return [written for slots in pools for written in slots.written_files()]


_runs: dict[str, _Run] = {}


def load(packed_welcome: bytes, contents: dict[str, bytes], threads: int) -> bytes:
    """Start the run's slots on this worker, and give the packed answer: ready, or why not.

    The run stays open for as long as its server holds this task's future.
    """
    from distributed import get_worker

    welcome: Welcome = codec.unpack(packed_welcome, Welcome)
    close(welcome.run)
    try:
        run = _Run(welcome, contents, threads)
    except OSError as error:
        return codec.pack([LoadFailed(shorten(f"Cannot store the problem's files: {error}"))])
    _runs[welcome.run] = run
    watched = (welcome.run, run, get_worker(), get_worker().get_current_task())
    threading.Thread(target=_close_when_abandoned, args=watched, daemon=True).start()
    with run.pools(threads) as pools:
        events = [run.next_event(slots) for slots in pools]
    failures = [each for each in events if not isinstance(each, Ready)]
    return codec.pack(failures[:1] or events[:1])


def _close_when_abandoned(run_id: str, run: _Run, worker: Any, key: object) -> None:
    while _runs.get(run_id) is run:
        task = worker.state.tasks.get(key)
        if not task or task.state == "cancelled" or worker.status.name == "closed":
            close(run_id)
        time.sleep(WATCH_SECONDS)


def execute(run_id: str, packed_work: bytes) -> bytes:
    """Carry out one order in a slot, and give what came of it, packed."""
    run = _runs[run_id]
    with run.pools(1) as [slots]:
        slots.submit(codec.unpack(packed_work, Work))
        return codec.pack([run.next_event(slots), *slots.written_files(only_due=True)])


def fetch_kept(run_id: str, packed_request: bytes) -> bytes:
    """Give a piece of a design's kept files, packed."""
    request: PieceRequest = codec.unpack(packed_request, PieceRequest)
    return codec.pack(kept_files.answer(_runs[run_id].evaluations, request))


def cancel(run_id: str, number: int) -> None:
    """Have the order with this number stopped."""
    _runs[run_id].cancelled.add(number)


def close(run_id: str) -> bytes:
    """End the run's slots on this worker, and give their last messages, packed."""
    run = _runs.pop(run_id, None)
    return codec.pack(run.close() if run else [])
