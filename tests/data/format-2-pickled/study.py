import os

import alloys

import paretolab as pl
from paretolab import InputError, current_evaluation

BEAM = pl.get_problem("cantilever")
LOADS = {"tip": 2.0}


def beam(d, length, alloy):
    if current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    if d > 48:
        raise InputError("too thick to mesh")
    (weight, deflection), (stress, _) = (each[0] for each in BEAM.evaluate([[d, length]]))
    return {
        "mass": weight * alloys.DENSITY[alloy],
        "sag": deflection * LOADS["tip"],
        "stress": stress,
    }


problem = pl.Problem(
    beam,
    variables={
        "d": pl.Real(10, 50, log=True),
        "length": pl.Integer(200, 400),
        "alloy": pl.Choice(list(alloys.DENSITY)),
    },
    objectives=["mass", "sag"],
    constraints=["stress"],
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
