"""Sweeps, tolerances, predictions and steering, as commands and in a real browser."""

import csv
import re
import shlex
import shutil
import signal

import pytest
from support.browser import HOSTILE_PROBLEM, MARKUP
from support.lab import evaluations, wait_until
from support.standing_lab import StandingLab

import paretolab as pl


def in_chromium(test):
    return pytest.mark.browser(pytest.mark.plots(pytest.mark.xdist_group("questions")(test)))


BEAM = """
import math, os, time, paretolab as pl

def beam(width, height, alloy, load):
    if calls := os.environ.get("CALLS"):
        with open(calls, "a") as file:
            print(pl.current_evaluation().id, file=file)
        while pl.current_evaluation().id >= 12 and os.path.exists(calls + ".hold"):
            time.sleep(0.02)
    stiffness = {"steel": 210, "brass": 100}[alloy] * (1 + 0.1 * math.sin(height / 7))
    sag = 4e6 * load / (stiffness * width * height**3)
    return {"mass": width * height / 100, "sag": sag, "stress": 6e3 * load / (width * height**2)}

variables = {
    "width": pl.Real(5, 40, step=0.5),
    "height": pl.Real(10, 80, log=True),
    "alloy": pl.Choice(["steel", "brass"]),
}
problem = pl.Problem(
    beam,
    variables=variables,
    objectives=["mass", "sag"],
    constraints=["stress <= 250"],
    constants={"load": 1000},
)
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "beam.py").write_text(BEAM)
    pl.optimize(folder / "beam.py", evaluations=60, out=folder / "run")
    return folder


@pytest.fixture
def result(lab, finished):
    shutil.copytree(finished, lab.folder, dirs_exist_ok=True)
    return pl.load(lab.folder / "run")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@in_chromium
def test_a_sweeps_report_shows_responses_and_an_earlier_front_under_its_ids(lab, page, result):
    grid = ("--vary", "width=5,10", "--vary", "height=20:80:4", "--around", f"run:{result.ids[0]}")
    assert "Done: 8 evaluations" in lab.run("sweep", "beam.py", *grid, "--clients", 2, "--out", "a")
    page.open((lab.folder / "a/report.html").as_uri())
    assert len(page.find("#responses .trend")) == 6 and len(page.find("#responses .line")) == 3 * 6
    assert page.texts("#designs td:nth-child(4)") == ["20", "40", "60", "80"] * 2
    assert page.texts("#findings li")[-1] == "3 of 8 designs meet every limit."

    lab.run(
        "sweep",
        "beam.py",
        "--designs",
        "run",
        "--constant",
        "load=1100",
        "--clients",
        0,
        "--out",
        "b",
    )
    page.open((lab.folder / "b/report.html").as_uri())
    assert sorted(map(int, page.texts("#earlier td:first-child"))) == sorted(result.ids)
    assert set(page.texts("#earlier td:nth-child(6)")) == {"+10%"} and not page.errors()


BROKEN_WORDS = """
    return [...document.querySelectorAll(':is(#earlier, #failures) :is(th, td)')].flatMap(cell => {
        const node = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT).nextNode();
        return [...(node?.data ?? '').matchAll(/[\\w.%]+/g)].filter(({ 0: word, index }) => {
            const text = document.createRange();
            text.setStart(node, index);
            text.setEnd(node, index + word.length);
            return text.getClientRects().length > 1;
        }).map(([word]) => word);
    })"""


@in_chromium
def test_many_results_then_and_now_and_failures_print_in_whole_words(lab, page):
    def function(x, load, half):
        if x > 0.8:
            raise RuntimeError("blow-out")
        return {"a": x, "b": load - x} | {f"stress{n}": (n + x) * load / 7 for n in range(6)}

    problem = pl.Problem(
        function,
        variables={"x": pl.Real(0, 1)},
        objectives=["a", "b"],
        outputs=[f"stress{n}" for n in range(6)],
        constants={"load": 1.0},
        derived={"half": "x / 2"},
    )
    front = pl.optimize(problem, evaluations=20, out=lab.folder / "a")
    pl.sweep(problem, designs=front, constants={"load": 1.1}, out=lab.folder / "b")
    assert front.failures
    for name in "ab":
        page.open((lab.folder / name / "report.html").as_uri())
        page.run("dispatchEvent(new Event('beforeprint'))")
        assert page.run(BROKEN_WORDS) == []
    assert max(each.size["width"] for each in page.find("table")) <= 182 / 25.4 * 96 + 1
    assert page.texts("#earlier th").count("change") == len(page.find("#responses svg")) == 8


@in_chromium
def test_a_studys_report_keeps_hostile_text_as_text(lab, page):
    pl.sweep(lab.write("hostile.py", HOSTILE_PROBLEM), sample=40, out=lab.folder / "a")
    page.open((lab.folder / "a/report.html").as_uri())
    assert page.text("h1") == MARKUP and MARKUP in page.text("#failures")
    assert not page.find("img") and page.run("return window.hacked") is None


@in_chromium
def test_a_tolerance_study_joins_its_designs_card(lab, page, result):
    id, spread = result.ids[0], ("--spread", "height=2", "--spread", "load=5%")
    output = lab.run("tolerance", "run", id, *spread)
    passing, confirmed = re.findall(r"(\d+) of 200 samples meet", output)
    assert int(passing) < 198 <= int(confirmed)
    page.open((lab.folder / "run/report.html").as_uri())
    assert not page.find("#tolerance")[0].is_displayed()
    page.find("#findings .studied")[0].click()
    wait_until(lambda: page.text("#design-title") == f"Design {id}")
    assert page.text("#passing") == f"{int(passing) / 2:g}% pass with height ± 2, load ± 5%"
    assert (
        f"{confirmed} of 200" in page.text("#tolerance") and len(page.find("#tolerance table")) == 2
    )
    page.open(page.find("#tolerance a")[0].get_attribute("href"))
    assert len(page.find("#responses svg")) == 6 and f"{passing} of 200" in page.text("#tolerance")
    assert not page.errors()


@in_chromium
def test_the_sliders_predict_as_the_command_does_and_filters_become_a_focus(lab, page, result):
    lab.run("report", "run")
    page.open((lab.folder / "run/report.html").as_uri())
    assert not page.find(".prediction")
    move = "const e = document.querySelectorAll('#sliders input')[arguments[0]];"
    move += "e.value = arguments[1];"
    for slider, place in enumerate([30, 400, 0]):
        page.run(f"{move} e.dispatchEvent(new Event('input'))", slider, place)
    design = {"width": 20, "height": 10 * 8**0.8, "alloy": "steel"}
    [predicted], shown = result.predict([design]), page.find(".prediction")
    for name, cell in zip(("mass", "sag", "stress"), shown, strict=True):
        value, error = map(float, cell.get_attribute("title").split(" ± "))
        assert error == pytest.approx(2 * predicted[f"{name}_sd"], rel=0.02)
        assert value == pytest.approx(predicted[name], abs=error / 20)
    output = lab.run("predict", "run", *(f"{name}={value}" for name, value in design.items()))
    assert f"{predicted['sag']:.6g}" in output and "not results" in output
    page.find("#unmove")[0].click()
    assert not page.find(".prediction")

    page.run("selection.filters.set(objectives[0], [null, 5]); showEverything()")
    output = lab.run(*shlex.split(page.text("#focus pre"))[1:])
    assert "The focus, mass <= 5, holds" in output and not page.errors()
    assert (pl.load(lab.folder / "run").to_pandas("all")["mass"][60:] <= 5).mean() > 0.7


def test_steering_loses_nothing_that_a_pc_is_working_on(lab):
    lab.write("beam.py", BEAM)
    lab.write("own.csv", "width,height,alloy\n7,77,brass\n")
    calls, hold = lab.write("calls", ""), lab.write("calls.hold", "")
    client = lab.client(slots=3, env={"CALLS": str(calls)})
    server = lab.server("beam.py", "--evaluations", 50, "--out", "a")
    wait_until(lambda: len(calls.read_text().split()) == 15 and evaluations(lab.folder / "a") == 12)
    server.send_signal(signal.SIGINT)
    server.finish(130)
    server = lab.start("resume", "a", "--focus", "mass <= 5", "--add", "own.csv")
    server.wait_for("joined")
    hold.unlink()
    assert "Your added designs have the ids 16." in server.finish()
    client.finish()
    assert [calls.read_text().split().count(id) for id in ("12", "13", "14")] == [1, 1, 1]
    table = pl.load(lab.folder / "a").to_pandas("all")
    assert len(table) == 51 and table["height"][16] == 77 and (table["mass"][30:] <= 5).mean() > 0.7


def test_studies_and_guided_runs_go_through_a_standing_lab(lab, result):
    standing = StandingLab(lab)
    standing.open()
    standing.pc("pc1", slots=2)
    for _ in range(2):
        standing.ask("sweep", "beam.py", "--sample", 6, "--out", "a")
    assert [row["client"] for row in rows_of(lab.folder / "a/designs.csv")] == ["pc1"] * 6
    output = standing.ask(
        "tolerance", "run", result.ids[0], "--spread", "load=50%", "--samples", 20
    )
    here = pl.tolerance(lab.folder / "beam.py", result.rows[0], spread={"load": "50%"}, samples=20)
    assert here.proposal and str(here) in output
    standing.ask("remeasure", "run", "--repeats", 2, "--limit", "mass <= 5")
    assert {row["repeats"] for row in rows_of(lab.folder / "run/remeasured.csv")} == {"2"}
    guidance = ("--hints", "run", "--focus", "mass <= 5", "--evaluations", 16)
    standing.submit("beam.py", "guided", *guidance, "--wait")
    alone = pl.optimize(
        lab.folder / "beam.py", hints=lab.folder / "run", focus="mass <= 5", evaluations=16
    )
    assert standing.fetched("guided").rows == alone.rows


def test_a_run_in_a_standing_lab_is_steered_and_a_mistake_does_not_stop_it(lab):
    lab.write("beam.py", BEAM)
    lab.write("own.csv", "width,height,alloy\n7,77,brass\n")
    lab.write("wrong.csv", "width,height,alloy\n7,77,wood\n")
    standing, calls, hold = StandingLab(lab), lab.write("calls", ""), lab.write("calls.hold", "")
    standing.open()
    standing.pc("pc1", slots=3, env={"CALLS": str(calls)})
    standing.submit("beam.py", "a", "--evaluations", 50)
    wait_until(lambda: len(calls.read_text().split()) == 15)
    wait_until(lambda: evaluations(standing.folder / "a") == 12)
    again = ("submit", "--name", "a", "--user", "ann")
    assert "wood" in standing.refused(*again, "--add", "wrong.csv")
    assert "weight" in standing.refused(*again, "--focus", "weight <= 5")
    standing.ask(*again, "--focus", "mass <= 5", "--add", "own.csv")
    hold.unlink()
    standing.wait_for("a", "done")
    assert [calls.read_text().split().count(id) for id in ("12", "13", "14")] == [1, 1, 1]
    table = standing.fetched("a").to_pandas("all")
    assert len(table) == 51 and table["height"][16] == 77 and (table["mass"][30:] <= 5).mean() > 0.7


WRITER = """
import os, paretolab as pl

def part(x, load):
    folder = pl.current_evaluation().folder
    (folder / "mesh").mkdir()
    (folder / "mesh/where.txt").write_text(f"{os.environ.get('PC')} {load}")
    if x == 3:
        raise ValueError("the mesh is inverted")
    return {"cost": x * load}

problem = pl.Problem(
    part,
    variables={"x": pl.Integer(1, 3)},
    objectives=["cost"],
    constraints=["cost <= 5"],
    cases={"idle": {"load": 1}, "full": {"load": 4}},
)
"""


@pytest.mark.parametrize("engine", ["--bind", "--lab"])
def test_a_design_is_evaluated_again_on_a_pc_and_its_files_come_back(lab, engine):
    pl.sweep(lab.write("part.py", WRITER), vary={"x": [1, 2, 3]}, out=lab.folder / "run")
    standing = StandingLab(lab)
    if engine == "--lab":
        standing.open()
    first = standing.pc("first", env={"PC": "first"})
    where, files = (engine, lab.address), lab.folder / "run/evaluated"
    assert "same as in the run" in lab.run("evaluate", "run", 1, *where)  # which is infeasible
    assert (files / "1/idle/mesh/where.txt").read_text() == "first 1"
    output = lab.run("evaluate", "run", 2, *where, status=1)
    assert "the mesh is inverted" in output and "Its files are in" not in output
    first.terminate()
    first.wait()
    standing.pc("second", env={"PC": "second"})
    lab.run("evaluate", "run", 1, *where)
    assert (files / "1/full/mesh/where.txt").read_text() == "second 4"
    assert sorted(path.name for path in files.iterdir()) == ["1", "2"]
