"""Writes the fixtures of test_releases.py: a release's interface, its run folders and a lab's.

Run it with the Python of an environment in which that release is installed:

    python tests/project/pin_release.py tests/data

It uses nothing that a release lacks, and never replaces a fixture that exists.
"""

import contextlib
import inspect
import json
import operator
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import paretolab as pl
from paretolab import cli, gest
from paretolab.common import indicators
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.builtin_problems import PROBLEMS

BRACKET = """\
import paretolab as pl


def bracket(t, ribs, alloy):
    if t > 5.5:
        raise ValueError("too thick to mesh")
    if t < 1.5:
        return {"gap": 1.5 - t}
    mass = t * (4 + ribs) * {"steel": 7.8, "brass": 8.5}[alloy]
    stress = 400 / t**2 / (1 + ribs)
    return {"mass": mass, "life": 400 / stress, "gap": 1.5 - t, "stress": stress, "cells": 9 * t}


problem = pl.Problem(
    bracket,
    variables={
        "t": pl.Real(1, 6),
        "ribs": pl.Integer(0, 4),
        "alloy": pl.Choice(["steel", "brass"]),
    },
    objectives={"mass": "min", "life": "max"},
    constraints=["gap", "stress <= 90"],
    units={"mass": "kg"},
)
"""
STUDY = """\
import functools
import os

import paretolab as pl


@functools.lru_cache
def density(alloy):
    return {"steel": 7.8, "brass": 8.5}[alloy]


def thinner(t, alloy):
    return {"t": min(t, 5.8)}


def plate(t, alloy):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    if t > 5:
        raise ValueError("too thick to mesh")
    return {"mass": t * density(alloy), "sag": 9 / t**3, "stress": 400 / t**2}


problem = pl.Problem(
    plate,
    variables={"t": pl.Real(1, 6), "alloy": pl.Choice(["steel", "brass"])},
    objectives=["mass", "sag"],
    constraints=["stress <= 200", "t >= 1.2"],
    repair=thinner,
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
"""
PROGRAM = {
    "problem.toml": """\
command = ["{python}", "-S", "solver.py", "deck.txt"]
templates = ["deck.txt"]
constraints = ["stress <= 90"]
keep = ["shape.txt"]

[variables]
t = { lower = 1, upper = 6 }
ribs = { type = "integer", lower = 0, upper = 4 }

[objectives]
mass = "min"
life = "max"

[outputs]
cells = {}
""",
    "deck.txt": "{t:.1f} {ribs}\n",
    "solver.py": """\
import sys

with open(sys.argv[1], encoding="utf-8") as deck:
    t, ribs = map(float, deck.read().split())
if t > 5.5:
    sys.exit("too thick to mesh")
with open("shape.txt", "w", encoding="utf-8") as shape:
    print(t, int(ribs), file=shape)
print("mass =", t * (4 + ribs), "kg")
print("life =", t * t * (1 + ribs))
print("stress =", 400 / t**2 / (1 + ribs))
print("cells =", 9 * t)
""",
}
NOISY = """\
import random

import paretolab as pl


def noisy(x):
    noise = random.Random(pl.current_evaluation().id)
    return {"a": x + noise.gauss(0, 0.1), "b": 1 - x + noise.gauss(0, 0.1), "c": 2 * x}


problem = pl.Problem(noisy, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"], outputs=["c"])
"""
BITS = """\
import paretolab as pl


def load(taken):
    return {"weight": taken @ range(1, 21), "profit": taken @ [n * 7 % 11 for n in range(20)]}


problem = pl.Problem(
    load,
    variables={"taken": pl.Integer(0, 1, size=20)},
    objectives={"weight": "min", "profit": "max"},
)
"""
ENGINE = """\
import paretolab as pl


def engine(mix, cooling, fins, rpm, area):
    if rpm == 6 and mix[0] > 0.7:
        raise ValueError("it knocks")
    with open("map.txt", "w", encoding="utf-8") as file:
        print(rpm, cooling, file=file)
    heat = rpm * (1 + mix[0]) / (1 + (fins or 0))
    return {"heat": heat, "power": rpm * area * (mix[0] + mix[1] / 2), "fuel": rpm * mix[2]}


problem = pl.Problem(
    engine,
    variables={
        "mix": pl.Real(0, 1, size=3),
        "cooling": pl.Choice(["none", "fins"]),
        "fins": pl.Integer(2, 9, when="cooling == 'fins'"),
    },
    constants={"bore": 2},
    derived={"area": "bore * bore"},
    cases={"idle": {"rpm": 1}, "full": {"rpm": 6}},
    combine={"fuel": "mean"},
    objectives={"heat": "min", "power_full": "max"},
    constraints=["sum(mix) == 1", "fuel <= 2"],
    keep=["map.txt"],
)
"""
PUMP = """\
import os

import paretolab as pl


def pump(impeller, trim, guard, flow):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    head = impeller * (1 - (trim or 0)) / flow
    return {"head": head, "cost": impeller + 3 * (guard == "mesh") + (trim or 0)}


problem = pl.Problem(
    pump,
    variables={
        "impeller": pl.Real(10, 40, step=0.5),
        "guard": pl.Choice(["none", "mesh"]),
        "trim": pl.Real(0, 0.2, when="guard == 'mesh'"),
    },
    cases={"low": {"flow": 1}, "high": {"flow": 3}},
    combine={"head": "min"},
    objectives={"head": "max", "cost": "min"},
    constraints=["impeller <= 38"],
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
"""
CATALOGUE = """\
import os

import paretolab as pl


def tube(bore, wall):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    return {"mass": bore * wall, "sag": 1e5 / (bore**3 * wall)}


problem = pl.Problem(
    tube,
    variables={"bore": pl.Real(10, 60), "wall": pl.Real(1, 9)},
    candidates=[{"bore": 10 + 2.5 * n, "wall": w} for n in range(20) for w in range(1, 9)],
    objectives=["mass", "sag"],
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
"""
FOLLOW_UP = """\
import os

import paretolab as pl


def rod(x, coat, depth):
    return {"mass": x * x + (depth or 0), "wear": (x - 2) ** 2 + (coat == "none")}


variables = {
    "x": pl.Real(-3, 3),
    "coat": pl.Choice(["none", "zinc"]),
    "depth": pl.Real(0, 1, when="coat == 'zinc'"),
}
first = pl.Problem(rod, variables=variables, objectives=["mass", "wear"])
earlier = pl.optimize(first, evaluations=40, population=20, surrogate=False)
earlier.predict([{"x": 1, "coat": "none"}])


def gain(x):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    [predicted] = earlier.predict([{"x": x, "coat": "zinc", "depth": 0.5}])
    return {"gain": x * x - earlier.F[0, 0], "wear": round(predicted["wear"], 1)}


problem = pl.Problem(gain, variables={"x": pl.Real(-3, 3)}, objectives=["gain", "wear"])
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
"""
TANK = """\
import numpy as np

import paretolab as pl


def tank(k, order, rain):
    times = np.linspace(0, 10, 11)
    heads = [30 + k * rain, 40 - order.index("A")]
    level = pl.Curve(times, k * rain * times)
    return {"level": level, "heads": heads, "cost": order.index("B") - k}


problem = pl.Problem(
    tank,
    variables={"k": pl.Real(0, 2), "order": pl.Permutation(["A", "B", "C"])},
    cases={"dry": {"rain": 1}, "wet": {"rain": 2}},
    measured={"gauge": pl.Curve([1, 2.5, 7], [0.5, None, 3.5])},
    objectives=["rms(level - gauge)", "cost"],
    constraints=["heads >= 30.2"],
)
"""
BLEND = """\
import paretolab as pl


class Blend(pl.Algorithm):
    def __init__(self, alpha=0.5):
        self.alpha = alpha

    def breed(self, parents, count, rng):
        a, b = parents.X[rng.integers(len(parents.X), size=(2, count))]
        return a + rng.uniform(-self.alpha, 1 + self.alpha, a.shape) * (b - a)
"""
PLAIN = "--clients 0 --population 10 --no-surrogate --delay 0.03"
# Each run's files, and the arguments of `paretolab run`. None stands for the script study.py.
RUNS = {
    "surrogate": ({"bracket.py": BRACKET}, "bracket.py --clients 0 --evaluations 40 --delay 0.03"),
    "kept": (PROGRAM, f"problem.toml --evaluations 40 {PLAIN}"),
    "reuse": (PROGRAM, f"problem.toml --evaluations 30 --seed 2 --reuse earlier {PLAIN}"),
    "remeasured": ({"noisy.py": NOISY}, f"noisy.py --evaluations 30 --noisy --archive 4 {PLAIN}"),
    "async": (
        {"bracket.py": BRACKET},
        "bracket.py --clients 2 --async --evaluations 60 --delay 0.1",
    ),
    "script": ({"study.py": STUDY}, None),
    "script-with-cases": ({"study.py": PUMP}, None),
    "script-with-candidates": ({"study.py": CATALOGUE}, None),
    "script-with-a-result": ({"study.py": FOLLOW_UP}, None),
    "cases": ({"engine.py": ENGINE}, f"engine.py --evaluations 40 --constant bore=3 {PLAIN}"),
    "hinted": (PROGRAM, f"problem.toml --evaluations 40 --focus life>=20 --hints earlier {PLAIN}"),
    "bits": ({"bits.py": BITS}, f"bits.py --evaluations 40 {PLAIN}"),
    "curves": ({"tank.py": TANK}, f"tank.py --evaluations 40 {PLAIN}"),
    "own-algorithm": (
        {"bracket.py": BRACKET, "blend.py": BLEND},
        f"bracket.py --algorithm blend.py:Blend --set alpha=0.3 --evaluations 40 {PLAIN}",
    ),
}
# Of the runs that not every release can write.
FIRST_FORMATS = {
    "bits": 3,
    "cases": 3,
    "curves": 4,
    "hinted": 3,
    "own-algorithm": 4,
    "script-with-a-result": 3,
    "script-with-cases": 3,
    "script-with-candidates": 3,
}
TOLERANCE = "tolerance run 20 --spread t=0.1 --samples 20"
# The runs of the lab, with the evaluations that each has when it is over.
LAB_RUNS = {"done": 20, "cancelled": 60, "running": 60, "extended": 31}
LAB_TOKEN = "the-token-of-a-pinned-lab"
EXPERIMENT = {
    "variables": {"x": pl.Real(0, 1), "n": pl.Integer(0, 9)},
    "objectives": {"a": "min", "b": "max"},
    "constraints": ["heat <= 7"],
    "evaluations": 24,
}
SIGNATURES = (
    "Problem Problem.evaluate Problem.true_front Real Integer Choice current_evaluation "
    "get_problem optimize load Result.plot Result.choose Result.to_pandas Optimizer "
    "Optimizer.ask Optimizer.tell Optimizer.result gest.Generator"
)
if hasattr(pl, "sweep"):
    SIGNATURES += " sweep tolerance Result.predict Optimizer.withdraw"
if hasattr(pl, "compare"):
    SIGNATURES += " compare Curve Permutation Result.arrays Algorithm.breed Algorithm.survive"


def measure(x, n):
    """The experiment's results, or none where it fails."""
    if n == 3:
        return {"a": None, "b": None, "heat": None}
    return {"a": x, "b": x - n, "heat": n + x}


def parameters_of(function):
    """Each is written as name=default, after a * if it is keyword-only."""
    written = []
    for name, parameter in inspect.signature(function).parameters.items():
        star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        if name != "self":
            written.append(f"{star}{name}{default}")
    return written


def flags_of(command):
    parameters = cli.paretolab.get_command(None, command).params
    names = [name for each in parameters for name in (*each.opts, *each.secondary_opts)]
    return [name for name in names if name.startswith("-")]


def paretolab(arguments, home):
    command = [sys.executable, "-P", "-m", "paretolab", *arguments.split()]
    return subprocess.run(command, cwd=home, check=True, stdout=subprocess.PIPE).stdout


def interface(home):
    assert gest.Generator  # importing it makes it an attribute of the package
    result = pl.optimize("schaffer", evaluations=10, out=home / "run")
    measures = "convergence igd igd_plus diversity i_r2 nps hypervolume"
    return {
        "names": pl.__all__,
        "signatures": {
            name: parameters_of(operator.attrgetter(name)(pl)) for name in SIGNATURES.split()
        },
        "indicators": {name: parameters_of(getattr(indicators, name)) for name in measures.split()},
        "result": [name for name in dir(result) if not name.startswith(("_", "contents"))],
        "flags": {name: flags_of(name) for name in cli.COMMANDS},
        "algorithms": {
            name: each.options_type.__struct_fields__ for name, each in ALGORITHMS.items()
        },
        "problems": list(PROBLEMS),
        "status": list(json.loads(paretolab("status run --json", home))),
    }


def run_halfway(arguments, home):
    if arguments is None:
        environment = os.environ | {"STOP_AT": "31"}
        subprocess.run([sys.executable, "study.py"], cwd=home, env=environment, check=False)
        return
    command = [sys.executable, "-P", "-m", "paretolab", "run", *arguments.split(), "--out", "run"]
    with subprocess.Popen(command, cwd=home) as process:
        wait_until(lambda: evaluations_in(home / "run") >= 22)
        process.send_signal(signal.SIGINT)


def evaluations_in(folder):
    with contextlib.suppress(pl.ParetolabError):
        return pl.load(folder).evaluations
    return 0


def write_run(name, home):
    files, arguments = RUNS[name]
    for file, text in files.items():
        (home / file).write_text(text, encoding="utf-8")
    if name in ("reuse", "hinted"):
        paretolab(f"run problem.toml --evaluations 20 {PLAIN} --out earlier", home)
    run_halfway(arguments, home)
    assert pl.load(home / "run").ending is None
    if name == "remeasured":
        paretolab("remeasure run --repeats 3", home)
    (home / "evaluations.csv").write_bytes(paretolab("export run --what all", home))
    # Only a run in rounds and without the surrogate is sure to end alike on every processor.
    if name not in ("surrogate", "async"):
        shutil.copytree(home / "run", home / "copy")
        paretolab("resume copy", home)
        shutil.move(home / "copy/front.csv", home / "finished.csv")
        shutil.rmtree(home / "copy")


def write_experiment(home):
    optimizer = pl.Optimizer(**EXPERIMENT, out=home / "run")
    for _ in range(2):
        optimizer.tell([design | measure(**design) for design in optimizer.ask(6)])
    optimizer.tell({"x": 0.5, "n": 3} | measure(0.5, 3))
    optimizer.ask(3)
    (home / "pending.json").write_text(json.dumps(optimizer.pending) + "\n", encoding="utf-8")
    (home / "evaluations.csv").write_bytes(paretolab("export run --what all", home))


def write_studies(home):
    """A run with an added design, a tolerance study of that, and a sweep of its front."""
    (home / "bracket.py").write_text(BRACKET, encoding="utf-8")
    (home / "own.csv").write_text("t,ribs,alloy\n2.11,0,steel\n", encoding="utf-8")
    paretolab(f"run bracket.py --evaluations 20 {PLAIN} --out run", home)
    paretolab("resume run --add own.csv", home)
    (home / "said.txt").write_bytes(paretolab(TOLERANCE, home))
    paretolab("sweep bracket.py --designs run --clients 0 --out sweep", home)


@contextlib.contextmanager
def lab_with_a_pc(home, folder):
    """Gives the options with which its user reaches it. It ends as in a power cut."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    commands = [
        f"lab --out {folder} --bind {address} --no-announce --token {LAB_TOKEN}",
        f"client {address} --name pc1 --slots 1 --token {LAB_TOKEN}",
    ]
    started = [
        psutil.Popen([sys.executable, "-P", "-m", "paretolab", *each.split()], cwd=home)
        for each in commands
    ]
    try:
        wait_until((home / folder / ".lab/state.json").exists)
        yield f"--lab {address} --token {LAB_TOKEN} --user user1"
    finally:
        for program in started:
            for process in (program, *program.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            program.wait()


def write_lab(home):
    """A lab that was killed with a run half done, and with a change that another had yet to get."""

    def submit(name, count):
        options = f"--evaluations {count} --seed {count + len(name)} --population 10 --no-surrogate"
        paretolab(f"submit bracket.py --name {name} {options} --delay 0.2 {user}", home)

    def entry(folder, name):
        return json.loads((home / folder / f".lab/queue/{name}.json").read_bytes())

    def has_waiting_change(name):
        return any(map(entry("lab", name).get, ("changes", "waiting_changes")))  # up to 1.2; since

    def wait_until_done(folder, name):
        wait_until(lambda: entry(folder, name)["listed"]["state"] == "done")

    (home / "bracket.py").write_text(BRACKET, encoding="utf-8")
    (home / "own.csv").write_text("t,ribs,alloy\n2.11,0,steel\n", encoding="utf-8")
    with lab_with_a_pc(home, "lab") as user:
        for name in ("done", "extended"):
            submit(name, 20)
            wait_until_done("lab", name)
        submit("cancelled", 60)
        wait_until(lambda: evaluations_in(home / "lab/cancelled") >= 5)
        paretolab(f"cancel cancelled {user}", home)
        submit("running", 60)
        wait_until(lambda: evaluations_in(home / "lab/running") >= 22)
        extend = f"submit --name extended --evaluations 31 --add own.csv {user}".split()
        waiting = subprocess.Popen([sys.executable, "-P", "-m", "paretolab", *extend], cwd=home)
        wait_until(lambda: has_waiting_change("extended"))
    waiting.kill()
    waiting.wait()
    assert has_waiting_change("extended") and pl.load(home / "lab/running").ending is None
    shutil.copytree(home / "lab", home / "copy", ignore=shutil.ignore_patterns("state.json"))
    with lab_with_a_pc(home, "copy") as user:
        paretolab(f"submit --name cancelled {user}", home)
        for name in LAB_RUNS:
            wait_until_done("copy", name)
            shutil.copy(home / "copy" / name / "front.csv", home / f"finished-{name}.csv")
            stored = paretolab(f"export lab/{name} --what all", home)
            (home / f"evaluations-{name}.csv").write_bytes(stored)
    shutil.rmtree(home / "copy")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def runs_of(number):
    return [name for name in RUNS if FIRST_FORMATS.get(name, 0) <= number]


def format_of(home):
    with contextlib.closing(sqlite3.connect(home / "run/run.db")) as database:
        [(number,)] = database.execute("PRAGMA user_version")
    return number


def keep(home, data, number, name):
    spare = ("*.lock", "*-shm", "*.html", "*.png", "__pycache__", "evaluations", ".running")
    if not (target := data / f"format-{number}-{name}").exists():
        shutil.copytree(home, target, ignore=shutil.ignore_patterns(*spare))


def main(data):
    with tempfile.TemporaryDirectory() as home:
        if not (path := data / f"interface-{pl.__version__}.json").exists():
            path.write_text(json.dumps(interface(Path(home)), indent=1) + "\n", encoding="utf-8")
    with tempfile.TemporaryDirectory() as home:
        write_experiment(Path(home))
        number = format_of(Path(home))
        keep(Path(home), data, number, "experiment")
    if "lab" in cli.COMMANDS:
        with tempfile.TemporaryDirectory() as home:
            write_lab(Path(home))
            keep(Path(home), data, number, "lab")
    if hasattr(pl, "sweep"):
        with tempfile.TemporaryDirectory() as home:
            write_studies(Path(home))
            keep(Path(home), data, number, "studies")
    for name in runs_of(number):
        with tempfile.TemporaryDirectory() as home:
            write_run(name, Path(home))
            keep(Path(home), data, number, name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
