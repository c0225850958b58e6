import os

import paretolab as pl


def pump(impeller, trim, guard, flow):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    head = impeller * (1 - (trim or 0)) / flow
    return {"head": head, "cost": impeller + 3 * (guard == "mesh") + (trim or 0)}


problem = pl.Problem(
    pump,
    variables={
        "impeller": pl.Real(10, 40, step=0.5),
        "guard": pl.Choice(["none", "mesh"]),
        "trim": pl.Real(0, 0.2, when="guard == 'mesh'"),
    },
    cases={"low": {"flow": 1}, "high": {"flow": 3}},
    combine={"head": "min"},
    objectives={"head": "max", "cost": "min"},
    constraints=["impeller <= 38"],
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
