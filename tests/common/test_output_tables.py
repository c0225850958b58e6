"""A table is read whole and in the declared unit, or the failure names a line."""

import math
import re
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paretolab import InputError
from paretolab.common.problem.expressions import Vocabulary
from paretolab.common.simulator.outputs import text
from paretolab.common.simulator.outputs.reader import OutputEntry, OutputReader

CALCULIX = """
 displacements (vx,vy,vz) for set ROOT and time  0.1000000E+01

         1  1.000000E-03 -2.000000E+00  0.000000E+00
         2  1.000000E-03 -3.000000E+00  0.000000E+00

 forces (fx,fy,fz) for set TIP and time  0.1000000E+01

         3  5.000000E+02  7.000000E+02  0.000000E+00
"""
SPICE = (
    "Index time v(o)\n-----\n0\t0.1\t9\t\n1\t0.2\t3\t\n\f\nIndex time v(o)\n-----\n2\t0.3\t4\t\n"
)
FIXED = "  n   mode     u\n  1   bend   1.5\n  2          2.5\n  3   bend   3.5\n"
FORCES = (
    "# CofR : (0 0 0)\n# Time\t(fx fy fz)\t(mx my mz)\n1\t(1 2 3)\t(4 5 6)\n2\t(7 8 9)\t(3 2 1)\n"
)
VECTOR = "# Time\tU\tp\n1\t(2 3 4)\t5\n"


def read(folder, content, **entry):
    """The value, or else the reason."""
    (folder / "out").write_bytes(content.encode())
    readings = OutputReader({"f": OutputEntry(file="out", **entry)}, Vocabulary()).read(folder, {})
    return readings.missing["f"] if readings.missing else readings.found["f"].quantity.value


@pytest.mark.parametrize(
    ("content", "column", "entry", "total"),
    [
        # Interruptions
        ("x,f\r\r\n5,1\r\r\n9,2\r\r\n2,4\r\r\n", "f", {}, 7),
        ("n f\n0.1 1\n\n0.2 2\n \n-----\n0.3 4\n", "f", {}, 7),
        ("n f\n9 1\n8 2\n*** Warning 12: step 3 halved\n7 4\n", 2, {}, 7),
        ("n f\nWARNING: stiff\n1 3\n2 4\n", "f", {}, 7),
        ("Run page 1\nn f\n1 1\n2 2\n\fRun page 2\nn f\n3 4\n", "f", {}, 7),
        (SPICE, "v(o)", {"after": "Index"}, 16),
        (SPICE + "\n" + SPICE, 3, {"after": "Index"}, 16),
        ("n f\n1 1\nmesh refined\n2 6\n", "f", {"skip": "^mesh"}, 7),
        ("x f\n0 1\n1 2\n\n0 4\n", "f", {"skip": "^$"}, 7),
        ("0,1\n0.5,3\n0.6,4\n", 2, {"skip": "^0,1$"}, 7),
        # Ends
        ("n f\n1 3\n2 4\n\n1 50\n", "f", {"until": "^$"}, 7),
        ("n f\n1 3\n2 4\n9 steps\n", "f", {"until": "steps"}, 7),
        ("n f\n1 3\n2 4\nTotal 7\nDone in 3 s\n\n12 files were written\n", "f", {}, 7),
        ("n f\n1 3\n2 4\n\nnode u\n1 50\n2 60\n", "f", {}, 7),
        ("n f\n1 3\n2 4\n\nmass cost\n12.5 300\n", 2, {}, 7),
        ("Inlet\nn f\n1 3\n2 4\n\nOutlet\nn f\n1 50\n", "f", {"after": "Inlet"}, 7),
        ("Lift\n7\nDrag\n9\n", 1, {"after": "Lift"}, 7),
        (CALCULIX, 3, {"after": "displacements"}, -5),
        # First columns
        ("time P\n2031-03-01 23:00:00 3\n\n2031-03-02 00:00:00 4\n", "P", {}, 7),
        ("2031-03-01T23:00:00Z,3\n2031-03-02T00:00:00Z,4\n", 2, {}, 7),
        ("Tag;P\n01.03.2031;2,5\n02.03.2031;4,5\n", "P", {}, 7),
        ("12:00:01 solver started\nn f\n1 7\n", 2, {}, 7),
        ("3 nodes\nn f\n1 7\n", "f", {}, 7),
        ("case,f\nwind,1\n2,2\nsnow load,4\n", 2, {}, 7),
        ("case       f\ndead load  3\ncase f\nwind       4\n", "f", {}, 7),
        ("Peaks\npart f\nrib 3\nspar 4\n", "f", {"after": "Peaks"}, 7),
        ("Circuit\n\nNode Voltage\nin 1\n\nn f\n1 7\n", 2, {}, 7),
        ("n,f\n,1\n2,2\n,4\n", "f", {}, 7),
        ("case       f\nwind       3\nsnow load  4\n", "f", {}, 7),
        ("case,f\n-,kN\nwind,3\nsnow,4\n", 2, {"unit": "N"}, 7000),
        ("Run,today,\nday,case,f\n2031-03-01,dead load,7\n", 3, {}, 7),
        ("n;f\n1;1.234,5\n2;2.000\n", 2, {}, 3234.5),
        # Cells
        (FIXED, "u", {}, 7.5),
        (FIXED.replace("  1   bend", "  1       "), 3, {}, 7.5),
        ("n,g,f\n1,2,3\n2,N/A,4\n", "f", {}, 7),
        ("| n | f |\n|---|---|\n| 1 | 3 |\n| 2 | 4 |\n", "f", {}, 7),
        (FORCES, "mz", {}, 7),
        (FORCES, 2, {}, 8),
        (VECTOR, "p", {}, 5),
        (VECTOR, 3, {"skip": "^#"}, 3),
        ("n f\n1 2.25\n2 4.25\n3 0.5", "f", {}, 7),
        # Units
        ("t\tf\n[s]\t[MN]\n0\t7\n", "f", {"unit": "kN"}, 7000),
        ("n,f\n,mm\n0,7\n", 2, {"unit": "m"}, 0.007),
        ("time x\ns m\n0 7\n", "x", {"unit": "mm"}, 7000),
        ("   n     f\n      (kN)\n   1     7\n", "f", {"unit": "N"}, 7000),
        ("t,Fan:Energy [kJ](Hourly)\n0,7\n", 2, {"unit": "J"}, 7000),
        ("t I(mA)\n0 7\n", 2, {"unit": "A"}, 0.007),
        ("t max(T) u[2]\n0 7 1\n", 2, {"unit": "K"}, 7),
        ("t,f (total)\n0,7\n", "f (total)", {"unit": "N"}, 7),
        ("Beam results\nt F\n0 7\n", 2, {"unit": "N"}, 7),
        ("PHI GAIN\nDEGREES DB\n0 7\n", "GAIN", {"unit": "dBi"}, 7),
    ],
)
def test_every_row_is_read(tmp_path, content, column, entry, total):
    assert read(tmp_path, content, column=column, reduce="sum", **entry) == total


@pytest.mark.parametrize(
    ("content", "column", "entry", "line", "words"),
    [
        ("n f\n1 1\nmesh refined\n2 6\n", "f", {}, 3, "skip ="),
        ("n f\n1 1\n2 1\n\nmesh refined\n\n3 6\n", "f", {"after": "n f"}, 5, "until ="),
        ("n f\n1 1\n2 1\n\n1 6\n", "f", {}, 4, "from '2' to '1'"),
        ("n f\n1 1\n2 1\nn f\n1 6\n", "f", {}, 4, "until ="),
        ("n f\n1 1\n2 1\nRestarting now\n1 6\n", "f", {"after": "n f"}, 4, "until ="),
        ("n f\n1 1\n\na b\n1 2\n\nn f\n1 6\n", "f", {}, 7, "second table"),
        ("n f\n1 1\n2 2\n", "f", {"until": "END"}, 2, "cut short"),
        ("n f\n1 1\n17 steps\n", "n", {}, 3, "other kinds of cells"),
        ("n f\n1 1\nfinal 6\n", "f", {}, 3, "until ="),
        ("n f\n1 1\n***** *****\n", "f", {}, 3, "overflows"),
        ("n f g\n1 10 3\n2 1\n", "f", {}, 3, "has 2 cells"),
        ("n,f,g\n1,10,3\n2,1", "f", {}, 3, "cut short"),
        ("1 2\n2 3 4\n", 2, {}, 2, "has 3 cells"),
        ("n f\n1 1.50e+02\n2 1.6", "f", {}, 3, "within a number"),
        (FIXED, "mode", {}, 2, "'bend'"),
        ("a   b   c\n1   2   3\n2       4\n", 2, {}, 3, "has ''"),
        ("part,f\nrib,3\nTotal,3\n", "f", {}, 3, "remark on the rows"),
        ("part,f\nrib,3\nspar,failed\n", "f", {}, 3, "other kinds of cells"),
        ("part,f\nrib,3\n\nmass,9\n", "f", {}, 3, "until ="),
        ("Mesh statistics\nnodes 120\n\nn f\n1 7\n", 2, {}, 5, "heading"),
        ("3 nodes\n\nn f\n1 7\n", 1, {}, 4, "heading"),
        ("t f\n0 1\n1 2\n\nmesh refined\n1.5 4\n", 2, {}, 5, "until ="),
        ("n f g\n1 1 1\n2 2 1\nremeshing\n3 diverged 1\n", 2, {}, 5, "other kinds"),
        ("n f\n1 3\n2 4\n10 20 steps taken\n", 2, {}, 4, "remark on the rows"),
        ("n,f\n1,3\n2,4\n,7\n", 2, {}, 4, "total of the rows"),
        ("1.0 7.0\n\n4.0 6.0\n", 2, {}, 2, "until ="),
        ("part,f\nrib,failed\nspar,4\n", "f", {}, 2, "may be a row"),
        ("part f\nrib 3\nspar\n", "f", {}, 3, "has 1 cells"),
        ("Solver\nnow running\nn f\ninit 3\n1 4\n", 2, {}, 4, "may be a row"),
        ("n;f\n1;2.000\n2;1.234,5\n", 2, {}, 3, "decimal comma"),
        ("t,T/°C\n0,7\n", 2, {"unit": "K"}, 1, "has °C"),
        ("time step T [°C]\n0 7\n", 2, {"unit": "K"}, 1, "has °C"),
        ("n,T,g\nidx,degC,text\n0,7,1\n", "T", {"unit": "K"}, 2, "in degC, not K"),
        ("n f\n1 3\n2 4\n9 cells moved\nn f\n3 5\n", 2, {"after": "n f"}, 4, "skip ="),
        ("n f\n9 cells moved\n1 3\n", "n", {}, 2, "or a message"),
        ("0,1,2\n0.5,0.1,0.2\n", 3, {}, 1, "skip = '^0,1,2$'"),
        (VECTOR, 3, {}, 2, "has a vector"),
        ("t,T (°F)\n0,7\n", "T", {"unit": "°C"}, 1, "in °F, not °C"),
        ("t,T(C)\n0,7\n", "T", {"unit": "K"}, 1, "in C, not K"),
        ("t,p [psig]\n0,7\n", 2, {"unit": "Pa"}, 1, "in psig, not Pa"),
        ("t,f (1000 N)\n0,7\n", 2, {"unit": "N"}, 1, "in 1000 N, not N"),
        ("time,n\ns,rpm\n0,7\n", "n", {"unit": "Hz"}, 2, "in rpm, not Hz"),
        ("time,f\ns,KN\n0,7\n", "f", {"unit": "N"}, 2, "in KN, not N"),
        ("t,f_kN\n0,7\n", 2, {"unit": "N"}, 1, "has kN"),
        ("n a f\n(kN)\n0 1 7\n", "f", {"unit": "N"}, 2, "kN"),
        ("total force (kN) on the wall\n\n7 8\n", 1, {"unit": "N", "after": "total"}, 1, "has kN"),
    ],
)
def test_a_doubt_fails_with_its_line(tmp_path, content, column, entry, line, words):
    reason = read(tmp_path, content, column=column, reduce="sum", **entry)
    assert re.search(rf"[Ll]ine {line}\b", str(reason)), reason
    assert words in reason


@pytest.mark.parametrize("nan", ["-nan(ind)", "1.#QNAN", "-1.#IND00", "NaN"])
def test_a_diverged_row_is_still_a_row(tmp_path, nan):
    assert math.isnan(read(tmp_path, f"r f\n1e-2 10\n{nan} {nan}\n", column="f"))
    assert math.isnan(read(tmp_path, f"r f[N]\n1 {nan}\n2 3\n", column="f", reduce="max"))


def test_a_word_after_a_pattern_is_converted_only_if_it_is_a_unit(tmp_path):
    entry = {"pattern": r"p = (\S+)"}
    assert read(tmp_path, "p = 2 kN-m\n", unit="Nm", **entry) == 2000
    assert read(tmp_path, "p = 2 at the tip\n", unit="Pa", **entry) == 2
    assert "in °C, not K" in read(tmp_path, "p = 2 °C\n", unit="K", **entry)
    assert "not mm" in read(tmp_path, "p = 2 in total\n", unit="mm", **entry)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"until": "x"}, "applies to a table"),
        ({"column": 1, "skip": ""}, "blank line"),
        ({"column": 1, "skip": "*"}, "skip is no regular expression"),
        ({"column": 1, "until": "(a{999}){999}"}, "too many repeats"),
        ({"pattern": "(" + "ab" * 40 + "){90000}"}, "too many repeats"),
        ({"pattern": "(?x)(a{900} # )\n) {9 00}"}, "too many repeats"),
        ({"pattern": "(?x:(a{900}) {900})"}, "too many repeats"),
        ({"pattern": "(a{900}[)(])(?#c){900}"}, "too many repeats"),
        ({"pattern": "(" * 30 + "a" + ")+" * 30}, "too many repeats"),
    ],
)
def test_a_wrong_regular_expression_is_refused(entry, words):
    with pytest.raises(InputError, match=words):
        OutputReader({"f": OutputEntry(**entry)}, Vocabulary())


def test_repeats_that_follow_one_another_are_accepted(tmp_path):
    content = "x\n" * 300 + "1 " * 30 + "7\n" + "y\n" * 200
    assert read(tmp_path, content, pattern=r"(?:x\n){300}(?:\S+ ){30}(\S+)\n(?:.*\n){200}") == 7


PASSED_OVER = [
    "",
    "  ",
    "\f",
    "-" * 20,
    "Page 2",
    "HEADING",
    "\f\nHEADING\n-----",
    "WARNING: size 3 is 0.5",
]
OTHERS = ["remeshing", "mesh refined", "cut back to 0.5", "\nmesh refined\n", "12 cells are bad"]
OTHERS += ["4 warnings", "# checkpoint", "Time: 3.5", "\nSee the log below\n"]


@st.composite
def interrupted_tables(draw):
    """A file, the values of its column f, and whether a failure would be needless."""
    values = draw(st.lists(st.integers(-999, 999), min_size=2, max_size=6))
    delimiter = draw(st.sampled_from([" ", "    ", "\t", ",", ", ", ";"]))
    first = draw(st.sampled_from(["{}", "{}.5", "-{}", "2031-03-1{}", "LC{}", "0{}:30:00"]))
    extra = draw(st.sampled_from([[], ["0.25"], ["0.25", "8"]]))
    heading = delimiter.join(["step", "f", "g", "h"][: 2 + len(extra)])
    lines, is_certain = [heading], first != "-{}"
    for count, value in enumerate(values, 1):
        lines.append(delimiter.join([first.format(count), f"{value:.2e}", *extra]))
        last_row = len(lines)
        for line in draw(st.lists(st.sampled_from(PASSED_OVER * 2 + OTHERS), max_size=2)):
            lines.append(line.replace("HEADING", heading))
            is_certain = is_certain and line in PASSED_OVER
    content = "\n".join(lines) + "\n"
    if draw(st.booleans()):
        kept = draw(st.integers(1, len(lines[last_row - 1])))
        content = "\n".join([*lines[: last_row - 1], lines[last_row - 1][:kept]])
        is_certain = False
    return (
        content.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]))),
        values,
        is_certain,
    )


@settings(max_examples=150, derandomize=True)
@given(interrupted_tables(), st.sampled_from(["f", 2]), st.sampled_from(["", "step"]))
def test_an_interrupted_table_is_read_whole_or_fails_with_a_line(
    tmp_path_factory, table, column, after
):
    folder, (content, values, is_certain) = tmp_path_factory.mktemp("out"), table
    # `after` takes a heading that has no rows under it for a last, empty table.
    is_certain = is_certain and not (after and "e+" not in content.rpartition("step")[2])
    for how, right in {"last": values[-1], "sum": sum(values)}.items():
        found = read(folder, content, column=column, after=after, reduce=how)
        if isinstance(found, str) and not is_certain:
            assert re.search(r"[Ll]ine \d", found)
        else:
            assert found == right


@pytest.mark.untraced
def test_a_long_table_is_read_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 10_000)
    pages = ("n f\n" + "".join(f"{50 * p + n} 1\n" for n in range(50)) for p in range(600))
    (tmp_path / "out").write_text("\n".join(pages) + "and some more text\n" * 10_000)
    reader = OutputReader(
        {"f": OutputEntry(file="out", after="n f", column=2, reduce="sum")}, Vocabulary()
    )
    tracemalloc.start()
    try:
        found = reader.read(tmp_path, {}).found
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
    assert found["f"].quantity.value == 30_000
