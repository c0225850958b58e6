"""Load cases over real servers and clients."""

import random
import signal
import time
from collections import Counter

import pytest
from support.lab import evaluations, wait_until
from support.standing_lab import StandingLab

import paretolab as pl

# In the folder that GATES names, each call is noted, and waits while `hold-CASE` exists.
ENGINE = """
import os, pathlib, time, paretolab as pl

def engine(x, y, cooling, fins, rpm, mesh):
    case = pl.current_evaluation().case
    if gates := os.environ.get("GATES"):
        with open(f"{gates}/calls", "a") as calls:
            print(pl.current_evaluation().id, case, os.getpid(), file=calls)
        time.sleep(0.1 * os.path.exists(f"{gates}/slow"))
        while os.path.exists(f"{gates}/hold-{case}"):
            time.sleep(0.02)
    if rpm == 6 and y > 0.9:
        raise RuntimeError("seized")
    pathlib.Path("field.txt").write_text(f"{x!r} {rpm} {mesh}")
    return {"stress": abs(rpm - 8 * x) + y / (1 + (fins or 0)), "power": mesh * rpm * x}

problem = pl.Problem(
    engine,
    variables={
        "x": pl.Real(0, 1),
        "y": pl.Real(0, 1),
        "cooling": pl.Choice(["none", "fins"]),
        "fins": pl.Integer(2, 9, when="cooling == 'fins'"),
    },
    constants={"mesh": 1},
    cases={"idle": {"rpm": 1}, "cruise": {"rpm": 3}, "full": {"rpm": 6}},
    objectives={"stress": "min", "power": "max"},
    keep=["field.txt"],
)
"""
SPEEDS = {"idle": 1, "cruise": 3, "full": 6}


@pytest.fixture
def gated(lab):
    """The options of a client whose calls are noted."""
    lab.write("engine.py", ENGINE)
    return {"env": {"GATES": str(lab.write("gates/calls", "").parent)}}


def calls(lab):
    return [line.split() for line in (lab.folder / "gates/calls").read_text().splitlines()]


@pytest.mark.defaults
@pytest.mark.untraced
def test_killed_servers_and_clients_change_no_design_and_no_kept_file(lab, gated):
    slow, folder, rng = lab.write("gates/slow", ""), lab.folder / "a", random.Random(1)
    lab.write("seizes.csv", "x,y,cooling,fins\n0.5,0.95,none,\n")
    settings = ("--evaluations", 100, "--constant", "mesh=2", "--initial", "seizes.csv")
    clients = [lab.client(slots=2, **gated), lab.client(**gated)]
    server = lab.server("engine.py", *settings, "--out", "a")
    for _ in range(5):
        goal = evaluations(folder) + 1
        wait_until(lambda goal=goal: evaluations(folder) >= goal, "progress")
        clients.pop(0).kill()
        clients.append(lab.client(slots=rng.randint(1, 3), **gated))
        time.sleep(rng.uniform(0, 0.4))
        server.kill()
        assert server.wait() == -signal.SIGKILL
        server = lab.start("resume", "a")
    slow.unlink()
    assert "The surrogate chooses" in server.finish()
    lab.run("run", "engine.py", "--clients", 0, *settings, "--out", "calm")
    assert (folder / "front.csv").read_bytes() == (lab.folder / "calm/front.csv").read_bytes()
    result, calm = pl.load(folder), pl.load(lab.folder / "calm")
    assert result.failures == calm.failures > 0
    for row in result.to_pandas().reset_index().itertuples():
        for case, rpm in SPEEDS.items():
            assert (folder / f"kept/{row.id}/{case}/field.txt").read_text() == f"{row.x!r} {rpm} 2"


def test_the_cases_of_one_design_run_at_once_and_a_lost_pc_costs_one(lab, gated):
    holds = [lab.write(f"gates/hold-{case}", "") for case in SPEEDS]
    lab.write("one.csv", "x,y,cooling,fins\n0.5,0.5,none,\n")
    server = lab.server("engine.py", "--evaluations", 1, "--initial", "one.csv", "--out", "a")
    clients = {}
    for count in (1, 2, 3):
        client = lab.client(**gated)
        wait_until(lambda count=count: len(calls(lab)) == count, "the next case to begin")
        clients[calls(lab)[-1][1]] = client
    clients["cruise"].kill()
    for hold in holds[::2]:
        hold.unlink()
    wait_until(lambda: len(calls(lab)) > 3, "the lost case to begin again")
    holds[1].unlink()
    server.finish()
    counts = Counter(case for id, case, _ in calls(lab) if id == "0")  # checks have other ids
    assert counts["idle"] == counts["full"] == 1 < counts["cruise"]  # a free PC may repeat it too
    assert pl.load(lab.folder / "a").F.tolist() == [[3.5, 0.5]]


def test_a_run_with_cases_and_a_constant_is_submitted_to_a_lab(lab):
    problem, standing = lab.write("engine.py", ENGINE), StandingLab(lab)
    standing.open()
    standing.pc("pc1", slots=3)
    standing.submit(problem, "engine", "--evaluations", 30, "--constant", "rpm_idle=2", "--wait")
    fetched = standing.fetched("engine")
    assert fetched.rows == pl.optimize(problem, evaluations=30, constants={"rpm_idle": 2}).rows
    assert (fetched.F[:, 1] == 2 * fetched.X[:, 0]).all()
    assert (lab.folder / f"fetched/engine/kept/{fetched.ids[0]}/full/field.txt").is_file()
