"""Our generator inside Xopt, and Xopt's inside a run. Xopt needs PyTorch; `.ci/xopt` runs this."""

import gc
import random

import numpy as np
import pytest
import torch
from gest_api.vocs import VOCS
from xopt import Evaluator, Xopt
from xopt.generators.bayesian import MOBOGenerator
from xopt.generators.ga import CNSGAGenerator

import paretolab as pl
from paretolab.gest import Generator

SPACE = {
    "variables": {"x": [-1, 2], "y": [0, 1]},
    "objectives": {"near": "MINIMIZE", "far": "MINIMIZE"},
    "constraints": {"c": ["LESS_THAN", 0.9]},
}


@pytest.fixture(autouse=True)
def seeded():
    """Xopt's generators draw from these global sources."""
    random.seed(0)
    np.random.seed(0)
    torch.manual_seed(0)


def simulate(point):
    if point["y"] > 0.8:
        raise RuntimeError("no convergence")
    return {
        "near": point["x"] ** 2 + point["y"],
        "far": (point["x"] - 1) ** 2 + point["y"],
        "c": point["x"],
    }


def test_xopt_finds_the_front_and_its_errors_are_failures():
    vocs = VOCS(**SPACE)
    study = Xopt(generator=Generator(vocs), evaluator=Evaluator(function=simulate), strict=False)
    gc.collect()  # Xopt has copied the generator, and the original goes
    for _ in range(60):
        study.step()
    result = study.generator.optimizer.result()
    assert result.evaluations == len(study.data) == 60
    assert result.failures == study.data["xopt_error"].sum() > 0
    x, y = result.X.T
    assert len(x) > 10 and (x < 0.9).all() and (y < 0.05).mean() > 0.8


@pytest.mark.parametrize("asynchronous", [False, True])
def test_xopts_genetic_algorithm_runs_on_clients(asynchronous):
    generator = CNSGAGenerator(vocs=VOCS(**SPACE), population_size=20)
    result = optimized_by(generator, evaluations=400, batch=20, asynchronous=asynchronous)
    assert result.failures > 0 and len(result.X) > 20 and np.median(result.X[:, 1]) < 0.1
    on_front = {*map(tuple, result.X.tolist())}
    assert on_front & {*map(tuple, generator.population[["x", "y"]].to_numpy().tolist())}


def test_xopts_bayesian_optimiser_runs_on_clients():
    generator = MOBOGenerator(vocs=VOCS(**SPACE), reference_point={"near": 2, "far": 2})
    generator.numerical_optimizer.max_time = None  # else its choices depend on the machine's load
    initial = [[-0.5, 0.3], [0.2, 0.7], [0.6, 0.5], [1.5, 0.2], [0.4, 0.9]]
    result = optimized_by(generator, evaluations=11, batch=2, initial=initial)
    table = result.to_pandas("all")
    np.testing.assert_array_equal(generator.data[["x", "y", "near"]], table[["x", "y", "near"]])
    assert (result.X[:, 1] < 0.1).sum() >= 2


def optimized_by(generator, **given):
    def function(x, y):
        if y > 0.8:
            raise RuntimeError("no convergence")
        return {"near": x**2 + y, "far": (x - 1) ** 2 + y, "c": x}

    problem = pl.Problem(
        function,
        variables={"x": pl.Real(-1, 2), "y": pl.Real(0, 1)},
        objectives=["near", "far"],
        constraints=["c <= 0.9"],
    )
    result = pl.optimize(problem, algorithm=generator, clients=2, **given)
    assert result.evaluations == given["evaluations"]
    return result
