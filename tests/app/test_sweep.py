"""Sweeps: which designs they evaluate, and what they keep."""

import math

import pytest

import paretolab as pl
from paretolab.common.record import Origin
from paretolab.common.settings import Termination
from paretolab.run import launch
from paretolab.server.storage.store import Store


def bar(w, h, alloy, mesh):
    if w == 13:
        raise ValueError("no mesh")
    return {"mass": w * h * len(alloy), "sag": 1e4 / (w * h**2) + mesh}


VARIABLES = {
    "w": pl.Integer(1, 20),
    "h": pl.Real(1, 100, log=True),
    "alloy": pl.Choice(["Al", "steel"]),
}
DECLARED = {"variables": VARIABLES, "objectives": ["mass", "sag"], "constants": {"mesh": 2}}
BAR = pl.Problem(bar, **DECLARED, constraints=["sag <= 50"])
AROUND = {"w": 4, "h": 30, "alloy": "steel"}


def test_a_grid_is_evaluated_in_order_and_its_failures_stay_in_their_rows(tmp_path):
    result = pl.sweep(BAR, vary={"w": [13, 2], "h": 3}, around=AROUND, out=tmp_path)
    table = result.to_pandas("all")
    assert table[["w", "h"]].to_numpy().tolist() == [[w, h] for w in (13, 2) for h in (1, 10, 100)]
    assert table["status"].tolist() == ["exception"] * 3 + ["infeasible"] * 2 + ["ok"]
    assert (
        table["mass"].tolist()[3:] == [10, 100, 1000] and result.ending == "the study is complete"
    )
    assert (tmp_path / "designs.csv").read_text().count(",steel,") == 6
    with Store.for_reading(tmp_path) as store:
        assert store.records.count_by_origin()[Origin.SWEPT] == 6


@pytest.mark.parametrize("clients", [0, 1])
def test_a_constant_is_swept_and_keeps_its_kind(clients):
    arrays = pl.Problem(
        lambda x, cells: [x.sum() + len(range(cells))],
        bounds=([0, 0], [1, 1]),
        objectives=1,
        constants={"cells": 2},
    )
    table = pl.sweep(
        arrays, vary={"cells": [4, "8"]}, around=[0.5, 0.25], clients=clients
    ).to_pandas("all")
    assert table["f1"].tolist() == [4.75, 8.75]


def test_a_sample_fills_each_range_and_obeys_the_limits_on_variables():
    h = pl.sweep(BAR, sample=20).to_pandas("all")["h"]
    assert sorted(int(10 * math.log10(each)) for each in h) == list(range(20))
    limited = pl.Problem(bar, **DECLARED, constraints=["w + h <= 12"])
    table = pl.sweep(limited, sample=20).to_pandas("all")
    assert len(table) == 20 and (table["w"] + table["h"] <= 12).all()


def test_what_breaks_a_limit_on_variables_is_left_out_with_a_warning(caplog):
    limited = pl.Problem(bar, **DECLARED, constraints=["w + h <= 35"])
    table = pl.sweep(limited, vary={"w": [2, 9, 5]}, around=AROUND).to_pandas("all")
    assert table["w"].tolist() == [2, 5] and "1 of the 3 designs are left out" in caplog.text


def test_an_earlier_front_is_evaluated_again_under_its_ids_and_a_sweep_is_reused(tmp_path):
    first = pl.optimize(BAR, evaluations=30, surrogate=False, out=tmp_path / "first")
    for designs in (first, tmp_path / "first"):
        table = pl.sweep(BAR, designs=designs, constants={"mesh": 1}).to_pandas("all")
        assert table["earlier id"].tolist() == first.ids.tolist()
        assert table["sag"].tolist() == pytest.approx(first.F[:, 1] - 1)
    pl.sweep(BAR, sample=9, out=tmp_path / "sample")
    assert len(pl.optimize(BAR, evaluations=2, reuse=tmp_path / "sample").to_pandas("all")) == 11
    around = pl.sweep(BAR, vary={"w": [3]}, around=f"{tmp_path / 'first'}:{first.ids[0]}")
    assert around.to_pandas("all")["h"].tolist() == [first.rows[0]["h"]]


def test_a_folder_takes_only_its_own_sweep(tmp_path):
    pl.sweep(BAR, sample=5, out=tmp_path)
    assert pl.sweep(BAR, sample=5, out=tmp_path).evaluations == 5
    with pytest.raises(pl.InputError, match="differs in the designs"):
        pl.sweep(BAR, sample=6, out=tmp_path)
    with pytest.raises(pl.InputError, match="differs in being a study"):
        pl.optimize(BAR, evaluations=9, out=tmp_path)
    with (
        pytest.raises(pl.InputError, match="This is a study"),
        launch.resume(tmp_path, Termination(9), launch.Backend(0), False),
    ):
        pass


def test_a_variable_that_a_sweep_turns_on_needs_a_value():
    variables = {"cooled": pl.Choice([False, True]), "fins": pl.Integer(2, 9, when="cooled")}
    problem = pl.Problem(
        lambda cooled, fins: {"f": fins or 0}, variables=variables, objectives=["f"]
    )
    swept = pl.sweep(problem, vary={"cooled": 2}, around={"cooled": False, "fins": 7})
    assert swept.to_pandas("all")["f"].tolist() == [0, 7]
    with pytest.raises(pl.InputError, match=r"Design 2: .*fins"):
        pl.sweep(problem, vary={"cooled": 2}, around={"cooled": False, "fins": None})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Say what to sweep"),
        ({"vary": {"w": 3}}, "no value for h, alloy"),
        ({"vary": {"ww": 3}}, "Did you mean 'w'"),
        ({"vary": {"w": [30]}}, "outside"),
        ({"vary": {"w": []}}, "is empty"),
        ({"vary": {"w": 1}}, "between 2 and"),
        ({"vary": {"h": 2.5}}, "a list of values, or a count"),
        ({"vary": {"mesh": 3}}, "a list of values, and not 3"),
        ({"vary": {"alloy": ["tin"]}}, "tin"),
        ({"vary": ["w"]}, "by name"),
        ({"vary": {"h": 50_000, "w": 20}, "around": AROUND}, "between 1 and 100,000"),
        ({"sample": 5, "around": AROUND}, "only one of"),
        ({"sample": 2.5}, "a number of designs"),
        ({"sample": 10**9}, "between 1 and"),
        ({"vary": {"w": 3}, "around": [AROUND, AROUND]}, "Give one"),
    ],
)
def test_what_cannot_be_swept_is_refused(given, message):
    with pytest.raises(pl.InputError, match=message):
        pl.sweep(BAR, **given)
