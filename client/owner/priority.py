"""Keeps the sessions of a client's slots, and any that their programs begin, at a low weight."""

import contextlib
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
                for process in process_tree.marked(host.mark):
                    platform.lower_session(process.pid, among=host.slots)
        seconds = max(LOOK_SECONDS, (time.thread_time() - started) / LOOKING_SHARE)
