"""Choosing in Python and from `export`, and what the report says about a run."""

import json
import re
import shutil

import numpy as np
import pytest

import paretolab as pl
from paretolab.analysis.choice import Preferences
from paretolab.analysis.remeasured import Means
from paretolab.rendering.columns import objective_columns

UNIT = pl.Real(0, 1)


def arc(x, kind):
    """A concave front, of which a weighted sum would find only the ends."""
    return {"a": x, "b": -((1 - x**2) ** 0.5), "twice": 2 * x}


ARC = pl.Problem(
    arc,
    variables={"x": pl.Real(0, 1, step=0.05), "kind": pl.Choice(["<b>$", "tin"])},
    objectives={"a": "min", "b": "max"},
    outputs=["twice"],
    units={"twice": "m"},
)


@pytest.fixture(scope="module")
def arcs():
    return pl.optimize(ARC)


def report_of(folder, function, variables, objectives=("a", "b"), evaluations=200, **given):
    constraints = given.pop("constraints", ())
    problem = pl.Problem(
        function, variables=variables, objectives=objectives, constraints=constraints
    )
    pl.optimize(problem, evaluations=evaluations, out=folder, **{"population": 50} | given)
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'<script id="data".*?>(.*?)</script>', page)[1])


@pytest.mark.parametrize(
    ("limits", "weights", "x"),
    [
        ([], None, 0.7),
        (["twice >= 0.5"], {"a": 1}, 0.25),
        (["twice <= 500 mm"], {"b": 3}, 0.25),
        ("x + twice < 0.85", {"b": 1, "a": 0}, 0.25),
        (["x = 0.4", "kind = tin | <b>$"], None, 0.4),
        ([], {"a": 2, "b": 1}, 0.45),
    ],
)
def test_the_best_design_within_the_limits_comes_first(arcs, limits, weights, x):
    assert arcs.choose(limits, weights).rows[0]["x"] == x


@pytest.mark.parametrize(
    ("limits", "weights", "words"),
    [
        (["twise <= 1"], None, "Did you mean 'twice'"),
        (["twice <= 1 kg"], None, "without units"),
        (["twice"], None, "Write a comparison"),
        (["kind = tim"], None, "Did you mean 'tin'"),
        (["kind <= 1"], None, "not numbers"),
        ({"a": 1}, None, "limits are texts"),
        ([], {"twice": 1}, "Unknown objective"),
        ([], {"a": -1}, "0 or more"),
        ([], {"a": 0}, "above 0"),
    ],
)
def test_a_wrong_choice_is_refused(arcs, limits, weights, words):
    with pytest.raises(pl.InputError, match=words):
        arcs.choose(limits, weights)


def test_export_chooses_likewise(lab):
    result = pl.optimize(ARC, out=lab.folder / "run")

    def exported(*options):
        return json.loads(lab.run("export", "run", "--format", "json", *options))

    best = exported("--limit", "x >= 0.2", "--weight", "a=2", "--weight", "b=1", "--best", 3)
    assert [row["id"] for row in best] == result.choose(["x >= 0.2"], {"a": 2, "b": 1}).ids[
        :3
    ].tolist()
    assert len(exported("--what", "all", "--limit", "kind = tin", "--limit", "x < 0.5")) == 10
    assert "No design meets" in lab.run("export", "run", "--limit", "x > 1")
    assert "such as mass=2" in lab.refused("export", "run", "--weight", "a")


@pytest.mark.parametrize("has_folder", [False, True])
def test_data_frames_have_the_front_or_every_evaluation(tmp_path, has_folder):
    def function(x, kind):
        return arc(x, kind) if x < 1 else 1 / 0

    problem = pl.Problem(function, variables=ARC.variables, objectives={"a": "min", "b": "max"})
    result = pl.optimize(problem, out=tmp_path if has_folder else None)
    front, everything = result.to_pandas(), result.to_pandas("all")
    assert front.to_dict("records") == result.rows and front.index.tolist() == result.ids.tolist()
    assert everything.index.tolist() == list(range(42))
    assert everything.loc[front.index, front.columns].equals(front)
    failed = everything[everything["status"] != "ok"]
    assert failed["x"].tolist() == [1, 1] and failed["a"].isna().all()
    assert result.choose(["x > 2"]).to_pandas().columns.equals(front.columns)


def test_a_notebook_shows_a_picture_and_a_table_of_text():
    result = pl.optimize(ARC)
    shown = result._repr_html_()
    assert "21 designs on the front" in shown and "data:image/png" in shown
    assert "<th>twice [m]</th>" in shown and "&lt;b&gt;<span>$</span>" in shown
    assert result.choose(["x <= 0.1"])._repr_html_().count("<tr>") == 4


@pytest.mark.parametrize(
    ("unit", "values", "title", "text"),
    [
        ("Hz", [1.2e6, 9.72139e6], "a [MHz]", "9.721"),
        ("kg", [0.001, 0.02], "a [g]", "20"),
        ("s", [1e3, 5e4], "a [s]", "50,000"),
        ("cycles", [1e6, 2e7], "a [×10⁶ cycles]", "20"),
        ("", [300.001, 300.002], "a", "300.002"),
    ],
)
def test_values_get_a_prefix_and_the_digits_that_tell_them_apart(unit, values, title, text):
    spec = pl.Problem(arc, variables={"x": UNIT}, objectives=["a"], units={"a": unit}).spec
    [column] = objective_columns(spec, np.array(values)[:, None])
    assert (column.title(), column.text(values[1])) == (title, text)


@pytest.mark.plots
def test_a_variables_share_is_shown_only_where_a_fit_supports_it(tmp_path):
    def function(x, y, idle):
        return {"a": 3 * x + y, "b": np.random.default_rng(int(x * 1e9)).random()}

    # The true shares are those of the whole box, so every design is one of the first population.
    report = report_of(tmp_path, function, dict.fromkeys(["x", "y", "idle"], UNIT), population=200)
    smooth, noise = report["sensitivities"]
    assert smooth["shares"] == pytest.approx([0.9, 0.1, 0], abs=0.08)
    assert noise["shares"] is None and noise["explained"] < 0.3


@pytest.mark.plots
def test_bounds_limits_and_failures_are_located(tmp_path):
    def function(x, y, z):
        if z >= 0.7:
            raise ValueError(f"z is {z}")
        return {"a": x + y, "b": 1 - x + y + (z - 0.4) ** 2 if x > 0.1 else 1 / 0, "s": x}

    variables, limits = dict.fromkeys("xyz", UNIT), ["s <= 0.8", "s <= 2"]
    report = report_of(
        tmp_path, function, variables, evaluations=1000, constraints=limits, surrogate=False
    )
    assert (report["bounds"][0]["column"], report["bounds"][0]["upper"]) == (1, False)
    assert [bool(each["active"]) for each in report["constraints"]] == [True, False]
    places = {group["cause"][:4]: group["places"][0] for group in report["failure_groups"]}
    assert len(report["failure_groups"]) == 2
    assert places["Valu"]["column"] == 2 and places["Valu"]["low"] >= 0.7
    assert places["Zero"]["column"] == 0 and places["Zero"]["high"] <= 0.1


@pytest.mark.parametrize(("evaluations", "verdict"), [(150, "improving"), (5000, "levelled")])
@pytest.mark.plots
@pytest.mark.untraced
def test_it_says_whether_the_front_was_still_improving(tmp_path, evaluations, verdict):
    def function(x, **rest):
        return {"a": x, "b": 1 - x + sum((each - 0.3) ** 2 for each in rest.values())}

    variables = dict.fromkeys("xyzuvw", UNIT)
    # With the surrogate, even the smaller budget has levelled off.
    given = {"evaluations": evaluations, "population": 20, "surrogate": False}
    report = report_of(tmp_path, function, variables, **given)
    assert report["trend"]["verdict"] == verdict


@pytest.mark.plots
@pytest.mark.untraced
def test_the_report_of_the_largest_front_stays_under_10_mb(tmp_path):
    problem = pl.Problem(
        lambda X: np.column_stack([X[:, 0], -X[:, 0]]),
        bounds=([0] * 60, [1e-3] * 60),
        objectives=2,
        vectorized=True,
    )
    given = {"algorithm": "mode", "population": 12_000, "archive": 10_000}
    assert len(pl.optimize(problem, evaluations=12_000, out=tmp_path, **given).F) == 10_000
    assert (tmp_path / "report.html").stat().st_size < 10e6


def shelf(depth, wood):
    """Oak beats pine at every depth."""
    return {"cost": depth + (wood == "pine") / 4, "sag": 1 - depth, "g": 0.15 - depth}


SHELF = pl.Problem(
    shelf,
    variables={"depth": pl.Real(0, 1, step=0.1), "wood": pl.Choice(["oak", "pine"])},
    objectives=["cost", "sag"],
    constraints=["g"],
)


def test_a_filter_chooses_feasible_designs_that_are_off_the_front():
    result = pl.optimize(SHELF)
    assert {row["wood"] for row in result.rows} == {"oak"}
    chosen = result.choose(["wood = pine", "depth <= 0.4"], {"cost": 1})
    assert [row["depth"] for row in chosen.rows] == [0.2, 0.3, 0.4]
    assert {row["wood"] for row in result.choose(["depth <= 0.4"]).rows} == {"oak"}


def test_export_and_a_loaded_result_choose_off_the_front_too(lab, caplog):
    result = pl.optimize(SHELF, out=lab.folder / "run", archive=3)
    output = lab.run("export", "run", "--limit", "wood = pine", "--weight", "cost=1", "--best", 1)
    assert ",0.2,pine,0.45," in output and len(output.splitlines()) == 2
    assert "lacks 9" in lab.run("export", "run", "--limit", "wood = pine", "--out", "some.csv")
    assert "no room for 6" in lab.run("export", "run", "--limit", "cost <= 2", "--out", "some.csv")
    assert sorted(result.choose(["cost <= 2"]).ids) == sorted(result.ids)
    assert pl.load(result.folder).choose(["depth = 0.3"]).rows[0]["wood"] == "oak"
    assert "filters and the constraints" in lab.run("export", "run", "--limit", "depth < 0.15")

    shutil.rmtree(result.folder)
    result.choose(["wood = pine"])
    assert "Only the front and the last population" in caplog.text


def test_designs_that_their_means_rule_out_come_last():
    means = np.array([[0, 0, 1], [1, 9, -1], [5, 5, -1], [4, 4, -1], [9, 1, -1]], float)
    designs = SHELF.spec.scored(np.arange(5), np.zeros((5, 2)), np.zeros(5, int), means)
    assert Preferences(SHELF.spec).best_first(designs).tolist() == [3, 1, 4, 2, 0]
    assert Means(designs, means, np.ones(5)).dominated.tolist() == [0, 0, 1, 0, 0]


def test_a_count_keeps_all_its_digits():
    [column] = objective_columns(
        pl.Problem(arc, variables={"x": UNIT}, objectives=["a"]).spec, np.array([[3.0], [123456.0]])
    )
    assert (column.text(123456.0), column.text(123456.5)) == ("123,456", "123,500")
