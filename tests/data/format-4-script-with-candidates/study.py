import os

import paretolab as pl


def tube(bore, wall):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    return {"mass": bore * wall, "sag": 1e5 / (bore**3 * wall)}


problem = pl.Problem(
    tube,
    variables={"bore": pl.Real(10, 60), "wall": pl.Real(1, 9)},
    candidates=[{"bore": 10 + 2.5 * n, "wall": w} for n in range(20) for w in range(1, 9)],
    objectives=["mass", "sag"],
)
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
