"""Runs orders on the workers of a Dask cluster. Each worker counts as one client."""

import contextlib
import logging
import queue
import time
from collections.abc import Iterator
from typing import Any

from paretolab.client import dask_worker
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import (
    HEARTBEAT_SECONDS,
    FromClient,
    Piece,
    PieceRequest,
    Work,
    Written,
    shorten,
)
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Action, Event
from paretolab.server.transport.engine import Engine, RunDescription

SCHEDULER_SECONDS = 60.0
CALL_SECONDS = 5.0


class DaskEngine(Engine):
    """Orders are pinned to their workers, so that our scheduler alone decides on repeats."""

    def __init__(self, cluster: Any) -> None:
        """`cluster` is a `distributed.Client`, or a scheduler's address."""
        try:
            import distributed
        except ImportError:
            raise InputError("Dask is not installed. Install paretolab's extra [dask].") from None
        self._own_client = not isinstance(cluster, distributed.Client)
        if self._own_client:  # Dask logs a traceback if the scheduler goes while it is sending
            logging.getLogger("distributed.batched").setLevel(logging.WARNING)
        try:
            self._dask = distributed.Client(cluster, timeout=8) if self._own_client else cluster
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {cluster} ({error}). Check its address."
            ) from None
        self._workers: dict[str, set[Any]] = {}  # with their futures
        self._loads: dict[str, Any] = {}  # a worker ends its slots when its future is let go
        self._done: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._unable: set[str] = set()
        self._written: list[tuple[str, Written]] = []
        self._demand: Any = None
        self._check_at = 0.0
        self._run = ""

    def start(self, description: RunDescription) -> None:
        self._description = description
        self._run = description.run

    @contextlib.contextmanager
    def _reaching_the_scheduler(self) -> Iterator[None]:
        try:
            if self._dask.status != "running":
                raise ConnectionError(f"the connection is {self._dask.status}")
            yield
        except Exception as error:
            if self._dask.status == "running" and not isinstance(error, OSError):
                raise
            self._workers.clear()
            raise RunError(
                f"The Dask scheduler is gone ({type(error).__name__}). The front so far is saved. "
                "Start the cluster again, and continue with the same command or with: "
                "paretolab resume DIR --dask ADDRESS"
            ) from None

    def poll(self, timeout: float) -> list[Event]:
        with self._reaching_the_scheduler():
            found = self._list_workers()
        with contextlib.suppress(queue.Empty):
            while True:
                worker, future = self._done.get(timeout=0 if found or self._pieces else timeout)
                if future in self._workers.get(worker, ()):
                    self._workers[worker].remove(future)
                    found.append(self._outcome(worker, future))
        for event in found:
            if isinstance(event, events.CannotLoad):
                self._unable.add(event.client)
                if self._unable >= self._workers.keys():
                    raise RunError(f"No Dask worker can run the problem: {event.reason}")
        return found

    def _list_workers(self) -> list[Event]:
        if time.monotonic() < self._check_at:
            return []
        self._check_at = time.monotonic() + HEARTBEAT_SECONDS
        present: dict[str, int] = self._dask.nthreads(callback_timeout=SCHEDULER_SECONDS)
        if present:
            self._demand = None
        elif not self._demand:
            # An adaptive cluster starts its first worker only for a task that any may take.
            self._demand = self._dask.submit(int, pure=False)
        found: list[Event] = [
            events.Left(worker, "left the cluster; its work goes to the others")
            for worker in self._workers.keys() - present.keys()
        ]
        for worker, threads in present.items():
            if worker in self._workers:
                found.append(events.Heard(worker))
                continue
            self._workers[worker] = set()
            found.append(events.Joined(worker, _name_of(worker), threads))
            welcome = codec.pack(self._description.welcome())
            contents = dict(self._description.bundle.contents)
            self._loads[worker] = self._submit(worker, dask_worker.load, welcome, contents, threads)
        return found

    def _submit(self, worker: str, function: Any, *arguments: object) -> Any:
        future = self._dask.submit(function, *arguments, workers=[worker], pure=False)
        self._workers[worker].add(future)
        future.add_done_callback(lambda _: self._done.put((worker, future)))
        return future

    def _outcome(self, worker: str, future: Any) -> Event:
        try:
            # Bounded, because the worker that holds the result may have died since.
            message, *written = codec.unpack(future.result(timeout=5), list[FromClient])
            self._written += [(_name_of(worker), each) for each in written]
            return self._description.event(worker, message)
        except ImportError as error:
            return events.CannotLoad(worker, shorten(f"{error}. Install paretolab on the worker."))
        except Exception as error:
            return events.Left(worker, f"was lost ({type(error).__name__})")

    def perform(self, action: Action) -> None:
        if action.client not in self._workers:
            return
        with self._reaching_the_scheduler():
            if isinstance(action, events.Assign):
                work = codec.pack(Work(action.ticket, codec.pack(action.order, shared=True)))
                self._submit(action.client, dask_worker.execute, self._run, work)
            elif isinstance(action, events.CancelOrder):
                self._call([action.client], dask_worker.cancel, self._run, action.number)
            else:
                futures = self._workers.pop(action.client)
                self._dask.cancel([*futures, self._loads.pop(action.client)])

    def _call(self, workers: list[str], function: Any, *arguments: object) -> dict[str, Any]:
        with contextlib.suppress(Exception):  # a worker that is gone needs no telling
            options: dict[str, Any] = {"on_error": "ignore", "callback_timeout": CALL_SECONDS}
            return dict(self._dask.run(function, *arguments, workers=workers, **options))
        return {}

    def written_files(self, final: bool | None = None) -> list[tuple[str, Written]]:
        if final is not None and self._workers:
            answers = self._call(list(self._workers), dask_worker.close, self._run)
            for worker, packed in answers.items():
                for each in codec.unpack(packed, list[Written]):
                    self._written.append((_name_of(worker), each))
        written, self._written = self._written, []
        return written

    def holders(self) -> list[str]:
        return list(self._workers)

    def fetch_kept(self, client: str, request: PieceRequest) -> None:
        answers = self._call([client], dask_worker.fetch_kept, self._run, codec.pack(request))
        piece = Piece(request.id, 0, request.offset, b"")
        with contextlib.suppress(KeyError, codec.ProtocolError):
            piece = codec.unpack(answers[client], Piece)
        self._pieces += ((client, piece),)

    def close(self) -> None:
        with contextlib.suppress(RunError), self._reaching_the_scheduler():
            futures = [future for futures in self._workers.values() for future in futures]
            futures += self._loads.values()
            if self._demand:
                futures.append(self._demand)
            self._dask.cancel(futures)
        if self._own_client:
            # Dask logs a traceback if it is closed while it tries to reach a dead scheduler.
            log = logging.getLogger("distributed.client")
            was_disabled = log.disabled
            log.disabled = True
            with contextlib.suppress(OSError):
                self._dask.close(timeout=2)
            log.disabled = was_disabled


def _name_of(worker: str) -> str:
    return worker.rpartition("/")[2]
