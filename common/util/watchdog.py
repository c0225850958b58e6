"""The process that removes another one's temporary folders, however that one ends.

Each line of its input lists all of them, in JSON, and an empty list dismisses it. It learns of a
death when the input closes. It is run by its path and imports nothing of ours, to start quickly.
"""

import contextlib
import os
import signal
import sys
import time

DISMISSAL = b"[]\n"
# For the dead one's children, which may hold a file open or write another.
SECOND_PASS_SECONDS = 0.5


def wait_for_the_end() -> list[str]:
    """The folders that the watched process has left behind. The first is its scratch folder."""
    # A service manager stops all of a client's processes at once, and this must outlast them.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.chdir(os.sep)  # Windows cannot remove a process's working folder
    latest = DISMISSAL
    for line in sys.stdin.buffer:
        if line == DISMISSAL:
            return []
        if line.endswith(b"\n"):
            latest = line
    import json

    folders: list[str] = json.loads(latest)
    return folders


def clean_up(folders: list[str]) -> None:
    """Remove what `wait_for_the_end` has given."""
    for folder in folders:
        remove_folder(folder)
    if folders:
        time.sleep(SECOND_PASS_SECONDS)
        remove_folder(folders[0])  # a new process may have taken the others' names by now


def remove_folder(folder: str) -> None:
    """Delete a folder as far as that is possible, also if a program has made it read-only."""
    import shutil
    from pathlib import Path

    shutil.rmtree(folder, ignore_errors=True)
    if Path(folder).is_symlink():
        return
    for parent, folders, files in os.walk(folder):
        # Only on Windows does a file's own mode keep it from being deleted.
        for name in [".", *folders, *files] if os.name == "nt" else [".", *folders]:
            with contextlib.suppress(OSError):
                if not Path(parent, name).is_symlink():
                    Path(parent, name).chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    clean_up(wait_for_the_end())
