"""The built wheel, and the compose cluster's own commands run against it without Docker."""

import csv
import os
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml
from support.lab import REPOSITORY, wait_until

import paretolab as pl

pytestmark = pytest.mark.xdist_group("shipping")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The contents of a wheel built, by way of the sdist, from what Docker is given."""
    folder = tmp_path_factory.mktemp("shipping")
    (folder / "source").mkdir()
    for line in (REPOSITORY / ".dockerignore").read_text().splitlines():
        if line.startswith("!"):
            copy = shutil.copytree if (REPOSITORY / line[1:]).is_dir() else shutil.copy
            copy(REPOSITORY / line[1:], folder / "source" / line[1:])
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("dist/*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


@pytest.mark.slow
def test_the_wheel_holds_every_file_under_one_name(installed):
    assert {path.name.partition("-")[0] for path in installed.iterdir()} == {"paretolab"}
    for part in ("app", "common", "server", "client"):
        home = installed / "paretolab" / ("" if part == "app" else part)
        for path in (REPOSITORY / part).rglob("*.*"):
            assert path.suffix == ".pyc" or (home / path.relative_to(REPOSITORY / part)).exists()
    where = [sys.executable, "-P", "-c", "import paretolab.client as c; print(c.__file__)"]
    found = subprocess.check_output(where, env=os.environ | {"PYTHONPATH": str(installed)})
    assert found.decode().startswith(str(installed))


class Cluster:
    """Starts the services as processes, with a folder for each volume and loopback as network."""

    def __init__(self, lab, installed, **variables):
        if not shutil.which("docker-compose"):
            pytest.skip("docker-compose is not installed")
        self.lab, self.installed = lab, installed
        shutil.copy(REPOSITORY / "docker-compose.yml", lab.folder)
        shutil.copytree(REPOSITORY / "examples", lab.folder / "examples")
        environment = {"PATH": os.environ["PATH"], "HOME": str(lab.folder), **variables}
        config = subprocess.check_output(
            ["docker-compose", "config"], cwd=lab.folder, env=environment
        )
        self.services = yaml.safe_load(config)["services"]

    def up(self, name):
        service = self.services[name]
        mounts = {}
        for volume in service["volumes"]:
            spelt_out = isinstance(volume, dict)
            source, target = (
                (volume["source"], volume["target"]) if spelt_out else volume.split(":")[:2]
            )
            mounts[target] = self.lab.folder / source
            mounts[target].mkdir(exist_ok=True)

        def outside(word):
            for target, source in mounts.items():
                if word.startswith(target):
                    return str(source) + word.removeprefix(target)
            return self.lab.address if word.endswith(":5555") else word

        command = service["command"]
        program, *arguments = shlex.split(command) if isinstance(command, str) else command
        assert program == "paretolab"
        env = {name: outside(value) for name, value in service["environment"].items()}
        env |= {"PARETOLAB_TOKEN": None, "PYTHONPATH": str(self.installed)}
        cwd = mounts.get(service.get("working_dir"))
        return self.lab.start(*map(outside, arguments), env=env, cwd=cwd)


def test_the_cluster_runs_a_mounted_problem_resumes_and_ends_by_itself(lab, installed):
    cluster = Cluster(lab, installed, PROBLEM="beam.py", EVALUATIONS="600", OPTIONS="--delay 0.02")
    clients = [cluster.up("client") for _ in range(4)]
    for client in clients:
        client.wait_for("Waiting for the server to write its token")
    server = cluster.up("server")
    server.wait_for("joined")
    folder = lab.folder / "runs/compose"
    wait_until(lambda: pl.load(folder).evaluations > 20)
    server.kill()
    server.wait()
    assert "Continuing from" in cluster.up("server").finish()
    for client in clients:
        client.finish()
    assert (
        pl.load(folder).rows == pl.optimize(REPOSITORY / "examples/beam.py", evaluations=600).rows
    )
    assert (folder / "report.html").is_file()


def test_the_scaling_study_runs_on_the_cluster(lab, installed):
    options = "--clients 1,2 --repeats 1"
    cluster = Cluster(lab, installed, JOB="scaling", EVALUATIONS="300", OPTIONS=options)
    for service in [cluster.up(name) for name in ("server", "client", "client")]:
        service.finish()
    with (lab.folder / "runs/compose/scaling.csv").open(newline="") as file:
        assert [row["clients"] for row in csv.DictReader(file)] == ["1", "2"]


def test_a_client_can_give_up_on_an_absent_server(lab):
    assert "Giving up" in lab.client("--give-up", 1).finish(1)
