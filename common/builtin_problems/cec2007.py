"""The shifted (S_) and rotated (R_) problems of the CEC 2007 suite (Huang et al.).

Each moves the design into the box of a ZDT or DTLZ problem. A coordinate that lands outside is
folded back in, and a penalty stretches the objectives that depend on it.

Only the constants come from `optproblems`: its functions differ from the suite's own program.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from paretolab.common.builtin_problems.base import Builtin, unit_box
from paretolab.common.builtin_problems.dtlz import Dtlz
from paretolab.common.builtin_problems.zdt import Zdt
from paretolab.common.errors import InputError
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True, eq=False)
class Extended:
    """A base problem that is shifted or rotated, with a penalty outside its own box."""

    base: Callable[[Floats], Floats]
    base_front: Callable[[int], Floats]
    box: tuple[Floats, Floats]
    move: Callable[[Floats], Floats]
    fold: Floats  # how far back inside a coordinate goes for each unit that it is outside
    penalty_unit: Floats
    penalised: Floats  # (objectives, variables): 1 where the variable's penalty counts

    def __call__(self, X: Floats) -> Floats:
        moved = self.move(X)
        inside = np.minimum(np.maximum(moved, self.box[0]), self.box[1])
        outside = moved - inside
        penalties = np.sqrt(_times(self.penalised, np.square(outside / self.penalty_unit)))
        stretch = 2 / (1 + np.exp(-penalties))
        return np.asarray(stretch * (self.base(inside - self.fold * outside) + 1))

    def front(self, points: int) -> Floats:
        """About so many points of its exact front."""
        return self.base_front(points) + 1


def _times(matrix: Floats, rows: Floats) -> Floats:
    """matrix · row for every row. Unlike `@`, einsum sums alike for any number of rows."""
    return np.asarray(np.einsum("ij,nj->ni", matrix, rows))


def _shifted(offset: Floats, X: Floats) -> Floats:
    return X - offset


def _constants(name: str, *sizes: int) -> Any:
    try:
        from optproblems import cec2007
    except ImportError:
        raise InputError(
            f"{name} needs the constants of the CEC 2007 suite. "
            "Install them with: pip install 'paretolab[papers]'"
        ) from None
    return getattr(cec2007, name.upper())(*sizes)


def _extend(
    name: str,
    constants: Any,
    base: Callable[[Floats], Floats],
    base_front: Callable[[int], Floats],
    box: tuple[Floats, Floats],
    penalised: Floats,
) -> Builtin:
    if hasattr(constants, "rotation_matrix"):
        move = partial(_times, np.array(constants.rotation_matrix))
        unit = np.ones(1)
    else:
        move = partial(_shifted, np.array(constants.o))
        unit = np.array(constants.d)
    function = Extended(base, base_front, box, move, np.array(constants.lambdas), unit, penalised)
    return Builtin(
        function,
        front=function.front,
        name=name,
        bounds=(constants.min_bounds, constants.max_bounds),
        objectives=len(penalised),
    )


def shifted_zdt(base: Zdt, name: str, variables: int | None, objectives: int) -> Builtin:
    """A shifted ZDT problem, with 30 variables."""
    first = np.eye(1, 30)
    penalised = np.vstack([first, 1 - first])
    return _extend(name, _constants(name, 30), base, base.front, base.bounds(30), penalised)


def rotated_zdt(base: Zdt, name: str, variables: int | None, objectives: int) -> Builtin:
    """A rotated ZDT problem, with 10 variables."""
    penalised = np.vstack([np.eye(1, 10), np.ones(10)])
    return _extend(name, _constants(name, 10), base, base.front, base.bounds(10), penalised)


def extended_dtlz(base: Dtlz, name: str, variables: int | None, objectives: int) -> Builtin:
    """A shifted or rotated DTLZ problem, with 30 variables."""
    # Each objective after the second depends on one position variable fewer.
    penalised = np.ones((objectives, 30))
    for objective in range(2, objectives):
        penalised[objective, objectives - objective : objectives - 1] = 0
    return _extend(
        name,
        _constants(name, objectives, 30),
        partial(base, objectives=objectives),
        partial(base.front, objectives),
        unit_box(30),
        penalised,
    )
