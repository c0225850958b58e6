"""How much processor time the programs of others take on this PC."""

import contextlib
import os
import time

import psutil

from paretolab.common.util import platform, process_tree


class OthersLoad:
    """Adds up the processes that are neither this client nor its slots, which have `mark`."""

    def __init__(self, mark: str) -> None:
        self._mark = mark
        self._seconds: dict[psutil.Process, float] = {}
        self._is_ours: dict[psutil.Process, bool] = {}
        self._looked_at = time.monotonic()
        self.cores()

    def cores(self) -> float:
        """The cores that they have kept busy since the last call."""
        before, self._seconds = self._seconds, {}
        known, self._is_ours = self._is_ours, {}
        own_id = os.getpid()
        own_tree = {process.pid for process in process_tree.trees_of([own_id])[own_id]}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                is_ours = known.get(process)
                if is_ours is None:
                    is_ours = process.pid in own_tree or self._is_ours_otherwise(process)
                self._is_ours[process] = is_ours
                if not is_ours:
                    self._seconds[process] = sum(process.cpu_times()[:2])
        used = sum(seconds - before.get(each, 0.0) for each, seconds in self._seconds.items())
        since, self._looked_at = self._looked_at, time.monotonic()
        return used / max(1e-3, self._looked_at - since)

    def _is_ours_otherwise(self, process: psutil.Process) -> bool:
        """The kernel's own threads work for whoever asks, and so for the slots too."""
        return platform.is_kernels(process) or process_tree.has_mark(process, self._mark)
