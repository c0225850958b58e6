"""The problems on which front quality is measured, each with its true front where one is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pymoo.problems import get_problem

import paretolab
from paretolab.common.pareto import reference_directions
from paretolab.common.pareto.dominance import non_dominated
from paretolab.common.problem.definition import Problem
from paretolab.common.problem.variables import Choice, Domain, Integer, Real
from paretolab.common.util.arrays import Floats


@dataclass(frozen=True)
class Case:
    problem: Problem
    front: Floats | None = None
    file: Path | None = None  # of a simulator
    noiseless: Problem | None = None  # by which a noisy problem's designs are judged


def from_pymoo(name: str, **sizes: Any) -> Problem:
    theirs = get_problem(name, **sizes)
    return Problem(
        theirs.evaluate,
        bounds=(theirs.xl, theirs.xu),
        objectives=theirs.n_obj,
        constraints=theirs.n_ieq_constr,
        vectorized=True,
    )


def simplex(objectives: int) -> Floats:
    return reference_directions.lattice(objectives, {3: 43, 5: 12, 8: 6, 10: 5}[objectives])


def sphere(objectives: int) -> Floats:
    points = simplex(objectives)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def zdt(name: str) -> Case:
    return Case(from_pymoo(name), get_problem(name).pareto_front(1000))


def dtlz2() -> Case:
    return Case(from_pymoo("dtlz2"), sphere(3))


def dtlz7() -> Case:
    problem = from_pymoo("dtlz7")
    X = np.zeros((64 * 64, len(problem.variables)))
    X[:, :2] = np.mgrid[0:0.86:64j, 0:0.86:64j].reshape(2, -1).T
    F = problem.evaluate(X)[0]
    return Case(problem, F[non_dominated(F)])


def wfg(name: str, objectives: int = 3) -> Case:
    problem = from_pymoo(name, n_var=18 + 2 * objectives, n_obj=objectives)
    return Case(problem, sphere(objectives) * 2 * np.arange(1, objectives + 1))


def moved_zdt(name: str, variables: int, rotated: bool, seed: int) -> Case:
    """A ZDT problem with its optimum at a random inner point, and optionally turned about it."""
    base, rng = get_problem(name, n_var=variables), np.random.default_rng(seed)
    optimum = rng.uniform(0.15, 0.85, variables - 1)
    turn = np.linalg.qr(rng.standard_normal((variables - 1, variables - 1)))[0]

    def function(X: Floats) -> Any:
        offsets = (X[:, 1:] - optimum) * (base.xu - base.xl)[1:]
        return base.evaluate(np.hstack([X[:, :1], abs(offsets @ turn if rotated else offsets)]))

    bounds = (np.zeros(variables), np.ones(variables))
    return Case(Problem(function, bounds=bounds, objectives=2, vectorized=True), zdt(name).front)


def scaled_dtlz2(objectives: int) -> Case:
    """DTLZ2 with its optimum off centre and each objective ten times the one before."""
    base = get_problem("dtlz2", n_var=objectives + 9, n_obj=objectives)
    units = 10.0 ** np.arange(objectives)
    powers = np.append(np.ones(objectives - 1), np.linspace(0.4, 2.5, 10))
    problem = Problem(
        lambda X: base.evaluate(X**powers) * units,
        bounds=(base.xl, base.xu),
        objectives=objectives,
        vectorized=True,
    )
    return Case(problem, sphere(objectives) * units)


def mixed() -> Case:
    """Six reals, six integers and six choices with shuffled costs, under a convex front."""
    rng = np.random.default_rng(5)
    best_reals, best_integers = rng.uniform(0.1, 0.9, 6), rng.integers(2, 19, 6)
    costs = rng.permuted(np.tile(np.linspace(0, 0.5, 8), (6, 1)), axis=1)

    def function(**columns: Any) -> dict[str, Floats]:
        X = np.column_stack(list(columns.values())).astype(float)
        g = 1 + np.square(X[:, 1:7] - best_reals).sum(axis=1)
        g += abs(X[:, 7:13] - best_integers).sum(axis=1) / 20
        g += costs[np.arange(6), X[:, 13:].astype(int)].sum(axis=1)
        return {"f1": X[:, 0], "f2": g - np.sqrt(X[:, 0] * g)}

    kinds: list[Domain] = [Real(0, 1)] * 7
    kinds += [Integer(0, 20)] * 6 + [Choice(range(8))] * 6
    variables = {f"x{number}": kind for number, kind in enumerate(kinds)}
    problem = Problem(function, variables=variables, objectives=["f1", "f2"], vectorized=True)
    return Case(problem, zdt("zdt1").front)


def disturbed(noise: float = 0.0, step: float = 0.0) -> Case:
    """A moved ZDT1 whose objectives have noise, or whose second one is rounded up to steps."""
    case = moved_zdt("zdt1", 10, rotated=False, seed=3)

    def function(X: Floats) -> Floats:
        F = case.problem.function(X)
        F[:, 1] = np.ceil(F[:, 1] / step) * step if step else F[:, 1]
        rng = np.random.default_rng(paretolab.current_evaluation().id)
        return np.asarray(F + noise * rng.standard_normal(F.shape))

    problem = Problem(function, bounds=case.problem.bounds, objectives=2, vectorized=True)
    return Case(problem, case.front, noiseless=case.problem)


def without_front(name: str) -> Case:
    return Case(from_pymoo(name))


def built_in(name: str) -> Case:
    problem = paretolab.get_problem(name)
    return Case(problem, problem.true_front(1000))


Cases = dict[str, Callable[[], Case]]

TUNING: Cases = {
    **{name: partial(zdt, name) for name in ("zdt1", "zdt2", "zdt3", "zdt4", "zdt6")},
    "dtlz1": lambda: Case(from_pymoo("dtlz1"), simplex(3) / 2),
    "dtlz2": dtlz2,
    "dtlz7": dtlz7,
    "wfg4": partial(wfg, "wfg4"),
    "wfg9": partial(wfg, "wfg9"),
    "osy": partial(without_front, "osy"),
    "welded_beam": partial(without_front, "welded_beam"),
}

HELD_OUT: Cases = {
    "shifted zdt3": partial(moved_zdt, "zdt3", 30, rotated=False, seed=1),
    "rotated zdt2": partial(moved_zdt, "zdt2", 12, rotated=True, seed=2),
    **{name: partial(built_in, name) for name in ("s_zdt2", "r_zdt4", "s_dtlz2")},
    "wfg6": partial(wfg, "wfg6"),
    "kursawe": partial(without_front, "kursawe"),
    "mw2": partial(without_front, "mw2"),
    "mw11": partial(without_front, "mw11"),
    "ctp6": partial(without_front, "ctp6"),
    "truss2d": partial(without_front, "truss2d"),
    "carside": partial(without_front, "carside"),
    "mixed": mixed,
    "wfg7, 5 objectives": partial(wfg, "wfg7", 5),
    "scaled dtlz2, 10 objectives": partial(scaled_dtlz2, 10),
}

# The operators were designed without these, but they had a say in some defaults.
HAD_A_SAY = ("shifted zdt3", "rotated zdt2", "s_zdt2", "r_zdt4", "wfg6", "mw2", "mixed")

# On which a model predicts badly, beside those with many local fronts.
HARD_TO_MODEL: Cases = {
    "noise": partial(disturbed, noise=0.05),
    "steps": partial(disturbed, step=0.1),
    "100 variables": partial(moved_zdt, "zdt1", 100, rotated=False, seed=4),
}
