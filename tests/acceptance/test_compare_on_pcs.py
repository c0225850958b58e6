"""`compare` on several PCs: through kills, beside an odd PC, and as a page."""

import csv

import pytest
from support import browser
from support.lab import evaluations, files_named, wait_until
from support.standing_lab import StandingLab

import paretolab as pl
from paretolab.server.storage.store import Store

BLEND = """
import paretolab as pl


class Blend(pl.Algorithm):
    def __init__(self, alpha=0.5):
        self.alpha = alpha

    def breed(self, parents, count, rng):
        a, b = parents.X[rng.integers(len(parents.X), size=(2, count))]
        return a + rng.uniform(-self.alpha, 1 + self.alpha, a.shape) * (b - a)
"""
# While the file HOLD exists, the PCs together finish only as many calls as it says.
BAR = """
import contextlib
import os
import pathlib
import time

import paretolab as pl


def bar(x, y):
    with contextlib.suppress(KeyError, FileNotFoundError):
        hold = pathlib.Path(os.environ["HOLD"])
        with hold.with_name("calls").open("a") as calls:
            calls.write("+")
        while hold.with_name("calls").stat().st_size > int(hold.read_text()):
            time.sleep(0.02)
    error = float(os.environ.get("ERROR", 0))
    return {"a": x * (1 + error), "b": (1 - x) ** 2 + y * y + error * y}


variables = {"x": pl.Real(0, 1), "y": pl.Real(-1, 1)}
problem = pl.Problem(bar, variables=variables, objectives=["a", "b"])
"""
SMALL = ("--evaluations", 120, "--population", 20)
SIX_RUNS = "750"  # calls, with a few to spare


def tables_in(folder):
    """All but the runs' times."""
    with (folder / "runs.csv").open(encoding="utf-8", newline="") as file:
        runs = [row | {"seconds": ""} for row in csv.DictReader(file)]
    names = ("summary.csv", "tests.csv", "ranks.csv", "tables.tex")
    return runs, [(folder / name).read_text(encoding="utf-8") for name in names]


def runs_stored(studies):
    return sum(evaluations(each.parent) for each in files_named(studies, "run.db"))


def test_an_operator_is_compared_through_a_lab_that_is_killed(lab, monkeypatch):
    lab.write("blend.py", BLEND)
    lab.write("bar.py", BAR)
    algorithms = ["blend.py:Blend", "dnesa", "mode-de", "pymoo:nsga3"]
    named = [word for each in algorithms for word in ("--algorithm", each)]
    hold = lab.write("hold", SIX_RUNS)
    standing = StandingLab(lab)
    server = standing.open()
    for name in ("pc1", "pc2"):
        (lab.folder / name).mkdir()
        standing.pc(name, cwd=lab.folder / name, env={"HOLD": str(hold)})
    command = ("compare", "bar.py", *named, "--seeds", 4, *SMALL, "--out", "shaken")
    waiting = lab.start(*command, "--lab", standing.address)
    wait_until(lambda: runs_stored(standing.folder) >= 4, "the first runs")
    server.kill()
    waiting.kill()
    assert runs_stored(standing.folder) < 16
    hold.unlink()
    standing.open()
    assert "Done. In shaken" in standing.ask(*command)
    assert len(standing.state()["runs"]) == 1

    monkeypatch.chdir(lab.folder)
    pl.compare(["bar.py"], algorithms, seeds=4, evaluations=120, population=20, out="calm")
    assert tables_in(lab.folder / "shaken") == tables_in(lab.folder / "calm")
    assert {row["status"] for row in tables_in(lab.folder / "calm")[0]} == {"ok"}


def test_another_command_takes_over_the_runs_that_a_lab_has_made(lab):
    lab.write("bar.py", BAR)
    hold = lab.write("hold", SIX_RUNS)
    standing = StandingLab(lab)
    standing.open()
    standing.pc("pc1", env={"HOLD": str(hold)})
    command = ("compare", "bar.py", "--algorithm", "mode", *SMALL, "--cross-check", "off")
    command += ("--out", "out", "--lab", standing.address)
    first = lab.start(*command, "--seeds", 7)
    wait_until(lambda: runs_stored(standing.folder) == 6, "six runs")
    first.kill()
    first.wait()
    second = lab.start(*command, "--seeds", 8)
    second.wait_for("6 of 8 runs are already done.\nWaiting for 2 runs")
    hold.unlink()
    assert "Done." in second.finish()


def test_a_killed_command_keeps_its_finished_runs(lab, monkeypatch):
    lab.write("bar.py", BAR)
    hold = lab.write("hold", SIX_RUNS)
    command = ("compare", "bar.py", "--algorithm", "mode", "--seeds", 8, *SMALL, "--out", "killed")
    first = lab.start(*command, "--clients", 1, env={"HOLD": str(hold)})
    wait_until(lambda: runs_stored(lab.folder / "killed") == 6, "six runs")
    first.kill()
    first.wait()
    assert "6 of 8 runs are already done.\nMaking 2 runs." in lab.run(*command, "--clients", 0)
    monkeypatch.chdir(lab.folder)
    pl.compare(["bar.py"], ["mode"], seeds=8, evaluations=120, population=20, out="calm")
    assert tables_in(lab.folder / "killed") == tables_in(lab.folder / "calm")


def test_a_pc_whose_problem_differs_is_set_aside_and_one_that_rounds_otherwise_is_not(lab):
    lab.write("bar.py", BAR)
    hold = lab.write("hold", "0")
    calls = lab.write("calls", "")
    command = ("compare", "zdt1", "bar.py", "--seeds", 2, *SMALL)
    command += ("--algorithm", "mode", "--algorithm", "nsde", "--algorithm", "nsga2")
    server = lab.start(*command, "--out", "out", "--bind", lab.address)
    for name, error in {"exact": 0, "rounding": 3e-5, "odd": 0.2}.items():
        lab.client("--name", name, env={"ERROR": str(error), "HOLD": str(hold)})
    wait_until(lambda: calls.read_text() == "+++", "every PC to be at work")
    hold.unlink()
    output = server.finish()
    assert "Warning: odd disagrees, and is set aside" in output
    with Store.for_reading(next(lab.folder.glob("out/studies/*"))) as store:
        assert "odd" not in store.records.work_by_client()
    assert "rounding disagrees" not in output
    assert "exact disagrees" not in output


@pytest.mark.browser
@pytest.mark.plots
def test_the_page_draws_every_kind_of_problem_and_keeps_text_as_text(lab):
    lab.write("hostile.py", browser.HOSTILE_PROBLEM)
    problems = {browser.MARKUP: lab.folder / "hostile.py", "3": "dtlz2", "4": "dtlz2(objectives=4)"}
    algorithms = {browser.MARKUP: "mode", "other": "nsga2"}
    found = pl.compare(problems, algorithms, seeds=3, evaluations=60, population=20, out=lab.folder)
    runs = found.to_pandas()
    with browser.chromium() as page:
        page.open((lab.folder / "report.html").as_uri())
        assert page.plot("data.at(-1).y.at(-1)", "curve") == runs.igd_plus[3:6].median()
        assert page.plot("data[0].x", "boxes-1") == runs.hypervolume[:3].tolist()
        assert page.plot("data[2].q1", "boxes-0") == [runs.igd_plus[:3].quantile(0.25)]
        assert page.text("#surfaces .ytitle") == f"{browser.OBJECTIVES[1]}, higher is better"
        assert page.texts("th").count(f"● {browser.MARKUP}") == 2
        assert "as no true front is known" in page.text("#reference")
        for option in page.find("option")[1:]:
            option.click()
            assert page.plot("data.at(-1).x.length", "surfaces")
        assert not page.find("img")
        assert page.run("return window.hacked") is None
        assert not page.errors()
