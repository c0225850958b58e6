import os
import subprocess

from alloys import DENSITY

import paretolab as pl
from paretolab import InputError, current_evaluation

BEAM = pl.get_problem("cantilever")
LOADS = {"tip": 2.0}


def beam(d, length, alloy):
    # Names that are also those of paretolab's modules put those modules into the pickle.
    if current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    if d > 48:
        raise InputError("too thick to mesh")
    if d < 0:
        subprocess.run([pl.initial, pl.tables], check=True)
    (weight, deflection), (stress, _) = (each[0] for each in BEAM.evaluate([[d, length]]))
    return {"mass": weight * DENSITY[alloy], "sag": deflection * LOADS["tip"], "stress": stress}


problem = pl.Problem(
    beam,
    variables={
        "d": pl.Real(10, 50, log=True),
        "length": pl.Integer(200, 400),
        "alloy": pl.Choice(list(DENSITY)),
    },
    objectives=["mass", "sag"],
    constraints=["stress"],
)
pl.optimize(problem, evaluations=60, population=12, out="run")
