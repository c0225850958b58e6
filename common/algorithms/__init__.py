"""The algorithms by name. Adding one takes a module here and a line in this table."""

from typing import Any

from paretolab.common.algorithms import dnesa
from paretolab.common.algorithms.auto.algorithm import Auto
from paretolab.common.algorithms.base import Algorithm
from paretolab.common.algorithms.de import mode, one_to_one
from paretolab.common.algorithms.suggested import GENERATOR, Suggested
from paretolab.common.algorithms.surrogate.algorithm import GuidedAuto
from paretolab.common.algorithms.surrogate.defaults import may_be_guided
from paretolab.common.errors import unknown
from paretolab.common.problem.admissible.admissibility import Admissibility
from paretolab.common.problem.spec import Spec
from paretolab.common.settings import Settings

ALGORITHMS: dict[str, type[Algorithm[Any]]] = {
    "auto": Auto,
    "mode": mode.Mode,
    "mode-de": mode.ModeWithDiversity,
    "dnesa": dnesa.Dnesa,
    "nsde": one_to_one.Nsde,
    "mnsde": one_to_one.Mnsde,
    "mdea1": one_to_one.Mdea1,
    "mdea2": one_to_one.Mdea2,
    "mdea3": one_to_one.Mdea3,
    "mdea4": one_to_one.Mdea4,
}


def algorithm_type(name: str) -> type[Algorithm[Any]]:
    """The class of the algorithm with this name."""
    if name not in ALGORITHMS:
        raise unknown("algorithm", name, ALGORITHMS)
    return ALGORITHMS[name]


def make_algorithm(
    spec: Spec, settings: Settings, admissibility: Admissibility | None = None
) -> Algorithm[Any]:
    """The algorithm that the settings ask for, with the surrogate if they may have it."""
    if settings.algorithm == GENERATOR:
        return Suggested(spec, settings)
    kind = GuidedAuto if may_be_guided(settings) else algorithm_type(settings.algorithm)
    algorithm = kind(spec, settings)
    algorithm.admissibility = admissibility
    return algorithm
