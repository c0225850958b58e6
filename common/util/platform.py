"""Everything that differs between POSIX and Windows."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence

import psutil

# What an administrator, a shutdown or the out-of-memory killer sends: not the function's fault.
_SIGNALS_FROM_OUTSIDE = {"SIGTERM", "SIGKILL", "SIGHUP", "SIGINT"}
# For a process that shares the cores with one like it on each.
_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM")
ONE_THREAD = {f"{library}_THREADS": "1" for library in _LIBRARIES}


def python_module(name: str) -> list[str]:
    # -P keeps the working folder out of the import path, where a user's file could shadow ours.
    return [sys.executable, "-P", "-m", name]


def start_apart(
    command: Sequence[str], environment: Mapping[str, str], share: socket.socket | None = None
) -> subprocess.Popen[bytes]:
    """Start a process in a group of its own, out of Ctrl-C's reach, with a pipe as its input.

    It can pick up `share` with `shared_socket`.
    """
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        if command[0] == sys.executable:
            # A virtual environment's python.exe only launches the real one, and a socket can be
            # shared only with the process that will use it.
            command = [getattr(sys, "_base_executable", sys.executable), *command[1:]]
            environment = {**environment, "__PYVENV_LAUNCHER__": sys.executable}
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, bufsize=0, env=environment, creationflags=flags
        )
        handle = share.share(process.pid).hex() if share else ""
    else:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            bufsize=0,
            env=environment,
            start_new_session=True,
            pass_fds=[share.fileno()] if share else [],
        )
        handle = str(share.fileno()) if share else ""
    if share and process.stdin:
        with process.stdin, contextlib.suppress(BrokenPipeError):
            process.stdin.write(f"{handle}\n".encode())
    return process


def shared_socket() -> socket.socket:
    handle = sys.stdin.readline().strip()
    if sys.platform == "win32":
        shared = socket.fromshare(bytes.fromhex(handle))
    else:
        shared = socket.socket(fileno=int(handle))
    shared.set_inheritable(False)
    return shared


def kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def lower_priority() -> None:
    with contextlib.suppress(psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(10)


def usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def allow_open_files(count: int) -> None:
    """Raise the limit on open files, which on some systems is below one per client."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            with contextlib.suppress(ValueError, OSError):
                wanted = count if hard < 0 else min(count, hard)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by {_signal_name(status)}"


def killed_from_outside(status: int) -> bool:
    return status < 0 and _signal_name(status) in _SIGNALS_FROM_OUTSIDE


def _signal_name(status: int) -> str:
    try:
        return signal.Signals(-status).name
    except ValueError:
        return f"signal {-status}"
