"""Initial designs, from spreadsheets and from Python."""

import numpy as np
import pytest

import paretolab as pl
from paretolab.common import caps
from paretolab.io.initial_designs import read_initial

CODES = ["007", "7.5", "-a", "'-a", "=1+1", "soft, grey", "Öl", None, True]
PROBLEM = pl.Problem(
    lambda size, turns, code: {"f": size + turns, "g": -size + CODES.index(code) * 1e-9},
    variables={"size": pl.Real(-5, 5000), "turns": pl.Integer(0, 5000), "code": pl.Choice(CODES)},
    objectives=["f", "g"],
)
PLAIN = "size,turns,code\n1234.5,3,007\n-0.25,2000,Öl\n"
STORED = [[1234.5, 3, 0], [-0.25, 2000, 6]]


@pytest.fixture
def read(tmp_path):
    def read(content, problem=PROBLEM):
        path = tmp_path / "designs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_initial(path, problem).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r").strip(),
        "sep=;\nsize;turns;code\n1.234,5;3;007\n-0,25;2.000;Öl\n",
        'size,turns,code\n"1,234.5",3,007\n-0.25,"2,000",Öl\n',
        "size;turns;code\n1\u00a0234,5;3,0;7\n−2,5E-01;2 000;ÖL\n",
        "My designs, by size,,\n\n Size , TURNS,Code\n,,\n1234.5, 3, 007\n\n-0.25,2e3,öl \n,,\n",
        'note,code,turns,size,f\n"two\nlines",007,3,1234.5,1\n# a remark\n,Öl,2000,-0.25\n',
        "size,turns,code\n1234.5,3,007\nsize,turns,code\n-0.25,2000,Öl\n",
    ],
)
def test_spreadsheet_forms_give_the_same_designs(read, content):
    assert read(content) == STORED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.encode("cp1252"), "line 3: code = .* save it as 'CSV UTF-8'"),
        (b"PK\x03\x04\x14\x00", "is a workbook"),
        ("", "is empty"),
        ("size,turns,code\n", "no designs"),
        ("1,2,007\n", "Put a header above the designs"),
        ("size_mm,turns,code\n1,2,007\n", "no column 'size'. If 'size_mm' in line 1"),
        ("size,turns,code,size\n1,2,007,3\n", "2 columns are named 'size'"),
        ("size,turns,code\n1,5,2,007\n", "line 2 has 4 cells"),
        ("size;turns;code\n1,234;2;007\n", "line 2: size = 1,234 could be 1.234 or 1234"),
        ("size;turns;code\n0,5;2;007\n7.125;2;007\n", "line 3: size = 7.125, read as 7125, is out"),
        ("size,turns,code\n\n1,2.5,007\n", "line 3: turns = 2.5 is not a whole number"),
        ("size,turns,code\n5001,2,007\n", "size = 5001 is outside its bounds, -5 to 5000"),
        ("size,turns,code\nnan,2,007\n", "size = 'nan' is not a number"),
        ("size,turns,code\n10²,2,007\n", "is not a number"),
        ("size,turns,code\n1,,007\n", "turns has no value"),
        ("size,turns,code\n1,2,soft grey\n", "Did you mean 'soft, grey'"),
        ('size,turns,code,note\n1,2,007,"open\n3,4,007,\n', "line 2 is never closed"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(pl.InputError, match=message):
        read(content)


def problem_of(**variables):
    return pl.Problem(lambda **values: {"f": 0.0}, variables=variables, objectives=["f"])


def test_names_that_differ_only_in_case_stay_apart(read):
    problem = problem_of(d=pl.Real(0, 9), D=pl.Real(0, 9))
    assert read("D,d\n1,2\n", problem) == [[2, 1]]
    with pytest.raises(pl.InputError, match="no column 'd'"):
        read("D\n1\n", problem)


def test_a_single_column_may_have_decimal_commas_and_fixed_variables_may_be_left_out(read):
    assert read("x\n1,5\n2\n", problem_of(x=pl.Real(0, 9), y=pl.Real(4, 4))) == [[1.5, 4], [2, 4]]


def test_a_bound_that_a_spreadsheet_rounded_is_still_the_bound(read):
    assert read("x\n3.141592654\n", problem_of(x=pl.Real(0, np.pi))) == [[np.pi]]


def test_a_number_that_fits_two_text_choices_is_refused(read):
    problem = problem_of(x=pl.Choice(["01", "001", "2.50"]))
    assert read("x\n001\n2.5\n", problem) == [[1], [2]]
    with pytest.raises(pl.InputError, match="could be '01' or '001'"):
        read("x\n1\n", problem)


@pytest.mark.parametrize(
    "given",
    [
        [[1234.5, 3, "007"], (-0.25, np.int64(2000), "Öl")],
        np.array([[1234.5, 3, "007"], [-0.25, 2000, "Öl"]]),
        [
            {"code": "007", "turns": 3.0, "size": 1234.5, "f": 1},
            {"size": -0.25, "turns": 2000, "code": "Öl"},
        ],
    ],
)
def test_designs_from_python(given):
    assert read_initial(given, PROBLEM).tolist() == STORED


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (5, "initial cannot be 5"),
        ([[1, 2]], "design 1 has 2 values"),
        ([[1, 2, "007"], [1, 2.5, "007"]], "design 2: turns = 2.5 is not a whole number"),
        ([[np.nan, 2, "007"]], "outside its bounds"),
        ([[None, 2, "007"]], "not a number"),
        ([{"size": 1, "code": "007"}], "turns is missing"),
        ([[1, 2, "007"]] * (caps.POPULATION + 1), "at most 100,000"),
        ("absent.csv", "Cannot read absent.csv"),
    ],
)
def test_wrong_designs_from_python(given, message):
    with pytest.raises(pl.InputError, match=message):
        read_initial(given, PROBLEM)


def test_an_earlier_front_reads_back_exactly_in_every_form(tmp_path):
    given = [[place / 7, 0, code] for place, code in enumerate(CODES)]
    result = pl.optimize(PROBLEM, initial=given, evaluations=len(given), out=tmp_path)
    assert result.X.tolist() == given
    stored = [[place / 7, 0, place] for place in range(len(CODES))]
    for earlier in (tmp_path / "front.csv", tmp_path, result, result.X, pl.load(tmp_path)):
        assert read_initial(earlier, PROBLEM).tolist() == stored
