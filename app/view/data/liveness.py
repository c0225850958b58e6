"""Tells whether a server is working on a run or a lab.

Trying the run's lock would tell too, but could turn away a server that starts at that moment.
"""

import time
from pathlib import Path
from typing import Literal, TypeAlias

import psutil

from paretolab.common.protocol.downtime import FROZEN_SECONDS
from paretolab.common.protocol.requests import LabState
from paretolab.common.util import platform
from paretolab.server.lab.state_file import HEARTBEAT_SECONDS, is_at_work, lock_of
from paretolab.server.snapshot import SNAPSHOT, Snapshot
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store

# A server stores at least one new snapshot in this time, unless it is evaluating by itself.
SNAPSHOT_SECONDS = 1.5

Liveness: TypeAlias = Literal["there", "frozen", "gone"]


def is_live(folder: Path) -> bool:
    """Whether the folder's server is running. If it is not seen here, its updates tell."""
    snapshot = _latest_if_unfinished(folder)
    if snapshot is None:
        return False
    if _is_server(snapshot.pid, snapshot.time, folder / "run.lock"):
        return True
    # A server in a container has a pid that means nothing here, but its snapshots keep coming.
    for _ in range(round(SNAPSHOT_SECONDS / 0.1)):
        if time.time() - snapshot.time > SNAPSHOT_SECONDS:
            break
        time.sleep(0.1)
        if _latest_if_unfinished(folder) != snapshot:
            return True
    return False


def is_frozen(snapshot: Snapshot, header: RunHeader, folder: Path) -> bool:
    """Whether a live run's server is suspended, or has stopped reporting.

    One without clients may be evaluating by itself, and is then silent for as long as that takes.
    """
    has_clients = bool(header.placement.bind or header.placement.clients)
    is_silent = (
        has_clients and not snapshot.is_resting and time.time() - snapshot.time > FROZEN_SECONDS
    )
    if not (is_silent or platform.is_suspended(snapshot.pid)):
        return False
    # A resumed run still has its last server's snapshot for a moment.
    return _is_server(snapshot.pid, snapshot.time, folder / "run.lock")


def liveness_of_lab(folder: Path, state: LabState, live: bool | None) -> Liveness:
    """That of the lab which has stored this state. `live` says whether it runs, if that is known.

    A lab that idles writes nothing, so it is seen to be frozen only if it is suspended.
    """
    lock = lock_of(folder)
    if not (platform.is_locked(lock) if live is None else live):
        return "gone"
    is_silent = is_at_work(state) and time.time() - state.time > HEARTBEAT_SECONDS + FROZEN_SECONDS
    if state.pid and (is_silent or platform.is_suspended(state.pid)):
        return "frozen" if _is_server(state.pid, state.time, lock) else "there"
    return "there"


def _latest_if_unfinished(folder: Path) -> Snapshot | None:
    with Store.for_reading(folder, quick=True) as store:
        snapshot: Snapshot | None = store.get(SNAPSHOT, Snapshot)
        return None if store.counters.ending else snapshot


def _is_server(pid: int, last_heard: float, lock: Path) -> bool:
    """That the pid exists proves little: pids are reused, and a notebook outlives its runs."""
    try:
        process = psutil.Process(pid)
        try:
            paths = [Path(file.path) for file in process.open_files()]
        except psutil.AccessDenied:  # another user's process
            is_older = process.create_time() <= last_heard
            return is_older and "python" in " ".join(process.cmdline()).lower()
        return any(path.name == lock.name and lock.parent.samefile(path.parent) for path in paths)
    except (psutil.Error, OSError):
        return False
