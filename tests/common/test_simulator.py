"""An external program as the objective."""

import contextlib
import json
import os
import signal
import sys
import time

import psutil
import pytest
from support.lab import wait_until

import paretolab as pl
from paretolab.common.errors import EvaluationFailed
from paretolab.common.simulator import input_files
from paretolab.common.simulator.commands import batch_line, command_line
from paretolab.common.util import platform
from paretolab.common.util.files import clone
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

    def has_child():
        with contextlib.suppress(psutil.Error):
            return any("import time; time.sleep(600)" in each.cmdline() for each in living())

    run = lab.start("run", "problem.toml", "--clients", 0, "--out", "run")
    wait_until(has_child, "the program's child")
    run.send_signal(signal.SIGTERM)
    run.finish(130)
    wait_until(lambda: not living(), "the processes to end")


def test_values_in_two_scales_stop_the_run_unless_the_unit_is_declared(load):
    solver = "x = float(sys.argv[1]); print(f'f = {x} s' if x >= 1 else f'f = {x * 1000} ms')"
    given = {"initial": [[2], [0.5]], "evaluations": 2, "clients": 0}
    with pytest.raises(pl.InputError, match=r"in 's' and then in 'ms'.*\[outputs\]"):
        pl.optimize(load(COMMAND + TABLES, solver), **given)
    declared = load(f'{COMMAND}{TABLES}[outputs]\nf = {{ unit = "s" }}', solver)
    assert pl.optimize(declared, **given).rows == [{"x": 0.5, "f": 0.5}]


def test_results_show_the_value_that_was_simulated(load):
    problem = load(COMMAND.replace("{x}", "{x:.1f}") + TABLES, "print('f =', sys.argv[1])")
    assert pl.optimize(problem, initial=[[1.26]], evaluations=1).rows == [{"x": 1.3, "f": 1.3}]


def test_a_python_solver_prints_any_letter_whatever_the_code_page(load, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    problem = load(COMMAND + TABLES, "print('ΔT → 0'); print('f = 3')")
    assert problem.evaluate([[1]])[0].tolist() == [[3]]


@posix_only
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (b"#!/bin/sh\r\necho f = 1\r\n", "Windows line ends"),
        (b"\xef\xbb\xbf#!/bin/sh\necho f = 1\n", "byte-order mark"),
        (b"#!/no/such/shell\necho f = 1\n", "asks for /no/such/shell"),
    ],
)
def test_a_script_that_cannot_start_is_told_why(lab, load, script, cause):
    (lab.folder / "solve").write_bytes(script)
    (lab.folder / "solve").chmod(0o700)
    with pytest.raises(EvaluationFailed, match=cause):
        load(f'command = ["./solve", "{{x}}"]\n{TABLES}').evaluate([[1]])


def test_a_program_named_without_its_windows_ending_travels_and_is_found(lab, load, monkeypatch):
    lab.write("fem.exe", "")
    assert load(f'command = ["fem", "{{x}}"]\n{TABLES}').files == ["fem.exe"]
    monkeypatch.setattr(platform, "WINDOWS", True)
    assert command_line(["fem", "1"], [lab.folder]) == [str(lab.folder / "fem.exe"), "1"]


def test_arguments_of_a_batch_file_stay_text():
    assert batch_line(["run.bat", "a&b", "", "-1.5"]).endswith('/c "run.bat "a&b" "" -1.5"')
    with pytest.raises(EvaluationFailed, match="Pass it in a template"):
        batch_line(["run.bat", "%PATH%"])


@pytest.mark.parametrize("change", ["", "append", "overwrite and hide it", "remove"])
def test_a_large_input_is_moved_on_only_if_it_is_unchanged(tmp_path, monkeypatch, change):
    mesh, copies = bytes(input_files.LARGE_BYTES), []
    (tmp_path / "mesh").write_bytes(mesh)
    monkeypatch.setattr(input_files, "clone", lambda *paths: copies.append(clone(*paths)))
    files = input_files.InputFiles(tmp_path, ["mesh"])
    for id in range(3):
        path = tmp_path / str(id) / "mesh"
        with files.placed_in(path.parent, leave=False):
            assert path.read_bytes() == mesh
            before = path.stat()
            time.sleep(0.02)  # a tick of the file system's clock
            if change == "remove":
                path.unlink()
            elif change:
                with path.open("ab" if change == "append" else "rb+") as file:
                    file.write(b"x")
                os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert len(copies) == (3 if change else 1)
    assert (tmp_path / "mesh").read_bytes() == mesh


def test_placeholders_that_round_differently_are_warned_of(lab, load):
    lab.write("deck", "* x = {x}\n{x:5.1f}")
    problem = load(f'{COMMAND}templates = ["deck"]\n{TABLES}')
    assert "{x:5.1f} rounds more" in problem.loading_warnings[0]
