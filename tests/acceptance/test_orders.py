"""Orders with an external program on a real server, and on the pages in a real browser."""

import csv
import io
import itertools
import json

import pytest
from support.browser import MARKUP, chromium

import paretolab as pl

SHOP = """
import json, sys
jobs, first = open("jobs.txt").read().splitlines()
assert jobs == " ".join(f"{job:>2}" for job in sys.argv[1].split()) and first == sys.argv[1][0]
jobs = json.load(open("design.json"))["jobs"]
assert jobs == sys.argv[1].split()
print("wait =", sum(place * "ABC".index(job) for place, job in enumerate(jobs)))
print("setup =", jobs.index("A") + int(sys.argv[2][0]))
"""
PROBLEM = """
command = ["{python}", "-S", "shop.py", "{jobs}", "{tools}"]
templates = ["jobs.txt"]
input = "design.json"
objectives = ["wait", "setup"]
[variables]
jobs = { permutation = ["A", "B", "C"] }
tools = { permutation = 2 }
[outputs]
wait = {}
setup = {}
"""


def test_a_program_gets_every_order_once_and_the_commands_show_them(lab):
    lab.write("shop.py", SHOP)
    lab.write("jobs.txt", "{jobs:>2}\n{jobs_1}\n")
    problem = lab.write("problem.toml", PROBLEM)
    checked = lab.run("check", problem)
    assert "jobs = ['" in checked and "2 of 2 variables changed a result" in checked
    assert "Warning" not in checked and "2 variables, 2 objectives" in checked

    server = lab.server(problem, "--evaluations", 50, "--out", "o")
    lab.client(slots=3)
    assert "Warning" not in server.finish()
    exported = lab.run("export", "o", "--what", "all")
    rows = list(csv.DictReader(io.StringIO(exported)))
    orders = [str(list(each)) for each in itertools.permutations("ABC")]
    evaluated = [(row["jobs"], row["tools"]) for row in rows if row["client"] != "(remembered)"]
    assert sorted(evaluated) == list(itertools.product(orders, ["[0, 1]", "[1, 0]"]))
    assert {row["status"] for row in rows} == {"ok"}
    best = json.loads(lab.run("export", "o", "--format", "json"))[0]
    assert (best["jobs"], best["tools"]) == (["C", "B", "A"], [0, 1])
    assert "jobs = ['C', 'B', 'A'], tools = [0, 1]" in lab.run("evaluate", "o", best["id"])
    assert "wait" in lab.run("predict", "o", "jobs=B,A,C", "tools=1 0")

    lab.write("all.csv", exported)
    lab.run("run", problem, "--reuse", "all.csv", "--clients", 0, "--out", "again")
    assert pl.load(lab.folder / "again").evaluations == 0


@pytest.mark.browser
@pytest.mark.plots
@pytest.mark.xdist_group("chromium")
def test_the_pages_show_an_order_as_one_variable(tmp_path):
    def trip(route, speed):
        if route[0] == "b":
            raise ValueError("closed")
        return {"time": route.index("a") + 1 / speed, "fuel": speed - route.index("c")}

    variables = {"route": pl.Permutation(["a", "b", "c", MARKUP]), "speed": pl.Real(1, 2)}
    problem = pl.Problem(trip, variables=variables, objectives=["time", "fuel"])
    result = pl.optimize(problem, evaluations=200, surrogate=False, out=tmp_path / "run")
    swept = pl.sweep(problem, designs=result.rows[:1], vary={"speed": 3}, out=tmp_path / "sweep")
    sampled = pl.sweep(problem, sample=6, out=tmp_path / "sample")
    with chromium() as page:
        page.open((result.folder / "report.html").as_uri())
        assert page.texts("#designs th") == ["id", "time", "fuel", "route", "speed"]
        shown = dict(zip(page.shown_ids(), page.texts("#designs td:nth-child(4)"), strict=True))
        assert shown == result.to_pandas()["route"].map(", ".join).to_dict()
        assert page.texts("#design .order")[0] in shown.values()
        assert "route" not in page.text("#parallel, #trends") and "route_" not in page.text(
            "section"
        )
        selection = tmp_path / "selection.csv"
        selection.write_text(page.run("return selectionAsCsv()"), encoding="utf-8")
        assert pl.sweep(problem, designs=selection).rows == result.rows
        assert not page.errors()

        page.open((swept.folder / "report.html").as_uri())
        assert f"route = {', '.join(result.rows[0]['route'])}." in page.text("#held")
        page.open((sampled.folder / "report.html").as_uri())
        orders = sampled.to_pandas("all")["route"].map(", ".join)
        assert page.texts("#designs td:nth-child(3)") == list(orders)
        assert "route" not in page.text("#responses") and not page.errors()
