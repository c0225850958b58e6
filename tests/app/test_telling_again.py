"""A table that is told again, mended or filled in means what it now says."""

import copy
import gc
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from gest_api.vocs import VOCS
from hypothesis import given, settings
from hypothesis import strategies as st

import paretolab as pl
from paretolab.gest import Generator

KILN = {
    "variables": {"fire": pl.Real(900, 1300, unit="°C"), "soak": pl.Real(0.5, 8, unit="h")},
    "objectives": {"strength": "max", "gas": "min"},
    "outputs": ["pores"],
    "surrogate": False,
}


def firing(fire, soak=2.0, strength=None, **rest):
    strength = fire / 7 if strength is None else strength
    return {"fire": fire, "soak": soak, "strength": strength, "gas": fire * soak / 300} | rest


def record(optimizer, *columns):
    return optimizer.result().to_pandas("all")[list(columns)].to_numpy().tolist()


def test_a_mended_result_leaves_the_front_and_brings_back_what_it_hid(tmp_path, caplog):
    table = [firing(950, strength=4100.0), firing(1000), firing(1100)]
    pl.Optimizer(**KILN, out=tmp_path).tell(table)
    assert len(pl.load(tmp_path).rows) == 1 and not caplog.text
    table[0]["strength"] = 41.0
    pl.Optimizer(**KILN, out=tmp_path).tell(table)
    assert "fire = 950.0 and soak = 2.0 (strength was 4100 and is now 41)" in caplog.text
    assert pd.read_csv(tmp_path / "front.csv")["fire"].tolist() == [950, 1000, 1100]
    assert pl.load(tmp_path).evaluations == 3
    assert pl.load(tmp_path).population.F[:, 0].max() == 1100 / 7


def test_of_two_rows_for_one_design_the_last_with_results_counts_each_time(caplog):
    optimizer = pl.Optimizer(**KILN)
    blank = firing(950) | {"strength": None, "gas": None}
    for _ in range(3):
        optimizer.tell([firing(950, strength=9), firing(950, strength=7), blank])
        assert record(optimizer, "strength", "status") == [[7, "ok"]]
    assert "the last replaces" in caplog.text


def test_with_noise_each_other_result_is_a_further_measurement(caplog):
    optimizer, table = pl.Optimizer(**KILN, noisy=True), []
    for strength in (9.12345678, 7.12345678, 8.0):
        table.append(firing(950, strength=strength))
        optimizer.tell(table)
    saved = pd.DataFrame(table).to_csv(float_format="%.5g")
    optimizer.tell(pd.read_csv(io.StringIO(saved)).assign(pores=[1, 2, 3]))
    assert record(optimizer, "pores") == [[1], [2], [3]] and not caplog.text


@pytest.mark.parametrize("noisy", [False, True])
def test_blanks_are_failures_until_they_are_filled_in_at_no_cost(noisy, caplog):
    optimizer = pl.Optimizer(**KILN, evaluations=4, noisy=noisy)
    table = pd.DataFrame(optimizer.ask(4)).assign(strength=np.nan, gas=np.nan)
    optimizer.tell(table)
    assert (optimizer.result().failures, optimizer.pending) == (4, [])
    table = table.round({"fire": 0, "soak": 1})  # as they were then set on the kiln
    table[["strength", "gas"]] = [[1, 1], [2, 2], [3, 3], [4, 4]]
    optimizer.tell(table)
    result = optimizer.result()
    assert (result.evaluations, result.failures, len(result.rows)) == (4, 0, 4)
    assert sorted(result.X[:, 0]) == sorted(table["fire"]) and not caplog.text


@pytest.mark.parametrize("saved_as", ["%.9g", "%.6g", "%.4g", "%.3f", "float32"])
@pytest.mark.parametrize("noisy", [False, True])
def test_a_table_that_has_lost_digits_is_not_counted_twice(saved_as, noisy):
    optimizer = pl.Optimizer(**KILN, noisy=noisy, evaluations=100)
    table = pd.DataFrame([firing(**design) for design in optimizer.ask(25)])
    optimizer.tell(table)
    if saved_as == "float32":
        optimizer.tell(table.astype("float32"))
    else:
        optimizer.tell(pd.read_csv(io.StringIO(table.to_csv(float_format=saved_as))))
    assert optimizer.result().evaluations == 25


def test_a_nearby_design_is_another_experiment_unless_it_only_has_more_digits():
    optimizer = pl.Optimizer(**KILN)
    for fire, strength in [
        (1000.4, 50.4),
        (1000, 50),
        (1000.1, 52),
        (1000.104, 53),
        (1000.106, 54),
    ]:
        optimizer.tell(firing(fire, strength=strength))
    assert record(optimizer, "strength") == [[50.4], [50], [53], [54]]


def test_a_withdrawn_design_leaves_the_front_and_stays_out_of_it(tmp_path, caplog):
    optimizer = pl.Optimizer(**KILN, out=tmp_path)
    optimizer.tell(table := [firing(950, strength=4100), firing(1000), firing(1100)])
    optimizer.withdraw({"fire": 950, "soak": 2})
    optimizer.tell(table)
    assert record(optimizer, "status") == [["withdrawn"], ["ok"], ["ok"]]
    assert pd.read_csv(tmp_path / "front.csv")["fire"].tolist() == [1000, 1100]
    assert "stay withdrawn" in caplog.text
    problem = pl.Problem(firing, **{key: KILN[key] for key in ("variables", "objectives")})
    assert pl.optimize(problem, reuse=tmp_path, evaluations=1).F[:, 0].max() < 200
    optimizer.tell(table[0])
    assert optimizer.result().F[:, 0].tolist() == [4100]
    with pytest.raises(pl.InputError, match=r"Design 2: fire = 951\.0 .* neither told nor asked"):
        optimizer.withdraw([table[0], firing(951)])
    assert optimizer.result().F[:, 0].tolist() == [4100]


def test_withdraw_takes_back_one_measurement_or_a_request():
    optimizer = pl.Optimizer(**KILN, noisy=True)
    optimizer.tell([firing(950, strength=9), firing(950, strength=90)])
    optimizer.withdraw(firing(950, strength=90))
    assert record(optimizer, "status") == [["ok"], ["withdrawn"]]
    first, second = optimizer.ask(2)
    optimizer.withdraw(first)
    assert (optimizer.pending, optimizer.result().evaluations) == ([second], 2)


STEPS = st.tuples(
    st.sampled_from(["set", "blank", "withdraw"]), st.integers(0, 7), st.integers(1, 9)
)


@settings(max_examples=15)
@given(st.lists(STEPS, min_size=1, max_size=12))
def test_the_front_is_always_that_of_the_table_as_it_now_stands(steps):
    optimizer, table, ever = pl.Optimizer(**KILN, evaluations=8), {}, set()
    for action, number, strength in steps:
        row = firing(900 + 50 * number, strength=strength)
        if action == "withdraw" and table.pop(number, None):
            optimizer.withdraw(row)
        elif action != "withdraw":
            table[number] = row | ({"strength": None} if action == "blank" else {})
            optimizer.tell(table[number])
            optimizer.tell(table.values())
            ever.add(number)
    best, front = 0, []
    for _, row in sorted(table.items()):  # by rising use of gas
        if (row["strength"] or 0) > best:
            best, front = row["strength"], [*front, row["fire"]]
    assert optimizer.result().X[:, 0].tolist() == front
    assert optimizer.result().evaluations == len(ever)


def test_dropped_requests_come_again_once_a_small_space_has_nothing_else():
    optimizer = pl.Optimizer(variables={"n": pl.Integer(1, 9)}, objectives=["f"], surrogate=False)
    optimizer.ask(3)
    while designs := optimizer.ask(2):
        optimizer.tell([design | {"f": design["n"]} for design in designs])
    assert sorted(record(optimizer, "n")) == [[n] for n in range(1, 10)]


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_goes_on_by_itself(duplicate):
    original = pl.Optimizer(**KILN)
    original.tell(firing(950))
    twin = duplicate(original)
    original.tell(firing(1000))
    del original
    gc.collect()
    twin.tell([firing(**design) for design in twin.ask(2)])
    assert twin.result().evaluations == 3 and [1000] not in record(twin, "fire")


def test_the_generator_takes_open_ends_bare_errors_and_a_smaller_request():
    bounds = {"c": ["BOUNDS", -np.inf, 2], "d": ["BOUNDS", -np.inf, np.inf]}
    vocs = VOCS(variables={"n": {1, 2, 3}}, objectives={"f": "MINIMIZE"}, constraints=bounds)
    generator = Generator(vocs, surrogate=False)
    [first] = generator.suggest(1)
    with pytest.raises(ValueError, match="only 2 more"):
        generator.suggest(3)
    second, third = generator.suggest(2)
    results = [{"f": np.array(1.0), "c": np.float32(2), "d": 0}, {"f": 0, "c": 3, "d": 0}]
    generator.ingest([first | results[0], second | results[1], third | {"error": True}])
    assert record(generator.optimizer, "status") == [["ok"], ["infeasible"], ["nan"]]


def test_a_mixture_is_recorded_with_the_shares_that_were_told():
    shares = {name: pl.Real(0, 100) for name in "abc"}
    optimizer = pl.Optimizer(
        variables=shares, objectives=["f"], constraints=["a + b + c == 100"], surrogate=False
    )
    rows = [{"a": 33.4, "b": 33.4, "c": 33.3, "f": 2}, {"a": 60, "b": 30, "c": 30, "f": 1}]
    for _ in range(2):
        optimizer.tell(rows)
    result = optimizer.result()
    assert result.evaluations == 2
    assert result.X.tolist() == [[33.4, 33.4, 33.3]]
    for design in optimizer.ask(3):
        assert sum(design.values()) == pytest.approx(100, abs=1e-10)
    optimizer.withdraw(rows[0])
    assert "withdrawn" in optimizer.result().to_pandas("all")["status"].tolist()


def test_a_spreadsheets_residue_is_no_further_ingredient():
    optimizer = pl.Optimizer(
        variables={name: pl.Real(0, 1) for name in "abc"},
        objectives=["f"],
        constraints=["a + b + c == 1", "count(a, b, c) <= 2"],
        surrogate=False,
    )
    optimizer.tell({"a": 0.7, "b": 0.3, "c": 1 - 0.7 - 0.3, "f": 1})
    assert optimizer.result().X.tolist() == [[0.7, 0.3, 0]]


@pytest.mark.parametrize("mark", ["", "PENDING"])
def test_one_sheet_may_list_the_candidates_and_hold_their_results(tmp_path, mark):
    sheet = tmp_path / "plan.csv"
    results = dict.fromkeys(range(8), mark) | {0: "40", 1: "failed"}

    def save():
        sheet.write_text("n,f\n" + "".join(f"{n},{f}\n" for n, f in results.items()))
        return sheet

    variables = {"n": pl.Integer(0, 7)}
    optimizer = pl.Optimizer(
        variables=variables, objectives=["f"], candidates=save(), surrogate=False
    )
    optimizer.tell(sheet)
    assert (optimizer.result().evaluations, optimizer.result().failures) == (2, 1)
    done, skipped = optimizer.ask(2)
    results[done["n"]] = "35"
    optimizer.tell(save())
    assert optimizer.pending == ([skipped] if mark else [])
    assert optimizer.result().failures == (1 if mark else 2)


def test_blank_rows_that_were_never_asked_for_are_pointed_out(caplog):
    optimizer = pl.Optimizer(variables={"x": pl.Real(0, 9)}, objectives=["f"], surrogate=False)
    optimizer.tell([design | {"f": None} for design in optimizer.ask(2)])
    assert not caplog.text
    optimizer.tell([{"x": 0, "f": ""}, {"x": 9, "f": None}])
    assert "2 designs that you never asked for" in caplog.text
