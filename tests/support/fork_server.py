"""Starts paretolab's processes as forks of one that has done the imports already.

Importing takes most of a short test's time. In other ways a fork is like a process from `Popen`:
it is its starter's child, and the system shows its own command line and environment.
Run as a program, this is the server. It needs Linux.
"""

import atexit
import contextlib
import ctypes
import gc
import importlib
import io
import os
import pickle
import pkgutil
import runpy
import select
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from typing import NamedTuple

ROOM = 32_000  # bytes for a fork's command line, and as many for its environment
SET_CHILD_SUBREAPER = 36
LIBRARIES = [
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
    "moocore",
    "plotly.offline",
    "rich.progress",
    "scipy.optimize",
    "scipy.spatial",
    "threadpoolctl",
    "zeroconf",
]
# These import libraries that no command needs.
LEFT_OUT = ("__main__", "dask", "gest")
# Python or a library reads these as it starts, so a fork cannot have other values.
READ_AT_START = ("PYTHON", "LANG", "LC_", "LD_", "TZ", "OPENBLAS_NUM_THREADS")
# These start no process of paretolab's, and so need no server of their own.
CHILDLESS = "paretolab.client.slots."


class Request(NamedTuple):
    command: list[str]
    folder: str
    environment: dict[str, str]
    has_own_session: bool


class Fork:
    """A child process, with what paretolab and the tests use of `Popen`."""

    def __init__(self, pid):
        self.pid, self.returncode, self.stdin = pid, None, None
        self._reaping = threading.Lock()

    def poll(self):
        with self._reaping:
            if self.returncode is None:
                pid, status = os.waitpid(self.pid, os.WNOHANG)
                self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None:
            with contextlib.suppress(ProcessLookupError), io.FileIO(os.pidfd_open(self.pid)) as end:
                waiting = select.poll()
                waiting.register(end, select.POLLIN)
                waiting.poll(None if timeout is None else 1000 * timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
        return self.returncode

    def communicate(self):
        self.stdin.close()
        self.wait()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class ForkServer:
    """The line to a server that descends from this process, and ends when the line is closed.

    Without a line, it launches a server when the first fork is asked for.
    """

    def __init__(self, line=None):
        from paretolab.common.util import platform

        self._line = line
        self._process = None
        self._environment = dict(os.environ)
        self._start_afresh = platform.start_apart
        self._asking = threading.Lock()

    def _launch(self):
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, " " * ROOM],
                stdin=theirs,
                env=self._environment | {"ROOM_FOR_VARIABLES": " " * ROOM},
                start_new_session=True,
            )

    def close(self):
        if self._process:
            self._line.close()
            self._process.wait()

    def can_start(self, command, environment):
        is_ours = list(command[:2]) == [sys.executable, "-P"] and command[2] in ("-m", "-c")
        return is_ours and _read_at_start(environment) == _read_at_start(self._environment)

    def start(self, request, descriptors):
        """The fork gets the descriptors under the numbers 0, 1, 2 and so on."""
        with self._asking:
            if not self._line:
                self._launch()
            # The fork's first parent ends at once, and this process adopts the orphan.
            _adopt_orphans(True)
            try:
                socket.send_fds(self._line, [pickle.dumps(tuple(request))], descriptors)
                return Fork(int(self._line.recv(20)))
            finally:
                _adopt_orphans(False)

    def start_apart(self, command, environment, share=None):
        """In place of paretolab's function of this name."""
        if not self.can_start(command, environment):
            return self._start_afresh(command, environment, share)
        request = Request(list(command), str(Path.cwd()), dict(environment), has_own_session=True)
        reading, writing = os.pipe()
        fork = self.start(request, [reading, 1, 2, *([share.fileno()] if share else [])])
        os.close(reading)
        fork.stdin = io.FileIO(writing, "w")
        if share:
            with fork.stdin, contextlib.suppress(BrokenPipeError):
                fork.stdin.write(b"3\n")
        return fork


def is_possible():
    return sys.platform == "linux" and all(_shown_areas())


def _read_at_start(environment):
    names = {name for name in environment if name.startswith(READ_AT_START)}
    return {name: environment[name] for name in names - {"PYTHONUNBUFFERED"}}


def _adopt_orphans(is_on):
    ctypes.CDLL(None).prctl(SET_CHILD_SUBREAPER, ctypes.c_ulong(is_on), 0, 0, 0)


def _shown_areas():
    """The addresses at which the command line and the environment in /proc start and end."""
    fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
    return [int(field) for field in fields[45:49]]


def _show(words, start, end):
    text = b"\0".join(map(os.fsencode, words))
    assert len(text) < end - start
    ctypes.memmove(start, text.ljust(end - start, b"\0"), end - start)


def _import_everything():
    for name in ("paretolab", "paretolab.common", "paretolab.server", "paretolab.client"):
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            if not any(word in module.name for word in LEFT_OUT):
                importlib.import_module(module.name)
    for name in LIBRARIES:
        importlib.import_module(name)
    sys.modules["paretolab.common.problem.units"].is_unit("m")  # which reads pint's definitions
    if "coverage" in sys.modules:  # or each fork would save the imports' lines again
        sys.modules["coverage"].Coverage.current().save()
    gc.freeze()


def _serve(line):
    """Returns only in a fork, with its request and its descriptors."""
    while True:
        message, descriptors, _, _ = socket.recv_fds(line, 2 * ROOM, 4)
        if not message:
            os._exit(0)
        request = Request(*pickle.loads(message))
        reading, writing = os.pipe()
        if not (first_parent := os.fork()):
            if os.fork():
                os._exit(0)
            line.close()
            return request, descriptors, writing
        for descriptor in (writing, *descriptors):
            os.close(descriptor)
        os.waitpid(first_parent, 0)
        with io.FileIO(reading) as answer:
            pid = answer.read(20)
        with contextlib.suppress(BrokenPipeError):
            line.send(pid)


def _next_fork(line):
    """Serve, and in each fork that may start others leave a server behind as its child."""
    while True:
        request, descriptors, answer = _serve(line)
        own_line = None
        if not request.command[3].startswith(CHILDLESS):
            own_line, line = socket.socketpair(type=socket.SOCK_SEQPACKET)
            if not os.fork():
                _close_all_but(line.fileno(), own_line)
                continue
            line.close()
        return request, descriptors, answer, own_line


def _close_all_but(kept, *sockets):
    for each in sockets:
        each.close()
    os.closerange(3, kept)
    os.closerange(kept + 1, 256)


def _become(request, descriptors, answer, own_line):
    """Take on what `Popen` would have given a new process, and then answer the starter."""
    if request.has_own_session:
        os.setsid()
    os.chdir(request.folder)
    os.environ.clear()
    os.environ.update(request.environment)
    areas = _shown_areas()
    _show(request.command, *areas[:2])
    _show(map("=".join, request.environment.items()), *areas[2:])
    os.write(answer, str(os.getpid()).encode())
    # Out of the way of the numbers that the descriptors get.
    line = own_line and os.dup2(own_line.detach(), 255, inheritable=False)
    for number, descriptor in enumerate(descriptors):
        os.dup2(descriptor, 250 + number)
    for number in range(len(descriptors)):
        os.dup2(250 + number, number)
    os.closerange(len(descriptors), 255)
    _open_streams()
    sys.modules["numpy"].random.seed()
    if "coverage" in sys.modules and "MEASURED_CHECKOUT" not in os.environ:
        sys.modules["coverage"].Coverage.current().stop()
    if line:
        server = ForkServer(socket.socket(fileno=line))
        sys.modules["paretolab.common.util.platform"].start_apart = server.start_apart


def _open_streams():
    is_unbuffered = bool(os.environ.get("PYTHONUNBUFFERED"))
    sys.stdin = sys.__stdin__ = io.TextIOWrapper(open(0, "rb", closefd=False))  # noqa: SIM115
    for number, name, errors in ((1, "stdout", "strict"), (2, "stderr", "backslashreplace")):
        file = open(number, "wb", 0 if is_unbuffered else -1, closefd=False)  # noqa: SIM115
        stream = io.TextIOWrapper(
            file, errors=errors, line_buffering=name == "stderr", write_through=is_unbuffered
        )
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def _run(option, target, *arguments):
    """As Python does with -m or -c."""
    sys.argv = [option, *arguments]
    if option == "-m":
        if target != "paretolab":
            sys.modules.pop(target, None)  # runpy warns of a module that is there already
        runpy.run_module(target, run_name="__main__", alter_sys=True)
    else:
        exec(target, {"__name__": "__main__"})


def _spare(names):
    """Keep Python from taking these modules apart at its end, which would copy their memory."""
    for name in names:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(sys.modules.pop(name, None)))


def main():
    line = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    imported = set()
    atexit.register(_spare, imported)  # first, so that it is called last
    at_start = set(sys.modules)
    _import_everything()
    imported.update(sys.modules.keys() - at_start)
    request, *rest = _next_fork(line)
    _become(request, *rest)
    _run(*request.command[2:])


if __name__ == "__main__":
    main()
