"""Arrays and curves in runs: stored, exported, reused, rechecked, studied and told."""

import csv
import io
import json
import sqlite3

import numpy as np
import pytest
from click.testing import CliRunner

import paretolab as pl
from paretolab import cli
from paretolab.common import caps

PLAIN = {"surrogate": False, "population": 8, "clients": 0}
TIMES = np.linspace(0, 10, 21)
GAUGE = pl.Curve([1, 2.5, 7], [0.5, 1.25, 3.5])
ERROR = "rms(level - gauge)"
VARIABLES = {"k": pl.Real(0, 2)}
SOLVER = {"tail": 0.0, "calls": 0}  # what a test changes behind the problem's back


def tank(k, rain=1.0):
    SOLVER["calls"] += 1
    levels = k * rain * TIMES + SOLVER["tail"] * (TIMES > 9)
    return {"level": pl.Curve(TIMES, levels), "heads": [30 + k * rain, 40 - k], "cost": 2 - k}


def problem_of(objectives=(ERROR, "cost"), constraints=("heads >= 30.2",), **declared):
    declared.setdefault("measured", {"gauge": GAUGE})
    declared |= {"objectives": objectives, "constraints": constraints}
    return pl.Problem(tank, variables=VARIABLES, **declared)


@pytest.fixture(autouse=True)
def _usual_solver():
    SOLVER.update(tail=0.0, calls=0)


@pytest.fixture
def folder(tmp_path):
    pl.optimize(problem_of(), evaluations=24, out=tmp_path / "first", **PLAIN)
    return tmp_path / "first"


def exported(*arguments):
    result = CliRunner().invoke(cli.paretolab, ["export", *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return result.stdout


def reused_rows(result):
    rows = result.to_pandas("all")
    return rows[rows.index < 0]


def test_the_curves_are_stored_and_exported_exactly(folder):
    result = pl.load(folder)
    id, k = result.ids[0], result.X[0, 0]
    arrays = result.arrays(id)
    assert arrays["level"].x.tolist() == TIMES.tolist()
    assert arrays["level"].y.tolist() == (k * TIMES).tolist()
    assert arrays["heads"].tolist() == [30 + k, 40 - k]
    rows = list(csv.DictReader(io.StringIO(exported(folder, "--arrays", "--id", id))))
    assert [float(row["y"]) for row in rows if row["result"] == "level"] == (k * TIMES).tolist()
    rows = json.loads(exported(folder, "--arrays", "--what", "all", "--format", "json"))
    assert len(rows) == 24 * 23
    assert {"id": id, "result": "heads", "element": 2, "x": None, "y": 40 - k} in rows
    with pytest.raises(pl.InputError, match="no design 99"):
        result.arrays(99)


def test_a_filter_on_an_array_is_refused_and_its_remedy_works(folder):
    result = CliRunner().invoke(cli.paretolab, ["export", str(folder), "--limit", "heads >= 31"])
    assert "heads is an array" in str(result.exception)
    problem = problem_of(outputs=["min(heads)"])
    chosen = pl.optimize(problem, evaluations=8, reuse=folder, **PLAIN).choose(["min(heads) >= 31"])
    assert len(chosen.X) and (chosen.X >= 1).all()


def test_a_problem_that_names_no_array_stores_none():
    def solve(k):
        return {"cost": k, "field": np.arange(5.0)}

    problem = pl.Problem(solve, variables=VARIABLES, objectives=["cost"])
    assert pl.optimize(problem, evaluations=8, **PLAIN).arrays(0) == {}
    problem = pl.Problem(solve, variables=VARIABLES, objectives=["cost"], outputs=["field"])
    assert pl.optimize(problem, evaluations=8, **PLAIN).arrays(0)["field"].tolist() == [*range(5)]


def test_a_damaged_array_is_noticed(folder):
    with sqlite3.connect(folder / "run.db") as connection:
        connection.execute("UPDATE arrays SET data = zeroblob(length(data))")
    connection.close()
    with pytest.raises(pl.InputError, match="is damaged"):
        pl.load(folder).arrays(0)


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_later_run_works_out_other_objectives_limits_and_readings(tmp_path, has_folder):
    out = tmp_path / "first" if has_folder else None
    first = pl.optimize(problem_of(), evaluations=24, out=out, **PLAIN)
    other = problem_of(
        [ERROR, "integral(level)"], ["heads <= 39.5"], measured={"gauge": pl.Curve([10], [5])}
    )
    SOLVER["calls"] = 0
    second = pl.optimize(other, evaluations=8, reuse=first, out=tmp_path / "second", **PLAIN)
    rows = reused_rows(second)
    assert len(rows) == first.to_pandas("all").k.nunique() > SOLVER["calls"]
    assert np.allclose(rows[ERROR], abs(10 * rows.k - 5))
    assert np.allclose(rows["integral(level)"], 50 * rows.k)
    assert np.allclose(rows["heads <= 39.5"], (0.5 - rows.k) / 39.5)
    assert second.arrays(-1)["heads"][1] == 40 - rows.k[-1]


def test_curves_that_do_not_cover_new_readings_are_not_reused(folder):
    other = problem_of(measured={"gauge": pl.Curve([11], [5])})
    with pytest.raises(pl.InputError, match=r"Nothing in .* does not cover the readings"):
        pl.optimize(other, evaluations=8, reuse=folder, **PLAIN)


def test_a_run_does_not_go_on_with_other_readings(folder):
    other = problem_of(measured={"gauge": pl.Curve([1], [5])})
    with pytest.raises(pl.InputError, match="differs in the measured values"):
        pl.optimize(other, evaluations=32, out=folder, **PLAIN)


def test_a_recheck_sees_a_change_in_a_curve_that_no_number_shows(folder):
    assert pl.optimize(problem_of(), evaluations=32, out=folder, **PLAIN).evaluations == 32
    SOLVER["tail"] = 0.01
    with pytest.raises(pl.InputError, match=r"gave level = [\d.]+ at (9.5|10), and now gives"):
        pl.optimize(problem_of(), evaluations=40, out=folder, **PLAIN)
    assert reused_rows(pl.optimize(problem_of(), evaluations=8, reuse=folder, **PLAIN)).empty


def test_load_cases_keep_their_arrays_and_are_reused_with_other_limits(tmp_path):
    cases = {"wet": {"rain": 3}, "dry": {"rain": 1}}
    first = pl.optimize(problem_of(cases=cases), evaluations=16, out=tmp_path / "a", **PLAIN)
    rows = first.to_pandas("all")
    assert np.allclose(rows["heads >= 30.2"], (0.2 - rows.k) / 30.2)
    assert first.arrays(0)["level_wet"].y[-1] == pytest.approx(30 * rows.k[0])
    other = problem_of(["max(level_dry)", "cost"], ["heads_wet >= 33"], cases=cases)
    rows = reused_rows(pl.optimize(other, evaluations=8, reuse=tmp_path / "a", **PLAIN))
    assert len(rows) > 8 and np.allclose(rows["max(level_dry)"], 10 * rows.k)
    assert np.allclose(rows["heads_wet >= 33"], 1 - (30 + 3 * rows.k) / 33)


@pytest.mark.parametrize("algorithm", ["auto", "mode", "dnesa"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_orders_that_are_cut_short_by_their_arrays_give_the_same_front(
    monkeypatch, algorithm, vectorized
):
    def solve(k):
        return {"heads": np.multiply.outer(k, np.arange(10.0)), "cost": 2 - k}

    problem = pl.Problem(
        solve, variables=VARIABLES, objectives=["rms(heads)", "cost"], vectorized=vectorized
    )
    # So that slots breed and evaluate in one order, as they do for a very quick function.
    monkeypatch.setattr("paretolab.server.scheduling.chunking.ChunkSizer.fast", True)
    given = PLAIN | {"population": 20, "evaluations": 100, "algorithm": algorithm}
    whole = pl.optimize(problem, **given)
    monkeypatch.setattr(caps, "ORDER_ARRAY_BYTES", 100)
    cut = pl.optimize(problem, **given)
    assert max(map(len, cut.contents.in_memory)) <= 2 < max(map(len, whole.contents.in_memory))
    assert (cut.evaluations, cut.failures) == (100, 0)
    assert cut.F.tobytes() == whole.F.tobytes()


def test_a_short_curve_fails_its_own_design_in_a_vectorised_call():
    def solve(k):
        return {"level": [pl.Curve([0, 7 * each], [0, 1]) for each in k], "cost": k}

    declared = {"objectives": [ERROR, "cost"], "measured": {"gauge": GAUGE}, "vectorized": True}
    problem = pl.Problem(solve, variables=VARIABLES, **declared)
    rows = pl.optimize(problem, evaluations=24, **PLAIN).to_pandas("all")
    assert (rows.k < 1).any() and ((rows.status == "nan") == (rows.k < 1)).all()


def test_a_result_without_a_folder_keeps_the_arrays_of_its_front_first(monkeypatch):
    monkeypatch.setattr("paretolab.result.ARRAY_BYTES", 1)
    result = pl.optimize(problem_of([ERROR]), evaluations=24, **PLAIN)
    assert "level" in result.arrays(result.ids[0])
    with pytest.raises(pl.InputError, match="Give the run an `out`"):
        result.arrays(int(result.to_pandas("all")[ERROR].idxmax()))


def test_a_sweep_of_a_constant_records_curves():
    problem = problem_of(["max(level)"], constants={"rain": 1.0})
    result = pl.sweep(problem, vary={"k": [1], "rain": [2, 3]}, clients=0)
    assert result.to_pandas("all")["max(level)"].tolist() == [20, 30]
    assert result.arrays(1)["heads"].tolist() == [33, 39]


def test_an_optimizer_is_told_curves_and_corrections_of_them(tmp_path):
    declared = {"objectives": [ERROR, "cost"], "constraints": ["heads >= 31"]}
    optimizer = pl.Optimizer(variables=VARIABLES, measured={"gauge": GAUGE}, **declared)
    optimizer.tell([{"k": k} | tank(k) for k in (0.5, 1.5)])
    optimizer.tell({"k": 1, "level": None, "heads": None, "cost": 1})
    rows = optimizer.result().to_pandas("all")
    assert rows.status.tolist() == ["infeasible", "ok", "nan"] and rows[ERROR][0] == 0
    optimizer.tell({"k": 0.5} | tank(0.5) | {"heads": [32, 33]})
    result = optimizer.result()
    assert result.ids.tolist() == [0, 1] and result.arrays(0)["heads"].tolist() == [32, 33]
    with pytest.raises(pl.InputError, match=r"Result 1: .*does not cover.*None of these"):
        optimizer.tell({"k": 2} | tank(2) | {"level": pl.Curve([0, 1], [0, 1])})
    with pytest.raises(pl.InputError, match="lacks 'level'"):
        optimizer.tell({"k": 2, "levels": GAUGE, "heads": [40, 40], "cost": 0})
    optimizer.tell(result.to_pandas("all"))  # which has no arrays, and must spoil nothing
    assert optimizer.result().ids.tolist() == [0, 1]


def test_an_optimizer_is_told_the_arrays_of_each_load_case():
    optimizer = pl.Optimizer(
        variables=VARIABLES,
        objectives=["max(level)"],
        constraints=["heads <= 20"],
        cases={"wet": {"rain": 3}, "dry": {"rain": 1}},
    )
    heads = {"heads_wet": [1, 2], "heads_dry": [10, 5]}
    optimizer.tell({"k": 1, "level_wet": GAUGE, "level_dry": [4, 1]} | heads)
    result = optimizer.result()
    assert (result.F.item(), result.G.item()) == (4, -0.5)
    assert result.arrays(0)["level_dry"].tolist() == [4, 1]
