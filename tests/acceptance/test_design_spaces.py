"""Conditional variables, arrays, equalities, counts and candidates, as the search meets them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.common.problem.space import Space

SHARES = {name: pl.Real(0, 1) for name in "abcd"}
TANGLED = {
    "variables": SHARES
    | {
        "alloy": pl.Choice(["Ti", "Al"]),
        "weld": pl.Choice(["MIG", "TIG"]),
        "cooling": pl.Choice(["none", "fins"]),
        "fins": pl.Integer(2, 20, when="cooling == 'fins'"),
        "shape": pl.Real(-1, 1, size=2),
    },
    "objectives": ["f", "g"],
    "constraints": [
        "a + b + c + d == 1",
        "count(a, b, c, d) <= 2",
        "not (alloy == 'Ti' and weld == 'MIG')",
    ],
}


def tangled(a, b, c, d, alloy, weld, cooling, fins, shape):
    """It fails for any design that it should never have been given."""
    assert abs(a + b + c + d - 1) < 1e-12 and np.count_nonzero([a, b, c, d]) <= 2
    assert (alloy, weld) != ("Ti", "MIG") and (fins is None) == (cooling == "none")
    return {"f": a + shape @ shape + (fins or 0) / 20, "g": 1 - a + c + 1 / (fins or 1)}


SEARCHES = [{"algorithm": name, "surrogate": False, "population": 12} for name in ALGORITHMS]


@pytest.mark.parametrize(
    "search", [*SEARCHES, {}, {"asynchronous": True}, {"epoch": 2, "population": 8}], ids=str
)
def test_every_search_evaluates_only_admissible_designs(search):
    result = pl.optimize(pl.Problem(tangled, **TANGLED), evaluations=36, **search)
    table = result.to_pandas("all")
    assert (table["status"] == "ok").all() and len(table) == 36
    assert (table["fins"].isna() == (table["cooling"] == "none")).all()
    assert {"shape_1", "shape_2"} < {*table.columns} and len(
        table.drop_duplicates(["a", "shape_1"])
    ) > 20


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_designs_are_moved_onto_any_plane_that_crosses_the_box(seed, equalities, has_steps):
    rng = np.random.default_rng(seed)
    kinds = [
        pl.Real(-2, 5),
        pl.Real(1, 1e3, log=True),
        pl.Real(0, 1),
        pl.Real(10, 20),
        pl.Real(0, 3),
    ]
    kinds += [pl.Integer(0, 9), pl.Real(0, 2, step=0.25)] * has_steps
    variables = {f"x{place}": kind for place, kind in enumerate(kinds)}
    factors = rng.integers(-3, 4, (equalities, len(kinds))) + 0.5
    sums = (
        factors @ [(each.lower + each.upper) // 2 + 0.5 * (not each.discrete) for each in kinds]
    ).tolist()
    texts = [
        " + ".join(f"{factor} * {name}" for factor, name in zip(row, variables, strict=True))
        + f" == {total}"
        for row, total in zip(factors, sums, strict=True)
    ]
    problem = pl.Problem(dict, variables=variables, objectives=["f"], constraints=texts)
    space, admissibility = Space(problem.spec.variables), problem.admissibility()
    X = admissibility.first_designs(space.sample(20, rng), rng)
    values = np.column_stack([*problem.spec.inputs.values(X, variables).values()])
    np.testing.assert_allclose(values @ factors.T, np.tile(sums, (20, 1)), atol=1e-8, rtol=1e-9)
    assert space.contains(X) and len(np.unique(X, axis=0)) > 10
    assert np.allclose(admissibility.check(X)[0], X, rtol=1e-9)


def test_shares_in_steps_add_up_exactly_and_an_inactive_one_counts_for_nothing():
    variables = {name: pl.Integer(0, 100, step=5) for name in "ab"}
    variables |= {"blend": pl.Choice([False, True]), "c": pl.Integer(5, 100, step=5, when="blend")}
    problem = pl.Problem(
        lambda a, b, blend, c: {"f": a, "g": -a + (c or 0)},
        variables=variables,
        objectives=["f", "g"],
        constraints=["a + b + c == 100"],
    )
    result = pl.optimize(problem, evaluations=600, surrogate=False, population=30)
    table = result.to_pandas("all")
    assert (table["a"] + table["b"] + table["c"].fillna(0) == 100).all()
    assert result.ending == "every possible design has been evaluated"
    assert len(table.drop_duplicates(["a", "b", "c"])) == 21 + 20 * 21 // 2


def test_designs_that_differ_only_in_inactive_variables_are_one(tmp_path):
    calls = []

    def function(cooling, fins):
        calls.append((cooling, fins))
        return {"f": fins or 0, "g": -(fins or 0)}

    variables = {name: TANGLED["variables"][name] for name in ("cooling", "fins")}
    problem = pl.Problem(function, variables=variables, objectives=["f", "g"])
    initial = [["none", 7], ["none", None], {"cooling": "none"}, ["none", 0]]
    result = pl.optimize(problem, evaluations=200, initial=initial, out=tmp_path)
    assert sorted(calls, key=str) == sorted(
        [("none", None), *(("fins", n) for n in range(2, 21))], key=str
    )
    assert result.rows[0] == {"cooling": "none", "fins": None, "f": 0, "g": 0}
    assert (tmp_path / "front.csv").read_text().splitlines()[1].startswith("none,,0")
    again = pl.optimize(problem, evaluations=5, reuse=tmp_path / "front.csv")
    assert again.evaluations == 0 and again.rows == result.rows
    assert len(result.choose(["fins <= 3"]).rows) == 2
    with pytest.raises(pl.InputError, match="fins has no value"):
        pl.optimize(problem, initial=[["fins", None]])


def catalogue(count):
    rng = np.random.default_rng(1)
    sizes = {"h": rng.uniform(1, 9, count).round(3), "w": rng.uniform(1, 9, count).round(3)}
    return pd.DataFrame(sizes | {"grade": rng.choice(["S235", "S355"], count), "note": "x"})


def beam(h, w, grade):
    return {"mass": h * w, "sag": (1 + (grade == "S235")) / (w * h**3)}


BEAM = {
    "variables": {"h": pl.Real(1, 9), "w": pl.Real(1, 9), "grade": pl.Choice(["S235", "S355"])},
    "objectives": ["mass", "sag"],
    "constraints": ["h <= 3 * w"],
}


@pytest.mark.parametrize("search", [*SEARCHES, {}, {"asynchronous": True}], ids=str)
def test_only_candidates_are_evaluated(search):
    table = catalogue(300)
    result = pl.optimize(pl.Problem(beam, candidates=table, **BEAM), evaluations=36, **search)
    tried = result.to_pandas("all")
    assert len(tried.merge(table, on=["h", "w", "grade"])) == 36 and (tried["status"] == "ok").all()
    assert len(tried.drop_duplicates("h")) > 24


def test_a_small_table_is_finished_off(tmp_path):
    table = catalogue(40)
    table.to_csv(tmp_path / "sections.csv", sep=";", decimal=",")
    problem = pl.Problem(beam, candidates=tmp_path / "sections.csv", **BEAM)
    result = pl.optimize(problem, evaluations=100, initial=[[5, 5, "S235"]])
    assert result.ending == "every possible design has been evaluated"
    allowed = table[table["h"] <= 3 * table["w"]]
    assert {*result.to_pandas("all")["h"]} == {*allowed["h"]}


def test_the_surrogate_finds_the_best_of_a_hundred_thousand():
    table = catalogue(100_000)
    bowl = lambda h, w, grade: {"f": (h - 3) ** 2 + (w - 7) ** 2 + (grade == "S235")}  # noqa: E731
    problem = pl.Problem(bowl, variables=BEAM["variables"], objectives=["f"], candidates=table)
    values = np.sort(bowl(table["h"], table["w"], table["grade"])["f"])
    assert pl.optimize(problem, evaluations=40).F[0, 0] <= values[3]
    with pytest.raises(pl.InputError, match="more than 100,000 candidates"):
        pl.Problem(beam, candidates=itertools.repeat({"h": 1, "w": 1, "grade": "S235"}), **BEAM)


def test_an_optimizer_asks_for_what_the_function_would_get_and_forgives_rounding():
    optimizer = pl.Optimizer(
        **TANGLED, constants={"mesh": 2}, derived={"ab": "a + b"}, evaluations=24
    )
    while designs := optimizer.ask(6):
        assert all(
            each.pop("ab") == each["a"] + each["b"] and each.pop("mesh") == 2 for each in designs
        )
        rows = [
            each
            | tangled(**each)
            | {n: round(each[n], 2) + 0.001 * (n == "a" and 0 < each[n] < 0.9) for n in "abcd"}
            for each in designs
        ]
        optimizer.tell(pd.DataFrame(rows))
    assert not optimizer.pending and (optimizer.result().to_pandas("all")["status"] == "ok").all()
    with pytest.raises(pl.InputError, match="mesh = 3, where the problem has 2"):
        optimizer.tell(rows[0] | {"mesh": 3})


def test_a_repair_gets_and_gives_arrays():
    problem = pl.Problem(
        lambda x: {"f": x[0], "g": -x[2]},
        variables={"x": pl.Real(0, 1, size=3)},
        objectives=["f", "g"],
        repair=lambda x: {"x": np.sort(x)},
    )
    table = pl.optimize(problem, evaluations=20).to_pandas("all")
    assert ((table["x_1"] <= table["x_2"]) & (table["x_2"] <= table["x_3"])).all()
