"""The compose cluster, in real containers. `.ci/containers` builds the image and runs these."""

import csv
import os
import shutil
import signal
import subprocess

import pytest
from support.lab import REPOSITORY, Program, evaluations, wait_until

import paretolab as pl
from paretolab.common.protocol.keys import pc_keys

COMPOSE = ["docker-compose", "--project-name", "lab"]


def podman(*arguments):
    return subprocess.check_output(["podman", *arguments], text=True).strip()


@pytest.fixture
def up(tmp_path):
    def start(owner, services=("--scale", "client=2"), **variables):
        shutil.copy(REPOSITORY / "docker-compose.yml", tmp_path)
        shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
        (tmp_path / "runs").mkdir()
        for path in tmp_path.rglob("*"):
            os.chown(path, owner, owner)
            path.chmod(0o700)
        command = [*COMPOSE, "up", "--no-build", *services]
        return Program(command, tmp_path / "log", cwd=tmp_path, env=os.environ | variables)

    yield start
    subprocess.run(
        [*COMPOSE, "--profile", "lab", "down", "--volumes", "--timeout", "1"],
        cwd=tmp_path,
        check=True,
    )


def test_a_killed_server_restarts_and_the_front_belongs_to_the_checkouts_owner(up, tmp_path):
    options, folder = "--delay 0.02 --no-surrogate", tmp_path / "runs/compose"
    cluster = up(4321, PROBLEM="beam.py", EVALUATIONS="800", OPTIONS=options)
    wait_until(lambda: evaluations(folder) > 50 or cluster.poll() is not None, "progress")
    # `podman kill` would count as the user's wish, after which nothing restarts.
    os.kill(int(podman("inspect", "--format", "{{.State.Pid}}", "lab_server_1")), signal.SIGKILL)
    output = cluster.finish()
    podman("wait", "lab_server_1")
    output += podman("logs", "lab_server_1")
    assert "Continuing from" in output and output.count("exited with code 0") >= 2
    calm = pl.optimize(REPOSITORY / "examples/beam.py", evaluations=800, surrogate=False)
    assert pl.load(folder).rows == calm.rows
    assert {(folder / name).stat().st_uid for name in ("front.csv", "report.html")} == {4321}
    volume = podman("volume", "inspect", "--format", "{{.Mountpoint}}", "lab_token")
    token = subprocess.check_output(["cat", f"{volume}/token"], text=True).strip()
    assert len(token) == 40 and token not in output


def test_the_scaling_study_in_a_checkout_that_root_owns(up, tmp_path):
    options = "--clients 1,2 --repeats 1 --delay 0.02 --no-surrogate"
    up(0, JOB="scaling", EVALUATIONS="200", OPTIONS=options).finish()
    with (tmp_path / "runs/compose/scaling.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["clients"], row["same_front"]) for row in rows] == [("1", "True"), ("2", "True")]


def test_a_standing_lab_whose_pcs_have_only_their_own_token(up, tmp_path):
    cluster = up(4321, services=("--scale", "pc=2", "lab", "pc"))
    wait_until(lambda: cluster.output.count("has joined") == 2 or cluster.poll() is not None)
    given = ("--name", "beam", "--evaluations", "100", "--no-surrogate", "--lab", "127.0.0.1")
    assert "done" in podman("exec", "lab_lab_1", "paretolab", "submit", "beam.py", *given, "--wait")
    alone = pl.optimize(REPOSITORY / "examples/beam.py", evaluations=100, surrogate=False)
    assert pl.load(tmp_path / "runs/lab/beam").rows == alone.rows
    token = podman("exec", "lab_lab_1", "paretolab", "token")
    assert podman("exec", "lab_pc_1", "cat", "/token/token") == pc_keys(token).as_token()
    assert token not in cluster.output
