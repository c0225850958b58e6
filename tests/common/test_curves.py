"""Expressions and limits of arrays and curves, for a Python function."""

import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

import paretolab as pl
from paretolab.common import caps

TIMES = [0, 1, 2, 4]
LEVEL = pl.Curve(TIMES, [0, 2, 6, 2])
GAUGE = pl.Curve([0.5, 1.5, 3, 9], [2, 1, 4, None])  # where the level is 1, 4 and 4
RESULTS = {"level": LEVEL, "heads": [30, 45, 33], "floor": np.array([20, 50, 33.0]), "cost": 2.0}
SEEDS = st.integers(0, 2**32)


def problem_of(objective="cost", results=RESULTS, **declared):
    declared.setdefault("measured", {"gauge": GAUGE, "surveyed": [31, None, 30]})
    declared.setdefault("variables", {"k": pl.Real(0, 10)})
    return pl.Problem(lambda **inputs: results, objectives=[objective], **declared)


def value_of(objective, results=RESULTS, **declared):
    return problem_of(objective, results, **declared).evaluate([[3]])[0].item()


def excess_of(limit, results=RESULTS, **declared):
    return problem_of("cost", results, constraints=[limit], **declared).evaluate([[3]])[1].item()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("rms(level - gauge)", (10 / 3) ** 0.5),
        ("sum(abs(gauge-level))", 4),
        ("mean(level)", 2.5),
        ("std(heads)", 42**0.5),
        ("min(heads) + max(heads) * cost - k", 117),
        ("integral(level)", 13),
        ("integral(level - gauge)", 1 + 2.25),
        ("at(level, k)", 4),
        ("at(level - gauge, 1)", 1),
        ("max(between(level, 0, 1.5))", 4),
        ("sum(between(level, 0.5, 3))", 8),
        ("integral(between(level, 0.5, 3))", 0.75 + 4 + 5),
        ("mean(between(level - gauge, 1, 100))", 1.5),
        ("mean(level - between(gauge, 1, 2))", 3),
        ("sum(max(floor - heads, 0))", 5),
        ("sum(heads - surveyed)", 2),
        ("max(level - mean(level)) / k", 3.5 / 3),
    ],
)
def test_expressions_have_the_values_that_are_worked_out_by_hand(text, value):
    assert value_of(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("limit", "excess"),
    [
        ("heads >= 40", 0.25),
        ("heads >= 30", 0),
        ("25 <= heads <= 40", 0.125),
        ("heads >= floor", 0.1),
        ("heads >= 15 * cost + k", 1 / 11),
        ("heads <= 35 or heads >= 40", -2 / 35),
        ("heads", 45),
        ("at(level, 3) <= 2", 1),
        ("between(level, 1.5, 3) >= 5", 0.2),
        ("abs(level - gauge) <= 2", 0.5),
        ("level <= gauge", 0.75),
    ],
)
def test_a_limit_is_as_bad_as_its_worst_element(limit, excess):
    assert excess_of(limit) == pytest.approx(excess)


def test_a_variable_that_is_an_array_meets_a_result_element_by_element():
    problem = problem_of("sum(heads * w) - sum(w)", variables={"w": pl.Real(0, 3, size=3)})
    assert problem.evaluate([[1, 0, 2]])[0].item() == 93


def test_a_result_that_is_spelt_like_a_term_keeps_its_meaning():
    assert value_of("max(heads)", {"max(heads)": 7, "heads": [1, 2]}) == 7
    assert excess_of("max(T) <= 4", {"max(T)": 5, "cost": 1}) == 0.25


def random_curve(rng, low, high):
    x = np.sort(np.r_[low, high, rng.uniform(low, high, rng.integers(0, 30))])
    return x, rng.normal(size=len(x))


@given(SEEDS)
def test_a_curve_meets_the_readings_as_interpolation_by_hand_does(seed):
    rng = np.random.default_rng(seed)
    x, y = random_curve(rng, 0, 10)
    times, readings = random_curve(rng, 1, 9)
    readings[1:][rng.random(len(times) - 1) < 0.3] = np.nan
    errors = []
    for time, reading in zip(times, readings, strict=True):
        right = np.argmax(x > time)
        share = (time - x[right - 1]) / (x[right] - x[right - 1])
        errors.append((1 - share) * y[right - 1] + share * y[right] - reading)
    step, other_step = rng.choice([1, -1], 2)  # either axis may fall
    found = value_of(
        "rms(level - gauge)",
        {"level": pl.Curve(x[::step], y[::step])},
        measured={"gauge": pl.Curve(times[::other_step], readings[::other_step])},
    )
    assert found == pytest.approx(np.nanmean(np.square(errors)) ** 0.5)


@given(SEEDS)
def test_integrals_add_up_over_parts_and_over_curves_with_other_points(seed):
    rng = np.random.default_rng(seed)
    results = {name: pl.Curve(*random_curve(rng, 0, 10)) for name in "ab"}
    cut = rng.uniform(0, 10)
    parts = f"integral(between(a, 0, {cut})) + integral(between(a, {cut}, 10)) + integral(b)"
    assert value_of(parts, results) == pytest.approx(value_of("integral(a + b)", results))


@given(SEEDS, st.sampled_from(["a >= -1", "-1 <= a <= 1.5", "abs(a) <= b + 3", "a < -1 or b < 1"]))
def test_a_limit_on_arrays_is_the_worst_of_that_limit_on_each_element(seed, limit):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, rng.integers(2, 6)))
    each = [excess_of(limit, {"a": p, "b": q, "cost": 1}) for p, q in zip(a, b, strict=True)]
    assert excess_of(limit, {"a": a, "b": b, "cost": 1}) == max(each)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("rms(heads - floor)", {"floor": [1, 2]}, "heads has 3 values, and floor has 2"),
        ("rms(level - heads)", {}, "level has 4 values, and heads has 3"),
        ("max(level)", {"level": pl.Curve(TIMES, [1, 2])}, "2 values, but 4 points on its axis"),
        ("max(level)", {"level": pl.Curve([0, 2, 2, 1], TIMES)}, "back, from 2 to 1 at point 4"),
        ("max(level)", {"level": pl.Curve([0, None], [1, 2])}, "a gap in its axis, at point 2"),
        ("max(level)", {"level": pl.Curve([0, 5], [1, np.nan])}, "a gap: it is NaN at 5"),
        ("max(heads)", {"heads": np.ma.array([1, 2], mask=[0, 1])}, "NaN at element 2"),
        (
            "rms(level - gauge)",
            {"level": pl.Curve([0, 2.9], [1, 2])},
            "level runs from 0 to 2.9, so it does not cover the readings of gauge, from 0.5 to 3",
        ),
        ("at(level, 5)", {}, r"does not cover at\(level, 5\), at 5"),
        ("max(between(level, 1, 5))", {}, "does not cover between"),
        ("max(between(level, 3, 1))", {}, "the lower one first"),
        ("sum(between(level, 2.5, 3))", {}, "holds none of the curve's points"),
        ("integral(heads)", {}, "needs a curve, but heads has no axis"),
        ("mean(cost)", {}, "but cost is one number"),
        ("level", {}, r"Expected one number.*max\(level\)"),
        ("abs(heads - 5)", {}, "Expected one number for 'heads'"),
        ("max(count(heads))", {}, "count cannot take"),
        ("max(heads)", {"heads": []}, "has no values"),
        ("max(heads)", {"heads": ["1", "2"]}, "must be real numbers"),
        ("max(heads)", {"heads": [1j, 2]}, "must be real numbers"),
        ("max(heads)", {"heads": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ("max(heads)", {"heads": np.ones(caps.POINTS + 1)}, "at most 250,000"),
        ("max(heads - floor)", dict.fromkeys(["heads", "floor"], np.ones(130_000)), "260,000"),
        ("rms(depth - gauge)", {}, "lacks 'depth'"),
        ("rms(level, gauge)", {}, r"Write rms as in rms\(level\)"),
        ("cost", {"gauge": LEVEL}, "gauge is both measured and a result"),
    ],
)
def test_what_does_not_fit_is_named(text, changes, message):
    with pytest.raises(pl.ParetolabError, match=message):
        value_of(text, RESULTS | changes)


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        ([GAUGE], "measured must map names"),
        ({"gauge": 3}, "One number belongs under `constants`"),
        ({"gauge": [None, None]}, "needs finite readings"),
        ({"gauge": pl.Curve([0, 2, 1], [1, 2, 3])}, "gauge has an axis that turns back"),
        ({"k": GAUGE}, "'k' is used twice"),
    ],
)
def test_wrong_measured_values_are_refused_when_they_are_declared(measured, message):
    with pytest.raises(pl.InputError, match=message):
        problem_of(measured=measured)


def test_units_that_differ_are_refused_and_declared_ones_are_converted():
    with pytest.raises(pl.ParetolabError, match="level is in m, and gauge in cm"):
        value_of("rms(level - gauge)", units={"level": "m", "gauge": "cm"})
    with pytest.raises(pl.ParetolabError, match="level is in m, and gauge in cm"):
        excess_of("level <= gauge", units={"level": "m", "gauge": "cm"})
    assert value_of("max(level - gauge / 100)", units={"level": "m", "gauge": "cm"}) == 3.99
    units = pint.UnitRegistry()
    level = {"level": pl.Curve(TIMES * units.hour, [0, 200, 600, 200] * units.cm)}
    assert value_of("max(level - gauge)", level, units={"level": "m", "gauge": "m"}) == 3
    with pytest.raises(pl.ParetolabError, match="gauge is over minute, and level over hour"):
        value_of("max(level - gauge)", level, measured=in_minutes(units))


def in_minutes(units):
    return {"gauge": pl.Curve([1, 2] * units.minute, [1, 2])}


def tank(k, rain):
    return {"level": pl.Curve([0, 10], [0, k * rain]), "heads": [k * rain, 20], "cost": k}


def in_cases(objectives, constraints=(), **declared):
    problem = pl.Problem(
        tank,
        variables={"k": pl.Real(0, 10)},
        cases={"wet": {"rain": 10}, "dry": {"rain": 1}},
        measured={"gauge_wet": pl.Curve([5], [10]), "gauge_dry": pl.Curve([10], [4])},
        objectives=objectives,
        constraints=constraints,
        **declared,
    )
    return np.hstack(problem.evaluate([[3]]))[0].tolist()


def test_each_load_case_meets_its_own_readings():
    error = "rms(level - gauge)"
    assert in_cases([error]) == [5]
    assert in_cases([error], combine={error: "mean"}) == [3]
    assert in_cases(["rms(level_dry - gauge_dry)", "max(level_wet) - max(level_dry)"]) == [1, 27]
    assert in_cases(["cost", "max(level - gauge_dry)"]) == [3, 26]


def test_a_limit_holds_for_every_element_in_every_case_that_it_concerns():
    limits = ["heads >= 6", "heads <= 25", "heads_dry <= 25", "level <= gauge", "heads_wet"]
    assert in_cases(["cost"], limits) == pytest.approx([3, 0.5, 0.2, -0.2, 1 / 3, 30])
    assert in_cases(["cost"], ["between(level_dry, 0, 5) <= 1"]) == [3, 0.5]


def test_arrays_of_different_load_cases_do_not_meet():
    with pytest.raises(pl.InputError, match="needs results of several load cases"):
        in_cases(["cost"], ["max(level_wet - level_dry) <= 1"])
    with pytest.raises(pl.ParetolabError, match="needs another load case"):
        in_cases(["cost"], ["heads_wet >= heads_dry"])
    with pytest.raises(pl.ParetolabError, match="needs another load case"):
        in_cases(["cost"], ["heads >= 3"], combine={"heads": "mean"})


def test_a_vectorised_function_gives_a_row_or_a_curve_for_each_design():
    def tanks(k):
        levels = [pl.Curve([0, each], [0, 1]) for each in k]
        return {"heads": np.outer(k, [1, 2, 3]), "level": levels, "cost": k}

    problem = pl.Problem(
        tanks,
        variables={"k": pl.Real(1, 10)},
        objectives=["integral(level)", "sum(heads - cost)"],
        constraints=["heads <= 6"],
        vectorized=True,
    )
    assert np.hstack(problem.evaluate([[2], [4], [1]])).tolist() == [
        [1, 6, 0],
        [2, 12, 1],
        [0.5, 3, -0.5],
    ]
