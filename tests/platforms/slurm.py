"""The manual's Slurm recipes, on a real Slurm with one node. `.ci/slurm` starts that."""

import re
import socket
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
from support.lab import REPOSITORY, Program, evaluations, wait_until

import paretolab as pl

JOBS, CORES = 2, 3
SMALLER = {
    '"cores": 16': f'"cores": {CORES}',
    "_jobs=4": f"_jobs={JOBS}",
    "--cpus-per-task=16": f"--cpus-per-task={CORES}",
    "--array=1-4": f"--array=1-{JOBS}",
}
WING = """
import itertools, os, subprocess
from pathlib import Path

import paretolab as pl

calls = itertools.count(1)


def wing(span, chord):
    notes = Path(os.environ["WING_NOTES"])
    slot = f"{os.environ.get('SLURM_JOB_ID', 'local')}-{os.getpid()}"

    def wait_for(gate):
        if not (notes / gate).exists():
            (notes / f"{slot}.{gate}").touch()
            # In a program, as with a simulator. Slurm sends its signal to that too.
            wait = 'until [ -e "$0" ]; do sleep 0.2; done'
            subprocess.run(["sh", "-c", wait, notes / gate], check=True)

    if not (notes / "start").exists():
        wait_for("start")
    elif next(calls) == 300 or any(notes.glob("*.resume")):
        wait_for("resume")
    with (notes / f"{slot}.done").open("a") as file:
        print(span, chord, file=file)
    return {"mass": span, "drag": (1 + chord) * (1 - span**0.5)}


sizes = {"span": pl.Real(0, 1), "chord": pl.Real(0, 1)}
problem = pl.Problem(wing, variables=sizes, objectives=["mass", "drag"])
"""


def recipe(heading):
    """The blocks under the heading, with fewer and smaller jobs."""
    page = (REPOSITORY / "docs/recipes/clusters.md").read_text(encoding="utf-8")
    for large, small in SMALLER.items():
        assert large in page
        page = page.replace(large, small)
    section = page.split(f"\n### {heading}\n")[1].split("\n### ")[0]
    return re.findall(r"^```\w+\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


def queued(*options):
    command = ["squeue", "--noheader", "--array", "--format=%A", *options]
    return set(subprocess.check_output(command, text=True).split())


class Run:
    """A recipe at work on WING, whose evaluations leave notes and wait at two gates."""

    def __init__(self, folder, *command):
        self._folder, self._notes = folder, folder / "notes"
        self._notes.mkdir()
        (folder / "wing.py").write_text(WING, encoding="utf-8")
        self._program = Program(command, folder / "log", cwd=folder)

    def _slots(self, note):
        """For each job, the notes of that kind that its slots have left."""
        found = defaultdict(list)
        for path in self._notes.glob(f"*.{note}"):
            found[path.name.partition("-")[0]].append(path)
        return found

    def _designs(self):
        return {
            job: {line for path in paths for line in path.read_text().splitlines()}
            for job, paths in self._slots("done").items()
        }

    def _wait(self, condition, what):
        found = wait_until(lambda: condition() or self._program.poll() is not None, what)
        assert self._program.poll() is None, self._program.output
        return found

    def start(self):
        """Wait until every slot of every job evaluates, and return the jobs."""
        self._wait(lambda: sum(map(len, self._slots("start").values())) >= JOBS * CORES, "slots")
        jobs = queued("--states=RUNNING")
        slots = {job: len(paths) for job, paths in self._slots("start").items()}
        assert slots == dict.fromkeys(jobs, CORES)
        (self._notes / "start").touch()
        return jobs

    def held_job(self, besides=()):
        """A job that is in the middle of an evaluation, and stays there."""
        return min(self._wait(lambda: self._slots("resume").keys() - besides, "a held job"))

    def cancel(self, job):
        assert 0 < evaluations(self._folder / "wing") < 5000
        # An array's last job shares its id with the array, so that id would cancel them all.
        listed = subprocess.check_output(["squeue", "--noheader", "--format=%A %i"], text=True)
        subprocess.run(["scancel", dict(map(str.split, listed.splitlines()))[job]], check=True)
        self._wait(lambda: job not in queued(), "the job's end")

    def finish(self, jobs):
        """Let the run end, and compare it with a local one. `jobs` must have done all its work."""
        (self._notes / "resume").touch()
        output = self._program.finish()
        wait_until(lambda: not queued(), "an empty queue")
        by_job = self._designs()
        assert by_job.keys() == jobs

        command = "run wing.py --evaluations 5000 --population 256 --out local"
        local = Program(["paretolab", *command.split()], self._folder / "log2", cwd=self._folder)
        local.finish()
        assert set().union(*by_job.values()) == self._designs()["local"]
        front = (self._folder / "wing/front.csv").read_bytes()
        assert front == (self._folder / "local/front.csv").read_bytes()
        result = pl.load(self._folder / "wing")
        assert (result.evaluations, result.failures) == (5000, 0) and len(result.F) > 50
        return output


@pytest.fixture(autouse=True)
def cluster(tmp_path, private_home, monkeypatch):
    interfaces = {name for _, name in socket.if_nameindex()}
    assert socket.gethostname() == "login1" and "ib0" in interfaces, "run this through .ci/slurm"
    monkeypatch.setenv("HOME", str(private_home))
    monkeypatch.setenv("WING_NOTES", str(tmp_path / "notes"))
    yield
    subprocess.run(["scancel", "--partition=main"], check=True)
    wait_until(lambda: not queued(), "an empty queue")


def test_dask_jobqueue_replaces_a_cancelled_job_and_gives_the_local_front(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1s")  # in place of 15
    [script] = recipe("With dask-jobqueue")
    (tmp_path / "search.py").write_text(script, encoding="utf-8")
    run = Run(tmp_path, sys.executable, "search.py")
    jobs = run.start()
    run.cancel(run.held_job())
    replacement = run.held_job(besides=jobs)
    assert "5000 evaluations, 0 failures" in run.finish(jobs | {replacement})


def test_plain_clients_outlast_a_cancelled_job_and_give_the_local_front(tmp_path):
    batch_script, commands = recipe("With plain clients")
    (tmp_path / "clients.sh").write_text(batch_script, encoding="utf-8")
    run = Run(tmp_path, "bash", "-ec", commands)
    jobs = run.start()
    run.cancel(run.held_job())
    assert len(queued("--states=RUNNING")) == JOBS - 1
    output = run.finish(jobs)
    assert all(f"job-{job} joined with {CORES} slot(s)" in output for job in jobs)
    assert (Path.home() / ".paretolab-token").read_text().strip() not in output
