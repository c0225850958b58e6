import paretolab as pl


def bracket(t, ribs, alloy):
    if t > 5.5:
        raise ValueError("too thick to mesh")
    if t < 1.5:
        return {"gap": 1.5 - t}
    mass = t * (4 + ribs) * {"steel": 7.8, "brass": 8.5}[alloy]
    stress = 400 / t**2 / (1 + ribs)
    return {"mass": mass, "life": 400 / stress, "gap": 1.5 - t, "stress": stress, "cells": 9 * t}


problem = pl.Problem(
    bracket,
    variables={
        "t": pl.Real(1, 6),
        "ribs": pl.Integer(0, 4),
        "alloy": pl.Choice(["steel", "brass"]),
    },
    objectives={"mass": "min", "life": "max"},
    constraints=["gap", "stress <= 90"],
    units={"mass": "kg"},
)
