"""Focus, hints, added designs and fixed variables."""

import numpy as np
import pytest

import paretolab as pl
from paretolab.common.record import Origin
from paretolab.common.settings import Termination
from paretolab.run import launch
from paretolab.run.steering import Steering
from paretolab.server.storage.store import Store

VARIABLES = {name: pl.Real(0, 1) for name in "xyz"}


def valley(x, y, z, mesh):
    off = (y - 0.5 - 0.3 * np.sin(5 * x)) ** 2 + (z - 0.3 - 0.4 * x * x) ** 2
    return {"a": x + off + mesh, "b": 1 - x + 4 * off}


VALLEY = pl.Problem(valley, variables=VARIABLES, objectives=["a", "b"], constants={"mesh": 0.0})


def resumed(folder, budget=None, **steering):
    steering = Steering(**steering, sets_budget=budget is not None)
    with launch.resume(folder, Termination(budget), launch.Backend(0), False, steering) as launched:
        return launched.execute().result


def added_ids(folder):
    with Store.for_reading(folder) as store:
        return [id for each in store.records.of_origin(Origin.ADDED) for id in each.ids.tolist()]


@pytest.mark.parametrize(
    "given",
    [{"evaluations": 60}, {"evaluations": 1500, "surrogate": False, "population": 20}],
    ids=str,
)
def test_a_focus_draws_the_budget_and_changes_nothing_feasible(given):
    table = pl.optimize(VALLEY, focus="0.6 <= a <= 0.8", **given).to_pandas("all")
    assert (table["status"] == "ok").all()
    assert table["a"][given["evaluations"] // 2 :].between(0.6, 0.8).mean() > 0.55


def test_a_run_is_given_a_focus_keeps_it_and_loses_it(tmp_path):
    pl.optimize(VALLEY, evaluations=300, population=20, surrogate=False, out=tmp_path)
    resumed(tmp_path, 600, focus=("x <= 0.2",))
    resumed(tmp_path, 900)
    x = resumed(tmp_path, 1500, focus=("",)).to_pandas("all")["x"]
    assert (x[600:900] <= 0.25).mean() > 0.8 and (x[1200:] <= 0.25).mean() < 0.5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"focus": ["aa <= 3"]}, "The focus 'aa <= 3'.*Did you mean 'a'"),
        ({"focus": ["a"]}, "Write a comparison"),
        ({"focus": 3}, "focus cannot be 3"),
        ({"focus": ["a <= 3"], "algorithm": "mode"}, "Only the algorithm auto"),
        ({"hints": [{"x": 0, "y": 0, "z": 0, "a": 1}]}, "no values of 'b'"),
    ],
)
def test_wrong_guidance_is_refused(given, message):
    with pytest.raises(pl.InputError, match=message):
        pl.optimize(VALLEY, evaluations=9, **given)


@pytest.mark.parametrize("stop_at", [None, 5, 27])
@pytest.mark.parametrize(
    "given", [{}, {"asynchronous": True}, {"algorithm": "mdea1"}, {"epoch": 2}], ids=str
)
def test_added_designs_are_evaluated_and_cost_no_other(tmp_path, given, stop_at):
    def function(x):
        stop = tmp_path / "stop"
        if pl.current_evaluation().id == stop_at and not stop.exists():
            stop.touch()
            raise KeyboardInterrupt
        return x[0], 1 - x[0] + x[1]

    problem, out = pl.Problem(function, bounds=([0, 0], [1, 1]), objectives=2), tmp_path / "run"
    try:
        before = pl.optimize(
            problem, evaluations=80, population=10, surrogate=False, out=out, **given
        )
    except pl.Interrupted as interrupted:
        before = interrupted.result
    earlier, own = before.to_pandas("all"), [[0.125, 0.0], [0.625, 0.0]]
    result = resumed(out, added=own)
    table = result.to_pandas("all")
    assert table.index.tolist() == list(range(82)) and result.ending == "the budget is spent"
    assert table.loc[added_ids(out), ["x1", "x2"]].to_numpy().tolist() == own
    assert {*added_ids(out)} <= {*result.ids} and max(added_ids(out)) <= (stop_at or 80) + 22
    assert (table.loc[earlier.index, "x1"] == earlier["x1"]).all()
    assert resumed(out, added=own).evaluations == 82


def test_a_design_is_added_to_a_run_that_has_reached_its_target(tmp_path):
    first = pl.optimize(VALLEY, target="hypervolume=0.3@1,1", population=10, out=tmp_path)
    result = resumed(tmp_path, added={"x": 0.0, "y": 0.5, "z": 0.3})
    assert (result.evaluations, result.ending) == (first.evaluations + 1, first.ending)
    assert result.F[0].tolist() == [0, 1]
    with pytest.raises(pl.InputError, match="need a budget of"):
        resumed(tmp_path, result.evaluations, added=[0.5, 0.5, 0.5])


def distance(result):
    return np.median(result.F.sum(axis=1) - 1)


def test_hints_guide_the_search_and_never_stand_on_the_front(tmp_path):
    coarse = pl.optimize(VALLEY, evaluations=80, constants={"mesh": -0.5}, out=tmp_path)
    hinted = pl.optimize(VALLEY, evaluations=16, hints=tmp_path / "front.csv")
    assert len(hinted.to_pandas("all")) == 16 and hinted.F.min() >= 0
    assert (
        distance(pl.optimize(VALLEY, evaluations=16, hints=coarse))
        < distance(pl.optimize(VALLEY, evaluations=16)) / 5
    )


def test_stale_results_become_hints(tmp_path):
    pl.optimize(VALLEY, evaluations=30, constants={"mesh": -0.5}, out=tmp_path / "coarse")
    for budget in (12, 16):
        result = pl.optimize(
            VALLEY, evaluations=budget, reuse=tmp_path / "coarse", out=tmp_path / "fine"
        )
    assert len(result.contents.header.data.hints) == 30 and result.F.min() >= 0


@pytest.mark.parametrize("declared", [{}, {"constraints": ["x + y + z == 1.5"]}], ids=str)
@pytest.mark.untraced
def test_asked_designs_have_the_fixed_values_and_still_improve(declared):
    optimizer = pl.Optimizer(variables=VARIABLES, objectives=["a", "b"], **declared)
    for z in np.linspace(0.3, 0.7, 14).tolist():
        designs = optimizer.ask(4, fixed={"z": z})
        assert [each["z"] for each in designs] == [z] * 4
        assert not declared or np.allclose([sum(each.values()) for each in designs], 1.5)
        optimizer.tell([each | valley(**each, mesh=0) for each in designs])
    assert declared or distance(optimizer.result()) < 0.02
    assert len({each["z"] for each in optimizer.ask(4)}) > 1


@pytest.mark.parametrize("has_table", [False, True])
def test_a_small_space_runs_out_within_the_fixed_values(has_table):
    table = [{"n": n, "day": day} for n in range(3) for day in ("wet", "dry")]
    optimizer = pl.Optimizer(
        variables={"n": pl.Integer(0, 2), "day": pl.Choice(["wet", "dry"])},
        objectives=["f"],
        candidates=table if has_table else None,
    )
    for day in ("wet", "dry"):
        designs = optimizer.ask(5, fixed={"day": day})
        assert sorted(each["n"] for each in designs) == [0, 1, 2] and {
            each["day"] for each in designs
        } == {day}
        optimizer.tell([each | {"f": each["n"]} for each in designs])
        assert optimizer.ask(5, fixed={"day": day}) == []


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"w": 1}, "Unknown variable"),
        ({"x": 2}, "outside"),
        (["x"], "by name"),
        ({"x": 1}, r"x \+ y <= 0.5"),
    ],
)
def test_what_cannot_be_fixed_is_refused(fixed, message):
    optimizer = pl.Optimizer(variables=VARIABLES, objectives=["a"], constraints=["x + y <= 0.5"])
    with pytest.raises(pl.InputError, match=message):
        optimizer.ask(2, fixed=fixed)
    assert optimizer.pending == []
