"""An earlier release of paretolab, at its defaults."""

import numpy as np
from channel import TASK, evaluate

import paretolab


def function(X):
    objectives, constraints = TASK["objectives"], TASK["constraints"]
    failure = [np.nan] * (objectives + constraints)
    values = np.array([each[0] + each[1] if each else failure for each in evaluate(X.tolist())])
    return (values[:, :objectives], values[:, objectives:]) if constraints else values


def main():
    kinds, lower, upper = zip(*TASK["variables"], strict=True)
    if set(kinds) != {"real"}:
        raise SystemExit("The earlier release is measured on real variables only.")
    sizes = {name: TASK[name] for name in ("objectives", "constraints")}
    problem = paretolab.Problem(function, bounds=(lower, upper), vectorized=True, **sizes)
    paretolab.optimize(problem, evaluations=TASK["budget"], seed=TASK["seed"], progress=False)


if __name__ == "__main__":
    main()
