"""`Optimizer` as a gest-api generator, for libEnsemble, Xopt and others. Needs the extra `gest`."""

import math
from numbers import Real as Number
from typing import Any

import numpy as np

from paretolab.ask_tell.optimizer import Optimizer
from paretolab.common.errors import InputError
from paretolab.common.problem.variables import Choice, Domain, Integer, Real

try:
    import gest_api
    from gest_api import vocs as fields
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "paretolab.gest needs gest-api. Install paretolab's extra [gest].", name="gest_api"
    ) from None

__all__ = ["Generator"]


class Generator(gest_api.Generator):  # type: ignore[misc]
    """paretolab's search as a gest-api generator. Its `Optimizer` is the attribute `optimizer`.

    Args:
        vocs: The variables, objectives and constraints, as gest-api declares them.
        settings: Further arguments for `Optimizer`, such as `evaluations`, `seed` and `out`.
    """

    def __init__(self, vocs: fields.VOCS, **settings: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        senses = {fields.MinimizeObjective: "min", fields.MaximizeObjective: "max"}
        named = (*vocs.variables, *vocs.objectives)
        self.optimizer = Optimizer(
            variables={name: _domain(each) for name, each in vocs.variables.items()},
            objectives={name: senses[type(each)] for name, each in vocs.objectives.items()},
            constraints=[*filter(None, map(_limit, vocs.constraints, vocs.constraints.values()))],
            outputs=[name for name in vocs.constraints if name not in named],
            **settings,
        )

    def _validate_vocs(self, vocs: fields.VOCS) -> None:
        for name, objective in vocs.objectives.items():
            if isinstance(objective, fields.ExploreObjective):
                raise InputError(f"The objective {name!r} must be MINIMIZE or MAXIMIZE.")
        for name, variable in vocs.variables.items():
            if isinstance(variable, fields.ContextualVariable) or _dtype(variable).shape:
                raise InputError(f"The variable {name!r} must be one value, with bounds or a set.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Get new designs, each with the constants.

        Args:
            num_points: How many are wanted. It is an error if the budget or the space has fewer.
        """
        designs = self.optimizer.ask(num_points)
        if len(designs) < (num_points or 0):
            self.optimizer.withdraw(designs)  # so that a smaller request can have them
            raise InputError(
                f"The budget or the space has only {len(designs)} more designs, not {num_points}. "
                "Leave out `evaluations`, or end the study here."
            )
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        return [design | constants for design in designs]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Record evaluated designs.

        Args:
            results: A dictionary of variables and results for each design. One without any result
                is a failure, as Xopt reports one.
        """
        blanks = dict.fromkeys(
            {*self.vocs.objectives, *self.vocs.constraints} - {*self.vocs.variables}
        )
        self.optimizer.tell([row if blanks.keys() & row else row | blanks for row in results])


def _dtype(variable: Any) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(variable.dtype or float)
    return dtype


def _domain(variable: Any) -> Domain:
    if isinstance(variable, fields.DiscreteVariable):
        # A set has no order of its own that would be the same after a restart.
        are_numbers = all(isinstance(each, Number) for each in variable.values)
        return Choice(
            sorted(variable.values, key=float if are_numbers else repr), ordered=are_numbers
        )
    lower, upper = variable.domain
    if _dtype(variable).kind in "iu":
        return Integer(int(np.ceil(lower)), int(np.floor(upper)))
    return Real(lower, upper)


def _limit(name: str, constraint: Any) -> str | None:
    """The constraint as a limit, without the ends that are open. None if both are."""
    if not isinstance(constraint, fields.BoundsConstraint):
        sign = "<" if isinstance(constraint, fields.LessThanConstraint) else ">"
        is_open = constraint.value == (math.inf if sign == "<" else -math.inf)
        return None if is_open else f"{name} {sign} {constraint.value!r}"
    lower, upper = constraint.range
    sides = [repr(lower)] if lower > -math.inf else []
    sides += [name, repr(upper)] if upper < math.inf else [name]
    return " <= ".join(sides) if len(sides) > 1 else None
