"""Ask and tell."""

import io
import random
import subprocess
import sys

import moocore
import numpy as np
import pandas as pd
import pytest
from gest_api.vocs import VOCS

import paretolab as pl
from paretolab.gest import Generator

BEAM = {
    "variables": {
        "width": pl.Integer(5, 40),
        "height": pl.Real(10, 80),
        "alloy": pl.Choice(["steel", "brass"]),
    },
    "objectives": {"mass": "min", "stiffness": "max"},
    "constraints": ["stress <= 250", "height <= 8 * width"],
}


def measured(design):
    width, height, is_steel = design["width"], design["height"], design["alloy"] == "steel"
    return design | {
        "mass": (7.85e-3 if is_steel else 8.5e-3) * width * height,
        "stiffness": (210 if is_steel else 100) * width * height**3 / 4e6,
        "stress": 6e6 / (width * height**2),
    }


def work_through(optimizer, count=5):
    while designs := optimizer.ask(count):
        optimizer.tell(map(measured, designs))
    return optimizer.result()


@pytest.mark.untraced
def test_the_surrogate_guides_it_to_a_front_like_that_of_optimize():
    problem, names = pl.get_problem("dtlz2", variables=6, objectives=2), [*"abcdef"]

    def distance(**settings):
        variables = dict.fromkeys(names, pl.Real(0, 1))
        optimizer = pl.Optimizer(variables=variables, objectives=["y", "z"], **settings)
        while designs := optimizer.ask(5):
            F = problem.evaluate([list(design.values()) for design in designs])[0]
            optimizer.tell([d | {"y": y, "z": z} for d, (y, z) in zip(designs, F, strict=True)])
        return moocore.igd_plus(optimizer.result().F, ref=problem.true_front())

    in_rounds = moocore.igd_plus(pl.optimize(problem, evaluations=80).F, ref=problem.true_front())
    guided = distance(evaluations=80)
    assert guided < 2 * in_rounds and guided < distance(evaluations=80, surrogate=False) / 2


def test_a_restart_before_every_call_changes_nothing(tmp_path):
    def drive(optimizer):
        rng, waiting, asked = random.Random(1), [], []
        while designs := optimizer().ask(rng.randint(1, 6)):
            asked += designs
            waiting += designs
            assert optimizer().pending == waiting
            told = rng.sample(waiting, rng.randint(0, len(waiting)))
            waiting = [design for design in waiting if design not in told]
            optimizer().tell([measured(design) for design in told])
        return asked, optimizer().result().rows

    only = pl.Optimizer(**BEAM, evaluations=30)
    asked, front = drive(lambda: only)
    assert (asked, front) == drive(lambda: pl.Optimizer(**BEAM, evaluations=30, out=tmp_path))
    assert len({tuple(design.values()) for design in asked}) == len(asked)
    assert all(list(d) == ["width", "height", "alloy"] and type(d["width"]) is int for d in asked)
    assert all(design["height"] <= 8 * design["width"] for design in asked)
    assert pl.load(tmp_path).rows == front and all(row["stress"] <= 250 for row in front)
    assert len(pd.read_csv(tmp_path / "front.csv")) == len(front)


def test_the_front_is_that_of_everything_told_whether_asked_for_or_not():
    optimizer = pl.Optimizer(**BEAM, evaluations=150, archive=1000, surrogate=False)
    rng, told = random.Random(2), []
    assert optimizer.result().rows == []
    while designs := optimizer.ask(30):
        own = {"width": rng.randint(5, 40), "height": rng.uniform(10, 80), "alloy": "steel"}
        told += (rows := [measured(design) for design in [own, *designs[::-2]]])
        optimizer.tell(rows)
    result = optimizer.result()
    feasible = [r for r in told if r["stress"] <= 250 and r["height"] <= 8 * r["width"]]
    best = moocore.filter_dominated(np.array([[r["mass"], -r["stiffness"]] for r in feasible]))
    assert sorted((result.F * [1, -1]).tolist()) == sorted(best.tolist())
    assert result.evaluations == len(told) == len(result.to_pandas("all")) >= 150
    assert (result.ending, result.folder) == ("the budget is spent", None)


def test_a_rounded_design_settles_the_asked_one_and_a_table_may_be_told_again():
    optimizer = pl.Optimizer(**BEAM)
    first, second = optimizer.ask(2)
    optimizer.tell(rounded := measured(first | {"height": round(first["height"], 1)}))
    assert optimizer.pending == [second]
    table = pd.DataFrame([rounded, measured(second)])
    optimizer.tell(table)
    optimizer.tell(pd.read_csv(io.StringIO(table.to_csv(float_format="%.14g"))))
    everything = optimizer.result().to_pandas("all")
    assert everything["height"].tolist() == [rounded["height"], second["height"]]


def test_no_row_of_a_saved_table_counts_twice_wherever_its_last_digits_fall():
    optimizer = pl.Optimizer(**BEAM, surrogate=False)
    heights = [tenths / 10 for tenths in range(500, 600)] + [56 - 1e-7 / 3]  # near its limit
    table = pd.DataFrame([measured({"width": 7, "height": h, "alloy": "steel"}) for h in heights])
    optimizer.tell(table)
    optimizer.tell(pd.read_csv(io.StringIO(table.to_csv(float_format="%.14g"))))
    assert optimizer.result().evaluations == len(heights)
    optimizer.tell(mended := table.assign(mass=table["mass"] * 1.0001)[:1])
    assert optimizer.result().evaluations == len(heights)
    assert optimizer.result().to_pandas("all")["mass"][0] == mended["mass"][0]


def test_failures_and_designs_without_objectives():
    optimizer = pl.Optimizer(**BEAM)
    broken, weak, lost = optimizer.ask(3)
    optimizer.tell(
        [broken | dict.fromkeys(["mass", "stiffness", "stress"]), weak | {"stress": 300}]
    )
    optimizer.tell(lost | {"mass": 1, "stiffness": np.nan, "stress": 1})
    result = optimizer.result()
    assert (result.evaluations, result.failures, result.rows) == (3, 2, [])
    assert result.least_violating.rows[0]["stress"] == 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: {name: row[name] for name in row if name != "mass"}, "lacks 'mass'"),
        (lambda row: {name: row[name] for name in row if name != "stress"}, "lacks 'stress'"),
        (lambda row: row | {"height": 81}, "height"),
        (lambda row: row | {"alloy": "gold"}, "gold"),
        (lambda row: row | {"mass": "heavy"}, "not a number"),
        (lambda row: list(row.values()), "Give a dictionary"),
    ],
)
def test_a_wrong_row_is_refused_and_nothing_of_its_call_recorded(change, message):
    optimizer = pl.Optimizer(**BEAM)
    good = measured({"width": 30, "height": 60.0, "alloy": "steel"})
    with pytest.raises(pl.InputError, match=f"Result 2: .*{message}"):
        optimizer.tell([good, change(good)])
    assert optimizer.result().evaluations == 0


def test_a_small_space_is_asked_for_once_and_then_ends():
    variables = {"a": pl.Integer(1, 4), "b": pl.Choice([None, (1, 2), "x"])}
    optimizer, asked = pl.Optimizer(variables=variables, objectives=["f"]), []
    while designs := optimizer.ask(5):
        asked += designs
        optimizer.tell([design | {"f": design["a"]} for design in designs])
    assert len(asked) == len({tuple(design.values()) for design in asked}) == 12
    assert "every possible design" in optimizer.result().ending


@pytest.mark.usefixtures("unfitted")
def test_a_folder_is_extended_but_not_changed_or_taken_over(tmp_path):
    first = work_through(pl.Optimizer(**BEAM, evaluations=20, out=tmp_path))
    extended = pl.Optimizer(**BEAM, evaluations=30, out=tmp_path)
    assert (extended.result().rows, extended.result().ending) == (first.rows, None)
    assert work_through(extended).evaluations == 30
    for change in ({"seed": 2}, {"constraints": ["stress <= 200"]}, {"units": {"mass": "g"}}):
        with pytest.raises(pl.InputError, match="differs in"):
            pl.Optimizer(**BEAM | change, out=tmp_path)
    with pytest.raises(pl.InputError, match="belongs to an Optimizer"):
        pl.optimize("zdt1", out=tmp_path)
    eased = pl.Optimizer(**BEAM | {"constraints": ["stress <= 500"]})
    eased.tell(pl.load(tmp_path).to_pandas("all"))
    assert eased.result().evaluations == 30
    pl.optimize("zdt1", evaluations=100, out=tmp_path / "other")
    with pytest.raises(pl.InputError, match="no Optimizer began"):
        pl.Optimizer(**BEAM, out=tmp_path / "other")


@pytest.mark.plots
def test_the_commands_read_its_folder(lab):
    work_through(pl.Optimizer(**BEAM, evaluations=40, out=lab.folder / "a", surrogate=False))
    assert len(lab.run("export", "a", "--what", "all").splitlines()) == 41
    assert "40" in lab.run("status", "a")
    lab.run("report", "a")
    assert (lab.folder / "a/report.html").is_file()
    assert "belongs to an Optimizer" in lab.refused("resume", "a")


def test_the_generator_takes_every_kind_of_field():
    vocs = VOCS(
        variables={"x": [0, 1], "n": {4, 1, 2}, "kind": {"a", "b"}},
        objectives={"y": "MAXIMIZE"},
        constraints={"c": ["BOUNDS", -1e-3, 0.5], "y": ["LESS_THAN", 2], "d": ["GREATER_THAN", 0]},
        constants={"alpha": 0.5},
        observables={"note"},
    )
    generator = Generator(vocs, evaluations=200)
    points = generator.suggest(200)
    assert all(point.keys() == {"x", "n", "kind", "alpha"} for point in points)
    rows = [p | {"y": p["x"] * p["n"], "c": p["x"], "d": p["x"] - 0.1, "note": "-"} for p in points]
    generator.ingest(rows)
    best = max(row["y"] for row in rows if 0.1 < row["x"] <= 0.5 and row["y"] < 2)
    assert generator.optimizer.result().F.tolist() == [[best]]
    with pytest.raises(ValueError, match="only 0 more"):
        generator.suggest(1)
    with pytest.raises(ValueError, match="MINIMIZE or MAXIMIZE"):
        Generator(VOCS(variables={"x": [0, 1]}, objectives={"y": "EXPLORE"}))


ENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from paretolab.gest import Generator


def simulate(point, **_):
    x, y = point["x"], point["y"]
    return {"near": x**2 + y**2, "far": (x - 2) ** 2 + y**2, "reach": x}


if __name__ == "__main__":
    vocs = VOCS(
        variables={"x": [-5, 5], "y": [-5, 5]},
        objectives={"near": "MINIMIZE", "far": "MINIMIZE"},
        constraints={"reach": ["LESS_THAN", 1.5]},
    )
    Ensemble(
        libE_specs=LibeSpecs(nworkers=3, comms="local", final_gen_send=True),
        gen_specs=GenSpecs(generator=Generator(vocs, out="run"), vocs=vocs, batch_size=10),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=70),
    ).run()
"""


@pytest.mark.untraced
def test_the_generator_runs_inside_libensemble(tmp_path):
    (tmp_path / "study.py").write_text(ENSEMBLE)
    ran = subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    result = pl.load(tmp_path / "run")
    # The front is y = 0, from x = 0 to 1.5: a band of 0.3% of the box holds most of it.
    x, y = result.X.T
    assert result.evaluations >= 60 and (x < 1.5).all() and (abs(y) < 0.1).sum() > 20
