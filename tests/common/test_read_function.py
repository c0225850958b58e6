"""The key `read`: a user's function takes the results from the evaluation's folder."""

import sys

import pytest

import paretolab as pl
from paretolab.sources.resolve import open_source

SOLVER = """import struct, sys
x = float(sys.argv[1])
open("out.bin", "wb").write(struct.pack("2d", x * x, 9 - x))
print("cost =", 10 * x)
"""
RESULTS = """import struct
def read(folder):
    mass, sag = struct.unpack("2d", (folder / "out.bin").read_bytes())
    return {}
"""
PROBLEM = """command = ["{python}", "-S", "solver.py", "{x}"]
read = "results.py:read"
objectives = { mass = "min", sag = "min" }
variables = { x = { lower = 1, upper = 8 } }
"""


@pytest.fixture
def write(lab, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(lab.folder))

    def write(returned="{'mass': mass, 'sag': sag}", further="", problem=PROBLEM, above=""):
        lab.write("solver.py", SOLVER)
        lab.write("results.py", above + RESULTS.format(returned))
        return lab.write("problem.toml", problem + further)

    return write


def row_of(path):
    """The one row of a sweep at x = 3, or the reason of its failure."""
    try:
        return pl.sweep(path, vary={"x": [3]}, clients=0).to_pandas("all").iloc[0].to_dict()
    except (pl.InputError, pl.RunError) as error:
        return str(error)


def test_its_values_stand_beside_those_of_outputs_and_enter_expressions(write):
    path = write(
        "{'mass': mass, 'sag': sag, 'area': 4, 'mesh': [1, 2], 'note': 'fine'}",
        'constraints = ["cost <= 99"]\n[outputs]\nload = { expression = "cost / area" }',
    )
    row = row_of(path)
    assert [row[name] for name in ("mass", "sag", "cost", "load")] == [9, 6, 30, 7.5]


def test_a_quantity_is_converted_to_the_declared_unit(write):
    returned = "{'mass': mass, 'sag': pint.Quantity(sag, 'cm')}"
    path = write(returned, '[outputs]\nsag = { unit = "mm" }', above="import pint\n")
    assert row_of(path)["sag"] == 60


@pytest.mark.parametrize(
    ("returned", "further", "reason"),
    [
        ("[mass, sag]", "", "results.py:read must return a dictionary"),
        ("{'mass': mass, 'Sagging': sag}", "", "returned the keys ['mass', 'Sagging']"),
        ("{'mass': mass, 'sag': None}", "", "returned None for 'sag'"),
        ("{'mass': mass, 'sag': '6'}", "", "Expected real numbers for 'sag'"),
        ("{'mass': mass, 'sag': [1, 2]}", "", "Expected one number for 'sag'"),
        ("{'mass': mass, 'sag': sag / 0}", "", "ZeroDivisionError"),
        ("{'mass': 1, 'sag': 2}", "[outputs]\nsag = { pattern = '= (\\S+)' }", "Remove one"),
    ],
)
def test_what_is_no_result_fails_the_evaluation(write, returned, further, reason):
    assert reason in str(row_of(write(returned, further)))


def test_a_refusal_to_read_offers_it(write):
    path = write(problem=PROBLEM.replace('read = "results.py:read"', ""))
    assert 'read = "results.py:read"' in str(row_of(path))


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("results.py", "a Python file and a function"),
        ("result.py:read", "Cannot read"),
        ("results.py:raed", "Did you mean 'read'"),
        ("problem.toml:read", "a Python file and a function"),
        ("broken.py:read", "broken.py is not valid Python"),
    ],
)
def test_a_wrong_key_is_refused_on_loading(lab, write, key, message):
    lab.write("broken.py", "def read(folder)")
    path = write(problem=PROBLEM.replace("results.py:read", key))
    with pytest.raises(pl.InputError, match=message), open_source(path):
        pass


def test_a_study_at_the_end_of_its_file_is_not_started(lab, write):
    path = write()
    study = f"import paretolab\nparetolab.optimize({str(path)!r})\nraise SystemExit"
    lab.write("results.py", (lab.folder / "results.py").read_text() + study)
    assert row_of(path)["mass"] == 9


def test_its_modules_and_packages_travel_and_count_but_loading_runs_none(lab, write):
    path = write(problem=PROBLEM.replace("results.py", "post/results.py"))
    block = "# /// script\n# dependencies = ['numpy']\n# ///\n"
    lab.write("post/results.py", block + "raise SystemExit\nfrom layout import read")
    fingerprints = []
    for scale in (1, 2):
        lab.write("post/layout.py", f"def read(folder): return {scale}")
        with open_source(path) as source:
            assert source.bundle.manifest.requires == ["numpy"]
            fingerprints.append(source.fingerprint())
    assert fingerprints[0]["post/layout.py"] != fingerprints[1]["post/layout.py"]
    assert str(lab.folder / "post") not in sys.path


def test_it_reads_each_load_case_on_another_pc_and_only_there(lab, write):
    problem = PROBLEM.replace("results.py", "post/results.py").replace('"{x}"', '"{x}", "{k}"')
    path = write(problem=problem, further="cases = { idle = { k = 1 }, full = { k = 2 } }")
    lab.write("post/layout.py", "FACTORS = {'idle': 1, 'full': 2}")
    above = "import os, layout, paretolab\nassert 'ON_A_PC' in os.environ\n"
    factor = "layout.FACTORS[paretolab.current_evaluation().case]"
    lab.write("post/results.py", above + RESULTS.format(f"{{'mass': mass, 'sag': sag * {factor}}}"))
    server = lab.server(path, "--evaluations", 4, "--no-surrogate", "--out", "run")
    lab.client(slots=2, env={"ON_A_PC": "1"}).finish()
    server.finish()
    for row in pl.load(lab.folder / "run").rows:
        assert (row["sag_idle"], row["sag"]) == (9 - row["x"], 2 * (9 - row["x"]))
