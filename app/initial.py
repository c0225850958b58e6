"""The designs with which a user seeds the first population."""

from typing import Any

from paretolab.common import declaration, limits
from paretolab.common.arrays import Floats
from paretolab.common.errors import InputError
from paretolab.common.problem import Problem


def read_initial(given: Any, problem: Problem) -> Floats | None:
    if given is None:
        return None
    X = declaration.stored_designs(problem.variables, given)
    limits.require_between("The number of initial designs", len(X), 0, limits.POPULATION)
    for number, design in enumerate(X.tolist(), 1):
        for variable, value in zip(problem.spec.variables, design, strict=True):
            if not variable.lower <= value <= variable.upper:
                raise InputError(
                    f"Initial design {number} has {variable.name} = {value}, outside its bounds "
                    f"{variable.lower} to {variable.upper}. Mend or remove that design."
                )
    return X
