"""One short use of each part that otherwise only `tests/acceptance` tries."""

import csv
import os
import shutil

import pytest
from support.lab import REPOSITORY, evaluations, wait_until
from support.versions import other_version
from support.wheels import make_wheel, problem_needing

import paretolab as pl
from paretolab.experiments.papers import dnesa

FEW = ("--population", 8, "--evaluations", 16, "--no-surrogate")


@pytest.mark.defaults
def test_a_killed_server_goes_on_to_the_undisturbed_front(lab):
    lab.client()
    given = ("cantilever", "--evaluations", 16, "--delay", 0.1, "--out", "a")
    server = lab.server(*given)
    wait_until(lambda: evaluations(lab.folder / "a"))
    server.kill()
    server.wait()
    assert "Continuing from" in lab.server(*given).finish()
    assert pl.load(lab.folder / "a").rows == pl.optimize("cantilever", evaluations=16).rows
    assert (lab.folder / "a/report.html").is_file()


def test_a_crash_costs_one_design_and_the_fronts_files_come_back(lab):
    def brittle(x):
        evaluation = pl.current_evaluation()
        if evaluation.id == 3:
            os._exit(1)
        (evaluation.folder / "x.txt").write_text(str(x[0]))
        return x[0], -x[0]

    problem = pl.Problem(brittle, bounds=([0], [1]), objectives=2, keep=["x.txt"])
    result = pl.optimize(problem, evaluations=6, clients=1, out=lab.folder / "a")
    kept = [float((result.folder / f"kept/{id}/x.txt").read_text()) for id in result.ids]
    assert result.failures == 1 and kept == result.X[:, 0].tolist() and len(kept) == 5


def test_dask_gives_the_local_front():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    given = {"algorithm": "mode", "population": 8, "evaluations": 24}
    with Client(n_workers=1, threads_per_worker=1, **local) as dask:
        assert pl.optimize("zdt1", dask=dask, **given).rows == pl.optimize("zdt1", **given).rows


def test_a_pc_follows_its_servers_version(lab):
    server = lab.server("zdt1", *FEW, "--out", "a", env=other_version(lab.folder, "9.9.9"))
    assert "The server runs paretolab 9.9.9, so this PC does too" in lab.client().finish()
    server.finish()


def test_a_package_is_installed_from_the_problems_wheels(lab):
    make_wheel(lab.folder / "wheels", "lab_steel", "1.0", "VALUE = 7")
    lab.write("model.py", problem_needing("lab-steel", "lab_steel"))
    lab.run("run", "model.py", *FEW, "--clients", 1, "--out", "a")
    assert pl.load(lab.folder / "a").F[0, 0] == 7


def test_the_first_releases_run_goes_on(lab):
    shutil.copytree(REPOSITORY / "tests/data/format-1", lab.folder / "old")
    assert "Continuing from 70" in lab.run("resume", "old", "--clients", 0)
    assert evaluations(lab.folder / "old") == 100


def test_scaling_times_each_count_of_clients(lab):
    lab.run("scaling", "zdt1", *FEW, "--clients", "1,2", "--repeats", 1, "--out", "a")
    rows = csv.DictReader((lab.folder / "a/scaling.csv").read_text().splitlines())
    assert [(row["clients"], row["same_front"]) for row in rows] == [("1", "True"), ("2", "True")]


def test_a_papers_experiment_meets_its_published_figure():
    outcome = dnesa.measure(dnesa.experiment_for("P5", 20, dnesa.ONE_VECTOR, 300))
    assert outcome["distance"] <= dnesa.PUBLISHED["P5", 20][0]


def test_a_constant_objective_is_pointed_out(caplog):
    problem = pl.Problem(lambda x: (x[0], 7.5), bounds=([0], [1]), objectives=2)
    pl.optimize(problem, evaluations=30, population=10, surrogate=False)
    assert "f2 is 7.5" in caplog.text
