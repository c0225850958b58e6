"""Tells whether a server is working on a run.

Trying the run's lock would tell too, but could turn away a server that starts at that moment.
"""

import contextlib
import time
from pathlib import Path

import psutil

from paretolab.common.protocol.messages import SILENCE_SECONDS
from paretolab.server.snapshot import Snapshot
from paretolab.server.storage.run_header import RunHeader
from paretolab.server.storage.store import Store

# A server stores at least one new snapshot in this time, unless it is evaluating by itself.
SNAPSHOT_SECONDS = 1.5
# After this long without one, its clients have given it up.
FROZEN_SECONDS = 1.25 * SILENCE_SECONDS


def is_live(folder: Path) -> bool:
    """Whether the folder's server is running. If it is not seen here, its updates tell."""
    snapshot = _latest_if_unfinished(folder)
    if snapshot is None:
        return False
    if _is_server(snapshot, folder):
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
    with contextlib.suppress(psutil.Error):
        is_suspended = psutil.Process(snapshot.pid).status() == psutil.STATUS_STOPPED
        # A resumed run still has its last server's snapshot for a moment.
        return (is_silent or is_suspended) and _is_server(snapshot, folder)
    return False


def _latest_if_unfinished(folder: Path) -> Snapshot | None:
    with Store.for_reading(folder, quick=True) as store:
        snapshot: Snapshot | None = store.get("snapshot", Snapshot)
        return None if store.counters.ending else snapshot


def _is_server(snapshot: Snapshot, folder: Path) -> bool:
    """That the pid exists proves little: pids are reused, and a notebook outlives its runs."""
    try:
        process = psutil.Process(snapshot.pid)
        try:
            paths = [Path(file.path) for file in process.open_files()]
        except psutil.AccessDenied:  # another user's process
            is_older = process.create_time() <= snapshot.time
            return is_older and "python" in " ".join(process.cmdline()).lower()
        return any(path.name == "run.lock" and folder.samefile(path.parent) for path in paths)
    except (psutil.Error, OSError):
        return False
