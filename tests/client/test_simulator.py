"""An external program as the objective."""

import contextlib
import json
import signal
import sys

import psutil
import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.client.simulator.templates import Placeholders
from paretolab.common.errors import EvaluationFailed
from paretolab.sources.resolve import open_source

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
COMMAND = 'command = ["{python}", "-S", "solver.py", "{x}"]\n'
TABLES = '[variables]\nx = { lower = 0, upper = 9 }\n[objectives]\nf = "min"\n'


@pytest.fixture
def load(lab, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(lab.folder))

    def load(content, solver=""):
        lab.write("solver.py", f"import json, os, sys\n{solver}")
        path = lab.folder / "problem.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_source(path) as source:
            return source.problem

    return load


def test_values_go_in_by_every_route_and_the_folder_is_kept(lab, load):
    lab.write("in/deck.txt", "{x:8.3f}|{n}|{ {kind} }|{{x}}")
    lab.write("data/table.txt", "7")
    lab.write("helper.py", "SHIFT = 0.5")
    problem = load(
        r"""
        command = ["{python}", "-S", "solver.py", "{kind}", "--x={x}", "{id}", 'data\table.txt']
        templates = ['in\deck.txt']
        input = "design.json"
        stdin = "in/deck.txt"
        output = "out/result.json"
        equalities = ["h"]
        tolerance = { h = 0.5 }
        keep_folders = true
        [variables]
        x = { lower = 1e-3, upper = 9, log = true }
        n = { type = "integer", lower = 0, upper = 5 }
        kind = { choices = ["a b; $(c) {x}", true] }
        [objectives]
        f = "max"
        """,
        solver="import helper\n"
        "print(json.dumps([sys.argv[1:4], sys.stdin.read(), json.load(open('design.json'))]))\n"
        "with open('out/result.json', 'w') as file:\n"
        "    json.dump({'f': int(open(sys.argv[4]).read()), 'h': helper.SHIFT}, file, indent=1)",
    )
    kind = "a b; $(c) {x}"
    result = pl.optimize(problem, initial=[[1 / 3, 2, kind]], evaluations=1, out=lab.folder / "run")
    assert result.rows == [{"x": 1 / 3, "n": 2, "kind": kind, "f": 7, "h": 0.5}]
    assert json.loads((lab.folder / "run/evaluations/0/stdout.txt").read_text()) == [
        [kind, f"--x={1 / 3}", "0"],
        f"   0.333|2|{{ {kind} }}|{{x}}",
        {"x": 1 / 3, "n": 2, "kind": kind},
    ]
    assert [variable.kind for variable in problem.spec.variables] == ["log", "integer", "choice"]
    assert problem.spec.objectives[0].maximised


@pytest.mark.parametrize(
    ("solver", "kind", "reason"),
    [
        ("print('f = 1'); sys.exit('no mesh')", "exit", "(?s)status 1.*f = 1.*no mesh"),
        ("print('g = 1')", "return", "lacks 'f'; it has 'g'"),
        pytest.param("os.kill(os.getpid(), 11)", "crash", "SIGSEGV", marks=posix_only),
        pytest.param("os.kill(os.getpid(), 15)", "killed", "SIGTERM", marks=posix_only),
    ],
)
def test_failures_have_their_kind_and_keep_their_output(lab, load, solver, kind, reason):
    with pytest.raises(EvaluationFailed, match=reason) as failure:
        load(COMMAND + TABLES, solver).evaluate([[1]])
    assert failure.value.kind == kind
    assert list(lab.folder.glob("paretolab-0-*/stderr.txt"))


def test_a_stale_output_file_is_never_taken_for_a_result(lab, load):
    lab.write("result.txt", "f = 1")
    problem = load(f'{COMMAND}files = ["*.txt"]\noutput = "result.txt"\n{TABLES}')
    with pytest.raises(EvaluationFailed, match=r"without writing result\.txt"):
        problem.evaluate([[1]])


def test_a_script_in_a_subfolder_brings_its_modules(lab, load):
    lab.write("tools/run.py", "from answers import ANSWER\nprint('f =', ANSWER)")
    lab.write("tools/answers.py", "ANSWER = 42")
    problem = load(COMMAND.replace('"solver.py"', r"'tools\run.py'") + TABLES)
    assert problem.files == ["tools/answers.py", "tools/run.py"]
    assert problem.evaluate([[1]])[0].tolist() == [[42]]


def test_a_program_is_looked_for_only_when_it_is_run(load):
    problem = load(f'command = ["no-such-solver", "{{x}}"]\n{TABLES}')
    with pytest.raises(EvaluationFailed, match="'no-such-solver' is not on this PC's PATH"):
        problem.evaluate([[1]])


def test_braces_of_other_languages_pass_through_a_template():
    filled = Placeholders(["a b", "on"]).fill('{"v": {a b}} {}\n{\n{on}}', {"a b": 2, "on": True})
    assert filled == '{"v": 2} {}\n{\ntrue}'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows(load, encoding):
    content = f"# Größe\n{COMMAND}{TABLES}".replace("\n", "\r\n")
    assert load(content.encode(encoding)).spec == load(COMMAND + TABLES).spec


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{COMMAND}constraint = []\n{TABLES}", "Did you mean 'constraints'"),
        (COMMAND + TABLES.replace("upper", "uper"), "Variable 'x': .* Did you mean 'upper'"),
        (COMMAND + TABLES.replace(", upper = 9", ""), "Variable 'x': Add upper"),
        (COMMAND + TABLES.replace("9", "9, choices = [1]"), "takes no lower or upper"),
        (COMMAND + TABLES.replace("9", '9.5, type = "integer"'), "whole numbers"),
        (COMMAND.replace("{x}", "{xx}") + TABLES, "placeholder 'xx'. Did you mean 'x'"),
        (COMMAND.replace("{x}", "{x:5d}") + TABLES, "does not suit"),
        (COMMAND.replace("{x}", "x") + TABLES, "never gets 'x'"),
        (COMMAND.replace('"{x}"', '"{x}", ">", "out"') + TABLES, "No shell"),
        (f'command = "solver {{x}}"\n{TABLES}', "as a list"),
        (TABLES, "'command' is missing"),
        (f'{COMMAND}{TABLES}constraints = ["g"]', r"below \[objectives\].* Move it"),
        (f'{COMMAND}files = ["absent.dat"]\n{TABLES}', "'absent.dat' is not in"),
        (f'{COMMAND}output = "../out"\n{TABLES}', "outside"),
        (f'{COMMAND}stdin = "deck"\n{TABLES}', "stdin names 'deck'"),
        (f'{COMMAND}files = ["data\\table"]\n{TABLES}', "single quotes"),
        (f'command = ["C:\\Solver\\run.exe"]\n{TABLES}', "line 1.*single quotes"),
        (f"name = “pipe”\n{COMMAND}{TABLES}", "curly quotes"),
        (f'name = "Öl"\n{COMMAND}{TABLES}'.encode("cp1252"), "Line 1 is not UTF-8"),
    ],
)
def test_mistakes_are_refused_at_load(load, content, message):
    with pytest.raises(pl.InputError, match=f"^problem.toml: .*{message}"):
        load(content)


@posix_only
def test_an_interrupt_in_process_ends_the_program_and_its_children(lab, load):
    load(
        COMMAND + TABLES,
        solver="import subprocess\n"
        "subprocess.run([sys.executable, '-Sc', 'import time; time.sleep(600)'], "
        "start_new_session=True)",
    )

    def living():
        found = []
        for process in lab.processes():
            with contextlib.suppress(psutil.Error):
                found += [process] if process.status() != psutil.STATUS_ZOMBIE else []
        return found

    run = lab.start("run", "problem.toml", "--clients", 0, "--out", "run")
    wait_until(lambda: len(living()) == 3, "the program's child")
    run.send_signal(signal.SIGTERM)
    run.finish(130)
    wait_until(lambda: not living(), "the processes to end")
