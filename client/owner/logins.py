"""Who is logged in on this PC, and for how long the system says that they have been idle."""

import contextlib
import math
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from paretolab.common.protocol.messages import SelfCheck
from paretolab.common.util import platform

SUBJECT = "seeing logins"
ANSWER_SECONDS = 5
_RUN = Path("/run")
_PEOPLE = ("user", "user-early", "user-light", "user-early-light")  # classes of sessions
_PROPERTIES = "Class Type TTY State IdleHint IdleSinceHint LockedHint"


@dataclass(frozen=True)
class Login:
    """One person's desktop or terminal."""

    idle_seconds: float | None  # infinite behind a locked screen; None if the system does not tell


def logins() -> list[Login] | None:
    """Everybody's logins, from the best source that this system has. None if that fails."""
    if sys.platform == "win32":
        return _windows_logins()
    if sys.platform == "darwin":
        return [Login(_mac_idle_seconds()) for _ in psutil.users()]
    if has_logind():
        found = _logind_logins()  # which fails if a session ends at that moment
        return _logind_logins() if found is None else found
    return [Login(_terminal_idle_seconds(user.terminal)) for user in psutil.users()]


def check() -> SelfCheck:
    """Whether `logins` works here, for this account."""
    if sys.platform == "win32" and _is_refused_by_windows():
        note = (
            "Windows refuses to tell, so with --when-idle any desktop counts as in use, even a "
            "locked one. Add the client's account to the group Remote Desktop Users."
        )
    elif logins() is None:
        note = "loginctl fails, so with --when-idle it is not lent. Check systemd-logind and D-Bus."
    elif _keeps_no_logins():
        note = "It keeps no list of logins, so --when-idle goes by load alone. Use --hours."
    else:
        return SelfCheck(SUBJECT, True, f"It sees {what_is_told()}.")
    return SelfCheck(SUBJECT, False, note)


def what_is_told() -> str:
    """In words, what `logins` can see on this PC."""
    if sys.platform == "win32":
        if _is_refused_by_windows():
            return "only whether a desktop is running"
        if platform.windows_session():
            return "logins and locked screens, and idle time"
        return "logins and locked screens, but no idle time, as it is a service"
    if sys.platform == "darwin":
        return "logins and idle time"
    if has_logind():
        return "logins, locked screens, and idle time where the desktop reports it to logind"
    if _keeps_no_logins():
        return "no logins and no idle time, as it keeps no list of logins"
    return "logins, and the idle time of terminals but not of a desktop"


def has_logind() -> bool:
    """Whether systemd's manager of logins runs on this PC."""
    # Installing systemd makes the folder of sessions, also in a container that never starts it.
    signs_of_life = (_RUN / "systemd/system", _RUN / "dbus/system_bus_socket")
    return (_RUN / "systemd/sessions").is_dir() and any(map(Path.exists, signs_of_life))


def _keeps_no_logins() -> bool:
    return sys.platform == "linux" and not has_logind() and not Path("/var/run/utmp").exists()


def _output_of(*command: str) -> str | None:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, capture_output=True, timeout=ANSWER_SECONDS, check=True)
        return done.stdout.decode(errors="replace")
    return None


def _logind_logins() -> list[Login] | None:
    listing = _output_of("loginctl", "list-sessions", "--no-legend")
    if listing is None:
        return None
    if not (ids := [line.split()[0] for line in listing.splitlines() if line.strip()]):
        return []
    options = [f"--property={name}" for name in _PROPERTIES.split()]
    shown = _output_of("loginctl", "show-session", *options, "--", *ids)
    return None if shown is None else read_logind(shown, time.time())


def read_logind(shown: str, now: float) -> list[Login]:
    """The logins in what `loginctl show-session` prints. Some desktops never turn idle."""
    found = []
    for block in shown.strip().split("\n\n"):
        pairs = (line.partition("=") for line in block.splitlines())
        facts = {name: value for name, _, value in pairs}
        is_person = facts.get("Class") in _PEOPLE and facts.get("Type") != "unspecified"
        if not is_person or facts.get("State") == "closing":
            continue
        since = facts.get("IdleSinceHint", "")
        if facts.get("LockedHint") == "yes":
            found.append(Login(math.inf))
        elif facts.get("Type") == "tty" and re.fullmatch(r"tty\d+", facts.get("TTY", "")):
            found.append(Login(None))  # it may run `startx`, and typing there leaves it untouched
        elif since.isdigit() and (facts.get("IdleHint") == "yes" or facts.get("Type") == "tty"):
            found.append(Login(now - int(since) / 1e6 if int(since) else None))
        else:
            found.append(Login(0.0))
    return found


def _terminal_idle_seconds(terminal: str | None) -> float | None:
    """A desktop is listed under a console too, but typing in it does not touch that console."""
    with contextlib.suppress(OSError):
        if terminal and terminal.startswith("pts/"):
            return time.time() - Path("/dev", terminal).stat().st_atime
    return None


def _mac_idle_seconds() -> float | None:
    for line in (_output_of("ioreg", "-c", "IOHIDSystem", "-d", "4") or "").splitlines():
        if '"HIDIdleTime"' in line and (number := line.split()[-1]).isdigit():
            return int(number) / 1e9
    return None


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _ACTIVE = 0
    _USER_NAME = 5
    _INFO_EX = 25
    _LOCKED = 0
    _NO_SESSION = -1

    class _SessionEntry(ctypes.Structure):
        _fields_ = (("id", wintypes.DWORD), ("station", wintypes.LPWSTR), ("state", ctypes.c_int))

    def _windows_logins() -> list[Login]:
        """A service cannot see the keyboard, but terminal services tell who is logged on."""
        services = ctypes.windll.wtsapi32
        entries = ctypes.POINTER(_SessionEntry)()
        count = wintypes.DWORD()
        if _is_refused_by_windows() or not services.WTSEnumerateSessionsW(
            None, 0, 1, ctypes.byref(entries), ctypes.byref(count)
        ):
            names = (each.info["name"] or "" for each in psutil.process_iter(["name"]))
            return [Login(None) for name in names if name.lower() == "explorer.exe"]
        active = [each.id for each in entries[: count.value] if each.state == _ACTIVE]
        services.WTSFreeMemory(entries)
        return [Login(_windows_idle_seconds(id)) for id in active if not _is_nobodys(id)]

    def _is_refused_by_windows() -> bool:
        """An account that may not ask about others' sessions does not get them listed either."""
        console = ctypes.windll.kernel32.WTSGetActiveConsoleSessionId()
        return console != _NO_SESSION and _session_information(console, _USER_NAME) is None

    def _is_nobodys(session: int) -> bool:
        name = _session_information(session, _USER_NAME)
        return name is not None and not name.strip(b"\0")

    def _session_information(session: int, kind: int) -> bytes | None:
        services = ctypes.windll.wtsapi32
        buffer = ctypes.c_void_p()
        size = wintypes.DWORD()
        asked = (None, session, kind, ctypes.byref(buffer), ctypes.byref(size))
        if not services.WTSQuerySessionInformationW(*asked):
            return None
        content = ctypes.string_at(buffer, size.value)
        services.WTSFreeMemory(buffer)
        return content

    def _windows_idle_seconds(session: int) -> float | None:
        # WTSINFOEXW: the level and padding, the session's id and state, and then its flags.
        flags = (_session_information(session, _INFO_EX) or b"")[16:20]
        if flags and int.from_bytes(flags, "little") == _LOCKED:
            return math.inf
        last_input = (wintypes.DWORD * 2)(8, 0)  # LASTINPUTINFO: its size, and a tick count
        if session != platform.windows_session() or not ctypes.windll.user32.GetLastInputInfo(
            last_input
        ):
            return None
        return float((ctypes.windll.kernel32.GetTickCount() - last_input[1]) % 2**32 / 1000)
