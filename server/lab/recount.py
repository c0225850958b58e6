"""Reads the last figures of a run from its folder, once its process has gone.

A process that is cancelled, fails or is killed saves results of which the lab has not heard.
"""

import contextlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeAlias

from paretolab.server.lab.queue import QueueEntry, RunQueue
from paretolab.server.lab.runs import Runs
from paretolab.server.transport.run_line import Advanced

ReadFigures: TypeAlias = Callable[[Path], Advanced]


class Recounts:
    """Does that in a thread, so that the lab waits for no disk."""

    def __init__(self, queue: RunQueue, runs: Runs, read: ReadFigures) -> None:
        self._queue = queue
        self._runs = runs
        self._read = read
        self._reader = ThreadPoolExecutor(1)
        self._readings: dict[str, Future[Advanced]] = {}  # by the runs' keys

    def step(self) -> None:
        """Start the readings that are due, and take those that are done."""
        due = {each.key: each for each in self._queue if self._is_due(each)}
        for key in self._readings.keys() - due.keys():  # they have gone on, or are deleted
            del self._readings[key]
        for key, entry in due.items():
            if key not in self._readings:
                self._readings[key] = self._reader.submit(self._read, self._queue.folder_of(entry))
            elif self._readings[key].done():
                self._take(entry, self._readings.pop(key))

    def _is_due(self, entry: QueueEntry) -> bool:
        return entry.needs_recount and not entry.is_open and not self._runs.is_stopping(entry)

    def _take(self, entry: QueueEntry, reading: Future[Advanced]) -> None:
        with contextlib.suppress(Exception):  # one odd run folder must not end everybody's runs
            reading.result().copy_figures_to(entry.listed)
        entry.needs_recount = False
        self._queue.note(entry)

    def close(self) -> None:
        """Take the readings that are still due. Call it when every process has stopped."""
        self.step()
        self._reader.shutdown()
        self.step()
