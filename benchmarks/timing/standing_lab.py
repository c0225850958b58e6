"""A lab: how busy 20 runs keep 1,000 simulated slots, and what a real lab costs a single run."""

import contextlib
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import ENVIRONMENT, PARETOLAB, client, table

import paretolab as pl

# The tests of sharing run on the same simulated lab.
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.shared_lab import SharedLab

RUNS, USERS, PCS, SLOTS, SEED = 20, 5, 125, 8, 501
SETTLED, END = 60, 300  # the simulated seconds between which the slots are counted
REAL_PCS, REAL_SLOTS, POPULATION, REPEATS = 2, 4, 40, 3


def busy_share() -> tuple[float, float]:
    """The share of the slots' time in evaluations, and the smallest user's over the largest's.

    Every other run is in rounds. Evaluations take 5 to 60 s, and PCs differ threefold in speed.
    """
    lab, problem = SharedLab(SEED), pl.get_problem("zdt1", variables=5)
    for slowness in np.linspace(0.5, 1.5, PCS):
        lab.switch_on(SLOTS, slowness)
    for number, seconds in enumerate(np.geomspace(5, 60, RUNS)):
        given = {"evaluations": 10**6, "asynchronous": bool(number % 2), "surrogate": False}
        lab.submit(f"user{number % USERS}", problem, seconds, given | {"seed": number})
    lab.run(until=END)
    users = {run.user for run in lab.runs.values()}
    had = [lab.slot_seconds(SETTLED, END, lambda run, u=user: run.user == u) for user in users]
    return sum(had) / ((END - SETTLED) * PCS * SLOTS), min(had) / max(had)


@contextlib.contextmanager
def pcs_waiting() -> Iterator[tuple[str, Path]]:
    """A free address at which real clients wait, and a folder."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with contextlib.ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for _ in range(REAL_PCS):
            stack.enter_context(client(address, REAL_SLOTS))
        time.sleep(2)
        yield address, Path(folder)


def paretolab(*arguments: object) -> subprocess.Popen[bytes]:
    """A command, started."""
    command = [*PARETOLAB, *map(str, arguments)]
    return subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL)


def running_time(through_lab: bool, delay: float, evaluations: int) -> float:
    """The run's own seconds, from its first order to its last result."""
    job = ["zdt1", "--no-surrogate", "--population", POPULATION, "--evaluations", evaluations]
    job += ["--delay", delay]
    with pcs_waiting() as (address, folder):
        if not through_lab:
            paretolab("server", *job, "--bind", address, "--out", folder / "run").wait()
        else:
            with paretolab("lab", "--bind", address, "--out", folder) as lab:
                paretolab("submit", *job, "--lab", address, "--name", "run", "--wait").wait()
                lab.terminate()
        result = pl.load(folder / "run")
    assert result.evaluations == evaluations
    return result.seconds


def comparisons() -> Iterator[list[str]]:
    """A row for each length of an evaluation. The two ways take turns."""
    for delay, evaluations in ((1.0, 240), (0.1, 2400)):
        pairs = [
            [running_time(way, delay, evaluations) for way in (False, True)] for _ in range(REPEATS)
        ]
        server, lab = map(statistics.median, zip(*pairs, strict=True))
        yield [f"{delay:g} s", f"{server:.2f}", f"{lab:.2f}", f"{lab / server:.3f}"]


if __name__ == "__main__":
    busy, evenness = busy_share()
    print(f"{RUNS} runs keep {PCS * SLOTS:,} slots {busy:.1%} busy.")
    print(f"The user who gets least gets {evenness:.0%} of what the one who gets most does.\n")
    table(["evaluation", "`server` (s)", "lab (s)", "ratio"], comparisons())
