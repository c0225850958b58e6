"""`paretolab check`."""

import re

import pytest
from click.testing import CliRunner
from support.lab import REPOSITORY

import paretolab as pl
from paretolab.cli.commands.check import check


@pytest.fixture
def checked(lab, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(lab.folder))

    def checked(body, *arguments, vectorized=False):
        path = lab.write(
            "problem.py",
            "import os, random, time\nimport paretolab as pl\n"
            f"def function(x):\n    {body}\n"
            f"problem = pl.Problem(function, bounds=([0], [9]), objectives=1, {vectorized=})",
        )
        return CliRunner().invoke(check, [str(path), *map(str, arguments)])

    return checked


def test_a_sound_problem_gets_values_files_and_a_forecast(lab):
    spring = REPOSITORY / "examples/spring"
    output = lab.run(
        "check", spring / "spring.py", "--initial", spring / "designs.csv", "--evaluations", 1234
    )
    assert "spring.py, wires.csv, wires.py" in output
    assert "material = hard drawn, gauge = 4.5, diameter = 32.5, coils = 10" in output
    assert "cost = 0.305935" in output and "3 of 3 evaluations worked" in output
    assert re.search(r"so 1,234 take at least:\n.* on 1 slot", output)
    assert "Warning" not in output


def test_a_data_file_that_does_not_travel_shows(lab, checked):
    lab.write("table.txt", "1")
    result = checked("return float(open('table.txt').read())")
    assert isinstance(result.exception, pl.RunError)
    assert "listed in files=[...]" in str(result.exception)
    assert "No such file or directory: 'table.txt'" in result.output


def test_a_crash_and_a_hang_cost_only_their_designs_and_noise_is_noticed(lab, checked):
    designs = lab.write("designs.csv", "x1\n0\n1\n2\n")
    body = "return [lambda: os._exit(3), lambda: time.sleep(600), random.random][int(x[0])]()"
    result = checked(body, "--initial", designs, "--timeout", 1.5)
    assert result.exit_code == 0
    assert re.search(r"(?s)failed \(crash\).*status 3.*failed \(timeout\).*1 of 3", result.output)
    assert "Run with --noisy" in result.output


@pytest.mark.parametrize(("factor", "warned"), [("1", False), ("(1 + 1e-15 * (len(x) > 1))", True)])
def test_bits_that_depend_on_the_batch(checked, factor, warned):
    result = checked(f"return x * {factor}", vectorized=True)
    assert result.exit_code == 0 and "--noisy" not in result.output
    assert ("byte for byte" in result.output) == warned


def test_a_function_that_is_not_really_vectorised_is_caught(checked):
    result = checked("return x.sum()", vectorized=True)
    assert "works for one design, but not for" in str(result.exception)


def test_further_returned_numbers_are_named(checked):
    result = checked("return {'f1': x[0], 'drag': 2.0, 'blades': 3, 'mesh': 'fine'}")
    assert "also returns drag, blades. A run stores such numbers" in result.output
