"""Logic in limits, conditional variables, derived values, and what is refused on loading."""

import math

import numpy as np
import pytest

import paretolab as pl

VARIABLES = {
    "width": pl.Real(0, 10),
    "alloy": pl.Choice(["Ti", "Al", "steel and tin"]),
    "weld": pl.Choice(["MIG", "TIG"]),
    "cooled": pl.Choice([False, True]),
    "fins": pl.Integer(2, 20, when="cooled"),
    "louvres": pl.Real(1, 2, when="fins > 10 and alloy != 'Al'"),
    "shape": pl.Real(-1, 1, size=3),
}


def problem(function=lambda **design: {"f": 0.0}, **declared):
    return pl.Problem(function, **{"variables": VARIABLES, "objectives": ["f"]} | declared)


def design(width=4, alloy="Ti", weld="MIG", cooled=True, fins=12, louvres=1.5, shape=(0, 0.5, -1)):
    return [width, alloy, weld, cooled, fins, louvres, *shape]


@pytest.mark.parametrize(
    ("limit", "changes", "holds"),
    [
        ("not (alloy == 'Ti' and weld == 'MIG')", {}, False),
        ("not (alloy == 'Ti' and weld == 'MIG')", {"weld": "TIG"}, True),
        ('alloy != "Ti" or width >= 5', {}, False),
        ('alloy != "Ti" or width >= 5', {"width": 5}, True),
        ("alloy == 'steel and tin'", {"alloy": "steel and tin"}, True),
        ("alloy in ['Al', 'Ti']", {}, True),
        ("alloy not in ('Al', 'Ti')", {}, False),
        ("not (2 < width <= 4)", {}, False),
        ("not (2 < width <= 4)", {"width": 2}, True),
        ("fins in [4, 12]", {}, True),
        ("fins != 12", {}, False),
        ("cooled == false or width > 9", {"cooled": False}, True),
        ("count(shape) <= 2", {}, True),
        ("count(shape, width) <= 2", {}, False),
        ("sum(shape) >= max(shape) - 1", {}, True),
        # An inactive variable drops out of a sum, and a comparison of nothing else holds.
        ("fins >= 15", {}, False),
        ("fins >= 15", {"cooled": False}, True),
        ("fins - 15 >= 0", {"cooled": False}, True),
        ("louvres >= width", {"fins": 3}, True),
        ("width + 2 * fins <= 5", {"cooled": False}, True),
        ("width + 2 * fins <= 5", {"cooled": False, "width": 6}, False),
        ("min(fins, width) >= 3", {"cooled": False}, True),
        ("count(fins, louvres, width) <= 1", {"cooled": False}, True),
    ],
)
def test_a_limit_holds_where_it_says(limit, changes, holds):
    _, G = problem(constraints=[limit]).evaluate([design(**changes)])
    assert (G[0, 0] <= 0) == holds


def test_the_function_gets_arrays_constants_derived_values_and_none():
    calls = []
    derived = {"half": "width / 2", "pitch": "width / fins", "rows": "2 * fins + layers"}
    made = problem(
        lambda **given: calls.append(given) or {"f": 0.0},
        constants={"layers": 3, "model": "fine"},
        derived=derived,
    )
    made.evaluate([design(), design(fins=10), design(cooled=False, fins=None, louvres=None)])
    first, second, third = calls
    assert first.pop("shape").tolist() == [0, 0.5, -1]
    assert first == {
        **{"width": 4, "alloy": "Ti", "weld": "MIG", "cooled": True, "fins": 12, "louvres": 1.5},
        **{"layers": 3, "model": "fine", "half": 2, "pitch": 4 / 12, "rows": 27},
    }
    assert type(first["rows"]) is int and type(first["half"]) is float
    assert (second["fins"], second["louvres"]) == (10, None)
    assert [third[name] for name in ("fins", "louvres", "pitch", "rows")] == [None, None, None, 3]


def test_a_vectorised_function_gets_rows_of_arrays_and_nan():
    def function(fins, shape, half, **_):
        return {"f": np.nan_to_num(fins, nan=100) + shape.sum(axis=1) + half}

    made = problem(function, vectorized=True, derived={"half": "width / 2"})
    F, _ = made.evaluate([design(), design(cooled=False)])
    assert F[:, 0].tolist() == [13.5, 101.5]


def test_a_function_need_not_take_what_only_expressions_use():
    made = pl.Problem(
        lambda area: {"stress": 100 / area},
        variables={"w": pl.Real(1, 5), "h": pl.Real(1, 5)},
        constants={"allowed": 20},
        derived={"area": "w * h"},
        objectives=["area", "abs(stress - 10)", "w"],
        constraints=["stress <= allowed"],
    )
    F, G = made.evaluate([[2, 2]])
    assert (F.tolist(), G.tolist()) == ([[4, 15, 2]], [[0.25]])
    assert made.spec.headings == [
        *("w", "h", "area", "abs(stress - 10)", "stress <= allowed", "stress", "allowed")
    ]


def test_a_key_that_is_spelt_like_an_expression_keeps_its_meaning():
    variables = {"L": pl.Real(1, 2), "D": pl.Real(1, 2)}
    keys = "LD".replace("L", "L/"), "a + b"
    for function in (
        lambda L, D: {"L/D": 40.0, "a + b": 7.0},
        lambda L, D: dict(zip(keys, (40, 7), strict=True)),
    ):
        made = pl.Problem(function, variables=variables, objectives=["L/D", "a + b"])
        assert made.evaluate([[1, 2]])[0].tolist() == [[40, 7]]
        assert made.spec.headings == ["L", "D", "L/D", "a + b"]
    told = pl.Optimizer(variables=variables, objectives=["L/D", "abs(gain - 5)"])
    told.tell({"L": 1, "D": 2, "L/D": 40, "gain": 3})
    assert told.result().F.tolist() == [[40, 2]]


def test_a_result_that_has_a_variables_name_and_another_value_is_refused():
    made = pl.Problem(lambda m: {"m": 2 * m}, variables={"m": pl.Real(1, 2)}, objectives=["m"])
    with pytest.raises(pl.InputError, match="'m', which is also a variable"):
        made.evaluate([[1.5]])


REAL = pl.Real(0, 1)
ABC = {"a": REAL, "b": REAL, "c": REAL}


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (
            {"variables": {"a": pl.Real(0, 1, when="b > 0"), "b": pl.Real(0, 1, when="a > 0")}},
            "cycle.*(a → b → a|b → a → b)",
        ),
        ({"variables": {"a": pl.Real(0, 1, when="h > 0")}, "derived": {"h": "a"}}, "cycle"),
        ({"derived": {"p": "q", "q": "p + 1"}}, "cycle"),
        ({"variables": {"a": pl.Real(0, 1, when="stress > 1")}}, "Unknown variable.*'stress'"),
        ({"variables": VARIABLES | {"a": pl.Real(0, 1, when="alloy == 'Tin'")}}, "Did you mean"),
        ({"constraints": ["alloy == Ti"]}, "in quotes, as in alloy == 'Ti'"),
        ({"constraints": ["aloy == 'Ti'"]}, "Check that variable's name"),
        ({"constraints": ["alloy <= 2"]}, "needs numbers"),
        ({"constraints": ["shape <= 0.5"]}, r"shape is an array.*max\(shape\)"),
        ({"constraints": ["f == 2"]}, "f is no variable.*`equalities`"),
        ({"objectives": ["alloy"]}, "needs numbers"),
        ({"objectives": ["shape"]}, "is an array"),
        ({"derived": {"half": "widht / 2"}}, "Did you mean 'width'"),
        ({"derived": {"half": 2}}, "belongs under `constants`"),
        ({"constants": {"width": 2}}, "'width' is used twice"),
        ({"constants": {"shape_2": 2}}, "'shape_2' is used twice"),
        ({"constants": {"mesh": [1, 2]}}, "one finite number"),
        ({"constants": {"mesh": math.nan}}, "one finite number"),
        ({"constants": {"mesh": 2}, "objectives": ["mesh"]}, "Make it a variable"),
        (
            {"function": lambda a, b, c: {}, "variables": ABC, "constants": {"mesh": 2}},
            "no parameter 'mesh'",
        ),
        (
            {"variables": ABC, "constraints": ["a + b == 1", "c == 0.5", "2 * a + 2 * b == 1"]},
            r"equalities 'a \+ b == 1' and '2 \* a \+ 2 \* b == 1' contradict each other\.",
        ),
        ({"variables": ABC, "constraints": ["a + b == 3"]}, "cannot be met within the bounds"),
        ({"variables": ABC, "constraints": ["a + b == 2", "b + c == 0.5"]}, "within the bounds"),
        ({"variables": ABC, "constraints": ["a * b == 0.5"]}, "not linear.*derived"),
        (
            {
                "variables": {"a": pl.Real(1, 2), "b": pl.Real(1, 2)},
                "constraints": ["count(a, b) <= 1"],
            },
            "cannot be 0",
        ),
        ({"combine": {"f": "mean"}}, "there are none"),
        ({"variables": ABC, "candidates": []}, "has no candidates"),
        (
            {"variables": ABC, "candidates": [{"a": 0, "b": 0, "c": 2}]},
            "Candidate 1: c = 2 is outside",
        ),
        (
            {"variables": ABC, "candidates": [{"a": 0, "b": 0, "c": 1}], "constraints": ["c < 1"]},
            "No candidate meets.*'c < 1'",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(declared, message):
    with pytest.raises(pl.InputError, match=message):
        problem(**declared)


@pytest.mark.parametrize("wrong", [{"size": 0}, {"size": 2.5}, {"size": 10**9}, {"when": True}])
def test_a_wrong_size_or_condition_is_refused(wrong):
    with pytest.raises(pl.InputError, match=r"size|condition"):
        pl.Real(0, 1, **wrong)


@pytest.mark.parametrize(
    ("total", "limit"),
    [(1, "count(share) >= 2"), (100, "count(share) == 2 or count(share) == 3")],
)
def test_a_residue_of_rounding_is_no_ingredient(total, limit):
    problem = pl.Problem(
        lambda share: {"cost": share[0]},
        variables={"share": pl.Real(0, total, size=4)},
        objectives=["cost"],
        constraints=[f"sum(share) == {total}", limit],
    )
    rng = np.random.default_rng(0)
    bred = total * rng.choice([0, 1e-16, 0.1, 0.7, 1, 1], (2000, 4))
    X, violation = problem.admissibility().check(bred)
    passed = X[violation == 0]
    assert len(passed) > 1000
    assert ((passed > 1e-9 * total).sum(axis=1) >= 2).all()
    assert abs(passed.sum(axis=1) - total).max() < 1e-12 * total
