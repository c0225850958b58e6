"""The same tasks on a real Dask cluster."""

import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.server.storage.store import Store

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def dask():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.untraced
def test_dask_gives_the_same_front(dask, algorithm):
    given = {"algorithm": algorithm, "population": 20, "evaluations": 70}
    assert np.array_equal(pl.optimize("zdt1", dask=dask, **given).X, pl.optimize("zdt1", **given).X)


def test_load_cases_give_the_same_front(dask):
    problem = pl.Problem(
        lambda x, load: (load * x[0], abs(load - 3 * x[0]) + x[1]),
        bounds=([0, 0], [1, 1]),
        objectives=2,
        cases={"idle": {"load": 1}, "full": {"load": 2}},
    )
    there, here = (pl.optimize(problem, evaluations=24, dask=each) for each in (dask, None))
    assert there.rows == here.rows


def test_a_crash_costs_one_evaluation_and_no_worker(dask):
    def brittle(x):
        if pl.current_evaluation().id == 3:
            os._exit(1)
        return x[0], -x[0]

    workers = dask.run(os.getpid)
    problem = pl.Problem(brittle, bounds=([0], [1]), objectives=2)
    assert pl.optimize(problem, evaluations=10, dask=dask, surrogate=False).failures == 1
    assert dask.run(os.getpid) == workers


def test_a_killed_worker_changes_nothing(dask, lab):
    arguments = (
        "--population",
        20,
        "--evaluations",
        200,
        "--no-surrogate",
        "--delay",
        0.02,
        "--out",
        "a",
    )
    run = lab.start("run", "zdt1", "--dask", dask.scheduler.address, *arguments)
    run.wait_for("population")
    wait_until(lambda: pl.load(lab.folder / "a").evaluations >= 20)
    os.kill(next(iter(dask.run(os.getpid).values())), signal.SIGKILL)
    output = run.finish()
    assert "left the cluster" in output or "was lost" in output
    result = pl.load(lab.folder / "a")
    assert np.array_equal(
        result.X, pl.optimize("zdt1", population=20, evaluations=200, surrogate=False).X
    )
    with Store.for_reading(lab.folder / "a") as store:
        assert len(store.records.work_by_client()) >= 2
    assert result.failures == 0


def test_what_a_function_writes_on_a_worker_reaches_the_run_folder(dask, tmp_path):
    def logged(x):
        with Path("log.txt").open("a") as log:
            print(x[0], file=log)
        return x[0], -x[0]

    problem = pl.Problem(logged, bounds=([0], [1]), objectives=2)
    result = pl.optimize(problem, evaluations=10, dask=dask, out=tmp_path, surrogate=False)
    logs = tmp_path.glob("written/*/*/log.txt")
    assert {float(line) for log in logs for line in log.read_text().split()} == {*result.X[:, 0]}


def test_a_killed_run_leaves_no_slot_on_the_workers(dask, lab):
    def slots():
        workers = map(psutil.Process, dask.run(os.getpid).values())
        return [child for worker in workers for child in worker.children()]

    run = lab.start("run", "zdt1", "--dask", dask.scheduler.address, "--delay", 600, "--out", "a")
    wait_until(slots, "the slots to start")
    run.kill()
    wait_until(lambda: not slots(), "the slots to end")


def test_a_cluster_that_starts_workers_on_demand_and_then_dies(lab):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    given = ("zdt1", "--population", 10, "--delay", 0.02, "--out", "a")
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        run = lab.start("run", *given, "--dask", cluster.scheduler_address)
        run.wait_for("population")
        wait_until(lambda: pl.load(lab.folder / "a").evaluations >= 20)
    output = run.finish(1)
    assert "paretolab resume" in output.splitlines()[-1] and "Traceback" not in output
    assert len((lab.folder / "a/front.csv").read_text().splitlines()) > 1
