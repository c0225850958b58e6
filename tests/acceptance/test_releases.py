"""What earlier releases wrote still opens, and what they offered still exists.

The release itself wrote each folder in `data/`, as pin_release.py has it do. Beside its
unfinished `run` lie the problem's files, the release's `export --what all`, and the front with
which the release finished the run.
"""

import csv
import importlib
import json
import operator
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner
from pin_release import (
    EXPERIMENT,
    LAB_RUNS,
    RUNS,
    TOLERANCE,
    flags_of,
    measure,
    parameters_of,
    runs_of,
)
from support.lab import REPOSITORY
from support.standing_lab import StandingLab

import paretolab as pl
from paretolab import cli
from paretolab.common import indicators
from paretolab.common.algorithms import ALGORITHMS

DATA = REPOSITORY / "tests/data"
# None stands for the script study.py.
COMMANDS = {
    "format-1-pickled": None,
    "format-1-pymoo": None,
    "format-1-program": "problem.toml --clients 0 --evaluations 30 --population 8 --delay 0.03",
    "format-1-async": "schaffer --clients 2 --async --evaluations 60 --population 12 --delay 0.03",
    "format-1-killed": "schaffer --clients 0 --evaluations 24 --population 8 --delay 0.1",
    "format-2-pickled": None,
    "format-2-guided": "schaffer --clients 0 --evaluations 30 --delay 0.03",
}
FORMATS = [2, 3, 4]  # those that pin_release.py has written
COMMANDS |= {f"format-{n}-{name}": RUNS[name][1] for n in FORMATS for name in runs_of(n)}
# These may end in other fronts: they have no rounds, or a surrogate that magnifies last bits.
BUDGETS = {"async": 60, "guided": 30, "surrogate": 40}
formats = pytest.mark.parametrize("number", FORMATS)
since_format_3 = pytest.mark.parametrize("number", FORMATS[1:])
PICKLED_BY = (3, 11)
INTERFACES = {path.stem: json.loads(path.read_bytes()) for path in DATA.glob("interface-*.json")}
releases = pytest.mark.parametrize("released", INTERFACES.values(), ids=INTERFACES)


def cells(text):
    """Numbers are rounded, since another processor may differ in their last bits."""

    def value(cell):
        try:
            return f"{float(cell):.9g}"
        except ValueError:
            return cell

    return [value(cell) for row in csv.reader(text.splitlines()) for cell in row]


def exported(folder, what="all"):
    arguments = ["export", str(folder), "--what", what]
    ran = CliRunner().invoke(cli.paretolab, arguments, catch_exceptions=False)
    assert ran.exit_code == 0, ran.output
    return ran.output.splitlines()


@pytest.mark.parametrize(
    "way",
    [pytest.param("resume", marks=pytest.mark.plots), "resume on a client", "the same command"],
)
@pytest.mark.parametrize("name", COMMANDS)
def test_a_released_run_opens_whole_and_goes_on_as_it_began(lab, name, way):
    home = shutil.copytree(DATA / name, lab.folder / "study")
    stored = (home / "evaluations.csv").read_text(encoding="utf-8").splitlines()
    assert exported(home / "run") == stored
    if not COMMANDS[name] and sys.version_info[:2] != PICKLED_BY:
        assert "pickled by Python 3.11" in lab.refused("resume", "run", cwd=home)
        return
    if way != "the same command":
        lab.run("resume", "run", "--clients", int(way != "resume"), cwd=home)
    elif COMMANDS[name]:
        lab.run("run", *COMMANDS[name].split(), "--out", "run", cwd=home)
    else:
        subprocess.run([sys.executable, "study.py"], cwd=home, check=True)

    lines = exported(home / "run")
    assert set(lines) > set(stored)
    result = pl.load(home / "run")
    assert result.ending == "the budget is spent"
    assert way != "resume" or (home / "run/report.html").is_file()
    if budget := BUDGETS.get(name.rpartition("-")[2]):
        assert result.evaluations == budget
    else:
        front, expected = ((home / file).read_text() for file in ("run/front.csv", "finished.csv"))
        assert cells(front) == cells(expected)


def test_a_released_run_of_a_problem_file_opens_whole_and_resumes(lab):
    folder = shutil.copytree(DATA / "format-1", lab.folder / "old")
    front = (folder / "front.csv").read_text(encoding="utf-8").splitlines()
    result = pl.load(folder)
    assert [",".join(map(str, row.values())) for row in result.rows] == front[1:]
    assert (result.evaluations, result.ending) == (70, None)
    assert result.failures > 0
    lab.run("resume", folder)
    rows = json.loads(lab.run("export", folder, "--what", "all", "--format", "json"))
    assert [row["id"] for row in rows] == list(range(100))


def test_a_released_optimizers_folder_opens_with_its_pending_designs_and_goes_on(tmp_path):
    folder = shutil.copytree(DATA / "format-2-optimizer", tmp_path / "old")
    front = (folder / "front.csv").read_text().splitlines()[1:]
    variables = {"x": pl.Real(0, 1), "n": pl.Integer(0, 9)}
    optimizer = pl.Optimizer(variables=variables, objectives=["a", "b"], evaluations=20, out=folder)
    assert [",".join(map(str, row.values())) for row in optimizer.result().rows] == front
    assert (optimizer.result().evaluations, len(optimizer.pending)) == (12, 3)
    while designs := optimizer.pending or optimizer.ask(5):
        optimizer.tell([d | {"a": d["x"], "b": 1 - d["x"] + d["n"]} for d in designs])
    assert optimizer.result().evaluations == 20


@formats
def test_a_released_experiment_keeps_its_failures_outputs_and_pending_designs(tmp_path, number):
    home = shutil.copytree(DATA / f"format-{number}-experiment", tmp_path / "old")
    stored = (home / "evaluations.csv").read_text(encoding="utf-8").splitlines()
    assert exported(home / "run") == stored
    optimizer = pl.Optimizer(**EXPERIMENT, out=home / "run")
    assert exported(home / "run") == stored
    assert optimizer.pending == json.loads((home / "pending.json").read_bytes())
    optimizer.tell(optimizer.result().to_pandas("all"))  # every row is known, and so passed over
    assert (optimizer.result().evaluations, optimizer.result().failures) == (13, 3)
    while designs := optimizer.pending or optimizer.ask(5):
        optimizer.tell([design | measure(**design) for design in designs])
    assert optimizer.result().evaluations == 24
    assert exported(home / "run")[: len(stored)] == stored


@formats
def test_a_released_runs_reused_designs_keep_their_ids_and_files(lab, number):
    home = shutil.copytree(DATA / f"format-{number}-reuse", lab.folder / "study")
    lab.run("resume", "run", cwd=home)
    result = pl.load(home / "run")
    assert result.ids.min() < 0 <= result.ids.max()
    reused = [(id, row) for id, row in zip(result.ids, result.rows, strict=True) if id < 0]
    for id, row in reused:
        assert (home / f"run/kept/{id}/shape.txt").read_text() == f"{row['t']} {row['ribs']}\n"
    assert "the same as in the run" in lab.run("evaluate", "run", reused[0][0], cwd=home)


@formats
def test_a_released_runs_means_are_read_as_it_wrote_them(tmp_path, number):
    home = shutil.copytree(DATA / f"format-{number}-remeasured", tmp_path / "old")
    means = (home / "run/remeasured.csv").read_text(encoding="utf-8").splitlines()
    assert len(means) == 5
    assert exported(home / "run", "remeasured") == means


@since_format_3
def test_released_studies_say_what_they_said(lab, number):
    home = shutil.copytree(DATA / f"format-{number}-studies", lab.folder / "study")
    assert exported(home / "sweep") == (home / "sweep/designs.csv").read_text().splitlines()
    [study] = (home / "run/tolerances").iterdir()
    findings = [line for line in (home / "said.txt").read_text().splitlines() if " meet " in line]
    assert len(findings) == 2
    for command in (["resume", study], TOLERANCE.split()):
        assert {*findings} < {*lab.run(*command, cwd=home).splitlines()}
    assert "Your added designs have the ids 20." in lab.run(
        "resume", "run", "--evaluations", 30, cwd=home
    )


@since_format_3
def test_a_released_labs_folder_opens_whole_and_its_runs_end_as_they_did(lab, number):
    home = DATA / f"format-{number}-lab"
    standing = StandingLab(lab)
    shutil.copytree(home / "lab", standing.folder, ignore=shutil.ignore_patterns("state.json"))
    stored = {
        name: (home / f"evaluations-{name}.csv").read_text().splitlines() for name in LAB_RUNS
    }
    assert {name: exported(standing.folder / name) for name in LAB_RUNS} == stored
    standing.open()
    standing.wait_for("done", "done")
    standing.wait_for("cancelled", "cancelled")
    standing.pc("pc2", slots=5)
    standing.ask("submit", "--name", "cancelled", "--user", "user1")
    for name, evaluations in LAB_RUNS.items():
        assert standing.wait_for(name, "done")["user"] == "user1"
        result = standing.fetched(name)
        assert result.evaluations == evaluations
        now = csv.DictReader(exported(result.folder))
        # A second PC adds the column `confirmed by`.
        rows = [{key: x for key, x in row.items() if key != "confirmed by"} for row in now]
        assert all(row in rows for row in csv.DictReader(stored[name]))
        expected = (home / f"finished-{name}.csv").read_text()
        assert cells((result.folder / "front.csv").read_text()) == cells(expected)
    assert standing.log.startswith((home / "lab/lab.log").read_text())


@since_format_3
def test_a_released_labs_state_is_shown(lab, number):
    folder = shutil.copytree(DATA / f"format-{number}-lab/lab", lab.folder / "old")
    shown = lab.run("status", folder)
    assert all(name in shown for name in LAB_RUNS)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_released_runs_result_is_its_front_and_reading_changes_nothing(tmp_path, name):
    folder = shutil.copytree(DATA / name / "run", tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    front = exported(folder, "front")
    result = pl.load(folder)
    rows = [[id, *row.values()] for id, row in zip(result.ids, result.rows, strict=True)]
    texts = [["" if x is None or x != x else str(x) for x in row] for row in rows]
    assert texts == list(csv.reader(front[1:])) != []
    if (folder / "front.csv").exists():
        written = (folder / "front.csv").read_text(encoding="utf-8").splitlines()
        assert [line.partition(",")[2] for line in front] == written
    assert before == {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


# False still keeps the rounds, and so does the new default wherever a run can repeat.
NEW_DEFAULTS = {"*asynchronous=False": "*asynchronous=None"}


def assert_still_takes(function, released):
    now = parameters_of(function)
    released = [NEW_DEFAULTS.get(each, each) for each in released]
    positional = [each for each in released if not each.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(now) >= set(released)
    assert all("=" in each for each in set(now) - set(released))


@releases
def test_every_released_name_and_argument_exists(released):
    assert set(pl.__all__) >= set(released["names"])
    importlib.import_module("paretolab.gest")
    assert all(hasattr(pl, name) for name in released["names"])
    for name, parameters in released["signatures"].items():
        assert_still_takes(operator.attrgetter(name)(pl), parameters)
    for name, parameters in released["indicators"].items():
        assert_still_takes(getattr(indicators, name), parameters)
    result = pl.optimize("zdt1", evaluations=1)
    assert all(hasattr(result, name) for name in released["result"])


@releases
def test_every_released_flag_algorithm_and_problem_exists(released):
    for name, flags in released["flags"].items():
        assert set(flags_of(name)) >= set(flags)
    for name, options in released["algorithms"].items():
        assert set(ALGORITHMS[name].options_type.__struct_fields__) >= set(options)
    for name in released["problems"]:
        assert pl.get_problem(name).spec.name == name


@releases
def test_status_has_every_released_field(lab, released):
    folder = shutil.copytree(DATA / "format-1", lab.folder / "old")
    assert json.loads(lab.run("status", folder, "--json")).keys() >= set(released["status"])
