"""The examples, over real clients that start in empty folders."""

import csv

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
    options = ["--evaluations", evaluations, "--population", 8, "--out", "run"]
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
