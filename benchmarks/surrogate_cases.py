"""The problems on which fronts from a few hundred evaluations are measured."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from quality_cases import HELD_OUT, TUNING, Case, Cases, scaled_dtlz2, without_front

from paretolab import Choice, Integer, Problem, Real
from paretolab.client.simulator.problem import load_program


def speed_reducer() -> Case:
    """Golinski's gearbox: volume against a shaft's stress. Under 1% of the box is feasible."""

    def function(face, module, teeth, span1, span2, shaft1, shaft2):
        pitch = module * teeth
        volume = 0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        volume += 7.477 * (shaft1**3 + shaft2**3) - 1.508 * face * (shaft1**2 + shaft2**2)
        volume += 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
        stress = np.sqrt((745 * span1 / pitch) ** 2 + 1.69e7) / (0.1 * shaft1**3)
        other_stress = np.sqrt((745 * span2 / pitch) ** 2 + 1.575e8) / (0.1 * shaft2**3)
        limits = [
            27 / (face * module * pitch),
            397.5 / (face * pitch**2),
            1.93 * span1**3 / (pitch * shaft1**4),
            1.93 * span2**3 / (pitch * shaft2**4),
            pitch / 40,
            face / module / 12,
            5 * module / face,
            (1.5 * shaft1 + 1.9) / span1,
            (1.1 * shaft2 + 1.9) / span2,
            stress / 1300,
            other_stress / 850,
        ]
        return {"f1": volume, "f2": stress} | {f"g{n}": g - 1 for n, g in enumerate(limits, 1)}

    variables = {"face": Real(2.6, 3.6), "module": Real(0.7, 0.8), "teeth": Integer(17, 28)}
    variables |= {"span1": Real(7.3, 8.3), "span2": Real(7.3, 8.3)}
    variables |= {"shaft1": Real(2.9, 3.9), "shaft2": Real(5, 5.5)}
    return Case(
        Problem(function, variables=variables, objectives=2, constraints=11, vectorized=True)
    )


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


def simulator(path: Path) -> Case:
    return Case(load_program(path), file=path)


EXAMPLES = Path(__file__).parents[1] / "examples"
SIMULATORS: Cases = {
    "ngspice filter": partial(simulator, EXAMPLES / "filter/problem.toml"),
    "nec2c antenna": partial(simulator, EXAMPLES / "antenna/problem.toml"),
}
_KNOWN = TUNING | HELD_OUT
_NAMES = ("welded_beam", "osy", "carside", "truss2d", "dtlz2", "dtlz7", "zdt3", "wfg9")
TUNED: Cases = {name: _KNOWN[name] for name in _NAMES}
UNTUNED: Cases = {
    "speed reducer": speed_reducer,
    "disc brake": disc_brake,
    "sandwich panel": sandwich_panel,
    "failing spheres": failing_spheres,
    "kursawe": partial(without_front, "kursawe"),
    "ctp2": partial(without_front, "ctp2"),
    "scaled dtlz2, 4 objectives": partial(scaled_dtlz2, 4),
}
