"""A result that comes in two layouts stops the run, whichever design comes first."""

import numpy as np
import pytest

import paretolab as pl
from paretolab.check import program
from paretolab.common.problem.layouts import Layout, require_same_layout, shortened
from paretolab.common.simulator.problem import load_program

# Above x = 5 nothing floods. Nothing in that file alone shows that the table is another's.
SOLVER = """
import sys
x = float(sys.argv[1])
print("Floods\\ndry\\nOUTLETS\\nn f\\n1 870" if x > 5 else f"Floods\\nn f\\n1 {x}")
"""
PROBLEM = """
command = ["{python}", "-S", "solver.py", "{x}"]
objectives = { f = "min" }
variables = { x = { lower = 0, upper = 9 } }
outputs.f = { after = "Floods", column = 2 MORE }
"""


@pytest.fixture
def problem(lab):
    def write(more="", solver=SOLVER, rest=""):
        lab.write("solver.py", solver)
        lab.write("problem.toml", PROBLEM.replace("MORE", more) + rest)
        return lab.folder / "problem.toml"

    return write


def values(path, designs):
    return pl.sweep(path, vary={"x": designs}, clients=0).to_pandas("all")["f"].tolist()


@pytest.mark.parametrize("designs", [[2, 8], [8, 2]])
def test_both_layouts_are_shown(problem, designs):
    with pytest.raises(pl.InputError, match="came in two layouts") as error:
        values(problem(), designs)
    shown = [line for line in str(error.value).splitlines() if line.startswith("  Design")]
    assert [line.split()[1] for line in shown] == ["0", "1"]
    assert "'Floods | dry | OUTLETS | n f'" in shown[designs.index(8)]
    assert "'Floods | n f'" in shown[designs.index(2)]


def test_the_problem_can_say_what_the_other_layout_means(problem):
    assert values(problem(", missing = { dry = 0 }"), [8, 2]) == [0, 2]
    assert values(problem(", same_layout = false"), [8, 2]) == [870, 2]


def test_a_continued_run_remembers_the_layout(lab, problem):
    path = problem(solver=SOLVER.replace("x > 5", "x not in (1, 2)"))
    given = {"initial": [[1], [2]], "clients": 0, "surrogate": False, "out": lab.folder / "run"}
    pl.optimize(path, evaluations=2, **given)
    with pytest.raises(pl.InputError, match=r"Design 0 on .*'Floods \| n f'"):
        pl.optimize(path, evaluations=3, **given)


def test_each_load_case_has_its_own_layout(problem):
    solver = "import sys; print(f'Floods in {sys.argv[2]}\\nn f\\n1 {sys.argv[1]}')"
    path = problem(solver=solver, rest='cases = { May = {}, June = {} }\ncombine = { f = "max" }')
    path.write_text(path.read_text().replace('"{x}"', '"{x}", "{case}"'))
    assert values(path, [1, 2]) == [1, 2]


def test_a_unit_that_an_earlier_version_overlooked_is_taken_once():
    units, firsts = {"f": ""}, {}
    require_same_layout(Layout("f", "kN", "under 'f'"), units, firsts)
    with pytest.raises(pl.InputError, match="in 'kN' and then without a unit"):
        require_same_layout(Layout("f", "", "under 'f'", case=1), units, firsts)


def test_long_layouts_that_differ_in_the_middle_still_differ():
    one, other = (shortened(f"{'a' * 900}{word}{'z' * 900}") for word in ("kN", "MN"))
    assert one != other and len(one) < 500


def test_check_shows_what_was_read(lab, problem):
    loaded = load_program(problem(', reduce = "sum"'))
    lab.write("stdout.txt", "Floods\nn f\n1 3\n2 9\n3 4\nAll done\n")
    design = loaded.program_input(np.array([1.0]), loaded.spec)
    shown = " ".join(" ".join(program.outputs(loaded.function, design, lab.folder)).split())
    assert "heading 2 n f first row 3 1 3 last row 5 3 4" in shown
    assert "Column 2 of 2, 3 rows. It stopped at line 6, 'All done'." in shown
