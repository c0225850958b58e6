"""Writes the fixtures of test_releases.py: a release's interface, and run folders of its format.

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
import sqlite3
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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
    "cases": ({"engine.py": ENGINE}, f"engine.py --evaluations 40 --constant bore=3 {PLAIN}"),
    "hinted": (PROGRAM, f"problem.toml --evaluations 40 --focus life>=20 --hints earlier {PLAIN}"),
}
FIRST_FORMATS = {"cases": 3, "hinted": 3}  # of the runs that not every release can write
TOLERANCE = "tolerance run 20 --spread t=0.1 --samples 20"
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
        while evaluations_in(home / "run") < 22:
            time.sleep(0.01)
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


def runs_of(number):
    return [name for name in RUNS if FIRST_FORMATS.get(name, 0) <= number]


def format_of(home):
    with contextlib.closing(sqlite3.connect(home / "run/run.db")) as database:
        [(number,)] = database.execute("PRAGMA user_version")
    return number


def keep(home, data, name):
    spare = ("run.lock", "*.html", "*.png", "__pycache__", "evaluations", ".running")
    if not (target := data / f"format-{format_of(home)}-{name}").exists():
        shutil.copytree(home, target, ignore=shutil.ignore_patterns(*spare))


def main(data):
    with tempfile.TemporaryDirectory() as home:
        if not (path := data / f"interface-{pl.__version__}.json").exists():
            path.write_text(json.dumps(interface(Path(home)), indent=1) + "\n", encoding="utf-8")
    with tempfile.TemporaryDirectory() as home:
        write_experiment(Path(home))
        keep(Path(home), data, "experiment")
        number = format_of(Path(home))
    if hasattr(pl, "sweep"):
        with tempfile.TemporaryDirectory() as home:
            write_studies(Path(home))
            keep(Path(home), data, "studies")
    for name in runs_of(number):
        with tempfile.TemporaryDirectory() as home:
            write_run(name, Path(home))
            keep(Path(home), data, name)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
