"""Everything that differs between POSIX and Windows."""

import contextlib
import errno
import functools
import math
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from paretolab.common.util import release_path

WINDOWS = sys.platform == "win32"
# What an administrator, a shutdown or the out-of-memory killer sends: not the function's fault.
_SIGNALS_FROM_OUTSIDE = {"SIGTERM", "SIGKILL", "SIGHUP", "SIGINT"}
# The same on Windows: Task Manager and taskkill, psutil, logging off, Ctrl-C and Stop-Process.
_STATUSES_FROM_OUTSIDE = {1, 15, 0x40010004, 0xC000013A, 0xC000026B, 0xFFFFFFFF}
# Clients of version 1.2 look for an exclusive lock on this file too, before they sweep.
HOLD_FILE = "lock"
NICE = 10
_LOWEST_NICE = 19
_WEIGHT_STEP = 1.25  # from one nice value to the next
_FICLONE = 0x40049409
# For a process that shares the cores with one like it on each.
_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM", "NUMEXPR_NUM")


def threads(count: int) -> dict[str, str]:
    """The environment variables that tell OpenMP and BLAS how many to use."""
    return {f"{library}_THREADS": str(count) for library in _LIBRARIES}


def python_module(name: str, python: str | None = None) -> list[str]:
    """The command that runs a module, without the working folder on its import path."""
    # -P keeps the working folder out of the import path, where a user's file could shadow ours.
    return [python or sys.executable, "-P", "-m", name]


def start_apart(
    command: Sequence[str], environment: Mapping[str, str], share: socket.socket | None = None
) -> subprocess.Popen[bytes]:
    """Start Python in a process group of its own, out of Ctrl-C's reach, with a pipe as input.

    It can pick up `share` with `shared_socket`.
    """
    environment = release_path.added_to(environment)
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        # A virtual environment's python.exe only launches the real one, and a socket can be
        # shared only with the process that will use it.
        environment = {**environment, "__PYVENV_LAUNCHER__": command[0]}
        command = [getattr(sys, "_base_executable", sys.executable), *command[1:]]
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
    """The socket that the parent process has handed over on standard input."""
    handle = sys.stdin.readline().strip()
    if sys.platform == "win32":
        shared = socket.fromshare(bytes.fromhex(handle))
    else:
        shared = socket.socket(fileno=int(handle))
    shared.set_inheritable(False)
    return shared


def kill_group(leader: int) -> None:
    """Kill a process group. Windows has none, and there this does nothing."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def lower_priority() -> None:
    """Let other programs on this PC go before this process."""
    with contextlib.suppress(psutil.Error):
        if sys.platform == "win32":
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            os.nice(NICE)
    if sys.platform == "linux" and os.getsid(0) == os.getpid():
        threading.Thread(target=lower_session, args=(os.getpid(),), daemon=True).start()


def has_session_weights() -> bool:
    """Linux may share the processor out among sessions, within which alone a nice value counts."""
    return Path("/proc/self/autogroup").exists()


def session_of(pid: int) -> int:
    """The id of a process's session, which is that of the process that began it."""
    if sys.platform == "win32":
        return 0
    return os.getsid(pid)


def lower_session(pid: int, among: int = 1) -> None:
    """Lower a process's session, until `among` like it weigh as much as one program of `NICE`."""
    nice = min(_LOWEST_NICE, NICE + round(math.log(among, _WEIGHT_STEP)))
    setting = Path(f"/proc/{pid}/autogroup")
    with contextlib.suppress(OSError, ValueError):  # it has ended, or sessions have no weights
        while int(setting.read_bytes().rpartition(b" ")[2]) < nice:
            try:
                setting.write_bytes(b"%d" % nice)
                return
            except BlockingIOError:  # the whole machine may do this ten times a second
                time.sleep(0.1)


def is_administrator() -> bool:
    """Whether this process has the rights of root, or of one of Windows' administrators."""
    if sys.platform == "win32":
        import ctypes

        return bool(ctypes.windll.shell32.IsUserAnAdmin())
    return os.geteuid() == 0


def usable_cores() -> int:
    """The cores on which this process may run."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def peak_memory(process: psutil.Process) -> int:
    """The most bytes that the process has held, or 0 where the system does not tell."""
    if sys.platform == "win32":
        return int(process.memory_info().peak_wset)
    if sys.platform == "linux":
        status = Path(f"/proc/{process.pid}/status").read_bytes()
        if found := re.search(rb"^VmHWM:\s*(\d+) kB", status, re.MULTILINE):
            return 1024 * int(found[1])
    return 0


def is_kernels(process: psutil.Process) -> bool:
    """Whether this stands for the kernel's own work."""
    if sys.platform == "linux":  # they have no memory of their own
        return not process.memory_info().vms
    return process.pid in ((0, 4) if WINDOWS else (0,))


def machine_folder() -> Path:
    """Where what belongs to all of this PC's users is kept."""
    if WINDOWS:
        return Path(os.environ.get("PROGRAMDATA", r"C:\ProgramData"), "paretolab")
    return Path("/var/lib/paretolab")


def memory_cap() -> float:
    """The bytes to which this process's container is held; infinite if there is no such cap."""
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            return int(Path("/sys/fs/cgroup", name).read_bytes())
    return math.inf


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
    """How a process ended, in words."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was ended by {_signal_name(status)}"


def killed_from_outside(status: int) -> bool:
    """Whether a process was ended by a person or the system, and not by its own fault."""
    if WINDOWS:
        return status in _STATUSES_FROM_OUTSIDE
    return status < 0 and _signal_name(status) in _SIGNALS_FROM_OUTSIDE


def _signal_name(status: int) -> str:
    try:
        return signal.Signals(-status).name
    except ValueError:
        return f"signal {-status}"


def is_suspended(pid: int) -> bool:
    """Whether there is such a process, and it has been stopped until somebody wakes it."""
    try:
        return bool(psutil.Process(pid).status() == psutil.STATUS_STOPPED)
    except psutil.Error:
        return False


def is_locked(path: Path) -> bool:
    """Whether a `FileLock` is held on this machine. Unlike taking it, this writes nothing."""
    try:
        file = path.open("rb")
    except OSError:
        return False
    with file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError | PermissionError)
    return False


def hold_folder(folder: Path, is_exclusive: bool) -> list[int]:
    """Have `is_folder_held` say so for as long as the returned descriptors are open.

    The lock on a file in it reaches other PCs, if the file system passes locks on. That on the
    folder itself needs no lock server, and also keeps systemd's cleaning of /tmp away.
    """
    file = os.open(folder / HOLD_FILE, os.O_RDWR | os.O_CREAT, 0o600)
    if sys.platform == "win32":  # where it is enough that the file is open
        with contextlib.suppress(OSError):
            if is_exclusive:
                lock_byte(file, 0, wait=False)
        return [file]
    import fcntl

    itself = os.open(folder, os.O_RDONLY)
    with contextlib.suppress(OSError):
        fcntl.flock(itself, fcntl.LOCK_SH)
    with contextlib.suppress(OSError):
        fcntl.flock(file, (fcntl.LOCK_EX if is_exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    return [itself, file]


def is_folder_held(folder: Path) -> bool:
    """Whether a process holds it. Also true where that cannot be told."""
    if sys.platform == "win32":
        try:
            (folder / HOLD_FILE).unlink(missing_ok=True)
        except OSError:
            return True
        return False
    import fcntl

    for path, mode in ((folder, os.O_RDONLY), (folder / HOLD_FILE, os.O_RDWR)):
        try:
            descriptor = os.open(path, mode)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            finally:
                os.close(descriptor)
        except OSError as error:
            lacks_lock_server = path != folder and error.errno == errno.ENOLCK
            if error.errno != errno.ENOENT and not lacks_lock_server:
                return True
    return False


def quote(word: str) -> str:
    """For a command to paste. cmd.exe keeps single quotes, so double ones are used where safe."""
    if re.fullmatch(r"[\w@+=:./-]+", word):
        return word
    special = '"%' if WINDOWS else '"%$`\\!'
    return shlex.quote(word) if any(each in word for each in special) else f'"{word}"'


def share_blocks(source: Path, target: Path) -> bool:
    """Copy without moving the data, as Btrfs, XFS, ZFS and APFS can. False where that fails."""
    if sys.platform == "darwin":
        import ctypes

        return not ctypes.CDLL(None).clonefile(os.fsencode(source), os.fsencode(target), 0)
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError), source.open("rb") as old, target.open("wb") as new:
            fcntl.ioctl(new, _FICLONE, old.fileno())
            return True
    return False


def lock_byte(descriptor: int, place: int, wait: bool) -> bool:
    """Lock one byte of a file, and say whether that worked.

    It fails if the byte is taken or, with `wait`, if waiting for it would be a deadlock.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, place, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB), 1, place)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EAGAIN, errno.EDEADLK):
            raise
        if not (WINDOWS and wait):
            return False
        while not lock_byte(descriptor, place, wait=False):
            time.sleep(0.05)
    return True


def unlock_byte(descriptor: int, place: int) -> None:
    """Give up the lock on one byte of a file."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, place, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_UN, 1, place)


def suppress_error_dialogs() -> None:
    """Have Windows show no dialog for a missing DLL or a crash, here or in any child process."""
    if sys.platform == "win32":
        import msvcrt

        boxes = msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX
        msvcrt.SetErrorMode(boxes | msvcrt.SEM_NOOPENFILEERRORBOX)


def end_with_this_process(pid: int) -> None:
    """Have Windows end a process and its descendants when this one ends.

    The watchdog is not enough there, since closing the console ends it too.
    """
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        set_quota_and_terminate = 0x0101
        if process := kernel.OpenProcess(set_quota_and_terminate, False, pid):
            kernel.AssignProcessToJobObject(_job(), process)
            kernel.CloseHandle(process)


if sys.platform == "win32":

    def windows_session() -> int:
        """The number of this process's session. Services and tasks at boot have 0."""
        import ctypes

        session = ctypes.c_ulong()
        kernel = ctypes.windll.kernel32
        kernel.ProcessIdToSessionId(kernel.GetCurrentProcessId(), ctypes.byref(session))
        return session.value

    @functools.cache
    def _job() -> int:
        """A Job Object that ends its processes when its only handle, ours, is closed."""
        import ctypes

        kernel = ctypes.windll.kernel32
        extended_limits = 9
        kill_on_close = 0x2000
        job: int = kernel.CreateJobObjectW(None, None)
        # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose flags follow two 64-bit times.
        size = 144 if sys.maxsize > 2**32 else 112
        information = (bytes(16) + kill_on_close.to_bytes(4, "little")).ljust(size, b"\0")
        kernel.SetInformationJobObject(job, extended_limits, information, size)
        return job
