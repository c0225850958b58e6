"""What a run folder records of each evaluation, and how earlier formats are translated."""

import contextlib
import math
import shutil
import sqlite3
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace
from support.lab import REPOSITORY

import paretolab as pl
from paretolab.common import caps
from paretolab.common.record import Evaluations, Failure, Origin, Provenance, Status
from paretolab.server.storage import database, migration
from paretolab.server.storage.store import Store

DATA = REPOSITORY / "tests/data"
PLATE = """
import math, paretolab as pl

LOAD = float(open("load.txt").read())

def plate(t):
    if t == 1:
        return {"gap": 1.0, "mass": 7.0}
    if t == 2:
        return {"gap": 0.0, "mass": math.nan, "life": 3.0, "residual": 0.5}
    if t == 3:
        raise ValueError("no mesh")
    return {"gap": 0.0, "mass": t, "life": LOAD * t, "cells": 9 * t, "solver": "direct"}

problem = pl.Problem(
    plate, variables={"t": pl.Integer(1, 60)}, objectives={"mass": "min", "life": "max"},
    constraints=["gap"], files=["load.txt"],
)
"""


def recorded(folder):
    with Store.for_reading(folder) as store:
        rows = Evaluations.joined(list(store.records.batches()))
    return rows[np.argsort(rows.ids)]


def values_of(rows, row):
    named = zip(rows.names, rows.values[row].tolist(), strict=True)
    return {name: value for name, value in named if not math.isnan(value)}


@pytest.fixture
def plate(tmp_path):
    (tmp_path / "plate.py").write_text(PLATE)
    (tmp_path / "load.txt").write_text("2")
    return tmp_path / "plate.py"


@pytest.mark.parametrize("clients", [0, 1])
def test_each_evaluation_has_its_status_its_origin_and_every_number(plate, tmp_path, clients):
    initial = [{"t": t} for t in (1, 2, 3, 4, 4)]
    given = {"evaluations": 8, "population": 8, "clients": clients, "out": tmp_path / "a"}
    result = pl.optimize(plate, initial=initial, **given)
    rows = recorded(tmp_path / "a")
    assert rows.status[:5].tolist() == [Status.STOPPED, Status.FAILED, Status.FAILED, 0, 0]
    assert [values_of(rows, row) for row in range(5)] == [
        {"gap": 1, "mass": 7},
        {"gap": 0, "life": 3, "residual": 0.5},
        {},
        {"gap": 0, "mass": 4, "life": 8, "cells": 36},
        {"gap": 0, "mass": 4, "life": 8, "cells": 36},
    ]
    origins = [each.origin for each in rows.provenance]
    assert origins[:6] == [Origin.INITIAL] * 4 + [Origin.REMEMBERED, Origin.SEARCHED]
    assert rows.provenance[4].earlier_id == 3
    # Tables show only what the problem names, and no part of an incomplete result.
    table = result.to_pandas("all")
    assert "cells" not in table and table.loc[:2, ["mass", "life"]].isna().all(axis=None)
    assert table.loc[4, "client"] == "(remembered)"


def test_evaluations_with_the_same_code_and_files_share_an_identity(plate, tmp_path):
    def identities(name, evaluations=8):
        pl.optimize(plate, evaluations=evaluations, population=8, out=tmp_path / name)
        return {each.evaluated_with for each in recorded(tmp_path / name).provenance}

    [first] = identities("a")
    assert first and identities("a", 16) == identities("b") == {first}
    (tmp_path / "load.txt").write_text("3")
    [with_other_data] = identities("c")
    plate.write_text(PLATE.replace("9 * t", "8 * t"))
    [with_other_code] = identities("d")
    assert len({first, with_other_data, with_other_code}) == 3


def test_a_reused_evaluation_names_its_run_its_id_and_what_it_was_made_with(plate, tmp_path):
    pl.optimize(plate, evaluations=12, population=12, out=tmp_path / "a")
    (tmp_path / "load.txt").write_text("2.0")
    pl.optimize(plate, evaluations=4, population=20, reuse=tmp_path / "a", out=tmp_path / "b")
    earlier, rows = recorded(tmp_path / "a"), recorded(tmp_path / "b")
    reused = rows[np.array([each.origin is Origin.REUSED for each in rows.provenance])]
    assert len(reused) == len(rows) - 4 > 5
    for design, provenance in zip(reused.X, reused.provenance, strict=True):
        assert provenance.earlier_run == str(tmp_path / "a")
        assert (earlier.X[provenance.earlier_id] == design).all()
        assert provenance.evaluated_with == earlier.provenance[0].evaluated_with
    own = {each.evaluated_with for each in rows.provenance if each.origin is Origin.SEARCHED}
    assert own and earlier.provenance[0].evaluated_with not in own


def test_a_number_that_the_problem_did_not_name_can_be_an_objective_later(tmp_path):
    def function(x):
        calls.append(x)
        return {"a": x, "b": 1 - x, "c": (x - 0.5) ** 2}

    calls, variables = [], {"x": pl.Real(0, 1)}
    first = pl.Problem(function, variables=variables, objectives=["a", "b"])
    second = pl.Problem(function, variables=variables, objectives=["a", "c"])
    pl.optimize(first, evaluations=20, population=20, out=tmp_path)
    table = pl.optimize(second, evaluations=1, population=20, reuse=tmp_path).to_pandas("all")
    assert (len(set(calls)), len(table)) == (21, 21)
    assert (table["c"] == (table["x"] - 0.5) ** 2).all()


def test_only_plain_numbers_are_recorded_of_what_the_problem_does_not_name(tmp_path):
    class Length(float):
        units = "mm"

    def function(x):
        plain = {"int": 3, "bool": True, "numpy": np.float32(0.5), "array": np.array([2.0])}
        rest = {"text": "4", "none": None, "field": np.ones(9), "nested": {"n": 1}, 7: 1.0}
        return {"a": x, "complex": 1j, "length": Length(2), "two\nlines": 1.0} | plain | rest

    problem = pl.Problem(function, variables={"x": pl.Real(0, 1)}, objectives=["a"])
    pl.optimize(problem, evaluations=1, out=tmp_path)
    rows = recorded(tmp_path)
    expected = {"a": rows.X[0, 0], "int": 3, "bool": 1, "numpy": 0.5, "array": 2}
    assert values_of(rows, 0) == expected


@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_a_vectorised_functions_other_columns_are_recorded(tmp_path, table):
    def function(x):
        return table({"a": x, "twice": 2 * x, "note": ["fine"] * len(x)})

    problem = pl.Problem(
        function, variables={"x": pl.Real(0, 1)}, objectives=["a"], vectorized=True
    )
    pl.optimize(problem, evaluations=40, population=20, out=tmp_path)
    rows = recorded(tmp_path)
    assert rows.names == ("a", "twice")
    assert rows.values[:, 1].tolist() == (2 * rows.X[:, 0]).tolist()


def test_ever_new_names_are_recorded_up_to_the_cap_and_spoil_nothing(tmp_path):
    def function(x):
        id = pl.current_evaluation().id
        return {"a": x} | {f"node {id}.{n}": 1.0 for n in range(2 * caps.VALUES if id == 3 else 1)}

    problem = pl.Problem(function, variables={"x": pl.Real(0, 1)}, objectives=["a"])
    result = pl.optimize(problem, evaluations=400, epoch=5, population=20, clients=1, out=tmp_path)
    assert (len(result.to_pandas("all")), result.failures) == (400, 0)
    with Store.for_reading(tmp_path) as store:
        assert len(store.records.find(3).names) == caps.VALUES
        assert values_of(store.records.find(399), 0)["node 399.0"] == 1


def test_told_rows_keep_their_other_numbers(tmp_path):
    optimizer = pl.Optimizer(variables={"x": pl.Real(0, 1)}, objectives=["a"], out=tmp_path)
    optimizer.tell([{"x": 0.5, "a": 1, "humidity": 40, "who": "me"}, {"x": 0.6, "a": None}])
    rows = recorded(tmp_path)
    assert [values_of(rows, row) for row in (0, 1)] == [{"a": 1, "humidity": 40}, {}]
    assert rows.status.tolist() == [Status.OK, Status.FAILED]
    assert rows.provenance == (Provenance(Origin.TOLD),) * 2


def test_a_clients_name_says_nothing_about_the_origin(lab):
    server = lab.server("schaffer", "--evaluations", 10, "--out", "a")
    lab.client("--name", "(remembered)")
    output = server.finish()
    assert "by client: (remembered) 10" in output and "from memory" not in output


def test_single_cases_are_stored_beside_their_design_and_count_for_no_budget(tmp_path):
    def evaluation(case, stress):
        row = Evaluations.of(np.array([5]), design[None], np.array([0]), ["stress"], stress)
        return replace(row, cases=np.array([case]))

    design, provenance = np.array([1.0, 2.0]), Provenance(Origin.SEARCHED, "pc")
    failure = Failure(5, "timeout", "too slow", case=3)
    parts = [evaluation(1, np.array([[10.0]])), evaluation(2, np.array([[20.0]]))]
    parts.append(Evaluations.of_failure(design, failure, 1.0))
    with Store.for_writing(tmp_path) as store:
        store.add_cases([part.coming_from(provenance) for part in parts])
        store.commit()
    with Store.for_reading(tmp_path) as store:
        found = [store.records.find(5, case) for case in range(4)]
        assert not store.counters.evaluations and not list(store.records.batches())
        assert store.records.work_by_client() == {"pc": (3, 1.0)}
    assert found[0] is None
    assert [each.values.tolist() for each in found[1:3]] == [[[10]], [[20]]]
    assert [each.failures for each in found[1:]] == [(), (), (failure,)]


def version_of(folder):
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as connection:
        return database.version_of(connection)


@pytest.mark.parametrize(
    ("name", "origins", "statuses"),
    [
        ("format-1-killed", {"searched"}, {Status.OK}),
        ("format-2-surrogate", {"searched"}, {Status.OK, Status.STOPPED, Status.FAILED}),
        ("format-2-reuse", {"searched", "remembered", "reused"}, {Status.OK}),
        ("format-2-experiment", {"told"}, {Status.OK, Status.FAILED}),
    ],
)
def test_a_writer_keeps_the_translation_that_a_reader_sees(tmp_path, name, origins, statuses):
    folder = shutil.copytree(DATA / name / "run", tmp_path / "old")
    read = recorded(folder)
    assert ({each.origin for each in read.provenance}, {*read.status}) == (origins, statuses)
    assert {each.evaluated_with for each in read.provenance} == {""}
    with Store.for_writing(folder):
        pass
    assert version_of(folder) == database.FORMAT
    kept = recorded(folder)
    assert (kept.provenance, kept.failures) == (read.provenance, read.failures)
    for field in ("ids", "X", "status", "values", "seconds"):
        np.testing.assert_array_equal(getattr(kept, field), getattr(read, field))


def test_translated_rows_are_initial_or_name_the_run_that_they_were_reused_from():
    [series] = (DATA / "format-2-remeasured/run/remeasured").iterdir()
    assert Counter(each.origin for each in recorded(series).provenance) == {Origin.INITIAL: 12}
    reused = recorded(DATA / "format-2-reuse/run").provenance[0]
    assert reused == Provenance(Origin.REUSED, earlier_run="earlier")


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE batches SET client = 'other' WHERE first_id = 3",
        "UPDATE batches SET data = zeroblob(99) WHERE first_id = 3",
        "UPDATE memory SET id = id + 1",
        "DELETE FROM batches WHERE first_id = 3",
        "DELETE FROM failures",
    ],
)
def test_a_damaged_folder_of_an_earlier_format_is_refused_and_not_migrated(tmp_path, damage):
    folder = shutil.copytree(DATA / "format-2-surrogate/run", tmp_path / "old")
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as connection, connection:
        assert connection.execute(damage).rowcount
    with pytest.raises(pl.InputError, match="is damaged"), Store.for_writing(folder):
        pass
    assert version_of(folder) == 2


def test_a_migration_that_breaks_off_leaves_the_earlier_format(tmp_path, monkeypatch):
    folder = shutil.copytree(DATA / "format-2-surrogate/run", tmp_path / "old")
    before, keep = pl.load(folder).rows, migration.keep_translation

    def failing_at_the_last_table(connection):
        connection.execute("DROP TABLE temp.memory")
        keep(connection)

    monkeypatch.setattr(migration, "keep_translation", failing_at_the_last_table)
    with pytest.raises(pl.ParetolabError), Store.for_writing(folder):
        pass
    assert (version_of(folder), pl.load(folder).rows) == (2, before)
