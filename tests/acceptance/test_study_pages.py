"""A study's report in a real browser: what it says, and what it leaves out."""

import re

import pytest

import paretolab as pl

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("study pages")]

FORCES = {"idle": 100, "light": 300, "cruise": 500, "turn": 700, "gust": 950, "heavy": 1000}
BEAM = f"""
import paretolab as pl

def beam(w, h, force):
    (pl.current_evaluation().folder / "curve.txt").write_text(str(force))
    sag = 2e4 * force / (w * h**3)
    return dict(mass=w * h / 128, sag=sag, cost=h + force / w, stress=6e3 * force / (w * h**2))

problem = pl.Problem(
    beam,
    variables=dict(w=pl.Real(5, 40), h=pl.Real(10, 80)),
    objectives=["mass", "sag", "cost"],
    constraints=["stress <= 250"],
    cases={{name: dict(force=force) for name, force in {FORCES}.items()}},
    keep=["curve.txt"],
)
"""
TABLES = """
    return [...document.querySelectorAll(arguments[0] + ' table')].map(table =>
        [...table.rows].map(row => [...row.cells].map(cell => cell.textContent)))"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Of the designs in `results`, 0 lies on the limit, 1 breaks it, and the others have room."""
    folder = tmp_path_factory.mktemp("studies")
    (folder / "beam.py").write_text(BEAM)
    designs = [{"w": w, "h": h} for w, h in [(5, 69.3), (6, 50), (20, 70), (30, 30)]]
    pl.sweep(folder / "beam.py", designs=designs, out=folder / "results")
    return folder


@pytest.fixture(scope="module")
def study(home):
    spread = {"w": 0.1, "force": "5%"}
    design = f"{home / 'results'}:0"
    return pl.tolerance(home / "beam.py", design, spread=spread, samples=20, out=home / "study")


@pytest.fixture(scope="module")
def again(home):
    changed = {"force_cruise": 600, "force_gust": 1100}
    front = home / "results"
    return pl.sweep(home / "beam.py", designs=front, constants=changed, out=home / "again")


@pytest.fixture(scope="module")
def grid(home):
    return pl.sweep(home / "beam.py", vary={"w": [5, 10, 20, 5], "h": 14}, out=home / "grid")


def show(page, folder):
    page.open((folder / "report.html").as_uri())
    assert not page.errors()


def test_the_result_that_breaks_a_limit_comes_first_and_none_is_left_out(page, study):
    show(page, study.folder)
    given, _ = page.run(TABLES, "#tolerance")
    assert given[1][0] == "stressbreaks stress <= 250"
    assert {row[0] for row in given[2:]} == study.spreads.keys() - {"stress"}
    assert len(given) > 4 * (1 + len(FORCES))


def test_it_says_what_was_studied_and_the_headline_can_be_counted_from_its_rows(page, study):
    from selenium.webdriver.support.select import Select

    show(page, study.folder)
    assert page.text("#subject") == "Studied: design 0 of results."
    [roles] = page.run(TABLES, "#roles")
    assert ["sample of given design", "20", f"{20 * study.passing:g}", "1 to 20"] in roles
    assert ["proposal", "1", "1", str(study.proposal.id)] in roles
    Select(page.find("#which")[0]).select_by_visible_text("sample of given design")
    assert page.shown_ids() == [*range(1, 21)]
    assert page.texts("#designs td:nth-child(3)").count("ok") == round(20 * study.passing)
    assert "force moved [share of its spread]" in page.texts("#designs th")
    assert "force__deviation is how far force is moved" in page.text("#roles-note")
    [named] = page.run(TABLES, "#named")
    ids = [0, study.worst_sample, study.proposal.id]
    assert named[1] == ["id", *map(str, ids)]
    links = {each.get_attribute("href") for each in page.find("#files a")}
    paths = [study.folder / f"kept/{id}/{case}/curve.txt" for id in ids for case in FORCES]
    assert links == {path.as_uri() for path in paths if path.is_file()} and len(links) == 18


def test_an_earlier_front_shows_the_changed_constant_and_each_cases_change(page, again):
    show(page, again.folder)
    assert page.texts("#subject p") == [
        "Studied: the front of results.",
        "Changed: force_cruise from 500 to 600; force_gust from 950 to 1100.",
    ]
    changes = {}
    for headings, *rows in page.run(TABLES, "#earlier"):
        assert headings[:2] == ["id in results", "id here"]
        assert rows[0][2] == "infeasiblebreaks stress <= 250" and rows[-1][2] == "ok"
        for place in range(3, len(headings), 3):
            changes[headings[place].removesuffix(" then")] = {row[place + 2] for row in rows}
    assert next(iter(changes)) == "stress"
    assert changes["sag_cruise"] == {"+20%"} and changes["sag_gust"] == {"+16%"}
    assert changes["mass"] == {"none"} and "sag_idle" not in changes
    assert re.search("so not listed: .*stress_idle", page.text("#earlier-note"))
    [[_, *compared], *_], [[_, *listed]] = (page.run(TABLES, at) for at in ("#earlier", "#designs"))
    assert sorted(row[:2] for row in compared) == sorted(row[:2] for row in listed)


def test_a_grids_lines_are_labelled_and_its_axes_have_ticks(page, grid):
    show(page, grid.folder)
    along_w, along_h = page.find("#responses figure")[:2]

    def texts(figure, selector):
        script = "return [...arguments[0].querySelectorAll(arguments[1])].map(e => e.textContent)"
        return page.run(script, figure, selector)

    assert texts(along_h, ".legend span") == ["w = 5", "w = 10", "w = 20"]
    assert texts(along_h, ".across") == ["20", "40", "60", "80"] and len(texts(along_h, ".up")) > 2
    assert len(texts(along_w, ".line")) == len(set(texts(along_w, ".legend span"))) == 12
    note = page.text("#responses-note")
    assert "Along w, 12 of 14 lines are drawn" in note and "Not plotted: stress_idle" in note
    assert page.texts("#designs td:nth-child(2)")[-1].endswith("the same design as id 13")


def test_a_cut_table_says_so_and_keeps_the_rare_design_that_breaks(page, tmp_path, monkeypatch):
    monkeypatch.setattr("paretolab.view.report.study.MOST_ROWS", 60)
    outputs = [f"y{number}" for number in range(8)]
    problem = pl.Problem(
        lambda x: {"f": x, "peak": x} | dict.fromkeys(outputs, 1.0),
        variables={"x": pl.Real(0, 1)},
        objectives=["f"],
        outputs=outputs,
        constraints=["peak <= 0.9999"],
    )
    pl.sweep(problem, vary={"x": 1000}, out=tmp_path)
    show(page, tmp_path)
    assert page.text("#rows-note").startswith("61 of 1,000 rows.") and page.shown_ids()[-1] == 999
    page.run("dispatchEvent(new Event('beforeprint'))")
    assert page.shown_ids()[0] == 999 and len(page.shown_ids()) == 40
    assert page.texts("#designs th")[2:5] == ["x", "peak", "f"]
    assert re.match("40 of 1,000 rows.*Left out: y4, y5, y6, y7", page.text("#rows-note"))
    assert page.find("#designs tr")[-1].is_displayed()
    assert page.off_the_paper() == []


def test_the_keyboard_reaches_every_table_and_control(page, study):
    from selenium.webdriver import Keys

    show(page, study.folder)
    stops = page.find(".scroll, main :is(a, button, select)")
    page.run("window.reached = []; addEventListener('focusin', e => reached.push(e.target))")
    page.mouse().send_keys(Keys.TAB * len(stops)).perform()
    assert page.run("return reached") == stops
    plots = len(page.find("#responses figure"))
    page.find("#all-plots")[0].send_keys(Keys.ENTER)
    assert len(page.find("#responses figure")) == 7 * plots
    assert page.driver.switch_to.active_element == page.find("#responses")[0]


@pytest.mark.parametrize("name", ["study", "again", "grid"])
def test_it_serves_a_keyboard_a_phone_the_dark_theme_and_paper(page, request, name):
    def colours():
        script = "return getComputedStyle(document.querySelector(arguments[0])).stroke"
        return {page.run(script, f"#responses .{mark}") for mark in ("ok", "infeasible", "grid")}

    show(page, request.getfixturevalue(name).folder)
    light = colours()
    assert page.unreachable_by_keyboard() == [] and page.hard_to_read() == []
    with page.as_phone():
        assert page.off_the_screen() == []
    with page.in_the_dark():
        assert page.is_dark() and page.hard_to_read() == []
        assert len(light) == 3 and not colours() & light
        with page.on_paper():
            assert colours() == light and page.off_the_paper() == []


def test_a_saved_copy_has_everything_once(page, study):
    show(page, study.folder)
    words = page.words()
    page.open_saved_copy(study.folder / "copy.html")
    assert page.words() == words


def test_a_study_on_a_client_returns_its_files_and_joins_no_report_without_its_design(lab, home):
    lab.write("own.csv", "w,h\n6,50\n20,70\n")
    first = {"initial": lab.folder / "own.csv", "evaluations": 2, "surrogate": False}
    pl.optimize(home / "beam.py", **first, out=lab.folder / "a")
    output = lab.run("tolerance", "a", 0, "--spread", "h=1", "--samples", 4, "--clients", 1)
    assert "has joined" not in output and "Design 0 is not on the front" in output
    assert (lab.folder / output.split()[-1]).is_file()
    folders = re.findall(r"Files of the .*: (.*)", output)
    assert [(lab.folder / each / "heavy/curve.txt").read_text() for each in folders] == ["1000"] * 3
