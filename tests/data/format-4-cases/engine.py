import paretolab as pl


def engine(mix, cooling, fins, rpm, area):
    if rpm == 6 and mix[0] > 0.7:
        raise ValueError("it knocks")
    with open("map.txt", "w", encoding="utf-8") as file:
        print(rpm, cooling, file=file)
    heat = rpm * (1 + mix[0]) / (1 + (fins or 0))
    return {"heat": heat, "power": rpm * area * (mix[0] + mix[1] / 2), "fuel": rpm * mix[2]}


problem = pl.Problem(
    engine,
    variables={
        "mix": pl.Real(0, 1, size=3),
        "cooling": pl.Choice(["none", "fins"]),
        "fins": pl.Integer(2, 9, when="cooling == 'fins'"),
    },
    constants={"bore": 2},
    derived={"area": "bore * bore"},
    cases={"idle": {"rpm": 1}, "full": {"rpm": 6}},
    combine={"fuel": "mean"},
    objectives={"heat": "min", "power_full": "max"},
    constraints=["sum(mix) == 1", "fuel <= 2"],
    keep=["map.txt"],
)
