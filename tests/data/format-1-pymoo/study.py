import os

from pymoo.core.problem import ElementwiseProblem

import paretolab as pl


class Truss(ElementwiseProblem):
    def __init__(self, load):
        super().__init__(n_var=2, n_obj=2, n_ieq_constr=1, xl=0, xu=3)
        self.load, self.weights = load, [1.0, 0.5]

    def _evaluate(self, x, out, *args, **kwargs):
        if pl.current_evaluation().id == int(os.environ.get("STOP_AT", "-1")):
            raise KeyboardInterrupt
        out["F"] = [x[0], (x[0] - self.load) ** 2 * self.weights[0] + x[1] * self.weights[1]]
        out["G"] = [0.2 - x[1]]


pl.optimize(Truss(load=2), algorithm="mode", evaluations=60, population=12, out="run")
