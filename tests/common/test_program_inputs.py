"""A program's constants, cases and surroundings: `setup`, `cwd`, file patterns and `fail_if`."""

import json
import sys

import pytest

import paretolab as pl
from paretolab.common.errors import EvaluationFailed
from paretolab.common.simulator.outputs.file_names import written_file
from paretolab.sources.resolve import open_source

COMMAND = 'command = ["{python}", "-S", "solver.py", "{x}"]\n'
TABLES = '[variables]\nx = { lower = 0, upper = 9 }\n[objectives]\nf = "min"\n'


@pytest.fixture
def load(lab, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(lab.folder))

    def load(content, solver=""):
        lab.write("solver.py", f"import json, os, sys, time\n{solver}")
        with open_source(lab.write("problem.toml", content)) as source:
            return source.problem

    return load


def test_a_deck_gets_lower_bounds_where_the_json_gets_null(lab, load):
    lab.write("deck", "{cooling} {fins} {pitch} {shape_2} {cells:d} {twice} {case} {rpm}")
    problem = load(
        """
        command = ["{python}", "-S", "solver.py"]
        templates = ["deck"]
        input = "design.json"
        keep_folders = true
        [variables]
        cooling = { choices = ["none", "fins"] }
        fins = { type = "integer", lower = 2, upper = 9, when = "cooling == 'fins'" }
        shape = { lower = -1, upper = 1, size = 2 }
        [constants]
        cells = 12
        [derived]
        pitch = "10 / fins"
        twice = "2 * cells"
        [cases.idle]
        rpm = 800
        [cases.full]
        rpm = 6000
        [outputs]
        mode = {}
        f = {}
        cost = { expression = "f + fins + rpm" }
        [objectives]
        cost = "min"
        mode_full = "max"
        "abs(f - 5)" = "min"
        """,
        "print('f = 1', 'mode = 7' * ('full' in open('deck').read()), sep='\\n')",
    )
    assert problem.evaluate([["none", None, 0.5, 0.25]])[0].tolist() == [[6001, 7, 4]]
    decks = {path.read_text(): path for path in lab.folder.glob("paretolab-*/deck")}
    assert decks.keys() == {f"none 2 5.0 0.25 12 24 {case}" for case in ("idle 800", "full 6000")}
    assert json.loads(decks[min(decks)].with_name("design.json").read_text()) == {
        **{"cooling": "none", "fins": None, "shape": [0.5, 0.25]},
        **{"cells": 12, "rpm": 6000, "pitch": None, "twice": 24},
    }


def test_an_equality_holds_for_the_numbers_that_the_deck_has(load):
    problem = load(
        'command = ["{python}", "-S", "solver.py", "{a_1:.2f}", "{a_2:.2f}", "{a_3:.2f}"]\n'
        'constraints = ["sum(a) == 1"]\n[variables]\na = { lower = 0, upper = 1, size = 3 }\n'
        '[objectives]\ntotal = "min"\na_1 = "max"\n',
        "print('total =', sum(round(100 * float(x)) for x in sys.argv[1:]))",
    )
    table = pl.optimize(problem, evaluations=10).to_pandas("all")
    assert (table["total"] == 100).all() and (table["status"] == "ok").all()


@pytest.mark.parametrize(
    ("content", "deck", "message"),
    [
        ("", "{x/2}", r"\{x/2\} is not filled in.*\[derived\]"),
        ("", "{x} { 2 * (x + 1) }", r"\[derived\]"),
        ("", "{x} {x/2:.3f}", r"\[derived\]"),
        ('placeholders = "<< >>"\n', "x = <<x>> <<x/2>>", r"\[derived\]"),
        ("constants = { mesh = 2 }\n", "{x}", "never gets 'mesh'"),
        ('derived = { half = "x / 2" }\n', "", "never gets 'x'"),
        ("cases = { idle = {}, full = {} }\noutputs = { f_idle = {}, f = {} }\n", "{x}", "clashes"),
        ('cwd = "../up"\n', "{x}", "up"),
        ('[constants]\nfiles = ["a"]\n', "{x}", r"stands below \[constants\]"),
    ],
)
def test_what_would_not_reach_the_program_is_refused(lab, load, content, deck, message):
    lab.write("deck", deck)
    with pytest.raises(pl.InputError, match=message):
        load(f'command = ["solver"]\ntemplates = ["deck"]\n{content}{TABLES}')


def test_a_programs_own_arithmetic_in_braces_only_gets_a_warning(lab, load):
    lab.write("deck", ".param x={x}\nr1 a b {x*2}")
    problem = load(f'command = ["spice"]\ntemplates = ["deck"]\n{TABLES}')
    assert "[derived]" in problem.loading_warnings[0]


def test_a_result_named_like_a_ratio_of_variables_is_still_read(load):
    tables = (
        '[variables]\nx = { lower = 1, upper = 9 }\n[objectives]\n"x/x" = "min"\n"x / x" = "min"\n'
    )
    assert load(COMMAND + tables, "print('x/x = 40')").evaluate([[2]])[0].tolist() == [[40, 1]]


def test_the_commands_get_the_setups_environment_in_their_folder(lab, load):
    lab.write("env.sh", 'echo complaint >&2\nexport SCALE="3$1" MORE=a\necho >> sourced\nfalse\n')
    lab.write("env.bat", "@set SCALE=3\n@set MORE=a\n@echo.>> sourced\n@exit /b 1\n")
    lab.write("case/table", "7")
    problem = load(
        f'{COMMAND}setup = ["/no/such/script", "env.bat", "env.sh"]\ncwd = "case"\n'
        f'files = ["case"]\noutput = "case/out"\nenv = {{ MORE = "$MORE-b" }}\n{TABLES}',
        "assert os.environ['MORE'] == 'a-b'\n"
        "f = int(os.environ['SCALE']) * int(open('table').read())\n"
        "open('out', 'w').write(f'f = {f}')",
    )
    assert problem.evaluate([[1], [2]])[0].tolist() == [[21], [21]]
    assert len((lab.folder / "sourced").read_text().splitlines()) == 1
    assert {"env.bat", "env.sh", "solver.py"} < {*problem.files}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("/no/such.sh", "is not on this PC"),
        ("env.bat", "needs a shell script"),
        ("quits.sh", "(?s)no licence.*ended its shell"),
    ],
)
def test_a_setup_that_cannot_be_used_says_why(lab, load, setup, message):
    lab.write("quits.sh", "echo no licence; exit 3")
    with pytest.raises(EvaluationFailed, match=message):
        load(f'{COMMAND}setup = "{setup}"\n{TABLES}').evaluate([[1]])


@pytest.mark.parametrize(
    "names",
    [
        ["9", "84", "100"],
        ["1e-05", "0.001", "0.25", "0.5"],
        ["v1.2.9", "v1.2.10"],
        ["it_2", "it_10"],
    ],
)
def test_a_pattern_takes_the_last_match_in_natural_order(lab, names):
    for name in names:
        lab.write(f"post[1]/{name}/U.xy", "")
    assert written_file(lab.folder, "post[1]/*/U.xy").parent.name == names[-1]


def test_a_pattern_never_takes_what_came_with_the_problem(lab, load):
    lab.write("case/600/out", "f = 600")
    solver = "if float(sys.argv[1]):\n    os.mkdir('case/84')\n"
    solver += "    open('case/84/out', 'w').write('f = 84')"
    problem = load(f'{COMMAND}files = ["case"]\noutput = "case/*/out"\n{TABLES}', solver)
    assert problem.evaluate([[1]])[0].tolist() == [[84]]
    with pytest.raises(EvaluationFailed, match=r"without writing case/\*/out"):
        problem.evaluate([[0]])


@pytest.mark.parametrize("stream", ["sys.stdout", "sys.stderr", "open('log-1', 'w', buffering=1)"])
def test_a_solver_that_has_diverged_is_ended_at_once(load, stream):
    solver = f"file = {stream}\nprint('step 7: diverged', file=file)\ntime.sleep(1000)"
    problem = load(f'{COMMAND}fail_if = ["diverged"]\noutput = "log-*"\n{TABLES}', solver)
    with pytest.raises(EvaluationFailed, match=r"^step 7: diverged$") as raised:
        problem.evaluate([[1]])
    assert raised.value.kind == "exit"


def test_a_list_gives_each_element_its_own_bound(load):
    tables = TABLES.replace("upper = 9", "upper = [1, 2.5]")
    problem = load('command = ["solver", "{x_1}", "{x_2}"]\n' + tables)
    assert problem.bounds[1].tolist() == [1, 2.5]


def test_a_number_that_overflows_its_field_fails_that_evaluation(lab, load):
    lab.write("deck", "{x:8.4g}|{x:1.3f}|{id:1d}")
    problem = load(COMMAND + 'templates = ["deck"]\n' + TABLES, "print('f = 1')")
    assert ["overflows its 8 characters" in each for each in problem.loading_warnings] == [True]
    assert problem.evaluate([[0.006789]])[0].tolist() == [[1]]
    with pytest.raises(EvaluationFailed, match=r"\{x:8.4g\} writes 0.0006789, which overflows"):
        problem.evaluate([[0.0006789]])


@pytest.mark.parametrize(
    ("deck", "warning"),
    [
        ("plot using 1:(${x})", "${x} is filled in"),
        ("double widths[1] = {{x}};", "{{x}} gets no value"),
        ("a = {x}; grid = {{{x}}};", "{{{x}}} gets no value"),
        ("width: {{ x }}", "{{ x }} gets no value"),
        ("x={x}; echo ${{x}}", None),
        (".param x={x}\nR1 1 2 {{x}}", None),
    ],
)
def test_braces_that_may_be_the_decks_own_are_pointed_out(lab, load, deck, warning):
    lab.write("deck", deck)
    warnings = load(COMMAND + 'templates = ["deck"]\n' + TABLES).loading_warnings
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("deck", ["x={x}\necho ${x}", "variable x equal {x:.3f}\nfix 1 ${x}"])
def test_a_programs_own_variable_is_not_filled_in(lab, load, deck):
    lab.write("deck", deck)
    with pytest.raises(pl.InputError, match=r"write \$\{\{x\}\}"):
        load(COMMAND + 'templates = ["deck"]\n' + TABLES)
