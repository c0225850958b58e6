import os

import paretolab as pl


def rod(x, coat, depth):
    return {"mass": x * x + (depth or 0), "wear": (x - 2) ** 2 + (coat == "none")}


variables = {
    "x": pl.Real(-3, 3),
    "coat": pl.Choice(["none", "zinc"]),
    "depth": pl.Real(0, 1, when="coat == 'zinc'"),
}
first = pl.Problem(rod, variables=variables, objectives=["mass", "wear"])
earlier = pl.optimize(first, evaluations=40, population=20, surrogate=False)
earlier.predict([{"x": 1, "coat": "none"}])


def gain(x):
    if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
        raise KeyboardInterrupt
    [predicted] = earlier.predict([{"x": x, "coat": "zinc", "depth": 0.5}])
    return {"gain": x * x - earlier.F[0, 0], "wear": round(predicted["wear"], 1)}


problem = pl.Problem(gain, variables={"x": pl.Real(-3, 3)}, objectives=["gain", "wear"])
pl.optimize(problem, evaluations=60, population=12, surrogate=False, out="run")
