"""What a study says of itself in the terminal, in Python and in its table, and its files."""

import csv

import pytest

import paretolab as pl
from paretolab.rendering.evaluation import evaluation_lines
from paretolab.server.storage.store import Store
from paretolab.studies.summary import describe_study
from paretolab.view.data.kept import missing_files

MANY = [f"y{number}" for number in range(45)]
ON_THE_LIMIT = {"x": 0.5}


def rod(x, load):
    (pl.current_evaluation().folder / "x.txt").write_text(str(x))
    return dict.fromkeys(MANY, x) | {"f": -x, "stress": x * load}


def problem(**declared):
    usual = {"variables": {"x": pl.Real(0, 1)}, "objectives": ["f"], "constants": {"load": 2}}
    return pl.Problem(rod, **usual | {"constraints": ["stress <= 1"]} | declared)


def rows_of(folder):
    return list(csv.DictReader((folder / "designs.csv").read_text().splitlines()))


def test_the_summary_begins_with_the_broken_limit_and_counts_what_it_leaves_out(tmp_path):
    pl.tolerance(problem(outputs=MANY), {"x": 0.6}, spread={"x": 0.01}, samples=4, out=tmp_path)
    with Store.for_reading(tmp_path) as store:
        said = "\n".join(describe_study(store))
        row = store.records.find(0)
        lines = [*evaluation_lines(store.header().spec, row, 0)]
    assert "The given design itself breaks stress <= 1." in said
    assert said.partition("Caused by\n")[2].split()[0] == "stress"
    assert "and 7 more results, which the report has" in said
    assert lines[1].strip().startswith("stress <= 1: broken, stress = 1.2, f = ")


def test_a_notebook_shows_the_broken_limit_first_and_counts_the_columns_left_out():
    shown = pl.sweep(problem(outputs=MANY), vary={"x": [0.8, 0.9]}).least_violating._repr_html_()
    assert shown.startswith("<table><tr><th>id</th><th>stress</th>")
    assert "Broken: stress &lt;= 1 in 2 designs. 20 of 48 columns." in shown


def test_a_result_has_one_unit_in_all_its_load_cases():
    cases = {"idle": {"load": 1e-5}, "full": {"load": 1e-2}}
    for declared in ({}, {"constraints": [], "outputs": ["stress"]}):
        rods = problem(constants={}, cases=cases, units={"stress": "Pa"}, **declared)
        shown = pl.sweep(rods, vary={"x": [0.8]})._repr_html_()
        assert "stress_idle [mPa]" in shown and "stress_full [mPa]" in shown


def test_the_table_says_what_was_studied_and_which_row_is_which(tmp_path):
    pl.sweep(problem(), vary={"x": [0.1, 0.25]}, out=tmp_path / "first")
    given = {"spread": {"x": 0.01}, "samples": 10, "constants": {"load": 4}}
    study = pl.tolerance(problem(), f"{tmp_path / 'first'}:1", **given)
    assert str(study).startswith("Studied: design 1 of first.\nChanged: load from 2 to 4.\n")
    rows = rows_of(study.folder)
    assert [*rows[0]][-3:] == ["reason", "studied", "role"]
    assert {row["studied"] for row in rows} == {"design 1 of first; load from 2 to 4"}
    roles = [row["role"] for row in rows]
    assert roles[:12] == ["given design", *["sample of given design"] * 10, "probe"]
    assert roles[study.proposal.id :] == ["proposal", *["sample of proposal"] * 10]
    assert [row["status"] for row in rows[1:11]].count("ok") == 10 * study.passing == 5
    in_memory = pl.tolerance(problem(), {"x": 0.25}, **given).proposal.to_pandas()
    assert set(in_memory["role"]) == {"sample of proposal"}
    again = pl.sweep(problem(), designs=study.folder / "designs.csv")
    assert again.evaluations == len(rows)


def test_a_design_that_was_tried_in_vain_is_no_proposal(tmp_path):
    narrow = problem(constraints=["0.985 <= stress <= 1"], keep=["x.txt"])
    study = pl.tolerance(narrow, ON_THE_LIMIT, spread={"x": 0.005}, samples=20, out=tmp_path)
    roles = {row["role"] for row in rows_of(tmp_path)}
    assert study.proposal is None and "sample of attempt 1" in roles and "proposal" not in roles
    assert {int(path.name) for path in (tmp_path / "kept").iterdir()} == {0, study.worst_sample}


def test_a_sweep_names_all_that_differs_from_the_run_of_its_designs(tmp_path):
    text = """
import paretolab as pl
variables = dict(x=pl.Real(0, 1))
declared = dict(objectives=["f"], constraints=["f <= 8"], constants=dict(a=1, b=2))
problem = pl.Problem(lambda x, a, b: dict(f=x * a * b), variables=variables, **declared)
"""
    (model := tmp_path / "model.py").write_text(text)
    pl.sweep(model, sample=2, out=tmp_path / "first")
    model.write_text(text.replace("f <= 8", "f <= 9").replace("a=1", "a=3"))
    table = pl.sweep(model, designs=tmp_path / "first", vary={"b": [4, 5]}).to_pandas("all")
    assert table["studied"][0].split("; ") == [
        "the front of first",
        "a from 1 to 3",
        "b from 2 to each of the swept values",
        "the limit f <= 9 added",
        "the limit f <= 8 removed",
        "an edit of model.py",
    ]


@pytest.mark.parametrize("x", [0.5, 0.6, 0.2])
def test_the_files_of_the_named_designs_come_back_feasible_or_not(tmp_path, caplog, x):
    given = {"spread": {"x": 0.01}, "samples": 10, "out": tmp_path}
    study = pl.tolerance(problem(keep=["x.txt"]), {"x": x}, **given)
    samples = study.to_pandas()
    assert study.worst_sample == samples["stress"].idxmax()
    expected = {0: x, study.worst_sample: samples["x"].max()}
    if x >= 0.5:
        expected[study.proposal.id] = study.proposal.design["x"]
        assert f"the proposal has the id {study.proposal.id}." in str(study)
    kept = {int(path.parent.name): float(path.read_text()) for path in tmp_path.glob("kept/*/*")}
    assert kept == expected and "come back" not in caplog.text
    assert f"Files of the worst sample: {tmp_path / 'kept' / str(study.worst_sample)}" in str(study)
    (tmp_path / "kept/0/x.txt").unlink()
    with Store.for_reading(tmp_path) as store:
        [warning] = missing_files(store, [], interrupted=False)
    assert "1 design that the study names did not come back" in warning
