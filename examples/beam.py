"""A steel box beam that spans 4 m and carries 20 kN in the middle: light, or stiff?

paretolab run examples/beam.py --out results
"""

import paretolab as pl

SPAN = 4000.0  # mm
LOAD = 20_000.0  # N
YOUNGS_MODULUS = 210_000.0  # MPa
DENSITY = 7.85e-6  # kg/mm³
ALLOWED_STRESS = 160.0  # MPa


def beam(width, height, wall):
    inner_width, inner_height = width - 2 * wall, height - 2 * wall
    area = width * height - inner_width * inner_height
    inertia = (width * height**3 - inner_width * inner_height**3) / 12
    stress = (LOAD * SPAN / 4) * (height / 2) / inertia
    return {
        "mass": DENSITY * area * SPAN,  # kg
        "deflection": LOAD * SPAN**3 / (48 * YOUNGS_MODULUS * inertia),  # mm
        "overstress": stress - ALLOWED_STRESS,  # a constraint holds at 0 or below
    }


problem = pl.Problem(
    beam,
    variables={"width": pl.Real(40, 150), "height": pl.Real(60, 250), "wall": pl.Real(3, 12)},
    objectives={"mass": "min", "deflection": "min"},
    constraints=["overstress"],
)
