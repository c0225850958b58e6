"""The dashboard and the report in a real browser."""

import contextlib
import csv
import itertools
import math
import re
import signal
import time

import pytest
from support.browser import HOSTILE_PROBLEM, MARKUP, chromium
from support.lab import TOKEN, free_port, wait_until

import paretolab as pl
from paretolab.view.dashboard.launcher import Dashboard


@pytest.fixture(scope="module")
def page():
    with chromium() as page:
        yield page


def open_report(page, problem, folder, **settings):
    result = pl.optimize(problem, out=folder, **{"evaluations": 300, "population": 20} | settings)
    page.open((folder / "report.html").as_uri())
    return result


def open_dashboard(page, lab, problem, *arguments):
    address = f"127.0.0.1:{free_port()}"
    server = lab.server(problem, "--dashboard", address, "--out", "out", *arguments)
    server.wait_for(f"Dashboard: http://{address}/")
    page.open(f"http://{address}/")
    return server


def assert_design_shown(page, result, row):
    assert page.text("#design-title") == f"Design {result.ids[row]}"
    shown = [float(text) for text in page.texts("#design td.number")]
    assert shown == [*result.F[row], *result.X[row], *result.G[row]]


def test_report_links_its_plot_table_and_design(page, tmp_path):
    result = open_report(page, "cantilever", tmp_path, archive=12)
    assert page.plot("data[0].x") == result.F[:, 0].tolist()
    knee = page.plot("data[1].customdata[0]")
    assert 0 < knee < 11
    assert_design_shown(page, result, knee)

    page.mouse().move_to_element(page.find("#front .point")[11]).pause(0.2).click().perform()
    assert_design_shown(page, result, 11)
    assert page.texts("#designs .picked td")[0] == str(result.ids[11])

    for sign in (1, -1):
        page.find("#designs th")[2].click()
        order = (sign * result.F[:, 1]).argsort()
        assert page.texts("#designs td:first-child") == [str(id) for id in result.ids[order]]
    page.find("#designs tbody tr")[1].click()
    assert_design_shown(page, result, order[1])
    page.find("#to-knee")[0].click()
    assert_design_shown(page, result, knee)

    assert page.texts("#work td")[:2] == ["in-process", "300"]
    assert page.plot("data[0].x", "curve")[-1] == 300
    assert pl.__version__ in page.text("#versions")
    assert page.text("#command").startswith("paretolab run cantilever ")
    assert page.run("return performance.getEntriesByType('resource')") == []
    assert not page.errors()


def test_a_line_of_parallel_coordinates_can_be_picked(page, tmp_path):
    result = open_report(page, pl.get_problem("dtlz2", objectives=5), tmp_path, archive=8)
    assert page.texts("#front .xtick") == [f"f{number}(min)" for number in range(1, 6)]
    highest = min(page.find("#front .point")[0::5], key=lambda point: point.rect["y"])
    page.mouse().move_to_element(highest).pause(0.2).click().perform()
    assert_design_shown(page, result, result.F[:, 0].argmax())

    page.find("#view option[value='1,3']")[0].click()
    assert page.plot("data[0].y") == result.F[:, 3].tolist()
    assert not page.errors()


def test_a_point_in_three_dimensions_can_be_picked(page, tmp_path):
    result = open_report(page, "dtlz2", tmp_path)
    if not page.find("#front canvas"):
        pytest.skip("this Chromium has no WebGL")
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
    assert page.plot("data[1].y") == [result.F[0, 0]]
    assert page.plot("data[0].y", "curve")[-1] == result.F[0, 0]
    assert page.text("#curve-title") == "Best value"
    assert not page.errors()


def test_report_with_nothing_feasible(page, tmp_path):
    problem = pl.Problem(
        lambda x: ([x[0], -x[0]], [1 + x[0]]), bounds=([0], [1]), objectives=2, constraints=1
    )
    result = open_report(page, problem, tmp_path)
    assert "No feasible design" in page.text("#front")
    assert "infeasible" in page.text("#designs-title")
    assert page.texts("#designs td:first-child") == [str(id) for id in result.least_violating.ids]
    assert not page.errors()


def test_a_run_from_no_client_to_its_end_with_hostile_text(page, lab):
    problem = lab.write("hostile.py", HOSTILE_PROBLEM)
    server = open_dashboard(page, lab, problem, "--evaluations", 300, "--noisy")
    assert page.text("#state") == "waiting for clients"
    assert "Nothing has been evaluated" in page.text("#front")
    lab.run("report", "out", "--out", "early.html")
    assert not page.errors()

    lab.client("--name", "<img src=x>", slots=2)
    server.finish()
    wait_until(lambda: "The run has ended" in page.text("#notice"))
    # A page that was too slow for the last state gets it from the next dashboard at its address.
    with contextlib.closing(Dashboard(page.run("return location.host"))) as dashboard:
        dashboard.show(lab.folder / "out")
        wait_until(lambda: page.text("#state") == "finished")
    assert page.texts("#clients td")[:3] == ["<img src=x>", "2", "300"]
    with (lab.folder / "out" / "front.csv").open(encoding="utf-8") as file:
        assert page.plot("data[0].x") == [float(row[2]) for row in list(csv.reader(file))[1:]]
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
    assert "not finished" in page.text("#notice")
    assert "Nothing has been evaluated" in page.text("#front")
    assert not page.errors()


def distance(eye):
    return math.hypot(*eye.values())


def wait_for_a_new_front(page):
    before = page.plot("data[0].x")
    wait_until(lambda: page.plot("data[0].x") != before, "the front to move")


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
    if not page.find("#view option[value='0,1,2']"):
        pytest.skip("this Chromium has no WebGL")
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

    server.kill()
    wait_until(lambda: "The run has ended" in page.text("#notice"))
    assert page.text("#state") in ("stopped before its end", "no server")
