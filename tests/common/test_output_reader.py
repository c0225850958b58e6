"""Patterns, tables, JSON keys and expressions: the right number, or a failure with the cause."""

import json
import math
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paretolab import InputError
from paretolab.common.problem.expressions import Vocabulary
from paretolab.common.simulator.outputs import pattern, text
from paretolab.common.simulator.outputs.reader import OutputEntry, OutputReader

POLAR = """\
 1 1 Reynolds number fixed
   alpha    CL        CD
  ------ -------- ---------
   4.000   0.7146   0.00693
   5.000   0.8094   0.00775

 Polar written
"""


def read(folder, content, **entry):
    """The value and where it stood, or else the reason."""
    (folder / "out").write_bytes(content if isinstance(content, bytes) else content.encode())
    readings = OutputReader({"f": OutputEntry(file="out", **entry)}, Vocabulary()).read(folder, {})
    if "f" in readings.missing:
        return readings.missing["f"]
    return readings.found["f"].quantity.value, readings.found["f"].source.removeprefix("out, ")


@pytest.mark.parametrize(
    ("content", "entry", "value", "line"),
    [
        (POLAR, {"after": "alpha", "column": "CL"}, 0.8094, 5),
        (POLAR, {"after": "alpha", "column": 3, "reduce": "first"}, 0.00693, 4),
        (
            POLAR.replace("\n", "\r\n").encode("utf-16"),
            {"after": "alpha", "column": "cd"},
            0.00775,
            5,
        ),
        ("step\n1 2\nstep\n\n1 3\n", {"after": "step", "column": 2}, 3, 5),
        ("t,max stress,f\n1,case 2,3.5\n", {"column": "f"}, 3.5, 2),
        (',"a, b",f\n0,"x, y",2\n1,,4', {"column": "f"}, 4, 3),
        ("t;f\n1,5;2,5\n", {"column": "f"}, 2.5, 2),
        ("t\tf\n1,5\t2,5\n", {"column": "f"}, 2.5, 2),
        ("# t f\n1 2 converged\n", {"column": "f"}, 2, 2),
        ("t (s) f (kN)\n1 2\n", {"column": "f", "unit": "N"}, 2000, 2),
        ("time  total force\n1 2\n", {"column": "total force"}, 2, 2),
        ("t v(out)\n1 2\n", {"column": "v(out)"}, 2, 2),
        ("1, left; 1.5D+03\n", {"column": 3}, 1500, 1),
        ("1 1.0E+00-2.0E+00 3\n", {"column": 3}, -2, 1),
        ("id,alloy,f,g\n1,mild steel,3,40\n", {"column": 4}, 40, 2),
        ("t,f (kN)\n1,3\n", {"column": 2, "unit": "N"}, 3000, 2),
        ("t v(m)\n1 3\n", {"column": 2, "unit": "V"}, 3, 2),
        ("f g\n500 2\n1k 3\n", {"column": "g"}, 3, 3),
        (
            "I f\n---\n0 9\n\f\nI f\n---\n1 2\n",
            {"after": "I", "column": 2, "reduce": "first"},
            9,
            3,
        ),
        ("I f\n---\n0 9\n\f\nI f\n---\n1 2\n", {"column": 2}, 2, 7),
        ("p = 2.\t kW\n", {"pattern": r"p = (\S+)", "unit": "W"}, 2000, 1),
        ("p = 2 in 3 steps\n", {"pattern": r"p = (\S+)", "unit": "W"}, 2, 1),
        ("3D model\n1 2\n", {"column": 2}, 2, 2),
        ("Fläche\n1 2\n".encode("cp1252"), {"after": "Fläche", "column": 2}, 2, 2),
        ("p = 1\np = 2,\n", {"pattern": r"p = (\S+)"}, 2, 2),
        ("p = 950 mW\n", {"pattern": r"p = (\S+)", "unit": "W"}, 0.95, 1),
        ("Total\n  3.5\n", {"pattern": r"^Total\s+(\S+)$"}, 3.5, 2),
        ("p 1\nend\np 2\np 3", {"pattern": r"p (\d)", "after": "end", "reduce": "first"}, 2, 3),
        ("x-12", {"pattern": r"x-(\d+)"}, 12, 1),
        ('log\n{"a": {"f": 1}, "r": {"s": "}",\n"f": 2e3}}', {"key": "r.f"}, 2000, 3),
        ('{"r": [{"f": 1}, {"f": "2"}], "x": NaN}', {"key": "r[1].f"}, 2, 1),
        ('{"a.b": 1}\n{"a.b": 2}\n', {"key": "a.b"}, 2, 2),
        ("f = 1\nrun 2\nf = 2\n", {"after": "run"}, 2, 3),
        ('x\n{\n"g": 1,\n"f": 2\n}', {}, 2, 4),
    ],
)
def test_a_value_is_read_with_its_line(tmp_path, content, entry, value, line):
    assert read(tmp_path, content, **entry) == (value, f"line {line}")


@pytest.mark.parametrize(
    ("how", "value"),
    {"last": 2, "first": 1, "min": -6, "max": 2, "absmax": 6, "mean": -1, "sum": -3}.items(),
)
def test_reduce(tmp_path, how, value):
    assert read(tmp_path, "1\n-6\n2\n", column=1, reduce=how)[0] == value
    assert read(tmp_path, "1\n-6\n2\n", pattern=r"(\S+)", reduce=how)[0] == value
    assert read(tmp_path, '{"a": [1, -6, 2]}', key="a", reduce=how)[0] == value
    if how not in ("first", "last"):
        assert math.isnan(read(tmp_path, "1\nNaN\n2\n", column=1, reduce=how)[0])


@pytest.mark.parametrize(
    ("content", "entry", "words"),
    [
        (POLAR, {"after": "Alpha", "column": 1}, "nearest is line 2: 'alpha"),
        (POLAR, {"after": "alpha", "column": "CDp"}, "The nearest is 'CD'"),
        (POLAR, {"after": "alpha", "column": 4}, "has no column 4"),
        ("alpha CL\n-----\n", {"after": "alpha", "column": 1}, "there is no table"),
        ("a b c\n1 2\n", {"column": "b"}, "2 cells under 3 headings"),
        ("a b\n0 1 2\n", {"column": "b"}, "3 cells under 2 headings"),
        ("a,b\n1,5,2,5\n", {"column": "b"}, "4 cells under 2 headings"),
        ("a b a\n0 1 2\n", {"column": "a"}, "Several columns"),
        ("1,5;2,5\n", {"column": 2}, "one number or two"),
        ("1,234.5 6.0\n", {"column": 2}, "one number or two"),
        ("t;f\n1;2,500\n", {"column": "f"}, "decimal point"),
        ("1 2\n2 *****\n", {"column": 2}, "overflows its field"),
        ("1 2\n***** 3\n", {"column": 1}, "overflows its field"),
        ("n  max s  u  e\n1  200  3.5  0.001  ok\n", {"column": "u"}, "Several columns"),
        ("p = 3000 lbf\n", {"pattern": r"p = (\S+)", "unit": "MPa"}, "in lbf, not MPa"),
        ("p is 125.5\n", {"pattern": r"p.*(\d+\.\d+)"}, "only a part of the number"),
        ("1,,3\n", {"column": 2}, "Line 1 has ''"),
        ("total Powr = 3\n", {"pattern": r"power = (\S+)"}, "nearest is line 1"),
        ("p = 1.5e-3\n", {"pattern": r"p = ([\d.]+)"}, "only a part of the number"),
        ("p = -1.5\n", {"pattern": r"p.*?([\d.]+)"}, "only a part of the number"),
        ("p = 1,5\n", {"pattern": r"p = ([-\d.]+)"}, "only a part of the number"),
        ("p 1 W\np 2 mW\n", {"pattern": r"p (\S+)", "reduce": "max"}, "Declare the unit"),
        ('{"r": {"eff": 1}}', {"key": "r.ef"}, "The nearest is 'r.eff'"),
        ('{"r": {"f": 12', {"key": "r.f"}, "cut short"),
        ('{"r": [1, 2]}', {"key": "r"}, "is a list"),
        ('{"r": null}', {"key": "r"}, "has 'null'"),
        ("", {"pattern": "(x)"}, "The file is empty"),
    ],
)
def test_what_is_not_certain_fails_with_the_cause(tmp_path, content, entry, words):
    assert words in read(tmp_path, content, **entry)


def test_a_pattern_cannot_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(pattern, "SECONDS", 0.05)
    assert "takes too long" in read(tmp_path, "a" * 80 + "!", pattern=r"^((?:a|aa)+)+$")


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"pattern": "x"}, "no group"),
        ({"pattern": "(x"}, "no regular expression"),
        ({"pattern": "(((a{999}){999}){999})"}, "too many repeats"),
        ({"pattern": "(x)", "column": 1}, "both pattern and column"),
        ({"column": 0}, "count from 1"),
        ({"reduce": "max"}, "needs several values"),
        ({"expression": "f + 1"}, "depend on themselves"),
        ({"expression": "widht"}, "Did you mean 'width'"),
        ({"expression": "kind"}, "needs numbers"),
        ({"expression": "open('x')"}, "Unknown function"),
    ],
)
def test_a_wrong_entry_is_refused(entry, words):
    with pytest.raises(InputError, match=words):
        OutputReader(
            {"f": OutputEntry(**entry)}, Vocabulary(["width", "kind"], choices={"kind": ["a"]})
        )


@settings(max_examples=40)
@given(st.lists(st.integers(-999, 999), min_size=1, max_size=30), st.integers(12, 60))
def test_the_size_of_a_block_changes_nothing(tmp_path_factory, numbers, size):
    folder, last, count = tmp_path_factory.mktemp("out"), numbers[-1], len(numbers)
    table = "".join(f"{n} {each}\n" for n, each in enumerate(numbers))
    named = "".join(f"f = {each}\n" for each in numbers)
    nested = {"skip": [{"f": "]"}] * count, "a": numbers, "f": last}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", size)
        patch.setattr(pattern, "LONGEST_MATCH", 10)
        found = read(folder, f"n f\n9 9\nn f\n{table}", after="n f", column="f")
        assert found == (last, f"line {count + 3}")
        assert read(folder, named) == read(folder, named, pattern=r"^f = (\S+)")
        assert read(folder, named, pattern=r"= (\S+)", reduce="sum")[0] == sum(numbers)
        for content in (json.dumps(nested), json.dumps(nested, indent=1)):
            assert read(folder, content, key="a", reduce="sum")[0] == sum(numbers)
            assert read(folder, content) == read(folder, content, key="f")


@pytest.mark.parametrize(
    "entry", [{}, {"pattern": r"f = (\S+)"}, {"after": "end", "column": 2}, {"key": "f"}], ids=str
)
def test_a_large_file_is_read_in_bounded_memory(tmp_path, monkeypatch, entry):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 20_000)
    (tmp_path / "out").write_text(("x" * 999 + "\n") * 8000 + 'end\n1 7\nf = 7\n{"f": 7}\n')
    tracemalloc.start()
    try:
        found = (
            OutputReader({"f": OutputEntry(file="out", **entry)}, Vocabulary())
            .read(tmp_path, {})
            .found
        )
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()
    assert found["f"].quantity.value == 7
