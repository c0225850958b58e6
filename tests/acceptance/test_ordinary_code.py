"""Code that works in plain Python works on a client that has none of its files."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import paretolab as pl

PROBLEM = "problem = pl.Problem(f, bounds=([0], [1]), objectives=1%s)\n"
POOLS = """
import multiprocessing, paretolab as pl
from concurrent.futures import ProcessPoolExecutor
from joblib import Parallel, delayed
def load_case(factor):
    return 2 * factor
class Gust:
    @staticmethod
    def load(factor):
        return 2 * factor
def f(x):
    with multiprocessing.Pool(1) as pool:
        total = sum(pool.map(Gust.load, [1]))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        total += sum(pool.map(load_case, [2]))
    return total + sum(Parallel(2)([delayed(load_case)(3)]))
"""


def value_on_a_client(lab, problem):
    client = lab.client()
    lab.server(problem, "--evaluations", 1, "--out", "run").finish()
    client.finish()
    return pl.load(lab.folder / "run").F[0, 0]


def test_a_problem_file_has_process_pools_of_its_own(lab):
    lab.write("model.py", POOLS + PROBLEM % "")
    assert value_on_a_client(lab, "model.py") == 12


def test_a_pickled_function_has_process_pools_of_its_own(lab):
    run = "if __name__ == '__main__':\n    print(pl.optimize(problem, evaluations=1, clients=1).F)"
    script = lab.write("study.py", POOLS + PROBLEM % "" + run)
    assert subprocess.check_output([sys.executable, script], cwd=lab.folder) == b"[[12.]]\n"


def test_packages_relative_imports_and_nearby_folders_travel(lab):
    lab.write("project/wing/__init__.py", "")
    lab.write("project/wing/air.py", "DENSITY = 1")
    lab.write("project/wing/loads.py", "GUST = 20")
    lab.write("project/wing/studies/__init__.py", "")
    lab.write("project/wing/studies/late.py", "FLAP = 300")
    lab.write("toolbox/sections.py", "CHORD = 4000")
    model = """
import importlib, pathlib, sys, paretolab as pl
sys.path.append(str(pathlib.Path(__file__).parents[3] / "toolbox"))
from ..air import DENSITY
import wing.loads
sections = importlib.import_module("sec" + "tions")
def f(x):
    from . import late
    return DENSITY + wing.loads.GUST + late.FLAP + sections.CHORD
"""
    lab.write("project/wing/studies/cruise.py", model + PROBLEM % "")
    assert value_on_a_client(lab, "project/wing/studies/cruise.py") == 4321


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_linked_and_empty_folders_travel(lab):
    lab.write("library/steel.txt", "210")
    (lab.folder / "work/case/results").mkdir(parents=True)
    (lab.folder / "work/case/materials").symlink_to(lab.folder / "library")
    model = """
import os, paretolab as pl
f = lambda x: int(open("case/materials/steel.txt").read()) + os.path.isdir("case/results")
"""
    lab.write("work/model.py", model + PROBLEM % ", files=['case']")
    assert value_on_a_client(lab, "work/model.py") == 211


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x: pd.Series({"b": 2.0, "a": 1.0}), False),
        (lambda x: pd.DataFrame({"b": [2.0], "a": [1.0]}), False),
        (lambda x: pd.DataFrame({"b": x * 0 + 2, "a": x * 0 + 1}), True),
    ],
)
def test_pandas_results_are_read_by_their_labels(function, vectorized):
    declared = {"variables": {"x": pl.Real(0, 1)}, "objectives": ["a", "b"]}
    problem = pl.Problem(function, vectorized=vectorized, **declared)
    assert problem.evaluate([[0.1], [0.2]])[0].tolist() == [[1, 2], [1, 2]]


def test_a_masked_value_is_a_failure_and_not_the_number_behind_it():
    problem = pl.Problem(lambda x: np.ma.masked_less(x, 0.5), bounds=([0], [1]), objectives=1)
    result = pl.optimize(problem, initial=[[0.2], [0.7]], evaluations=2, clients=0)
    assert (result.F.tolist(), result.failures) == ([[0.7]], 1)


def test_what_a_script_has_set_up_holds_in_the_slots(lab):
    lab.write("case/offset.txt", "4000")
    lab.write(
        "model.py",
        """
import os
LOAD, MESH, PROCESS = 0, {"cells": 0}, os.getpid()
class Steel:
    density = 0
def stress(mesh=MESH):
    return LOAD + mesh["cells"] + Steel.density + 9 * (PROCESS != os.getpid())
""",
    )
    study = """
import logging, os, model, paretolab as pl
logging.basicConfig(filename="study.log", level=logging.INFO, format="%(message)s")
model.LOAD, model.MESH["cells"], model.Steel.density = 1, 20, 300
os.chdir("case")
def f(x):
    logging.info("evaluated")
    return model.stress() + int(open("offset.txt").read())
"""
    run = "print(pl.optimize(problem, evaluations=1, clients=1, out='../run').F)"
    script = lab.write("study.py", study + PROBLEM % ", files=['case']" + run)
    assert subprocess.check_output([sys.executable, script], cwd=lab.folder) == b"[[4321.]]\n"
    assert [log.read_text() for log in lab.folder.glob("run/written/*/*/study.log")] == [
        "evaluated\n"
    ]
