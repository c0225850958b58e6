"""A steady-state NSGA-II of pymoo's parts: each result competes as it comes."""

import numpy as np
from channel import TASK, evaluate
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.population import Population
from with_pysamoo import Remote


def main():
    np.random.seed(TASK["seed"])
    problem, size = Remote(), int(np.clip(TASK["slots"], 20, 100))
    parts, population, designs, answer = NSGA2(), Population(), [], None
    while True:
        # The benchmark takes the last design, and answers with the results that have come since.
        results = [(designs[number], *result) for number, result in evaluate(answer) if result]
        if results:
            X, F, G = map(np.array, zip(*results, strict=True))
            everyone = Population.merge(population, Population.new(X=X, F=F, G=G))
            population = parts.survival.do(problem, everyone, n_survive=size)
        if len(population) < size // 2:
            designs.append(np.random.uniform(problem.xl, problem.xu))
        else:
            designs.append(parts.mating.do(problem, population, 1, algorithm=parts)[0].X)
        answer = designs[-1].tolist()


if __name__ == "__main__":
    main()
