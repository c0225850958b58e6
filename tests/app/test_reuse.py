"""Earlier evaluations are taken as known, and are never paid for twice."""

import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support.lab import REPOSITORY

import paretolab as pl
from paretolab.common.algorithms import ALGORITHMS
from paretolab.server.scheduling.recheck import DESIGNS

pytestmark = pytest.mark.xdist_group("reuse")  # so that its run is made once

CALLS = []


def beam(w, h, alloy):
    CALLS.append((w, h, alloy))
    stiffness = {"steel": 3, "brass": 2, "tin": 1}[alloy]
    return {
        "mass": w * h * stiffness,
        "sag": 1e7 / (w * h**3 * stiffness),
        "stress": 6e6 / w / h**2,
    }


def beams(highest=80, alloys=("steel", "brass"), step=0.5, **given):
    variables = {"w": pl.Real(5, 40, step=step), "h": pl.Real(10, highest)}
    given = {"objectives": ["mass", "sag"], "constraints": ["stress <= 250"]} | given
    return pl.Problem(beam, variables=variables | {"alloy": pl.Choice(alloys)}, **given)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A run's folder, and the calls that it has made."""
    CALLS.clear()
    folder = tmp_path_factory.mktemp("finished")
    pl.optimize(beams(), evaluations=100, population=20, out=folder)
    return folder, list(CALLS)


@pytest.fixture
def first(finished, tmp_path):
    folder, CALLS[:] = finished
    return pl.load(shutil.copytree(folder, tmp_path / "first"))


def reusing(problem, source, **given):
    known = set(CALLS)
    CALLS.clear()
    result = pl.optimize(problem, reuse=source, **{"evaluations": 40, "population": 20} | given)
    checked = set(CALLS[:DESIGNS])
    assert checked <= known and not (known - checked) & set(CALLS)
    assert sum(call in known for call in CALLS) == DESIGNS + 1 < len(CALLS)
    return result


def is_no_worse(result, F):
    return all((row >= result.F).all(axis=1).any() for row in F)


@pytest.mark.parametrize(
    "way",
    [{"algorithm": name} for name in ALGORITHMS]
    + [{"surrogate": True}, {"asynchronous": True}, {"population": 150}]
    + [{"max_time": 0.3, "evaluations": None}],
    ids=str,
)
def test_they_cost_nothing_and_can_be_on_the_front(first, way):
    result = reusing(beams(), first.folder, archive=10_000, **way)
    assert result.evaluations == 40 or "max_time" in way
    assert is_no_worse(result, first.F) and (result.ids.min() < 0 or "max_time" in way)


def test_a_result_without_a_folder_brings_all_its_evaluations():
    CALLS.clear()
    one = pl.optimize(beams(), evaluations=100, population=20, surrogate=False)
    known = set(CALLS)
    two = reusing(beams(), one)
    CALLS.extend(known)
    three = reusing(beams(constraints=[]), two, archive=10_000)
    assert is_no_worse(three, [list(beam(*design).values())[:2] for design in known])


def test_bounds_limits_choices_and_objectives_may_all_change(first, caplog):
    known = [dict(zip(["w", "h", "alloy"], x, strict=True)) | beam(*x) for x in set(CALLS)]
    changed = {"objectives": {"stress": "min", "mass": "max"}, "constraints": ["sag >= 1"]}
    result = reusing(beams(60, ["tin", "brass"], 0.25, **changed), first, evaluations=1)
    for row in result.rows:
        assert row.items() >= beam(row["w"], row["h"], row["alloy"]).items()
        assert row["h"] <= 60 and row["sag"] >= 1
    fit = [row for row in known if row["h"] <= 60 and row["alloy"] == "brass" and row["sag"] >= 1]
    best = min(row["stress"] for row in fit)
    assert result.F[:, 0].min() <= best and "do not allow" in caplog.text


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (beams(objectives=["mass", "cost"]), "no values of 'cost', only of mass, sag"),
        (beams(constraints=["life >= 3"]), "no values of 'life'"),
        (beams(alloys=["tin"]), "Nothing in .* can be reused"),
        (pl.Problem(beam, variables={"w": pl.Real(5, 9)}, objectives=["mass"]), "varied h"),
    ],
)
def test_what_cannot_be_known_is_refused(first, problem, words):
    with pytest.raises(pl.InputError, match=words):
        pl.optimize(problem, reuse=first.folder)


@pytest.mark.parametrize(
    "text",
    [
        "w,h,alloy,mass,sag,stress\n10,50,steel,1.5,1e-3,200\n",
        "Tests in May\n\nStress;ALLOY;W;H;Sag;Mass;note\n200;Steel;10;50;0,001;1,5;x\n",
        "w\th\talloy\tmass\tsag\tstress\n10\t50\tsteel\t1.5\t.001\t200\n9\t9\tsteel\t0\t0\t0\n",
        "w,h,alloy,mass,sag,stress\n9,50,steel,0,#DIV/0!,1\n10,50,steel,1.5,1e-3,200\n8,50,steel,,,\n",
    ],
)
def test_a_table_is_read_as_a_spreadsheet_saves_it(tmp_path, text):
    (tmp_path / "known.csv").write_text(text, encoding="utf-16")
    [row] = pl.optimize(beams(), reuse=tmp_path / "known.csv", evaluations=5).rows
    assert list(row.values()) == [10, 50, "steel", 1.5, 0.001, -0.2, 200]


@pytest.mark.parametrize(("cell", "words"), [("1,500", "could be 1.5 or 1500"), ("2 kg", "a unit")])
def test_a_doubtful_result_is_refused_with_its_line(tmp_path, cell, words):
    (tmp_path / "known.csv").write_text(f"w;h;alloy;mass;sag;stress\n10;50;steel;{cell};1;200\n")
    with pytest.raises(pl.InputError, match=f"line 2: mass .*{words}"):
        pl.optimize(beams(), reuse=tmp_path / "known.csv")


def test_rows_and_data_frames_serve_too(first):
    for source in (first.rows, pd.DataFrame(first.rows), [first.folder / "front.csv", first]):
        assert is_no_worse(pl.optimize(beams(), reuse=source, evaluations=1), first.F)


def test_a_run_with_reuse_is_extended_and_exported_like_any_other(first, lab):
    whole = pl.optimize(beams(90), reuse=first, population=20, generations=0, out=lab.folder / "b")
    assert whole.evaluations == 20
    shutil.rmtree(first.folder)
    lab.run("resume", "b", "--evaluations", 40, "--clients", 1, env={"PYTHONPATH": "."})
    rows = json.loads(lab.run("export", "b", "--what", "all", "--format", "json"))
    reused = [row["id"] for row in rows if row["client"] == "(reused)"]
    assert [row["id"] for row in rows] == [*range(-len(reused), 40)] and len(reused) > 90
    assert "same as in the run" in lab.run("evaluate", "b", -3)


def test_the_refusal_of_changed_settings_names_it(first):
    with pytest.raises(pl.InputError, match=f"--reuse {first.folder}"):
        pl.optimize(beams(90), evaluations=100, population=20, out=first.folder)
    with pytest.raises(pl.InputError, match="a new folder"):
        pl.optimize(beams(90), reuse=first.folder, out=first.folder)
    with pytest.raises(pl.InputError, match="differs in the reused evaluations"):
        pl.optimize(beams(), evaluations=100, population=20, out=first.folder, reuse=first.rows)


def test_they_train_the_surrogate():
    known = pl.optimize("dtlz2", evaluations=150, population=150)
    blind, taught = (pl.optimize("dtlz2", evaluations=24, reuse=each) for each in (None, known))
    radii = [np.linalg.norm(each.F[each.ids >= 0], axis=1).mean() for each in (blind, taught)]
    assert radii[1] - 1 < (radii[0] - 1) / 2


def test_a_run_of_the_last_release_is_reused_and_left_as_it_is(lab):
    home = shutil.copytree(REPOSITORY / "tests/data/format-1-program", lab.folder / "study")
    before = (home / "run/run.db").read_bytes()
    options = ["--clients", 0, "--evaluations", 1, "--population", 8, "--out", "next"]
    assert "Reusing" in lab.run("run", "problem.toml", "--reuse", "run", *options, cwd=home)
    old = csv.DictReader((home / "evaluations.csv").read_text().splitlines())
    new = csv.DictReader(lab.run("export", "next", "--what", "all", cwd=home).splitlines())
    names = list(pl.load(home / "run").population.rows[0])
    rows = [
        {tuple(map(row.get, names)) for row in each if not row["reason"]} for each in (old, new)
    ]
    assert rows[0] and rows[0] <= rows[1] and (home / "run/run.db").read_bytes() == before


PROGRAM = """
command = ["sh", "-c", "echo power = {x}00 mW; echo rho = 2"]
objectives = ["power", "mass"]
variables.x = { type = "integer", lower = 1, upper = 9 }
[outputs]
"""


def test_a_changed_unit_or_expression_never_leaves_an_old_value(lab):
    def run(outputs, **given):
        return pl.optimize(lab.write("p.toml", PROGRAM + outputs), surrogate=False, **given)

    run('mass = { expression = "power * 2" }', out=lab.folder / "one")
    given = {"reuse": lab.folder / "one"}
    [row] = run('power.unit = "W"\nmass.expression = "power * 3"', **given).rows
    assert row == {"x": 1, "power": pytest.approx(0.1), "mass": pytest.approx(0.3)}
    with pytest.raises(pl.InputError, match="expression for mass needs a value"):
        run('rho = {}\nmass.expression = "power * rho"', **given)
    with pytest.raises(pl.InputError, match="in mW, not dBm"):
        run('power.unit = "dBm"\nmass.expression = "power"', **given)


def test_a_milliohm_is_not_taken_for_a_megohm():
    problem = pl.Problem(
        lambda R: {"f": 1}, variables={"R": pl.Choice(["1M", "1k"])}, objectives=["f"]
    )
    rows = [{"R": "1m", "f": -1}, {"R": "1K", "f": 0}]
    assert pl.optimize(problem, reuse=rows).rows == [{"R": "1k", "f": 0}]
