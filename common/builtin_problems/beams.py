"""Two engineering problems: a cantilever in millimetres and kilograms, a welded beam in inches."""

import numpy as np

from paretolab.common.builtin_problems.base import Builtin
from paretolab.common.builtin_problems.classic import Fixed
from paretolab.common.problem.variables import Real
from paretolab.common.util.arrays import Floats

DENSITY = 7800e-9  # kg/mm³
LOAD = 1000.0  # N
YOUNGS_MODULUS = 207e3  # MPa
MOST_STRESS = 300.0  # MPa
MOST_DEFLECTION = 5.0  # mm
DIAMETER = Real(10, 50)
LENGTH = Real(200, 1000)


def _cantilever(d: Floats, l: Floats) -> dict[str, Floats]:  # noqa: E741
    deflection = 64 * LOAD * l**3 / (3 * YOUNGS_MODULUS * np.pi * d**4)
    stress = 32 * LOAD * l / (np.pi * d**3)
    # As shares of their limits, so that neither unit outweighs the other in the total violation.
    return {
        "weight": DENSITY * np.pi * d**2 * l / 4,
        "deflection": deflection,
        "excess_stress": stress / MOST_STRESS - 1,
        "excess_deflection": deflection / MOST_DEFLECTION - 1,
    }


def _cantilever_front(points: int) -> Floats:
    """The shortest beam, from the thinnest that bears the stress to the thickest."""
    thinnest = np.cbrt(32 * LOAD * LENGTH.lower / (np.pi * MOST_STRESS))
    beams = _cantilever(
        np.linspace(thinnest, DIAMETER.upper, points), np.full(points, float(LENGTH.lower))
    )
    return np.column_stack([beams["weight"], beams["deflection"]])


def cantilever(name: str, variables: int | None, objectives: int) -> Builtin:
    """A round cantilever whose weight and deflection are minimised."""
    return Builtin(
        _cantilever,
        front=_cantilever_front,
        name=name,
        variables={"d": DIAMETER, "l": LENGTH},
        objectives=["weight", "deflection"],
        constraints=["excess_stress", "excess_deflection"],
    )


def _welded_beam(X: Floats) -> tuple[Floats, Floats]:
    weld, weld_length, height, width = X.T
    load = 6000
    overhang = 14
    cost = 1.10471 * weld**2 * weld_length + 0.04811 * height * width * (overhang + weld_length)
    deflection = 2.1952 / (width * height**3)

    throat_area = np.sqrt(2) * weld * weld_length
    radius = np.sqrt(weld_length**2 + (weld + height) ** 2) / 2
    polar_moment = throat_area * (weld_length**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / throat_area
    torsion = load * (overhang + weld_length / 2) * radius / polar_moment
    shear = np.sqrt(direct**2 + torsion**2 + direct * torsion * weld_length / radius)
    bending = 6 * load * overhang / (width * height**2)
    buckling_load = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    constraints = [
        shear / 13_600 - 1,
        bending / 30_000 - 1,
        (weld - width) / (5 - 0.125),
        1 - buckling_load / load,
    ]
    return np.column_stack([cost, deflection]), np.column_stack(constraints)


WELDED_BEAM = Fixed(_welded_beam, ([0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]), constraints=4)
