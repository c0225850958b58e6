"""What a script has done to its modules holds in the slots, and nothing else is sent."""

import json

import pytest

MODEL = """
import dataclasses, enum, functools, types, numpy as np, pandas as pd
LOADS, TABLE, GONE, COUNT = pd.Series([1.0]), np.ones(3), 1, 1
MESH, ORDER, LAYERS = {"cells": 1, "old": 1}, {"a": 1, "b": 2}, [1, {"thick": 1}]
SHARED, OTHER, NAME = {"x": 1}, [1], "steel"
def law(x): return x
def soft(x): return COUNT * x
def scaled(x, factor=1): return x * factor
def cells(mesh=MESH): return sum(mesh.values())
def loads(series=LOADS): return float(series.max())
def first(other=OTHER): return other[0]
def adder(step):
    def add(x): return x + step
    def set_step(new):
        nonlocal step
        step = new
    return add, set_step
add, set_step = adder(1)
@functools.cache
def cached(): return COUNT
class Steel:
    density = 1
    def stiffness(self): return 1
    @staticmethod
    def price(): return 1
    @functools.cached_property
    def count(self): return COUNT
class Grade(enum.Enum):
    LOW = 1
    HIGH = 2
@dataclasses.dataclass(frozen=True)
class Beam:
    span: float
    grade: Grade = Grade.LOW
BEAM, BAR, OPTIONS = Beam(1), Steel(), types.SimpleNamespace(tolerance=1)
"""
# What the script does, and what the function then works out.
CHANGES = {
    "series": ("model.LOADS = pd.Series([2.0])", "model.LOADS.max() + 10 * model.loads()"),
    "array_in_place": ("model.TABLE[1] = 2", "model.TABLE.sum()"),
    "lambda_": ("model.law = lambda x: 2 * x", "model.law(1)"),
    "wrapper": ("old = model.soft; model.soft = lambda x: 2 * old(x)", "with_count(3, model.soft)"),
    "default": ("model.scaled.__defaults__ = (2,)", "model.scaled(1)"),
    "closure": ("model.set_step(2)", "model.add(1)"),
    "keys": ("model.MESH['new'] = 5; del model.MESH['old']", "model.cells()"),
    "order": ("model.ORDER = {'b': 2, 'a': 1}", "[*model.ORDER.values()][0]"),
    "nested": ("model.LAYERS[1]['thick'] = 2", "model.LAYERS[1]['thick']"),
    "list_in_place": ("model.OTHER.insert(0, 2)", "model.first()"),
    "text": ("model.NAME = 'brass'", "model.NAME == 'brass'"),
    "attribute": ("model.Steel.density = 2", "model.BAR.density"),
    "method": ("model.Steel.stiffness = lambda self: 2", "model.BAR.stiffness()"),
    "static": ("model.Steel.price = staticmethod(lambda: 2)", "model.BAR.price()"),
    "frozen": (
        "model.BEAM = model.Beam(2, model.Grade.HIGH)",
        "model.BEAM.span + (model.BEAM.grade is model.Grade.HIGH)",
    ),
    "namespace": ("model.OPTIONS.tolerance = 2", "model.OPTIONS.tolerance"),
    "under_a_cache": ("model.COUNT = 2", "model.cached() + model.Steel().count"),
    "deleted": ("del model.GONE", "hasattr(model, 'GONE')"),
    "new": ("model.NEW = 2", "model.NEW"),
    "further_module": (
        "import extra; extra.K = 2; model.hook = extra.hook",
        "model.hook()",
    ),
    "by_its_own_name": ("from model import SHARED", "SHARED.update(x=2) or model.SHARED['x']"),
}
STUDY = """
import json, pandas as pd, paretolab as pl, model
def with_count(count, function):
    model.COUNT = count
    try:
        return function(1)
    finally:
        model.COUNT = 2
%s
def f(x):
    return {%s}
problem = pl.Problem(f, bounds=([0], [1]), objectives=["series"], outputs=%s)
print(json.dumps([pl.optimize(problem, evaluations=1, clients=1).rows[0], f(0)]))
"""
PROBLEM = "pl.Problem(lambda x: model.f(), bounds=([0], [1]), objectives=1)"


def test_every_kind_of_change_reaches_the_slots(lab):
    lab.write("model.py", MODEL)
    lab.write("extra.py", "K = 1\ndef hook(): return K\n")
    settings = "\n".join(setting for setting, _ in CHANGES.values())
    results = ", ".join(f"{name!r}: float({term})" for name, (_, term) in CHANGES.items())
    script = lab.write("study.py", STUDY % (settings, results, [*CHANGES][1:]))
    in_a_slot, here = json.loads(lab.script(script))
    assert {name: in_a_slot[name] for name in CHANGES} == here
    assert (here["series"], here["lambda_"]) == (12, 2)


OF_THE_PC = """
import ctypes, logging, os, pathlib, sqlite3, tempfile, threading, numpy as np
from os import environ
from random import random
LOCK, DB, LOG = threading.Lock(), sqlite3.connect("cache.db"), open("model.log", "w")
HANDLER, LOGGER, KINDS = logging.StreamHandler(), logging.getLogger("model"), {"a", "b", "c"}
SCRATCH, RANDOM = tempfile.TemporaryDirectory(), np.random.default_rng()
COMMAND, PROCESS, HERE = ["solve", SCRATCH.name], os.getpid(), pathlib.Path(__file__).parent
LIBRARY, FILES = ctypes.PyDLL(None, handle=ctypes.pythonapi._handle), (SCRATCH.name, "old")
SETTINGS = {"lock": threading.Lock(), "site": float(os.environ["SITE"]), "load": 0}
def f():
    are_own = PROCESS == os.getpid() and COMMAND[1] == SCRATCH.name and HERE == HERE.cwd()
    assert FILES[1] == "new"
    return SETTINGS["load"] + SETTINGS["site"] + 100 * are_own + 1000 * len(environ["SITE"])
"""


def test_what_the_script_has_not_touched_is_left_to_each_pc(lab, monkeypatch):
    monkeypatch.setenv("SITE", "5")
    lab.write("model.py", OF_THE_PC)
    study = f"""
import os, paretolab as pl, model
model.SETTINGS["load"], model.FILES = 1, (model.FILES[0], "new")
print("kept", file=model.LOG, flush=True)
where = dict(bind={lab.address!r}, token=os.environ["PARETOLAB_TOKEN"], announce=False)
pl.optimize({PROBLEM}, evaluations=1, out="run", **where)
print(pl.load("run").F)
"""
    lab.client(env={"SITE": "20"})
    assert "[[2121.]]" in lab.script(lab.write("study.py", study))
    assert (lab.folder / "model.log").read_text() == "kept\n"


@pytest.mark.parametrize(
    ("setting", "name"),
    [
        ("model.SETTINGS['load'] = (x for x in [1])", "model.SETTINGS['load']"),
        ("model.DB = model.sqlite3.connect('other.db')", "model.DB"),
    ],
)
def test_what_cannot_be_pickled_is_refused_by_name(lab, monkeypatch, setting, name):
    monkeypatch.setenv("SITE", "5")
    lab.write("model.py", OF_THE_PC)
    study = f"""
import paretolab as pl, model
{setting}
pl.optimize({PROBLEM}, evaluations=1, clients=1)
"""
    output = lab.script(lab.write("study.py", study), status=1)
    assert f"has set or changed {name}, which cannot be pickled" in output


def test_a_module_is_imported_apart_only_once_and_a_stored_run_keeps_its_values(lab):
    log = lab.write("imports", "")
    lab.write("model.py", f"print(1, file=open({str(log)!r}, 'a'))\nLOAD = 1\nf = lambda: LOAD")
    study = f"""
import pathlib, paretolab as pl, model
for model.LOAD in (1, 2, 3):
    pl.optimize({PROBLEM}, evaluations=1, out=f"run{{model.LOAD}}")
print("imports:", len(open("imports").read().split()))
from paretolab.sources.stored_code import open_code_of
for run in ("run1", "run2"):
    with open_code_of(pathlib.Path(run)) as source:
        print(source.problem.evaluate([[0.0]])[0].item(), model.LOAD)
"""
    lines = lab.script(lab.write("study.py", study)).splitlines()
    assert lines[-3:] == ["imports: 2", "1.0 3", "2.0 3"]


def test_a_module_that_was_edited_since_its_import_runs_as_it_was_imported(lab):
    lab.write("model.py", "f = lambda: 1")
    study = f"""
import pathlib, paretolab as pl, model
pathlib.Path("model.py").write_text("LOAD = 20\\nf = lambda: LOAD")
print(pl.optimize({PROBLEM}, evaluations=1, clients=1).F)
"""
    assert "[[1.]]" in lab.script(lab.write("study.py", study))
