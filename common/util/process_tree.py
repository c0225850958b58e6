"""Ends a slot together with everything that it started.

Run as a program this is the watchdog. It waits for its input to close, which happens however
the client dies, and then ends the client's slots and removes its scratch folder.
"""

import contextlib
import shutil
import signal
import sys

import psutil

from paretolab.common.util import platform

# Inherited through the environment, so it also marks descendants whose parents are gone.
MARK = "PARETOLAB_SLOT"


def end_marked(mark: str) -> None:
    """Kill the processes whose mark starts with `mark`, their descendants and their groups."""
    # A second pass catches what was started while the first was looking.
    for _ in range(3):
        marked = [process for process in psutil.process_iter() if _has_mark(process, mark)]
        if not marked:
            return
        tree = list(marked)
        for process in marked:
            with contextlib.suppress(psutil.Error):
                tree += process.children(recursive=True)
        for process in tree:
            with contextlib.suppress(psutil.Error):
                process.kill()
            platform.kill_group(process.pid)


def _has_mark(process: psutil.Process, mark: str) -> bool:
    try:
        return process.environ().get(MARK, "").startswith(mark)
    except (psutil.Error, OSError):
        return False


if __name__ == "__main__":
    # A service manager stops all of a client's processes at once, and this must outlast them.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sys.stdin.buffer.read()
    end_marked(sys.argv[1])
    shutil.rmtree(sys.argv[2], ignore_errors=True)
