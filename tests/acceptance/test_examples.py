"""The examples, over real clients that start in empty folders."""

import csv
import math

import numpy as np
import pytest
from support.lab import REPOSITORY

import paretolab as pl
from paretolab.sources.resolve import open_source

EXAMPLES = REPOSITORY / "examples"


@pytest.mark.parametrize(
    ("name", "evaluations", "initial"),
    [
        ("beam.py", 200, None),
        ("spring/spring.py", 200, "designs.csv"),
        ("pipe/problem.toml", 16, None),
    ],
)
def test_a_client_computes_the_front_that_the_example_gives_here(lab, name, evaluations, initial):
    path = EXAMPLES / name
    options = [
        "--evaluations",
        evaluations,
        "--population",
        8,
        "--batch",
        evaluations // 4,
        "--out",
        "run",
    ]
    server = lab.server(
        path, *options, *(["--initial", path.with_name(initial)] if initial else [])
    )
    client = lab.client()
    server.finish()
    client.finish()
    result = pl.load(lab.folder / "run")
    assert (result.evaluations, result.failures) == (evaluations, 0)
    assert len(result.F) >= 2 and (result.G <= 0).all()
    with open_source(path) as source:
        np.testing.assert_array_equal(source.problem.evaluate(result.X[:2])[0], result.F[:2])
    if initial:
        given = list(csv.DictReader(path.with_name(initial).read_text().splitlines()))
        rows = list(csv.DictReader(lab.run("export", "run", "--what", "all").splitlines()))
        for design, row in zip(given, rows[: len(given)], strict=True):
            assert (row["material"], row["coils"]) == (design["material"], design["coils"])
            assert float(row["diameter"]) == float(design["diameter"])


def filter_is_right(row):
    """Far above their corner, ideal stages fall as 1 / (1 − ω²R²C₁C₂ + 2jωRC₂)."""
    gain, omega = 1.0, 2 * math.pi * 5000
    for stage in "ab":
        R, C1, C2 = row[f"R{stage}"], *(float(row[f"C{stage}{n}"][:-1]) * 1e-9 for n in (1, 2))
        gain /= abs(1 - omega**2 * R**2 * C1 * C2 + 2j * omega * R * C2)
    return row["rejection"] == pytest.approx(-20 * math.log10(gain), abs=1)


def plate_is_right(row):
    area = 200 * 80 - math.pi * row["length"] * row["width"] / 4
    nominal = 20e3 / ((80 - row["width"]) * row["thickness"])
    mass = pytest.approx(area * row["thickness"] * 7.85e-6, rel=2e-3)
    return row["mass"] == mass and nominal < row["stress"] <= 235


def antenna_is_right(row):
    return 5 < row["gain"] < 12 and row["boom"] == row["behind"] + row["far"] and row["swr"] <= 2


def regulator_is_right(row):
    """The output follows the Zener diode a base-emitter drop lower, and rises with the supply."""
    outputs = [row[f"output_{case}"] for case in ("brownout", "nominal", "surge")]
    is_worst = row["abs(output - 5)"] == max(abs(each - 5) for each in outputs)
    return is_worst and outputs == sorted(outputs) and 0.4 < row["zener"] - outputs[2] < 0.8


@pytest.mark.parametrize(
    ("name", "is_right", "kept"),
    [
        pytest.param("filter", filter_is_right, None, marks=pytest.mark.simulator("ngspice")),
        pytest.param("regulator", regulator_is_right, None, marks=pytest.mark.simulator("ngspice")),
        pytest.param(
            "plate", plate_is_right, "plate.frd", marks=pytest.mark.simulator("gmsh", "ccx")
        ),
        pytest.param("antenna", antenna_is_right, "yagi.out", marks=pytest.mark.simulator("nec2c")),
    ],
)
@pytest.mark.plots
def test_a_real_simulator_runs_without_a_wrapper(lab, name, is_right, kept):
    budget = {"plate": 12, "regulator": 30}.get(name, 80)
    options = ["--evaluations", budget, "--population", 10, "--out", "run"]
    server, client = lab.server(EXAMPLES / name / "problem.toml", *options), lab.client(slots=2)
    server.finish()
    client.finish()
    result = pl.load(lab.folder / "run")
    assert result.rows and all(map(is_right, result.rows)), result.rows
    assert not result.failures and (lab.folder / "run/report.html").is_file()
    found = {path.parent.name for path in lab.folder.glob(f"run/kept/*/{kept}")}
    assert found == (set(map(str, result.ids)) if kept else set())
