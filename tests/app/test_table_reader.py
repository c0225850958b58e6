"""Initial designs, reused evaluations and told results are read alike, from any kind of table."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import paretolab as pl

PIPE = {
    "variables": {"bore": pl.Real(10, 90, unit="mm"), "lining": pl.Choice([None, "zinc", "007"])},
    "objectives": ["loss"],
    "units": {"loss": "kPa"},
}
ROWS = [{"bore": 70.0, "lining": None, "loss": 1.25}, {"bore": 12.5, "lining": "007", "loss": 2.5}]


def text(content, encoding="utf-8"):
    def write(folder):
        (folder / "table.txt").write_bytes(content.encode(encoding))
        return folder / "table.txt"

    return write


def workbook(**sheets):
    def write(folder):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(folder / "table.xlsx")
        return str(folder / "table.xlsx")

    return write


def given(table):
    return lambda folder: table


TESTS = [[], [None, "Loss [Pa]", "lining", "Bore (m)"], [None, 1250, None, 0.07]]
TESTS += [[], ["again", 2500, 7, 0.0125]]
TABLES = {
    "units in the header": text("bore (mm),lining,loss [kPa]\n70,,1.25\n12.5,007,2.5\n"),
    "other units": text("BORE (cm);lining;loss (Pa)\n7;None;1250\n1,25;7;2500\n", "utf-16"),
    "a row of units": text("bore\tlining\tloss\n[m]\t-\t[bar]\n0.07\t\t0.0125\n0.0125\t007\t.025"),
    "a bare row of units": text("bore,lining,loss\ncm,,kPa\n7,,1.25\n1.25,007,2.5\n"),
    "blanks": text("# run 4\n%n  bore (mm) lining   loss\n1  70 None  1.25\n2  12.5 007 2.5\n"),
    "a workbook": workbook(notes=[["bore"], ["was measured cold"]], tests=TESTS),
    "dictionaries": given([{"Bore [cm]": 7, "lining": None, "loss": np.array(1.25)}, ROWS[1]]),
    "a frame": given(pd.DataFrame(ROWS)),
    "a frame by a variable": given(pd.DataFrame(ROWS).set_index("bore").convert_dtypes()),
    "a frame of texts": given(
        pd.DataFrame({"bore (mm)": ["70", "12,5"], "lining": ["", "7"], "loss": ["1,250", "2,5"]})
    ),
}


def read_in_each_way(table):
    def by_id(result):
        return result.to_pandas("all").sort_index()[["bore", "lining", "loss"]][:2]

    def told():
        optimizer = pl.Optimizer(**PIPE, surrogate=False)
        optimizer.tell(table)
        return by_id(optimizer.result())

    problem = pl.Problem(lambda bore, lining: {"loss": 1.25 if bore > 50 else 2.5}, **PIPE)
    small = {"evaluations": 2, "population": 4, "surrogate": False}
    return [
        told,
        lambda: by_id(pl.optimize(problem, reuse=table, **small)),
        lambda: by_id(pl.optimize(problem, initial=table, **small)),
    ]


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_each_kind_of_table_gives_the_same_rows_in_each_way(tmp_path, make):
    for read in read_in_each_way(make(tmp_path)):
        assert read().reset_index(drop=True).equals(pd.DataFrame(ROWS))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (text("bore (kg),lining,loss\n70,zinc,1\n"), "line 1: bore is in 'kg', which cannot be"),
        (text("bore (mm),bore (in),lining,loss\n70,2,zinc,1\n"), "2 columns are named 'bore'"),
        (text("n,params_bore,lining,loss\n0,70,zinc,1\n"), "If 'params_bore' in line 1"),
        (text("n bore lining loss\n1 70 zinc 1\n2 70 1\n"), "line 3 has 3 cells"),
        (text("bore,lining,loss\nwide,zinc,high\n70,zinc,1\n"), "line 2: .* is not a number"),
        (workbook(may=TESTS, june=TESTS), "several sheets: may, june"),
        (workbook(may=[*TESTS, [0, 1, "zinc", "2 cm"]]), "row 6 of may: bore = '2 cm'"),
        (given([{"bore": "12,345 ", "lining": "zinc", "loss": 1}, 3]), "2: It is 3"),
        (
            given([{"diameter_bore": 70, "lining": "zinc", "loss": 1}]),
            "If 'diameter_bore' is meant",
        ),
    ],
)
def test_what_is_not_certain_is_refused_in_each_way(tmp_path, make, words):
    told, reused, initial = read_in_each_way(make(tmp_path))
    for read in (told, reused, initial)[: 2 if "It is 3" in words else 3]:
        with pytest.raises(pl.InputError, match=words):
            read()


def test_a_lone_number_with_a_comma_is_not_guessed():
    with pytest.raises(pl.InputError, match=r"could be 1\.25 or 1250"):
        pl.Optimizer(**PIPE).tell({"bore": 70, "lining": None, "loss": "1,250"})


@pytest.mark.parametrize("cell", ["-nan", "-nan(ind)", "1.#QNAN", "+Infinity", "#N/A", "NA"])
def test_what_solvers_write_for_no_number_is_a_failure(cell):
    optimizer = pl.Optimizer(**PIPE, surrogate=False)
    optimizer.tell({"bore": 70, "lining": None, "loss": cell})
    assert optimizer.result().failures == 1


def test_a_unit_that_is_not_declared_must_stay_the_same():
    optimizer = pl.Optimizer(**PIPE | {"units": None}, surrogate=False)
    optimizer.tell({"bore": 70, "lining": None, "loss (kPa)": 1})
    with pytest.raises(pl.InputError, match="told in 'kPa' and is now in 'Pa'"):
        optimizer.tell({"bore": 60, "lining": None, "loss (Pa)": 900})


def test_single_precision_does_not_move_a_value_off_its_bound_or_its_step():
    variables = {"x": pl.Real(0.01, 0.1), "y": pl.Real(0, 1, step=0.001)}
    optimizer = pl.Optimizer(variables=variables, objectives=["f"], surrogate=False)
    optimizer.tell(pd.DataFrame([{"x": 0.1, "y": 0.777, "f": 1}], dtype="float32"))
    assert optimizer.result().X.tolist() == [[0.1, 0.777]]
