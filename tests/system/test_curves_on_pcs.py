"""Arrays and curves on a real server and in a real lab."""

import shutil

import numpy as np
from support.lab import evaluations, wait_until
from support.standing_lab import StandingLab

import paretolab as pl

SEARCH = ("--population", 10, "--no-surrogate")
# An old solver differs only in an element that no column of numbers shows.
TANK = """
import os
import time

import numpy as np

import paretolab as pl


def tank(k):
    time.sleep(0.02)
    times = np.linspace(0, 10, 10_000)
    lowest = (40 if "OLD_SOLVER" in os.environ else 30) + k
    return {"level": pl.Curve(times, k * times), "heads": [lowest, 50], "cost": 2 - k}


problem = pl.Problem(
    tank,
    variables={"k": pl.Real(0, 2)},
    measured={"gauge": pl.Curve([1, 7], [0.1, 0.7])},
    objectives=["rms(level - gauge)", "cost"],
    constraints=["heads >= 30.5"],
)
"""


def test_a_pc_with_other_arrays_is_set_aside_and_a_killed_server_loses_no_curve(lab):
    problem = lab.write("tank.py", TANK)
    arguments = (*SEARCH, "--evaluations", 80, "--out", "o")
    server = lab.server(problem, *arguments)
    for name, env in (("old", {"OLD_SOLVER": "1"}), ("a", None), ("b", None)):
        lab.client("--name", name, slots=2 if name == "a" else 1, env=env)
    server.wait_for("old disagrees, and is set aside: it gives utilisation of heads >= 30.5 = ")
    wait_until(lambda: evaluations(lab.folder / "o") >= 20)
    server.kill()
    server.wait()
    lab.server(problem, *arguments).finish()
    result = pl.load(lab.folder / "o")
    assert result.evaluations == 80 and (result.X >= 0.5).all()
    for id, k in result.to_pandas("all").k.items():
        arrays = result.arrays(id)
        assert (arrays["level"].y[-1], arrays["heads"][0]) == (10 * k, 30 + k)


def test_a_lab_reuses_the_curves_of_a_run_that_only_its_user_has(lab):
    first = lab.folder / "first"
    pl.optimize(lab.write("tank.py", TANK), evaluations=10, population=10, out=first, clients=0)
    other = lab.write("other/tank.py", TANK.replace("rms(level - gauge)", "integral(level)"))
    standing = StandingLab(lab)
    standing.open()
    standing.submit(other, "tank", "--evaluations", 10, "--reuse", first, *SEARCH)
    shutil.rmtree(first)
    standing.pc("pc", slots=2)
    standing.wait_for("tank", "done")
    result = standing.fetched("tank")
    rows = result.to_pandas("all")
    assert len(rows) == 20 and np.allclose(rows["integral(level)"], 50 * rows.k)
    assert result.arrays(-1)["level"].y[-1] == 10 * rows.k[-1]
