"""`paretolab export`."""

import csv
import io
import json

import numpy as np
import pytest
from click.testing import CliRunner

import paretolab as pl
from paretolab.cli.commands.export import export
from paretolab.common.record import Origin, Provenance
from paretolab.server.storage.store import Store

pytestmark = pytest.mark.xdist_group("export")  # so that its run is made once


def part(x, status):
    if x > 0.9:
        raise ValueError("too\rlarge\x1b")
    return {"cost": x, "life": x**0.5 - (status is None) / 50, "g": 0.1 - x}


PROBLEM = pl.Problem(
    part,
    variables={"x": pl.Real(0, 1), "status": pl.Choice(["=SUM(A1)", None])},
    objectives={"cost": "min", "life": "max"},
    constraints=["g"],
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return pl.optimize(
        PROBLEM, evaluations=300, population=20, archive=10, out=folder, surrogate=False
    )


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    monkeypatch.setattr("paretolab.rendering.tables.WINDOW_ROWS", 37)
    monkeypatch.setattr("paretolab.rendering.tables.LOT_VALUES", 50)


def exported(folder, *arguments):
    return CliRunner().invoke(export, [str(folder), *map(str, arguments)], catch_exceptions=False)


def as_json(folder, what):
    return json.loads(exported(folder, "--what", what, "--format", "json").stdout)


def test_the_front_is_front_csv_with_ids(run):
    lines = [line.split(",", 1) for line in exported(run.folder).stdout.splitlines()]
    assert [id for id, _ in lines] == ["id", *map(str, run.ids)]
    assert [rest for _, rest in lines] == (run.folder / "front.csv").read_text().splitlines()


def test_all_evaluations_with_their_status(run):
    rows = as_json(run.folder, "all")
    assert [row["id"] for row in rows] == list(range(300))
    assert {row["_status"] for row in rows} == {"ok", "infeasible", "exception"}
    for row in rows:
        if row["x"] > 0.9:
            assert (row["_status"], row["cost"]) == ("exception", None)
            assert row["reason"].endswith("ValueError: too\nlarge?")
        else:
            assert row.items() >= part(row["x"], row["status"]).items()
            assert (row["_status"], row["reason"]) == (
                "ok" if row["g"] <= 0 else "infeasible",
                None,
            )
    assert rows[0]["client"] == "in-process" and rows[0]["seconds"] > 0


def test_non_dominated_points_match_a_comparison_of_all_pairs(run):
    ok = [row for row in as_json(run.folder, "all") if row["_status"] == "ok"]
    F = np.unique([[row["cost"], -row["life"]] for row in ok], axis=0)
    expected = [f.tolist() for f in F if (f >= F).all(axis=1).sum() == 1]
    rows = as_json(run.folder, "non-dominated")
    assert [[row["cost"], -row["life"]] for row in rows] == expected
    assert len(F) > len(rows) > len(run.ids)


def test_csv_has_the_same_rows_and_keeps_formulas_as_text(run, tmp_path):
    exported(run.folder, "--what", "all", "--out", tmp_path / "all.csv")
    exported(run.folder, "--what", "all", "--out", tmp_path / "all.JSON")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "all.csv").read_text())))
    assert {row["status"] for row in rows} == {"'=SUM(A1)", "None"}
    assert [float(row["g"]) if row["g"] else None for row in rows] == [
        row["g"] for row in json.loads((tmp_path / "all.JSON").read_text())
    ]


def test_an_unfinished_run_with_gaps_and_interleaved_batches(tmp_path):
    pl.optimize("zdt1", evaluations=100, out=tmp_path)
    with Store.for_writing(tmp_path) as store:
        header, batch = store.header(), max((each for each in store.records.batches()), key=len)
        store.begin(header, None)
        store.add(batch[1::3].coming_from(Provenance(Origin.SEARCHED, "one")))
        store.add(batch[::3].coming_from(Provenance(Origin.SEARCHED, "other")))
        store.commit()
        rows, front = as_json(tmp_path, "all"), as_json(tmp_path, "front")
    assert [(row["id"], row["client"]) for row in rows] == [
        (id, "one" if place % 3 else "other") for place, id in enumerate(batch.ids) if place % 3 < 2
    ]
    assert front and front == as_json(tmp_path, "non-dominated")


def test_an_empty_front_is_explained(tmp_path):
    pl.optimize(PROBLEM, initial=[[0, None]], evaluations=1, out=tmp_path)
    assert as_json(tmp_path, "front") == []
    assert "No design is feasible" in exported(tmp_path).stderr


def test_wrong_input(run, tmp_path):
    for arguments, message in [
        ((tmp_path,), "holds no run"),
        ((run.folder, "--out", run.folder / "run.db"), r"must end in \.csv or \.json"),
        ((run.folder, "--out", tmp_path / "a.csv", "--format", "json"), r"must end in \.json"),
        ((run.folder, "--out", tmp_path / "absent/a.csv"), "There is no folder"),
    ]:
        with pytest.raises(pl.InputError, match=message):
            exported(*arguments)


def test_designs_are_written_by_their_ids(run):
    everything = as_json(run.folder, "all")
    rows = json.loads(exported(run.folder, "--id", 250, "--id", 3, "--format", "json").stdout)
    assert [row["id"] for row in rows] == [250, 3]
    assert all(row.items() <= everything[row["id"]].items() and "cost" in row for row in rows)
    for arguments, message in [
        (("--id", 300), "no design 300"),
        (("--id", 10**30), "no design"),
        (("--id", 3, "--best", 1), "Leave out --limit"),
        (("--id", 3, "--what", "remeasured"), "not measured again"),
    ]:
        with pytest.raises(pl.InputError, match=message):
            exported(run.folder, *arguments)


@pytest.mark.parametrize("name", ["T<max>", "P(x > 1)", "<u'u'>", "a=b", "x ≥ 2", "2 * 3"])
def test_a_filter_takes_any_name(name):
    problem = pl.Problem(
        lambda x: {"a": x, "b": 1 - x, name: 10 * x},
        variables={"x": pl.Real(0, 1, step=0.1)},
        objectives=["a", "b"],
        outputs=[name],
        units={name: "mm"},
    )
    chosen = pl.optimize(problem, surrogate=False).choose([f"{name} >= 2.5", f"{name} < 0.45 cm"])
    assert sorted(chosen.X[:, 0]) == pytest.approx([0.3, 0.4])
