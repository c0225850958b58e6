import random

import paretolab as pl


def noisy(x):
    noise = random.Random(pl.current_evaluation().id)
    return {"a": x + noise.gauss(0, 0.1), "b": 1 - x + noise.gauss(0, 0.1), "c": 2 * x}


problem = pl.Problem(noisy, variables={"x": pl.Real(0, 1)}, objectives=["a", "b"], outputs=["c"])
