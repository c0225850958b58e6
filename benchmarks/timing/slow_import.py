"""Real labs whose problem takes 10 s to import: how much of the slots' time goes to evaluations."""

import contextlib
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from harness import ENVIRONMENT, PARETOLAB, table

SECONDS = 170  # a whole turn and the loads that follow it. Two such periods are measured
SUBMIT = """
import sys
from paretolab.cli import paretolab

for number in range(int(sys.argv[1])):
    names = ["--name", f"run{number}", "--user", f"user{number}"]
    paretolab.main([*sys.argv[2:], *names], standalone_mode=False)
"""
PROBLEM = """
import os
import time

import paretolab as pl

if "PARETOLAB_SLOT" in os.environ:
    TABLE = b"x" * (100 << 20)
    time.sleep(10)


def model(x, y):
    began = time.time()
    time.sleep({seconds})
    with open({times!r}, "a", encoding="utf-8") as times:
        times.write(f"{{began}} {{time.time()}}\\n")
    return {{"a": x + y, "b": 1 - x + y}}


variables = {{"x": pl.Real(0, 1), "y": pl.Real(0, 1)}}
problem = pl.Problem(model, variables=variables, objectives=["a", "b"])
"""


class Case(NamedTuple):
    """A lab of one PC."""

    runs: int
    slots: int
    megabytes: int  # that it lends. A slot takes about 150
    seconds: float  # of an evaluation


CASES = [Case(8, 2, 400, 0.3), Case(8, 2, 2000, 0.3), Case(3, 8, 1400, 3.0), Case(24, 4, 2000, 1.0)]


class RealLab:
    """A lab with its runs and its PC. The stack ends their processes."""

    def __init__(self, case: Case, stack: contextlib.ExitStack) -> None:
        self.case = case
        self.peak = 0  # bytes, of all the slots
        self._stack = stack
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self._times = folder / "times"
        self._times.touch()
        problem = folder / "model.py"
        text = PROBLEM.format(seconds=case.seconds, times=str(self._times))
        problem.write_text(text, encoding="utf-8")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._address = f"127.0.0.1:{probe.getsockname()[1]}"
        self._start(
            *PARETOLAB, "lab", "--bind", self._address, "--no-announce", "--out", folder / "lab"
        )
        job = ["submit", problem, "--lab", self._address, "--evaluations", 100_000]
        job += ["--no-surrogate", "--no-check"]
        if self._start(PARETOLAB[0], "-c", SUBMIT, case.runs, *job).wait():
            raise SystemExit("The runs could not be submitted.")

    def _start(self, *command: object) -> subprocess.Popen[bytes]:
        process = subprocess.Popen([*map(str, command)], env=ENVIRONMENT, stdout=subprocess.DEVNULL)
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        return process

    def switch_on(self) -> None:
        """Start its PC."""
        lent = ["--slots", self.case.slots, "--memory", f"{self.case.megabytes}MB"]
        self._client = psutil.Process(self._start(*PARETOLAB, "client", self._address, *lent).pid)

    def look(self) -> None:
        """Note the slots' memory."""
        held = 0
        for child in self._client.children():
            with contextlib.suppress(psutil.Error):  # it has ended
                if "slots.main" in str(child.cmdline()):
                    held += child.memory_info().rss
        self.peak = max(self.peak, held)

    def spans(self) -> list[list[float]]:
        """When each evaluation began and ended."""
        lines = self._times.read_text(encoding="utf-8").splitlines()
        return sorted([*map(float, line.split())] for line in lines)

    def is_over(self) -> bool:
        """Whether all evaluations that count have ended."""
        spans = self.spans()
        return bool(spans) and time.time() > spans[0][0] + 2 * SECONDS + self.case.seconds

    def row(self) -> list[object]:
        """Its line of the table."""
        first = self.spans()[0][0]
        shares = [f"{self._evaluating(start):.1%}" for start in (first, first + SECONDS)]
        return [*self.case, *shares, round(self.peak / 2**20)]

    def _evaluating(self, start: float) -> float:
        end = start + SECONDS
        busy = sum(max(0.0, min(ended, end) - max(began, start)) for began, ended in self.spans())
        return busy / (SECONDS * self.case.slots)


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        labs = [RealLab(case, stack) for case in CASES]
        for lab in labs:
            lab.switch_on()
        while not all(lab.is_over() for lab in labs):
            time.sleep(0.5)
            for lab in labs:
                lab.look()
        header = ["runs", "slots", "lent (MB)", "evaluation (s)", "first", "second", "peak (MB)"]
        table(header, (lab.row() for lab in labs))
