"""A pause that somebody at the PC has asked for. It is a file, which the PC's clients watch."""

import contextlib
import math
import socket
import time
import uuid
from pathlib import Path

import platformdirs

from paretolab.common.errors import InputError
from paretolab.common.util import platform


def shared_folder() -> Path:
    """Where anybody can pause a client that runs under another account. `--at-boot` makes it."""
    return platform.machine_folder() / "pause"


def _files() -> list[Path]:
    name = f"pause-{socket.gethostname()}"  # PCs may share a home folder
    return [platformdirs.user_state_path("paretolab") / name, shared_folder() / name]


def pause(seconds: float) -> bool:
    """Begin a pause, which may be endless. True if it reaches other accounts' clients too."""
    own, shared = _files()
    try:
        own.parent.mkdir(parents=True, exist_ok=True)
        _write(own, time.time() + seconds)
    except OSError as error:
        raise InputError(f"Cannot write {own} ({error.strerror}). Free some space there.") from None
    with contextlib.suppress(OSError):
        _write(shared, time.time() + seconds)
        return True
    return False


def _write(path: Path, until: float) -> None:
    """Through a new file, since in the shared folder somebody may have put a link in its place."""
    new = path.with_name(uuid.uuid4().hex)
    with new.open("x", encoding="ascii") as file:
        file.write(repr(until))
    new.chmod(0o644)
    new.replace(path)


def unpause() -> bool:
    """End any pause, and return whether there was one."""
    was_paused = paused_until() is not None
    for path in _files():
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            path.unlink()
    return was_paused


def paused_until() -> float | None:
    """The end of the present pause, in seconds since the epoch; infinite if it has none."""
    ends = [-math.inf]
    for path in _files():
        with contextlib.suppress(OSError, ValueError):
            if path.is_file() and path.stat().st_size < 100:
                ends.append(float(path.read_bytes()))
    end = max(ends)
    return end if end > time.time() else None
