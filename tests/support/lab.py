"""Runs real paretolab processes, on loopback only."""

import contextlib
import itertools
import os
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import psutil
import pytest

from paretolab import InputError, RunError
from paretolab.common.protocol.keys import pc_keys
from paretolab.server.storage.store import Store
from support.fork_server import Request

REPOSITORY = Path(__file__).parents[2]
TOKEN = "a-token-for-the-tests"
PCS_TOKEN = pc_keys(TOKEN).as_token()
# Generous, because it only bounds how long a broken test takes.
PATIENCE = 180
WITHOUT_PLOTS = (
    "import sys; sys.modules.update(matplotlib=None, plotly=None); "
    "from paretolab.cli import main; main()"
)
RUN_SCRIPT = (
    "import os, runpy, sys; sys.path.insert(0, os.path.dirname({path!r})); "
    "runpy.run_path({path!r}, run_name='__main__')"
)
_ports = itertools.count()


def files_named(folder, name):
    """Unlike `rglob`, it passes over a folder that goes while it looks."""
    return [Path(each, name) for each, _, names in os.walk(folder) if name in names]


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def evaluations(folder):
    """How many the run has stored so far."""
    try:
        with Store.for_reading(folder) as store:
            return store.counters.evaluations
    except InputError:
        return 0
    except RunError as error:
        assert "changed while it was read" in str(error)  # by a server that is just starting
        return evaluations(folder)


def free_port():
    """Below the ephemeral range and apart for each worker, so it is still free after a restart."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    while True:
        port = 12_000 + 1_000 * (worker % 16) + (os.getpid() * 37 + next(_ports)) % 1_000
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


class Program:
    """A running command, with both output streams in one log. Otherwise it is like a `Popen`."""

    def __init__(self, command, log, cwd, env=None, fork_server=None):
        self.log = log
        with log.open("wb") as file, Path(os.devnull).open("rb") as nothing:
            if fork_server and fork_server.can_start(command, env):
                request = Request(command, str(cwd), env, has_own_session=False)
                streams = [nothing.fileno(), file.fileno(), file.fileno()]
                self._process = fork_server.start(request, streams)
            else:
                streams = {"stdin": nothing, "stdout": file, "stderr": file}
                self._process = subprocess.Popen(command, cwd=cwd, env=env, **streams)

    def __getattr__(self, name):
        return getattr(self._process, name)

    @property
    def output(self):
        return self.log.read_text(encoding="utf-8", errors="replace")

    def wait_for(self, text):
        wait_until(lambda: text in self.output or self.poll() is not None, repr(text))
        assert text in self.output

    def finish(self, status=0):
        try:
            assert self.wait(PATIENCE) == status, self.output
        except subprocess.TimeoutExpired:
            pytest.fail(f"still running:\n{self.output}")
        return self.output


class Lab:
    """Starts commands in a test's folder, and ends whatever they leave behind."""

    def __init__(self, folder, has_plots=True, fork_server=None):
        self.folder = folder
        self._fork_server = fork_server
        self._main = ("-m", "paretolab") if has_plots else ("-c", WITHOUT_PLOTS)
        self.address = f"127.0.0.1:{free_port()}"
        self._mark = uuid.uuid4().hex
        self._programs = []

    def start(self, *arguments, cwd=None, env=None, prefix=(), python=(sys.executable,)):
        command = [*prefix, *python, "-P", *self._main, *map(str, arguments)]
        return self._launch(command, cwd, env)

    def script(self, path, cwd=None, status=0):
        """Run a Python script to its end, and return its output."""
        code = RUN_SCRIPT.format(path=str(self.folder / (cwd or "") / path))
        return self._launch([sys.executable, "-P", "-c", code], cwd, None).finish(status)

    def _launch(self, command, cwd, env):
        log = self.folder / f"log-{len(self._programs)}.txt"
        program = Program(
            command, log, cwd or self.folder, self.environment(env), self._fork_server
        )
        self._programs.append(program)
        return program

    def environment(self, changes=None):
        """That of this lab's commands. A change to None removes a variable."""
        merged = os.environ | {"PARETOLAB_TOKEN": TOKEN, "TEST_LAB": self._mark} | (changes or {})
        return {name: value for name, value in merged.items() if value is not None}

    def run(self, *arguments, status=0, **options):
        """Run a command to its end, and return its output."""
        return self.start(*arguments, **options).finish(status)

    def refused(self, *arguments, **options):
        """Run a command that has wrong input, and return its one line of complaint."""
        output = self.run(*arguments, status=2, **options)
        assert len(output.strip().splitlines()) == 1, output
        return output

    def server(self, problem, *arguments, **options):
        return self.start("server", problem, "--bind", self.address, *arguments, **options)

    def client(self, *arguments, slots=1, once=True, **options):
        """A client in an empty folder of its own."""
        empty = self.folder / f"pc-{len(self._programs)}"
        empty.mkdir()
        arguments = ("--slots", slots, *(["--once"] if once else []), *arguments)
        return self.start("client", self.address, *arguments, cwd=empty, **options)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    def processes(self):
        """Every live process that descends from this lab's commands."""
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.environ().get("TEST_LAB") == self._mark:
                    found.append(process)
        return found

    def _let_save_coverage(self):
        """A killed process would count for nothing."""
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                process.terminate()
        deadline = time.monotonic() + 3
        while self.processes() and time.monotonic() < deadline:
            time.sleep(0.05)

    def close(self):
        if "MEASURED_CHECKOUT" in os.environ:
            self._let_save_coverage()
        for program in self._programs:
            program.kill()
            program.wait()
        for process in self.processes():
            with contextlib.suppress(psutil.Error):
                process.kill()
