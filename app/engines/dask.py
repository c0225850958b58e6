"""Runs orders on the workers of a Dask cluster. Each worker counts as one client."""

import contextlib
import queue
import time
from typing import Any

from paretolab.client import dask_worker
from paretolab.common.errors import InputError, RunError
from paretolab.common.protocol import codec
from paretolab.common.protocol.messages import HEARTBEAT_SECONDS, FromClient, Work, shorten
from paretolab.server.scheduling import events
from paretolab.server.scheduling.events import Action, Event
from paretolab.server.transport.engine import Engine, RunDescription


class DaskEngine(Engine):
    """Orders are pinned to their workers, so that our scheduler alone decides on repeats."""

    def __init__(self, cluster: Any) -> None:
        """`cluster` is a `distributed.Client`, or a scheduler's address."""
        try:
            import distributed
        except ImportError:
            raise InputError("Dask is not installed. Install paretolab's extra [dask].") from None
        self._own_client = not isinstance(cluster, distributed.Client)
        try:
            self._dask = distributed.Client(cluster, timeout=8) if self._own_client else cluster
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {cluster} ({error}). Check its address."
            ) from None
        self._workers: dict[str, set[Any]] = {}  # with their futures
        self._done: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._unable: set[str] = set()
        self._check_at = 0.0
        self._run = ""

    def start(self, description: RunDescription) -> None:
        self._description, self._run = description, description.run

    def poll(self, timeout: float) -> list[Event]:
        found = self._list_workers()
        with contextlib.suppress(queue.Empty):
            while True:
                worker, future = self._done.get(timeout=0 if found else timeout)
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
        present: dict[str, int] = self._dask.nthreads()
        found: list[Event] = [
            events.Left(worker, "left the cluster; its work goes to the others")
            for worker in self._workers.keys() - present.keys()
        ]
        for worker, threads in present.items():
            if worker in self._workers:
                found.append(events.Heard(worker))
                continue
            self._workers[worker] = set()
            found.append(events.Joined(worker, worker.rpartition("/")[2], threads))
            welcome, bundle = codec.pack(self._description.welcome()), self._description.bundle
            self._submit(worker, dask_worker.load, welcome, dict(bundle.contents), threads)
        return found

    def _submit(self, worker: str, function: Any, *arguments: object) -> None:
        future = self._dask.submit(function, *arguments, workers=[worker], pure=False)
        self._workers[worker].add(future)
        future.add_done_callback(lambda _: self._done.put((worker, future)))

    def _outcome(self, worker: str, future: Any) -> Event:
        try:
            # Bounded, because the worker that holds the result may have died since.
            message = codec.unpack(future.result(timeout=5), FromClient)
            return self._description.event(worker, message)
        except ImportError as error:
            return events.CannotLoad(worker, shorten(f"{error}. Install paretolab on the worker."))
        except Exception as error:
            return events.Left(worker, f"was lost ({type(error).__name__})")

    def perform(self, action: Action) -> None:
        if action.client not in self._workers:
            return
        if isinstance(action, events.Assign):
            work = codec.pack(Work(action.ticket, codec.pack(action.order)))
            self._submit(action.client, dask_worker.execute, self._run, work)
        elif isinstance(action, events.CancelOrder):
            self._call(dask_worker.cancel, self._run, action.number, workers=[action.client])
        else:
            self._dask.cancel(list(self._workers.pop(action.client)))

    def _call(self, function: Any, *arguments: object, workers: list[str] | None = None) -> None:
        with contextlib.suppress(Exception):  # a worker that is gone needs no telling
            self._dask.run(
                function, *arguments, workers=workers, on_error="ignore", callback_timeout=1.5
            )

    def close(self) -> None:
        self._dask.cancel([future for futures in self._workers.values() for future in futures])
        self._call(dask_worker.close, self._run)
        if self._own_client:
            self._dask.close()
