"""A compression spring for a 400 N load: cheap, or able to store much energy?

It mixes real, integer and choice variables, and needs a sibling module and a data file.

    paretolab run examples/spring/spring.py --initial examples/spring/designs.csv --out results
"""

import math

from wires import WIRES

import paretolab as pl

LOAD = 400.0  # N
LONGEST = 150.0  # mm, unloaded
DEAD_COILS = 2  # the closed ends, which do not flex
SAFETY = 1.2


def spring(material, gauge, diameter, coils):
    """`gauge` is the wire's diameter and `diameter` the coil's mean one, both in mm."""
    wire = WIRES[material]
    index = diameter / gauge
    stiffness = wire.shear_modulus * gauge**4 / (8 * diameter**3 * coils)  # N/mm
    travel = LOAD / stiffness
    curvature = (4 * index + 2) / (4 * index - 3)  # Bergsträsser's factor
    stress = curvature * 8 * LOAD * diameter / (math.pi * gauge**3)
    volume = math.pi * gauge**2 / 4 * math.pi * diameter * (coils + DEAD_COILS)
    length = gauge * (coils + DEAD_COILS) + 1.15 * travel
    # Constraints as shares of their limits, so that no unit outweighs another.
    return {
        "cost": volume * 1e-9 * wire.density * wire.price,
        "energy": LOAD * travel / 2000,  # J
        "overstress": SAFETY * stress / wire.shear_strength(gauge) - 1,
        "too_long": length / LONGEST - 1,
        "too_tight": 1 - index / 4,
    }


problem = pl.Problem(
    spring,
    variables={
        "material": pl.Choice(list(WIRES)),
        "gauge": pl.Choice([2.5, 2.8, 3.2, 3.6, 4.0, 4.5, 5.0]),
        "diameter": pl.Real(12, 60),
        "coils": pl.Integer(3, 20),
    },
    objectives={"cost": "min", "energy": "max"},
    constraints=["overstress", "too_long", "too_tight"],
    files=["wires.csv"],
)
