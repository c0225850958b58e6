"""Keeps the PC from going to sleep by itself, where the system allows that. Its screen may."""

import contextlib
import shutil
import subprocess
import sys

from paretolab.common.util.decisions import LOG

# Each holds its lock for as long as the `cat` behind it has an open input.
_HOLDERS = (
    ("systemd-inhibit", "--what=sleep", "--who=paretolab", "--why=It is computing"),
    ("caffeinate", "-i"),
)
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 1


class SleepInhibitor:
    """Use it from one thread. Whatever it holds ends with this process."""

    def __init__(self) -> None:
        self._is_held = False
        self._holder: subprocess.Popen[bytes] | None = None

    def hold(self, is_wanted: bool) -> None:
        """Keep the PC awake from now on, or let it sleep again."""
        if is_wanted == self._is_held:
            return
        self._is_held = is_wanted
        LOG.debug("The PC %s.", "is kept awake where it allows that" if is_wanted else "may sleep")
        if sys.platform == "win32":
            import ctypes

            flags = _CONTINUOUS | (_SYSTEM_REQUIRED if is_wanted else 0)
            ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(flags))
        elif is_wanted:
            self._start_holder()
        elif self._holder:
            self._holder.communicate()
            self._holder = None

    def _start_holder(self) -> None:
        for command in (each for each in _HOLDERS if shutil.which(each[0])):
            with contextlib.suppress(OSError):
                self._holder = subprocess.Popen(
                    [*command, "cat"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                return
