"""Initial designs, reused evaluations and told results are read alike, from any kind of table."""

import zipfile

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
    "a row of no units": text("bore,lining,loss\n-,-,-\n70,,1.25\n12.5,007,2.5\n"),
    "wide brackets": text("bore（cm）,lining,loss\n7,,1.25\n1.25,007,2.5\n"),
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


def told_rows(table, variables, objective="f", **settings):
    optimizer = pl.Optimizer(
        variables=variables, objectives=[objective], surrogate=False, **settings
    )
    optimizer.tell(table)
    return optimizer.result().to_pandas("all")[[*variables, objective]].values.tolist()


def test_a_row_of_units_needs_no_declared_ones(tmp_path):
    table = text("d,heat,f\nmm,°C,\n2,30,5\n")(tmp_path)
    variables = {"d": pl.Real(1, 9), "heat": pl.Real(0, 99)}
    assert told_rows(table, variables) == told_rows(pd.read_csv(table), variables) == [[2, 30, 5]]


def test_a_first_row_that_failed_is_no_row_of_units(tmp_path):
    table = text("kind,f\nm,nan\ns,4\n")(tmp_path)
    assert [row[0] for row in told_rows(table, {"kind": pl.Choice(["m", "s"])})] == ["m", "s"]


@pytest.mark.parametrize("unit", ["(S/cm)", "[S/cm]", "(S/(cm))"])
def test_a_name_may_have_brackets_before_its_unit(unit):
    name = "Conductivity (measured)"
    row = {"x": 1, "Conductivity (predicted) (S/cm)": 7, f"{name} {unit}": 2}
    assert told_rows(row, {"x": pl.Real(0, 1)}, name, units={name: "S/m"}) == [[1, 200]]


def with_hidden_sheet(path, visible):
    book = openpyxl.Workbook()
    old = book.create_sheet("Old")
    old.sheet_state = "hidden"
    for sheet, rows in ((book.active, visible), (old, [["x", "f"], [1, 1]])):
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("headings", "refusal"),
    [(["x", "f"], None), (["x", "ff"], "lacks 'f'"), (["xx", "f"], "only in the hidden sheet Old")],
)
def test_a_hidden_sheet_is_never_read(tmp_path, headings, refusal):
    table = with_hidden_sheet(tmp_path / "table.xlsx", [headings, [2, 5]])
    if refusal:
        with pytest.raises(pl.InputError, match=refusal):
            told_rows(table, {"x": pl.Real(0, 9)})
    else:
        assert told_rows(table, {"x": pl.Real(0, 9)}) == [[2, 5]]


def with_percentages(path, heading, layout="0%", column="C"):
    """A table away from the sheet's corner, in which one column has this format."""
    book = openpyxl.Workbook()
    for row in ([], [None, None, heading, "f"], [None, None, 0.07, 0.5], [None, None, 0.4, 0.25]):
        book.active.append(row)
    for row in (3, 4, 9):
        book.active[f"{column}{row}"].number_format = layout
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("heading", "layout", "domain", "values"),
    [
        ("x (%)", "0%", pl.Real(0, 60, unit="%"), [7, 40]),
        ("x", "0.0%;[Red]-0.0%", pl.Integer(0, 60, unit="wt%"), [7, 40]),
        ("x (%)", "0.00%", pl.Real(0, 999, unit="‰"), [70, 400]),
        ("x (%)", '0.00"%"', pl.Real(0, 60, unit="%"), [0.07, 0.4]),
        ("x (%)", "0%", pl.Real(0, 1), [0.07, 0.4]),
        ("x", "0%", pl.Choice([0.07, 0.4]), [0.07, 0.4]),
    ],
)
def test_a_percentage_is_the_number_that_is_meant(tmp_path, heading, layout, domain, values):
    table = with_percentages(tmp_path / "table.xlsx", heading, layout)
    assert [row[0] for row in told_rows(table, {"x": domain})] == values


@pytest.mark.parametrize(("column", "words"), [("C", "x = 7% could be"), ("D", "f = 50% could be")])
def test_a_percentage_that_could_be_either_number_is_refused(tmp_path, column, words):
    table = with_percentages(tmp_path / "table.xlsx", "x", column=column)
    with pytest.raises(pl.InputError, match=f"row 3 of Sheet: {words}"):
        told_rows(table, {"x": pl.Real(0, 60)})


def test_percentages_are_found_in_an_open_document(tmp_path):
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    def cell(kind, value, further=""):
        key = "string-value" if kind == "string" else "value"
        return f'<table:table-cell office:value-type="{kind}" office:{key}="{value}" {further}/>'

    gap = '<table:table-cell table:number-columns-repeated="2"/>'
    rows = [
        f'<table:table-row table:number-rows-repeated="3">{gap}</table:table-row>',
        row(gap, *(cell("string", name) for name in "xyf")),
        row(gap, cell("percentage", 0.25, 'table:number-columns-repeated="2"'), cell("float", 0.5)),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table")
    )
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Tests">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    shares = {name: pl.Real(0, 60, unit="%") for name in "xy"}
    assert told_rows(tmp_path / "table.ods", shares) == [[25, 25, 0.5]]
