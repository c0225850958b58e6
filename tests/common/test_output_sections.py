"""Every line from a marker to its table's end is accounted for, or the failure offers an entry."""

import math
import random
import re
import tomllib
from collections import Counter

import pytest
from support.sections import report

from paretolab import InputError
from paretolab.common.problem.expressions import Vocabulary
from paretolab.common.simulator.config import read_output
from paretolab.common.simulator.outputs.reader import OutputEntry, OutputReader

DRY = "Floods\n======\n\nNo street was flooded.\n\nOutlets\n=======\n\nn f\n1 870\n"
LINKS = "Links\nid  kind     f\n1   pipe   2.5\nW1  weir   7.0\n"
RUNS = "run\nStep f\n0 9\n10 5\nWall time 1 s\n\nrun\nStep f\n10 5\n20 2\nWall time 1 s\n"
TOTALS = "Totals\n\n,,f [kWh]\n,At the site,41.5\n,At the source,120.5\n\nFactors\n\n,,f\n,Gas,3\n"
CUT_ON_LAST_PAGE = "step    f    g\nLC1    0.00e+00    0.25\nstep    f    g\nLC2    1"
AS_MANY_WORDS = "Node Flood Summary\n\nAll of it is dry.\n\nforces (x,y,z) at time 1\n\n1 870 3\n"
LEGEND = '@ s0 legend "f"\n@ s1 legend "g"\n@ s2 legend "h"\n0 1 2 3\n'


def reading(folder, content, choices=(), **entry):
    """The reading, or else the reason."""
    (folder / "out").write_text(content, encoding="utf-8")
    vocabulary = Vocabulary(choices={"kind": choices})
    readings = OutputReader({"f": OutputEntry(file="out", **entry)}, vocabulary).read(folder, {})
    return readings.missing.get("f") or readings.found["f"]


def read(folder, content, **entry):
    """The value, or else the reason."""
    found = reading(folder, content, **entry)
    return found if isinstance(found, str) else found.quantity.value


def offered(reason, key):
    """The last value that the reason offers for this key."""
    return tomllib.loads(re.findall(rf"{key} = (?:'[^']*'|{{.*}})", reason)[-1])[key]


@pytest.mark.untraced
def test_sections_joined_at_random_give_the_right_value_or_a_failure(tmp_path):
    outcomes = Counter()
    for seed in range(120):
        content, sections = report(random.Random(seed))
        for section in sections:
            entries = [({"column": section.number}, 1)]
            entries += [({"column": section.name}, 1)] if section.name else []
            if section.newtons:
                entries.append(({"column": section.number, "unit": "N"}, section.newtons))
            for entry, factor in entries:
                found = read(tmp_path, content, after=section.marker, reduce="sum", **entry)
                if isinstance(found, str):
                    assert re.search(r"[Ll]ine \d", found), (seed, found)
                    outcomes["refused" if section.rows else "empty"] += 1
                else:
                    assert section.rows, (seed, entry)
                    assert math.isclose(found, factor * sum(section.values), abs_tol=1e-6), seed
                    outcomes["read"] += 1
            if section.rows:
                found = read(tmp_path, content, reduce="sum", **section.explicit_entry())
                assert found == pytest.approx(sum(section.values)), seed
            elif section.in_its_place:
                entry = {"after": section.marker, "missing": {section.in_its_place: 0}}
                assert read(tmp_path, content, column=section.number, **entry) == 0, seed
    assert outcomes["read"] > 8 * outcomes["refused"] > 0 and outcomes["empty"] > 10


@pytest.mark.parametrize(
    ("content", "entry", "total"),
    [
        (RUNS, {"after": "Step", "column": "f"}, 7),
        (RUNS, {"after": "Step", "column": "f", "skip": "^Wall|^run"}, 7),
        (RUNS.replace("f\n10", "f\n11"), {"after": "Step", "column": 2, "until": "^Wall"}, 7),
        ("n f\n\nNothing to do.\n\nn f\n1 3\n2 4\n", {"after": "n f", "column": 2}, 7),
        ("T\nn  kind  f\n1  G   3\n2  G   4\n1  FRAME  JUNE 4  PAGE 2\n", {"column": "f"}, 7),
        ('"Step" "f etc"\n("Step" "f" "g")\n1 3 9\n2 4 9\n', {"column": "f"}, 7),
        ("0.4 3\n! port\n\n0.5 4\n", {"column": 2, "skip": "^!"}, 7),
        ("Time,101:HOT DAY:Load [W]\n00:15:00,7\n", {"column": 2}, 7),
        ("% f  p  level\n1  0.03-0.04i  3\n2  0.02 + 0.09i  4\n", {"column": 3}, 7),
        ("band range f\n1 0.5-1.0 7\n", {"column": 3}, 7),
        (LINKS, {"after": "Links", "column": "f", "until": r"\Z"}, 9.5),
        (
            "Atoms\nC 3 0\nO 4 0\nEnd\n",
            {"after": "Atoms", "column": 2, "until": "End", "skip": "#"},
            7,
        ),
        ("L\n1  3.0  5  1\n2  4.0\n", {"after": "L", "column": 2, "until": r"\Z", "skip": "#"}, 7),
        ("        Peak\nid kind Feet\n1  pipe   10\n", {"column": 3, "unit": "m"}, 3.048),
        ("n f\n1 3 kN\n2 4 N\n", {"column": "f", "unit": "N"}, 3004),
        (
            "Sums\n\nRun on Mon Jun  2 23:59:01  2031\n\nn f\n1 7\n",
            {"after": "Sums", "column": 2},
            7,
        ),
        ("Sums of 2 June 2031\nWidth 0.3 height 1.2\nn f\n1 7\n", {"after": "Sum", "column": 2}, 7),
        ("Sums\n\nLoad case 1 of 3\n\nn f\n1 7\n", {"after": "Sums", "column": "f"}, 7),
        ("  LOADS\n\nCASE NO  SAFE\n         LOAD\n\n1  7\n", {"after": "LOADS", "column": 2}, 7),
        ("Radius = 2.5\nion    f\n1  Fe  7\n", {"after": "Radius", "column": 3}, 7),
        ("id Peak Low\npump CFS CFS\nC2 7.0 1.0\n", {"column": "Peak"}, 7),
    ],
)
def test_a_table_is_read(tmp_path, content, entry, total):
    assert read(tmp_path, content, reduce="sum", **entry) == total


@pytest.mark.parametrize(
    ("content", "entry", "words"),
    [
        (DRY, {"after": "Floods", "column": "f"}, "'No street was flooded.', may mean"),
        (DRY.replace("No street was flooded.", ""), {"after": "Floods", "column": 2}, "'Outlets'"),
        ("FLOODS\n\nAll dry.\n\nOutlets\n\n1 870\n", {"after": "FLOODS", "column": 2}, "'Outlets'"),
        ("Sums\nrib 3\nspar 4\n\nn f\n1 9\n", {"after": "Sums", "column": 2}, "'rib 3', may be"),
        (
            "Floods\nAll dry.\nOutlets\nn f\n1 870\n",
            {"after": "Floods", "column": "f"},
            "'Outlets'",
        ),
        ("== Floods ==\n== Outlets ==\nn f\n1 870\n", {"after": "Floods", "column": 2}, "Outlets"),
        ("Dipole\nx = 0.1 0.2\nn f g\n1 8 9\n", {"after": "Dipole", "column": 3}, "may be a row"),
        ("n f\n9 0.5 0.7\n\nn f\n1 8\n", {"after": "9 0.5", "column": 2}, "not the title"),
        ("Mass: 1.5\n\nOutlets\n\nn f\n1 870\n", {"after": "Mass", "column": 2}, "not the title"),
        ("Bands\nn f\n#k = 1\n1 3\n2 4\n#k = 2\n1 5\n", {"after": "Bands", "column": 2}, "#k = 2"),
        (
            "mass\n\nm = 3\n\nits second moments\n1.5  2.5  3\n",
            {"after": "mass", "column": 2},
            "moments",
        ),
        (AS_MANY_WORDS, {"after": "Node Flood", "column": 2}, "may mean"),
        ("n f\n1 2\n#3 7\n", {"column": 2}, "'#3 7', may be a row"),
        ("link        f\n1         2.0\nmain weir 7.0\n", {"column": 2}, "main weir 7.0"),
        ("n kind         f\n1 pipe       2.0\nold cut weir 7.0\n", {"column": "f"}, "old cut weir"),
        ("n f\n#3 7\n1 2\n", {"column": 2}, "'#3 7', may be a row"),
        ("n f\n1 (3.0,4.0)\n", {"column": 2}, "has a vector"),
        ("n f\n1 2\n\nW1 7\n", {"column": 2}, "'W1 7', may be a row"),
        ("n f\nW1: 7\n1 2\n", {"column": 2}, "'W1: 7', may be a row"),
        ("n f\n1 2\nSystem-A 7\n", {"column": 2}, "'System-A 7', may be a row"),
        ("n f\n1 3\n(forces in kN)\n", {"column": 2, "unit": "N"}, "has kN"),
        ("n f\n1 50 + j25\n", {"column": 2}, "'50+j25'"),
        ("n f g\n1 0 5\nmesh refined\n2 -", {"column": 2}, "cut short"),
        (CUT_ON_LAST_PAGE, {"after": "step", "column": 2}, "cut short"),
        (LINKS, {"after": "Links", "column": "f"}, "'W1 weir 7.0', may be a row"),
        ("W1 7 8\n1 2 3\n", {"column": 2}, "'W1 7 8', may be a row"),
        ("n f g\n1 2 3\n\nW1 7 8\n", {"column": 2}, "'W1 7 8', may be a row"),
        (TOTALS, {"after": "At the source", "column": 3}, "not the title of a table"),
        (LEGEND, {"column": "f"}, "line of a legend"),
        ("# column 1: t\n# column 2: f\n0 1 2\n", {"column": "t"}, "line of a legend"),
        ("t p\n1 0.03-0.04i\n", {"column": 2}, "'0.03-0.04i'"),
        ("1 0.03 - 0.04i\n", {"column": 2}, "'0.03-0.04i'"),
        ("n,f\n1,10-100\n", {"column": 2}, "one number in the cell"),
        ("n,f\n1,3 at most\n", {"column": 2}, "one number in the cell"),
        ("n f\n1 950 mW\n2 1.2 kW\n", {"column": 2}, "Declare the unit"),
        ("A\nForces in kN\n\nn f\n1 3\n", {"after": "A", "column": 2, "unit": "N"}, "has kN"),
        ("total force (kN)\n3 4 5\n", {"column": 1, "unit": "N"}, "has kN"),
        ("n max(kN)\n1 3\n", {"column": 2, "unit": "N"}, "has kN"),
        ("n    Peak\nNode  CFS\n1     3.0\n", {"column": 2, "unit": "m3/s"}, "CFS"),
        ("Node   1000 m3\n1          3.0\n", {"column": 2, "unit": "m3"}, "1000 m3"),
        ("   f =  5.5     f = 0.18\n", {}, "two values in line 1"),
    ],
)
def test_what_is_in_doubt_is_quoted(tmp_path, content, entry, words):
    entry = {"reduce": "sum", **entry} if entry else entry
    assert words in read(tmp_path, content, **entry)


@pytest.mark.parametrize(
    ("content", "entry", "key", "value"),
    [
        (DRY, {"after": "Floods", "column": 2}, "missing", 0),
        ("Run\n\nFirst (try)\n\nn f\n1 7\n", {"after": "Run", "column": 2}, "skip", 7),
        ("n f\n1 1\nmesh 2 refined\n2 7\n", {"column": 2}, "skip", 7),
        ("n f\n1 1\nmesh 2 refined\n2 7\n", {"column": 2}, "until", 1),
        ("n f\n1 1\n0\n2 7\n", {"column": 2}, "skip", 7),
        (LINKS, {"after": "Links", "column": 3}, "until", 7),
        (LINKS + "-----\n", {"after": "Links", "column": 3}, "until", 7),
    ],
)
def test_the_entry_that_a_refusal_offers_reads_it(tmp_path, content, entry, key, value):
    addition = {key: offered(read(tmp_path, content, **entry), key)}
    assert read(tmp_path, content, **entry, **addition) == value


def test_one_row_or_one_of_two_values_is_read_by_the_pattern_that_is_offered(tmp_path):
    reason = read(tmp_path, TOTALS, after="At the source", column=3)
    assert read(tmp_path, TOTALS, pattern=offered(reason, "pattern")) == 120.5
    nodes = "J1 .... 3.5 1.0\nJ2 .... 4.5 2.0\n"
    reason = read(tmp_path, nodes, after="J1", column=3)
    assert read(tmp_path, nodes, pattern=offered(reason, "pattern")) == 3.5
    twice = "   f =  5.5     f = 0.18\n"
    assert read(tmp_path, twice, pattern=offered(read(tmp_path, twice), "pattern")) == 5.5


def test_what_follows_a_named_value_is_not_taken_for_its_unit(tmp_path):
    assert reading(tmp_path, "f = 5.5     TOTAL OUT = 2\n").quantity == (5.5, "")
    assert reading(tmp_path, "f = 5.5  kN g = 2\n").quantity == (5.5, "kN")
    assert reading(tmp_path, "&OUT\n F=  12.5     ,\n /\n").quantity == (12.5, "")


@pytest.mark.parametrize("way", [{}, {"pattern": r"f = (\S+)"}, {"after": "Floods", "column": 2}])
def test_missing_needs_its_text_and_never_replaces_a_value(tmp_path, way):
    entry = {"missing": {"all dry": 0.5}, **way}
    assert read(tmp_path, "It stayed all dry\n", **entry) == 0.5
    assert isinstance(read(tmp_path, "It stopped early\n", **entry), str)
    assert read(tmp_path, "Floods\n1 7\n\nf = 7\nThe rest is all dry\n", **entry) == 7
    assert isinstance(read(tmp_path, "all dry\nFloods\n1 *****\nf = *****\n", **entry), str)


@pytest.mark.parametrize("missing", [0, {"": 0}, {"dry": "none"}])
def test_missing_must_give_a_number_for_a_text(missing):
    with pytest.raises(InputError, match="missing"):
        read_output("f", {"column": 1, "missing": missing}).check()


@pytest.mark.parametrize(
    ("one", "other", "column", "are_same"),
    [
        ("T at 1.5 s\nn f\n1 2\n", "T at 22 s\nn f\n1 -200.5\n2 3\n", 2, True),
        ("T\nMon Jun 2 23:59 on pc1\nn f\n1 2\n", "T\nTue Jun 3 00:01 on pc2\nn f\n1 2\n", 2, True),
        ("T for steel\nn f\n1 2\n", "T for oak\nn f\n1 2\n", 2, True),
        ("T for CAST IRON\nn f\n1 2\n", "T for oak\nn f\n1 2\n", 2, True),
        ("T\nspan = 1999.5\nn f\n1 2\n", "T\nspan = 1.E+03\nn f\n1 2\n", 2, True),
        ("T of Sunday, 31 May\nn f\n1 2\n", "T of Monday, 1 June\nn f\n1 2\n", 2, True),
        ("T after 1 step in 9 ms\nn f\n1 2\n", "T after 2 steps in 3 s\nn f\n1 2\n", 2, True),
        ("T t=0.5\n1 2\n", "T t=2\n1 2\n", 2, True),
        ("T\na: 1\nb: 1\nn f\n1 2\n", "T\na: 1\n" + "b: 2\n" * 20 + "n f\n1 2\n", 2, True),
        ("T\nn f\n- 1000 m3\n1 2\n", "T\nn f\n- 1000 ft3\n1 2\n", "f", False),
        ("T\nn f\n1 2\n", "T\nn g f\n1 5 2\n", "f", True),
        ("T\nn f\n1 2\n", "T\nn g f\n1 5 2\n", 2, False),
        ("T\nn u1 u2\n1 2 3\n", "T\nn u2 u1\n1 3 2\n", 2, False),
        ("T\n1 2\n", "T\n1 5 2\n", 2, False),
        ("T\nn f\n1 2\n", "T\ndry\nOutlets\nn f\n1 2\n", "f", False),
        ("T\nunits: m3/s\nn f\n1 2\n", "T\nunits: ft3/s\nn f\n1 2\n", "f", False),
    ],
)
def test_a_layout_has_the_words_and_columns_but_no_numbers(tmp_path, one, other, column, are_same):
    entry = {"after": "TABLE", "column": column, "choices": ["steel", "oak", "cast iron"]}
    texts = (text.replace("T", "TABLE", 1) for text in (one, other))
    layouts = {reading(tmp_path, text, **entry).layout for text in texts}
    assert (len(layouts) == 1) == are_same


def test_without_a_marker_only_the_comments_just_above_are_part_of_the_layout(tmp_path):
    def layout(comment, between):
        return reading(tmp_path, f"# {comment}\n{between}0 1\n", column=2).layout

    assert layout("A saying of the day", "@TYPE xy plot\n") == layout("Another", "@TYPE xy plot\n")
    assert layout("Forces on the wall", "") != layout("Forces on the roof", "")
