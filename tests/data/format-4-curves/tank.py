import numpy as np

import paretolab as pl


def tank(k, order, rain):
    times = np.linspace(0, 10, 11)
    heads = [30 + k * rain, 40 - order.index("A")]
    level = pl.Curve(times, k * rain * times)
    return {"level": level, "heads": heads, "cost": order.index("B") - k}


problem = pl.Problem(
    tank,
    variables={"k": pl.Real(0, 2), "order": pl.Permutation(["A", "B", "C"])},
    cases={"dry": {"rain": 1}, "wet": {"rain": 2}},
    measured={"gauge": pl.Curve([1, 2.5, 7], [0.5, None, 3.5])},
    objectives=["rms(level - gauge)", "cost"],
    constraints=["heads >= 30.2"],
)
