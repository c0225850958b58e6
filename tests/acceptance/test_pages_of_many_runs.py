"""The pages of `compare` and of `report A B`: by keyboard, on a phone, in the dark and on paper."""

import pytest
from click.testing import CliRunner
from selenium.webdriver import Keys
from support.lab import wait_until

import paretolab as pl
from paretolab import cli

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("many runs")]

# They differ only at their ends, and are too many for the paper's width.
ALGORITHMS = [f"mode(F=0.55,CR=0.12{digit})" for digit in range(10)]


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    folder = tmp_path_factory.mktemp("comparison")
    pl.compare(
        ["schaffer", "dtlz2"], ALGORITHMS, seeds=2, evaluations=20, population=10, out=folder
    )
    return folder / "report.html"


@pytest.fixture(scope="module")
def overlay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("overlay")
    runs = [folder / "the-first-night", folder / "the-second-night"]
    for run, algorithm in zip(runs, ["mode", "nsga2"], strict=True):
        pl.optimize("dtlz2", algorithm=algorithm, evaluations=40, population=20, out=run)
    path = folder / "both.html"
    done = CliRunner().invoke(cli.paretolab, ["report", *map(str, runs), "--out", str(path)])
    assert done.exit_code == 0, done.output
    return path


@pytest.fixture(params=["comparison", "overlay"])
def path(request):
    return request.getfixturevalue(request.param)


def test_the_keyboard_reaches_every_control_and_table_and_hides_a_series(page, path):
    page.open(path.as_uri())
    assert page.unreachable_by_keyboard() == []
    assert not page.find(":is(.scroll, .sideways):not([tabindex='0'])")
    traces = page.plot("data.length", "curve")
    page.find(".legend input")[0].send_keys(Keys.SPACE)
    assert page.plot("data.length", "curve") < traces


def test_a_phone_shows_it_all_and_keeps_each_rows_name_in_sight(page, path):
    with page.as_phone():
        page.open(path.as_uri())
        assert page.off_the_screen() == []
        assert min(plot.size["width"] for plot in page.find(".plot")) > 340
        page.run("document.querySelector('.sideways').scrollLeft = 1000")
        name, *_, last = page.find(".sideways tbody tr")[0].find_elements("css selector", "td")
        assert 0 < name.rect["x"] < last.rect["x"] < 390
        page.swipe("#curve", down=-80)
        assert page.plot("layout.xaxis.autorange", "curve")
    assert not page.errors()


def test_a_finger_scrolls_over_surfaces_in_three_dimensions(page, comparison):
    with page.as_phone():
        page.open(comparison.as_uri())
        page.find("#chosen option")[1].click()
        wait_until(lambda: page.find("#surfaces canvas"))
        page.run("document.getElementById('surfaces').scrollIntoView({block: 'center'})")
        before = page.run("return scrollY")
        page.swipe("#surfaces", down=-150)
        wait_until(lambda: page.run("return scrollY") > before + 50)


def test_it_follows_the_dark_theme_and_prints_light_and_whole(page, path):
    page.open(path.as_uri())
    assert page.hard_to_read() == []
    with page.in_the_dark():
        wait_until(lambda: page.plot("layout.paper_bgcolor", "curve") != "#ffffff")
        assert page.is_dark() and page.hard_to_read() == []
        with page.on_paper():
            assert page.plot("layout.paper_bgcolor", "curve") == "#ffffff"
            assert not page.is_dark() and page.off_the_paper() == []


def test_a_comparison_names_every_box_and_on_paper_its_problem(page, comparison):
    page.open(comparison.as_uri())
    wait_until(lambda: page.texts("#boxes-0 .ytick") == ALGORITHMS)
    page.find("#chosen")[0].send_keys(Keys.DOWN)
    medians = page.texts(".median")
    with page.on_paper():
        assert "One problem in detail: dtlz2" in page.words()
        assert sorted(page.texts(".median")) == sorted(medians)
    page.open_saved_copy(comparison.with_name("copy.html"))
    assert page.texts(".median") == medians
