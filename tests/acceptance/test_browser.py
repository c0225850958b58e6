"""The dashboard and the report in a real browser."""

import contextlib
import csv
import itertools
import math
import re
import shlex
import signal
import time
from pathlib import Path
from urllib.parse import unquote, urlparse

import numpy as np
import pytest
from selenium.webdriver import Keys
from support.browser import HOSTILE_PROBLEM, MARKUP
from support.lab import TOKEN, free_port, wait_until
from support.standing_lab import StandingLab
from support.unlicensed import CAUSE, NO_TIME, UNLICENSED, interrupt_after_failure

import paretolab as pl
from paretolab.view.dashboard.launcher import Dashboard
from paretolab.view.report.overlay import write_overlay

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("chromium")]


def open_report(page, problem, folder, **settings):
    result = pl.optimize(
        problem, out=folder, **{"evaluations": 300, "population": 20, "surrogate": False} | settings
    )
    page.open((folder / "report.html").as_uri())
    return result


def open_dashboard(page, lab, problem, *arguments):
    address = f"127.0.0.1:{free_port()}"
    server = lab.server(problem, "--dashboard", address, "--out", "out", *arguments)
    server.wait_for(f"Dashboard: http://{address}/")
    page.open(f"http://{address}/")
    return server


def assert_design_shown(page, result, row):
    wait_until(lambda: page.text("#design-title") == f"Design {result.ids[row]}")
    titles = page.run("return [...document.querySelectorAll('#design .number')].map(e => e.title)")
    assert [*map(float, titles)] == [*result.F[row], *result.X[row], *result.G[row]]


def row_shown(page, result):
    return result.ids.tolist().index(int(page.text("#design-title").split()[1]))


def trace(page, look, values="x"):
    return page.plot(f"data.find(each => each.name === '{look}').{values}")


def test_report_links_its_plot_table_and_design(page, tmp_path):
    result = open_report(page, "cantilever", tmp_path, archive=12)
    assert trace(page, "front") == result.F[:, 0].tolist()
    knee = row_shown(page, result)
    assert 0 < knee < 11 and result.ids[knee] == result.choose().ids[0]
    assert_design_shown(page, result, knee)
    assert page.texts("#steps button") == [f"Design {result.ids[knee + step]}" for step in (-1, 1)]
    saved = result.F[knee, 0] - result.F[knee - 1, 0]
    assert float(page.texts("#steps .gain")[0][1:].split()[0]) == pytest.approx(saved, rel=0.01)

    page.mouse().move_to_element(page.find("#front .point")[11]).pause(0.2).click().perform()
    assert_design_shown(page, result, 11)
    assert page.texts("#designs .picked td")[0] == str(result.ids[11])

    for sign in (1, -1):
        page.find("#designs th")[2].click()
        order = (sign * result.F[:, 1]).argsort()
        assert page.shown_ids() == result.ids[order].tolist()
    page.find("#designs tbody tr")[1].click()
    assert_design_shown(page, result, order[1])
    page.find("#unpick")[0].click()
    assert_design_shown(page, result, knee)

    assert not page.find("#work")[0].is_displayed()
    assert page.texts("#work td")[:2] == ["in-process", "300"]
    assert page.plot("data[0].x", "curve")[-1] == 300
    assert pl.__version__ in page.text("#versions")
    assert page.text("#command").startswith("paretolab run cantilever ")
    assert page.run("return performance.getEntriesByType('resource')") == []
    assert not page.errors()


def beam(w, h, alloy):
    if h < 20:
        raise ValueError(f"too thin at {h}")
    (pl.current_evaluation().folder / "a #1.txt").write_text(str(h))
    factor = {"=steel": 3, "it's tin": 1}[alloy]
    return {"mass": w * h * factor**0.3, "sag": 1e4 / (w * h**3 * factor), "stress": 6e6 / w / h**2}


BEAMS = pl.Problem(
    beam,
    variables={
        "w": pl.Real(5, 40, step=0.5),
        "h": pl.Real(10, 80, unit="mm"),
        "alloy": pl.Choice(["=steel", "it's tin"]),
    },
    objectives=["mass", "sag"],
    constraints=["stress <= 250"],
    units={"sag": "m"},
    keep=["*.txt"],
)


@pytest.fixture(scope="module")
def beams(tmp_path_factory):
    given = {"evaluations": 500, "population": 50, "initial": [[20, 60, "=steel"]]}
    return pl.optimize(BEAMS, out=tmp_path_factory.mktemp("beams"), surrogate=False, **given)


def test_typed_filters_choose_as_python_and_export_do(page, beams, lab):
    page.open((beams.folder / "report.html").as_uri())
    page.type("sag [mm] at most", "0.5")
    page.type("stress at least", "30")
    page.find("#prefer option[value='0']")[0].click()
    fitting = [row for row in beams.rows if row["sag"] <= 5e-4 and row["stress"] >= 30]
    chosen = beams.choose(["sag <= 0.5 mm", "stress >= 30"], {"mass": 1})
    assert 1 < len(fitting) < len(beams.rows) and chosen.rows == fitting
    assert page.shown_ids() == chosen.ids.tolist()
    assert trace(page, "front") == chosen.F[:, 0].tolist()
    for plot in ("#parallel", "#trends svg"):
        assert page.find(f"{plot} .front")[0].get_attribute("d").count("M") == len(fitting)

    page.find("#prefer option[value='weights']")[0].click()
    page.find("#weights input")[1].send_keys(Keys.RIGHT * 4)
    page.find("[aria-label=alloy] option[value='0']")[0].click()
    chosen = beams.choose(["sag <= 5e-4", "stress >= 30", "alloy = =steel"], {"mass": 5, "sag": 9})
    assert page.shown_ids() == chosen.ids.tolist()
    exported = list(csv.reader(lab.run(*shlex.split(page.text("#export"))[1:-2]).splitlines()))
    assert [row[0] for row in exported[1:]] == list(map(str, chosen.ids))

    where = {"behavior": "allow", "downloadPath": str(lab.folder)}
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", where)
    page.find("#download")[0].click()
    wait_until((lab.folder / "selection.csv").exists)
    saved = list(csv.reader((lab.folder / "selection.csv").read_text("utf-8-sig").splitlines()))
    assert saved[0] == exported[0] and {row.pop(3) for row in saved[1:] + exported[1:]} == {
        "'=steel"
    }
    assert np.array(saved[1:], float).tolist() == np.array(exported[1:], float).tolist()

    page.type("mass at most", "1")
    assert "Nothing on the front meets" in page.text("#design-note") and not page.shown_ids()
    assert not page.errors()


def test_a_limit_is_dragged_and_a_line_is_picked_on_parallel_coordinates(page, beams):
    page.open((beams.folder / "report.html").as_uri())
    page.run("document.getElementById('parallel').scrollIntoView()")
    axis = page.find("#parallel .axis line")[0]
    page.mouse().move_to_element(axis).click_and_hold().move_by_offset(0, 60).move_by_offset(
        0, 70
    ).release().perform()
    most = float(page.find('[aria-label="mass at most"]')[0].get_attribute("value"))
    assert most == pytest.approx((beams.F[:, 0].min() + beams.F[:, 0].max()) / 2, rel=0.03)
    assert page.shown_ids() == beams.choose([f"mass <= {most}"]).ids.tolist()
    page.find("#filters .remove")[0].click()
    assert len(page.shown_ids()) == len(beams.ids)
    page.mouse().move_to_element_with_offset(
        page.find("#parallel .axis line")[0], 0, -111
    ).click().perform()
    wait_until(lambda: page.text("#design-title") == f"Design {beams.ids[-1]}")
    assert not page.errors()


def test_the_report_compares_explains_and_links_files(page, beams):
    page.open((beams.folder / "report.html").as_uri())
    knee = beams.rows[row_shown(page, beams)]
    link = urlparse(page.find("#files a")[0].get_attribute("href"))
    assert float(Path(unquote(link.path)).read_text()) == knee["h"]
    page.find("#compare")[0].click()
    page.find("#steps button")[0].click()
    wait_until(lambda: len(page.texts("#comparison th")) == 4)
    name, baseline, _, compared = page.texts("#comparison tbody tr:first-child td")
    assert (name, baseline) == ("mass", "1,668")
    assert f"{abs(knee['mass'] / (1200 * 3**0.3) - 1):.0%}" in compared

    on_bound = sum(row["h"] >= 80 - 0.35 for row in beams.rows)
    assert f"upper bound of h ({on_bound} of {len(beams.ids)})" in page.text("#findings")
    assert f'reuse="{beams.folder}"' in page.text("#bounds pre")
    assert "--evaluations 1000" in page.text("#trust pre")
    assert page.texts("#sensitivities div:nth-child(2) td")[0] == "h"
    count, _, reason, where = page.texts("#failures > table > tbody > tr > td")
    assert count == str(beams.failures) and "too thin" in reason and "have h from 1" in where

    assert not trace(page, "dominated")
    for look in ("dominated", "infeasible", "failed"):
        page.find(f"#show-{look}")[0].click()
        assert page.find(f"#parallel .{look}")[0].get_attribute("d")
    assert trace(page, "dominated") and "dominated" in page.text("#front-legend")
    assert not page.errors()


def test_it_prints_within_the_width_of_a4(page, beams):
    page.open((beams.folder / "report.html").as_uri())
    page.run("dispatchEvent(new Event('beforeprint'))")
    parts = "[...document.querySelectorAll('main :is(section, svg, table)')]"
    widths = page.run(f"return {parts}.map(part => part.getBoundingClientRect().width)")
    assert max(widths) <= 182 / 25.4 * 96 + 1
    assert not page.find("#inputs")[0].is_displayed()


def test_short_names_are_printed_on_one_line(page, lab):
    problem = pl.Problem(
        lambda length, height: {"mass": length * height, "sag": length / height},
        variables={"length": pl.Real(1, 2), "height": pl.Real(1, 9)},
        objectives=["mass", "sag"],
    )
    open_report(page, problem, lab.folder / "run")
    page.run("dispatchEvent(new Event('beforeprint'))")
    lines = page.run("""
        return [...document.querySelectorAll('#sensitivities td:first-child')].map(cell => {
            const text = document.createRange();
            text.selectNodeContents(cell);
            return text.getClientRects().length;
        })""")
    assert set(lines) == {1}


def test_a_noisy_front_is_measured_again(page, lab):
    def noisy(x):
        noise = np.random.default_rng(pl.current_evaluation().id).normal(0, 0.1, 2)
        return {"a": x + noise[0], "b": 1 - x + noise[1]}

    problem = pl.Problem(noisy, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"])
    result = open_report(page, problem, lab.folder / "run", noisy=True, archive=6)
    assert "lucky draws" in page.text("#findings") and "remeasure" in page.text("#trust")
    lab.run("remeasure", "run", "--repeats", 25)
    rows = list(csv.DictReader((lab.folder / "run/remeasured.csv").read_text().splitlines()))
    a, b, x, error = (
        np.array([float(r[name]) for r in rows]) for name in ("a", "b", "x", "a error")
    )
    assert result.F.sum(axis=1).mean() < 0.8 and (a + b).mean() == pytest.approx(1, abs=0.04)
    assert error == pytest.approx(0.1 / 5, rel=0.5) and (abs(a - x) < 4 * error).all()
    page.open((lab.folder / "run/report.html").as_uri())
    assert (
        trace(page, "front") == a.tolist()
        and trace(page, "front", "error_x.array") == error.tolist()
    )
    assert "±" in page.text("#design") and "Means of 25" in page.text("#design-note")
    assert pl.load(lab.folder / "run").rows == result.rows and not page.errors()


@pytest.mark.parametrize(("count", "panels"), [(3, 3), (4, 6), (6, 5)])
def test_more_objectives_get_a_panel_for_each_pair(page, tmp_path, count, panels):
    result = open_report(page, pl.get_problem("dtlz2", objectives=count), tmp_path, archive=8)
    assert len(page.find("#front .cartesianlayer > .subplot")) == panels
    assert page.shown_ids() == result.choose().ids.tolist()
    page.find("#view option[value='1,2']")[0].click()
    assert trace(page, "front", "y") == result.F[:, 2].tolist()
    assert not page.errors()


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (2e6, "2,000,000"),
        (1.23456e10, "12.35×10⁹"),
        (-4.7e-8, "−47×10⁻⁹"),
        (0.30000000000000004, "0.3"),
    ],
)
def test_numbers_are_in_engineering_notation(page, beams, value, text):
    if not page.find("#findings"):
        page.open((beams.folder / "report.html").as_uri())
    assert page.run("return brief(arguments[0])", value) == text


def test_a_point_in_three_dimensions_can_be_picked(page, tmp_path):
    result = open_report(page, "dtlz2", tmp_path)
    if not page.find("#view option[value='solid']"):
        pytest.skip("this Chromium has no WebGL")
    page.find("#view option[value='solid']")[0].click()
    plot, knee = page.find("#front")[0], page.text("#design-title")
    places = itertools.cycle(itertools.product(range(-20, -100, -20), range(-60, 80, 20)))

    def another_design_is_hovered():
        up, right = next(places)
        page.mouse().move_to_element_with_offset(plot, right, up).pause(0.2).perform()
        return page.text("#front .hovertext .line:first-child") not in ("", knee)

    def picked():
        if another_design_is_hovered():
            page.mouse().click().perform()
        return page.text("#design-title") != knee

    wait_until(picked, "a click on a point")
    id = int(page.text("#design-title").split()[1])
    assert_design_shown(page, result, result.ids.tolist().index(id))
    assert not page.errors()


def test_report_of_one_maximised_objective(page, tmp_path):
    problem = pl.Problem(
        lambda x: {"gain": 5 - x * x}, variables={"x": pl.Real(-1, 1)}, objectives={"gain": "max"}
    )
    result = open_report(page, problem, tmp_path)
    assert trace(page, "chosen", "y") == [result.F[0, 0]]
    assert page.plot("data[0].y", "curve")[-1] == result.F[0, 0]
    assert page.text("#curve-title") == "Best value"
    assert not page.errors()


def test_report_with_nothing_feasible(page, tmp_path):
    problem = pl.Problem(
        lambda x: ([x[0], -x[0]], [1 + x[0]]), bounds=([0], [1]), objectives=2, constraints=1
    )
    result = open_report(page, problem, tmp_path)
    assert "No feasible design has been found. The closest breaks g1." in page.text("#findings")
    assert "infeasible" in page.text("#designs-title")
    assert page.texts("#designs td:first-child") == [str(id) for id in result.least_violating.ids]
    assert not page.errors()


def test_a_run_from_no_client_to_its_end_with_hostile_text(page, lab):
    problem = lab.write("hostile.py", HOSTILE_PROBLEM)
    server = open_dashboard(page, lab, problem, "--evaluations", 300, "--no-surrogate", "--noisy")
    assert page.text("#state") == "waiting for clients"
    assert "Nothing has been evaluated" in page.text("#front")
    lab.run("report", "out", "--out", "early.html")
    assert not page.errors()

    lab.client("--name", "<img src=x>", slots=2)
    server.finish()
    wait_until(lambda: page.find("#state.done") or "The run has ended" in page.text("#notice"))
    # A page that was too slow for the last state gets it from the next dashboard at its address.
    with contextlib.closing(Dashboard(page.run("return location.host"))) as dashboard:
        dashboard.show(lab.folder / "out")
        wait_until(lambda: page.find("#state.done"))
    assert page.texts("#clients td")[:3] == ["<img src=x>", "2", "300"]
    with (lab.folder / "out" / "front.csv").open(encoding="utf-8") as file:
        assert trace(page, "front") == [float(row[2]) for row in list(csv.reader(file))[1:]]
    assert "scaled" in page.text("#curve-note")
    page.assert_hostile_text_is_text()

    report = lab.folder / "out" / "report.html"
    page.open(report.as_uri())
    page.mouse().move_to_element(page.find("#front .point")[0]).perform()
    assert "<b>cost</b> &amp;" in wait_until(lambda: page.text("#front .hovertext"))
    page.assert_hostile_text_is_text()
    assert {MARKUP, "<!--<script>"} >= set(page.texts("#designs td:last-child")) != set()
    assert TOKEN not in report.read_text(encoding="utf-8")
    assert not page.errors()

    page.open((lab.folder / "early.html").as_uri())
    assert "not finished" in page.text("#findings")
    assert "Nothing has been evaluated" in page.text("#front")
    assert not page.errors()


def distance(eye):
    return math.hypot(*eye.values())


def wait_for_a_new_front(page):
    before = trace(page, "front")
    wait_until(lambda: trace(page, "front") != before, "the front to move")


def while_still(client, gesture, has_taken):
    """A redraw can swallow a gesture that is under way, so the front stands still for it."""

    def attempt():
        gesture()
        time.sleep(1.5)
        return has_taken()

    client.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    wait_until(attempt, "the gesture to take")
    client.send_signal(signal.SIGCONT)


def test_rotation_and_zoom_survive_as_the_front_moves(page, lab):
    settings = ("--evaluations", 10**6, "--population", 20, "--delay", 0.005)
    server = open_dashboard(page, lab, "dtlz2", *settings)
    if not page.find("#view option[value='solid']"):
        pytest.skip("this Chromium has no WebGL")
    page.find("#view option[value='solid']")[0].click()
    client = lab.client()
    wait_until(lambda: page.find("#front canvas"), "the 3-D plot")
    wait_until(lambda: re.search(r"Time left\d", page.text("#tiles")), "the time left")
    assert page.text("#state") == "running"

    camera = "_fullLayout.scene._scene.getCamera().eye"
    at_first = page.plot(camera)

    def has_turned():
        eye = page.plot(camera)
        return eye["x"] / eye["y"] != pytest.approx(at_first["x"] / at_first["y"], rel=0.1)

    def is_nearer():
        return distance(page.plot(camera)) < 0.95 * distance(at_first)

    while_still(client, lambda: page.drag("#front", 60, 10), has_turned)
    while_still(client, lambda: page.turn_wheel("#front", -100), is_nearer)
    wait_for_a_new_front(page)
    assert has_turned()
    assert is_nearer()

    page.find("#view option[value='0,1']")[0].click()
    while_still(
        client,
        lambda: page.drag("#front", 50, 40),
        lambda: not page.plot("_fullLayout.xaxis.autorange"),
    )
    zoomed = page.plot("_fullLayout.xaxis.range")
    wait_for_a_new_front(page)
    assert page.plot("_fullLayout.xaxis.range") == zoomed
    assert not page.errors()

    page.find("#view option[value='parallel']")[0].click()
    assert page.texts("#front .name") == ["f1", "f2", "f3"] and not page.errors()

    server.kill()
    wait_until(lambda: page.text("#state") in ("stopped before its end", "no server"))


def bracket(x, slack):
    return {"a": x + 50 * slack, "b": 1 - x + 50 * slack, "bolts": round(80 + 20 * x), "c": 3.5}


@pytest.fixture(scope="module")
def brackets(tmp_path_factory):
    variables = {"x": pl.Real(0, 1, step=0.125), "slack": pl.Real(0, 1, step=0.25)}
    problem = pl.Problem(bracket, variables=variables, objectives=["a", "b"], outputs=["bolts"])
    return pl.optimize(problem, initial=[[0.5, 1]], out=tmp_path_factory.mktemp("brackets"))


def test_a_far_baseline_sets_no_axis_until_it_is_ticked(page, brackets):
    page.open((brackets.folder / "report.html").as_uri())
    assert page.plot("layout.xaxis.range")[1] < 2 and "far from the front" in page.text("#behind")
    assert page.texts("#design .output .number") == ["90"]
    page.find("#show-baseline")[0].click()
    assert trace(page, "baseline") == [50.5]
    assert page.texts("#parallel .axis .end")[:2] == ["1", "0"] and not page.errors()


def test_a_filter_chooses_off_the_front_as_python_does(page, brackets):
    page.open((brackets.folder / "report.html").as_uri())
    page.type("slack at least", "0.4")
    chosen = brackets.choose(["slack >= 0.4"])
    assert chosen.X[:, 1].tolist() == [0.5] * 9 and page.shown_ids() == chosen.ids.tolist()
    assert "not on the front" in page.text("#design-note") and not page.errors()


def test_the_report_says_which_case_governs(page, tmp_path):
    problem = pl.Problem(
        lambda x, fins, rpm: {"stress": abs(rpm - 8 * x), "power": rpm * x, "fuel": rpm},
        variables={"x": pl.Real(0.3, 1), "fins": pl.Integer(1, 3, when="x > 2")},
        cases={"idle": {"rpm": 1}, "full load": {"rpm": 6}},
        objectives={"stress": "min", "power": "max"},
        constraints=["fuel <= 9"],
        combine={"fuel": "mean"},
    )
    result = open_report(page, problem, tmp_path, evaluations=40, surrogate=False)
    x = result.X[:, 0]
    governed = dict(
        zip(page.texts("#cases td:first-child"), page.texts("#cases td + td"), strict=True)
    )
    assert f"idle ({(x > 3.5 / 8).sum()} of {len(x)})" in governed["stress"]
    assert governed["power"] == f"idle ({len(x)} of {len(x)})"
    assert governed["fuel <= 9"] == "the mean of the cases"
    assert page.texts("#case-values th") == ["In each case", "idle", "full load"]
    shown = [float(cell) for cell in page.texts("#case-values td + td")]
    chosen = x[row_shown(page, result)]
    stresses = [abs(1 - 8 * chosen), abs(6 - 8 * chosen)]
    assert shown == pytest.approx([*stresses, chosen, 6 * chosen, 1, 6], rel=1e-3)
    assert "governed by idle" in page.text("#design") and "inactive" in page.text("#design")
    assert not page.errors()


def test_the_report_begins_with_a_constant_objective(page, tmp_path):
    variables = {"x": pl.Real(0, 1), "slack": pl.Real(0, 1)}
    open_report(page, pl.Problem(bracket, variables=variables, objectives=["a", "c"]), tmp_path)
    assert "c is 3.5" in page.texts("#findings .warning")[0]


def test_means_mark_lucky_designs_and_print_in_full(page, lab):
    def lucky(x):
        noise = np.random.default_rng(pl.current_evaluation().id).normal(0, 3000)
        return {"time_to_the_first_failure": 123456 + x + noise, "b": x - noise}

    problem = pl.Problem(
        lucky, variables={"x": pl.Real(0, 9000)}, objectives=["time_to_the_first_failure", "b"]
    )
    pl.optimize(problem, out=lab.folder / "run", evaluations=40, noisy=True, surrogate=False)
    output = lab.run("remeasure", "run", "--repeats", 8)
    dominated = int(re.search(r"(\d+) are dominated", output)[1])
    page.open((lab.folder / "run/report.html").as_uri())
    marks = page.texts("#designs td:nth-child(2)")
    assert dominated and marks == [""] * (len(marks) - dominated) + ["dominated"] * dominated
    assert len(trace(page, "outdone")) == dominated
    exported = lab.run("export", "run", "--what", "remeasured", "--best", 99).splitlines()[1:]
    assert page.shown_ids() == [int(line.split(",")[0]) for line in exported]

    page.run("dispatchEvent(new Event('beforeprint'))")
    cut = "[...document.querySelectorAll('td')].filter(e => e.scrollWidth > e.clientWidth + 1)"
    assert "±" in page.text("#design") and page.run(f"return {cut}.map(e => e.textContent)") == []


def test_a_labs_page_shows_its_runs_and_pcs_as_text_and_leads_to_each_run(page, lab):
    standing, address = StandingLab(lab), f"127.0.0.1:{free_port()}"
    standing.open("--dashboard", address)
    standing.submit(lab.write("hostile.py", HOSTILE_PROBLEM), "one", "--delay", 0.1, user=MARKUP)
    standing.pc(MARKUP)
    lab.run("pause", env={"XDG_STATE_HOME": str(lab.folder)})
    standing.pc("paused", env={"XDG_STATE_HOME": str(lab.folder)})
    page.driver.get(f"http://{address}/")
    wait_until(lambda: page.texts("#pcs .badge") == ["working", "suspended"], "the PCs")
    assert page.texts("#runs td")[:3] == ["one", MARKUP, MARKUP]
    wait_until(lambda: page.find("#runs .badge.running"))
    assert "its owner has paused it" in page.text("#pcs") and "one (1)" in page.text("#pcs")
    assert not page.find("img") and page.run("return window.hacked") is None
    wait_until(lambda: standing.listed("one")["failures"] and standing.listed("one")["front"])
    page.open(page.run("return document.querySelector('#runs a').href"))
    wait_until(lambda: page.find("#failures summary") and page.find("#front .xtitle"))
    page.assert_hostile_text_is_text(heading="one")
    assert page.text("#subtitle").count(MARKUP) == 2
    page.driver.get(f"http://{address}/runs/..%2F.lab/")
    assert "no such page" in page.text("body")


def test_the_dashboard_and_the_report_show_a_failure_that_is_not_yet_blamed(page, lab):
    server = open_dashboard(page, lab, lab.write("unlicensed.py", UNLICENSED), "--no-surrogate")
    lab.client()
    wait_until(lambda: CAUSE in page.text("#situation"))
    assert page.text("#failures td").startswith("not yet blamed")
    assert CAUSE in page.text("#failures summary") and not page.errors()
    interrupt_after_failure(server)

    report = (lab.folder / "out/report.html").as_uri()
    lab.run("report", "out")
    page.open(report)
    assert page.text("#notice").startswith("1 failed (not yet blamed)")
    lab.run("resume", "out", *NO_TIME, status=1)
    page.open(report)
    assert page.text("#state") == "failed" and page.text("#notice").endswith(CAUSE)
    assert not page.errors()


def test_the_labs_page_shows_a_failure_that_is_not_yet_blamed(page, lab):
    standing = StandingLab(lab)
    address = f"127.0.0.1:{free_port()}"
    standing.open("--dashboard", address)
    standing.submit(lab.write("unlicensed.py", UNLICENSED), "wing", "--no-check", "--no-surrogate")
    standing.pc("pc1")
    page.driver.get(f"http://{address}/")
    wait_until(lambda: f"(not yet blamed), such as on pc1: {CAUSE}" in page.text("#runs"))


def test_several_runs_on_one_page_keep_their_text_and_can_be_hidden(page, tmp_path, monkeypatch):
    monkeypatch.setattr("paretolab.view.write.installed", lambda package: False)
    problem = tmp_path / "hostile.py"
    problem.write_text(HOSTILE_PROBLEM)
    labels = ["<img src=x> %{y}", "b"]
    settings = {"evaluations": 40, "population": 10, "surrogate": False}
    results = [
        pl.optimize(str(problem), seed=seed, out=tmp_path / label, **settings)
        for seed, label in enumerate(labels)
    ]
    write_overlay([result.folder for result in results], tmp_path / "runs.html")
    page.open((tmp_path / "runs.html").as_uri())
    assert page.text("h1") == MARKUP and not page.find("img, #front .infolayer a")
    assert page.texts("#runs-legend label") == [f"● {labels[0]}", "■ b"]
    assert page.texts("#differences td") == ["seed", "0", "1"]
    assert page.plot("data.map(trace => trace.y)") == [each.F[:, 1].tolist() for each in results]
    assert page.plot("data.length", "curve") == page.plot("data.length", "distance") == 2
    page.find("#runs-legend input")[0].click()
    assert page.plot("data.map(trace => trace.y.length)") == [0, len(results[1].F)]
    assert page.plot("data.length", "curve") == 1 and not page.errors()
