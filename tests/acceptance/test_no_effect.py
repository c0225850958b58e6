"""Objectives that never change and variables that change nothing, in `check` and in a run."""

import itertools
import json
import math
import re

import numpy as np
import pytest

import paretolab as pl
from paretolab.analysis.no_effect import find_no_effect
from paretolab.check.trials import Trials
from paretolab.client.slots.evaluator import Evaluator
from paretolab.common.problem.space import Space

UNIT = pl.Real(0, 1)
SOLVER = """
import sys
load, span = (float(line.split("#")[0]) for line in open("deck.txt"))
print("sag =", load * span**3)
print("margin = 1.25")
"""
PROGRAM = """
command = ["{python}", "solver.py"]
templates = ["deck.txt"]
constraints = ["depth <= 2 * span"]
[variables]
load = { lower = 1, upper = 5 }
span = { lower = 1, upper = 3 }
depth = { lower = 1, upper = 4 }
[outputs]
worth = { expression = "load * span / depth" }
[objectives]
sag = "min"
worth = "max"
margin = "max"
"""


def problem_of(function, variables, **more):
    variables = dict.fromkeys(variables, UNIT) if isinstance(variables, str) else variables
    return pl.Problem(function, variables=variables, objectives=["a", "b"], **more)


def evaluated(problem, X):
    X = np.array(X, float)
    return problem.spec.population(Evaluator(problem)(np.arange(len(X)), X))


def at_random(problem, count):
    return evaluated(problem, Space(problem.spec.variables).sample(count, np.random.default_rng(3)))


def tried(problem, seconds=0.0, is_noisy=False):
    """What `check` says if each evaluation takes so long, and the designs that it evaluates."""
    designs, rng = [], np.random.default_rng(2)

    def evaluate(design):
        designs.append(design)
        return evaluated(problem, [design])

    first, admissibility = Space(problem.spec.variables).sample(3, rng), problem.admissibility()
    first = admissibility.first_designs(first, rng) if admissibility else first
    trials = Trials(problem.spec, evaluate, admissibility, [], rng, lambda: seconds * len(designs))
    lines = trials.run([evaluated(problem, [each]) for each in first], 4 * seconds, is_noisy)
    return "\n".join(lines), designs


def ignores_z(x, y, z):
    return {"a": x + y, "b": (1 - x) ** 2 + math.exp(y)}


def finned(x, cooling, fins):
    return {"a": x + (cooling == "fins") * fins, "b": 1 - x + len(cooling)}


def penalised(x, y):
    return {"a": x, "b": y - x} if y < 0.1 else {"a": 1e9, "b": 1e9}


COOLING = {"x": UNIT, "cooling": pl.Choice(["air", "oils", "water", "fins"]), "fins": UNIT}
SOUND = {
    "a variable for one choice": problem_of(finned, COOLING),
    "a penalty nearly everywhere": problem_of(penalised, "xy"),
    "counts": problem_of(lambda x, y: {"a": round(2 * x), "b": int(y > 0.9)}, "xy"),
    "a fixed variable": problem_of(ignores_z, {"x": UNIT, "y": UNIT, "z": pl.Real(2, 2)}),
    "one variable": problem_of(lambda x: {"a": x, "b": -x}, "x"),
    "a weak variable": problem_of(lambda x, y: {"a": x + y / 500, "b": -x}, "xy"),
    "a variable for a limit": problem_of(
        lambda x, y: {"a": x, "b": -x, "heat": y}, "xy", constraints=["heat <= 0.7"]
    ),
    "a returned limit": problem_of(
        lambda x, y: {"a": x, "b": -x, "y <= 0.7": y - 0.7}, "xy", constraints=["y <= 0.7"]
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_problem_raises_no_alarm(name):
    problem = SOUND[name]
    assert "Warning" not in tried(problem)[0]
    assert find_no_effect(problem.spec, at_random(problem, 60)).warnings() == []


def test_check_names_a_variable_and_keeps_within_the_limits():
    said, designs = tried(problem_of(ignores_z, "xyz", constraints=["x + z <= 0.8"]), seconds=1)
    assert "2 of 3 variables changed" in said and "Warning: z changes nothing" in said
    assert all(x + z <= 0.8 for x, _, z in designs)


def test_check_bounds_its_time_and_says_what_it_left():
    problem = pl.Problem(lambda x: [x[1:].sum(), x[1]], bounds=([0] * 300, [1] * 300), objectives=2)
    said, designs = tried(problem, seconds=10)
    assert len(designs) == 6 and "Warning: x1 changes nothing" in said
    assert re.search(r"Not tried, as the time was up: x5, .* and 284 more", said)


def test_check_does_not_speak_after_one_try():
    problem = problem_of(lambda x, y, w, z: {"a": x + y, "b": w}, "xywz")
    said, _ = tried(problem, seconds=100)
    assert "too little to tell: z." in said and "Warning" not in said


def test_check_says_if_a_variable_cannot_change_alone():
    problem = problem_of(ignores_z, "xyz", repair=lambda x, y, z: {"z": 1 - y})
    said, _ = tried(problem)
    assert "allow no change of one alone: y, z." in said and "Warning" not in said


def test_check_finds_a_constant_objective_beside_a_noisy_one():
    noise = np.random.default_rng(0)
    said, _ = tried(problem_of(lambda x: {"a": noise.random(), "b": 2.5}, "x"), is_noisy=True)
    assert "b is 2.5." in said and "changes nothing" not in said


def test_a_constant_needs_several_different_designs_and_has_the_users_sign():
    problem = pl.Problem(
        lambda x: {"a": x, "b": 0.4},
        variables={"x": UNIT},
        objectives={"a": "min", "b": "max"},
        units={"b": "kW"},
    )
    assert not find_no_effect(problem.spec, evaluated(problem, [[0.1], [0.2]] * 9)).warnings()
    [warning] = find_no_effect(problem.spec, at_random(problem, 7)).warnings()
    assert "each of 7 different designs: b is 0.4 kW." in warning


def test_a_penalty_is_not_a_constant_while_the_search_may_still_leave_it():
    problem = SOUND["a penalty nearly everywhere"]
    designs = evaluated(problem, [[x, 1 - x / 2] for x in np.linspace(0, 1, 10)])
    assert not find_no_effect(problem.spec, designs, is_early=True).warnings()
    assert find_no_effect(problem.spec, designs).constants == {"a": 1e9, "b": 1e9}


def test_variables_that_only_change_together_are_named_by_their_pairs():
    problem = problem_of(lambda x, v, w: {"a": x, "b": -x}, "xvw")
    X = [[x, v, 1 - v] for x, v in itertools.product([0.1, 0.4, 0.6, 0.9], [0.2, 0.7])]
    assert find_no_effect(problem.spec, evaluated(problem, X)).tied == {1: 4, 2: 4}


def test_pairs_on_a_plateau_or_by_symmetry_name_nothing():
    grid = list(itertools.product([0.25, 0.5, 0.75], repeat=2))
    symmetric = problem_of(lambda x, y: {"a": x + y, "b": x * y}, "xy")
    assert not find_no_effect(symmetric.spec, evaluated(symmetric, grid)).warnings()
    plateau = SOUND["a penalty nearly everywhere"]
    designs = evaluated(plateau, [*grid, [0.1, 0.01], [0.2, 0.02]])
    assert not find_no_effect(plateau.spec, designs).warnings()


def test_the_surrogate_names_a_variable_that_only_an_expression_follows():
    def function(x, y, z):
        return {"a": 3 * x * y + x, "b": z - x}

    problem = problem_of(function, "xyz", constraints=["z <= 0.9"])
    designs = at_random(problem, 20)
    assert find_no_effect(problem.spec, designs, ["b"]).spare == [2]
    assert find_no_effect(problem.spec, designs).spare == []


# OpenFOAM's results for a diffuser, mostly along a front, where the bulge grows with the length.
DIFFUSERS = [
    [104.05, 30.0, 0.8, 0.063554, 0.934988, 124.0],
    [114.48, 24.516, 0.5978, -0.047449, 0.833239, 95.0],
    [121.11, 22.619, 0.5118, -0.060226, 0.821961, 90.0],
    [46.96, 30.0, 0.8, 0.129287, 0.989196, 119.0],
    [103.06, 22.676, 0.4953, -0.05849, 0.823893, 91.0],
    [127.15, 22.914, 0.556, -0.060673, 0.821286, 90.0],
    [112.95, 22.68, 0.5116, -0.059665, 0.822628, 91.0],
    [156.25, 23.219, 0.6217, -0.061778, 0.819498, 88.0],
    [83.0, 22.183, 0.454, -0.055428, 0.827466, 93.0],
    [136.18, 22.944, 0.5686, -0.061289, 0.820506, 89.0],
    [108.05, 22.505, 0.5109, -0.05915, 0.823364, 91.0],
    [75.49, 22.098, 0.4395, -0.053775, 0.82914, 93.0],
]


def test_a_variable_that_moved_together_with_others_is_not_named():
    results = {tuple(row[:3]): dict(zip("abc", row[3:], strict=True)) for row in DIFFUSERS}
    problem = problem_of(
        lambda length, height, bulge: results[length, height, bulge],
        {"length": pl.Real(40, 300), "height": pl.Real(12, 30), "bulge": pl.Real(0.3, 0.8)},
        outputs=["c"],
    )
    assert find_no_effect(problem.spec, evaluated(problem, [*results])).warnings() == []


def test_hundreds_of_variables_raise_no_alarm_in_a_run(caplog):
    problem = pl.Problem(
        lambda X: np.column_stack([X[:, 0], X[:, 1:].sum(axis=1) - X[:, 0]]),
        bounds=([0] * 300, [1] * 300),
        objectives=2,
        vectorized=True,
    )
    assert pl.optimize(problem, evaluations=400, surrogate=False).ending and not caplog.text


def test_optimize_warns_after_the_first_round_and_again_at_its_end(caplog):
    problem = problem_of(lambda x: {"a": x, "b": 7.5}, "x")
    pl.optimize(problem, evaluations=60, population=10, surrogate=False)
    early, last = caplog.messages
    assert early.startswith("Warning, after 10 evaluations") and "b is 7.5" in early
    assert last.startswith("An objective is the same") and "b is 7.5" in last


@pytest.mark.parametrize("evaluations", [20, 70, 200])
def test_an_ordinary_run_names_the_variable_that_is_not_used(evaluations, caplog):
    pl.optimize(problem_of(ignores_z, "xyz"), evaluations=evaluations)
    assert re.search("^z changes nothing|no effect of z on", caplog.messages[-1])


@pytest.mark.parametrize("name", ["cantilever", "welded_beam", "osy", "zdt4", "dtlz1", "wfg9"])
@pytest.mark.untraced
def test_a_built_in_problem_raises_no_alarm(name, caplog):
    assert pl.optimize(name, evaluations=60).ending and not caplog.text


@pytest.mark.plots
def test_a_placeholder_in_a_comment_shows_in_check_the_summary_and_the_report(lab):
    lab.write("rig/solver.py", SOLVER)
    lab.write("rig/deck.txt", "{load}\n{span} # {depth}\n")
    path = lab.write("rig/problem.toml", PROGRAM)
    checked = lab.run("check", path)
    assert "Warning: depth changes nothing" in checked and "margin is 1.25" in checked

    output = lab.run("run", path, "--evaluations", 30, "--clients", 1, "--out", "out")
    assert re.search(r"Warning, after \d+ evaluations: .* margin is 1.25", output)
    summary = re.findall("^Warning: (.*)", output, re.M)
    assert "margin is 1.25" in summary[0] and "depth" in summary[1] and len(summary) == 2
    lab.run("report", "out")
    page = (lab.folder / "out/report.html").read_text(encoding="utf-8")
    assert (
        json.loads(re.search(r'<script id="data".*?>(.*?)</script>', page)[1])["no_effect"]
        == summary
    )
    assert "auto on rig" in output and json.loads(lab.run("status", "--json"))["problem"] == "rig"
