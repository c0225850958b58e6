"""Steps, recorded outputs, limits, repair, and infeasible designs without objectives."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.problem.expressions import Expression, Vocabulary
from paretolab.common.problem.limits import Limit

SIZES = {"w": pl.Real(5, 40, step=0.5, unit="mm"), "h": pl.Real(10, 80)}
# Every algorithm, and `auto` on islands, without rounds and with the surrogate.
WAYS = [{"algorithm": name, "population": 20} for name in ALGORITHMS]
WAYS += [{"population": 20, "epoch": 3}, {"population": 20, "asynchronous": True}]
WAYS += [{"surrogate": True, "batch": 40}]
every_way = pytest.mark.parametrize("way", WAYS, ids=str)


def beam(w, h):
    return {"mass": w * h / 100, "sag": 2e7 / (w * h**3), "stress": 6e6 / (w * h**2)}


def beams(function=beam, **given):
    return pl.Problem(function, variables=SIZES, objectives=["mass", "sag"], **given)


def recording(function, calls):
    return lambda **design: calls.append(design) or function(**design)


@given(st.integers(-2000, 2000), st.integers(1, 99), st.integers(0, 4), st.integers(1, 500))
def test_a_step_is_the_decimal_that_one_would_type(start, size, digits, count):
    typed = [float(f"{start + n * size}e-{digits}") for n in range(count + 1)]
    real = pl.Real(typed[0], typed[-1], step=float(f"{size}e-{digits}"))
    assert real.variable("x").upper == count
    assert real.to_external_column(np.arange(count + 1.0)).tolist() == typed
    assert real.to_stored("x", typed[count // 2]) == count // 2


def test_steps_end_at_or_below_the_upper_bound():
    assert pl.Real(0, 1, step=0.3).variable("x").ends == (0, 0.9)
    assert pl.Real(0, 1, step=1 / 3).variable("x").ends == (0, 1)
    assert pl.Integer(2, 11, step=4).variable("x").ends == (2, 10)


@pytest.mark.parametrize("vectorized", [False, True])
def test_results_have_the_steps_values(tmp_path, vectorized):
    variables = {"x": pl.Real(0, 1, step=0.1), "n": pl.Integer(10, 30, step=10)}
    problem = pl.Problem(
        lambda x, n: {"a": x + n, "b": -x - n},
        variables=variables,
        objectives=["a", "b"],
        vectorized=vectorized,
    )
    result = pl.optimize(problem, out=tmp_path, initial=[[0.3, 20]])
    assert result.X.tolist() == [[x / 10, n] for n in (10, 20, 30) for x in range(11)]
    assert pl.load(tmp_path).rows == result.rows and type(result.rows[0]["n"]) is int
    assert (problem.evaluate(result.X)[0] == result.F).all()
    assert "\n0.3,10," in (tmp_path / "front.csv").read_text()
    assert [each.tolist() for each in problem.bounds] == [[0, 10], [1, 30]]
    with pytest.raises(pl.InputError, match="not on a step"):
        pl.optimize(problem, initial=[[0.35, 20]])


def test_an_ordered_choice_is_searched_as_an_integer_is():
    def front(domain, number):
        def function(**x):
            a, *rest = map(number, x.values())
            return {"a": a, "b": 100 - a + sum((each - 37) ** 2 for each in rest)}

        variables = {f"x{n}": domain for n in range(4)}
        problem = pl.Problem(function, variables=variables, objectives=["a", "b"])
        return pl.optimize(problem, evaluations=300, population=20, batch=140).F.tolist()

    labels = [str(n) for n in range(101)]
    assert front(pl.Choice(labels, ordered=True), int) == front(pl.Integer(0, 100), int)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pl.Real(0, 1, step=0), "above 0"),
        (lambda: pl.Real(0, 1, step=2), "does not fit"),
        (lambda: pl.Real(0, 1, step=1e-12), "too fine"),
        (lambda: pl.Real(1, 9, step=1, log=True), "ordered choice"),
        (lambda: pl.Integer(0, 9, step=1.5), "must be whole"),
        (lambda: pl.Real(0, 1, unit=3), "A unit is"),
        (lambda: beams(units={"mas": "kg"}), "Did you mean 'mass'"),
        (lambda: beams(outputs=["w"]), "used twice"),
        (lambda: beams(outputs="stress"), "list of names"),
        (lambda: beams(cores=0), "cores must be between"),
        (lambda: beams(seats=1.5), "whole number"),
        (lambda: beams(keep=["../x"]), "evaluation's folder"),
        (lambda: beams(keep=["x"], vectorized=True), "a call for each design"),
        (lambda: beams(repair=3), "must be a function"),
    ],
)
def test_a_wrong_declaration_is_refused(make, words):
    with pytest.raises(pl.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a ** 2 + b / 4", -3),
        ("a ^ 3 × 2", 16),
        ("max(a, b, 3) % 3 + abs(−a)", 3),
        ("yield + µ + L/D + max stress", 111 + 1000),
        ("2 * sin(pi / 2)", 2),
        ("9 ** 9 ** 9 ** 9", math.inf),
        ("1e3 + a", 1002),
    ],
)
def test_an_expression_is_arithmetic(text, value):
    values = {"a": 2, "b": 4, "yield": 1, "µ": 10, "μ": 0, "L/D": 100, "max stress": 1000}
    assert Expression(text, Vocabulary(values))(values) == value


@pytest.mark.parametrize(
    "text",
    [
        *["__import__('os')", "a.real", "a[0]", "'x' * 9", "(lambda: 1)()", "a if a else 1"],
        *["[a for a in a]", "(a := 1)", "sqrt(a, a)", "abs(x=a)", "250 MPa", "", "1j", "1 << 99"],
        *["(" * 500 + "a" + ")" * 500, "-" * 1000 + "a", "a" * 3000, "f'{a}'", "a; a"],
    ],
    ids=lambda text: text[:20],
)
def test_nothing_else_is(text):
    with pytest.raises(pl.InputError):
        Expression(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a <= 250", 0.2),
        ("250 ≥ a", 0.2),
        ("a >= 400", 0.25),
        ("a >= -100", -4),
        ("a <= 0", 300),
        ("a <= 2 * b", 1 / 3),
        ("100 <= a <= 200", 0.5),
        ("a <= 300", 0),
        ("a < 300", 1e-12),
    ],
)
def test_a_limit_is_scaled_by_its_own_size(text, value):
    assert Limit(text)({"a": 300, "b": 100}) == pytest.approx(value, abs=0)


def test_steps_that_lie_on_a_limit_meet_it():
    problem = pl.Problem(
        lambda w, h: {"a": w, "b": -h},
        variables={"w": pl.Real(0.1, 1, step=0.1), "h": pl.Real(0.1, 3, step=0.1)},
        objectives=["a", "b"],
        constraints=["h <= 3 * w"],
    )
    assert pl.optimize(problem).X.tolist() == [[n / 10, 3 * n / 10] for n in range(1, 11)]


def test_an_infinite_value_meets_or_breaks_a_limit():
    problem = beams(
        lambda w, h: beam(w, h) | {"life": math.inf * (w - 20.1)}, constraints=["life >= 9"]
    )
    result = pl.optimize(problem, evaluations=30, surrogate=False)
    assert not result.failures and result.X[:, 0].min() > 20


def test_outputs_and_what_limits_name_are_recorded_last(tmp_path):
    def function(w, h):
        return beam(w, h) | {"slender": h / w, "unnamed": 1, "patchy": math.nan}

    problem = beams(function, constraints=["stress <= 250"], outputs=["slender", "patchy", "mass"])
    result = pl.optimize(problem, evaluations=200, out=tmp_path, surrogate=False)
    header, first, *_ = (tmp_path / "front.csv").read_text().splitlines()
    assert header == "w,h,mass,sag,stress <= 250,slender,patchy,stress"
    assert first.split(",")[6] == "" and not result.failures
    assert result.G.shape == problem.evaluate(result.X)[1].shape == (len(result.F), 1)
    for row in result.rows:
        assert row["stress"] == beam(row["w"], row["h"])["stress"] <= 250
        assert row["stress <= 250"] == (row["stress"] - 250) / 250


def test_a_key_that_is_spelt_like_a_limit_keeps_its_meaning():
    def function(w, h):
        return beam(w, h) | {"w > 30": w - 30, "stress <= 250": 1 - h / 50}

    result = pl.optimize(
        beams(function, constraints=["w > 30", "stress <= 250"]), evaluations=200, surrogate=False
    )
    assert list(result.rows[0]) == ["w", "h", "mass", "sag", "w > 30", "stress <= 250"]
    assert result.G.tolist() == [[w - 30, 1 - h / 50] for w, h in result.X]

    most = 250
    built = beams(lambda w, h: {"mass": w, "sag": h, f"s <= {most}": -w}, constraints=["s <= 250"])
    assert built.evaluate([[5, 10]])[1].tolist() == [[-5]]


def test_the_array_form_may_return_its_limits_or_leave_them_out():
    box = {"bounds": ([0, 0], [1, 1]), "objectives": 2, "constraints": ["x1 + x2 >= 1", "g"]}
    assert pl.Problem(lambda x: (x, [3, 4]), **box).evaluate([[1, 1]])[1].tolist() == [[3, 4]]
    assert pl.Problem(lambda x: (x, [4]), **box).evaluate([[1, 1]])[1].tolist() == [[-1, 4]]


def test_a_function_that_only_mentions_a_limit_keeps_it_a_limit():
    rules = ["stress <= 250", "h <= 3 * w"]

    def function(w, h):
        assert h <= 3 * w + 1e-9, rules
        return beam(w, h) | {"rule": "stress <= 250"}

    result = pl.optimize(beams(function, constraints=rules), evaluations=30, surrogate=False)
    assert not result.failures and "stress" in result.rows[0]


def test_a_computed_key_that_contradicts_the_limit_of_its_text_stops_the_run():
    problem = beams(lambda w, h: beam(w, h) | {f"w > {30}": w - 30}, constraints=["w > 30"])
    with pytest.raises(pl.InputError, match="a name that is no comparison"):
        pl.optimize(problem, evaluations=8, surrogate=False)


@pytest.mark.parametrize(
    "given",
    [{"constraints": ["mass == 50"]}, {"equalities": ["w + h == 50"]}, {"equalities": ["w <= h"]}],
)
def test_an_equality_that_is_a_comparison_is_refused_at_once(given):
    with pytest.raises(pl.InputError, match="belongs under `constraints`"):
        beams(**given)


def shares(count, limit, calls):
    names = "abcdefgh"[:count]
    function = recording(lambda **x: {"u": x["a"] - x["b"], "v": x["b"] - x["c"]}, calls)
    variables = dict.fromkeys(names, pl.Real(0, 1))
    return pl.Problem(function, variables=variables, objectives=["u", "v"], constraints=[limit])


@pytest.mark.parametrize("surrogate", [False, True])
def test_the_advice_for_an_equality_works(surrogate):
    calls = []
    problem = shares(3, "1 <= a + b + c <= 1", calls)
    pl.optimize(problem, evaluations=60, population=12, surrogate=surrogate)
    assert all(sum(design.values()) == pytest.approx(1, abs=1e-13) for design in calls)
    assert len(calls) > 50 and np.ptp([design["a"] for design in calls]) > 0.3


def test_a_limit_that_holds_only_on_bounds_is_met():
    calls = []
    problem = shares(8, " + ".join(f"ceil({name})" for name in "abcdefgh") + " <= 2", calls)
    pl.optimize(problem, evaluations=24, population=12, surrogate=False)
    assert max(np.count_nonzero(list(design.values())) for design in calls) == 2


def test_a_typed_design_that_lies_on_a_limit_meets_it():
    calls = []
    problem = shares(3, "a + b <= c", calls)
    pl.optimize(problem, evaluations=1, initial=[[0.1, 0.2, 0.3]], surrogate=False)
    assert calls == [{"a": 0.1, "b": 0.2, "c": 0.3}]


@pytest.mark.parametrize("surrogate", [False, True])
def test_told_designs_that_break_a_limit_lead_to_no_request_that_does(surrogate):
    optimizer = pl.Optimizer(
        variables=dict.fromkeys("abc", pl.Real(0, 1)),
        objectives={"u": "max"},
        constraints=["a + b + c <= 0.2"],
        evaluations=24,
        noisy=True,
        surrogate=surrogate,
    )
    history = np.random.default_rng(3).uniform(0.5, 1, (16, 4))
    optimizer.tell([dict(zip("abcu", row, strict=True)) for row in history])
    sums = [sum(design.values()) for design in optimizer.ask(8)]
    assert len(sums) == 8 and max(sums) <= 0.2 + 1e-12


def test_a_guided_run_proposes_no_design_twice():
    problem = pl.Problem(
        lambda i, j, k: {"u": i + k, "v": (i - 3) ** 2 + j + k},
        variables=dict.fromkeys("ijk", pl.Integer(0, 6)),
        objectives=["u", "v"],
    )
    table = pl.optimize(problem, evaluations=60).to_pandas("all")
    assert len(table.drop_duplicates(["i", "j", "k"])) == 60


@pytest.mark.parametrize(
    ("limit", "words"), [("stres <= 250", "lacks 'stres'"), ("stress <= 250 MPa", "without units")]
)
def test_a_mistyped_limit_is_explained(limit, words):
    with pytest.raises(pl.InputError, match=words):
        pl.optimize(beams(constraints=[limit]), evaluations=20)


@every_way
@pytest.mark.untraced
def test_limits_on_variables_cost_nothing_even_if_one_design_in_40000_passes(way):
    calls, names = [], [f"x{n}" for n in range(8)]
    problem = pl.Problem(
        recording(lambda **x: {"a": -x["x0"], "b": -x["x1"]}, calls),
        variables=dict.fromkeys(names, pl.Real(0, 1)),
        objectives=["a", "b"],
        constraints=[f"{' + '.join(names)} <= 1"],
    )
    result = pl.optimize(problem, evaluations=100, **way)
    assert result.evaluations == 100 and len(calls) > 90
    assert max(sum(design.values()) for design in calls) <= 1


@pytest.mark.untraced
def test_the_front_is_found_along_a_limit_on_variables():
    problem = pl.Problem(
        lambda x, y, z: {"a": -x, "b": -y},
        variables=dict.fromkeys("xyz", pl.Real(0, 1)),
        objectives=["a", "b"],
        constraints=["x**2 + y**2 + (z - 0.5)**2 <= 0.25"],
    )
    F = pl.optimize(problem, evaluations=1500, population=30, batch=245).F
    assert len(F) > 50 and np.hypot(*F.T).mean() > 0.495 and F.min(axis=0).max() < -0.49


def test_a_region_far_too_small_to_hit_by_chance_is_found_and_filled():
    calls, names = [], [f"x{n}" for n in range(6)]
    problem = pl.Problem(
        recording(lambda **x: {"a": x["x0"]}, calls),
        variables=dict.fromkeys(names, pl.Real(0, 1)),
        objectives=["a"],
        constraints=[f"abs({name} - 0.3) <= 0.005" for name in names],
    )
    pl.optimize(problem, evaluations=50, population=50)
    X = np.array([list(design.values()) for design in calls])
    assert len(X) == 50 and abs(X - 0.3).max() <= 0.005 and np.ptp(X, axis=0).min() > 0.007


@pytest.mark.parametrize("limits", [["h >= 20 * w"], ["w <= 10", "w >= 11"], ["sqrt(-w) <= 1"]])
def test_a_limit_that_nothing_meets_is_refused_before_anything_is_made(tmp_path, limits):
    with pytest.raises(pl.InputError, match=r"No design within the bounds .* The closest has"):
        pl.optimize(beams(constraints=limits), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_initial_designs_that_break_a_limit_are_named_and_left_out(caplog):
    calls = []
    problem = beams(recording(beam, calls), constraints=["h <= 8 * w"])
    pl.optimize(problem, evaluations=5, initial=[[5, 80], [10, 80]])
    assert calls[0] == {"w": 10, "h": 80} and "number 1." in caplog.text


@every_way
def test_every_evaluated_design_is_repaired(way):
    calls = []
    problem = pl.Problem(
        recording(lambda a, b, c: {"f": a - b, "g": b - c}, calls),
        variables=dict.fromkeys("abc", pl.Real(0, 1)),
        objectives=["f", "g"],
        constraints=["a <= 0.5"],
        repair=lambda **x: {name: share / sum(x.values()) for name, share in x.items()},
    )
    result = pl.optimize(problem, evaluations=100, initial=[[0.2, 0.1, 0.1]], **way)
    assert calls[0] == {"a": 0.5, "b": 0.25, "c": 0.25} and not result.failures
    assert all(sum(x.values()) == pytest.approx(1) and x["a"] <= 0.5 for x in calls)
    assert all({name: row[name] for name in "abc"} in calls for row in result.rows)


def test_inactive_variables_cost_no_calls():
    calls, count = [], pl.Integer(1, 20)
    problem = pl.Problem(
        recording(lambda kind, fins, pins: {"a": fins + pins, "b": -fins * pins}, calls),
        variables={"kind": pl.Choice(["fin", "pin"]), "fins": count, "pins": count},
        objectives=["a", "b"],
        repair=lambda kind, **_: {"pins" if kind == "fin" else "fins": 1},
    )
    result = pl.optimize(problem, evaluations=500, population=20)
    assert len(calls) == 40 and result.ending == "every possible design has been evaluated"


@pytest.mark.parametrize(
    ("repair", "words"),
    [
        (lambda w, h: 1 / 0, "repair raised ZeroDivisionError"),
        (lambda w, h: {}["typo"] if w > 20 else {}, "repair raised KeyError"),
        (lambda w, h: {"h": 99}, "h = 99 is outside its bounds"),
        (lambda w, h: {"w": 5.2}, "not on a step"),
        (lambda w, h: {"H": 20}, "Did you mean 'h'"),
        (lambda w, h: [w, h], "must return a dictionary"),
    ],
)
def test_a_repair_that_never_works_is_explained(repair, words):
    with pytest.raises(pl.InputError, match=words):
        pl.optimize(beams(repair=repair), evaluations=20)


@every_way
@pytest.mark.parametrize("skipped", [{}, {"a": math.inf, "b": -math.inf}])
def test_a_violated_constraint_needs_no_objectives(way, skipped):
    def function(x, y):
        return {"g": x + y - 1} | (skipped if x + y > 1 else {"a": x, "b": x + y, "s": x})

    problem = pl.Problem(
        function,
        variables=dict.fromkeys("xy", pl.Real(0, 2)),
        objectives={"a": "min", "b": "max"},
        constraints=["g", "s <= 0.9"],
    )
    result = pl.optimize(problem, evaluations=120, **way)
    assert not result.failures and len(result.F) and np.isfinite(result.F).all()
    assert all(np.isnan(row["a"]) == (row["g"] > 0) for row in result.population.rows)


def test_the_surrogate_finds_a_small_region_from_the_constraint_alone():
    def function(**x):
        excess = sum(x.values()) - 1
        return {"g": excess} | ({} if excess > 0 else {"a": x["x0"], "b": -x["x0"]})

    variables = {f"x{n}": pl.Real(0, 1) for n in range(8)}
    problem = pl.Problem(function, variables=variables, objectives=["a", "b"], constraints=["g"])
    assert len(pl.optimize(problem, evaluations=40).F) > 5


def test_objectives_may_be_left_out_only_where_a_constraint_is_violated():
    for returned in ({"g": -1}, {"g": -1, "mass": math.inf, "sag": 1}):
        with pytest.raises(pl.ParetolabError, match="all failed"):
            pl.optimize(beams(lambda w, h, r=returned: r, constraints=["g"]), evaluations=10)


@pytest.mark.parametrize(
    ("ending", "status", "words"),
    [
        ("os._exit(0)", 1, "`repair` has ended its process"),
        ("ctypes.string_at(0)", 1, "`repair` has ended its process"),
        ("sys.exit()", 2, "repair raised SystemExit"),
    ],
)
def test_a_repair_that_ends_its_process_does_not_end_the_server_without_a_word(
    lab, ending, status, words
):
    lab.write(
        "model.py",
        "import ctypes, os, sys, paretolab as pl\n"
        f"problem = pl.Problem(sum, bounds=([0], [1]), objectives=1, repair=lambda x: {ending})",
    )
    output = lab.server("model.py", "--out", "a").finish(status)
    assert words in output and "Traceback" not in output
