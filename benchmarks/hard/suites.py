"""Problems of published test suites, as their packages define them."""

import numpy as np
from pymoo.problems import get_problem
from quality_cases import Case, from_pymoo

from paretolab import Problem
from paretolab.common.util.arrays import Floats

FRONT_POINTS = 300


def mw3() -> Case:
    """Ma and Wang's MW3, from pymoo: 15 linked variables, feasible in a band along the front."""
    first = np.linspace(0, 1, FRONT_POINTS)
    line = np.column_stack([first, 1 - first])
    return Case(from_pymoo("mw3"), get_problem("mw3").pareto_front(line))


def mw7() -> Case:
    """Ma and Wang's MW7, from pymoo: 15 linked variables, feasible in a thin, wavy ring."""
    return Case(from_pymoo("mw7"))


def bbob_biobj(function: int, variables: int) -> Case:
    """The first instance of a function of COCO's bbob-biobj, in the box that holds its optima.

    The suite is by Brockhoff, Auger, Hansen and Tušar.
    """
    import cocoex

    options = f"function_indices:{function} dimensions:{variables} instance_indices:1"
    theirs = cocoex.Suite("bbob-biobj", "", options).get_problem(0)

    def objectives(x: Floats) -> Floats:
        return theirs(x)

    return Case(Problem(objectives, bounds=([-5] * variables, [5] * variables), objectives=2))


def uf2() -> Case:
    """UF2 of Zhang and others' CEC 2009 suite, from pygmo, with 100 variables on a wavy curve."""
    first = np.linspace(0, 1, FRONT_POINTS) ** 2
    front = np.column_stack([first, 1 - np.sqrt(first)])
    return Case(_cec2009(2, constrained=False, variables=100), front)


def cf6() -> Case:
    """CF6 of Zhang and others' CEC 2009 suite, from pygmo, with 50 variables and 2 constraints."""
    first = np.linspace(0, 1, FRONT_POINTS)
    rest = 1 - first
    second = np.select([first <= 0.5, first <= 0.75], [rest**2, rest / 2], np.sqrt(rest) / 4)
    return Case(_cec2009(6, constrained=True, variables=50), np.column_stack([first, second]))


def _cec2009(number: int, constrained: bool, variables: int) -> Problem:
    import pygmo

    theirs = pygmo.problem(pygmo.cec2009(number, constrained, variables))

    def function(x: Floats) -> Floats | tuple[Floats, Floats]:
        values = theirs.fitness(x)
        return (values[:2], values[2:]) if constrained else values

    return Problem(function, bounds=theirs.get_bounds(), objectives=2, constraints=theirs.get_nic())
