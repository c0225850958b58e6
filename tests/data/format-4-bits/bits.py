import paretolab as pl


def load(taken):
    return {"weight": taken @ range(1, 21), "profit": taken @ [n * 7 % 11 for n in range(20)]}


problem = pl.Problem(
    load,
    variables={"taken": pl.Integer(0, 1, size=20)},
    objectives={"weight": "min", "profit": "max"},
)
