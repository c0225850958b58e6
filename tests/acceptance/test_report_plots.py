"""The report's curves, arrays and pictures, as a reader sees them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import Keys
from support.browser import MARKUP
from support.lab import wait_until

import paretolab as pl
from paretolab.view.report import curves, pictures
from paretolab.view.write import rewrite_report

pytestmark = [pytest.mark.browser, pytest.mark.plots, pytest.mark.xdist_group("chromium")]

TIMES = np.linspace(0, 10, 2_001)
SVG = """<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20" onload="top.hacked = 1">
<script>top.hacked = 1; console.error("A script ran.")</script><circle r="9"/></svg>"""
LOADED = "return [...document.images].map(each => each.naturalWidth)"


def tank(k, rain):
    Path("section.svg").write_text(SVG)
    Path("log.txt").write_text("done")
    levels = k * rain * TIMES / 10
    levels[1_001] = 6 + rain
    return {
        "level": pl.Curve(TIMES, levels),
        "heads": [40, 36 - 2 * rain, 50 - k],
        MARKUP: [1, np.nan, 3],
        "cost": 2 - k,
    }


PROBLEM = pl.Problem(
    tank,
    variables={"k": pl.Real(1, 2)},
    cases={"dry": {"rain": 1.0}, "wet": {"rain": 2.0}},
    measured={"gauge": pl.Curve([1, 4, 9], [0.1, 0.4, 0.9])},
    objectives=["rms(level - gauge)", "cost"],
    constraints=["heads >= 30", "max(level) <= 9"],
    units={"heads": "m"},
    keep=["*.svg", "*.txt"],
)


@pytest.fixture(scope="module")
def tanks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "tank"
    return pl.optimize(PROBLEM, evaluations=8, population=4, surrogate=False, clients=1, out=folder)


def open_with(page, folder, picked, compared):
    page.open(f"{(folder / 'report.html').as_uri()}#picked={picked}&compare={compared}")


def traces(page, title):
    place = page.texts("#curves h3").index(title)
    return {each["name"]: each for each in page.plot("data", f"curves-{place}")}


def test_the_selection_has_its_curves_readings_limits_and_pictures(page, tanks, tmp_path):
    first, second, third = tanks.ids[:3]
    open_with(page, tanks.folder, first, second)
    drawn = traces(page, "level in wet")
    assert drawn["gauge (measured)"]["y"] == [0.1, 0.4, 0.9]
    assert drawn["max(level) &#60;= 9"]["y"] == [9, 9]
    for id, k in zip((first, second), tanks.X[:, 0], strict=False):
        own = drawn[f"design {id}"]["y"]
        assert len(own) <= 1_000 and max(own) == 8 and own[-1] == pytest.approx(2 * k, rel=1e-5)
    assert f"of 2,001 for design {first}" in page.text("#curves")
    assert "not finite leave gaps" in page.text("#curves")
    assert f"{MARKUP} in dry" in page.texts("#curves h3")
    card = page.text("#design")
    assert "governed by element 2 in wet, where heads is 32 m" in card
    assert "governed by the point at 5.005 in wet, where level is 8" in card
    assert page.texts("#files a") == ["dry/log.txt", "wet/log.txt"]
    wait_until(lambda: page.run(LOADED) == [30] * 4)

    page.find("#designs tbody tr")[page.shown_ids().index(third)].send_keys(Keys.ENTER)
    assert {f"design {first}", f"design {third}"} & {*traces(page, "heads in dry")} == {
        f"design {third}"
    }
    assert page.texts("figcaption")[0] == f"Design {third}: dry/section.svg"

    titles = page.texts("#curves h3")
    page.open_saved_copy(tmp_path / "copy.html")
    assert page.texts("#curves h3") == titles and f"design {third}" in traces(page, "level in dry")
    wait_until(lambda: page.run(LOADED) == [30] * 4)
    assert page.run("return window.hacked") is None and not page.errors()
    assert not page.find("a[href$='.svg']")


def test_an_arrays_blank_column_is_no_axis_and_shows_no_made_up_range(page, tanks):
    open_with(page, tanks.folder, *tanks.ids[:2])
    for part in ("#parallel", "#designs", "#comparison", "#case-values"):
        assert "heads" not in page.text(part) and "level" in page.text(part)
    assert "32 m, at the worst element" in page.texts("#constraints td")
    count = len(tanks.ids)
    assert f"heads >= 30 wet ({count} of {count})" in page.text("#cases td")


def test_the_plots_suit_a_keyboard_paper_a_phone_and_the_dark(page, tanks):
    open_with(page, tanks.folder, *tanks.ids[:2])
    assert not page.unreachable_by_keyboard()
    with page.on_paper():
        assert not page.off_the_paper() and not page.cut_texts()
    with page.as_phone(), page.in_the_dark():
        wait_until(lambda: page.plot("layout.paper_bgcolor", "curves-0") == "#1d242c")
        wait_until(lambda: page.plot("layout.width", "curves-0") < 390)
        assert not page.off_the_screen() and not page.hard_to_read()


def test_the_page_says_what_it_has_no_room_for(page, tanks, tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "MOST_POINTS", 1)
    monkeypatch.setattr(curves, "MOST_PLOTS", 4)
    monkeypatch.setattr(pictures, "MOST_BYTES", 0)
    folder = shutil.copytree(tanks.folder, tmp_path / "tank")
    page.open(rewrite_report(folder).as_uri())
    assert "gauge (measured)" in traces(page, "level in dry") and not page.find(
        "#curves-note .notice"
    )
    assert f"no room for plots of {MARKUP}_dry" in page.text("#curves-note")
    other = page.shown_ids()[1]
    shutil.rmtree(folder / f"kept/{other}/wet")
    page.find("#designs tbody tr")[1].click()
    assert page.text("#curves-note .notice code").endswith(f"--id {other} --arrays")
    wait_until(lambda: page.run(LOADED) == [30])
    assert f"cannot load kept/{other}/wet/section.svg" in page.text("#pictures")
