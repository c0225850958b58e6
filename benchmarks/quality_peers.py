"""Runs pymoo's algorithms at their defaults, with population 100."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.moo.gde3 import GDE3
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem as PymooProblem
from pymoo.util.ref_dirs import get_reference_directions

from paretolab.common.problem.definition import Problem
from paretolab.common.problem.space import Space
from paretolab.common.util.arrays import Floats

POPULATION = 100


class Adapter(PymooProblem):  # type: ignore[misc]
    """Integers and choices are searched as reals and rounded."""

    def __init__(self, problem: Problem) -> None:
        self.ours, self.space = problem, Space(problem.spec.variables)
        super().__init__(
            n_var=len(self.space),
            n_obj=len(problem.spec.objectives),
            n_ieq_constr=len(problem.spec.constraints),
            xl=self.space.search_lower,
            xu=self.space.search_upper,
        )

    def _evaluate(self, X: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
        out["F"], out["G"] = self.ours.evaluate(self.space.to_designs(X))


def peers_for(problem: Problem) -> list[str]:
    # SMS-EMOA's exact hypervolume takes too long beyond three objectives.
    return ["NSGA-II", "NSGA-III", "GDE3"] + ["SMS-EMOA"] * (len(problem.spec.objectives) <= 3)


def _directions(objectives: int) -> Any:
    if objectives > 3:
        return get_reference_directions("energy", objectives, POPULATION, seed=1)
    fitting = (n for n in range(POPULATION) if math.comb(n + objectives - 1, n) <= POPULATION)
    return get_reference_directions("das-dennis", objectives, n_partitions=max(fitting))


def run_peer(name: str, problem: Problem, budgets: Sequence[int], seed: int) -> list[Floats]:
    """The feasible population's objectives at each budget. No peer looks at its budget."""
    if name == "NSGA-III":
        algorithm = NSGA3(_directions(len(problem.spec.objectives)), pop_size=POPULATION)
    else:
        algorithm = {"NSGA-II": NSGA2, "GDE3": GDE3, "SMS-EMOA": SMSEMOA}[name](pop_size=POPULATION)
    algorithm.setup(Adapter(problem), termination=("n_eval", max(budgets)), seed=seed)
    found = []
    for budget in budgets:
        while algorithm.evaluator.n_eval < budget and algorithm.has_next():
            with np.errstate(all="ignore"):
                algorithm.next()
        F, feasible = algorithm.pop.get("F", "feas")
        found.append(F[feasible])
    return found
