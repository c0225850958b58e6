"""The report has one choice, which its address, a saved copy and its commands all give again."""

import csv
import random
import shlex
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from selenium.webdriver import Keys
from support.browser import MARKUP
from support.lab import wait_until

import paretolab as pl
from paretolab import cli

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("chromium")]

ODD_NAME = "P(T>90) <max>"


def amplifier(r, bias, kind, supply):
    gain = r * supply / 5 * {"bjt": 1, "it's a FET": 0.9}[kind]
    return {
        "gain": gain,
        "power": r * bias * supply,
        "noise": 1 / bias + 1 / r,
        "heat": bias * supply,
        ODD_NAME: bias / 10,
    }


PROBLEM = pl.Problem(
    amplifier,
    variables={
        "r": pl.Real(3, 8),
        "bias": pl.Real(1, 9),
        "kind": pl.Choice(["bjt", "it's a FET"]),
    },
    cases={"low": {"supply": 4.5}, "high": {"supply": 5.5}},
    derived={"ratio": "r / bias"},
    objectives=["power", "noise"],
    constraints=["3.5 <= gain <= 6.2", "ratio <= 4"],
    outputs=["heat", ODD_NAME],
)


@pytest.fixture(scope="module")
def amplifiers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "my amplifier"
    return pl.optimize(PROBLEM, evaluations=200, archive=30, surrogate=False, out=folder)


def open_report(page, result):
    page.open((result.folder / "report.html").as_uri())


def design_shown(page):
    title = page.text("#design-title")
    return None if title == "No design" else int(title.split()[1])


def exported_ids(command):
    done = CliRunner().invoke(cli.paretolab, shlex.split(command)[1:])
    assert done.exit_code == 0, done.output
    return [int(row[0]) for row in list(csv.reader(done.stdout.splitlines()))[1:]]


def all_that_is_shown(page):
    parts = "#design, #design-note, #note-shown, #filters, #designs, #comparison, #export, #focus"
    parts += ", #front-legend, #trends-note, #predictions, #verdicts, input, select, textarea"
    script = """return [...document.querySelectorAll(arguments[0])]
        .filter(each => each.checkVisibility())
        .map(each => [each.value ?? each.textContent, each.checked])"""
    return page.run(script, parts)


def set_control(page, control, value):
    script = """const [control, value] = arguments; control.value = value;
        for (const kind of ['input', 'change']) control.dispatchEvent(new Event(kind));"""
    page.run(script, control, value)


def make_random_choice(page, rng, table):
    def filter_on_a_number():
        name = rng.choice(["power", "noise", "gain", "heat", ODD_NAME, "r", "bias"])
        values = table[name if name in table else f"{name}_low"]
        value = rng.choice(["", f"{np.nanquantile(values, rng.random()):.3g}"])
        field = page.find(f'[aria-label="{name} at {rng.choice(["least", "most"])}"]')[0]
        set_control(page, field, value)

    def choose_an_option():
        select = rng.choice(page.find("#prefer, #along, [aria-label=kind]"))
        options = page.run("return [...arguments[0].options].filter(o => !o.hidden)", select)
        set_control(page, select, rng.choice(options).get_attribute("value"))

    def move_a_slider():
        set_control(page, rng.choice(page.find("#weights input, #sliders input")), rng.randrange(9))

    def click():
        kinds = ["#designs th", "#designs th:last-child", ".remove", "#behind input"]
        click_one(rng.choice([*kinds, "#compare:not([hidden])", "#unpick:not([hidden])"]))

    def click_one(selector):
        if found := page.find(selector):
            page.run("arguments[0].click()", rng.choice(found))

    def pick():
        click_one("#designs tbody tr, #steps button")

    if design_shown(page) is None:
        click_one("#filters .remove")
    else:
        rng.choice([filter_on_a_number, choose_an_option, move_a_slider, click, pick])()


def test_random_choices_give_one_design_everywhere(page, amplifiers):
    rng = random.Random(0)
    table = amplifiers.to_pandas("all")
    seen = set()
    open_report(page, amplifiers)
    for step in range(1, 61):
        make_random_choice(page, rng, table)
        id = design_shown(page)
        expected = [] if id is None else [id]
        seen.add(id)
        assert [int(each) for each in page.texts("#designs .picked td:first-child")] == expected
        saved = page.run("return selectionAsCsv()").splitlines()[1:2]
        assert [int(line.split(",")[0]) for line in saved] == expected
        command = page.text("#export")
        assert (exported_ids(command) if command else []) == expected, command
        if step % 15 == 0:
            before = all_that_is_shown(page)
            page.open(page.driver.current_url)
            assert all_that_is_shown(page) == before and not page.text("#notice")
        assert not page.errors()
    assert len(seen) > 10


def make_a_choice(page):
    page.type("gain at least", "3.6")
    page.find("#prefer option[value=weights]")[0].click()
    page.find("#weights input")[0].send_keys(Keys.RIGHT * 2)
    page.find("#compare")[0].click()
    page.find("#designs th")[-1].click()
    page.find("#designs tbody tr")[2].click()
    page.find("#sliders input")[1].send_keys(Keys.RIGHT)
    page.find("#show-dominated")[0].click()
    set_control(page, page.find("#note")[0], f"Quiet & cheap.\n{MARKUP}")


def test_reload_back_and_a_saved_copy_show_the_same_choice(page, amplifiers, tmp_path):
    open_report(page, amplifiers)
    first = all_that_is_shown(page)
    make_a_choice(page)
    id = design_shown(page)
    chosen = all_that_is_shown(page)
    address = page.driver.current_url
    page.find("#findings button")[0].click()
    assert chosen != first and page.driver.current_url == address
    page.driver.refresh()
    assert all_that_is_shown(page) == chosen
    page.driver.get("about:blank")
    page.driver.back()
    assert all_that_is_shown(page) == chosen

    # As the browser's own "Save page" does.
    whole_page = page.run("return document.documentElement.outerHTML")
    (amplifiers.folder / "copy.html").write_text(whole_page, encoding="utf-8")
    where = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", where)
    page.find("#save")[0].click()
    saved = tmp_path / f"my amplifier-design-{id}.html"
    wait_until(saved.exists)

    page.driver.back()
    wait_until(lambda: not page.text("#note-shown"))
    assert design_shown(page) == id
    for copy in (amplifiers.folder / "copy.html", saved):
        page.open(copy.as_uri())
        assert all_that_is_shown(page) == chosen and page.find("#front .point")
    assert MARKUP in page.text("#note-shown") and not page.find("img")
    page.find("#unpick")[0].click()
    assert page.text("#note-shown").startswith(f"Note on design {id}: Quiet & cheap.")
    assert not page.errors()


def test_a_command_that_may_outlive_its_front_names_the_design(page, amplifiers, tmp_path):
    def assert_names_the_design():
        assert page.text("#export").endswith(f" --id {id}")
        assert page.text("#export-all pre") == by_rules

    folder = shutil.copytree(amplifiers.folder, tmp_path / "run")
    page.open((folder / "report.html").as_uri())
    page.type("gain at least", "3.6")
    id = design_shown(page)
    by_rules = page.text("#export")
    assert by_rules.endswith("--limit 'gain >= 3.6' --best 1")
    with page.on_paper():
        assert_names_the_design()
    page.open_saved_copy(folder / "copy.html")
    assert_names_the_design()
    page.open((folder / "report.html").as_uri())
    page.run("scene.status.state = 'running'")
    page.type("gain at least", "3.6")
    assert_names_the_design()


def test_the_card_says_what_a_study_changed_and_a_copy_says_it_once(page, amplifiers, tmp_path):
    folder = shutil.copytree(amplifiers.folder, tmp_path / "run")
    id = amplifiers.ids[0]
    given = {"spread": {"r": 0.01}, "samples": 4, "constants": {"supply_high": 5}}
    pl.tolerance(PROBLEM, f"{folder}:{id}", **given)
    page.open(f"{(folder / 'report.html').as_uri()}#picked={id}")
    for part in ("#passing", "#tolerance"):
        assert "Changed for this study: supply_high from 5.5 to 5." in page.text(part)
    words = page.words()
    page.open_saved_copy(folder / "copy.html")
    assert page.words() == words


def test_an_address_that_cannot_be_followed_says_so(page, amplifiers):
    open_report(page, amplifiers)
    best = design_shown(page)
    other = page.shown_ids()[1]
    address = page.driver.current_url
    page.open(f"{address}#picked=99999&most.sag=1&most.r=x&weights=1&constructor=1&move.r=1e9")
    assert page.text("#notice").count(" = ") == 6 and design_shown(page) == best
    page.open(f"{address}#run=another&picked={other}")
    assert "be another one" in page.text("#notice") and design_shown(page) == best
    page.open(f"{address}#best={other}")
    assert "no longer is" in page.text("#notice") and design_shown(page) == other
    assert not page.errors()


def test_commands_name_the_folder_where_the_reader_has_it(page, amplifiers, tmp_path):
    moved = shutil.copytree(amplifiers.folder, tmp_path / "on my laptop")
    assert str(amplifiers.folder) not in (moved / "report.html").read_text(encoding="utf-8")
    page.open((moved / "report.html").as_uri())
    commands = page.texts("#export, #passing code, #trust pre")
    assert [shlex.split(each)[2] for each in commands] == [str(moved)] * 3
    set_control(page, page.find("#folder")[0], "else/where")
    assert "export else/where " in page.text("#export") and "else/where" in page.text("#trust")
    for typed, in_command in [('"D:\\my run\\"', "'D:\\my run'"), ("~/my run/", "~/'my run'")]:
        set_control(page, page.find("#folder")[0], typed)
        assert f"export {in_command} " in page.text("#export")


def test_a_filter_holds_in_every_case_also_for_a_mere_output(page, amplifiers):
    open_report(page, amplifiers)
    page.type("gain at least", "4.4")
    page.type("heat at most", "30")
    table = amplifiers.to_pandas("all").loc[page.shown_ids()]
    assert len(table) and (table["gain_low"] >= 4.4).all() and (table["heat_high"] <= 30).all()
    assert page.shown_ids() == amplifiers.choose(["gain >= 4.4", "heat <= 30"]).ids.tolist()
    assert page.text("#filters").count("in every case") == 2
    column = page.texts("#designs th").index("heat") + 1
    low, high = page.texts(f"#designs td:nth-child({column})")[0].split(" to ")
    heats = table.iloc[0][["heat_low", "heat_high"]].tolist()
    assert [float(low), float(high)] == pytest.approx(heats, rel=1e-3)
    predicted = page.texts("#predictions td:first-child")
    assert predicted[2:6] == ["gain_low", "gain_high", "heat_low", "heat_high"]


def test_no_case_governs_what_is_the_same_in_all(page, amplifiers):
    open_report(page, amplifiers)
    assert page.texts("#design .objective td:last-child") == [
        "governed by high",
        "the same in every case",
    ]
    assert "noise none: the same in every case (30 of 30)" in page.text("#cases td")


def test_sliders_say_which_limits_break(page, amplifiers):
    open_report(page, amplifiers)
    r, bias, kind = page.find("#sliders input")
    set_control(page, kind, 0)
    for places, expected in [
        ((200, 250), ["3.5 <= gain <= 6.2: probably holds", "ratio <= 4: holds"]),
        ((200, 0), ["ratio <= 4: broken", "3.5 <= gain <= 6.2: probably holds"]),
        ((300, 250), ["3.5 <= gain <= 6.2: probably broken", "ratio <= 4: holds"]),  # if high
        ((60, 250), ["3.5 <= gain <= 6.2: probably broken", "ratio <= 4: holds"]),  # if low
    ]:
        for slider, place in zip((r, bias), places, strict=True):
            set_control(page, slider, place)
        assert page.texts("#verdicts p") == expected


def test_the_page_works_out_expressions_as_python_does(page, amplifiers):
    from paretolab.common.problem.expressions import OF_ONE, OF_SEVERAL, Expression

    texts = [f"{name}(a)" for name in OF_ONE] + [f"{name}(a, b, 0)" for name in OF_SEVERAL]
    texts += [f"+a {sign} -b" for sign in ("+", "-", "*", "/", "//", "%", "**")] + ["round(b)"]
    expressions = [Expression(text) for text in texts]
    values = {"a": 0.7, "b": 2.5}
    open_report(page, amplifiers)
    script = "return arguments[0].map(term => workedOut(term, name => arguments[1][name]))"
    found = page.run(script, [each.as_lists() for each in expressions], values)
    assert found == pytest.approx([float(each(values)) for each in expressions])


def test_nothing_is_dropped_without_a_word(page, amplifiers):
    open_report(page, amplifiers)
    page.type("power at most", "1,000")
    page.type("noise at most", "9")
    assert "“1,000” is no number, so power at most is not applied" in page.text("#filters-note")
    assert page.texts("#filters .chip") == ["noise ≤ 9 in every case×"]
    page.type("power at most", Keys.BACKSPACE * 4 + "000")
    assert not page.text("#filters-note") and len(page.find("#filters .chip")) == 2

    for row in range(6):
        page.find("#designs tbody tr")[row].click()
        page.find("#compare")[0].click()
    assert "5 designs are side by side already" in page.text("#compare-note")
    assert len(page.find("#comparison .remove")) == 5

    page.find("#prefer option[value=weights]")[0].click()
    for slider in page.find("#weights input"):
        slider.send_keys(Keys.HOME)
    assert "Every weight is 0" in page.text("#weights-note")


def test_the_keyboard_alone_reaches_every_control_and_picks_a_design(page, amplifiers):
    open_report(page, amplifiers)
    page.find("#designs .picked")[0].send_keys(Keys.DOWN, Keys.DOWN, Keys.ENTER)
    assert design_shown(page) == page.shown_ids()[2]
    page.mouse().send_keys(Keys.UP, Keys.SPACE).perform()
    assert design_shown(page) == page.shown_ids()[1]
    assert page.unreachable_by_keyboard() == []


def three_ways(x, y):
    return {"weight in all": x, "cost of the material": y, "deflection": 2 - x - y}


def test_a_phone_shows_it_all_and_a_finger_scrolls_without_filtering(page, tmp_path):
    variables = {"x": pl.Real(0, 1), "y": pl.Real(0, 1)}
    problem = pl.Problem(three_ways, variables=variables, objectives=list(three_ways(0, 0)))
    result = pl.optimize(problem, evaluations=60, surrogate=False, out=tmp_path)
    with page.as_phone():
        open_report(page, result)
        page.swipe("#parallel .axis line", down=-80)
        assert not page.find("#filters .chip")
        page.type("cost of the material at most", "0.9")
        assert page.find("#filters .chip")[0].size["height"] < 40
        widths = [each.size["width"] for each in page.find("#front .nsewdrag")]
        assert len(widths) == 3 and min(widths) > 200
        assert page.off_the_screen() == []
        page.find("#view option[value=solid]")[0].click()
        eye = "_fullLayout.scene._scene.getCamera().eye.z"
        before = page.plot(eye)
        page.swipe("#front", down=-80)
        wait_until(lambda: abs(page.plot(eye) - before) > 0.1, "a finger to turn the plot")
    assert not page.errors()


def test_it_follows_the_dark_theme_but_prints_light(page, amplifiers):
    open_report(page, amplifiers)
    assert page.hard_to_read() == []
    with page.in_the_dark():
        wait_until(lambda: page.plot("layout.paper_bgcolor") != "#ffffff")
        assert page.is_dark() and page.hard_to_read() == []
        page.run("dispatchEvent(new Event('beforeprint'))")
        assert not page.is_dark() and page.plot("layout.paper_bgcolor") == "#ffffff"
        assert page.off_the_paper() == []
