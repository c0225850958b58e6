"""Multi-objective optimisation of slow functions and simulators on a room of PCs.

The names in `__all__` are the public interface. So are `paretolab.common.indicators`,
`paretolab.operators` and `paretolab.gest`; the other submodules are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from paretolab.common import VERSION as __version__

if TYPE_CHECKING:
    from paretolab.api.compare import compare
    from paretolab.api.optimize import Interrupted, load, optimize
    from paretolab.api.studies import sweep, tolerance
    from paretolab.ask_tell.optimizer import Optimizer
    from paretolab.common.algorithms.own.interface import Algorithm
    from paretolab.common.errors import InputError, ParetolabError, RunError
    from paretolab.common.loading.named_problems import get_problem
    from paretolab.common.problem.context import current_evaluation
    from paretolab.common.problem.curves import Curve
    from paretolab.common.problem.definition import Problem
    from paretolab.common.problem.variables import Choice, Integer, Permutation, Real
    from paretolab.result import Result

__all__ = [
    "Algorithm",
    "Choice",
    "Curve",
    "InputError",
    "Integer",
    "Interrupted",
    "Optimizer",
    "ParetolabError",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "RunError",
    "__version__",
    "compare",
    "current_evaluation",
    "get_problem",
    "load",
    "optimize",
    "sweep",
    "tolerance",
]

# Imported on first use, lightest first, so that the command line and a client start without numpy.
_HOMES = [
    "common.errors",
    "common.problem.variables",
    "common.problem.context",
    "common.problem.curves",
    "common.problem.definition",
    "common.loading.named_problems",
    "common.algorithms.own.interface",
    "api.optimize",
    "ask_tell.optimizer",
    "api.studies",
    "api.compare",
]


def __getattr__(name: str) -> Any:
    if name == "operators":
        return importlib.import_module("paretolab.operators")
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"paretolab.{home}")
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'paretolab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
