"""pysamoo's SSA-NSGA-II and GPSAF, and pymoo's NSGA-II with a population of two batches."""

import numpy as np
from channel import TASK, evaluate
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pysamoo.algorithms.gpsaf import GPSAF
from pysamoo.algorithms.ssansga2 import SSANSGA2

WORST = []  # the greatest objectives and constraints so far


class Remote(Problem):
    """Whole numbers are searched as reals. These peers cannot be told of a failure, so it gets
    the worst values seen, and violates every constraint."""

    def __init__(self):
        kinds, lower, upper = map(np.array, zip(*TASK["variables"], strict=True))
        margin = 0.5 * (kinds != "real")
        sizes = {"n_obj": TASK["objectives"], "n_ieq_constr": TASK["constraints"]}
        super().__init__(n_var=len(kinds), xl=lower - margin, xu=upper + margin, **sizes)

    def _evaluate(self, X, out, *_, **__):
        results = [each and each[0] + each[1] for each in evaluate(X.tolist())]
        WORST[:] = [np.max([*WORST, *filter(None, results)], axis=0)]
        failure = np.append(WORST[0][: self.n_obj], WORST[0][self.n_obj :].clip(1))
        values = np.array([each or failure for each in results])
        out["F"] = values[:, : self.n_obj]
        if self.n_ieq_constr:
            out["G"] = values[:, self.n_obj :]


def main():
    batch = TASK["budget"] // 20
    algorithm = NSGA2(pop_size=2 * batch, n_offsprings=batch)
    if TASK["peer"] == "SSA":
        algorithm = SSANSGA2(n_initial_doe=50, n_infills=10)
    elif TASK["peer"] == "GPSAF":
        algorithm = GPSAF(algorithm, alpha=10, beta=50, n_max_doe=100)
    minimize(Remote(), algorithm, ("n_evals", TASK["budget"]), seed=TASK["seed"])


if __name__ == "__main__":
    main()
