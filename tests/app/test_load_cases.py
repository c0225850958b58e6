"""Load cases and constants: what the columns mean, and what a run folder keeps of them."""

import math

import numpy as np
import pytest

import paretolab as pl
from paretolab.common.settings import Termination
from paretolab.run import launch

CASES = {"idle": {"rpm": 1}, "half load": {"rpm": 3}, "full": {"rpm": 6}}
DECLARED = {
    "variables": {"x": pl.Real(0, 1), "y": pl.Real(0, 1)},
    "cases": CASES,
    "objectives": {"stress": "min", "power": "max"},
}


def engine(x, y, rpm, **_):
    return {"stress": abs(rpm - 8 * x) + y, "power": rpm * x, "fuel": rpm + y}


def problem(function=engine, **declared):
    return pl.Problem(function, **DECLARED | declared)


def row_of(made, x=0.25, y=0.5):
    result = pl.optimize(made, evaluations=1, initial=[[x, y]])
    return result.to_pandas("all").iloc[0].to_dict()


def test_a_plain_name_is_the_worst_case_unless_combine_says_otherwise():
    objectives = {"stress": "min", "power": "max", "fuel": "min", "power_full": "max"}
    objectives |= {"abs(stress - 4)": "min", "stress_full - stress_half load": "min", "x": "min"}
    row = row_of(problem(objectives=objectives, combine={"fuel": "mean"}))
    assert [row[name] for name in objectives] == [4.5, 0.25, 11.5 / 3, 1.5, 2.5, 3, 0.25]
    assert [row[f"stress_{case}"] for case in CASES] == [1.5, 1.5, 4.5]


@pytest.mark.parametrize(
    ("declared", "excess", "shown"),
    [
        ({"constraints": ["fuel <= 5"]}, 0.3, 6.5),
        ({"constraints": ["fuel >= 3"]}, 0.5, 1.5),
        ({"constraints": ["2 <= fuel <= 6"]}, 0.25, 1.5),
        ({"constraints": ["fuel <= 2 * rpm"]}, -0.25, 1.5),
        ({"constraints": ["fuel <= 10"], "combine": {"fuel": "sum"}}, 0.15, 11.5),
        ({"constraints": ["fuel <= 1"], "combine": {"fuel": "min"}}, 0.5, 1.5),
        ({"constraints": ["fuel_idle <= 1"]}, 0.5, None),
        ({"constraints": ["fuel"]}, 6.5, 6.5),
    ],
)
def test_a_limit_must_hold_in_every_case(declared, excess, shown):
    row = row_of(problem(**declared))
    assert row[declared["constraints"][0]] == pytest.approx(excess) and row.get("fuel") == shown
    assert row["status"] == ("infeasible" if excess > 0 else "ok")


def test_a_limit_on_derived_values_is_met_in_every_case_before_evaluating():
    made = problem(derived={"tip": "rpm * x"}, constraints=["tip <= 3"])
    table = pl.optimize(made, evaluations=20).to_pandas("all")
    assert (table["x"] <= 0.5).all() and (table["tip"] == table["tip_full"]).all()


def test_a_case_need_give_only_what_is_asked_of_it_and_may_stop_at_its_own_limit():
    def solver(x, y, rpm):
        if rpm == 3 and x > 0.5:
            return {"stress": 99.0}
        return {"stress": x} | ({"power": y} if pl.current_evaluation().case == "full" else {})

    made = problem(solver, objectives={"power_full": "max"}, constraints=["stress <= 10"])
    assert math.isnan(row_of(made)["power_idle"]) and row_of(made)["power_full"] == 0.5
    both = problem(
        lambda x, y, rpm: solver(x, y, 6) | {"power": y} if rpm != 3 else {"stress": 99},
        objectives={"power": "max"},
        constraints=["stress <= 10"],
    )
    assert (row_of(both)["status"], row_of(both)["stress"]) == ("infeasible", 99)


@pytest.mark.parametrize("form", ["vectorised", "array"])
def test_the_other_forms_of_function_give_the_same_front(form):
    if form == "array":
        made = pl.Problem(
            lambda x, rpm: [*engine(*x, rpm).values()][:2],
            bounds=([0, 0], [1, 1]),
            objectives=DECLARED["objectives"],
            cases=CASES,
        )
    else:
        made = problem(vectorized=True)
    run = {"evaluations": 60, "population": 12, "surrogate": False}
    result = pl.optimize(made, **run)
    assert (result.F == pl.optimize(problem(), **run).F).all()
    assert (made.evaluate(result.X)[0] == result.F).all()


def test_a_failed_case_fails_its_design_and_only_that_case_is_done_again(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(f"""
import os, paretolab as pl
def burner(x, y, rpm):
    with open({str(tmp_path / "calls")!r}, "a") as file:
        print(rpm, file=file)
    if rpm == 6 and x < 0.3 and not os.path.exists({str(tmp_path)!r} + "/mended"):
        raise RuntimeError("blow-out")
    return {{"f": rpm * x, "g": y - x}}
variables = dict(x=pl.Real(0, 1), y=pl.Real(0, 1))
problem = pl.Problem(burner, variables=variables, objectives=["f", "g"], cases={CASES})
""")
    result = pl.optimize(tmp_path / "model.py", evaluations=12, population=12, out=tmp_path / "run")
    failed = result.to_pandas("all").query("status == 'exception'")
    assert result.evaluations == 12 and result.failures == len(failed) > 0
    assert (failed["x"] < 0.3).all() and failed["reason"].str.startswith("In the case full:").all()
    (tmp_path / "mended").touch()
    (tmp_path / "calls").write_text("")
    with launch.resume(tmp_path / "run", Termination(), launch.Backend(0), True) as launched:
        assert launched.execute().result.failures == 0
    assert (tmp_path / "calls").read_text().split() == ["1", "3", "6"] + ["6"] * len(failed)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_an_interruption_costs_one_case(tmp_path, asynchronous):
    run = {"evaluations": 16, "asynchronous": asynchronous, "out": tmp_path / "run"}
    (tmp_path / "model.py").write_text(f"""
import pathlib, time, paretolab as pl
def engine(x, y, rpm):
    log = pathlib.Path({str(tmp_path)!r} + "/calls")
    with log.open("a") as file:
        print(x, rpm, file=file)
    time.sleep(0.025)
    if len(log.read_text().splitlines()) == 3 * 10 + 3:
        raise KeyboardInterrupt
    return {{"stress": abs(rpm - 8 * x) + y, "power": rpm * x}}
variables, objectives = dict(x=pl.Real(0, 1), y=pl.Real(0, 1)), {DECLARED["objectives"]}
problem = pl.Problem(engine, variables=variables, objectives=objectives, cases={CASES})
""")
    with pytest.raises(pl.Interrupted):
        pl.optimize(tmp_path / "model.py", **run)
    result = pl.optimize(tmp_path / "model.py", **run)
    assert len((tmp_path / "calls").read_text().splitlines()) == 3 * 16 + 1 + 3  # one is checked
    table = result.to_pandas("all")
    assert (table["power_full"] == 6 * table["x"]).all() and (
        table["power_idle"] == table["x"]
    ).all()
    if not asynchronous:
        assert (result.F == pl.optimize(problem(), evaluations=16).F).all()


def test_results_are_reused_under_another_combination_and_told_in_one_row(tmp_path):
    first = pl.optimize(problem(), evaluations=12, out=tmp_path / "first")
    objectives = {"fuel": "min", "power": "max"}
    declared = {"objectives": objectives, "combine": {"fuel": "sum"}}
    again = pl.optimize(problem(**declared), evaluations=1, reuse=tmp_path / "first")
    table = again.to_pandas("all")
    assert len(table) == 13 and np.allclose(table["fuel"], 10 + 3 * table["y"])
    optimizer = pl.Optimizer(**DECLARED)
    told = first.to_pandas("all").drop(columns=["stress", "power"])
    optimizer.tell(told)
    assert (optimizer.result().F == first.F).all()
    with pytest.raises(pl.InputError, match="lacks 'power_idle'"):
        optimizer.tell(told.drop(columns="power_idle"))
    plain = pl.Problem(lambda x, y: engine(x, y, 1), **DECLARED | {"cases": None})
    with pytest.raises(pl.InputError, match="has load cases and the problem has none"):
        pl.optimize(plain, reuse=tmp_path / "first")


def meshed(x, y, mesh):
    return {"f": x + mesh, "g": y - x}


MESHED = pl.Problem(
    meshed, variables=DECLARED["variables"], objectives=["f", "g"], constants={"mesh": 2.0}
)


def test_a_constant_is_changed_for_one_run_and_never_mixed(tmp_path, caplog):
    fine = pl.optimize(MESHED, evaluations=10, constants={"mesh": "0.5"}, out=tmp_path / "fine")
    assert all(row["mesh"] == 0.5 and row["f"] == row["x"] + 0.5 for row in fine.rows)
    assert pl.optimize(MESHED, evaluations=4).rows[0]["mesh"] == 2
    with pytest.raises(pl.InputError, match="differs in the problem's constants"):
        pl.optimize(MESHED, evaluations=12, out=tmp_path / "fine")
    with launch.resume(tmp_path / "fine", Termination(14), launch.Backend(0), False) as launched:
        assert (launched.execute().result.to_pandas("all")["f"] < 1.6).all()
    assert pl.optimize(MESHED, evaluations=8, reuse=tmp_path / "fine").F[:, 0].min() >= 2
    assert "Changed since then: the constants" in caplog.text
    with pytest.raises(pl.InputError, match=r"mesh = 0\.5, where the problem has 2\.0"):
        pl.optimize(MESHED, reuse=tmp_path / "fine/front.csv")


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"rmp": 2}, "Unknown constant 'rmp'"),
        ({"rpm": 2}, "as in rpm_idle"),
        ({"rpm_idle": "fast"}, "is a number"),
    ],
)
def test_a_wrong_change_of_a_constant_is_refused(constants, message):
    with pytest.raises(pl.InputError, match=message):
        pl.optimize(problem(), constants=constants)


def returns_its_own(x, y, rpm):
    return {"stress": x, "power": y, "stress_idle": 1}


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"cases": {"idle": {"rpm": 1}, "full": {}}}, "'full' lacks the constant 'rpm'"),
        ({"cases": {"idle": {"rpm": 1}, "full": {"rpm": "high"}}}, "a text in the other"),
        ({"cases": {"a/b": {"rpm": 1}}}, "cannot be named 'a/b'"),
        ({"cases": {"a": {"rpm": 1}, "A": {"rpm": 1}}}, "only in their capitals"),
        ({"cases": ["idle", "full"]}, "must be given by name"),
        ({"constants": {"stress_idle": 1}}, "'stress_idle' clashes with the value of stress"),
        ({"variables": {"x": pl.Real(0, 1), "stress_idle": pl.Real(0, 1)}}, "clashes"),
        ({"derived": {"rpm_full": "x"}}, "'rpm_full' clashes"),
        ({"function": returns_its_own}, "'stress_idle' clashes"),
        ({"objectives": ["x_idle"]}, "the same in every case"),
        ({"combine": {"stres": "mean"}}, "Did you mean 'stress'"),
        ({"combine": {"stress": "average"}}, "way to combine stress"),
        ({"variables": {"x": pl.Real(0, 1, when="rpm > 2")}}, "differs between the cases"),
        ({"constraints": ["x + y == rpm"]}, "differs between the cases"),
    ],
)
def test_cases_that_cannot_work_are_refused(declared, message):
    with pytest.raises(pl.InputError, match=message):
        problem(**declared)


def test_the_surrogate_sees_through_the_kinks_of_the_worst_case():
    centres = {"a": {"u": 0.2, "v": 0.3}, "b": {"u": 0.8, "v": 0.4}, "c": {"u": 0.5, "v": 0.9}}

    def distance(x, y, u, v):
        return {"f": (x - u) ** 2 + (y - v) ** 2}

    def worst(x, y):
        return {"f": max(distance(x, y, **each)["f"] for each in centres.values())}

    declared = {"variables": DECLARED["variables"], "objectives": ["f"]}
    # All three are as far from the centre of the circle through them.
    points = np.array([[*each.values()] for each in centres.values()])
    squares = (points**2).sum(axis=1)
    best = worst(*np.linalg.solve(2 * (points[1:] - points[0]), squares[1:] - squares[0]))["f"]
    apart = pl.optimize(pl.Problem(distance, cases=centres, **declared), evaluations=24)
    whole = pl.optimize(pl.Problem(worst, **declared), evaluations=24)
    assert apart.F[0, 0] - best < 0.2 * (whole.F[0, 0] - best)


@pytest.mark.parametrize(
    ("text", "passing"),
    [
        ("gain >= 5", [5, 6]),  # though 4 has 6 in one case
        ("gain <= 5", [1, 2, 3]),
        ("2 * heat - gain >= 0", [1, 2, 3, 4, 5, 6]),  # case by case: no worst of each
        ("heat <= 3", [1, 2]),  # it has no column but its cases'
        ("gain_high >= 6", [4, 5, 6]),
        ("fuel >= 5", [4, 5, 6]),  # by its mean
        ("abs(gain - 4) >= 0.9", [1, 2, 5, 6]),
    ],
)
def test_a_filter_holds_in_every_case_as_a_limit_does(text, passing):
    problem = pl.Problem(
        lambda n, k: {"gain": n * k, "heat": n * k, "fuel": n * k},
        variables={"n": pl.Integer(1, 6)},
        cases={"low": {"k": 1.0}, "high": {"k": 1.5}},
        objectives={"n": "min", "fuel": "max", "abs(gain - 4)": "min"},
        constraints=["0 <= gain <= 99"],
        combine={"fuel": "mean"},
        outputs=["heat"],
    )
    chosen = pl.optimize(problem, surrogate=False).choose([text])
    assert sorted(chosen.X[:, 0]) == passing
