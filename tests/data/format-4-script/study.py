import functools
import os

import paretolab as pl


@functools.lru_cache
def density(alloy):
    return {"steel": 7.8, "brass": 8.5}[alloy]


def thinner(t, alloy):
    return {"t": min(t, 5.8)}


def plate(t, alloy):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    if t > 5:
        raise ValueError("too thick to mesh")
    return {"mass": t * density(alloy), "sag": 9 / t**3, "stress": 400 / t**2}


problem = pl.Problem(
    plate,
    variables={"t": pl.Real(1, 6), "alloy": pl.Choice(["steel", "brass"])},
    objectives=["mass", "sag"],
    constraints=["stress <= 200", "t >= 1.2"],
    repair=thinner,
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
