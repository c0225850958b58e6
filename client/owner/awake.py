"""Keeps the PC from going to sleep by itself, where the system allows that. Its screen may."""

import contextlib
import os
import shutil
import subprocess
import sys
import time

from paretolab.common.protocol.messages import SelfCheck
from paretolab.common.util.decisions import LOG
from paretolab.common.util.text import last_line

SUBJECT = "staying awake"
RETRY_SECONDS = 60.0  # after a refusal
ANSWER_SECONDS = 30.0  # D-Bus gives up a little sooner
_REASON = ("--who=paretolab", "--why=It is computing")
# Each holds its lock for as long as the `cat` behind it has an open input.
_SLEEP_LOCKS = (("systemd-inhibit", "--what=sleep", *_REASON), ("caffeinate", "-i"))
# Any account may have this one. It stops logind's own timer, but not a desktop's.
_IDLE_LOCK = ("systemd-inhibit", "--what=idle", *_REASON)
_CONTINUOUS = 0x80000000
_SYSTEM_REQUIRED = 1


class SleepInhibitor:
    """Whatever it holds ends with this process. `check` is the system's latest answer."""

    def __init__(self) -> None:
        self._is_wanted = False
        self._command = next((each for each in _SLEEP_LOCKS if shutil.which(each[0])), None)
        self._sleep_lock: Lock | None = None
        self._idle_lock: Lock | None = None
        self._retry_at = 0.0
        self.check = self._try_once()

    def _try_once(self) -> SelfCheck:
        if sys.platform == "win32":
            check = _ask_windows(is_wanted=True)
            _ask_windows(is_wanted=False)
            return check
        if not self._command:
            return _failed("It has no systemd-inhibit.")
        try:
            done = subprocess.run(
                [*self._command, "cat"], input=b"", capture_output=True, timeout=ANSWER_SECONDS
            )
        except (OSError, subprocess.TimeoutExpired):
            return _failed(f"{self._command[0]} does not answer.")
        return _refused(done.stderr) if done.returncode else SelfCheck(SUBJECT, True)

    def hold(self, is_wanted: bool) -> None:
        """Keep the PC awake, or let it sleep. Call this often, and always from the same thread."""
        if is_wanted != self._is_wanted:
            self._is_wanted = is_wanted
            LOG.debug("The PC %s.", "is kept awake if it allows that" if is_wanted else "may sleep")
            if sys.platform == "win32":
                self.check = _ask_windows(is_wanted)
        if is_wanted:
            self._keep_locked()
            return
        for lock in filter(None, (self._sleep_lock, self._idle_lock)):
            lock.release()
        self._sleep_lock = self._idle_lock = None

    def _keep_locked(self) -> None:
        if not self._command:
            return
        if not self._sleep_lock:
            if time.monotonic() >= self._retry_at:
                self._sleep_lock = Lock(self._command)
        elif self._sleep_lock.has_ended():
            self.check = _refused(self._sleep_lock.release())
            self._sleep_lock = None
            self._retry_at = time.monotonic() + RETRY_SECONDS
            if not self._idle_lock and self._command[0] == _IDLE_LOCK[0]:
                self._idle_lock = Lock(_IDLE_LOCK)
        elif self._sleep_lock.has_just_been_granted():
            self.check = SelfCheck(SUBJECT, True)


class Lock:
    """A program that asks for a lock, and starts `cat` once it has it. Nothing here waits."""

    def __init__(self, command: tuple[str, ...]) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            [*command, "cat"], stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0
        )
        assert self._process.stdin and self._process.stdout
        self._echo = self._process.stdout
        if sys.platform != "win32":
            os.set_blocking(self._echo.fileno(), False)
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(b"\n")

    def has_just_been_granted(self) -> bool:
        """True once, when `cat` has echoed its line."""
        return bool(self._echo.read(1))

    def has_ended(self) -> bool:
        """Whether the lock was refused, or is lost."""
        return self._process.poll() is not None

    def release(self) -> bytes:
        """End the program, and return its complaints."""
        try:
            return self._process.communicate(timeout=1)[1]
        except subprocess.TimeoutExpired:  # it is still waiting for an answer
            self._process.kill()
            self._process.wait()
            return b""


def _refused(complaints: bytes) -> SelfCheck:
    said = last_line(complaints.decode(errors="replace"))[:150]
    return _failed(
        f"The system refuses ({said or 'without a reason'}). With polkit installed, "
        "`sudo paretolab client ... --at-boot` gives it the right."
    )


def _failed(cause: str) -> SelfCheck:
    return SelfCheck(SUBJECT, False, f"{cause} If the PC sleeps by itself, turn that off.")


if sys.platform == "win32":
    import ctypes

    def _ask_windows(is_wanted: bool) -> SelfCheck:
        flags = _CONTINUOUS | (_SYSTEM_REQUIRED if is_wanted else 0)
        if ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(flags)):
            return SelfCheck(SUBJECT, True)
        return _failed("Windows refuses.")
