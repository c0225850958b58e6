"""A lab's user who has only a browser gets their result, and nobody else does."""

import contextlib
import http.client
import re
from urllib.parse import urlsplit

import pytest
from support.browser import chromium
from support.lab import Lab, free_port, wait_until
from support.standing_lab import StandingLab

pytestmark = pytest.mark.xdist_group("chromium")

BRACKET = """
import pathlib

import paretolab as pl


def bracket(secret_width):
    pathlib.Path("stress #1.txt").write_text(repr(secret_width))
    pathlib.Path("plot.html").write_text("<script>window.hacked = true</script>")
    pathlib.Path("shape.svg").write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" width="30" height="20">'
        "<script>window.hacked = true</script></svg>"
    )
    return {"mass": secret_width, "sag": 1 / secret_width}


problem = pl.Problem(
    bracket,
    variables={"secret_width": pl.Real(1, 2)},
    objectives=["mass", "sag"],
    keep=["*.txt", "*.html", "*.svg"],
)
"""


def link_in(output):
    return re.search(r"http://\S+", output)[0]


def get(url):
    """The status, the kind and the body. The path goes as it is written."""
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc)) as connection:
        connection.request("GET", parts.path)
        answer = connection.getresponse()
        return answer.status, answer.headers.get_content_type(), answer.read().decode()


def beside(link, path):
    return link.replace("report.html", path)


@pytest.fixture(scope="module")
def standing(tmp_path_factory):
    """A lab with the finished run `bracket`, whose link is `link`."""
    with contextlib.closing(Lab(tmp_path_factory.mktemp("private"), has_plots=True)) as lab:
        standing = StandingLab(lab)
        standing.options = ("--dashboard", f"127.0.0.1:{free_port()}")
        standing.open(*standing.options)
        standing.pc("pc1", slots=2)
        standing.problem = lab.write("bracket.py", BRACKET)
        given = ("--evaluations", 6, "--no-surrogate", "--wait")
        standing.link = link_in(standing.submit(standing.problem, "bracket", *given))
        yield standing


def test_the_link_gives_the_tables_and_files_that_a_fetch_does(standing):
    result = standing.fetched("bracket")
    front = (result.folder / "front.csv").read_bytes().decode()
    assert get(beside(standing.link, "front.csv")) == (200, "text/csv", front)
    assert len(get(beside(standing.link, "evaluations.csv"))[2].splitlines()) == 1 + 6
    kept = beside(standing.link, f"kept/{result.ids[0]}")
    width = repr(float(result.X[0, 0]))
    assert get(f"{kept}/stress%20%231.txt") == (200, "text/plain", width)
    assert get(f"{kept}/plot.html")[:2] == (200, "application/octet-stream")


def test_the_open_pages_show_neither_the_secret_nor_a_variable(standing):
    secret = standing.link.split("/")[-2]
    assert "secret_width" in get(standing.link)[2]
    for path in ("", "state.json", "runs/bracket/", "runs/bracket/state.json"):
        status, _, body = get(f"http://{standing.options[1]}/{path}")
        assert status == 200 and secret not in body and "secret_width" not in body
    assert secret not in standing.ask("queue", "--json") + standing.log


def test_the_link_leads_to_nothing_else(standing):
    secret = standing.link.split("/")[-2]
    (standing.folder / "bracket/kept/log.txt").symlink_to(standing.folder / "lab.log")
    others = ["run.db", ".queue.json", "kept", "kept/log.txt", "kept/../run.db", "kept/%00"]
    others += ["kept/%2e%2e/%2e%2e/lab.log", "/etc/hostname", f"kept/{'a' * 5000}"]
    links = [beside(standing.link, path) for path in others]
    links += [standing.link.replace(secret, wrong) for wrong in ("0" * 32, secret[:-1], "%C3%A9")]
    links += [standing.link.replace("/bracket/", wrong) for wrong in ("/other/", "/../")]
    assert {get(link) for link in links} == {(404, "text/plain", "There is no such page.")}
    assert "log.txt" not in get(beside(standing.link, "files.html"))[2]


def test_each_run_has_its_own_link_which_outlasts_the_lab_and_shows_the_present_state(standing):
    slow = standing.trail.problem("slow")
    given = ("--no-surrogate", "--evaluations")
    link = link_in(standing.submit(slow, "slow", *given, 4, "--wait"))
    assert get(link.replace("/slow/", "/bracket/"))[0] == 404
    standing.server.kill()
    standing.open(*standing.options)
    assert link_in(standing.submit(slow, "slow", *given, 100_000)) == link
    wait_until(lambda: len(get(beside(link, "evaluations.csv"))[2].splitlines()) > 1 + 4)
    standing.ask("cancel", "slow")
    assert '"state":"cancelled"' in get(beside(link, "files.html"))[2]
    assert get(link)[:2] == (200, "text/html")


@pytest.mark.browser
def test_a_browser_goes_from_the_report_to_a_designs_file_and_to_all_files(standing):
    with chromium() as page:
        page.open(standing.link)
        links = page.run("return [...document.querySelectorAll('a[href*=kept]')].map(a => a.href)")
        assert len(links) == 2 and [get(link)[0] for link in links] == [200, 200]
        wait_until(lambda: page.run("return document.images[0].naturalWidth") == 30)
        page.find("#all-files")[0].click()
        wait_until(lambda: page.texts("#files a")[:2] == ["front.csv", "evaluations.csv"])
        links = page.run("return [...document.querySelectorAll('main a')].map(a => a.href)")
        assert len(links) > 5 and {get(link)[0] for link in links} == {200}
        assert not page.errors() and not page.unreachable_by_keyboard()
        with page.as_phone(), page.in_the_dark():
            assert not page.off_the_screen() and not page.hard_to_read()
        page.driver.get(next(link for link in links if link.endswith(".svg")))
        assert page.find("svg script") and page.run("return window.hacked") is None


def test_a_lab_without_a_dashboard_says_how_to_get_links(lab):
    standing = StandingLab(lab)
    standing.open()
    output = standing.submit("zdt1", "plain")
    assert "no link to the report" in output and "--dashboard" in output
