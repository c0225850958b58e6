"""The problems on which fronts from a few hundred evaluations are measured."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from quality_cases import HELD_OUT, TUNING, Case, Cases, without_front

from paretolab import Choice, Integer, Problem, Real
from paretolab.common.simulator.problem import load_program


def disc_brake() -> Case:
    """Osyczka and Kundu's multiple disc brake: mass against stopping time."""

    def function(inner, outer, force, surfaces):
        squares, cubes = outer**2 - inner**2, outer**3 - inner**3
        return {
            "f1": 4.9e-5 * squares * (surfaces - 1),
            "f2": 9.82e6 * squares / (force * surfaces * cubes),
            "g1": 1 - (outer - inner) / 20,
            "g2": force / (3.14 * squares) / 0.4 - 1,
            "g3": 2.22e-3 * force * cubes / squares**2 - 1,
            "g4": 1 - 2.66e-2 * force * surfaces * cubes / squares / 900,
        }

    variables = {"inner": Real(55, 80), "outer": Real(80.5, 110), "force": Real(1000, 3000)}
    variables |= {"surfaces": Integer(2, 11)}
    return Case(
        Problem(function, variables=variables, objectives=2, constraints=4, vectorized=True)
    )


def sandwich_panel() -> Case:
    """Mass, cost and sag of a strip 2 m long, with a choice of two materials. SI units."""
    # Modulus, strength, density and price by mass.
    skins = [(70e9, 240e6, 2700, 4), (210e9, 350e6, 7850, 1), (20e9, 200e6, 1900, 6)]
    skins += [(90e9, 600e6, 1550, 45), (11e9, 40e6, 600, 2)]
    cores = [(12e6, 0.3e6, 40, 7), (35e6, 1.4e6, 100, 16), (110e6, 1.8e6, 150, 9)]
    cores += [(250e6, 1.2e6, 55, 40)]

    def function(skin, core, plies, depth, width):
        skin, core = np.array(skins)[skin.astype(int)].T, np.array(cores)[core.astype(int)].T
        thickness, load, span = plies * 0.25e-3, 3000, 2
        lever = depth + thickness
        masses = span * width * np.array([2 * thickness * skin[2], depth * core[2]])
        bending = load * span**3 / (24 * skin[0] * width * thickness * lever**2)
        return {
            "f1": masses.sum(axis=0),
            "f2": masses[0] * skin[3] + masses[1] * core[3],
            "f3": bending + load * span / (4 * core[0] * width * lever),
            "g1": load * span / (4 * width * thickness * lever) / skin[1] - 1,
            "g2": load / (2 * width * lever) / core[1] - 1,
        }

    variables = {"skin": Choice(range(5)), "core": Choice(range(4)), "plies": Integer(1, 16)}
    variables |= {"depth": Real(0.01, 0.15, log=True), "width": Real(0.1, 0.5)}
    return Case(
        Problem(function, variables=variables, objectives=3, constraints=2, vectorized=True)
    )


def failing_spheres() -> Case:
    """Distances to two points, in 8 variables. Three fifths of the box fail, up to the front."""
    rng = np.random.default_rng(11)
    ends, weights = rng.uniform(0.15, 0.85, (2, 8)), rng.uniform(0.3, 3, 8)

    def function(X):
        F = np.sqrt((weights * np.square(X[:, None] - ends)).sum(axis=2)) ** 1.5
        beyond = (X - ends.mean(axis=0)) @ (ends[1] - ends[0]) / math.dist(*ends) ** 2
        F[(beyond > 0.25) | (np.sin(9 * X[:, 0] + 5 * X[:, 3]) > 0.3)] = np.nan
        return F

    return Case(Problem(function, bounds=([0] * 8, [1] * 8), objectives=2, vectorized=True))


def moved_fonseca() -> Case:
    """Fonseca and Fleming's two wells, off centre in 6 variables. Most of the box is flat."""
    ends = np.random.default_rng(12).uniform(-0.8, 0.8, 6) + np.array([[1], [-1]]) / math.sqrt(6)

    def function(X):
        return 1 - np.exp(-np.square(X[:, None] - ends).sum(axis=2))

    problem = Problem(function, bounds=([-2] * 6, [2] * 6), objectives=2, vectorized=True)
    return Case(problem, function(np.linspace(*ends, 1000)))


def simulator(path: Path) -> Case:
    return Case(load_program(path), file=path)


EXAMPLES, DECKS = Path(__file__).parents[1] / "examples", Path(__file__).with_name("simulators")
SIMULATORS: Cases = {
    "ngspice filter": partial(simulator, EXAMPLES / "filter/problem.toml"),
    "nec2c antenna": partial(simulator, EXAMPLES / "antenna/problem.toml"),
    "xfoil airfoil": partial(simulator, DECKS / "airfoil/problem.toml"),
    "calculix bar": partial(simulator, DECKS / "bar/problem.toml"),
    "ngspice amplifier": partial(simulator, DECKS / "amplifier/problem.toml"),
}
_KNOWN = TUNING | HELD_OUT
_NAMES = ("welded_beam", "osy", "carside", "truss2d", "dtlz2", "dtlz7", "zdt3", "wfg9")
TUNED: Cases = {name: _KNOWN[name] for name in _NAMES}
# The handling of rough constraints and of failing regions was chosen with these in view.
TUNED_FOR_LIMITS: Cases = {
    "ctp2": partial(without_front, "ctp2"),
    "failing spheres": failing_spheres,
}
UNTUNED: Cases = {
    "disc brake": disc_brake,
    "sandwich panel": sandwich_panel,
    "kursawe": partial(without_front, "kursawe"),
    "moved fonseca": moved_fonseca,
}
