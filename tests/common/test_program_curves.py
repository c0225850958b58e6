"""Arrays and curves from a program's output, and measured ones from a user's table."""

import numpy as np
import openpyxl
import pytest

import paretolab as pl
from paretolab.common.simulator.problem import load_program

# It has written its results beforehand, so that the tests start no Python.
HEAD = """
command = ["sh", "-c", "cp given.csv out.csv; cat given.txt # {k}"]
files = ["given.csv", "given.txt"]
variables = { k = { lower = 0, upper = 5 } }
"""
TABLE = "Time (h),Depth (m)\n0,0\n1,2\n2,6\n4,2\n"
PRINTED = """cost = 2
Nodes
Name  Head
A     30.0
B     45.0
C     33.0

t = 0 u = 1
t = 2 u = 3
{"t": [0, 4], "u": [5, 7]}
"""
GAUGE = "time (h);level (m)\n0,5;2\n1,5;1\n2;\n3;4\n"
LEVEL = 'level = { file = "out.csv", column = "Depth", over = "Time" }'
MEASURED = 'gauge = { file = "gauge.csv", column = "level", over = "time" }'
ERROR = (10 / 3) ** 0.5


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def load(objective, outputs=LEVEL, measured=MEASURED, keys="", **files):
        files = {"given_csv": TABLE, "given_txt": PRINTED, "gauge_csv": GAUGE} | files
        for name, text in files.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        text = f'{HEAD}objectives = ["{objective}"]\n{keys}\n'
        (tmp_path / "p.toml").write_text(f"{text}[outputs]\n{outputs}\n[measured]\n{measured}\n")
        return load_program(tmp_path / "p.toml")

    return load


def results(problem):
    return np.hstack(problem.evaluate([[1]]))[0].tolist()


def test_a_curve_meets_a_table_of_readings_which_travels_with_the_problem(load):
    problem = load("rms(level - gauge)", keys='constraints = ["1 <= level <= 4"]')
    assert results(problem) == pytest.approx([ERROR, 1])
    assert problem.spec.outputs == ("min(level)", "max(level)")
    assert "gauge.csv" in problem.files


@pytest.mark.parametrize(
    ("objective", "output", "value"),
    [
        ("sum(a)", 'a = { after = "Nodes", column = "Head", reduce = "none" }', 108),
        ("integral(a)", 'a = { file = "out.csv", column = 2, over = 1 }', 13),
        ("at(a, 1)", r"a = { pattern = 'u = (\S+)', over = 't = (\d+) u' }", 2),
        ("at(a, 1)", 'a = { key = "u", over = "t" }', 5.5),
        ("max(a)", 'a = { key = "u", reduce = "none" }', 7),
        ("max(a)", "a = { pattern = 'x(.)', reduce = 'none', missing = { Nodes = 4 } }", 4),
        ("a", f'{LEVEL}\na = {{ expression = "k * rms(level - gauge)" }}', ERROR),
        ("max(a)", f'{LEVEL}\na = {{ expression = "level - gauge" }}', 3),
        ("max(a) * cost", LEVEL.replace("level", "a").replace("}", ', unit = "cm" }'), 1200),
    ],
)
def test_every_way_of_reading_gives_all_the_values(load, objective, output, value):
    assert results(load(objective, output)) == pytest.approx([value])


def test_a_program_may_still_print_a_result_that_is_spelt_like_a_term(load):
    assert results(load("max(T)", "", given_txt="max(T) = 7\n")) == [7]


def test_the_function_under_read_may_return_arrays_and_curves(load):
    code = """import paretolab as pl
def read(folder):
    return {"level": pl.Curve([0, 1, 2, 4], [0, 2, 6, 2]), "heads": [30, 45], "one": [3]}
"""
    keys = 'read = "results.py:read"\nconstraints = ["heads <= 36", "sum(one) <= 2"]'
    problem = load("rms(level - gauge)", "", keys=keys, results_py=code)
    assert results(problem) == pytest.approx([ERROR, 0.25, 0.5])


def test_readings_come_from_a_workbook_and_are_converted(load, tmp_path):
    book = openpyxl.Workbook()
    rows = [["Gauge 4"], ["time", "level"], ["min", "cm"], [30, 200], [90, 100], [120], [180, 400]]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "gauge.xlsx")
    entry = MEASURED.replace("csv", "xlsx")
    for keys, message in [
        ("", "level is in m, and gauge in cm"),
        (', unit = "m"', "gauge is over min, and level over h"),
    ]:
        with pytest.raises(pl.ParetolabError, match=message):
            results(load("rms(level - gauge)", measured=entry.replace("}", f"{keys} }}")))
    entry = entry.replace("}", ', unit = "m", over_unit = "h" }')
    assert results(load("rms(level - gauge)", measured=entry)) == pytest.approx([ERROR])


def test_a_design_that_breaks_a_limit_need_not_write_its_curve(load):
    absent = LEVEL.replace("out.csv", "none.csv")
    stopped = load("max(level)", absent, keys='constraints = ["cost <= 1"]')
    assert results(stopped) == [np.inf, 1]
    with pytest.raises(pl.ParetolabError, match=r"without writing none\.csv"):
        results(load("max(level)", absent, keys='constraints = ["cost <= 3"]'))


def test_each_load_case_meets_its_own_readings(load):
    measured = f"{MEASURED.replace('gauge =', 'gauge_a =')}\n"
    measured += MEASURED.replace("gauge", "gauge_b", 1).replace("gauge.csv", "other.csv")
    keys = 'cases = { a = { n = 1 }, b = { n = 2 } }\nconstraints = ["level_b * n_b <= 8"]'
    problem = load("rms(level - gauge)", LEVEL, measured, keys, other_csv="time,level\n1,7\n")
    assert results(problem) == [5, 0.5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"given_csv": TABLE + "3,1\n"}, "level, in out.csv: .* turns back, from 4 to 3"),
        ({"given_csv": TABLE.replace("1,2", "1,")}, "level, in out.csv: Line 3"),
        ({"given_csv": TABLE.replace("1,2", "1,nan")}, "level has a gap: it is NaN at 1"),
        ({"gauge_csv": GAUGE + "1;1\n"}, "gauge has an axis that turns back, from 3 to 1"),
        ({"gauge_csv": GAUGE + ";1\n"}, "line 6 has a reading, but a gap under 'time'"),
        ({"gauge_csv": GAUGE + "4;high\n"}, "line 6: level = 'high' is not a number"),
        ({"gauge_csv": "time,levels\n1,2\n"}, "no column 'level'. If 'levels' is meant"),
        ({"measured": MEASURED.replace("gauge.csv", "none.csv")}, "Measured 'gauge': .*none.csv"),
        ({"measured": MEASURED.replace("over", "ober")}, "Did you mean 'over'"),
        ({"measured": "gauge = 3"}, "Write { file ="),
        ({"measured": MEASURED.replace("gauge =", "level =")}, "'level' is used twice"),
        ({"outputs": LEVEL.replace("}", ', reduce = "max" }')}, "A curve keeps all its points"),
        ({"outputs": 'level = { over = "Time" }'}, "over needs several values"),
        ({"outputs": LEVEL.replace("over", "over_unit")}, "Add over"),
        ({"outputs": LEVEL.replace(', over = "Time"', "")}, "level is read as one number"),
    ],
)
def test_what_does_not_fit_is_named(load, changes, message):
    with pytest.raises(pl.ParetolabError, match=message):
        results(load("rms(level - gauge)", **changes))
