"""Results of other code are tried before they are believed, and what is not tried is marked."""

import csv
import json
import shutil

import pytest
from support.lab import REPOSITORY

import paretolab as pl
from paretolab.server.storage.store import Store

SMALL = {"population": 10, "surrogate": False}
DUCT = """
import paretolab as pl
def duct(width, bends):
    print(width, bends, file=open(%(log)r, "a"))
    if width < %(thinnest)s:
        raise RuntimeError(f"choked at {width}")
    return {"drop": %(roughness)s * (1 + bends) / width, "steel": width, "noise": bends * width}
problem = pl.Problem(
    duct,
    variables={"width": pl.Real(1, %(widest)s), "bends": pl.Real(0, 3)},
    objectives=%(objectives)s,
)
"""
USUAL = {"thinnest": 0, "roughness": 1, "widest": 5, "objectives": ["drop", "steel"]}


@pytest.fixture
def run(tmp_path):
    """Runs the duct with some changes, and returns the result and the function's calls."""
    log = tmp_path / "calls.log"

    def run(out, changes={}, **given):  # noqa: B006
        (tmp_path / "duct.py").write_text(DUCT % (USUAL | changes | {"log": str(log)}))
        log.write_text("")
        given = SMALL | {"evaluations": 20} | given
        result = pl.optimize(tmp_path / "duct.py", out=tmp_path / out, **given)
        return result, len(log.read_text().splitlines())

    return run


def is_true(result, roughness):
    rows = result.to_pandas("all").query("status == 'ok'")
    return (rows["drop"] == roughness * (1 + rows["bends"]) / rows["width"]).all()


def test_the_same_code_is_checked_by_one_design_and_not_marked(run):
    first, _ = run("mon", evaluations=40)
    result, calls = run("tue", reuse=first.folder, noisy=True)
    assert calls == 20 + 3 and result.ids.min() < 0
    assert "on trust" not in result.to_pandas("all") and "on trust" not in result.to_pandas()


@pytest.mark.parametrize("way", [{}, {"asynchronous": True}, {"surrogate": True}], ids=str)
def test_results_that_differ_are_dropped_and_their_best_designs_evaluated_anew(run, way, caplog):
    first, _ = run("mon", evaluations=40)
    result, calls = run("tue", {"roughness": 2}, reuse=first.folder, **way)
    table = result.to_pandas("all")
    assert is_true(result, 2) and table.index.tolist() == [*range(20)] and calls <= 26
    assert set(table["width"][:10]) <= set(first.X[:, 0])
    assert "no longer hold" in caplog.text and "Changed since then: duct.py" in caplog.text
    again, calls = run("tue", {"roughness": 2}, reuse=first.folder, **way)
    assert (again.rows, calls) == (result.rows, 1)


def test_only_the_source_that_differs_is_dropped(run):
    rough, smooth = run("rough", {"roughness": 2})[0], run("smooth", seed=2)[0]
    result, _ = run("both", {"widest": 6}, reuse=[rough.folder, smooth.folder])
    sources = result.to_pandas("all")["on trust"].dropna()
    assert is_true(result, 1) and len(sources) >= 15
    assert all(source.startswith(f"{smooth.folder}:") for source in sources)


def test_marks_and_origins_last_through_further_reuse(run):
    first, _ = run("mon", evaluations=40)
    table = [{"width": 1.5, "bends": 1, "drop": 0.01, "steel": 1.5}]
    second, calls = run("tue", {"widest": 6}, reuse=[first.folder, table], noisy=False)
    assert second.evaluations == 20 and calls <= 26
    for changes in ({"widest": 6}, {"widest": 7}):
        third, _ = run(f"wed{changes['widest']}", changes, reuse=second.folder)
        rows = third.to_pandas("all")
        assert third.to_pandas().query("drop == 0.01")["on trust"].tolist() == ["the table"]
        from_first = rows[rows["on trust"].fillna("").str.contains("mon:")]
        ids = [int(source.rpartition(":")[2]) for source in from_first["on trust"]]
        assert len(ids) >= 35
        assert first.to_pandas("all").loc[ids, "drop"].tolist() == from_first["drop"].tolist()


def test_a_number_that_no_run_has_named_survives_reuse(run):
    first, _ = run("mon")
    second, _ = run("tue", reuse=first.folder)
    third, _ = run("wed", {"objectives": ["drop", "noise"]}, reuse=second.folder, evaluations=1)
    rows = third.to_pandas("all")
    assert len(rows) > 35 and (rows["noise"] == rows["bends"] * rows["width"]).all()


@pytest.mark.parametrize(
    ("changes", "are_kept"), [({}, True), ({"widest": 6}, True), ({"thinnest": 0}, False)]
)
def test_failures_are_reused_while_they_still_fail(run, changes, are_kept):
    first, _ = run("mon", {"thinnest": 2}, evaluations=40)
    result, _ = run("tue", {"thinnest": 2} | changes, reuse=first.folder)
    rows = result.to_pandas("all")
    reused = rows[rows.index < 0]
    assert first.failures > 3 and (reused["status"] == "ok").sum() > 20
    assert reused["reason"].notna().any() == are_kept
    assert result.failures == rows[rows.index >= 0]["reason"].notna().sum()
    with Store.for_writing(result.folder) as store:
        store.reopen_failures()
        assert store.reused(store.header().spec).failed.any() == are_kept


def test_failures_that_something_outside_the_code_has_cured_are_not_reused(run, monkeypatch):
    limit = {"thinnest": "float(__import__('os').environ['THINNEST'])"}
    monkeypatch.setenv("THINNEST", "2")
    first, _ = run("mon", limit, evaluations=40)
    monkeypatch.setenv("THINNEST", "0")
    rows = run("tue", limit, reuse=first.folder)[0].to_pandas("all")
    assert first.failures and (rows["status"] == "ok").all() and rows.index.min() < 0


def test_a_few_failures_beside_a_reused_front_do_not_end_the_run(run):
    first, _ = run("mon", {"thinnest": 2}, evaluations=40)
    thin = [[1.1, 0], [1.2, 0]]
    result, _ = run("tue", {"thinnest": 2}, reuse=first.folder, initial=thin, evaluations=2)
    assert (result.failures, result.ending, result.rows) == (2, "the budget is spent", first.rows)


def test_what_the_last_release_reused_unchecked_is_checked_apart(lab):
    home = shutil.copytree(REPOSITORY / "tests/data/format-2-reuse", lab.folder / "study")
    problem = "problem.toml"
    options = ("--clients", 0, "--evaluations", 2, "--reuse", "run", "--out", "next")
    assert "Evaluated again with the same results" in lab.run("run", problem, *options, cwd=home)


DECK = """
command = ["sh", "solve.sh", "{x}"]
files = ["load.txt"]
objectives = ["a", "b"]
variables.x = { type = "integer", lower = 1, upper = %d }
"""


@pytest.mark.plots
def test_over_a_lab_the_summary_the_report_and_the_export_say_what_was_believed(lab):
    lab.write("solve.sh", 'echo "a = $1"; echo "b = $(($(cat load.txt) - $1))"')
    lab.client(slots=3, once=False)

    def serve(out, load, highest, *reuse):
        lab.write("load.txt", str(load))
        lab.write("p.toml", DECK % highest)
        options = ("--evaluations", 12, "--population", 6, "--no-surrogate", "--out", out)
        return lab.server("p.toml", *options, *reuse).finish()

    serve("mon", 0, 900)
    output = serve("tue", 5000, 900, "--reuse", "mon")
    warning = "The results in mon no longer hold"
    assert f"Warning: {warning}" in output and "Changed since then: load.txt" in output
    assert warning in (lab.folder / "tue/report.html").read_text(encoding="utf-8")
    assert all(row["a"] + row["b"] == 5000 for row in pl.load(lab.folder / "tue").rows)
    alone = pl.optimize(
        lab.folder / "p.toml",
        evaluations=12,
        population=6,
        surrogate=False,
        reuse=lab.folder / "mon",
    )
    assert alone.rows == pl.load(lab.folder / "tue").rows

    output = serve("wed", 5000, 999, "--reuse", "tue")
    marks = [row["on trust"] for row in csv.DictReader(lab.run("export", "wed").splitlines())]
    sentence = f"Taken on trust: {sum(map(bool, marks))} of the front's {len(marks)} designs"
    assert any(marks) and sentence in output
    assert "Checking took 6 evaluations, besides the budget." in output
    assert "Taken on trust" in (lab.folder / "wed/report.html").read_text(encoding="utf-8")


def test_a_server_that_is_killed_before_the_check_shows_no_reused_result_and_checks_later(lab):
    lab.write("solve.sh", 'echo "a = $1"; echo "b = $(($(cat load.txt) - $1))"')
    lab.write("p.toml", DECK % 900)
    lab.write("load.txt", "0")
    lab.run("run", "p.toml", "--evaluations", 12, "--no-surrogate", "--clients", 0, "--out", "mon")
    lab.write("load.txt", "5000")
    server = lab.server(
        "p.toml", "--evaluations", 12, "--no-surrogate", "--reuse", "mon", "--out", "tue"
    )
    server.wait_for("waiting for clients")
    server.kill()
    server.wait()
    assert json.loads(lab.run("export", "tue", "--what", "all", "--format", "json")) == []
    assert "no longer hold" in lab.run("resume", "tue", "--clients", 2)
    assert all(row["a"] + row["b"] == 5000 for row in pl.load(lab.folder / "tue").rows)
