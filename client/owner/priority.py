"""Keeps the sessions of a client's slots, and any that their programs begin, at a low weight."""

import contextlib
import os
import threading
import time

import psutil

from paretolab.client.slots.host import SlotHost
from paretolab.common.util import platform, process_tree

LOOK_SECONDS = 1.0  # the least between two looks
LOOKING_SHARE = 0.005  # of a core, the most that looking may take


def keep_sessions_low(host: SlotHost, closing: threading.Event) -> None:
    """Until `closing` is set. A new session begins at the usual weight, whoever begins it."""
    seconds = LOOK_SECONDS
    while platform.has_session_weights() and not closing.wait(seconds):
        started = time.thread_time()
        if any(use.orders or use.loading for use in host.uses):
            with contextlib.suppress(psutil.Error, OSError):  # the next look may well work
                lower_sessions_of(host.mark, host.slots)
        seconds = max(LOOK_SECONDS, (time.thread_time() - started) / LOOKING_SHARE)


def lower_sessions_of(mark: str, slots: int) -> None:
    """Lower the sessions that the marked processes have begun, and no other.

    A process that is just starting is still in its parent's, which may be the user's terminal.
    """
    pids = {process.pid for process in process_tree.marked(mark)}
    for pid in pids:
        with contextlib.suppress(OSError):  # it has ended
            session = platform.session_of(pid)
            has_other_leader = session not in pids and psutil.pid_exists(session)
            if not has_other_leader and session != platform.session_of(os.getpid()):
                platform.lower_session(pid, among=slots)
