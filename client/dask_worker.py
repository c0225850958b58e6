"""What runs on a Dask worker: the same slot processes that a ZeroMQ client has.

So a crash or a hang costs one evaluation there too, and never the worker.
"""

import queue
import tempfile
import threading
from pathlib import Path

import platformdirs

from paretolab.client.slots.pool import Load, SlotEvent, SlotPool
from paretolab.common.protocol import codec
from paretolab.common.protocol.bundle import unpack_files
from paretolab.common.protocol.messages import LoadFailed, Ready, Welcome, Work


class _Run:
    """A pool of one slot for each of the worker's threads, since `SlotPool` is not thread-safe."""

    def __init__(self, welcome: Welcome, contents: dict[str, bytes], threads: int) -> None:
        self.closing = threading.Event()
        self.cancelled: set[int] = set()
        self.idle: queue.SimpleQueue[SlotPool] = queue.SimpleQueue()
        self.count = threads
        evaluations = platformdirs.user_cache_path("paretolab") / "evaluations" / welcome.run
        for _ in range(threads):
            folder = Path(tempfile.mkdtemp(prefix="paretolab-")).resolve()
            slots = SlotPool(1, folder)
            unpack_files(welcome.manifest, contents.__getitem__, folder)
            slots.load(Load(welcome, str(folder), str(evaluations)))
            self.idle.put(slots)

    def next_event(self, slots: SlotPool) -> SlotEvent:
        while slots.descriptors and not self.closing.is_set():
            for ticket in slots.running:
                if ticket.number in self.cancelled:
                    self.cancelled.discard(ticket.number)
                    slots.cancel(ticket.number)
            if events := slots.wait():
                return events[0]
        return LoadFailed("The slot has been closed.")


_runs: dict[str, _Run] = {}


def load(packed_welcome: bytes, contents: dict[str, bytes], threads: int) -> bytes:
    welcome: Welcome = codec.unpack(packed_welcome, Welcome)
    close(welcome.run)
    run = _runs[welcome.run] = _Run(welcome, contents, threads)
    pools = [run.idle.get() for _ in range(threads)]
    try:
        events = [run.next_event(slots) for slots in pools]
    finally:
        for slots in pools:
            run.idle.put(slots)
    return codec.pack(next((each for each in events if not isinstance(each, Ready)), events[0]))


def execute(run_id: str, packed_work: bytes) -> bytes:
    run = _runs[run_id]
    slots = run.idle.get()
    try:
        slots.submit(codec.unpack(packed_work, Work))
        return codec.pack(run.next_event(slots))
    finally:
        run.idle.put(slots)


def cancel(run_id: str, number: int) -> None:
    _runs[run_id].cancelled.add(number)


def close(run_id: str) -> None:
    if run := _runs.pop(run_id, None):
        run.closing.set()
        for _ in range(run.count):
            run.idle.get().close()
