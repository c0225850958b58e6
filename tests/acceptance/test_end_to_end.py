"""A server and its clients find a front, and always the same one."""

import csv
import re
import sys

import numpy as np
import pytest
from support.lab import PCS_TOKEN, TOKEN

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.settings import read_settings
from paretolab.engines.local import LocalCluster
from paretolab.experiments.stepping import generations
from paretolab.request import complete_settings, open_request
from paretolab.run.opening import open_run
from paretolab.server.scheduling.start_barrier import ClientQuorum


@pytest.mark.defaults
@pytest.mark.untraced
def test_three_clients_reach_both_ends_of_the_cantilever_front(lab):
    clients = [lab.client("--name", name) for name in ("ada", "bee", "cat")]
    for client in clients:
        client.wait_for("Connecting")
    output = lab.server("cantilever", "--evaluations", 10_000, "--seed", 1, "--out", "a").finish()
    for client in clients:
        client.finish()

    assert f"paretolab client {lab.address} --token {PCS_TOKEN}" in output and TOKEN not in output
    assert "waiting for clients" in output
    assert all(re.search(rf"by client: .*{name} [1-9]", output) for name in ("ada", "bee", "cat"))
    with (lab.folder / "a/front.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:4] == ["d", "l", "weight", "deflection"]
    F = np.array(rows, dtype=float)[:, 2:4]
    assert F[[0, -1]] == pytest.approx(np.array([[0.43936, 2.040876], [3.063053, 0.04199]]), 0.02)
    assert np.array_equal(F, pl.load(lab.folder / "a").F)
    for count in (0, 1, 4):
        lab.run("run", "cantilever", "--clients", count, "--out", count)
        front = (lab.folder / f"{count}/front.csv").read_bytes()
        assert front == (lab.folder / "a/front.csv").read_bytes()
    assert not lab.processes()


@pytest.fixture(scope="module")
def four_clients():
    cluster = LocalCluster(4, None)
    cluster.more_runs = True
    yield cluster
    cluster.close()


def front_file(engine, quorum, folder, **given):
    with (
        open_request("cantilever", read_settings(given)) as request,
        open_run(request, folder) as run,
    ):
        run.execute(engine, quorum)
    return (folder / "front.csv").read_bytes()


@pytest.mark.xdist_group("four_clients")
@pytest.mark.parametrize(
    ("algorithm", "epoch"),
    [("auto", 4), ("dnesa", 4), *((name, 1) for name in ALGORITHMS)],
)
@pytest.mark.untraced
def test_the_front_does_not_depend_on_who_computes_it(four_clients, tmp_path, algorithm, epoch):
    given = {"algorithm": algorithm, "epoch": epoch, "population": 40, "subpopulations": 3}
    budget = 5_510 if algorithm == "mode-de" else 510  # it ends within a round
    if (algorithm, epoch) == ("auto", 1):
        budget = 130  # since each of these rounds fits the surrogate
    result = pl.optimize("cantilever", evaluations=budget, out=tmp_path / "here", **given)
    assert result.evaluations == budget
    expected = (tmp_path / "here/front.csv").read_bytes()
    one, four = ClientQuorum(most=1), ClientQuorum(fewest=4)
    assert front_file(four_clients, one, tmp_path / "1", evaluations=budget, **given) == expected
    # The delay makes the evaluations slow enough to be handed out a few at a time.
    slow = given | {"delay": 0.0002, "evaluations": budget}
    assert front_file(four_clients, four, tmp_path / "4", **slow) == expected


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_stepping_goes_through_the_same_populations(algorithm):
    problem = pl.get_problem("zdt1")
    given = {"algorithm": algorithm, "population": 30, "evaluations": 400}
    *_, last = generations(problem, complete_settings(problem.spec, read_settings(given)))
    assert np.array_equal(last.population.X, pl.optimize(problem, **given).population.X)


@pytest.mark.fresh
def test_a_client_serves_run_after_run_with_quiet_single_threaded_slots(lab):
    lab.write(
        "probe.py",
        "import os, paretolab as pl\n"
        "def probe(x):\n"
        "    assert 'PARETOLAB_TOKEN' not in os.environ\n"
        "    return os.nice(0), int(os.environ['OPENBLAS_NUM_THREADS'])\n"
        "problem = pl.Problem(probe, bounds=([0], [1]), objectives=2)\n",
    )
    unset = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"])  # Dask's tests leave both
    client = lab.client(slots=2, once=False, env=unset)
    lab.server("schaffer", "--evaluations", 200, "--no-surrogate", "--out", "first").finish()
    lab.server("probe.py", "--evaluations", 10, "--no-surrogate", "--out", "second").finish()
    assert client.poll() is None
    [(niceness, threads)] = pl.load(lab.folder / "second").F
    assert niceness >= 10
    assert threads == 1


def test_a_terminal_gets_a_progress_bar(lab):
    pytest.importorskip("pty")
    script = "import pty, sys; sys.exit(pty.spawn(sys.argv[1:]))"
    output = lab.run(
        *("run", "zdt1", "--clients", 0, "--delay", 0.005, "--evaluations", 300, "--no-surrogate"),
        prefix=[sys.executable, "-c", script],
        env={"TERM": "xterm", "COLUMNS": "120"},
    )
    assert "━" in output
    assert re.search(r"\d+/300 evaluations, \d+/s, [\d.]+ s left, 1 client, front \d+", output)


def test_a_client_can_give_up_on_an_absent_server(lab):
    assert "Giving up" in lab.client("--give-up", 1).finish(1)


def test_a_token_from_a_named_file_is_shared_and_never_printed(lab):
    env = {"PARETOLAB_TOKEN": None, "PARETOLAB_TOKEN_FILE": str(lab.folder / "token")}
    client = lab.client(env=env)
    client.wait_for("Waiting for the server to write its token")
    output = (
        lab.server("zdt1", "--evaluations", 100, "--no-surrogate", env=env).finish()
        + client.finish()
    )
    assert (lab.folder / "token").read_text().strip() not in output
